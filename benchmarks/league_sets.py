"""The sets of the league table, and how each contender is fed and scored on them."""

import warnings
from dataclasses import dataclass, replace
from datetime import date
from itertools import pairwise

import numpy as np
import peers
from common import DATA

from curvecast import load_market, read
from curvecast.processors.maths import scoring
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import Event, Forecasts, in_order, timetable
from curvecast.schemas.market import Market
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import HOUR, local_clock
from curvecast.verification import backtest
from curvecast.verification.track import Track

SETS = [
    *("epftoolbox-np", "epftoolbox-pjm", "epftoolbox-be", "pefbench-it-nord", "pefbench-it-sici", "iqra-de"),
    *(f"deepforkit-{zone}" for zone in ("de", "dk1", "fr", "nl", "no2", "se3")),
    *("npf-fi", "germany", "jepx", "jepx-baseline"),
    *(f"zones-{zone}" for zone in ("DE-LU", "DK1", "NO1", "SE3")),
]
SPREADS = {
    "spread-DE-LU-DK1": ("zones-DE-LU", "zones-DK1"),
    "spread-SE3-NO1": ("zones-SE3", "zones-NO1"),
    "spread-DK1-SE3": ("zones-DK1", "zones-SE3"),
}
PRESETS = {"jepx": "jepx", "germany": "epex-de"}
SCORED_FROM = {"jepx": date(2022, 9, 29), "germany": date(2020, 1, 1), "npf-fi": date(2024, 11, 1)}
# Of the other sets.
WARM_UP_DAYS = 182
# The first delivery day of Europe's quarter-hourly auction.
QUARTER_HOURS_FROM = date(2025, 10, 1)


@dataclass(frozen=True, eq=False)
class Inputs:
    """A set's market, its first scored day, its prices and curves, and its forecasts."""

    market: Market
    first: date
    facts: list[Event]
    forecasts: list[Forecasts]

    @property
    def prices(self) -> list[Event]:
        return [event for event in self.facts if event.kind == "prices"]


@dataclass(frozen=True, eq=False)
class Scored:
    """A contender's quantiles at `LEVELS` on settled periods, with their delivery days."""

    day: Ints
    price: Floats
    quantiles: Floats

    def between(self, first: date, last: date = date.max) -> "Scored":
        rows = (self.day >= first.toordinal()) & (self.day <= last.toordinal()) & ~np.isnan(self.price)
        return Scored(self.day[rows], self.price[rows], self.quantiles[rows])

    def crps(self, deciles: bool = False) -> float:
        losses = scoring.pinball(self.quantiles, self.price)
        return 2 * float((losses[:, 10:91:10] if deciles else losses[:, 1:-1]).mean())

    def inside(self, band: float = 0.8) -> float:
        return float(scoring.inside(self.quantiles, self.price, band).mean())


@dataclass(frozen=True, eq=False)
class Run:
    """A backtest of a set."""

    inputs: Inputs
    track: Track

    def scored(self, lead: int = 1) -> Scored:
        track = self.track.at_lead(lead)
        days = local_clock(track.start, self.inputs.market.zone)[0]
        return Scored(days, track.price, track.quantiles).between(self.inputs.first)


@dataclass(frozen=True, eq=False)
class Entry:
    """Versions 3 and 2 on one set."""

    deciles: bool
    new: Run
    old: Run

    @property
    def vendors(self) -> int:
        return len({event.source for event in self.new.inputs.forecasts})

    @property
    def ratio(self) -> float:
        return self.new.scored().crps(self.deciles) / self.old.scored().crps(self.deciles)


def entry(name: str) -> Entry:
    inputs, keep_scenarios = _load(name), name.startswith("deepforkit")
    new, old = _run(inputs, keep_scenarios), _run(inputs, keep_scenarios, model_version=2)
    if not np.array_equal(np.unique(new.scored().day), np.unique(old.scored().day)):
        raise AssertionError(f"{name}: the versions were scored on different days")
    return Entry(name == "germany", new, old)


def peer_average(inputs: Inputs) -> Scored:
    """The peers get the vendors' mean at gate closure, or without any vendor, yesterday's price."""
    market = inputs.market
    sent: dict[int, dict[str, float]] = {}
    for event in in_order(inputs.forecasts or _yesterday(inputs)):
        days = local_clock(event.start, market.zone)[0].tolist()
        gates = {day: market.gate(day) for day in set(days)}
        for start, day, value in zip(event.start.tolist(), days, event.price.tolist(), strict=True):
            if event.published < gates[day]:
                sent.setdefault(start, {})[event.source] = value

    start, end, price = (
        np.concatenate([getattr(event, column) for event in inputs.prices]) for column in ("start", "end", "price")
    )
    rows = np.isin(start, list(sent))
    start, length, price = start[rows], (end - start)[rows], price[rows]
    point = np.array([np.mean(list(sent[each].values())) for each in start.tolist()])
    day, minute = local_clock(start, market.zone)
    scored = day >= inputs.first.toordinal()
    pooled = np.pad(peers.average(minute, length, point, price, scored), ((0, 0), (1, 1)), mode="edge")
    limits = np.array([(each.floor, each.cap) for each in map(market.limits_on, day[scored].tolist())])
    return Scored(day[scored], price[scored], np.clip(pooled, limits[:, :1], limits[:, 1:]))


def with_poor_feeds(inputs: Inputs) -> Scored:
    """With one more vendor, who sends 1.2 times last week's price, and with the first absent on a tenth of days."""
    absent, rng = inputs.forecasts[0].source, np.random.default_rng(0)
    kept = [event for event in inputs.forecasts if event.source != absent or rng.random() > 0.1]
    poor = [
        replace(_forecast(inputs.market, day, 1.2 * week_before.price), source="last week")
        for week_before, day in zip(inputs.prices, inputs.prices[7:], strict=False)
    ]
    return _run(replace(inputs, forecasts=kept + poor)).scored()


def from_hourly_means(run: Run) -> tuple[Scored, Scored]:
    """Quarter-hours from a vendor's hourly means, and from its own quarter-hours. The vendor sends a run's forecast."""
    market, track = run.inputs.market, run.track
    days, hourly, as_sent = local_clock(track.start, market.zone)[0], [], []
    for day in np.unique(days).tolist():
        start, end, point = track.start[days == day], track.end[days == day], track.point[days == day]
        hours, of_period = np.unique(start // HOUR * HOUR, return_inverse=True)
        means = np.bincount(of_period, point) / np.bincount(of_period)
        published = timetable(market, "forecasts", day)
        as_sent.append(Forecasts(market.name, published, start, end, point))
        hourly.append(Forecasts(market.name, published, hours, hours + HOUR, means))
    inputs = replace(run.inputs, first=QUARTER_HOURS_FROM)
    from_hours = _run(replace(inputs, forecasts=hourly), resolution=15).scored()
    return from_hours, _run(replace(inputs, forecasts=as_sent), resolution=15).scored()


def _load(name: str) -> Inputs:
    if name in SPREADS:
        first, second = map(_load, SPREADS[name])
        market = with_changes(first.market, name=name.lower(), spread=[first.market.name, second.market.name])
        return Inputs(market, first.first, first.facts + second.facts, [])
    base = name.removesuffix("-baseline")
    folder = DATA / base if base in PRESETS else DATA / "league" / base
    market, table = load_market(PRESETS.get(base, folder / "market.toml")), folder / "forecasts.csv"
    facts, forecasts = [], []
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        for kind in ("prices", "curves"):
            for path in folder.glob(f"{kind}*"):
                facts += read(market, kind, path)
        if name == base and table.exists():
            columns = table.read_text().partition("\n")[0].split(",")[1:]
            several = len(columns) > 1 and "published" not in columns
            forecasts = read(market, "forecasts", table, **{"forecast_column": columns} if several else {})
    first = SCORED_FROM.get(base) or date.fromordinal(_day(facts[0], market) + WARM_UP_DAYS)
    return Inputs(market, first, facts, forecasts)


def _run(inputs: Inputs, keep_scenarios: bool = False, **changes: object) -> Run:
    market = with_changes(inputs.market, baseline=not inputs.forecasts, **changes)
    events = in_order(inputs.facts + inputs.forecasts)
    return Run(inputs, backtest.run(market, events, keep_scenarios=keep_scenarios))


def _yesterday(inputs: Inputs) -> list[Forecasts]:
    """The day before's price at the same time on the clock."""
    forecasts = []
    for before, day in pairwise(inputs.prices):
        then, now = (local_clock(event.start, inputs.market.zone)[1] for event in (before, day))
        rows = np.searchsorted(np.maximum.accumulate(then), now, "right") - 1
        forecasts.append(_forecast(inputs.market, day, before.price[rows]))
    return forecasts


def _forecast(market: Market, day: Event, price: Floats) -> Forecasts:
    return Forecasts(market.name, timetable(market, "forecasts", _day(day, market)), day.start, day.end, price)


def _day(event: Event, market: Market) -> int:
    return int(local_clock(event.start[:1], market.zone)[0][0])
