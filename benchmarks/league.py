"""The figures of docs/adaptive.md: both versions of `adaptive` and the peer average on public sets, through the engine.

    make league ARGS="[NAME ...]"

A name is a set, or the start of some, as `zones`. The data is read from the folder in CURVECAST_DATA.
"""

import sys
from datetime import date
from itertools import combinations

import numpy as np
from league_sets import SETS, Entry, Run, entry, with_poor_feeds

SEVERAL_VENDORS = [name for name in SETS if name.startswith(("epftoolbox", "pefbench", "iqra"))]
ZONES = [name for name in SETS if name.startswith("zones")]
COUPLED = [name for name in SETS if name.startswith("deepforkit")]
# Mean pinball loss from a first day to a last, over the deciles or not, and who published it.
PUBLISHED = [
    ("pefbench-it-nord", date(2018, 8, 30), date.max, True, 1.806, "Brusaferri et al."),
    ("pefbench-it-sici", date(2018, 8, 30), date.max, True, 4.341, "Brusaferri et al."),
    ("iqra-de", date(2020, 1, 1), date(2020, 12, 31), False, 1.521, "Lipiecki and Uniejewski"),
    ("iqra-de", date(2021, 1, 1), date(2021, 12, 31), False, 4.219, "Lipiecki and Uniejewski"),
    ("iqra-de", date(2022, 1, 1), date(2022, 12, 31), False, 11.003, "Lipiecki and Uniejewski"),
]


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|---" * len(cells) + "|")


def show_band(what: str, share: float, low: int, high: int) -> None:
    verdict = "met" if low <= 100 * share <= high else "MISSED"
    print(f"{what:<58}{share:>9.1%}  target {low} to {high}%: {verdict}")


def show_ratio(what: str, figure: float, most: float) -> None:
    print(f"{what:<58}{figure:>9.4f}  target at most {most:g}: {'met' if figure <= most else 'MISSED'}")


def geometric_mean(ratios: list[float]) -> float:
    return float(np.exp(np.log(ratios).mean()))


def print_published(found: dict[str, Entry]) -> None:
    print_header("set", "from", "pinball loss over", "version 2", "version 1", "published", "by")
    for name, first, last, deciles, theirs, authors in (row for row in PUBLISHED if row[0] in found):
        ours = [f"{each.between(first, last).crps(deciles) / 2:.3f}" for each in (found[name].new, found[name].old)]
        print_row(f"`{name}`", first, "9 deciles" if deciles else "99 percentiles", *ours, theirs, authors)


def print_leads(found: Entry) -> None:
    leads = sorted(found.new.earlier)
    new, old = ([each, *map(each.earlier.get, leads)] for each in (found.new, found.old))
    print_header("days ahead", "1", *map(str, leads))
    for version, runs in (("version 2", new), ("version 1", old)):
        print_row(f"CRPS, {version}", *(f"{each.crps():.2f}" for each in runs))
        print_row(f"in 80% band, {version}", *(f"{each.inside():.1%}" for each in runs))
    print()
    show_ratio("npf-fi, day 1", found.ratio, 1.005)
    show_ratio(
        "npf-fi, beyond day 1", sum(each.crps() for each in new[1:]) / sum(each.crps() for each in old[1:]), 0.97
    )
    for extreme in (min, max):
        show_band(f"npf-fi, 80% band, {extreme.__name__} of the leads", extreme(each.inside() for each in new), 76, 84)


def held(drawn: np.ndarray, real: np.ndarray) -> float:
    """The share of real figures that lie in the 80% band of their draws, which run along the last axis."""
    low, high = np.quantile(drawn, [0.1, 0.9], axis=-1)
    return float(((low <= real) & (real <= high)).mean())


def whole_day_bands(runs: list[Run]) -> list[float]:
    paths = np.array([[each.paths[day] for day in np.unique(each.day).tolist()] for each in runs])
    prices = np.array([each.price.reshape(-1, 24) for each in runs])
    drawn, real = paths.mean(axis=-1), prices.mean(axis=-1)
    spreads = [held(drawn[a] - drawn[b], real[a] - real[b]) for a, b in combinations(range(len(runs)), 2)]
    ranges = held(np.ptp(paths, axis=-1), np.ptp(prices, axis=-1))
    return [held(drawn.mean(axis=0), real.mean(axis=0)), float(np.mean(spreads)), held(drawn, real), ranges]


def print_scenarios(zones: list[Entry]) -> None:
    new, old = whole_day_bands([each.new for each in zones]), whole_day_bands([each.old for each in zones])
    print_header("days in the 80% band", "the six zones' mean", "a spread of two", "a zone's mean", "a zone's range")
    for version, shares in (("version 2", new), ("version 1", old)):
        print_row(version, *(f"{share:.1%}" for share in shares))
    print()
    show_band("deepforkit, the six zones' mean price", new[0], 76, 84)
    show_band("deepforkit, daily spreads", new[1], 75, 85)
    show_band("deepforkit, daily range", new[3], 72, 100)


def print_targets(found: dict[str, Entry]) -> None:
    print()
    bands = [each.new.inside() for each in found.values()]
    if found.keys() >= set(SEVERAL_VENDORS):
        ratios, poor = [found[name].ratio for name in SEVERAL_VENDORS], list(map(with_poor_feeds, SEVERAL_VENDORS))
        show_ratio("all vendors, geometric mean", geometric_mean(ratios), 0.99)
        show_ratio("all vendors, the worst set", max(ratios), 1.005)
        harm = [each.crps() / found[name].new.crps() for name, each in zip(SEVERAL_VENDORS, poor, strict=True)]
        show_ratio("with a poor and an absent vendor, geometric mean", geometric_mean(harm), 1.01)
        show_ratio("with a poor and an absent vendor, the worst set", max(harm), 1.01)
        bands += [each.inside() for each in poor]
    if found.keys() >= set(ZONES):
        show_ratio("prices alone, geometric mean", geometric_mean([found[name].ratio for name in ZONES]), 0.94)
    for name, most in (("jepx-baseline", 1.32), ("jepx", 1.289), ("germany", 10.67)):
        if name in found:
            show_ratio(f"{name}, CRPS", found[name].new.crps(found[name].deciles), most)
    for extreme in (min, max):
        show_band(f"80% band a day ahead, {extreme.__name__} of the sets", extreme(bands), 77, 83)


def main(wanted: tuple[str, ...]) -> None:
    if not (names := [name for name in SETS if name.startswith(wanted or "")]):
        sys.exit(f"the sets are {', '.join(SETS)}")
    found = {}
    print_header("set", "vendors", "version 2", "version 1", "peer average", "2 over 1", "in 80% band", "in 98% band")
    for name in names:
        each = found[name] = entry(name)
        scores = [f"{run.crps(each.deciles):#.4g}" for run in (each.new, each.old, each.peers)]
        bands = [f"{each.new.inside(band):.1%}" for band in (0.8, 0.98)]
        print_row(f"`{name}`", each.vendors, *scores, f"{each.ratio:.3f}", *bands)
    if any(row[0] in found for row in PUBLISHED):
        print_published(found)
    if "npf-fi" in found:
        print_leads(found["npf-fi"])
    if found.keys() >= set(COUPLED):
        print_scenarios([found[name] for name in COUPLED])
    print_targets(found)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
