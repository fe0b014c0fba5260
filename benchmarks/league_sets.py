"""The sets of the league table, and how each contender is fed and scored on them."""

import warnings
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import pairwise

import numpy as np
import peers
from common import DATA

from curvecast import load_market, read
from curvecast.processors.ledger import Step
from curvecast.processors.maths import scoring
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import Event, Forecasts, in_order, timetable
from curvecast.schemas.market import Market
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import local_clock
from curvecast.verification import backtest

SETS = [
    *("epftoolbox-np", "epftoolbox-pjm", "epftoolbox-be", "pefbench-it-nord", "pefbench-it-sici", "iqra-de"),
    *(f"deepforkit-{zone}" for zone in ("de", "dk1", "fr", "nl", "no2", "se3")),
    *("npf-fi", "germany", "jepx", "jepx-baseline"),
    *(f"zones-{zone}" for zone in ("DE-LU", "DK1", "NO1", "SE3")),
]
PRESETS = {"jepx": "jepx", "germany": "epex-de"}
SCORED_FROM = {"jepx": date(2022, 9, 29), "germany": date(2020, 1, 1), "npf-fi": date(2024, 11, 1)}
# Of the other sets.
WARM_UP_DAYS = 182


@dataclass(frozen=True, eq=False)
class Run:
    """A contender's quantiles at `LEVELS` on the scored periods, the same by lead, and its paths by day."""

    day: Ints
    price: Floats
    quantiles: Floats
    earlier: dict[int, "Run"] = field(default_factory=dict)
    paths: dict[int, Floats] = field(default_factory=dict)

    def between(self, first: date, last: date) -> "Run":
        rows = (self.day >= first.toordinal()) & (self.day <= last.toordinal()) & ~np.isnan(self.price)
        return replace(self, day=self.day[rows], price=self.price[rows], quantiles=self.quantiles[rows])

    def crps(self, deciles: bool = False) -> float:
        losses = scoring.pinball(self.quantiles, self.price)
        return 2 * float((losses[:, 10:91:10] if deciles else losses[:, 1:-1]).mean())

    def inside(self, band: float = 0.8) -> float:
        return float(scoring.inside(self.quantiles, self.price, band).mean())


@dataclass(frozen=True, eq=False)
class Entry:
    """Version 2, version 1 and the peer average on one set."""

    vendors: int
    deciles: bool
    new: Run
    old: Run
    peers: Run

    @property
    def ratio(self) -> float:
        return self.new.crps(self.deciles) / self.old.crps(self.deciles)


def entry(name: str) -> Entry:
    """Version 1 and the peers get the vendors' mean, or without any, yesterday's price."""
    market, first, facts, forecasts = _load(name)
    new, _ = _run(with_changes(market, baseline=not forecasts), facts + forecasts, first)
    vendors = len({event.source for event in forecasts})
    single = _yesterday(market, facts) if not vendors else _mean(forecasts) if vendors > 1 else forecasts
    old, track = _run(with_changes(market, model_version=1), facts + single, first)
    track = track.only(~np.isnan(track.price))
    day, minute = local_clock(track.start, market.zone)
    pooled = peers.average(minute, track.end - track.start, track.point, track.price, day >= first.toordinal())
    limits = np.array([(each.floor, each.cap) for each in map(market.limits_on, old.day.tolist())])
    pooled = np.clip(np.pad(pooled, ((0, 0), (1, 1)), mode="edge"), limits[:, :1], limits[:, 1:])
    # On the one day when prices turn to quarter-hours, the baseline is still hourly, so the periods differ there.
    if not np.array_equal(np.unique(new.day), np.unique(old.day)):
        raise AssertionError(f"{name}: the versions were scored on different days")
    return Entry(vendors, name == "germany", new, old, Run(old.day, old.price, pooled))


def with_poor_feeds(name: str) -> Run:
    """Version 2 with one more vendor, who sends 1.2 times last week's price, and with the first absent on some days."""
    market, first, prices, forecasts = _load(name)
    absent, rng = forecasts[0].source, np.random.default_rng(0)
    kept = [event for event in forecasts if event.source != absent or rng.random() > 0.1]
    poor = [
        replace(_forecast(market, day, 1.2 * week_before.price), source="last week")
        for week_before, day in zip(prices, prices[7:], strict=False)
    ]
    return _run(market, prices + kept + poor, first)[0]


def _load(name: str) -> tuple[Market, date, list[Event], list[Forecasts]]:
    """The market, its first scored day, its prices and curves, and its forecasts."""
    base = name.removesuffix("-baseline")
    folder = DATA / base if base in PRESETS else DATA / "league" / base
    market, table, forecasts = load_market(PRESETS.get(base, folder / "market.toml")), folder / "forecasts.csv", []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        facts = [
            event
            for kind in ("prices", "curves")
            for path in folder.glob(f"{kind}*")
            for event in read(market, kind, path)
        ]
        if name == base and table.exists():
            columns = table.read_text().partition("\n")[0].split(",")[1:]
            several = len(columns) > 1 and "published" not in columns
            forecasts = read(market, "forecasts", table, **{"forecast_column": columns} if several else {})
    first = SCORED_FROM.get(base) or date.fromordinal(_day(facts[0], market) + WARM_UP_DAYS)
    return market, first, facts, forecasts


def _run(market: Market, events: list[Event], first: date) -> tuple[Run, backtest.Track]:
    paths = {}

    def keep_paths(step: Step) -> None:
        for output, record in step.outbox.records:
            if output == "scenarios" and market.name.startswith("deepforkit"):
                paths[date.fromisoformat(record["delivery_day"]).toordinal()] = record["paths"]

    def scored(track: backtest.Track) -> Run:
        return Run(local_clock(track.start, market.zone)[0], track.price, track.quantiles).between(first, date.max)

    track = backtest.run([market], in_order(events), keep_paths)[0]
    return replace(scored(track), earlier={k: scored(each) for k, each in track.earlier.items()}, paths=paths), track


def _mean(forecasts: list[Forecasts]) -> list[Forecasts]:
    days: dict[int, list[Forecasts]] = {}
    for event in forecasts:
        days.setdefault(int(event.start[0]), []).append(event)
    return [replace(day[0], price=np.mean([event.price for event in day], axis=0)) for day in days.values()]


def _yesterday(market: Market, facts: list[Event]) -> list[Forecasts]:
    """The day before's price at the same time on the clock."""
    prices, forecasts = [event for event in facts if event.kind == "prices"], []
    for before, day in pairwise(prices):
        then, now = (local_clock(event.start, market.zone)[1] for event in (before, day))
        rows = np.searchsorted(np.maximum.accumulate(then), now, "right") - 1
        forecasts.append(_forecast(market, day, before.price[rows]))
    return forecasts


def _forecast(market: Market, day: Event, price: Floats) -> Forecasts:
    return Forecasts(market.name, timetable(market, "forecasts", _day(day, market)), day.start, day.end, price)


def _day(event: Event, market: Market) -> int:
    return int(local_clock(event.start[:1], market.zone)[0][0])
