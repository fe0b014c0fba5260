"""Which of a table's columns tell the time, and what they say."""

import re
from typing import NamedTuple

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.period_numbers import END, PERIOD, from_numbers, is_period, number_in, period_labels
from curvecast.readers.cells.wall_times import UNKNOWN, Times
from curvecast.readers.sources.rows import Table
from curvecast.readers.sources.units import unit_in
from curvecast.readers.tables.price_columns import FORECAST, PRICE
from curvecast.readers.tables.time_zone import on_clock, zone_in, zone_of
from curvecast.schemas.arrays import Bools
from curvecast.schemas.errors import InputError
from curvecast.schemas.times import DAY

TIME = r"date|time|start|stamp|\b(day|datum|dato|tag|fecha|data|dia|zeit|tid|ds|mtu|from|von|utc)\b|日|時"
_ISSUE = (
    r"issu|publi|creat|generated|updated|vintage|\b(as ?of|run|made|origin|cutoff|pub|reference time)\b"
    r"|erstell|emision|発表|発行|作成"
)
_START = r"start|begin|deliver|target|valid|\b(from|von|desde|fra)\b|開始|受渡"


class TimeColumns(NamedTuple):
    date: int
    period: int | None
    end: int | None
    issue: int | None
    all: set[int]


def find(table: Table) -> TimeColumns:
    columns = range(len(table.header))
    dated = [each for each in columns if _holds_dates(table, each)]
    issues = table.find(_ISSUE, dated)
    if len(set(dated) - set(issues)) > 1:
        issues = issues or table.find(r"^forecast (date|time)", dated)
    valued = table.find(f"{PRICE}|{FORECAST}", set(columns) - set(table.find(f"({PERIOD})$")))
    valued += [each for each in columns if unit_in(table.header[each]).currencies or each == table.value_column]
    periods = [each for each in columns if each not in dated + valued and _holds_periods(table, each)]
    used = {*dated, *periods, *table.find(r"^minutes?$")}
    if (wanted := table.source.options.time_column) and not table.reshaped:
        names = [wanted] if wanted in table.header else wanted.split(",", 1)
        date, *rest = (table.named(name, "--time-column") for name in names)
    else:
        starts = [each for each in dated if each not in issues] or issues
        date, rest = _best(table, [each for each in starts if each not in table.find(END)] or starts), []
    period = None
    if rest or (periods and not any(map(dates.has_clock, table.sample(date)))):
        period = rest[0] if rest else _best(table, [each for each in periods if each not in table.find(END)] or periods)
    ends = [
        each for each in table.find(END, dated if period is None else periods) if each not in (date, period, *issues)
    ]
    ends = [each for each in ends if zone_in(table.header[each]) in (None, zone_in(table.header[date]))]
    issue = next((each for each in issues if each != date), None)
    return TimeColumns(date, period, next(iter(ends), None), issue, used | {date, *rest})


def times(table: Table, columns: TimeColumns, filled: Bools, usual_order: str | None = None) -> Times:
    """Each row's start on its own clock. `filled` tells the rows that have a value."""
    cells, stated = table.column(columns.date), zone_of(table, columns.date, columns.period)
    if columns.period is None:
        stamps = dates.stamps(table, cells, usual_order)
        if not any(stamp.clock for stamp in stamps):
            raise table.fault(0, "the dates have no time of day; name a column of hours with --time-column DATE,HOUR")
        days, clocks = np.array([stamp.day for stamp in stamps]), [stamp.clock or dates.Clock(0) for stamp in stamps]
    else:
        # A spreadsheet may give the date on a day's first row only.
        for row in range(1, len(cells)):
            cells[row] = cells[row] or cells[row - 1]
        days = np.array([stamp.day for stamp in dates.stamps(table, cells, usual_order)])
        labels = period_labels(table, columns.period)
        numbers = [number_in(label) for label in labels]
        if all(numbers):
            return from_numbers(table, columns.period, stated, days, list(filter(None, numbers)), filled)
        clocks = _clocks(table, labels)
    found = on_clock(table, stated, days, clocks)
    if columns.end is not None and columns.period is None:
        ends = stamped(table, columns.end, usual_order)
        both = (ends.offset != UNKNOWN) & (found.offset != UNKNOWN)
        found.length = ends.wall - found.wall - np.where(both, ends.offset - found.offset, 0)
    elif columns.end is not None:
        until = np.array([each.seconds for each in _clocks(table, period_labels(table, columns.end))])
        found.length = (until - found.wall) % DAY
    elif _marks_ends(table, columns, clocks):
        found.length = wall_times.spacing(table, found.first_instants(), ends=True)
        found.wall -= found.length
    return found


def stamped(table: Table, column: int, usual_order: str | None = None) -> Times:
    stamps = dates.stamps(table, table.column(column), usual_order)
    days, clocks = np.array([stamp.day for stamp in stamps]), [stamp.clock or dates.Clock(0) for stamp in stamps]
    return on_clock(table, zone_of(table, column, None), days, clocks)


def _holds_dates(table: Table, column: int) -> bool:
    cells = table.sample(column)
    serials = bool(table.find(TIME, [column]))
    return sum(dates.is_date(cell) or (serials and dates.is_serial(cell)) for cell in cells) > len(cells) / 2


def _holds_periods(table: Table, column: int) -> bool:
    """Bare numbers count as periods, or as times like 0130 or a spreadsheet's 0.0625, only under such a heading."""
    cells = table.sample(column)
    if table.find(PERIOD, [column]):
        count = sum(is_period(cell) or bool(re.fullmatch(r"\d{4}|0[.,]\d+", cell)) for cell in cells)
    else:
        count = sum(is_period(cell) and not number_in(cell) for cell in cells)
    return count > len(cells) / 2 and not table.find("length|duration", [column])


def _best(table: Table, columns: list[int]) -> int:
    """Of several columns of times, the one that says most about the start."""

    def rank(column: int) -> tuple[bool, ...]:
        cells = table.sample(column)
        has_clock = any(dates.has_clock(cell) or (":" in cell and not dates.is_date(cell)) for cell in cells)
        has_zone = zone_in(table.header[column]) == "utc" or bool(re.search(r":\d\d ?(Z|[+-]\d\d:?\d\d)$", cells[0]))
        return has_clock, bool(table.find(_START, [column])), has_zone, len(set(cells)) > 4

    if not columns:
        raise table.other(f"has no column of dates among {table.listed()}; name it with --time-column")
    best = [column for column in columns if rank(column) == max(map(rank, columns))]
    if any(table.column(column) != table.column(best[0]) for column in best[1:]):
        raise InputError(f"{table.at()}: the time may be in {table.listed(best)}; name it with --time-column")
    return best[0]


def _clocks(table: Table, labels: list[str]) -> list[dates.Clock]:
    clocks = [dates.clock_in(label) for label in labels]
    if None in clocks:
        row = clocks.index(None)
        row = next((each for each, label in enumerate(labels) if not is_period(label)), row)
        raise table.fault(row, f"{labels[row][:40]!r} is neither a time of day nor a period's number")
    return list(filter(None, clocks))


def _marks_ends(table: Table, columns: TimeColumns, clocks: list[dates.Clock]) -> bool:
    """Whether the times end their periods: the heading says so, or the days run to 24:00 and not from 00:00."""
    seconds = {each.seconds for each in clocks}
    headed = table.find(END, [columns.date if columns.period is None else columns.period])
    return clocks[0].until is None and (bool(headed) or (DAY in seconds and 0 not in seconds))
