"""A simulated hydro market like the paper's: a flat ask curve with a steep end, and near-inelastic demand."""

from collections.abc import Iterator
from datetime import date

import numpy as np

from curvecast.schemas.arrays import Floats
from curvecast.schemas.events import Curves, Event, Forecasts, Ladder, Prices, timetable
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_bounds, local_clock

COLD_SPELL_EVERY = 47  # days


def simulate(
    market: Market,
    days: int = 190,
    *,
    last_day: date = date(2016, 1, 21),
    seed: int = 0,
    minutes: int = 60,
    points: int = 60,
) -> Iterator[Event]:
    """Forecasts, curves and prices in order of publication. The last day is in a cold spell, and has only a forecast.

    The forecaster knows the curves but misses demand by a Gaussian error, which is the paper's premise.
    """
    random = np.random.default_rng(seed)
    weather = water = 0.0
    for days_left in reversed(range(days)):
        day = last_day.toordinal() - days_left
        start = np.arange(*day_bounds(day, market.zone), minutes * 60)
        periods, hour = (start, start + minutes * 60), local_clock(start, market.zone)[1] / 60
        weather, water = 0.8 * weather + random.normal(0, 700), 0.97 * water + random.normal(0, 0.35)

        limits = market.limits_on(day)
        grid = _price_grid(limits.floor, limits.cap, points)
        offered = np.round(_supply(grid, water_value=26 + water), 1)
        expected = _demand(day, hour, days_left) + weather
        actual = expected + random.normal(0, 450) + random.normal(0, 350, len(start))

        point = _clear(grid, offered, _bids(grid, expected))
        yield Forecasts(market.name, timetable(market, "forecasts", day), *periods, point)
        if days_left:
            wanted = _bids(grid, actual)
            ask, bid = Ladder.of([(grid, offered)] * len(start)), Ladder.of([(grid, row) for row in wanted])
            yield Curves(market.name, timetable(market, "curves", day), *periods, ask, bid)
            yield Prices(market.name, timetable(market, "prices", day), *periods, _clear(grid, offered, wanted))


def _price_grid(floor: float, cap: float, points: int) -> Floats:
    """Prices from floor to cap, closest together where the market usually clears."""
    spread = np.linspace(np.arcsinh((floor - 28) / 4), np.arcsinh((cap - 28) / 4), points)
    return np.unique(np.round(28 + 4 * np.sinh(spread), 2))


def _supply(price: Floats, water_value: float) -> Floats:
    """Must-run plant, then hydro around the value of water, then a little dear thermal plant."""
    hydro = 15_000 * (1 + np.tanh((price - water_value) / 9))
    thermal = 1_700 * np.log1p(np.maximum(price - water_value, 0) / 12)
    result: Floats = 20_000 + hydro + thermal
    return result


def _demand(day: int, hour: Floats, days_left: int) -> Floats:
    season = 2_500 * np.cos(2 * np.pi * (date.fromordinal(day).timetuple().tm_yday - 20) / 365)
    shape = 3_000 * np.exp(-(((hour - 8.5) / 2.2) ** 2)) + 3_300 * np.exp(-(((hour - 17.5) / 2.4) ** 2))
    night = -3_500 * np.exp(-(((hour - 3) / 3) ** 2))
    weekend = -1_500 * (date.fromordinal(day).weekday() >= 5)
    from_cold = min(days_left % COLD_SPELL_EVERY, -days_left % COLD_SPELL_EVERY)
    result: Floats = 38_500 + season + shape + night + weekend + 8_800 * np.exp(-((from_cold / 4) ** 2))
    return result


def _bids(price: Floats, demand: Floats) -> Floats:
    return np.asarray(np.round(demand[:, None] - 120 * np.arcsinh((price - 28) / 20), 1))


def _clear(price: Floats, offered: Floats, wanted: Floats) -> Floats:
    return np.array([np.interp(0, offered - row, price) for row in wanted]).round(2)
