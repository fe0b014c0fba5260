"""What a model is given, and what it gives back: one delivery day at a time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from curvecast.schemas.arrays import Bools, Floats, Ints

# What a learner knows. It is never changed in place, so the engine can keep earlier ones and go back to them.
Memory = dict[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class ForecastDay:
    """Some or all periods of one delivery day, in time order, with their point forecasts."""

    ordinal: int
    start: Ints
    length: Ints
    minute: Ints  # of the day, on the local wall clock
    point: Floats
    floor: float
    cap: float
    tick: float


@dataclass(frozen=True, eq=False)
class SettledDay(ForecastDay):
    """The same after the auction. `net` gives each period's net volume at a row of prices, or NaN without a curve."""

    price: Floats
    has_curve: Bools
    net: Callable[[Floats], Floats] | None


@dataclass(frozen=True, eq=False)
class Dressing:
    """A row of quantiles at `LEVELS` per period. `exceedance` is P(price > x), where a closed form exists."""

    quantiles: Floats
    flags: list[tuple[str, ...]]
    basis: list[dict[str, float | int | str]]
    exceedance: Callable[[float], Floats] | None = None
