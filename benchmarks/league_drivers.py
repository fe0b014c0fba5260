"""The figures of docs/baseline.md: what drivers are worth on public sets, through the engine.

    python benchmarks/league_drivers.py [TABLE ...]

Each ratio is against version 2 of `adaptive` without drivers. The data is read from the folder in CURVECAST_DATA.
"""

import sys
import warnings
from dataclasses import replace
from datetime import date
from functools import cache

import numpy as np
from common import DATA, show

from curvecast import load_market, read
from curvecast.processors.maths import scoring
from curvecast.schemas.events import Drivers, Event, in_order
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import local_clock
from curvecast.verification import backtest
from curvecast.verification.track import Track

SCORED_FROM = {
    "ddnn-de": date(2019, 6, 27),
    "epf-de": date(2016, 7, 4),
    "epf-np": date(2017, 6, 27),
    **{f"pricefm-{zone}": date(2024, 1, 1) for zone in ("de-lu", "dk1", "se3", "nl")},
    "npf-fi": date(2025, 3, 9),
}
WITH_NEIGHBOURS = ["pricefm-de-lu", "pricefm-dk1", "pricefm-se3"]
# In each set that the method was chosen on, the series whose loss costs most.
FAULTY_SERIES = {
    "ddnn-de": "renewables",
    "epf-np": "wind",
    "pricefm-de-lu": "wind_onshore",
    "pricefm-se3": "wind_onshore",
}
# The CRPS of version 2 of `adaptive`, whose numbers never change: from prices alone, and from the set's vendors.
PRICES_ALONE = {"ddnn-de": 4.322, "epf-de": 4.334, "epf-np": 1.586}
PRICES_ALONE |= {"pricefm-de-lu": 13.35, "pricefm-dk1": 14.87, "pricefm-se3": 9.798, "pricefm-nl": 12.78}
VENDORS_ALONE = {"ddnn-de": 2.699, "epf-de": 2.539, "epf-np": 1.281, "npf-fi": 13.06}
# Mean pinball loss of the best network of Marcjasz, Narajewski, Weron and Ziel (2023) on ddnn-de.
PUBLISHED_PINBALL = 1.299
# CRPS over 9 deciles of amazon/chronos-2, with load, renewables and 42 days of context, on pricefm-de-lu from that day.
CHRONOS_CRPS, CHRONOS_FROM = 15.16, date(2024, 11, 2)


@cache
def market_of(name):
    return load_market(DATA / "drivers" / name / "market.toml")


@cache
def events_of(name: str, file: str) -> list[Event]:
    path, options = DATA / "drivers" / name / f"{file}.csv", {}
    columns = path.read_text().partition("\n")[0].split(",")[1:]
    if file == "forecasts" and "published" not in columns:
        options["forecast_column"] = columns
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return read(market_of(name), "drivers" if file == "neighbours" else file, path, **options)


def days_of(name: str, start):
    return local_clock(start, market_of(name).zone)[0]


def run(name: str, events: list[Event], **changes) -> Track:
    return backtest.run(with_changes(market_of(name), **changes), in_order(events))


@cache
def tracked(name: str, *files: str, **changes) -> Track:
    """The backtest of a set's prices and some of its other files."""
    return run(name, [event for file in ("prices", *files) for event in events_of(name, file)], **changes)


def scored(name: str, track: Track, first: date | None = None) -> Track:
    return track.only((days_of(name, track.start) >= (first or SCORED_FROM[name]).toordinal()) & ~np.isnan(track.price))


def crps(track: Track, levels=slice(1, -1)) -> float:
    return 2 * float(scoring.pinball(track.quantiles, track.price)[:, levels].mean())


def inside(track: Track) -> float:
    return float(scoring.inside(track.quantiles, track.price, 0.8).mean())


def compare(title: str, rows, target: float) -> None:
    """Print a table of (set, its track, the CRPS to compare with), and their ratio against the target."""
    print(f"\n| {title} | CRPS | against | ratio | in 80% band |\n|---|---|---|---|---|")
    ratios = []
    for name, track, other in rows:
        ours = scored(name, track)
        ratios.append(crps(ours) / other)
        print(f"| `{name}` | {crps(ours):#.4g} | {other:#.4g} | {ratios[-1]:.3f} | {inside(ours):.1%} |", flush=True)
    print()
    show(f"{title}, geometric mean", np.exp(np.log(ratios).mean()), f"the worst is {max(ratios):.3f}", under=target)


def own() -> None:
    compare("own drivers", ((name, tracked(name, "drivers"), alone) for name, alone in PRICES_ALONE.items()), 0.69)


def neighbours() -> None:
    rows = ((name, tracked(name, "drivers", "neighbours"), PRICES_ALONE[name]) for name in WITH_NEIGHBOURS)
    compare("with neighbours", rows, 0.60)


def vendors() -> None:
    rows = ((name, tracked(name, "drivers", "forecasts"), alone) for name, alone in VENDORS_ALONE.items())
    compare("vendors and drivers", rows, 0.95)


def published() -> None:
    print()
    pinball = crps(scored("ddnn-de", tracked("ddnn-de", "drivers"))) / 2
    show("ddnn-de, mean pinball loss", pinball, f"Marcjasz et al.: {PUBLISHED_PINBALL}", under=1.22)
    for files in (["drivers"], ["drivers", "neighbours"]):
        ours = crps(scored("pricefm-de-lu", tracked("pricefm-de-lu", *files), CHRONOS_FROM), slice(10, 91, 10))
        show(f"pricefm-de-lu, last 60 days, {' and '.join(files)}", ours, f"Chronos-2: {CHRONOS_CRPS}")


def leads() -> None:
    """Both are scored on the periods that the vendor forecast at that lead."""
    both = tracked("npf-fi", "drivers", days_ahead=7), tracked("npf-fi", "forecasts", model_version=2)
    print("\n| npf-fi, days ahead | CRPS from wind | its vendor's | in 80% band |\n|---|---|---|---|")
    scores = []
    for lead in range(1, 8):
        ours, theirs = (scored("npf-fi", track.at_lead(lead)) for track in both)
        ours, theirs = ours.only(np.isin(ours.start, theirs.start)), theirs.only(np.isin(theirs.start, ours.start))
        scores.append([crps(ours), crps(theirs)])
        print(f"| {lead} | {crps(ours):.2f} | {crps(theirs):.2f} | {inside(ours):.1%} |")
    print()
    show("npf-fi, from wind over its vendor, mean over leads", np.divide(*np.mean(scores, axis=0)), under=1.0)


def cold() -> None:
    """The median's mean absolute error on days 60 to 119, from a start on each New Year's Day."""
    name = "pricefm-de-lu"
    print()
    for year in (2022, 2023, 2024):
        first = date(year, 1, 1).toordinal()
        prices, drivers = (
            [event for event in events_of(name, file) if 0 <= days_of(name, event.start[:1])[0] - first < 120]
            for file in ("prices", "drivers")
        )
        tracks = run(name, prices + drivers), run(name, prices, model_version=2, baseline=True)
        tracks = [scored(name, track, date.fromordinal(first + 60)) for track in tracks]
        errors = [np.abs(track.quantiles[:, 50] - track.price).mean() for track in tracks]
        show(f"{name}, days 60 to 119 from a start in {year}", errors[0] / errors[1], under=0.65)


def with_faults(events: list[Drivers], series: str) -> list[Drivers]:
    """In each run of 50 days the series is absent on five, zero on one, and a thousandth of itself on one."""
    runs = np.tile([*[np.nan] * 5, 0.0, 0.001, *[1.0] * 43], (len(events) // 50 + 1, 1))
    factors = np.random.default_rng(0).permuted(runs, axis=1).ravel()[: len(events)]
    return [
        replace(event, values=event.values * np.where(np.array(event.names) == series, factor, 1.0)[:, None])
        for event, factor in zip(events, factors, strict=True)
    ]


def faults() -> None:
    def row(name: str):
        events = events_of(name, "prices") + with_faults(events_of(name, "drivers"), FAULTY_SERIES[name])
        return name, run(name, events), crps(scored(name, tracked(name, "drivers")))

    compare("with a faulty series", map(row, FAULTY_SERIES), 1.10)


TABLES = {table.__name__: table for table in (own, faults, neighbours, published, cold, vendors, leads)}


def main(wanted: list[str]) -> None:
    if not TABLES.keys() >= set(wanted):
        sys.exit(f"the tables are {', '.join(TABLES)}")
    for name in wanted or TABLES:
        TABLES[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
