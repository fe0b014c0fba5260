"""Numbers as people write them. A column has one decimal mark, found from the cells that can be read one way only."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from curvecast.readers.files.sheets import Numeric
from curvecast.readers.parsing.table import Table, distinct
from curvecast.readers.parsing.units import Unit, is_quantity, is_unit, price_factor, unit_in
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Market

_MISSING = re.compile(r"(?i)|-+|[+-]?(inf(inity)?|∞|nan)|n[/.]?[ae]\.?|null|none|<na>|#n/a|#nv|\.")
_PARTS = re.compile(r"([+-]?)([^\d.,+-]*)([+-]?) ?([\d.,](?:[\d.,' ]*\d)?\.?(?:[eE][+-]?\d+)?)(-?)(\D*)")
_STYLES = {
    "point": re.compile(r"([1-9]\d{0,2}([,' ]\d{3})+|\d+|(?=\.\d))(\.\d*)?([eE][+-]?\d+)?"),
    "comma": re.compile(r"([1-9]\d{0,2}([.' ]\d{3})+|\d+|(?=,\d))(,\d*)?([eE][+-]?\d+)?"),
}
_SIGNS = str.maketrans(dict.fromkeys("−–—‐‑▲△", "-") | {"’": "'"})
_CURRENCY = r"currency|ccy|wahrung|valuta|moneda"
UNIT = rf"^(price |value )?(unit[ase]?|uom|einheit|enhe[dt]|unidad|単位|{_CURRENCY})( of measure(ment)?| code| name)?$"
UNIT_FLAG = r"\b(in|use|as) cents?$|\bvat\b"
_PER_ENERGY = re.compile(r"(?i)(?:euro? )?\S{1,12} ?(?:/|per) ?[kmg]wh")
_IN_CURRENCY = re.compile(r"(?i)(?:currency\W+|\bin |[(\[])([^\W\d]{2,4}\b|[^\w\s])")
_BARE = re.compile(r"[-0-9.\n]*")
_SIMPLE = re.compile(r"-?[0-9]+(\.([0-9]{1,2}|[0-9]{4,}))?")


class _Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where it cannot be."""

    point: float | None
    comma: float | None
    unit: str = ""


def is_number(cell: str) -> bool:
    number = _parse(cell)
    return number is not None and not math.isnan(number.point or 0)


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.translate(_SIGNS)))


def numbers(table: Table, column: int, *, usual: str | None = None, ceiling: float = math.inf) -> Floats:
    """A column's numbers, NaN where a cell marks a missing one.

    Where all of them read both ways, the mark is the one that other columns show, or that keeps most values under
    `ceiling`, or the format's `usual` one.
    """
    cells = table.column(column)
    if (values := _bare_numbers(cells)) is not None:
        return values
    texts = ["" if type(cell) is Numeric else cell for cell in cells]
    complaint = f"under {table.listed([column])} is not a number"
    parsed = dict(zip(texts, table.parsed(texts, _parse, complaint), strict=True))
    mark = table.file.options.decimal if usual is None else None
    mark = _shown_mark(table, cells, parsed, mark) or _implied_mark(table, cells, parsed, usual, ceiling)
    read = {cell: getattr(number, mark) for cell, number in parsed.items()}
    return np.array([float(cell or "nan") if type(cell) is Numeric else read[cell] for cell in cells], np.float64)


def prices(table: Table, column: int, declared: str = "", *, usual: str | None = None) -> Floats:
    """A column of prices in the market's unit. A format with a `usual` decimal mark takes no --unit."""
    file, market = table.file, table.file.market
    bare = _bare_numbers(table.column(column))
    units, which = _units(table, column, declared, in_cells=bare is None)
    option = file.options.unit if usual is None else None
    factors = []
    for index, unit in enumerate(units):
        place = table.at(table.lines[int(np.argmax(which == index))] if len(units) > 1 else None)
        stated = unit_in(unit)
        if option and (stated.currencies or stated.energy) and stated != unit_in(option):
            file.notes.add(f"took the unit to be {option}, as --unit says", f"{place} says {unit.strip()!r}")
        try:
            factors.append(price_factor(option or unit, market))
        except InputError as error:
            raise InputError(f"{place}: {error}") from None
        file.used("unit", _unit_name(unit_in(option or unit), market))
    factor = np.array(factors)[which]
    ceiling = max(limits.cap for limits in market.limits) / factor.min(initial=1e9)
    values = numbers(table, column, usual=usual, ceiling=ceiling) if bare is None else bare
    is_assumed = not option and market.unit == "MWh" and not any(unit_in(unit).energy for unit in units)
    if is_assumed and len(known := values[np.isfinite(values)]) >= 12 and 0 < np.abs(known).max() < 1:
        file.notes.add("took prices that are all under 1 as per MWh; if they are per kWh, give --unit", table.at())
    with np.errstate(over="ignore"):
        return np.where(factor == 1, values, (values * factor).round(9))


def units_beside(table: Table) -> list[str]:
    """What each column of units says, in brackets as a heading would have it."""
    units = [cell for each in table.find(UNIT) for cell in table.sample(each)[:1]]
    return [f"({unit})" for unit in units + [flag for cells in _flags(table) for flag in set(cells) if flag]]


def _flags(table: Table) -> list[list[str]]:
    """The columns like `price_in_cents` or `incl_vat`, with the heading's words in place of each yes."""
    columns = [(f"with {table.names[each]}", table.column(each)) for each in table.find(UNIT_FLAG)]
    return [[words if cell.lower() in ("true", "yes") else "" for cell in cells] for words, cells in columns]


def _units(table: Table, column: int, declared: str, *, in_cells: bool) -> tuple[list[str], Ints]:
    """Each different unit that the rows are in, as all the text that tells it, and which of them each row has."""
    heading = f"{table.header[column]} {declared}"
    beside = [table.column(each) for each in table.find(UNIT)] + _flags(table)
    if in_cells:
        cells = table.column(column)
        own = {cell: number.unit for cell in set(cells) if (number := _parse(cell))}
        beside.insert(0, [own.get(cell, "") for cell in cells])
    for each in table.find(_CURRENCY, table.find(UNIT)):
        for code in set(table.column(each)):
            if re.fullmatch(r"[A-Za-z]{3}", code) and not is_missing(code) and not unit_in(code).currencies:
                heading += f" ({code}/{table.file.market.unit})"
    if not beside:
        return [_completed(heading, table, column)], np.zeros(len(table.rows), np.int64)
    units, which = distinct(map(" ".join, zip(*beside, strict=True)))
    return [_completed(f"{unit} {heading}", table, column) for unit in units], which


def _completed(unit: str, table: Table, column: int) -> str:
    """A column's own unit, with the parts that it leaves open taken from the title or the captions."""
    file, captions = table.file, [text for text in table.captions(column) if unit_in(text).currencies]
    around = re.sub(r"(?i)converted from \S+", "", "\n".join([table.title, *captions]).replace("_", " "))
    stated = [*_PER_ENERGY.findall(around)[:1], *filter(is_unit, captions), *_IN_CURRENCY.findall(around)]
    stated += re.findall(r"\b[A-Z]{3}\b", "" if table.sheet.records else table.sheet.name)
    for text in stated:
        own, other = unit_in(unit), unit_in(text)
        adds_money = other.currencies and not own.currencies and other.energy in (None, own.energy)
        if adds_money or (other.energy and not own.energy and not is_quantity(text)):
            unit += f" {text}"
            rescales = other.energy not in (None, file.market.unit.lower()) and not file.options.unit
            if rescales and text not in table.title.replace("_", " "):
                file.notes.add("took the unit from a remark; if it is another, give --unit", f"{table.at()}: {text}")
    return unit


def _unit_name(unit: Unit, market: Market) -> str:
    energy = (unit.energy or market.unit).lower().replace("w", "W").replace("m", "M").replace("g", "G")
    name = f"{'hundredths of ' if unit.hundredths else ''}{market.currency}/{energy}"
    if name != market.price_unit:
        return f"{name}, converted to {market.price_unit}"
    return name if unit.currencies or unit.energy else f"{name} (the market's; the file names none)"


def _bare_numbers(cells: list[str]) -> Floats | None:
    """The cells as numbers, converted at once, if all are bare and one shows that the point is a decimal point."""
    text = "\n".join(cells)
    if not _BARE.fullmatch(text) or not re.search(r"\.(\d\d?|\d{4,})(?!\d)", text):
        return None
    try:
        return np.fromiter(map(float, cells if all(cells) else (cell or "nan" for cell in cells)), np.float64)
    except ValueError:
        return None


def whole_numbers(table: Table, column: int) -> Ints:
    def parse(cell: str) -> int | None:
        return int(match[1]) if (match := re.fullmatch(r"(\d{1,9})([.,]0*)?", cell)) else None

    complaint = f"under {table.listed([column])} is not a whole number"
    return np.array(table.parsed(table.column(column), parse, complaint), np.int64)


def require(table: Table, *columns: Floats) -> None:
    """Refuse rows without a value, since a curve with a point missing is another curve."""
    table.refuse(~np.isfinite(np.sum(columns, axis=0)), "a curve's point lacks its price or its volume")


def _parse(cell: str) -> _Number | None:
    if type(cell) is Numeric and cell:
        return _Number(float(cell), float(cell))
    if simple := _SIMPLE.fullmatch(cell):
        return _Number(float(cell), None if simple[1] else float(cell))
    text = unicodedata.normalize("NFKC", cell).translate(_SIGNS).strip("\u200b\u200e\u200f '")
    if _MISSING.fullmatch(text):
        return _Number(math.nan, math.nan)
    if text.startswith("(") and text.endswith(")"):
        text = f"-{text[1:-1]}"
    if not (parts := _PARTS.fullmatch(text)):
        return None
    signs, digits, unit = parts[1] + parts[3] + parts[5], parts[4], f"{parts[2]} {parts[6]}".strip()
    if len(signs) > 1 or (unit and not is_unit(unit)):
        return None
    point = float(signs + re.sub("[,' ]", "", digits)) if _STYLES["point"].fullmatch(digits) else None
    comma = float(signs + re.sub("[.' ]", "", digits).replace(",", ".")) if _STYLES["comma"].fullmatch(digits) else None
    return None if point is None and comma is None else _Number(point, comma, unit)


def _shown_mark(table: Table, cells: list[str], parsed: dict[str, _Number], option: str | None) -> str | None:
    """The mark that the column's own cells prove. One --decimal serves many files, so proof overrides it."""
    point = next((cell for cell, number in parsed.items() if number.comma is None), None)
    comma = next((cell for cell, number in parsed.items() if number.point is None), None)
    if point and comma:
        first, second = sorted((cells.index(point), cells.index(comma)))
        earlier = f"{cells[first]!r} on {table.line_name(table.lines[first])}"
        raise table.fault(second, f"{cells[second]!r} has another decimal mark than {earlier}")
    return "point" if point else "comma" if comma else option


def _implied_mark(table: Table, cells: list[str], parsed: dict[str, _Number], usual: str | None, ceiling: float) -> str:
    doubtful = {cell: each for cell, each in parsed.items() if each.point != each.comma and not is_missing(cell)}
    if not doubtful:
        return "point"
    if mark := _mark_elsewhere(table.rows[:500]) or usual:
        return mark
    if table.sheet.delimiter == "," and not any("," in cell for cell in doubtful):
        return "point"
    sizes = np.median(np.abs(np.array([number[:2] for number in doubtful.values()])), axis=0)
    if min(sizes) <= ceiling < max(sizes):
        return "point" if sizes[0] <= ceiling else "comma"
    if mark := _mark_by_thousands(table.rows[:500]):
        return mark
    cell, number = next(iter(doubtful.items()))
    cause = f"{cell!r} may be {number.point:g} or {number.comma:g}; settle it with --decimal point or --decimal comma"
    raise table.fault(cells.index(cell), cause)


def _mark_by_thousands(rows: Sequence[list[str]]) -> str | None:
    """Whoever writes 2.300 with three decimals would write 700.000, so beside 700 it is a whole number."""
    for column in zip(*rows, strict=True):
        marks = {match[1] for cell in column if (match := re.fullmatch(r"-?[1-9]\d{0,2}([.,])\d\d0", cell))}
        if len(marks) == 1 and any(re.fullmatch(r"-?[1-9]\d\d", cell) for cell in column):
            return "comma" if marks == {"."} else "point"
    return None


def _mark_elsewhere(rows: Sequence[list[str]]) -> str | None:
    parsed = [number for row in rows for cell in row if (number := _parse(cell))]
    point, comma = any(number.comma is None for number in parsed), any(number.point is None for number in parsed)
    return None if point == comma else "point" if point else "comma"
