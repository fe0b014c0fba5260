"""A table of text cells under a header. It keeps each row's line number, for messages."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from operator import itemgetter
from typing import Self, TypeVar

import numpy as np

from curvecast.readers.files.grid import Grid
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.parsing.input_file import InputFile, OtherContent
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.zones import name_key

_Value = TypeVar("_Value")

SUMMARY = re.compile(
    r"(?i)\W*((grand |sub)?total|sum|average|avg|mean|median|min|max|base|peak|off.?peak|合計|平均"
    r"|mittel|durchschn|gesamt|moyenne|medi[ao]|promedio|gemiddeld|gennemsnit|gjennomsnitt|medel|snitt|keskiarvo|[sś]redni)"
)
YES = ("true", "yes", "y", "ja", "1", "1.0")
_FIGURE = re.compile(r"(?<![\w.,+])\d[\d.,]*+(?! ?%)")
_TIME = re.compile(r"\b(\d{1,4}([-/.])\d\d?\2\d+|\d\d?:\d\d|20\d\d\b|\d\d.?min)")
_ASIDE = (
    r"^(retail|endkunden\w*|(note )?(to )?convert)\b"
    r"|^(?!.*(price|preis))((grid )?fees?|\w*entgelte?|also|original|local currency|exchange rate|vendor|user)\b"
)


def distinct(cells: Iterable[str]) -> tuple[list[str], Ints]:
    """The different cells, and which of them each row has. Each is then understood once, however long the table."""
    places: dict[str, int] = defaultdict(count().__next__)
    which = np.fromiter(map(places.__getitem__, cells), np.int64)
    return list(places), which


def plain(heading: str) -> str:
    """A heading as lower-case words without accents: `HourUTC` and `hour_utc` are both `hour utc`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKD", heading))
    bare = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", spaced))
    return re.sub(r"[\W_]+", " ", bare.casefold()).strip()


@dataclass(frozen=True)
class Table:
    """A header and rows of the same length, from one sheet of a file. `title` is the text above the header.

    A `reshaped` table was made from one with a column for each period or day, and knows its `value_column`.
    `chosen` are the columns by which the user picked the rows. `footnotes` are the rows of one cell that were left out.
    """

    file: InputFile
    sheet: Sheet
    title: str
    header: list[str]
    rows: Sequence[list[str]]
    lines: Sequence[int]
    value_column: int | None = None
    reshaped: bool = False
    chosen: frozenset[int] = frozenset()
    footnotes: tuple[str, ...] = ()

    @classmethod
    def under(cls, file: InputFile, sheet: Sheet, header: list[str], first: int, footer: int = 0) -> Self:
        """The sheet's rows from `first` on, but for remarks, totals, repeats of the header and `footer` last rows."""
        above, width = list(sheet.rows[:first]), len(header)
        title = "\n".join(" ".join(row) for row in above if row[:width] != header)
        rows = sheet.rows[first:]
        table = cls(file, sheet, title, header, rows, sheet.lines[first:])
        kept, body = np.ones(len(rows), bool), len(rows) - footer
        leads, widths = table.column(0), {len(rows.columns)} if isinstance(rows, Grid) else set(map(len, rows))
        # Most rows have the header's width and begin with a digit, and ":" is the character after "9".
        if not leads or (widths == {width} and not footer and "0" <= min(leads) <= max(leads) < ":"):
            return table
        table = replace(table, rows=(rows := list(rows)))
        odd = [at for at, row in enumerate(rows) if len(row) != width or not "0" <= row[0] < ":"]
        for at in sorted({*odd, *range(body, len(rows))}):
            row, worded = rows[at], not rows[at][0][:1].isdigit()
            if worded and (row in above or row in (["*"], ["```"])):
                kept[at] = False
            elif at >= body or (worded and _is_remark(row)):
                kept[at] = False
                table.remark(at)
            elif any(row[width:]):
                hint = "; put numbers with a comma in quotes" if sheet.delimiter == "," else ""
                raise table.fault(at, f"{len(row)} cells under a header of {width}{hint}")
            elif len(row) != width:
                rows[at] = (row + [""] * width)[:width]
        left_out = (list(filter(None, rows[at])) for at in np.flatnonzero(~kept))
        return replace(table.where(kept), footnotes=tuple(cells[0] for cells in left_out if len(cells) == 1))

    @classmethod
    def headed(cls, file: InputFile, pattern: str) -> Self:
        """The table of an exchange's file, whose header is the row with a name that matches."""
        for sheet in file.sheets:
            for index, row in enumerate(sheet.rows[:30]):
                if any(re.search(pattern, plain(cell)) for cell in row):
                    table = cls.under(file, sheet, row, index + 1)
                    if not table.rows:
                        raise table.other("has a header but no rows")
                    return table
        raise file.other("has no header row")

    @cached_property
    def names(self) -> list[str]:
        return [plain(heading) for heading in self.header]

    def captions(self, column: int) -> list[str]:
        """What speaks of a whole column, besides the title: footnotes, cells that never change, and the sheet's name.

        A text with a figure, like `Mean: 5 ct/kWh`, speaks of that figure, and one of fees or the like is an aside.
        """
        of_others = {f"{name} unit" for name in self.names if name != self.names[column]}
        columns = zip(self.names, *self.rows[:50], *self.rows[-1:], strict=False)
        said = [(plain(text), text) for text in self.footnotes]
        said += [(name, cells[0]) for name, *cells in columns if len(set(cells)) == 1 and name not in of_others]
        texts = [text for words, text in said if not (re.search(_ASIDE, words) or _FIGURE.search(_TIME.sub("", text)))]
        return texts if self.sheet.records else [*texts, self.sheet.name]

    def column(self, index: int) -> list[str]:
        if isinstance(self.rows, Grid):
            return self.rows.columns[index].copy()
        return list(map(itemgetter(index), self.rows))

    def sample(self, index: int) -> list[str]:
        """Some of a column's filled cells, to tell what it holds."""
        spread = [*self.rows[:50], *self.rows[50 :: len(self.rows) // 150 | 1]]
        return [row[index] for row in spread if row[index]] or list(islice(filter(None, self.column(index)), 50))

    def parsed(self, cells: list[str], parse: Callable[[str], _Value | None], complaint: str) -> list[_Value]:
        """A column's cells, parsed. The first that gives None is refused, and quoted before the `complaint`."""
        values = {}
        for cell in dict.fromkeys(cells):
            if (value := parse(cell)) is None:
                raise self.fault(cells.index(cell), f"{cell[:40]!r} {complaint}")
            values[cell] = value
        return [values[cell] for cell in cells]

    def find(self, pattern: str, among: Iterable[int] | None = None) -> list[int]:
        """The columns whose plain names match."""
        columns = range(len(self.header)) if among is None else among
        return [index for index in columns if re.search(pattern, self.names[index])]

    def need(self, pattern: str, label: str) -> int:
        if not (found := self.find(pattern)):
            raise InputError(f"{self.at()}: the column of {label} is missing; there are {self.listed()}")
        return self.use(found[0])

    def use(self, column: int) -> int:
        self.file.used("columns", self.listed([column]))
        return column

    def called(self, wanted: str) -> list[int]:
        """The columns that an option may name or number."""
        found = [index for index, heading in enumerate(self.header) if heading == wanted]
        found = found or [index for index, name in enumerate(self.names) if name and name_key(name) == name_key(wanted)]
        found = found or [index for index in range(len(self.header)) if str(index + 1) == wanted.strip()]
        return found or self.find(rf"^{re.escape(plain(wanted))} ")

    def named(self, wanted: str, flag: str) -> int:
        if len(found := self.called(wanted)) != 1:
            problem = "names more than one of its columns, so give a number" if found else "is none of its columns"
            raise self.other(f"{flag} {wanted!r} {problem}: {self.listed()}")
        return found[0]

    def listed(self, columns: Sequence[int] | None = None) -> str:
        columns = range(len(self.header)) if columns is None else columns
        return ", ".join(repr(self.header[each][:50]) if self.header[each] else str(each + 1) for each in columns[:30])

    def values(self, column: int) -> str:
        """A column's different values, for a message."""
        present = list(dict.fromkeys(self.column(column)))
        return ", ".join(repr(cell[:40]) for cell in present[:20]) + (", ..." if len(present) > 20 else "")

    def where(self, kept: Bools | Sequence[bool]) -> Self:
        if np.all(kept):
            return self
        return self.take(np.flatnonzero(kept).tolist())

    def take(self, rows: list[int]) -> Self:
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def at(self, line: int | None = None) -> str:
        sheet = f", {'list' if self.sheet.records else 'sheet'} {self.sheet.name!r}" if self.sheet.name else ""
        return self.file.name + sheet + ("" if line is None else f", {self.line_name(line)}")

    def line_name(self, line: int) -> str:
        return f"{'record' if self.sheet.records else 'row' if self.sheet.name else 'line'} {line}"

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.at(self.lines[row])}: {cause}")

    def other(self, cause: str) -> OtherContent:
        return OtherContent(f"{self.at()}: {cause}")

    def refuse(self, rows: Bools, cause: str) -> None:
        if rows.any():
            raise self.fault(int(rows.argmax()), cause)

    def remark(self, row: int) -> None:
        place = f"{self.at(self.lines[row])} ({' '.join(self.rows[row])[:40]!r})"
        self.file.notes.add("left out rows of remarks or totals", place)

    def note(self, rows: Bools | Ints, subject: str) -> None:
        places = np.flatnonzero(rows) if rows.dtype == bool else rows
        if len(places):
            self.file.notes.add(subject, self.at(self.lines[int(places[0])]), len(places))


def _is_remark(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if row[0].startswith("#") and not re.match(r"#(#|[A-Z/0]+[!?A]$)", row[0]):
        return True
    if filled and filled[0].endswith(":"):
        return True
    if (len(filled) == 1 and re.match(r"\W*[^\W\d]{4}", filled[0])) or not re.search(r"\d", "".join(filled)):
        return True
    is_dated = any(re.search(r"\d[-/.]\d+[-/.]\d", cell) for cell in filled)
    return any(map(SUMMARY.match, filled)) and not is_dated
