"""Wall-clock times and period numbers to periods in UTC, through the clock changes."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from curvecast.readers.parsing.ladders import firsts
from curvecast.readers.parsing.table import YES, Table
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.events import PERIOD_LENGTHS
from curvecast.schemas.times import DAY, EPOCH, HOUR, offsets_by_day, on_wall

CENTRAL_EUROPE = ZoneInfo("Europe/Brussels")
UNKNOWN = 10**6  # in place of an offset or a length, both of which are far fewer seconds

Repeats = Callable[[Ints], Bools]
"""Given the rows that show one time of an autumn's doubled hour, tells those of its second pass."""


@dataclass
class Times:
    """For each row: the clock's reading in seconds since 1970, its offset and the period's length, if known."""

    zone: tzinfo
    wall: Ints
    offset: Ints
    length: Ints
    second_pass: Bools

    @classmethod
    def of(cls, zone: tzinfo, days: Ints, seconds: Ints) -> "Times":
        count = len(days)
        wall = (days - EPOCH) * DAY + seconds
        return cls(zone, wall, np.full(count, UNKNOWN), np.full(count, UNKNOWN), np.zeros(count, bool))

    def first_instants(self) -> Ints:
        """The instants, taking a time that the clock shows twice on its first pass."""
        return self.wall - np.where(self.offset == UNKNOWN, offsets(self.wall, self.zone), self.offset)


def offsets(wall: Ints, zone: tzinfo, fold: int = 0) -> Ints:
    """The UTC offsets of wall-clock times: those before a clock change that touches them, or with `fold` after."""

    def offset(at: int) -> int:
        moment = datetime(1970, 1, 1) + timedelta(seconds=at)
        return int((zone.utcoffset(moment.replace(fold=1) if fold else moment) or timedelta()).total_seconds())

    return offsets_by_day(wall, offset)


def midnights(days: Ints, zone: tzinfo) -> Ints:
    wall = (days - EPOCH) * DAY
    return wall - offsets(wall, zone)


def counted(table: Table, zone: tzinfo, days: Ints, index: Ints, length: Ints) -> tuple[Ints, Ints]:
    """The periods that are the `index`-th of their day, from 0, however long the day is."""
    start = midnights(days, zone) + index * length
    beyond = (index < 0) | (start >= midnights(days + 1, zone))
    if beyond.any():
        row = int(beyond.argmax())
        day = date.fromordinal(days[row])
        raise table.fault(row, f"{day} has no period {index[row] + 1} of {length[row] // 60} minutes")
    return start, start + length


def numbered(table: Table, zone: tzinfo, days: Ints, index: Ints, length: Ints, filled: Bools, twins: Bools) -> Times:
    """Times from period numbers that start at 0.

    On a clock-change day some count the periods through (1 to 23, 1 to 25) and some number them by the clock (no 3,
    or 3 twice). The numbers present tell which.
    """
    seconds = index * length
    times = Times.of(zone, days, seconds)
    times.length, times.second_pass = length, twins
    first, after = (offsets(times.wall - seconds + shift, zone) for shift in (0, DAY))
    table.refuse(filled & (seconds >= DAY + np.maximum(first - after, 0)), "its day has no period of this number")
    for day in np.unique(days[first != after]).tolist():
        rows = np.flatnonzero(days == day)
        if first[rows[0]] > after[rows[0]]:
            by_clock = DAY - HOUR <= seconds[rows].max() < DAY or twins[rows].any()
        else:
            skipped = offsets(times.wall[rows], zone) != offsets(times.wall[rows], zone, 1)
            by_clock = seconds[rows][filled[rows]].max(initial=0) >= DAY - HOUR or not filled[rows][skipped].any()
        if not by_clock:
            times.offset[rows] = first[rows]
    return times


def resolve(table: Table, times: Times, repeats: Repeats) -> tuple[Ints, Ints, Bools]:
    """Each row's start and end in UTC, and whether its time exists, unlike those that the clock skips in spring."""
    offset, exists = _without_strays(table, times), np.ones(len(times.wall), bool)
    rows = np.flatnonzero(offset == UNKNOWN)
    before, after = offsets(times.wall[rows], times.zone), offsets(times.wall[rows], times.zone, 1)
    second_pass = times.second_pass.copy()
    doubled = rows[before > after]
    if len(doubled):
        second_pass[doubled] |= _flagged(table, doubled)
    for wall in np.unique(times.wall[doubled]):
        twins = doubled[times.wall[doubled] == wall]
        if not second_pass[twins].any():
            second_pass[twins] = repeats(twins)
    offset[rows], exists[rows] = np.where(second_pass[rows], after, before), before >= after
    start = times.wall - offset
    return start, start + _lengths(table, times, start), exists


def _without_strays(table: Table, times: Times) -> Ints:
    """The offsets, where one that alone breaks an even run of times gives way to its neighbours'."""
    offset, steps = times.offset.copy(), np.diff(times.wall)
    is_even = (steps[:-1] == steps[1:]) & np.isin(np.abs(steps[1:]), PERIOD_LENGTHS)
    stray = np.zeros(len(offset), bool)
    stray[1:-1] = is_even & (offset[:-2] == offset[2:]) & (offset[1:-1] != offset[2:]) & (offset[2:] != UNKNOWN)
    stray &= (offset != UNKNOWN) & ~np.roll(stray, 1) & ~np.roll(stray, -1)
    table.note(stray, "took a stray offset from UTC to be that of the rows around it")
    offset[stray] = offset[np.flatnonzero(stray) + 1]
    return offset


def _flagged(table: Table, doubled: Ints) -> Bools:
    """Which rows of an autumn's doubled hour a column marks as its second pass.

    A flag that is set in other hours too marks summer time, and so the first pass.
    """
    for column in table.find(r"\b(is)?dst|^fold$|repeat|duplicate|daylight sav|summer ?time|sommerzeit"):
        flags = np.array([cell.lower() in (*YES, "x") for cell in table.column(column)])
        if flags[doubled].any() and not flags[doubled].all():
            return flags[doubled] if flags.sum() == flags[doubled].sum() else ~flags[doubled]
    return np.zeros(len(doubled), bool)


def spacing(table: Table, start: Ints, *, ends: bool = False) -> Ints:
    """Each period's length, from the steps between the starts, or the `ends`, of its delivery day."""
    if minutes := table.file.options.period_minutes:
        return np.full(len(start), int(minutes) * 60)
    unique, inverse = np.unique(start, return_inverse=True)
    wall = on_wall(unique - ends, table.file.market.zone) + ends
    begins = firsts((wall - ends) // DAY)
    steps = np.gcd.reduceat(np.diff(unique, prepend=0) * ~begins, np.flatnonzero(begins))
    if not steps.any() and len(steps) > 1:
        raise table.fault(0, "there is only one time a day; see --time-column and --period-minutes")
    if not steps.any():
        table.note(start == start[0], "took a lone period to last 60 minutes (see --period-minutes)")
    length: Ints = np.gcd(from_neighbours(steps), HOUR)[np.cumsum(begins) - 1][inverse]
    table.refuse(start % 900 != 0, "periods must start on a quarter of an hour and last 15, 30 or 60 minutes")
    cause = "the period does not start on a multiple of its length; see --timezone and --period-minutes"
    table.refuse(wall[inverse] % length != 0, cause)
    return length


def from_neighbours(values: Ints) -> Ints:
    """Replace each 0 by the last value before it that is not, or failing that by the first."""
    known = np.flatnonzero(values)
    if not len(known):
        return values
    return values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]]


def _lengths(table: Table, times: Times, start: Ints) -> Ints:
    length = times.length
    if (length == UNKNOWN).any():
        length = np.where(length == UNKNOWN, spacing(table, start), length)
    # An end may be the period's last minute or second.
    length = np.where(length % 900 >= 840, length + -length % 900, length)
    allowed = [*PERIOD_LENGTHS, *(range(2 * HOUR, DAY, HOUR) if table.file.kind == "drivers" else [])]
    # On the wall clock, a period that touches a clock change seems an hour too long or too short.
    odd = np.flatnonzero(~np.isin(length, PERIOD_LENGTHS))
    changing = offsets(times.wall[odd] - 3 * HOUR, times.zone) != offsets(times.wall[odd] + 3 * HOUR, times.zone)
    length[odd[changing]] = (length[odd[changing]] - 1) % HOUR + 1
    table.refuse(~np.isin(length, allowed), "a period must last 15, 30 or 60 minutes")
    return length
