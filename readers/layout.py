"""Finding the table in a sheet that a person laid out, and bringing it to a row for each period."""

import re
from dataclasses import replace

from curvecast.readers import areas, dates
from curvecast.readers.numbers import is_missing, is_number
from curvecast.readers.period_numbers import is_period
from curvecast.readers.sheets import Sheet
from curvecast.readers.source import Source
from curvecast.readers.table import Table, plain
from curvecast.readers.time_columns import TIME
from curvecast.readers.units import is_unit

_ROWS_ABOVE = 200
_FEWEST_PERIOD_COLUMNS = 12
_DATE_PARTS = (r"^(year|yyyy|jahr|ano|年)$", r"^(month|mm|monat|mes|月)$", r"^(day|dd|tag|dia|日)$")
_AREA = r"^((price|bidding|market|delivery) ?)?(area|zone|region)( code| name)?$|^(bzn|country|エリア)$"
_AUCTION = r"^(auction|market|product|contract)( type)?$"


def table_in(source: Source, sheet: Sheet) -> Table:
    """The sheet's table, with the rows of the wanted area only."""
    table = _by_date_parts(source, sheet) or _by_dates(source, sheet) or _by_day_columns(source, sheet)
    if table is None:
        cause = "has no rows with a date and a number" if sheet.rows else "is empty"
        raise Table(source, sheet, "", [], [], []).other(cause)
    return _by_period_columns(_day_ahead(_of_area(table)))


def _by_dates(source: Source, sheet: Sheet) -> Table | None:
    rows = sheet.rows
    found = (
        (index, column)
        for index, row in enumerate(rows[:5000])
        for column in _date_columns(rows, index)
        if any(is_number(cell) for each, cell in enumerate(row) if each != column)
    )
    first, column = next(found, (-1, -1))
    if first < 0:
        return None
    # A row of data without a value, or with a faulty date, must not pass for the header.
    while first and _is_data(rows[first - 1], column):
        first -= 1
    if not first or (len(rows[first - 1]) == 1 < len(rows[first])):
        return Table.under(source, sheet, [""] * len(rows[first]), first)
    header = rows[first - 1]
    if first > 1 and len(rows[first - 2]) >= len(header) and _is_units_row(header, column):
        header = [f"{name} {unit}".strip() for name, unit in zip(rows[first - 2], header + [""] * 999, strict=False)]
    elif first > 1 and sum(map(bool, rows[first - 2])) > 1 and len(rows[first - 2]) == len(header):
        header = [name or group for name, group in zip(header, rows[first - 2], strict=True)]
    return Table.under(source, sheet, header, first)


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
        not row[column] and any(map(is_unit, filled))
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
            return replace(table, header=["date", row[0] + " period", ""], rows=rows, lines=table.lines * len(days))
    return None


def _by_period_columns(table: Table) -> Table:
    """A row for each day and a column for each period of the day, if that is the layout."""
    labels = [re.sub(r"(?i)^(price|forecast)[ _]?| ?[(\[].*", "", heading) for heading in table.header]
    periods = [each for each, label in enumerate(labels) if is_period(label)]
    if len(periods) < _FEWEST_PERIOD_COLUMNS:
        return table
    rest = [each for each in range(len(labels)) if each not in periods and not _holds_values(table, each)]
    rows, lines, spare = [], [], _spare(labels, periods)
    for cells, line in zip(table.rows, table.lines, strict=True):
        filled = [each for each in periods if cells[each] or each not in spare]
        rows += [[*(cells[each] for each in rest), labels[period], cells[period]] for period in filled]
        lines += [line] * len(filled)
    corner = " ".join(re.findall(r"[(\[].*", " ".join(table.header[each] for each in (*rest[:1], periods[0]))))
    return replace(table, header=[*(table.header[each] for each in rest), "period", corner], rows=rows, lines=lines)


def _spare(labels: list[str], periods: list[int]) -> set[int]:
    """The columns for an autumn's 25th hour, which stand empty on all other days."""
    twins = {each for each in periods if labels[each] in labels[:each] or re.search(r"(?i)\d ?[b*x]", labels[each])}
    return twins or set(periods[len(periods) // 25 * 24 :] if len(periods) in (25, 50, 100) else [])


def _holds_values(table: Table, column: int) -> bool:
    return not table.find(TIME, [column]) and any(
        is_number(cell) and not dates.is_date(cell) for cell in table.sample(column)
    )


def _of_area(table: Table) -> Table:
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
        intraday = [bool(re.search(r"(?i)intra|^id[ac]?\d?$", cell)) for cell in table.column(column)]
        if all(intraday):
            raise table.other("holds intraday prices, not the day-ahead auction's")
        if any(intraday):
            table.source.notes.add("left out intraday rows", table.at(table.lines[intraday.index(True)]), sum(intraday))
            table = table.where([not each for each in intraday])
    return table
