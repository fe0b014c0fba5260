"""Finding the table in a sheet that a person laid out."""

import re
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import TypeVar

import numpy as np

from curvecast.readers.cells import dates
from curvecast.readers.cells.numbers import is_missing, is_number
from curvecast.readers.cells.period_numbers import is_period, number_in
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.parsing.input_file import InputFile, OtherContent
from curvecast.readers.parsing.table import SUMMARY, Table, plain
from curvecast.readers.parsing.units import is_unit
from curvecast.readers.tables import reshaping
from curvecast.readers.tables.reshaping import FEWEST_PERIOD_COLUMNS, ROWS_ABOVE, footer_rows
from curvecast.readers.tables.series import wanted_rows
from curvecast.readers.tables.stacked import tables_in
from curvecast.readers.tables.time_columns import TIME, heads_time, holds_periods

_Read = TypeVar("_Read")

_ROWS_SEARCHED = 5000
_MEASURE = re.compile(r"(?i)^(power|price) ")


def from_sheets(file: InputFile, sheets: list[Sheet], read: Callable[[Table], _Read]) -> list[_Read]:
    """What each table in the sheets reads as. Those of other content are skipped, unless there are no others."""
    found: list[_Read] = []
    refusals: list[OtherContent] = []
    for sheet in sheets:
        start = None if sheet.records else _start_of_data(sheet.rows)
        for part in tables_in(sheet, *start) if start else [sheet]:
            try:
                found.append(read(table_in(file, part)))
            except OtherContent as error:
                refusals.append(error)
    if not found:
        raise refusals[0] if refusals else file.other("is empty")
    for refusal in refusals:
        file.notes.add(f"skipped sheets or tables without {file.kind}", str(refusal))
    return found


def table_in(file: InputFile, sheet: Sheet) -> Table:
    """The sheet's table, with the rows of the wanted series only."""
    if sheet.records:
        records = Table(file, sheet, "", sheet.rows[0], sheet.rows[1:], sheet.lines[1:])
        table: Table | None = reshaping.dated_by_parts(records) or records
    else:
        table = reshaping.by_date_parts(file, sheet) or reshaping.by_labelled_rows(file, sheet)
        table = table or _by_dates(file, sheet)
        table = table or reshaping.by_day_columns(file, sheet) or reshaping.by_title(file, sheet)
    if table is None or not table.rows:
        cause = "has no rows with a date and a number" if len(sheet.rows) > sheet.records else "is empty"
        raise Table(file, sheet, "", [], [], []).other(cause)
    return reshaping.by_period_columns(_without_totals(wanted_rows(table)))


def _start_of_data(rows: Sequence[list[str]]) -> tuple[int, int] | None:
    """The first row of data, and the column of its date."""
    starts = _starts(rows)
    # The details above a table may hold a date and a number too, but not under the heading of a time.
    headed = [start for start in starts if start[0] and heads_time(rows[start[0] - 1], start[1])]
    return next(iter(headed or starts), None)


def _by_dates(file: InputFile, sheet: Sheet) -> Table | None:
    rows = sheet.rows
    if not (start := _start_of_data(rows)):
        return None
    first, column = start
    last_rows = rows[max(first, len(rows) - ROWS_ABOVE) :]
    footer = footer_rows(last_rows, lambda row: len(row) >= len(rows[first]) and _is_dated(row, column))
    if not first or (len(rows[first - 1]) == 1 < len(rows[first])):
        return Table.under(file, sheet, [""] * len(rows[first]), first, footer)
    header, above = rows[first - 1], rows[first - 2] if first > 1 else []
    if len(above) >= len(header) and _is_units_row(header, column):
        header = [f"{name} {unit}".strip() for name, unit in zip_longest(above, header, fillvalue="")]
    elif len(above) == len(header) and sum(map(bool, above)) > 1:
        header = [name or group for name, group in zip(header, above, strict=True)]
    if first > (earliest := _starts(rows)[0][0]):
        file.notes.add("took rows above the header for a title", f"{file.name}, line {sheet.lines[earliest]}")
    return Table.under(file, sheet, header, first, footer)


def _starts(rows: Sequence[list[str]]) -> list[tuple[int, int]]:
    """The row and the date's column where each run of data near the top begins."""
    starts: list[tuple[int, int]] = []
    reached = 0
    for index, row in enumerate(rows):
        if index > (ROWS_ABOVE if starts else _ROWS_SEARCHED):
            break
        column = _date_column(rows, index)
        if column is None or not any(is_number(cell) for each, cell in enumerate(row) if each != column):
            continue
        # A row of data without a value, or with a faulty date, must not pass for the header.
        first = index
        while first > reached and _is_data(rows[first - 1], column):
            first -= 1
        if first > reached or not starts:
            starts.append((first, column))
        reached = index + 1
    return starts


def _is_dated(row: list[str], column: int) -> bool:
    """Whether a row may be data, be its date faulty or left out as the same as above."""
    if not row[column]:
        return any(is_period(cell) and not number_in(cell) for cell in row)
    return bool(re.match(r"\W*\d", row[column])) or dates.is_date(row[column])


def _date_column(rows: Sequence[list[str]], index: int) -> int | None:
    """The place of a row's first date. A spreadsheet's count of days is one only under the heading of a time."""
    if rows[index][0].startswith("#"):
        return None
    for column, cell in enumerate(rows[index]):
        headings = (plain("".join(row[column : column + 1])) for row in rows[max(index - 2, 0) : index])
        is_serial = dates.is_serial(cell) and any(re.search(TIME, heading) for heading in headings)
        if is_serial or dates.is_date(cell) or dates.is_instant(cell):
            return column
    return None


def _is_data(row: list[str], column: int) -> bool:
    if column >= len(row) or row[0].startswith("#"):
        return False
    if sum(map(is_period, row)) >= FEWEST_PERIOD_COLUMNS:
        return dates.is_date(row[column])
    # pandas numbers the columns that have no name.
    if not row[column][:1].isdigit() and list(filter(is_number, row)) in (["0"], ["0.0"]):
        return False
    return row[column][:1].isdigit() or (any(map(is_number, row)) and not re.search(TIME, plain(row[column])))


def _is_units_row(row: list[str], column: int) -> bool:
    filled = [cell for each, cell in enumerate(row) if each != column and not is_missing(cell)]
    if all(is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in filled):
        return True
    return not any(row[column : column + 1]) and any(is_unit(_MEASURE.sub("", cell)) for cell in filled)


def _without_totals(table: Table) -> Table:
    """Drop rows like Min and Max that carry the date too, and stand out only in the column of periods."""
    for column in range(len(table.header)):
        if holds_periods(table, column) and (totals := set(filter(SUMMARY.match, set(table.column(column))))):
            kept = np.array([cell not in totals for cell in table.column(column)])
            for row in np.flatnonzero(~kept).tolist():
                table.remark(row)
            table = table.where(kept)
    return table
