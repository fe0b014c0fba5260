"""A market's history: the data of each delivery day, which days have settled, and what is dropped with age."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np
from msgspec import Struct, field

from curvecast.processors.history.day_data import Change, DayData
from curvecast.processors.history.packing import pack_struct, unpack_struct
from curvecast.schemas.arrays import Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import KINDS, MAX_SERIES, MAX_SOURCES, Drivers, Event, Forecasts, Kind, Retraction
from curvecast.schemas.market import Market
from curvecast.schemas.times import DAY, day_name, days_of

# The four years of the paper's window, and the days in flight.
HISTORY_DAYS = 1_470
# For sketches and drivers: a little more than the 730 days that a refit reads.
SKETCH_DAYS = 760
# A memory budget: about 100 days of JEPX's curves, or 10 of Nord Pool's quarter-hours.
CURVE_POINTS = 2_000_000
FEWEST_CURVE_DAYS = 3
# A day closes once OPEN_DAYS of the SOON_AFTER days after it have settled, or LATER_DAYS of any later days. The last
# number is large, so that some weeks of data under a mistyped year close nothing.
OPEN_DAYS = 14
SOON_AFTER = 45
LATER_DAYS = 90
# A source or series that has had nothing for this many days no longer counts towards the limit on their number.
SOURCE_DAYS = 60

_Name = TypeVar("_Name", bound=str)


class MarketHistory(Struct):
    """The inputs that a market holds, by delivery day in date order, with indexes over them."""

    # A day that is seldom read is stored compressed. Read it with `day`.
    days: dict[int, DayData | bytes] = field(default_factory=dict, name="pages")
    # Of the days dropped with age, only a tally of price errors remains, for the benchmarks' "all past errors".
    dropped_through: int = field(default=0, name="retired_through")
    dropped_errors: np.ndarray = field(default_factory=lambda: np.zeros(0), name="retired_errors")
    dropped_counts: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64), name="retired_counts")
    # The days that have prices, ascending, and those of them that can be learnt from: the ones that also have a
    # forecast, or all of them while the baseline is on.
    priced: list[int] = field(default_factory=list)
    learnable: list[int] = field(default_factory=list, name="settled")
    # The last delivery day of each source of forecasts, and of each kind of input.
    sources: dict[str, int] = field(default_factory=dict)
    newest: dict[Kind, int] = field(default_factory=dict)
    # The last delivery day of each series of drivers.
    driver_names: dict[str, int] = field(default_factory=dict)
    # Every day that was ever dressed, and those of them that were before their gate closure, by the time of receipt.
    dressed_days: set[int] = field(default_factory=set)
    live_days: set[int] = field(default_factory=set)

    def check_room_for(self, event: Event, market: Market) -> None:
        """Raise an `InputError` if the event is too old to keep, or brings one source or series too many."""
        days = days_of(event.start, market.zone)
        if self.is_too_old(max(days)):
            raise InputError(f"{day_name(max(days))} is older than the {HISTORY_DAYS:,} days that the market keeps")
        if isinstance(event, Forecasts) and (extra := _too_many(self.sources, [event.source], min(days), MAX_SOURCES)):
            raise InputError(
                f"the source {extra!r} is one too many: a market has up to {MAX_SOURCES}; retract another's "
                f"forecasts, or wait until one has sent none for {SOURCE_DAYS} days"
            )
        if isinstance(event, Drivers) and (extra := _too_many(self.driver_names, event.names, min(days), MAX_SERIES)):
            raise InputError(
                f"the series {extra!r} is one too many: a market has up to {MAX_SERIES}; retract another, or wait "
                f"until one has had no value for {SOURCE_DAYS} days"
            )

    def enter(self, event: Event, market: Market) -> dict[int, Change]:
        """Store an event under its delivery days, and say what changed on each."""
        changes = {}
        for day, rows in self._days_of(event, market).items():
            is_new = day not in self.days
            changes[day] = self.day(day).take(event, rows, day, market)
            if is_new and not changes[day].entered:
                # Drivers can have no value on a day. An input that is left out of the journal must leave no trace.
                del self.days[day]
                continue
            if changes[day].news and event.kind != "drivers":
                self.update_residuals(day, market)
            self._index_inputs_of(day, [event.kind])
        return changes

    def retract(self, retraction: Retraction, market: Market) -> dict[int, Change]:
        """Remove what a retraction names, and say what changed on each day."""
        changes = {}
        for day in [day for day in self.days if retraction.first <= day <= retraction.last]:
            if count := self.day(day).retract(retraction, market):
                changes[day] = Change(count, 0, entered=True, news=True)
                self.update_residuals(day, market)
        if changes:
            self.index_inputs()
        return changes

    def index_inputs(self) -> None:
        """Make `sources`, `driver_names` and `newest` anew."""
        self.sources, self.driver_names, self.newest = {}, {}, {}
        for day in self.days:
            self._index_inputs_of(day, KINDS)

    def uses_baseline(self, market: Market) -> bool:
        """Whether the market has a forecast of its own. Sending drivers turns it on."""
        return market.baseline or bool(self.driver_names)

    def track_record(self) -> tuple[int, int]:
        """How many days were dressed, and how many of them before their gate closure."""
        return len(self.dressed_days), len(self.live_days)

    def index_day(self, day: int, market: Market) -> None:
        """Bring `priced` and `learnable` up to date for one day."""
        data = self.day(day) if day in self.days else DayData()
        has_prices = len(data.prices) > 0
        _set_membership(self.priced, day, has_prices)
        # The baseline learns from prices alone. A model needs a forecast too.
        _set_membership(self.learnable, day, has_prices if self.uses_baseline(market) else len(data.residuals) > 0)

    def update_residuals(self, day: int, market: Market) -> None:
        self.day(day).update_residuals(market)
        self.index_day(day, market)

    def day(self, day: int) -> DayData:
        """A day's data, to read or change. A day that has none is added, empty."""
        if day not in self.days:
            out_of_order = day < next(reversed(self.days), day)
            self.days[day] = DayData()
            if out_of_order:
                self.days = dict(sorted(self.days.items()))
        if isinstance(data := self.days[day], bytes):
            data = self.days[day] = unpack_struct(data, DayData)
        return data

    def before(self, day: int, days: int | None = None) -> Iterator[tuple[int, DayData]]:
        """The data of the `days` delivery days before `day`, latest first."""
        for earlier in reversed(self.days):
            if days is not None and earlier < day - days:
                return
            if earlier < day:
                yield earlier, self.day(earlier)

    def last_priced(self, day: int, count: int) -> list[DayData]:
        """The latest days before one that have prices, in date order."""
        position = bisect_left(self.priced, day)
        return [self.day(earlier) for earlier in self.priced[max(0, position - count) : position]]

    @property
    def last_learnable(self) -> int:
        """The latest day that can be learnt from, or 0."""
        return self.learnable[-1] if self.learnable else 0

    def learnable_after(self, day: int, within: int | None = None) -> int:
        """How many later days can be learnt from, of all or of the next `within`."""
        last = len(self.learnable) if within is None else bisect_right(self.learnable, day + within)
        return last - bisect_right(self.learnable, day)

    def is_priced(self, day: int) -> bool:
        return bisect_right(self.priced, day) > bisect_left(self.priced, day)

    def is_mostly_priced(self, day: int) -> bool:
        return self.is_priced(day) and bool(self.day(day).prices["length"].sum() > DAY / 2)

    def is_too_old(self, day: int) -> bool:
        return len(self.priced) >= HISTORY_DAYS and day < self.priced[0]

    def is_closed(self, day: int) -> bool:
        """Whether a day is history: it is learnt from, but nothing more is issued for it."""
        return self.learnable_after(day, SOON_AFTER) >= OPEN_DAYS or self.learnable_after(day) >= LATER_DAYS

    def compress_days(self, recent_days: int) -> None:
        """Compress all but the recent days. It saves memory and changes no output, so it may be called at any time."""
        until = self.last_learnable - recent_days
        for day, data in self.days.items():
            if day < until and isinstance(data, DayData) and not data.curves:
                self.days[day] = pack_struct(data)

    def compress_curves(self) -> None:
        for data in self.days.values():
            if isinstance(data, DayData) and data.curves:
                data.curves = data.curves.compressed()

    def trim_days(self, market: Market) -> list[int]:
        """Drop the days that are too many, and return those of them that never had a price.

        Days with prices and days without are counted apart, so that no number of forecasts can push history out.
        """
        if len(self.priced) > SKETCH_DAYS:
            self.day(self.priced[-SKETCH_DAYS]).drop_what_only_a_refit_reads()
        while len(self.priced) > HISTORY_DAYS:
            oldest = self.priced[0]
            self.drop_oldest(oldest, market.price_tick)
            self.index_day(oldest, market)
        never_priced = []
        while len(self.days) - len(self.priced) > HISTORY_DAYS:
            present = self.priced[-1] if self.priced else next(reversed(self.days))
            unpriced = [day for day in self.days if not self.is_priced(day)]
            furthest = max(unpriced, key=lambda day: abs(day - present))
            del self.days[furthest]
            never_priced.append(furthest)
        return never_priced

    def drop_oldest(self, day: int, tick: float) -> None:
        """Drop a day, and add its price errors to the tally."""
        residuals = self.day(day).residuals
        del self.days[day]
        if day > self.dropped_through:
            errors = np.rint((residuals["price"] - residuals["point"]) / tick) * tick
            weights = np.append(self.dropped_counts, np.ones(len(errors)))
            self.dropped_errors, position = np.unique(np.append(self.dropped_errors, errors), return_inverse=True)
            self.dropped_through, self.dropped_counts = day, np.bincount(position, weights).astype(np.int64)

    def trim_curves(self, share: float = 1.0, spared: frozenset[int] = frozenset()) -> None:
        """Keep the latest days' curves, up to a share of `CURVE_POINTS`, and those of the days spared."""
        days = points = 0
        for day, data in reversed(self.days.items()):
            if isinstance(data, DayData) and data.curves:
                days += 1
                points += data.curves.ask.points + data.curves.bid.points
                if points > share * CURVE_POINTS and days > FEWEST_CURVE_DAYS and day not in spared:
                    data.curves = None

    def _days_of(self, event: Event, market: Market) -> dict[int, Ints]:
        """The delivery days to store an event under, each with the rows of the periods that start on it."""
        days = days_of(event.start, market.zone)
        if not isinstance(event, Drivers):
            return days
        # A long period can reach into later days, and drivers too old for any refit would only take up room.
        reached = days_of(np.sort(np.concatenate([(event.start + event.end) // 2, event.end - 1])), market.zone)
        too_old = self.priced[-SKETCH_DAYS] if len(self.priced) > SKETCH_DAYS else 0
        return {day: days.get(day, np.zeros(0, np.int64)) for day in sorted(days | reached) if day > too_old}

    def _index_inputs_of(self, day: int, kinds: Iterable[Kind]) -> None:
        data = self.day(day)
        for kind in kinds:
            if data.has(kind):
                _move_on(self.newest, [kind], day)
            if kind == "forecasts":
                _move_on(self.sources, data.sources, day)
            elif kind == "drivers":
                _move_on(self.driver_names, sorted(data.driver_names), day)


def _move_on(last_days: dict[_Name, int], names: Iterable[_Name], day: int) -> None:
    for name in names:
        last_days[name] = max(day, last_days.get(name, 0))


def _too_many(last_days: dict[str, int], names: Iterable[str], day: int, most: int) -> str | None:
    """The first of some names for which there is no room beside those in use around a day."""
    in_use = {name for name, last_day in last_days.items() if last_day > day - SOURCE_DAYS}
    new = [name for name in names if name not in in_use]
    return next(iter(new[max(0, most - len(in_use)) :]), None)


def _set_membership(days: list[int], day: int, is_member: bool) -> None:
    """Put a day into an ascending list, or take it out."""
    position = bisect_left(days, day)
    is_there = days[position : position + 1] == [day]
    if is_member and not is_there:
        days.insert(position, day)
    elif is_there and not is_member:
        del days[position]
