"""What a table's columns of times say of each row's period, taken together."""

import re
from datetime import UTC
from typing import NamedTuple

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.period_numbers import END, from_numbers, is_period, number_in, period_labels
from curvecast.readers.cells.wall_times import CENTRAL_EUROPE, UNKNOWN, Times
from curvecast.readers.parsing.ladders import firsts
from curvecast.readers.parsing.table import Table, distinct
from curvecast.readers.tables.time_columns import START, TimeColumns, holds_dates
from curvecast.readers.tables.time_zone import on_clock, tell_clock, zone_in, zone_of
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.times import DAY, HOUR, on_wall

# The share of rows on which a column must agree with the times to count as telling the same thing.
_AGREEMENT = 0.75


class _Meaning(NamedTuple):
    """The times of day that a redundant column may mean. A match shows that the table's own `are_ends`, unless None."""

    are_ends: bool | None
    seconds: Ints


def times(table: Table, columns: TimeColumns, filled: Bools, usual_order: str | None = None) -> Times:
    """Each row's start on its own clock. `filled` tells the rows that have a value."""
    for column in (columns.date, columns.period, columns.end):
        if column is not None:
            table.use(column)
    cells, zone = table.column(columns.date), zone_of(table, columns.date, columns.period)
    if columns.period is None:
        stamps = dates.stamps(table, cells, usual_order, columns.date)
        if not any(stamps.clocks):
            cause = "the dates have no time of day; name a column of hours with --time-column DATE,HOUR"
            # Below the table itself, one of days is a summary.
            raise table.other(cause) if table.sheet.is_below else table.fault(0, cause)
    else:
        # A spreadsheet may give the date on a day's first row only.
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
        days = dates.stamps(table, cells, usual_order, columns.date).day
        labels, which = distinct(period_labels(table, columns.period))
        if len(numbers := list(filter(None, map(number_in, labels)))) == len(labels):
            table.file.used("clock", str(zone))
            return from_numbers(table, columns.period, zone, days, [numbers[each] for each in which], filled)
        stamps = _across_midnight(dates.Stamps(days, _clocks(table, columns.period, labels, which), which))
    found = on_clock(table, zone, stamps)
    tell_clock(table, found)
    checked_ends = _cross_check(table, columns, found, usual_order)
    if columns.end is not None and columns.period is None:
        ends = stamped(table, columns.end, usual_order)
        both = (ends.offset != UNKNOWN) & (found.offset != UNKNOWN)
        found.length = ends.wall - found.wall - np.where(both, ends.offset - found.offset, 0)
    elif columns.end is not None:
        labels, which = distinct(period_labels(table, columns.end))
        until = dates.Stamps(stamps.day, _clocks(table, columns.end, labels, which), which).seconds
        found.length = (until - found.wall) % DAY
    elif (found.length == UNKNOWN).all():
        found.length = _stated_lengths(table)
        if _marks_ends(table, columns, found, stamps.seconds, checked_ends):
            table.file.used("clock", "each ending its period")
            if (found.length == UNKNOWN).any():
                found.length = wall_times.spacing(table, found.first_instants(), ends=True)
            found.wall -= found.length
    return found


def stamped(table: Table, column: int, usual_order: str | None = None) -> Times:
    return on_clock(table, zone_of(table, column), dates.stamps(table, table.column(column), usual_order, column))


def _clocks(table: Table, column: int, labels: list[str], which: Ints) -> list[dates.Clock | None]:
    clocks = [dates.clock_in(label) for label in labels]
    if None in clocks:
        odd = next((each for each, label in enumerate(labels) if not is_period(label)), clocks.index(None))
        cause = f"{labels[odd][:40]!r} under {table.listed([column])} is neither a time of day nor a period's number"
        raise table.fault(int(np.argmax(which == odd)), cause)
    return clocks


def _across_midnight(stamps: dates.Stamps) -> dates.Stamps:
    """Correct the dates of an auction's day that runs from 23:00 to 23:00, or 01:00 to 01:00, under one date."""
    days, seconds = stamps.day.copy(), stamps.seconds
    for rows in np.split(np.arange(len(days)), np.flatnonzero(firsts(days))[1:]):
        rows = rows[::-1] if np.sign(np.diff(seconds[rows])).sum() < 0 else rows
        steps = np.diff(seconds[rows])
        wraps = np.flatnonzero(steps < -HOUR)
        if len(wraps) == 1 and steps[wraps[0]] <= 2 * HOUR - DAY and -2 * HOUR <= steps.sum() < 0:
            if seconds[rows[0]] >= DAY - 3 * HOUR:
                days[rows[: wraps[0] + 1]] -= 1
            elif seconds[rows[0]] <= 3 * HOUR:
                days[rows[wraps[0] + 1 :]] += 1
    return stamps._replace(day=days)


def _stated_lengths(table: Table) -> Ints:
    """The periods' lengths, if a column states them, as ENTSO-E's does with `PT15M`."""
    for column in table.find("resolution|duration|length"):
        cells, which = distinct(table.column(column))
        minutes = [re.fullmatch(r"(?i)PT(15|30|60)M|(15|30|60) ?min\w*", cell) for cell in cells]
        if all(minutes) and not table.file.options.period_minutes:
            return np.array([int(each[1] or each[2]) * 60 for each in minutes if each])[which]
    return np.full(len(table.rows), UNKNOWN)


def _cross_check(table: Table, columns: TimeColumns, found: Times, usual_order: str | None) -> bool | None:
    """Check the times against the other columns that tell them. Return whether they end periods, if that shows."""
    if not columns.redundant:
        return None
    instants, own = found.first_instants(), columns.date if columns.period is None else columns.period
    # A column that names no clock may be on any of these.
    usual_walls = [on_wall(instants, zone) for zone in (table.file.market.zone, CENTRAL_EUROPE, UTC)]
    usual_walls.insert(1, found.wall)
    # Around a clock change, columns differ for good reasons.
    steady = np.ones(len(instants), bool)
    for zone in {found.zone, table.file.market.zone}:
        steady &= on_wall(instants + DAY, zone) - on_wall(instants - DAY, zone) == 2 * DAY
    if not steady.any():
        return None
    ends = None
    for column in columns.redundant:
        meanings, must_agree = _meanings(table, column, found, usual_order)
        if not meanings:
            continue
        walls = [on_wall(instants, zone_of(table, column))] if zone_in(table.header[column]) else usual_walls
        trials = [(each, ((wall - each.seconds) % DAY != 0) & steady) for wall in walls for each in meanings]
        meaning, misses = min(trials, key=lambda trial: trial[1].sum())
        mostly_agrees = misses.sum() <= (1 - _AGREEMENT) * steady.sum()
        if misses.any() and (mostly_agrees or must_agree):
            row = int(misses.argmax())
            one, other = (f"{table.rows[row][each][:50]!r} under {table.listed([each])}" for each in (own, column))
            raise table.fault(row, f"{one} disagrees with {other}; name the right one with --time-column")
        if mostly_agrees and ends is None:
            ends = meaning.are_ends
    return ends


def _meanings(table: Table, column: int, found: Times, order: str | None) -> tuple[list[_Meaning], bool]:
    """What a redundant column may mean, and whether one of its meanings has to agree with the table's own times."""
    is_zoned = zone_in(table.header[column]) is not None
    is_end = True if table.find(END, [column]) else None
    try:
        if holds_dates(table, column):
            if not any(map(dates.has_clock, table.sample(column))):
                return [], False
            other = stamped(table, column, order)
            if (other.offset != UNKNOWN).all() and not is_zoned:
                return [_Meaning(is_end, on_wall(other.first_instants(), UTC))], False
            start, length = other.wall, other.length
        else:
            labels, which = distinct(period_labels(table, column))
            if len(numbers := [each.value for each in map(number_in, labels) if each]) == len(labels):
                # Numbers from 1 that count the steps of the times up to the next midnight show that those are ends.
                count, step = np.array(numbers)[which], int(np.gcd.reduce(np.diff(found.wall), initial=HOUR))
                from_one = min(numbers) == 1 and max(numbers) * step >= DAY
                return [_Meaning(None, (count - 1) * step), _Meaning(from_one or None, count * step)], False
            told = dates.Stamps(found.wall * 0, _clocks(table, column, labels, which), which)
            start, length = told.seconds, on_clock(table, found.zone, told).length
    except InputError:
        return [], False
    # A gate closure or the name of a block is a time too, but not the period's.
    if len(np.unique(start % DAY)) * 2 < len(np.unique(found.wall % DAY // HOUR)):
        return [], False
    if (length != UNKNOWN).all():
        return [_Meaning(False, start), _Meaning(True, start + length)], True
    is_start = not is_end and bool(table.find(START, [column]) or not table.find(START))
    return [_Meaning(is_end, start)], is_zoned and is_start


def _marks_ends(table: Table, columns: TimeColumns, found: Times, seconds: Ints, checked_ends: bool | None) -> bool:
    """Whether the times end their periods: by the option, the heading, another column, or days that run to 24:00."""
    own = [columns.date if columns.period is None else columns.period]
    if table.file.options.stamps:
        return table.file.options.stamps == "end"
    if table.find(END, own) or ((seconds == DAY).any() and not (seconds == 0).any()):
        return True
    if checked_ends is not None or table.find(START, own):
        return bool(checked_ends) and not table.find(START, own)
    if columns.period is None and table.find("^settlement ?date( aest| utc 10.*)?$", own):
        table.file.notes.add("took the times of a settlement date as ends, as AEMO's are (see --stamps)", table.at())
        return True
    step, instants = int(np.gcd.reduce(np.diff(found.wall), initial=HOUR)), found.first_instants()
    edges = np.array([instants.min() - step, instants.max()])
    if len(instants) < 12 or (on_wall(edges, table.file.market.zone) % DAY).any():
        return False
    # Hours from 01:00 to 00:00 are also what a day of UTC looks like in Central Europe.
    if step < HOUR and (found.offset == UNKNOWN).all():
        table.file.notes.add("took times that run to midnight and not from it as ends (see --stamps)", table.at())
        return True
    if not (found.wall.min() - step) % DAY:
        table.file.notes.add("took times as starts, though they run to midnight (see --stamps)", table.at())
    return False
