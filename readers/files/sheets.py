"""Delimited text, workbooks and HTML tables as the same thing: rows of text cells."""

import csv
import io
import re
import sys
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from html.parser import HTMLParser
from itertools import compress

from curvecast.readers.files.grid import grid_of
from curvecast.readers.files.unpacking import MAX_FILE_BYTES
from curvecast.schemas.errors import InputError

MAX_CELLS = 20_000_000
# JSON and Parquet take far more memory for a value than text does on disk.
MAX_VALUES = 4_000_000
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 200
# A Grid holds a string for each cell. A larger table is split by rows, which share their equal cells.
_MAX_GRID_CELLS = 2_000_000


class Numeric(str):
    """A stored number as text. Its point is a decimal point, whatever the text cells around it use."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty, and the line of each. `records` have their fields' names in the first row.

    A sheet that `is_below` is the part of one that follows its first table.
    """

    rows: Sequence[list[str]]
    lines: Sequence[int]
    name: str = ""
    delimiter: str = ""
    records: bool = False
    is_below: bool = False


def text_sheet(text: str, name: str) -> Sheet:
    if re.match(r"(?is)\s*<.{0,20000}?<table", text[:30000]):
        return _HtmlTable().sheet(text)
    return _unwrapped(_delimited(text, name), name)


def _delimited(text: str, name: str) -> Sheet:
    delimiter = _delimiter(text[:65536])
    if (cells := text.count(delimiter) + text.count("\n")) > MAX_CELLS:
        raise _too_many_cells(name)
    if cells < _MAX_GRID_CELLS and (grid := grid_of(text, delimiter)):
        return Sheet(grid, range(1, len(grid) + 1), delimiter=delimiter)
    rows, lines = _split(text, delimiter, name)
    if rows and "".join(rows[0][:1]).lower().startswith("sep="):
        rows[0] = []
    if not all(map(any, rows)):
        rows, lines = list(filter(any, rows)), list(compress(lines, map(any, rows)))
    return Sheet(rows, lines, delimiter=delimiter)


def _split(text: str, delimiter: str, name: str) -> tuple[list[list[str]], Sequence[int]]:
    text = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for row in reader:
            # Times, sides and prices repeat from row to row: sharing them saves memory.
            rows.append(list(map(sys.intern, map(str.strip, row))))
            if reader.line_num > line and any(re.search(r"\n.*\d.*" + re.escape(delimiter), cell) for cell in row):
                raise csv.Error("a quotation mark is not closed")
            lines.append(line)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, line {line}: {error}") from None
    return rows, lines


def _unwrapped(sheet: Sheet, name: str) -> Sheet:
    """Split the rows again if a spreadsheet that did not know the separator saved each as one cell."""
    sample = sheet.rows[:_SAMPLE_ROWS]
    wrapped = sum(not any(row[1:]) and any(map(row[0].__contains__, _DELIMITERS)) for row in sample)
    if wrapped <= len(sample) * 0.8:
        return sheet
    rows = ((sheet.delimiter or ",").join(row).rstrip(sheet.delimiter or ",") for row in sheet.rows)
    inner = _delimited("\n".join(" ".join(row.splitlines()) for row in rows), name)
    return replace(inner, lines=[sheet.lines[line - 1] for line in inner.lines], name=sheet.name)


def workbook_sheets(data: bytes, name: str, wanted: str | None) -> list[Sheet]:
    """The sheets that hold anything, or only the one wanted."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_size(data, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = chosen_sheets(book.sheet_names, wanted, name)
        grids = [book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles]
    except (CalamineError, zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise InputError(f"{name}: the workbook is damaged or has a password: {error}") from None
    sheets = [_sheet([list(map(_text, row)) for row in grid], title) for title, grid in zip(titles, grids, strict=True)]
    return [_unwrapped(sheet, name) for sheet in sheets if sheet.rows]


def chosen_sheets(titles: list[str], wanted: str | None, name: str) -> list[str]:
    if wanted is None:
        return titles
    chosen = [title for title in titles if title.strip().casefold() == wanted.strip().casefold()]
    chosen = chosen or [title for number, title in enumerate(titles, 1) if str(number) == wanted]
    # One --sheet serves all the workbooks of a command, and one with a single sheet leaves no choice to make.
    if not chosen and len(titles) > 1:
        raise InputError(f"{name}: --sheet {wanted!r} is none of its sheets: {', '.join(titles)}")
    return chosen or titles


def _check_size(data: bytes, name: str) -> None:
    """Refuse before the library lays out a sheet, which it does densely up to the farthest cell."""
    if not data.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{name}: the workbook unpacks to more than the limit of {MAX_FILE_BYTES >> 20} MiB")
        for member in archive.namelist():
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                cells = re.findall(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>', archive.read(member))
                columns = (_column_number(letters) for letters in {cell[0] for cell in cells})
                if max(columns, default=0) * max((int(cell[1]) for cell in cells), default=0) > MAX_CELLS:
                    raise _too_many_cells(name)


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _too_many_cells(name: str) -> InputError:
    return InputError(f"{name}: the table spans more than the limit of {MAX_CELLS:,} cells")


def _sheet(grid: list[list[str]], title: str) -> Sheet:
    lines = [line for line, row in enumerate(grid, 1) if any(row)]
    return Sheet([grid[line - 1] for line in lines], lines, title)


def _text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip()
    if isinstance(cell, float | int) and not isinstance(cell, bool):
        return Numeric(repr(cell).removesuffix(".0"))
    # Times filled down a column drift by fractions of a second.
    if isinstance(cell, datetime):
        return str((cell + timedelta(milliseconds=500)).replace(microsecond=0))
    if isinstance(cell, time):
        cell = datetime.combine(datetime.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(cell)


def _delimiter(head: str) -> str:
    """The first of tab, semicolon, bar and comma that most lines of data hold. A comma may be a decimal mark."""
    if declared := re.match(r'(?i)"?sep=([^\r\n"])', head):
        return declared[1]
    lines = [re.sub(r'(?:"[^"]*")+', _stand_in, line) for line in head.splitlines()[:400] if not line.startswith("#")]
    everything = [line.strip(" ") for line in lines if re.search(r"\w", line)]
    lines = [line for line in everything if re.match(r"\W*\d.*[\t;|, ]", line)] or everything
    counts = Counter(mark for line in lines for mark in _DELIMITERS if mark in (line.strip() if mark == "\t" else line))
    # A bar is part of a cell, as in BZN|DK1, if the header does without one and has as many commas as the rows.
    header = everything[max(everything.index(lines[0]) - 1, 0)] if lines else ""
    if "|" not in header and "," in header and header.count(",") == lines[len(lines) // 2].count(","):
        del counts["|"]
    for mark in _DELIMITERS:
        if counts[mark] > len(lines) / 2:
            return mark
    return max(counts, key=counts.__getitem__, default=" ")


def _stand_in(quoted: re.Match[str]) -> str:
    return "0" if re.search(r"\d", quoted[0]) else "a"


class _HtmlTable(HTMLParser):
    """Web sites often serve an HTML table under the name of an .xls file."""

    def sheet(self, text: str) -> Sheet:
        self.grid: list[list[str]] = [[]]
        self.in_cell = False
        self.feed(text)
        return _sheet([[cell.strip() for cell in row] for row in self.grid[1:]], "")

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "tr":
            self.grid.append([])
            self.in_cell = False
        elif tag in ("td", "th"):
            self.grid[-1].append("")
            self.in_cell = True

    def handle_endtag(self, tag: str) -> None:
        self.in_cell &= tag not in ("td", "th")

    def handle_data(self, data: str) -> None:
        if self.in_cell:
            self.grid[-1][-1] += data
