"""The figures of docs/adaptive.md: `adaptive` against its peers on JEPX and Germany, and against `paper` on the
simulated market, all through the engine.

    python benchmarks/accuracy.py

The real data is read from the folder in CURVECAST_DATA, by default ../shared/data.
"""

from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import msgspec
import numpy as np
import peers
from common import DATA

from curvecast.processors.ledger import Step
from curvecast.processors.maths import scoring
from curvecast.processors.maths.quantiles import exceedance
from curvecast.readers import read
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import KINDS, Event, Prices, in_order
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import local_clock
from curvecast.simulation.hydro_market import simulate
from curvecast.verification import backtest
from curvecast.verification.scoring.significance import daywise_test

FREAK_EVERY_DAYS = 60
SIMULATED_SEEDS = 10
SIMULATED_WARM_UP_DAYS = 40


@dataclass(frozen=True, eq=False)
class Study:
    """The scored periods of a market, each model's quantiles at `LEVELS`, and the first model's paths by day."""

    market: Market
    events: list[Event]
    day: Ints
    price: Floats
    quantiles: dict[str, Floats]
    paths: dict[int, Floats]


def events_in(folder: Path, market: Market) -> list[Event]:
    found = {kind: path for kind in KINDS for path in folder.glob(f"{kind}*")}
    return in_order(event for kind, path in found.items() for event in read(market, kind, [path]))


def study(folder: str, preset: str, score_from: date) -> Study:
    market, paths = load_market(preset), {}

    def keep_paths(step: Step) -> None:
        for output, record in step.outbox.records:
            if output == "scenarios":
                paths[date.fromisoformat(record["delivery_day"]).toordinal()] = record["paths"]

    events = events_in(DATA / folder, market)
    tracks = {"adaptive": backtest.run([market], events, keep_paths)[0]}
    if len(others := [event for event in events if event.kind != "curves"]) < len(events):
        tracks["adaptive, no curves"] = backtest.run([market], others)[0]
    track = tracks["adaptive"]
    day, minute = local_clock(track.start, market.zone)
    scored = day >= score_from.toordinal()
    quantiles = {name: each.quantiles[scored] for name, each in tracks.items()}
    for name, table in peers.percentiles(minute, track.point, track.price, scored).items():
        quantiles[name] = np.clip(np.pad(table, ((0, 0), (1, 1)), mode="edge"), *_limits(market, day[scored]))
    return Study(market, events, day[scored], track.price[scored], quantiles, paths)


def _limits(market: Market, days: Ints) -> tuple[Floats, Floats]:
    limits = [market.limits_on(day) for day in days.tolist()]
    return np.array([[each.floor] for each in limits]), np.array([[each.cap] for each in limits])


def crps(quantiles: Floats, price: Floats, deciles: bool) -> Floats:
    return (
        2 * scoring.pinball(quantiles, price)[:, 10:91:10].mean(axis=1) if deciles else scoring.crps(quantiles, price)
    )


def print_table(header: list[str], rows: list[list[str]]) -> None:
    print("", *(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]), sep="\n")


def print_scores(found: Study, deciles: bool, threshold: float) -> None:
    rows = []
    for name, quantiles in found.quantiles.items():
        losses = [
            crps(quantiles, found.price, deciles),
            scoring.pinball(quantiles, found.price)[:, scoring.column(0.99)],
            scoring.brier(exceedance(quantiles, threshold), found.price > threshold),
        ]
        bands = [f"{scoring.inside(quantiles, found.price, band).mean():.1%}" for band in (0.8, 0.98)]
        rows.append([name, *(f"{loss.mean():.4f}" for loss in losses), *bands])
    print_table(["model", "CRPS", "q99", f"Brier > {threshold:g}", "in 80%", "in 98%"], rows)


def print_comparisons(found: Study, deciles: bool) -> None:
    losses = {name: crps(quantiles, found.price, deciles) for name, quantiles in found.quantiles.items()}
    ours, rivals = losses["adaptive"], [name for name in ("adaptive, no curves", "peer average") if name in losses]
    dates = map(date.fromordinal, found.day.tolist())
    halves = np.array([f"{day.year} H{1 + (day.month > 6)}" for day in dates])
    rows = []
    for half in np.unique(halves):
        within = halves == half
        means = [losses[name][within].mean() for name in ("adaptive", *rivals)]
        days = len(np.unique(found.day[within]))
        rows.append([half, str(days), *(f"{mean:.3f}" for mean in means), f"{1 - means[0] / means[-1]:.1%}"])
    print_table(["half-year", "days", "adaptive", *rivals, "gain"], rows)
    for name in rivals:
        gain = 1 - ours.mean() / losses[name].mean()
        p_value = daywise_test((ours - losses[name])[:, None], found.day)[0]
        print(f"\nagainst {name}: gain {gain:.1%}, p = {p_value:.4f}")


def path_scores(paths: Floats, price: Floats) -> list[float]:
    """The energy score, the variogram score of order ½, and whether the daily mean, maximum and range fell in band."""
    between = np.linalg.norm(paths[:, None] - paths, axis=2).sum() / (len(paths) * (len(paths) - 1))
    energy = np.linalg.norm(paths - price, axis=1).mean() - between / 2
    expected = np.sqrt(np.abs(paths[:, :, None] - paths[:, None])).mean(axis=0)
    variogram = np.square(expected - np.sqrt(np.abs(price[:, None] - price))).sum()
    covered = []
    for summary in (np.mean, np.max, np.ptp):
        low, high = np.quantile(summary(paths, axis=1), [0.1, 0.9])
        covered.append(low <= summary(price) <= high)
    return [energy, variogram, *covered]


def print_scenarios(found: Study) -> None:
    """Shuffling each period's draws keeps the marginals exactly, and removes the dependence."""
    rng = np.random.default_rng(0)
    days = [(found.paths[day], found.price[found.day == day]) for day in np.unique(found.day).tolist()]
    rows = []
    for name, each in (("scenarios", days), ("independent", [(rng.permuted(x, axis=0), y) for x, y in days])):
        energy, variogram, *covered = np.mean([path_scores(paths, price) for paths, price in each], axis=0)
        rows.append([name, f"{energy:.2f}", f"{variogram:.0f}", *(f"{share:.1%}" for share in covered)])
    print_table(["paths", "energy", "variogram", "daily mean in 80%", "maximum", "range"], rows)


def with_freak(event: Event, market: Market, limit: str) -> Event:
    """On every sixtieth day, the prices from 08:00 to 18:00 are put at the floor or the cap."""
    day, minute = local_clock(event.start, market.zone)
    if not isinstance(event, Prices) or day[0] % FREAK_EVERY_DAYS:
        return event
    freak = getattr(market.limits_on(int(day[0])), limit)
    return replace(event, price=np.where((minute >= 8 * 60) & (minute < 18 * 60), freak, event.price))


def print_freaks(found: Study) -> None:
    since, usual = found.day % FREAK_EVERY_DAYS, scoring.crps(found.quantiles["adaptive"], found.price)
    rows = []
    for limit in ("floor", "cap"):
        track = backtest.run([found.market], [with_freak(event, found.market, limit) for event in found.events])[0]
        losses = scoring.crps(track.quantiles[-len(usual) :], found.price)
        spans = [(since >= first) & (since <= last) for first, last in ((1, 7), (8, 28))]
        rows.append([limit, *(f"{losses[span].sum() / usual[span].sum() - 1:+.1%}" for span in spans)])
    print_table(["ten hours at the", "CRPS, days 1 to 7", "days 8 to 28"], rows)


def print_simulated() -> None:
    """Seed 0 is the demo's market."""
    market, rows = load_market("simulated"), []
    for seed in range(SIMULATED_SEEDS):
        events = list(simulate(market, seed=seed))
        first = events[0].start[0] + SIMULATED_WARM_UP_DAYS * 86_400
        tracks = backtest.run([market, msgspec.structs.replace(market, model="paper")], events)
        scored = [track.only((track.start >= first) & ~np.isnan(track.price)) for track in tracks]
        rows.append(
            [scoring.crps(track.quantiles, track.price).mean() for track in scored]
            + [scoring.pinball(track.quantiles, track.price)[:, scoring.column(0.99)].mean() for track in scored]
        )
    named = [*enumerate(rows), ("mean", np.mean(rows, axis=0))]
    print("\n## simulated, CRPS over 99 percentiles")
    print_table(
        ["seed", "CRPS, adaptive", "paper", "q99, adaptive", "paper"],
        [[str(name), *(f"{loss:.4f}" for loss in row)] for name, row in named],
    )


def main() -> None:
    print_simulated()
    for folder, preset, score_from, deciles, threshold in (
        ("jepx", "jepx", date(2022, 9, 29), False, 25),
        ("germany", "epex-de", date(2020, 1, 1), True, 200),
    ):
        found = study(folder, preset, score_from)
        grid = "9 deciles" if deciles else "99 percentiles"
        print(f"\n## {folder} from {score_from}: {len(found.price):,} periods, CRPS over {grid}")
        print_scores(found, deciles, threshold)
        print_comparisons(found, deciles)
        print_scenarios(found)
        print_freaks(found)


if __name__ == "__main__":
    main()
