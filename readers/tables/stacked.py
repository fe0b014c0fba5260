"""Sheets that hold one table below another."""

import re
from dataclasses import replace
from itertools import pairwise

from curvecast.readers.cells import dates
from curvecast.readers.files.grid import Grid
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.parsing.areas import areas_in
from curvecast.readers.parsing.table import plain
from curvecast.readers.parsing.units import unit_in
from curvecast.readers.tables.price_columns import OTHER_AUCTION, kind_in
from curvecast.readers.tables.time_columns import heads_time


def tables_in(sheet: Sheet, first: int, column: int) -> list[Sheet]:
    """A sheet for each table. The data begins at the row `first`, with its dates in `column`.

    A header that comes again begins a new table if it differs, or if its title names another unit, area or auction, or
    tells forecasts from settled prices. The top title still holds for that table, but for lines that its own replaces.
    """
    rows = sheet.rows
    cells = rows.columns[column] if isinstance(rows, Grid) else ["".join(row[column : column + 1]) for row in rows]
    undated = {at for at, cell in enumerate(cells) if not cell[:1].isdigit() and not dates.is_date(cell)}
    headers = [at for at in sorted(undated) if first < at < len(cells) - 1 and at + 1 not in undated]
    top = range(max(first - 1, 0))
    top_title = _text(sheet, top)
    header, stated, kind = rows[first - 1], _stated(top_title), kind_in(top_title)
    starts: list[tuple[int, list[int]]] = [(0, [])]
    for at in headers:
        if not first or not heads_time(rows[at], column):
            continue
        start = at
        while start - 1 in undated and start > first:
            start -= 1
        title = _text(sheet, range(start, at))
        own = _stated(title)
        is_other_series = re.search(OTHER_AUCTION, plain(title)) or kind_in(title) not in (None, kind)
        if rows[at] != header or is_other_series or not own.items() <= stated.items():
            facts = {line: _stated(" ".join(rows[line])).keys() for line in top}
            starts.append((start, [line for line in top if not facts[line] or not facts[line] <= own.keys()]))
            header, stated, kind = rows[at], stated | own, kind_in(title) or kind
    if len(starts) == 1:
        return [sheet]
    parts = [[*title, *range(start, end)] for (start, title), (end, _) in pairwise([*starts, (len(rows), [])])]
    return [
        replace(sheet, rows=[rows[at] for at in part], lines=[sheet.lines[at] for at in part], is_below=place > 0)
        for place, part in enumerate(parts)
    ]


def _text(sheet: Sheet, lines: range) -> str:
    return " ".join(cell for line in lines for cell in sheet.rows[line])


def _stated(title: str) -> dict[str, object]:
    """The unit and the areas that a title names, as far as it names any."""
    unit = unit_in(title)
    found = {"unit": unit if unit.energy else None, "areas": frozenset(areas_in(title))}
    return {what: value for what, value in found.items() if value}
