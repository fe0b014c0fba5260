"""Forecasts and prices in a user's own table."""

import re
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from curvecast.readers.cells import wall_times
from curvecast.readers.cells.numbers import prices
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.table import Table, plain
from curvecast.readers.tables import periods, time_columns
from curvecast.readers.tables.layout import from_sheets
from curvecast.readers.tables.price_columns import FORECAST, PRICE, SETTLED, kind_in, price_column
from curvecast.readers.tables.series import by_source, telling_apart
from curvecast.readers.tables.time_columns import TimeColumns
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.events import MAX_PRICE, timetable
from curvecast.schemas.times import DAY, HOUR, local_clock, on_wall, stamp

_SIDE = r"^(side|curve|buy sell|sell buy|bid ask|ask bid)$"


class RowPeriods(NamedTuple):
    """Each row's period, whether the clock has it, and when it was published, if the table says so."""

    start: Ints
    end: Ints
    exists: Bools
    issued: Ints | None


def read(file: InputFile) -> list[Reading]:
    """The sheets that hold the kind wanted, provided that no two of them differ on a period."""
    sheets = _likeliest(file)
    for sheet in file.sheets:
        if sheet not in sheets and not re.search(f"{FORECAST}|{PRICE}|{SETTLED}", plain(sheet.name)):
            file.notes.add(f"skipped sheets not named for {file.kind} (see --sheet)", f"{file.name}, {sheet.name!r}")
    found = from_sheets(file, sheets, lambda table: (table, from_table(table)))
    kept = [(table, readings) for table, readings in found if kind_in(_own_title(table)) in (None, file.kind)]
    if 0 < len(kept) < len(found):
        file.notes.add(f"skipped tables whose title says that they hold no {file.kind}", file.name)
        found = kept
    for (one, first), (other, second) in combinations(found, 2):
        earlier = _by_start(first)
        if any(earlier.get(key, value) != value for key, value in _by_start(second).items()):
            if one.sheet.name == other.sheet.name:
                raise other.fault(0, f"this table covers the same periods as that from {one.line_name(one.lines[0])}")
            names = f"{one.sheet.name!r} and {other.sheet.name!r}"
            raise file.fault(f"the sheets {names} cover the same periods; choose one with --sheet")
    return [reading for _, readings in found for reading in readings]


def _own_title(table: Table) -> str:
    """The line just above a table. Higher lines may speak of the whole sheet."""
    return table.title.strip().rpartition("\n")[2]


def _by_start(readings: list[Reading]) -> dict[tuple[str, int], object]:
    return {
        (reading.series, start): value
        for reading in readings
        for start, value in zip(reading.start.tolist(), reading.values, strict=True)
    }


def from_table(table: Table, usual_order: str | None = None) -> list[Reading]:
    """One reading for each source and time of issue."""
    refuse_curves(table)
    found = {name: _series(own, usual_order) for name, own in by_source(table)}
    if not any(found.values()):
        raise table.other(f"its column of {table.file.kind} has no values")
    for name in (name for name in found if not found[name]):
        table.file.notes.add(f"found no values from {name!r}", table.at())
    return [replace(reading, series=name) for name, readings in found.items() for reading in readings]


def refuse_curves(table: Table) -> None:
    if table.find(_SIDE) and table.find("volum|quantity"):
        raise table.other(f"holds curves, not {table.file.kind}")


def _series(table: Table, usual_order: str | None) -> list[Reading]:
    columns = time_columns.find(table)
    column = price_column(table, columns.all | table.chosen)
    if column in (columns.date, columns.period):
        raise table.other(f"{table.listed([column])} is its column of times; there are {table.listed()}")
    price = prices(table, column)
    if not np.isfinite(price).any():
        return []
    found = row_periods(table, columns, np.isfinite(price), usual_order)
    return by_issue(replace(table, value_column=table.use(column)), found, price)


def row_periods(table: Table, columns: TimeColumns, filled: Bools, usual_order: str | None = None) -> RowPeriods:
    """The rows' periods in UTC. `filled` tells the rows that have a value."""
    times = periods.times(table, columns, filled, usual_order)
    issued = np.zeros(len(filled), np.int64) if columns.issue is None else times_of_issue(table, columns.issue)
    newest_first = (np.diff(times.wall) < 0).sum() > (np.diff(times.wall) > 0).sum()

    def repeats(rows: Ints) -> Bools:
        second = np.zeros(len(rows), bool)
        for issue in np.unique(issued[rows]):
            twins = np.flatnonzero(issued[rows] == issue)
            second[(twins[::-1] if newest_first else twins)[1::2]] = True
        return second

    start, end, exists = wall_times.resolve(table, times, repeats)
    refuse_skipped_hour(table, filled & ~exists, times, by_number=columns.period is not None)
    return RowPeriods(start, end, exists, None if columns.issue is None else issued)


def by_issue(table: Table, found: RowPeriods, values: Floats) -> list[Reading]:
    """A column's values as a reading for each time of publication."""
    start, end, exists, issued = found
    filled = np.isfinite(values)
    if not filled.all():
        end, padding = _hours_among_quarters(table, start, end, filled)
        exists = exists & (filled | ~(padding | np.isin(start, start[filled])))
    if issued is None or not exists.any():
        return [priced(table, start, end, values, np.flatnonzero(exists))]
    readings = []
    order = np.flatnonzero(exists)[np.argsort(issued[exists], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(issued[order])) + 1):
        issue = int(issued[rows[0]])
        published = None if table.file.kind == "prices" else issue
        readings.append(replace(priced(table, start, end, values, rows), version=(issue,), issued=published))
    return readings


def _hours_among_quarters(table: Table, start: Ints, end: Ints, filled: Bools) -> tuple[Ints, Bools]:
    """On a day that has values on the hour only, and empty rows between, each is the whole hour's."""
    wall = on_wall(start, table.file.market.zone)
    _, day = np.unique(wall // DAY, return_inverse=True)
    between = wall % HOUR != 0
    on_the_hour, off_it, empty = (np.bincount(day, rows) for rows in (filled & ~between, filled & between, between))
    hourly = ((on_the_hour > 1) & (off_it == 0) & (empty >= on_the_hour))[day]
    if table.file.options.period_minutes:
        hourly &= table.file.options.period_minutes == "60"
    return np.where(hourly & filled, start + HOUR, end), hourly & between


def priced(table: Table, start: Ints, end: Ints, price: Floats, rows: Ints | None = None) -> Reading:
    """Some or all of a table's rows in time order, without unpublished prices and exact repeats."""
    rows = np.arange(len(start)) if rows is None else rows
    table.note(rows[~np.isfinite(price[rows])], f"left out periods of {table.file.kind} without a value")
    rows = rows[np.isfinite(price[rows])]
    rows = rows[np.argsort(start[rows], kind="stable")]
    if len(huge := rows[np.abs(price[rows]) > MAX_PRICE]):
        raise table.fault(huge[0], f"{price[huge[0]]:g} is too large for a price or a driver")
    one, other = rows[:-1], rows[1:]
    repeat = (start[one] == start[other]) & (end[one] == end[other]) & (price[one] == price[other])
    if (overlaps := (start[other] < end[one]) & ~repeat).any():
        earlier, later = one[overlaps][0], other[overlaps][0]
        rivals = rows[(start[rows] >= start[earlier]) & (start[rows] <= start[later])].tolist()
        cure = telling_apart(table, rivals) or "keep one, or check --time-column and --timezone"
        cause = f"the period from {stamp(start[later])} is on {table.line_name(table.lines[earlier])} too"
        raise table.fault(later, f"{cause}, with another value or length; {cure}")
    table.note(other[repeat], "left out rows that repeat another")
    rows = np.delete(rows, np.flatnonzero(repeat) + 1)
    return Reading(start[rows], end[rows], price[rows])


def refuse_skipped_hour(table: Table, rows: Bools, times: wall_times.Times, by_number: bool) -> None:
    """Refuse a value in the hour that spring skips: the table is on another clock, or padded to 24 hours a day."""
    if not table.file.options.timezone:
        cause = f"this {'hour' if by_number else 'time'} does not exist in {times.zone}, where the clock skips it"
        cure = f"name the table's clock with --timezone (such as UTC, or {times.zone} to leave the hour out)"
        table.refuse(rows, f"{cause}; {cure}")
    table.note(rows, "left out values in the hour that the clock skips in spring")


def times_of_issue(table: Table, column: int) -> Ints:
    """When each row was published. A date alone stands for the time just before that day's gate closure."""
    times, market = periods.stamped(table, table.use(column)), table.file.market
    issued = times.first_instants()
    if (times.wall % DAY).any() or any(":" in cell for cell in table.sample(column)):
        return issued
    days, _ = local_clock(issued + DAY // 2, market.zone)
    return np.array([timetable(market, "forecasts", day + 1) for day in days.tolist()])


def _likeliest(file: InputFile) -> list[Sheet]:
    """The sheets whose names say that they hold the kind wanted, or else all."""
    forecasts = [sheet for sheet in file.sheets if re.search(FORECAST, plain(sheet.name))]
    rest = [sheet for sheet in file.sheets if not re.search(FORECAST, plain(sheet.name))]
    if file.kind == "forecasts":
        return forecasts or file.sheets
    return [sheet for sheet in rest if re.search(f"{PRICE}|{SETTLED}", plain(sheet.name))] or rest or file.sheets
