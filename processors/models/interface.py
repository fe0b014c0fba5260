"""What a model is given, and what it gives back: one delivery day at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from curvecast.processors.history.forecasts import Panel
from curvecast.schemas.arrays import Bools, Floats, Ints

# What a model, a baseline or a copula has learnt. It is never changed in place, so earlier ones can be kept.
Memory = dict[str, NDArray[Any]]


def c_contiguous(memory: Memory) -> Memory:
    """Arrays in the layout that a snapshot restores: sums over another layout can differ in the last bit."""
    return {name: np.asarray(values, order="C") for name, values in memory.items()}


@dataclass(frozen=True, eq=False)
class Day:
    """Some or all periods of one delivery day, in time order."""

    ordinal: int
    start: Ints
    length: Ints
    minute: Ints  # of the day, on the local wall clock
    floor: float
    cap: float
    tick: float


@dataclass(frozen=True, eq=False)
class PricedDay(Day):
    """A day after its auction. `net` gives each period's net volume on a grid of prices, or NaN without a curve."""

    price: Floats
    has_curve: Bools
    net: Callable[[Floats], Floats] | None


@dataclass(frozen=True, eq=False)
class ForecastDay(Day):
    """A day with its point forecasts. `point` is the vendors' plain mean, or the baseline's where none has one."""

    point: Floats
    panel: Panel


@dataclass(frozen=True, eq=False)
class SettledDay(ForecastDay, PricedDay):
    """The periods that have both a price and a forecast, as that stood at gate closure.

    `earlier` has what stood on the same periods at each lead from 2 on, where anything did.
    """

    earlier: dict[int, Panel]


@dataclass(frozen=True, eq=False)
class Dressing:
    """A row of quantiles at `LEVELS` per period. `exceedance` is P(price > x), where a closed form exists.

    A model that weighs the sources gives `weights`, shaped like the panel's values, each period's summing to one.
    """

    quantiles: Floats
    flags: list[tuple[str, ...]]
    basis: list[dict[str, float | int | str]]
    exceedance: Callable[[float], Floats] | None = None
    weights: Floats | None = None


@dataclass(frozen=True, eq=False)
class DriverPanel:
    """The drivers that stand for one delivery day: a row per series, in order of name.

    `values` has a column for each of the 96 quarter-hours of the local clock, and NaN where a series has no value.
    `leads` says for each series how many auctions ahead its latest value was published.
    """

    names: tuple[str, ...]
    values: Floats
    leads: Ints


NO_DRIVER_PANEL = DriverPanel((), np.zeros((0, 96)), np.zeros(0, np.int64))


@dataclass(frozen=True, eq=False)
class BaselineForecast:
    """The baseline's price for each period of a day.

    `widening` is its expected error over its usual one at this lead. `missing` names the series that it relies on and
    did not get, and `implausible` those that it set aside or rescaled.
    """

    point: Floats
    widening: float = 1.0
    missing: tuple[str, ...] = ()
    implausible: tuple[str, ...] = ()
