"""Drivers in a table: a series for each column of numbers, and for each label in a column that names series."""

import re
from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from curvecast.readers.cells.numbers import numbers, units_beside
from curvecast.readers.cells.wall_times import midnights
from curvecast.readers.drivers import daily, names
from curvecast.readers.drivers.names import Name
from curvecast.readers.parsing import areas
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.table import Table, distinct, plain
from curvecast.readers.parsing.units import is_other_measure, power_unit
from curvecast.readers.tables import price_table, time_columns
from curvecast.readers.tables.layout import from_sheets
from curvecast.readers.tables.price_columns import WEATHER, has_number
from curvecast.readers.tables.price_table import RowPeriods
from curvecast.readers.tables.provenance import word_columns
from curvecast.readers.tables.time_columns import DELIVERY, TimeColumns
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import MAX_SERIES
from curvecast.schemas.times import DAY, EPOCH, HOUR, on_wall

_MOST_TO_CHOOSE_FROM = 16 * MAX_SERIES
_LABELS = r"^(series|driver|variable|parameter|name|technology|fuel|commodity|symbol|ticker)( name)?$"
_PLACES = r"^(location|station|site)( id| name)?$"
_NO_SERIES = (
    r"^(index( level \d)?|unnamed.*|no|nr|row|year|month|week|weekday|day|version|revision|horizon|lead|sequence"
    r"|resolution|latitude|longitude|elevation|utc offset.*)$|\bid$"
    # The rest of a trading day's quotes, beside its close.
    r"|^(open( interest)?|high|low|vol|volume|change|adj close|eroffn\w*|hoch|tief|apertura|m(ax|in)imo|ouv|plus \w+)$"
    r"|^(dividends|stock splits|capital gains)$"
)


class _Series(NamedTuple):
    """A column of values in the rows that have one `label`."""

    rows: Table
    column: int
    label: str
    name: Name


def read(file: InputFile) -> list[Reading]:
    return [reading for readings in from_sheets(file, file.sheets, _from_table) for reading in readings]


def _from_table(table: Table) -> list[Reading]:
    price_table.refuse_curves(table)
    times = daily.by_trading_day(table, time_columns.find(table))
    if len(table.rows) == 1 and table.sheet not in table.file.sheets and not table.sheet.is_below:
        raise table.other("has one row above another table, which is taken for current values")
    labels = _label_columns(table)
    free = [each for each in range(len(table.header)) if each not in {*times.all, *labels, *table.chosen}]
    columns = [each for each in free if has_number(table, each)] if table.value_column is None else [table.value_column]
    groups = _by_label(table, labels, len(columns))
    days = {label: daily.days_of_rows(rows, times) for label, rows in groups.items()}
    found = []
    for label, rows in groups.items():
        for column in columns:
            name = names.name_of(_heading(rows, column, label), rows, is_daily=days[label] is not None)
            found.append(_Series(replace(rows, value_column=column), column, label, name))
    wanted = _picked(table, found) or _known_in_time(table, found)
    _check_names(table, wanted)
    readings = []
    for label, rows in groups.items():
        own = [each for each in wanted if each.label == label]
        values = [numbers(rows, rows.use(each.column)) for each in own]
        if not np.isfinite(values).any():
            continue
        if (row_days := days[label]) is None:
            periods = price_table.row_periods(rows, times, np.isfinite(values).sum(axis=0) > 0)
            parts = [_by_period(series, periods, column) for series, column in zip(own, values, strict=True)]
        else:
            parts = [_by_day(series, times, row_days, column) for series, column in zip(own, values, strict=True)]
        for series, part in zip(own, parts, strict=True):
            readings += [replace(reading, series=series.name.text) for reading in part]
    if not readings:
        raise table.other("its columns of drivers have no values")
    return readings


def _label_columns(table: Table) -> list[int]:
    """The columns that say which series a row is of."""

    def is_label(column: int) -> bool:
        cells = set(table.sample(column))
        is_type = table.find(r"type$|category|^key\d$" if table.sheet.records else r"type$|category", [column])
        is_telling = len(cells) > 1 or any(map(names.is_hindsight, cells))
        return bool((is_type and is_telling) or table.find(_LABELS, [column]) or any(map(names.power_in, cells)))

    places = [each for each in table.find(_PLACES) if len(set(table.column(each))) > 1]
    return [each for each in word_columns(table) if each not in places and is_label(each)] + places


def _by_label(table: Table, columns: list[int], series_each: int) -> dict[str, Table]:
    """The rows of each label that some columns give."""
    if not columns:
        return {"": table}
    rows = zip(*map(table.column, columns), strict=True)
    labels, which = distinct(" ".join(" ".join(cells).split()) for cells in rows)
    if len(labels) * series_each > _MOST_TO_CHOOSE_FROM:
        cause = f"{table.listed(columns)} gives {len(labels) * series_each:,} series, and a market takes {MAX_SERIES}"
        raise InputError(f"{table.at()}: {cause}; choose some with --where")
    return {label: table.where(which == index) for index, label in enumerate(labels)}


def _heading(table: Table, column: int, label: str) -> str:
    """The words that describe a series: its rows' label, its column's heading, and any unit in a column beside it."""
    heading = table.header[column]
    if label and plain(heading) in ("value", ""):
        heading = ""
    words = [heading, label] if label.isdecimal() else [label, heading]
    return " ".join(filter(None, [*words, *units_beside(table)]))


def _picked(table: Table, found: list[_Series]) -> list[_Series]:
    """The series that --driver-column names, by their column or by the name that they would have had."""
    picked = []
    for option in table.file.options.driver_column:
        column, _, name = option.rpartition("=") if "=" in option else (option, "", "")
        matches = _called(table, found, column)
        if name and not matches:
            matches, name = _called(table, found, name), column
        for series in matches:
            table.file.picked.add(option)
            if series.name.left_out:
                table.file.notes.add(f"took series {series.name.left_out}, as --driver-column says", table.at())
            text = name.strip() or _with_area(series.name)
            picked.append(series._replace(name=series.name._replace(text=text)))
    return picked


def _called(table: Table, found: list[_Series], wanted: str) -> list[_Series]:
    named = [each for each in found if wanted in (each.name.text, each.label) and not each.name.left_out]
    return named or [each for each in found if each.column in table.called(wanted)]


def _known_in_time(table: Table, found: list[_Series]) -> list[_Series]:
    """The series that can be drivers. Those of other areas are named for them, if they stand beside the market's."""
    # pandas numbers the rows in an unnamed first column.
    index = 0 if table.value_column is None and not table.header[0] else None
    found = [each for each in found if each.column != index and not table.find(_NO_SERIES, [each.column])]
    settled = names.without_doubles([each.name for each in found])
    left_out = defaultdict(list)
    for series, name in zip(found, settled, strict=True):
        if name.left_out:
            left_out[name.left_out].append(repr(f"{series.label} {table.header[series.column]}".strip()[:60]))
    kept = [series._replace(name=name) for series, name in zip(found, settled, strict=True) if not name.left_out]
    if not kept:
        causes = [f"only series {cause} ({', '.join(headings[:5])})" for cause, headings in left_out.items()]
        held = " and ".join(causes) or f"no column of numbers among {table.listed()}"
        raise table.other(f"holds no drivers: {held}; to read a column all the same, name it with --driver-column")
    if all(each.name.area for each in kept):
        raise table.other(areas.lacking([each.name.area for each in kept], table.file.area))
    for cause, headings in left_out.items():
        table.file.notes.add(f"left out series {cause} (see --driver-column)", f"{', '.join(headings)} in {table.at()}")
    return [each._replace(name=each.name._replace(text=_with_area(each.name))) for each in kept]


def _with_area(name: Name) -> str:
    return f"{name.area.lower()}.{name.text}" if name.area else name.text


def _check_names(table: Table, wanted: list[_Series]) -> None:
    columns = defaultdict(list)
    for series in wanted:
        columns[series.name.text].append(series.column)
    for name, same in columns.items():
        if len(same) > 1:
            cause = f"{table.listed(same)} would each be the series {name!r}"
            raise InputError(f"{table.at()}: {cause}; choose or rename them with --driver-column COLUMN=NAME")


def _by_period(series: _Series, periods: RowPeriods, values: Floats) -> list[Reading]:
    table = series.rows
    wall = on_wall(periods.start[np.isfinite(values)], table.file.market.zone)
    # Among hourly series, a daily one may stand on each day's first row only.
    if len(np.unique(wall)) > 1 and not (wall % DAY).any():
        rows = np.flatnonzero(np.isfinite(values))
        issued = None if periods.issued is None else periods.issued[rows]
        return _whole_days(series, table.take(rows.tolist()), wall // DAY + EPOCH, issued, values[rows])
    readings = price_table.by_issue(table, periods, values)
    return [_in_hours(_in_megawatts(series, _stretched(reading))) for reading in readings]


def _stretched(reading: Reading) -> Reading:
    """Values at steps of some hours, as weather models give them, each hold until the next."""
    steps = np.diff(reading.start)
    if len(steps) < 3 or not HOUR < steps.min() <= DAY // 2 or (reading.end - reading.start != HOUR).any():
        return reading
    return replace(reading, end=reading.start + steps.min())


def _in_hours(reading: Reading) -> Reading:
    """Periods of several hours as single hours, which never cross midnight."""
    assert not isinstance(reading.values, tuple)
    length = reading.end - reading.start
    if (length <= HOUR).all():
        return reading
    counts = np.maximum(length // HOUR, 1)
    rows = np.repeat(np.arange(len(counts)), counts)
    start = reading.start[rows] + daily.places_in_runs(counts) * HOUR
    return replace(reading, start=start, end=start + np.minimum(length[rows], HOUR), values=reading.values[rows])


def _by_day(series: _Series, times: TimeColumns, days: Ints, values: Floats) -> list[Reading]:
    table = series.rows
    table.use(times.date)
    issued = None if times.issue is None else price_table.times_of_issue(table, times.issue)
    filled: Bools = np.isfinite(values)
    if filled.any() and _is_close(series, times, days, issued):
        days, rows = daily.held_closes(days[filled])
        rows, issued = np.flatnonzero(filled)[rows], None
        table, values = table.take(rows.tolist()), values[rows]
        subject = f"took daily values as closes, each for delivery {daily.CLOSE_DELAY_DAYS} days later and on"
        table.file.notes.add(subject, f"{series.name.text!r} in {table.at()}")
    return _whole_days(series, table, days, issued, values)


def _whole_days(series: _Series, table: Table, days: Ints, issued: Ints | None, values: Floats) -> list[Reading]:
    start, end = midnights(days, table.file.market.zone), midnights(days + 1, table.file.market.zone)
    periods = RowPeriods(start, end, np.ones(len(days), bool), issued)
    return [_in_megawatts(series, reading) for reading in price_table.by_issue(table, periods, values)]


def _is_close(series: _Series, times: TimeColumns, days: Ints, issued: Ints | None) -> bool:
    """A daily value is a close, unless the table shows that it was made for its day and not on it."""
    table, heading = series.rows, _heading(series.rows, series.column, series.label)
    if issued is not None and (issued < midnights(days, table.file.market.zone)).any():
        return False
    is_weather = is_other_measure(heading) or re.search(WEATHER, plain(heading))
    return not (series.name.power or series.name.is_forecast or is_weather or table.find(DELIVERY, [times.date]))


def _in_megawatts(series: _Series, reading: Reading) -> Reading:
    """Power in another unit, and energy in the period, as average MW."""
    assert not isinstance(reading.values, tuple)
    table = series.rows
    unit = power_unit(_heading(table, series.column, series.label))
    if unit is None and series.name.power:
        unit = next(filter(None, map(power_unit, [table.title, *table.captions(series.column)])), None)
    if unit is None or unit == (1.0, False):
        return reading
    size, is_energy = unit
    table.file.used("unit", "energy, converted to MW" if is_energy else "power, converted to MW")
    hours = (reading.end - reading.start) / HOUR if is_energy else 1
    return replace(reading, values=(reading.values * size / hours).round(6))
