"""The inputs as arrays, and the one check that each passes before the engine sees it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import ClassVar, Literal, Self

import numpy as np

from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Market
from curvecast.schemas.times import HOUR, QUARTER, local_clock, stamp

InputTopic = Literal["forecasts", "curves", "prices"]
INPUT_TOPICS: tuple[InputTopic, ...] = ("forecasts", "curves", "prices")

Kind = Literal["drivers", "forecasts", "curves", "prices"]
# Also the order in which events of the same publication time are applied.
KINDS: tuple[Kind, ...] = ("drivers", "forecasts", "curves", "prices")

PERIOD_LENGTHS = (900, 1800, 3600)
LONGEST_DRIVER_PERIOD = 25 * HOUR
MAX_PERIODS = 3_200
MAX_POINTS = 50_000
MAX_SOURCES = 64
MAX_SERIES = 64
DEFAULT_SOURCE, BASELINE = "default", "baseline"
MAX_PRICE = 1e9
MAX_VOLUME = MAX_DRIVER = 1e12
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

    def __iter__(self) -> Iterator[tuple[Floats, Floats]]:
        for first, after in pairwise(self.bounds.tolist()):
            yield self.prices[first:after], self.volumes[first:after]

    def take(self, periods: Ints) -> "Ladder":
        """The ladder of some of the periods, in the order given."""
        if np.array_equal(periods, np.arange(len(self))):
            return self
        return Ladder.of([self[period] for period in periods.tolist()])


@dataclass(frozen=True, eq=False)
class Periods:
    """Periods `[start, end)` of one market, in time order, and the instant of their publication.

    Where the data does not say when it was published, `assumed` repeats the time that was put in its place. It is a
    time and not a flag so that a copy given another `published` counts as dated.
    """

    kind: ClassVar[Kind]
    market: str
    published: int
    start: Ints
    end: Ints
    assumed: int | None = field(default=None, kw_only=True)

    @property
    def undated(self) -> bool:
        return self.assumed == self.published


@dataclass(frozen=True, eq=False)
class Forecasts(Periods):
    """One source's point forecasts. `more` says that other sources' follow at once, to be dressed together."""

    kind: ClassVar[Kind] = "forecasts"
    price: Floats
    source: str = field(default=DEFAULT_SOURCE, kw_only=True)
    more: bool = field(default=False, kw_only=True)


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


@dataclass(frozen=True, eq=False)
class Drivers(Periods):
    """Named series that are known before the auction, such as forecasts of load and wind.

    `values` has a row per name and a column per period, with NaN for no value. A period lasts any number of
    quarter-hours, up to a day. `more` says that other drivers or forecasts follow at once.
    """

    kind: ClassVar[Kind] = "drivers"
    names: tuple[str, ...]
    values: Floats
    more: bool = field(default=False, kw_only=True)


Event = Forecasts | Prices | Curves | Drivers


@dataclass(frozen=True)
class Retraction:
    """Take back one kind of input for the delivery days `first` to `last`.

    `source` keeps it to one source of forecasts, or to one series of drivers.
    """

    kind: Kind
    market: str
    published: int
    first: int
    last: int
    source: str | None = None


Input = Event | Retraction


def topic_of(kind: Kind) -> InputTopic:
    """The topic that a kind of input travels on. Drivers share the forecasts', so that they need no new one."""
    return "forecasts" if kind == "drivers" else kind


def concerns(event: Input, market: Market) -> bool:
    """Whether a market takes an input: its own, and for a spread its legs' prices and forecasts."""
    is_of_a_leg = event.market in (market.spread or ())
    return event.market == market.name or (is_of_a_leg and event.kind in ("prices", "forecasts"))


def timetable(market: Market, kind: Kind, day: int) -> int:
    """When data for a delivery day counts as published, if it does not say: a minute off gate closure."""
    return market.gate(day) + (-60 if topic_of(kind) == "forecasts" else 60)


def publication_order(event: Event) -> tuple[int, int, str]:
    """The sort key by which every run, from files or from Kafka, orders its inputs."""
    return event.published, KINDS.index(event.kind), event.market


def in_order(events: Iterable[Event]) -> list[Event]:
    """In order of publication. What is published at one instant is marked `more`, so that it is dressed together.

    That is drivers that anything follows, and forecasts that another source's follow.
    """
    ordered = sorted(events, key=publication_order)
    # By instant and market: the sources of the events that follow, with None for drivers.
    following: defaultdict[tuple[int, str], set[str | None]] = defaultdict(set)
    for position, event in reversed(list(enumerate(ordered))):
        if isinstance(event, Forecasts | Drivers):
            later = following[event.published, event.market]
            source = event.source if isinstance(event, Forecasts) else None
            if later - {source} or (later and source is None):
                ordered[position] = replace(event, more=True)
            later.add(source)
    return ordered


def check(event: Input, market: Market) -> None:
    """Raise an `InputError` that names the period and the cause, unless a new event may be admitted."""
    check_limits(event)
    check_shape(event, market)


def check_shape(event: Input, market: Market) -> None:
    """The part of `check` that the engine relies on. Replay passes through it, so it must never be tightened."""
    if event.market != market.name and event.market not in (market.spread or ()):
        raise InputError(f"the event is for market {event.market!r}, not {market.name!r}")
    if market.spread and event.market == market.name and event.kind in ("prices", "curves"):
        legs = " and ".join(market.spread)
        raise InputError(f"{market.name} is a spread, so it takes no {event.kind} of its own; give those of {legs}")
    if isinstance(event, Retraction):
        _check_times(event.published)
        return
    start, end = event.start, event.end
    _check_times(event.published, start.min(), start.max())
    if isinstance(event, Drivers):
        on_quarters = (start % QUARTER == 0) & (end % QUARTER == 0)
        fits = on_quarters & (end > start) & (end - start <= LONGEST_DRIVER_PERIOD)
        _refuse(start, ~fits, "a driver's period begins and ends on a quarter-hour, and lasts up to a day")
        _refuse(start[1:], start[1:] < end[:-1], "it overlaps or repeats the period before")
        return
    _refuse(start, ~np.isin(end - start, PERIOD_LENGTHS), "a period lasts 15, 30 or 60 minutes")
    _refuse(start[1:], start[1:] < end[:-1], "it overlaps or repeats the period before")
    _, minute = local_clock(start, market.zone)
    misaligned = (start % 60 != 0) | (minute * 60 % (end - start) != 0)
    _refuse(start, misaligned, f"it does not start on a multiple of its length in {market.timezone}")
    if isinstance(event, Curves):
        _check_monotone(start, event.ask, "ask")
        _check_monotone(start, event.bid, "bid")


def check_source(name: str) -> None:
    _check_name(name, "a source's")
    if name == BASELINE:
        raise InputError(f"the source {BASELINE!r} is curvecast's own forecast; give yours another name")


def _check_name(name: str, whose: str) -> None:
    if not isinstance(name, str) or not 1 <= len(name) <= 80 or not name.isprintable():
        raise InputError(f"{whose} name has 1 to 80 printable characters, unlike {name!r:.100}")


def check_retraction(retraction: Retraction) -> None:
    _check_times(retraction.published)
    if retraction.first > retraction.last:
        raise InputError("the retraction's first day is after its last")
    if retraction.source is None:
        return
    if retraction.kind == "drivers":
        _check_name(retraction.source, "a series'")
    elif retraction.kind == "forecasts":
        check_source(retraction.source)
    else:
        raise InputError(f"only forecasts have a source, not {retraction.kind}")


def _check_times(*instants: int) -> None:
    if min(instants) < FIRST_INSTANT or max(instants) >= LAST_INSTANT:
        raise InputError("times must lie between 1990 and 2100")


def check_limits(event: Input) -> None:
    """The limits on what is admitted. Replay does not pass through them, so a later release may tighten them."""
    if isinstance(event, Retraction):
        check_retraction(event)
        return
    start = event.start
    if not 1 <= len(start) <= MAX_PERIODS:
        raise InputError(f"an event has 1 to {MAX_PERIODS:,} periods, not {len(start):,}")
    _check_times(start.min(), start.max())
    if isinstance(event, Forecasts):
        check_source(event.source)
    if isinstance(event, Drivers):
        _check_drivers(event)
    elif isinstance(event, Curves):
        _check_curve_limits(event)
    else:
        _refuse(start, ~(np.abs(event.price) <= MAX_PRICE), f"the price is not a finite number within ±{MAX_PRICE:g}")


def _check_drivers(event: Drivers) -> None:
    if np.isnan(event.values).all():
        raise InputError("the drivers have no value")
    if len(event.names) > MAX_SERIES or len(set(event.names)) < len(event.names):
        raise InputError(f"drivers have up to {MAX_SERIES} series, each with a name of its own, not {len(event.names)}")
    for name in event.names:
        _check_name(name, "a series'")
    too_large = np.asarray((np.abs(event.values) > MAX_DRIVER).any(axis=0))
    _refuse(event.start, too_large, f"a driver is not a finite number within ±{MAX_DRIVER:g}")


def _check_curve_limits(event: Curves) -> None:
    start = event.start
    for side, ladder in (("ask", event.ask), ("bid", event.bid)):
        sizes, curve = np.diff(ladder.bounds), f"the {side} curve"
        _refuse(start, (sizes < 1) | (sizes > MAX_POINTS), f"{curve} needs 1 to {MAX_POINTS:,} points")
        for name, values, limit in (("price", ladder.prices, MAX_PRICE), ("volume", ladder.volumes, MAX_VOLUME)):
            cause = f"{curve} has a {name} that is not finite or is out of range"
            _refuse_points(start, ladder, ~(np.abs(values) <= limit), cause)


def _check_monotone(start: Ints, ladder: Ladder, side: str) -> None:
    price_steps, volume_steps = np.empty((2, len(ladder.prices)))
    for steps, values in ((price_steps, ladder.prices), (volume_steps, ladder.volumes)):
        np.subtract(values[1:], values[:-1], out=steps[1:])
        steps[ladder.bounds[:-1]] = 0
    wrong_way, verb = (volume_steps < 0, "fall") if side == "ask" else (volume_steps > 0, "rise")
    for faulty, cause in (
        (ladder.volumes < 0, "has a negative volume"),
        (price_steps < 0, "is not monotone: its prices are out of order"),
        (wrong_way, f"is not monotone: its cumulative volumes {verb} as the price rises"),
    ):
        _refuse_points(start, ladder, faulty, f"the {side} curve {cause}")


def _refuse_points(start: Ints, ladder: Ladder, faulty: Bools, cause: str) -> None:
    if faulty.any():
        _refuse(np.repeat(start, np.diff(ladder.bounds)), faulty, cause)


def _refuse(start: Ints, faulty: Bools, cause: str) -> None:
    if faulty.any():
        raise InputError(f"period {stamp(int(start[faulty.argmax()]))}: {cause}")
