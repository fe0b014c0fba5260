"""Finding the table in a sheet that a person laid out, and bringing it to a row for each period."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import chain, zip_longest
from typing import TypeVar

import numpy as np

from curvecast.readers.cells import dates
from curvecast.readers.cells.numbers import is_missing, is_number
from curvecast.readers.cells.period_numbers import is_period
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.sources import areas
from curvecast.readers.sources.rows import Table, plain
from curvecast.readers.sources.source import OtherContent, Source
from curvecast.readers.sources.units import is_unit
from curvecast.readers.tables.series import chosen_rows
from curvecast.readers.tables.time_columns import TIME

_Read = TypeVar("_Read")

_ROWS_ABOVE, _ROWS_SEARCHED = 40, 5000
_FEWEST_PERIOD_COLUMNS = 12
_DATE_PARTS = (r"^(year|yyyy|jahr|ano|年)$", r"^(month|mm|monat|mes|月)$", r"^(day|dd|tag|dia|日)$")
_AREA = r"^((price|bidding|market|delivery) ?)?(area|zone|region)( code| name)?$|^(bzn|country|エリア)$"
_AUCTION = r"^(auction|market|product|contract|sequence)( type)?$"
_OTHER_AUCTION = re.compile(r"(?i)intra|^id[ac]?\d?$|^sequence [2-9]")


def from_sheets(source: Source, sheets: list[Sheet], read: Callable[[Table], _Read]) -> dict[str, _Read]:
    """What each sheet's table reads as. Sheets of other content are skipped, unless there are no others."""
    found: dict[str, _Read] = {}
    refusals: list[OtherContent] = []
    for sheet in sheets:
        try:
            found[sheet.name] = read(table_in(source, sheet))
        except OtherContent as error:
            refusals.append(error)
    if not found:
        raise refusals[0] if refusals else source.other("is empty")
    for refusal in refusals:
        source.notes.add(f"skipped sheets without {source.kind}", str(refusal))
    return found


def table_in(source: Source, sheet: Sheet) -> Table:
    """The sheet's table, with the rows of the wanted area only."""
    table = _by_date_parts(source, sheet) or _by_dates(source, sheet) or _by_day_columns(source, sheet)
    if table is None or not table.rows:
        cause = "has no rows with a date and a number" if sheet.rows else "is empty"
        raise Table(source, sheet, "", [], [], []).other(cause)
    return _by_period_columns(_day_ahead(_of_area(chosen_rows(table))))


def _by_dates(source: Source, sheet: Sheet) -> Table | None:
    rows, starts = sheet.rows, _starts(sheet.rows)
    # The details above a table may hold a date and a number too, but not under the heading of a time.
    headed = (start for start in starts if start[0] and _heads_time(rows[start[0] - 1], start[1]))
    if not starts:
        return None
    first, column = next(headed, starts[0])
    if not first or (len(rows[first - 1]) == 1 < len(rows[first])):
        return Table.under(source, sheet, [""] * len(rows[first]), first)
    header, above = rows[first - 1], rows[first - 2] if first > 1 else []
    if len(above) >= len(header) and _is_units_row(header, column):
        header = [f"{name} {unit}".strip() for name, unit in zip_longest(above, header, fillvalue="")]
    elif len(above) == len(header) and sum(map(bool, above)) > 1:
        header = [name or group for name, group in zip(header, above, strict=True)]
    if first > starts[0][0]:
        source.notes.add("took rows above the header for a title", f"{source.name}, line {sheet.lines[starts[0][0]]}")
    return Table.under(source, sheet, header, first)


def _starts(rows: list[list[str]]) -> list[tuple[int, int]]:
    """The row and the date's column where each run of data near the top begins."""
    starts: list[tuple[int, int]] = []
    reached = 0
    for index, row in enumerate(rows):
        if index > (_ROWS_ABOVE if starts else _ROWS_SEARCHED):
            break
        for column in _date_columns(rows, index)[:1]:
            if any(is_number(cell) for each, cell in enumerate(row) if each != column):
                # A row of data without a value, or with a faulty date, must not pass for the header.
                first = index
                while first > reached and _is_data(rows[first - 1], column):
                    first -= 1
                if first > reached or not starts:
                    starts.append((first, column))
                reached = index + 1
    return starts


def _heads_time(row: list[str], column: int) -> bool:
    return sum(map(bool, row)) > 1 and bool(re.search(TIME, plain("".join(row[column : column + 1]))))


def _date_columns(rows: list[list[str]], index: int) -> list[int]:
    def headed(column: int) -> bool:
        return any(re.search(TIME, plain("".join(row[column : column + 1]))) for row in rows[max(index - 2, 0) : index])

    cells = [] if rows[index][0].startswith("#") else rows[index]
    return [each for each, cell in enumerate(cells) if dates.is_date(cell) or (dates.is_serial(cell) and headed(each))]


def _is_data(row: list[str], column: int) -> bool:
    if column >= len(row) or row[0].startswith("#") or sum(map(is_period, row)) >= _FEWEST_PERIOD_COLUMNS:
        return column < len(row) and dates.is_date(row[column]) and not row[0].startswith("#")
    return row[column][:1].isdigit() or (any(map(is_number, row)) and not re.search(TIME, plain(row[column])))


def _is_units_row(row: list[str], column: int) -> bool:
    filled = [cell for each, cell in enumerate(row) if each != column and not is_missing(cell)]
    return all(is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]", cell) for cell in filled) or (
        not any(row[column : column + 1]) and any(map(is_unit, filled))
    )


def _by_date_parts(source: Source, sheet: Sheet) -> Table | None:
    """A table with the year, the month and the day in a column each."""
    for index, row in enumerate(sheet.rows[:30]):
        if all(any(re.search(part, plain(cell)) for cell in row) for part in _DATE_PARTS):
            table = Table.under(source, sheet, row, index + 1)
            parts = [table.find(part)[0] for part in _DATE_PARTS]
            if not table.rows or any(map(dates.is_date, table.rows[0])):
                return None
            rest = [each for each in range(len(row)) if each not in parts]
            rows = [["-".join(cells[each] for each in parts), *(cells[each] for each in rest)] for cells in table.rows]
            return replace(table, header=["date", *(row[each] for each in rest)], rows=rows)
    return None


def _by_day_columns(source: Source, sheet: Sheet) -> Table | None:
    """A row for each period of the day and a column for each day."""
    for index, (row, below) in enumerate(zip(sheet.rows[:_ROWS_ABOVE], sheet.rows[1:], strict=False)):
        days = [each for each, cell in enumerate(row) if each and dates.is_date(cell)]
        if days and is_period(below[0]):
            table = Table.under(source, sheet, row, index + 1)
            rows = [[row[day], cells[0], cells[day]] for day in days for cells in table.rows]
            return replace(
                table,
                header=["date", row[0] + " period", ""],
                rows=rows,
                lines=table.lines * len(days),
                value_column=2,
                reshaped=True,
            )
    return None


def _by_period_columns(table: Table) -> Table:
    """A row for each day and a column for each period of the day, if that is the layout."""
    labels = [re.sub(r"(?i)^(price|forecast)[ _]?| ?[(\[].*", "", heading) for heading in table.header]
    periods = [each for each, label in enumerate(labels) if is_period(label)]
    if len(periods) < _FEWEST_PERIOD_COLUMNS or any(map(dates.has_clock, chain(*table.rows[:3]))):
        return table
    rest = [each for each in range(len(labels)) if each not in periods and not _holds_values(table, each)]
    rows, lines, spare = [], [], _spare(labels, periods)
    for cells, line in zip(table.rows, table.lines, strict=True):
        filled = [each for each in periods if cells[each] or each not in spare]
        rows += [[*(cells[each] for each in rest), labels[period], cells[period]] for period in filled]
        lines += [line] * len(filled)
    corner = " ".join(re.findall(r"[(\[].*", " ".join(table.header[each] for each in (*rest[:1], periods[0]))))
    return replace(
        table,
        header=[*(table.header[each] for each in rest), "period", corner],
        rows=rows,
        lines=lines,
        value_column=len(rest) + 1,
        reshaped=True,
    )


def _spare(labels: list[str], periods: list[int]) -> set[int]:
    """The columns for an autumn's 25th hour, which stand empty on all other days."""
    twins = {each for each in periods if labels[each] in labels[:each] or re.search(r"(?i)\d ?[b*x]", labels[each])}
    return twins or set(periods[len(periods) // 25 * 24 :] if len(periods) in (25, 50, 100) else [])


def _holds_values(table: Table, column: int) -> bool:
    return not table.find(TIME, [column]) and any(
        is_number(cell) and not dates.is_date(cell) for cell in table.sample(column)
    )


def _of_area(table: Table) -> Table:
    # ENTSO-E's tables name their area in the heading of a column that stays empty.
    headed = [table.header[each] for each in table.find("^bzn .") if not table.sample(each)]
    if headed and areas.choose_area(headed, table.source.area) is None:
        raise table.other(areas.lacking(headed, table.source.area))
    for column in table.find(_AREA):
        present = list(dict.fromkeys(table.column(column)))
        area = areas.choose_area(present, table.source.area)
        if area is None and (len(present) > 1 or areas.known_area(present[0])):
            raise table.other(areas.lacking(present, table.source.area))
        if area is not None:
            table = table.where([areas.same_area(cell, area) or not cell for cell in table.column(column)])
    return table


def _day_ahead(table: Table) -> Table:
    for column in table.find(_AUCTION):
        other = np.array([bool(_OTHER_AUCTION.search(cell)) for cell in table.column(column)])
        if other.all():
            raise table.other("holds prices of an intraday or second auction only, not of the day-ahead auction")
        table.note(other, "left out rows of intraday or second auctions")
        table = table.where(~other)
    return table
