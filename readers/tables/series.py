"""The series that a table holds side by side or row by row, and which of them are wanted."""

import re
import shlex
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from curvecast.readers.cells.numbers import UNIT
from curvecast.readers.parsing.table import YES, Table, plain
from curvecast.readers.parsing.units import is_quantity, unit_in
from curvecast.readers.tables.price_columns import FORECAST, SETTLED, YES_OR_NO
from curvecast.readers.tables.provenance import day_ahead, of_area, renamed_area_joined, word_columns
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import BASELINE, DEFAULT_SOURCE, MAX_SOURCES, check_source

_NO = ("false", "no", "n", "nein", "0", "0.0")


def wanted_rows(table: Table) -> Table:
    """The rows that --where asks for, of the wanted area and the day-ahead auction."""
    table = _chosen_rows(table)
    if table.file.kind == "forecasts" and table.file.options.source_column:
        table = replace(table, chosen=table.chosen | set(table.called(table.file.options.source_column)))
    table = day_ahead(of_area(table))
    return table if table.file.kind == "drivers" else renamed_area_joined(_without_volumes(_of_kind(table)))


def _of_kind(table: Table) -> Table:
    """Leave out the rows of the other kind, where a column marks some as forecasts and some as actual values."""
    own, other = (FORECAST, SETTLED) if table.file.kind == "forecasts" else (SETTLED, FORECAST)
    for column in sorted({*word_columns(table), *table.find(YES_OR_NO)} - table.chosen):
        meanings = {label: _meaning(label, table.names[column]) for label in set(table.column(column))}
        others = {label for label in meanings if re.search(other, meanings[label])}
        if others and any(re.search(own, meanings[label]) for label in meanings.keys() - others):
            table.file.notes.add(f"left out rows that are marked as no {table.file.kind}", table.at())
            table = table.where([label not in others for label in table.column(column)])
    return table


def _meaning(label: str, heading: str) -> str:
    """A label's words. Under a heading like `is_forecast`, yes stands for that kind and no for the other."""
    for kind, if_yes, if_no in ((FORECAST, "forecast", "actual"), (SETTLED, "actual", "forecast")):
        if re.search(kind, heading) and label.lower() in (*YES, *_NO):
            return if_yes if label.lower() in YES else if_no
    return plain(label)


def _without_volumes(table: Table) -> Table:
    """Leave out the rows in MW or MWh, where a column of units has money in others."""
    for column in table.find(UNIT):
        units = set(table.column(column))
        if any(unit_in(unit).currencies for unit in units) and (volumes := set(filter(is_quantity, units))):
            table = table.where([unit not in volumes for unit in table.column(column)])
    return table


def _chosen_rows(table: Table) -> Table:
    """The rows that meet --where. Several values for one column are alternatives."""
    wanted = defaultdict(list)
    for condition in table.file.options.where:
        name, _, value = condition.partition("=")
        wanted[name.strip()].append(value.strip())
    for name, values in wanted.items():
        if table.file.options.shared and not table.called(name):
            table.file.notes.add(f"--where does not apply to {table.file.kind} without a column {name!r}", table.at())
            continue
        column = table.named(name, "--where")
        cells = [cell.casefold() for cell in table.column(column)]
        lacking = [value for value in values if value.casefold() not in cells]
        if lacking and (table.file.named or lacking == values):
            cause = f"no row has {lacking[0]!r} under {table.listed([column])}"
            raise table.other(f"{cause}, only {table.values(column)}")
        kept = {value.casefold() for value in values}
        table = replace(table.where([cell in kept for cell in cells]), chosen=table.chosen | {column})
    return table


def telling_apart(table: Table, rows: list[int]) -> str:
    """The columns that differ among rows for one period, and how to choose by them."""
    differing = [each for each in range(len(table.header)) if len({table.rows[row][each] for row in rows}) > 1]
    differing = [each for each in differing if each != table.value_column]
    columns = [each for each in differing if each in word_columns(table)]
    columns = columns or [each for each in differing if len(set(table.column(each))) <= len(rows) + 2]
    if not columns:
        return ""
    columns_and_values = " and ".join(f"{table.listed([each])} ({table.values(each)})" for each in columns[:3])
    name = table.header[columns[0]] or columns[0] + 1
    example = shlex.quote(f"{name}={table.rows[rows[0]][columns[0]]}")
    sources = f", or take all with --source-column {shlex.quote(str(name))}" if table.file.kind == "forecasts" else ""
    return f"the rows differ in {columns_and_values}; choose one, as with --where {example}{sources}"


def by_source(table: Table) -> Iterator[tuple[str, Table]]:
    """Each source of forecasts, and the table of its rows or with its column of values."""
    options = table.file.options
    if table.file.kind != "forecasts":
        yield DEFAULT_SOURCE, table
    elif options.source_column:
        yield from _by_row(table, table.named(options.source_column, "--source-column"))
    elif len(options.forecast_column) > 1:
        yield from _by_column(table)
    else:
        yield next(iter(options.source), DEFAULT_SOURCE), table


def _by_row(table: Table, column: int) -> Iterator[tuple[str, Table]]:
    cells = table.column(column)
    if len(names := dict.fromkeys(cells)) > MAX_SOURCES:
        cause = f"{table.listed([column])} names {len(names):,} sources, and a market takes {MAX_SOURCES}"
        raise InputError(f"{table.at()}: {cause}; choose some with --where")
    for name in names:
        way_out = f"read its rows apart, with --where '{table.header[column]}={name}' --source NAME"
        _check(name, table.at(table.lines[cells.index(name)]), way_out)
        yield str(name), replace(table.where([cell == name for cell in cells]), chosen=table.chosen | {column})


def _by_column(table: Table) -> Iterator[tuple[str, Table]]:
    """A source for each --forecast-column. In a folder, each vendor's file may have its own column only."""
    options, found = table.file.options, {}
    for wanted, given in zip(options.forecast_column, options.source or options.forecast_column, strict=True):
        if table.file.named or table.called(wanted):
            column = table.named(wanted, "--forecast-column")
            if column in found:
                raise InputError(f"{table.at()}: --forecast-column names {table.listed([column])} twice")
            found[column] = table.header[column] if given.isdecimal() and not options.source else given
        else:
            table.file.notes.add(f"files without the column of forecasts {wanted!r}", table.at())
    if not found:
        raise table.other(f"--forecast-column names none of its columns: {table.listed()}")
    for column, name in found.items():
        _check(name, table.at(), "name the sources with a --source for each --forecast-column")
        yield name, replace(table, value_column=column)


def _check(name: str, place: str, way_out: str) -> None:
    try:
        check_source(name)
    except InputError as error:
        raise InputError(f"{place}: {error}" + (f": {way_out}" if name == BASELINE else "")) from None
