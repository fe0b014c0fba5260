"""The three inputs as arrays, and the one check that each passes before the engine sees it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, Self

import numpy as np

from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Market
from curvecast.schemas.times import local_clock, stamp

Kind = Literal["forecasts", "curves", "prices"]
# Also the order in which events of the same publication time are applied.
KINDS: tuple[Kind, ...] = ("forecasts", "curves", "prices")

PERIOD_LENGTHS = (900, 1800, 3600)
MAX_PERIODS = 3_200
MAX_POINTS = 50_000
MAX_PRICE = 1e9
MAX_VOLUME = 1e12
FIRST_INSTANT, LAST_INSTANT = 631_152_000, 4_102_444_800  # 1990 and 2100


@dataclass(frozen=True, eq=False)
class Ladder:
    """One side of several periods' curves, end to end: period `i` owns the points `bounds[i]:bounds[i + 1]`.

    Prices never fall within a period. An ask volume is the MW offered at or below its price, so it never falls;
    a bid volume is the MW bid at or above its price, so it never rises.
    """

    prices: Floats
    volumes: Floats
    bounds: Ints

    @classmethod
    def of(cls, sides: Sequence[tuple[Floats, Floats]]) -> Self:
        """Join the (prices, volumes) of each period."""
        prices, volumes = (np.concatenate(column, dtype=np.float64) for column in zip(*sides, strict=True))
        return cls(prices, volumes, np.cumsum([0, *(len(side[0]) for side in sides)], dtype=np.int64))

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def __getitem__(self, period: int) -> tuple[Floats, Floats]:
        points = slice(self.bounds[period], self.bounds[period + 1])
        return self.prices[points], self.volumes[points]

    def take(self, periods: Ints) -> "Ladder":
        """The ladder of some of the periods, in the order given."""
        if np.array_equal(periods, np.arange(len(self))):
            return self
        return Ladder.of([self[period] for period in periods.tolist()])


@dataclass(frozen=True, eq=False)
class Periods:
    """Periods `[start, end)` of one market, in time order, and the instant of their publication."""

    kind: ClassVar[Kind]
    market: str
    published: int
    start: Ints
    end: Ints


@dataclass(frozen=True, eq=False)
class Forecasts(Periods):
    """Point forecasts."""

    kind: ClassVar[Kind] = "forecasts"
    price: Floats


@dataclass(frozen=True, eq=False)
class Prices(Periods):
    """Settled prices."""

    kind: ClassVar[Kind] = "prices"
    price: Floats


@dataclass(frozen=True, eq=False)
class Curves(Periods):
    """Published ask and bid curves."""

    kind: ClassVar[Kind] = "curves"
    ask: Ladder
    bid: Ladder


Event = Forecasts | Prices | Curves


def timetable(market: Market, kind: Kind, day: int) -> int:
    """When data for a delivery day counts as published, if it does not say: a minute off gate closure."""
    return market.gate(day) + (-60 if kind == "forecasts" else 60)


def publication_order(event: Event) -> tuple[int, int]:
    """The sort key by which every run, from files or from Kafka, orders its inputs."""
    return event.published, KINDS.index(event.kind)


def in_order(events: Iterable[Event]) -> list[Event]:
    return sorted(events, key=publication_order)


def check(event: Event, market: Market) -> None:
    """Raise an `InputError` that names the period and the cause, unless the engine can take the event."""
    if event.market != market.name:
        raise InputError(f"the event is for market {event.market!r}, not {market.name!r}")
    start, end = event.start, event.end
    if not 1 <= len(start) <= MAX_PERIODS:
        raise InputError(f"an event has 1 to {MAX_PERIODS:,} periods, not {len(start):,}")
    if min(start.min(), event.published) < FIRST_INSTANT or max(start.max(), event.published) >= LAST_INSTANT:
        raise InputError("times must lie between 1990 and 2100")
    _refuse(start, ~np.isin(end - start, PERIOD_LENGTHS), "a period lasts 15, 30 or 60 minutes")
    _refuse(start[1:], start[1:] < end[:-1], "it overlaps or repeats the period before")
    _, minute = local_clock(start, market.zone)
    misaligned = (start % 60 != 0) | (minute * 60 % (end - start) != 0)
    _refuse(start, misaligned, f"it does not start on a multiple of its length in {market.timezone}")
    if isinstance(event, Curves):
        _check_ladder(start, event.ask, "ask")
        _check_ladder(start, event.bid, "bid")
    else:
        _refuse(start, ~(np.abs(event.price) <= MAX_PRICE), f"the price is not a finite number within ±{MAX_PRICE:g}")


def _check_ladder(start: Ints, ladder: Ladder, side: str) -> None:
    sizes = np.diff(ladder.bounds)
    _refuse(start, (sizes < 1) | (sizes > MAX_POINTS), f"the {side} curve needs 1 to {MAX_POINTS:,} points")
    rise, growth = (np.diff(values, prepend=0) for values in (ladder.prices, ladder.volumes))
    rise[ladder.bounds[:-1]] = growth[ladder.bounds[:-1]] = 0
    wrong_way = (growth < 0, "fall") if side == "ask" else (growth > 0, "rise")
    for faulty, cause in (
        (~(np.abs(ladder.prices) <= MAX_PRICE), "has a price that is not finite or is out of range"),
        (~(np.abs(ladder.volumes) <= MAX_VOLUME), "has a volume that is not finite or is out of range"),
        (ladder.volumes < 0, "has a negative volume"),
        (rise < 0, "is not monotone: its prices are out of order"),
        (wrong_way[0], f"is not monotone: its cumulative volumes {wrong_way[1]} as the price rises"),
    ):
        if faulty.any():
            _refuse(np.repeat(start, sizes), faulty, f"the {side} curve {cause}")


def _refuse(start: Ints, faulty: Bools, cause: str) -> None:
    if faulty.any():
        raise InputError(f"period {stamp(int(start[faulty.argmax()]))}: {cause}")
