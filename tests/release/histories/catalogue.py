"""The histories. Each yields its steps: the release that runs it, changes of definition, inputs and pauses.

A window's length shows only where a history crosses its edge, so the gaps here lie on both sides of each edge.
Never change a history that is pinned: add another.
"""

from datetime import date
from typing import NamedTuple

from histories.inputs import DAY, HOUR, MARKET, TIMEZONE, Feed

FIRST, SECOND, THIRD = "25bcad5", "2c99c71", "2c8c8a3"
FEW_HOURS = (3, 8, 18)
HIGH = {"name": "high", "above": 55, "fire_at": 0.5, "clear_at": 0.3}
LOW = {"name": "low", "below": 20, "fire_at": 0.3, "clear_at": 0.1, "severity": "info", "hours": [2, 3]}
SPIKE = {"name": "spike", "above": 70, "fire_at": 0.3, "clear_at": 0.1, "scope": "any_period", "severity": "critical"}
DEAR_DAY = {"name": "dear-day", "above": 42, "fire_at": 0.5, "clear_at": 0.3, "scope": "daily_mean"}
ALWAYS = {"name": "always", "above": -400, "fire_at": 0.5, "clear_at": 0.3, "hours": [8]}
LONG_LOW = {"name": "long-low", "below": 25, "fire_at": 0.4, "clear_at": 0.2, "scope": "any_period", "lasting_hours": 3}
DEFINITION = {
    "name": MARKET,
    "timezone": TIMEZONE,
    "currency": "EUR",
    "unit": "MWh",
    "limits": [{"floor": -500, "cap": 3000}],
    "paper": {"m": 10, "delta0": 3000, "neighbours": 20, "days": 30},
    "paper-net": {"m": 10, "neighbours": 20},
    "scenarios": 6,
    "rules": [HIGH, LOW, SPIKE, DEAR_DAY],
}


class RunBy(NamedTuple):
    """From here on this release keeps the journal. A later one starts from the snapshot of the one before.

    With a `delay`, it has a clock, and receives each input so many seconds after its publication.
    """

    commit: str
    delay: int | None = None


class Define(NamedTuple):
    """Keys of the market's definition that change."""

    changes: dict


class Pause:
    """The inputs pause, so the release does the work that it has deferred."""


def define(**changes):
    return Define(changes)


def use(model, version=1, **changes):
    return define(model=model, model_version=version, **changes)


def usual_days(feed, days, curves=True):
    for day in days:
        yield feed.forecasts(day)
        if curves:
            yield feed.curves(day)
        yield feed.prices(day)


def untidy_days(feed, days):
    """What every release takes: revisions, forecasts days ahead, corrections, and inputs that are late or missing."""
    for day in days:
        if day % 5 == 0:
            yield feed.forecasts(day + 2, lead=3)
        yield feed.forecasts(day)
        if day % 7 == 3:
            yield feed.forecasts(day, at=-300, shift=9)
        if day % 11 == 4:
            yield feed.forecasts(day, at=900, shift=-12)
        if day % 13 != 6:
            yield feed.curves(day)
        if day % 17 != 8:
            yield feed.prices(day)
        if day % 17 == 10:
            yield feed.prices(day - 2, at=2 * DAY + HOUR)
        if day % 9 == 7:
            yield feed.prices(day - 3, at=3 * DAY + HOUR, shift=4)


def vendor_days(feed, days, vendors, leads=(1,), curves=True):
    for day in days:
        for lead in leads:
            for vendor in vendors:
                yield feed.forecasts(day + lead - 1, source=vendor, lead=lead, more=vendor != vendors[-1])
        if curves:
            yield feed.curves(day)
        yield feed.prices(day)


def every_model(commit, curves):
    """Each model in turn, in hours and then in quarter-hours, through the 23-hour day and Easter of 2024."""
    hours, quarters = Feed(date(2024, 2, 25)), Feed(date(2024, 2, 25), minutes=15)
    yield RunBy(commit)
    yield use("paper", curves=curves)
    yield from untidy_days(hours, range(12))
    for place, model in enumerate(("gaussian", "empirical", "conformal", "paper-net", "adaptive")):
        yield use(model)
        yield from untidy_days(hours, range(12 + 4 * place, 16 + 4 * place))
    yield define(limits=[{"floor": -500, "cap": 3000}, {"floor": -50, "cap": 90, "since": "2024-03-30"}])
    yield from untidy_days(quarters, range(32, 37))
    yield hours.forecasts(2, at=36 * DAY, shift=3)
    yield hours.prices(4, at=34 * DAY, shift=3)
    yield use("paper", paper={"m": 15}, rules=[HIGH])
    yield from untidy_days(quarters, range(37, 39))


def vendors(run_by, version):
    """`adaptive` with vendors, leads, the baseline, retractions and late history, through the 25-hour day."""
    hours, quarters = Feed(date(2025, 9, 28)), Feed(date(2025, 9, 28), minutes=15)
    yield run_by
    yield use("adaptive", version, baseline=True)
    yield from vendor_days(hours, range(12), ("acme", "bolt"), leads=(3, 1))
    yield hours.prices(*range(-20, 0))
    yield hours.forecasts(*range(-20, -10), source="acme")
    yield hours.curves(-2, -1)
    yield from vendor_days(hours, range(12, 18), ("acme", "bolt", "core"))
    yield hours.forecasts(18, source="bolt", factor=10)
    yield hours.forecasts(18, source="acme", more=True)
    yield Pause()
    yield hours.retraction("forecasts", 18, 18, at=-300, source="bolt")
    yield hours.prices(18, shift=200)
    yield hours.retraction("prices", 18, 18, at=HOUR)
    yield hours.prices(18, at=2 * HOUR)
    yield hours.retraction("curves", 15, 16, at=3 * DAY + 3 * HOUR)
    yield from vendor_days(hours, range(19, 22), ())
    yield hours.prices(1, undated=True, shift=2)
    yield Pause()
    yield from vendor_days(hours, range(22, 26), ("acme", "core"), leads=(7, 1))
    yield hours.retraction("forecasts", 28, 31, at=-2 * DAY)
    for day in range(26, 31):
        yield hours.forecasts(day, source="acme")
        yield from vendor_days(quarters, [day], ("core",))


def upgrade():
    """A market that the second release takes over, with days open and alerts firing, through the 25-hour day."""
    feed = Feed(date(2023, 10, 5))
    yield RunBy(FIRST)
    yield use("adaptive", curves="linear")
    yield from untidy_days(feed, range(26))
    yield feed.forecasts(26, source="not read by the first release", more=True)
    yield RunBy(SECOND)
    yield define()
    yield from untidy_days(feed, range(26, 31))
    yield feed.retraction("prices", 10, 30, at=21 * DAY)
    yield feed.prices(*range(10, 31), at=21 * DAY + HOUR)
    yield Pause()
    yield use("adaptive", 2, baseline=True)
    yield from vendor_days(feed, range(31, 36), ("acme", "bolt"), leads=(2, 1))


def outages(commit, version):
    """`adaptive` without curves for 10 days, without forecasts for 10, and without anything for 40 and for 60."""
    feed = Feed(date(2022, 1, 10), hours=FEW_HOURS)
    yield RunBy(commit)
    yield use("adaptive", version)
    yield from usual_days(feed, range(30))
    yield from usual_days(feed, range(30, 40), curves=False)
    yield from usual_days(feed, range(40, 45))
    yield feed.forecasts(56, lead=12)
    for day in range(45, 55):
        yield feed.prices(day)
    yield from usual_days(feed, [*range(55, 60), *range(100, 120), *range(180, 185)])


def absent_vendors(commit, version):
    """Vendors come back after 118 to 123 days away. Later a 33rd takes a place on the first day that it can."""
    feed, away = Feed(date(2021, 3, 1), hours=FEW_HOURS), [f"away-{days}" for days in range(118, 124)]
    yield RunBy(commit)
    yield use("adaptive", version)
    yield from vendor_days(feed, range(15), ["acme", *away], curves=False)
    yield from vendor_days(feed, range(125, 132), ["acme"], curves=False)
    for day in range(132, 140):
        yield from vendor_days(feed, [day], ["acme", *away[: day - 131]], curves=False)
    yield from vendor_days(feed, [140], ["acme", *away, *(f"new-{number}" for number in range(25))], curves=False)
    yield from vendor_days(feed, [199, 200, 201], ["one-more"], curves=False)


def closing_days():
    """Days that never get a price. One has its 14th settled successor 45 days on, and one 46, so it waits for 90."""
    feed = Feed(date(2020, 1, 6), hours=FEW_HOURS)
    yield RunBy(SECOND)
    yield use("gaussian", rules=[ALWAYS], scenarios=0)
    yield from usual_days(feed, range(3), curves=False)
    yield feed.forecasts(3, 4)
    yield from usual_days(feed, [*range(5, 18), *range(49, 130)], curves=False)


def large_curves(commit):
    """Curves are held up to two million points. A price is corrected on a day just within that, and one just beyond."""
    feed = Feed(date(2022, 5, 2), hours=FEW_HOURS)
    yield RunBy(commit)
    yield use("paper-net", scenarios=0, rules=[HIGH])
    for day, points in enumerate([*[100_000] * 20, 100_001]):
        yield from (feed.forecasts(day), feed.curves(day, points=points), feed.prices(day))
        if day >= 19:
            yield feed.prices(day - 19, at=19 * DAY + HOUR, shift=5)
    yield feed.forecasts(21)
    if commit == SECOND:
        # This model holds a quarter as many.
        yield use("adaptive", 2)
        yield from (feed.curves(21, points=99_999), feed.prices(21), use("paper-net"))
        yield feed.prices(16, 17, at=5 * DAY + HOUR, shift=5)
        yield feed.forecasts(22)


def baseline_year():
    """The baseline alone, from Advent to Whitsun: every holiday that it knows, and an outage."""
    feed = Feed(date(2024, 12, 2))
    yield RunBy(SECOND)
    yield use("gaussian", baseline=True, scenarios=0, rules=[HIGH])
    for day in [*range(45), *range(90, 195)]:
        yield feed.prices(day)


def old_sketches():
    """A month with curves, then two years of prices alone. `adaptive` then learns from the sketches that are left."""
    feed = Feed(date(2021, 1, 4), hours=FEW_HOURS)
    yield RunBy(SECOND)
    yield use("gaussian")
    yield from usual_days(feed, range(30))
    yield feed.prices(*range(30, 755), at=725 * DAY)
    yield from usual_days(feed, range(755, 772))
    yield use("adaptive", 2)
    yield from usual_days(feed, range(772, 777))


def four_years_of_rules_1():
    """Past the 1,470 days that a market keeps, and then upgraded. The tick is coarse, as older errors are rounded."""
    feed = Feed(date(2019, 1, 1), hours=FEW_HOURS)
    yield RunBy(FIRST)
    yield use("conformal", price_tick=1, scenarios=2)
    yield from usual_days(feed, range(20))
    yield from usual_days(feed, range(20, 1190), curves=False)
    yield use("adaptive")
    yield from usual_days(feed, range(1190, 1400), curves=False)
    yield from untidy_days(feed, range(1400, 1465))
    yield from last_weeks(feed, range(1465, 1485))
    yield RunBy(SECOND)
    yield define()
    yield from last_weeks(feed, range(1485, 1493))


def four_years_of_rules_2():
    """Past the 1,470 days that a market keeps, with models that are chosen late and so learn from years of history."""
    feed = Feed(date(2019, 1, 1), hours=FEW_HOURS)
    yield RunBy(SECOND)
    yield use("conformal", price_tick=1, scenarios=2)
    yield from usual_days(feed, range(20))
    yield from usual_days(feed, range(20, 1400), curves=False)
    yield use("adaptive", 2, baseline=True)
    yield from vendor_days(feed, range(1400, 1440), ("acme", "bolt"), leads=(2, 1))
    yield feed.prices(700, at=740 * DAY, shift=30)
    yield from untidy_days(feed, range(1440, 1460))
    # With many paths, a small change in the copula changes their order.
    yield use("conformal", baseline=False, scenarios=500)
    yield from usual_days(feed, range(1460, 1465))
    yield use("gaussian", scenarios=0, rules=[HIGH])
    yield from usual_days(feed, range(1465, 1480))
    yield feed.prices(2, at=1478 * DAY, shift=30)
    yield feed.retraction("prices", 1478, 1479, at=DAY + HOUR)
    yield use("paper-net")
    yield from usual_days(feed, range(1480, 1484))


def driver_days(feed, days, leads=(1,), **fields):
    for day in days:
        for lead in leads:
            yield feed.drivers(day + lead - 1, lead=lead, **fields)
        yield feed.prices(day)


def drivers():
    """Drivers that are late, faulty, missing and retracted, days ahead, and then quarter-hours and a vendor."""
    hours, quarters = Feed(date(2025, 9, 1)), Feed(date(2025, 9, 1), minutes=15)
    yield RunBy(THIRD, delay=30)
    yield use("adaptive", 3, rules=[HIGH, LOW, SPIKE, DEAR_DAY, LONG_LOW], peak_days=["mon", "tue", "wed", "thu"])
    yield from driver_days(hours, range(24))
    yield from driver_days(hours, [24], factor=1000)
    yield from driver_days(hours, [25], series=("load",))
    yield hours.prices(26)
    yield from (hours.drivers(27), hours.drivers(27, at=600, lead=2), hours.drivers(27, at=900), hours.prices(27))
    yield hours.drivers_retraction(24, 24, at=4 * DAY)
    yield hours.drivers_retraction(20, 27, at=8 * DAY, series="solar")
    yield from (hours.drivers(*range(-20, 0)), hours.prices(*range(-20, 0)), Pause())
    yield define(days_ahead=3, resolution=15)
    yield from driver_days(hours, range(28, 32), leads=(3, 2, 1), series=("load", "wind", "solar", "DE.wind", "gas"))
    for day in range(32, 38):
        yield hours.drivers(day, more=True)
        yield from (hours.forecasts(day, source="acme"), quarters.curves(day), quarters.prices(day))
    yield hours.drivers_retraction(-20, 40, at=59 * DAY)
    yield from (Pause(), quarters.prices(38))


def driver_year():
    """A year and a half of drivers, with an outage, a day of zeros and a jump in the price level."""
    feed, series = Feed(date(2023, 11, 20)), ("load", "wind", "solar", "DE.load", "DE.wind", "gas")
    yield RunBy(THIRD)
    yield use("adaptive", 3)
    yield from driver_days(feed, range(130), series=series)
    yield from driver_days(feed, range(150, 400), series=series[:4])
    yield from (feed.drivers(400, factor=0), feed.prices(400))
    for day in range(401, 420):
        yield from (feed.drivers(day), feed.prices(day, shift=300))
    yield define(days_ahead=7, scenarios=50)
    yield from driver_days(feed, range(420, 440), leads=(7, 3, 1))


def spread():
    """A spread whose legs often have the same price, from prices alone and then with the legs' forecasts."""
    north, south = (Feed(date(2024, 3, 1), market=leg) for leg in ("north", "south"))
    limits = [{"floor": -3500, "cap": 3500}]
    yield RunBy(THIRD, delay=30)
    yield use("adaptive", 3, spread=["north", "south"], limits=limits, baseline=True, rules=[LOW])
    for day in range(45):
        if day >= 25:
            yield from (north.forecasts(day), south.forecasts(day, shift=day % 4))
        yield from (north.prices(day), south.prices(day, shift=(0, 0, 7, 0, -3)[day % 5]))
    yield from (south.retraction("prices", 43, 44, at=2 * DAY), south.prices(43, 44, at=2 * DAY + HOUR, shift=1))


def second_upgrade():
    """A market that the third release takes over, with days open. It keeps its model until it names the new one."""
    feed = Feed(date(2024, 10, 1))
    yield RunBy(SECOND)
    yield use("adaptive", 2, baseline=True)
    yield from untidy_days(feed, range(20))
    yield RunBy(THIRD, delay=500)
    yield define()
    yield from untidy_days(feed, range(20, 28))
    yield from driver_days(feed, range(28, 31))
    yield from (use("adaptive", 3), Pause())
    yield from untidy_days(feed, range(31, 36))
    yield define(gate_closure=[{"time": "12:00:00"}, {"time": "11:00:00", "since": "2024-11-01"}], test_market=True)
    yield from untidy_days(feed, range(36, 39))


def four_years_of_rules_3():
    """Past the 1,470 days that a market keeps, with `adaptive` chosen late so that it learns from years of history."""
    feed = Feed(date(2019, 1, 1), hours=FEW_HOURS)
    yield RunBy(THIRD)
    yield use("gaussian", scenarios=0, rules=[HIGH])
    yield from usual_days(feed, range(20))
    yield from usual_days(feed, range(20, 1440), curves=False)
    yield from (use("adaptive", 3, baseline=True, scenarios=500), Pause())
    yield from vendor_days(feed, range(1440, 1475), ("acme", "bolt"), leads=(2, 1))
    yield from (feed.prices(1300, at=175 * DAY, shift=30), Pause())
    yield from untidy_days(feed, range(1475, 1485))


def last_weeks(feed, days):
    """The models that read all the past, each for a quarter of the days."""
    share = len(days) // 4
    for place, model in enumerate(("gaussian", "empirical", "paper", "paper-net")):
        yield use(model)
        yield from usual_days(feed, days[place * share : (place + 1) * share])


QUICK = {
    "rules-1-every-model": lambda: every_model(FIRST, "step"),
    "rules-2-every-model": lambda: every_model(SECOND, "linear"),
    "rules-2-vendors": lambda: vendors(RunBy(SECOND), 2),
    "rules-2-closing-days": closing_days,
    "upgrade-1-to-2": upgrade,
    "rules-3-vendors": lambda: vendors(RunBy(THIRD, delay=30), 3),
    "rules-3-drivers": drivers,
    "rules-3-spread": spread,
    "upgrade-2-to-3": second_upgrade,
}
LONG = {
    "rules-1-every-model-linear": lambda: every_model(FIRST, "linear"),
    "rules-1-outages": lambda: outages(FIRST, 1),
    "rules-1-large-curves": lambda: large_curves(FIRST),
    "rules-1-four-years": four_years_of_rules_1,
    "rules-2-every-model-step": lambda: every_model(SECOND, "step"),
    "rules-2-outages": lambda: outages(SECOND, 2),
    "rules-2-absent-vendors": lambda: absent_vendors(SECOND, 2),
    "rules-2-large-curves": lambda: large_curves(SECOND),
    "rules-2-baseline": baseline_year,
    "rules-2-old-sketches": old_sketches,
    "rules-2-four-years": four_years_of_rules_2,
    "rules-3-every-model": lambda: every_model(THIRD, "step"),
    "rules-3-outages": lambda: outages(THIRD, 3),
    "rules-3-absent-vendors": lambda: absent_vendors(THIRD, 3),
    "rules-3-driver-year": driver_year,
    "rules-3-four-years": four_years_of_rules_3,
}
HISTORIES = QUICK | LONG
