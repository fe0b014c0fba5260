"""Tables of other shapes, brought to a row for each period with its date."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from itertools import chain, pairwise, takewhile

from curvecast.readers.cells import dates
from curvecast.readers.cells.numbers import is_missing, is_number
from curvecast.readers.cells.period_numbers import PERIOD, is_period
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.parsing.input_file import InputFile
from curvecast.readers.parsing.table import Table, plain
from curvecast.readers.parsing.units import is_unit
from curvecast.readers.tables.time_columns import TIME

ROWS_ABOVE = 40
FEWEST_PERIOD_COLUMNS = 12
_DATE_PARTS = (r"^(year|yyyy|jahr|ano|年)$", r"^(month|mm|monat|mes|月)$", r"^(day|dd|tag|dia|日)$")
_DAY_AND_MONTH = r"(?<![\d/.])\d\d(?:/\d\d|\.\d\d\.)(?![\d/])|\b\d\d?\.? [^\W\d]{3,}|[^\W\d]{3,} \d\d?$"
_EXPORTED = r"export|download|updat|creat|generat|print|publi|\bstand\b|erstell|emisi|\bas of\b|auction da(te|y)\b"


def by_date_parts(file: InputFile, sheet: Sheet) -> Table | None:
    """A table with the year, the month and the day in a column each."""
    for index, row in enumerate(sheet.rows[:30]):
        if all(any(re.search(part, plain(cell)) for cell in row) for part in _DATE_PARTS):
            return dated_by_parts(Table.under(file, sheet, row, index + 1))
    return None


def dated_by_parts(table: Table) -> Table | None:
    parts = [column for part in _DATE_PARTS for column in table.find(part)[:1]]
    if len(parts) < 3 or not table.rows or any(map(dates.is_date, table.rows[0])):
        return None
    rest = [each for each in range(len(table.header)) if each not in parts]
    rows = [["-".join(cells[each] for each in parts), *(cells[each] for each in rest)] for cells in table.rows]
    return replace(table, header=["date", *(table.header[each] for each in rest)], rows=rows)


def by_title(file: InputFile, sheet: Sheet) -> Table | None:
    """One day's report, whose date stands above the table only."""
    for index, row in enumerate(sheet.rows[:ROWS_ABOVE]):
        below = sheet.rows[index + 1 : index + 1 + FEWEST_PERIOD_COLUMNS]
        for column in (each for each, cell in enumerate(row) if re.search(PERIOD, plain(cell))):
            if len(below) == FEWEST_PERIOD_COLUMNS and all(_has_period(column, each) for each in below):
                footer = footer_rows(sheet.rows, partial(_has_period, column))
                table = Table.under(file, sheet, row, index + 1, footer)
                day = _day_in_title(table)
                return replace(table, header=["date", *row], rows=[[day, *cells] for cells in table.rows])
    return None


def _has_period(column: int, row: list[str]) -> bool:
    return column < len(row) and is_period(row[column])


def _day_in_title(table: Table) -> str:
    """The delivery day, of the dates in the title, the header and the sheet's name."""
    said = []
    for text in [*table.title.splitlines(), *table.header, table.sheet.name]:
        line = re.sub(r"(?<=\D):", ": ", text)
        found = dates.dates_in(line)
        for before, day in pairwise(["", *found]):
            # Of several dates on a line, each goes with the words before it.
            words = line if len(found) == 1 else line.partition(day)[0].rpartition(before or "\n")[2]
            said.append((day, plain(words)))
    exported = {day for day, words in said if re.search(_EXPORTED, words)}
    delivery = {day for day, words in said if re.search(r"deliver|liefer|livraison|entrega|受渡", words)}
    days = sorted(delivery or {day for day, words in said if not re.search(_EXPORTED, words)})
    if len(days) != 1:
        cause = f"the title has the dates {', '.join(days)}" if days else "no title gives the delivery day"
        raise table.other(f"has periods but no column of dates, and {cause}")
    readings = dates.days_by_order(days[0])
    wanted = {table.file.options.price_column, *table.file.options.forecast_column}
    for heading in [each for each in table.header if each in wanted] or table.header:
        within = list(filter(None, (dates.with_year(text, days[0]) for text in re.findall(_DAY_AND_MONTH, heading))))
        within += [] if re.search(f"{_EXPORTED}|issu|forecast|auction", plain(heading)) else dates.dates_in(heading)
        has_other_day = any(set(dates.days_by_order(day).values()).isdisjoint(readings.values()) for day in within)
        if has_other_day or dates.with_year(heading, days[0]):
            raise table.other(f"{heading!r} names its own day, or one without a year; head it by its whole date alone")
    # A report that was issued on the eve of its day shows the order of day and month.
    issues = [dates.days_by_order(each) for each in exported]
    fitting = {day for order, day in readings.items() if any(issue.get(order) == day - 1 for issue in issues)}
    return str(date.fromordinal(fitting.pop())) if len(fitting) == 1 else days[0]


def by_labelled_rows(file: InputFile, sheet: Sheet) -> Table | None:
    """A table with the times across the top and a row for each series, which becomes a column."""
    first = next((at for at, row in enumerate(sheet.rows[:ROWS_ABOVE]) if _times_across(row)), None)
    if first is None or not (series := _labelled_rows(file, sheet, first)):
        return None
    times, places = sheet.rows[first], _times_across(sheet.rows[first])
    title = "\n".join(" ".join(row) for row in [*sheet.rows[:first], times[: places[0]]])
    rows = [[times[place], *(cells[at] for _, cells in series)] for at, place in enumerate(places)]
    headings = [heading for heading, _ in series]
    below = takewhile(lambda row: sum(map(bool, row)) == 1, reversed(sheet.rows))
    table = Table(file, sheet, title, ["time", *headings], rows, [sheet.lines[first]] * len(rows), reshaped=True)
    table = replace(table, footnotes=tuple(map("".join, below)))
    if dates.is_date(rows[0][0]):
        return table
    day = _day_in_title(table)
    return replace(table, header=["date", "period", *headings], rows=[[day, *row] for row in rows])


def _labelled_rows(file: InputFile, sheet: Sheet, first: int) -> list[tuple[str, list[str]]]:
    """The heading and values of each row under the times in the row `first`. None of them if the rows are days.

    A heading is the row's label after its captions, which are the short rows above it: the nearest one, and the one
    that last stood directly above another.
    """
    places = _times_across(sheet.rows[first])
    times = [sheet.rows[first][place] for place in places]
    above = sheet.rows[max(first - 2, 0) : first] if places[0] == 0 else []
    outer, inner = ["", "", *(" ".join(row).strip() for row in above)][-2:]
    series, follows_caption, has_same_times = [], False, True
    for line, row in zip(sheet.lines[first + 1 :], sheet.rows[first + 1 :], strict=True):
        cells = [row[place] if place < len(row) else "" for place in places]
        if sum(map(bool, cells)) < FEWEST_PERIOD_COLUMNS:
            outer = inner if follows_caption else outer
            inner, follows_caption = " ".join(row).strip(), True
        elif any(dates.is_date(cell) or dates.is_serial(cell) for at, cell in enumerate(row) if at not in places):
            return []
        elif _times_across(row):
            has_same_times = cells == times
        elif has_same_times and all(is_number(cell) or is_missing(cell) for cell in cells):
            series.append((" ".join(filter(None, [outer, inner, *row[: places[0]]])), cells))
            follows_caption = False
        else:
            file.notes.add("left out rows with other times than the first, or with words", f"{file.name}, line {line}")
    return series if any(re.search(r"[^\W\d]", heading) for heading, _ in series) else []


def _times_across(row: list[str]) -> list[int]:
    """The places in a row of a day's periods in their order, or of times with their dates."""
    if len(row) < FEWEST_PERIOD_COLUMNS:
        return []
    places = [at for at, cell in enumerate(row) if dates.is_date(cell)]
    if sum(dates.has_clock(row[at]) for at in places) >= FEWEST_PERIOD_COLUMNS:
        return places
    places = [at for at, cell in enumerate(row) if at and is_period(cell)]
    if len({row[at] for at in places}) < FEWEST_PERIOD_COLUMNS:
        return []
    # A row of values may hold small whole numbers too, but they do not count up, and others stand among them.
    counts = [int(row[at]) for at in places if row[at].isdecimal()]
    is_counting = all(0 <= later - one <= 2 for one, later in pairwise(counts))
    has_values = any(is_number(cell) for at, cell in enumerate(row) if at and at not in places)
    return places if is_counting and not has_values else []


def footer_rows(rows: Sequence[list[str]], is_data: Callable[[list[str]], bool]) -> int:
    """How many rows of words follow the last row of data."""
    last = reversed(rows[-ROWS_ABOVE:])
    return len(list(takewhile(lambda row: re.match(r"\W*[^\W\d]", "".join(row)) and not is_data(row), last)))


def by_day_columns(file: InputFile, sheet: Sheet) -> Table | None:
    """A row for each period of the day and a column for each day."""
    for index, (row, below) in enumerate(zip(sheet.rows[:ROWS_ABOVE], sheet.rows[1:], strict=False)):
        period = next(each for each, cell in enumerate(below) if cell)
        if is_period(below[period]) and (days := _days_across(row, period, sheet.rows[:index])):
            table = Table.under(file, sheet, row, index + 1)
            named = [day for day in days if row[day] in (file.options.price_column, *file.options.forecast_column)]
            others = [each for each in range(period + 1, len(row)) if each not in days]
            units = [each for each in others if table.sample(each) and all(map(is_unit, table.sample(each)))][:1]
            rows = [
                [days[day], cells[period], cells[day], *(cells[each] for each in units)]
                for day in named or days
                for cells in table.rows
            ]
            header = ["date", row[period] + " period", "", *("unit" for _ in units)]
            lines = [*table.lines] * len(named or days)
            return replace(table, header=header, rows=rows, lines=lines, value_column=2, reshaped=True)
    return None


def _days_across(row: list[str], period: int, above: Sequence[list[str]]) -> dict[int, str]:
    """The dates in a header after the column `period`. Those without a year take it from a date in the title."""
    cells = dict(list(enumerate(row))[period + 1 :])
    days = {each: cell for each, cell in cells.items() if dates.is_date(cell)}
    titled = dates.dates_in(" ; ".join(chain(*above)))
    if days or not titled:
        return days
    return {each: day for each, cell in cells.items() if (day := dates.with_year(cell, titled[0]))}


def by_period_columns(table: Table) -> Table:
    """A row for each day and a column for each period of the day, if that is the layout."""
    labels = [re.sub(r"(?i)^(price|forecast)[ _]?| ?[(\[].*", "", heading) for heading in table.header]
    periods = [each for each, label in enumerate(labels) if is_period(label)]
    if len(periods) < FEWEST_PERIOD_COLUMNS or any(map(dates.has_clock, chain(*table.rows[:3]))):
        return table
    rest = [each for each in range(len(labels)) if each not in periods and not _holds_values(table, each)]
    rows, lines, spare = [], [], _spare(labels, periods)
    for cells, line in zip(table.rows, table.lines, strict=True):
        filled = [each for each in periods if cells[each] or each not in spare]
        rows += [[*(cells[each] for each in rest), labels[period], cells[period]] for period in filled]
        lines += [line] * len(filled)
    unit = " ".join(re.findall(r"[(\[].*", " ".join(table.header[each] for each in (*rest[:1], periods[0]))))
    header = [*(table.header[each] for each in rest), "period", unit]
    return replace(table, header=header, rows=rows, lines=lines, value_column=len(rest) + 1, reshaped=True)


def _spare(labels: list[str], periods: list[int]) -> set[int]:
    """The columns for an autumn's 25th hour, which stand empty on all other days."""
    twins = {each for each in periods if labels[each] in labels[:each] or re.search(r"(?i)\d ?[b*x]", labels[each])}
    return twins or set(periods[len(periods) // 25 * 24 :] if len(periods) in (25, 50, 100) else [])


def _holds_values(table: Table, column: int) -> bool:
    has_numbers = any(is_number(cell) and not dates.is_date(cell) for cell in table.sample(column))
    return has_numbers and not table.find(TIME, [column])
