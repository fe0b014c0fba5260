"""Which format a file is in."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from curvecast.readers.drivers import driver_table
from curvecast.readers.exchanges import entsoe, epex, henex, jepx, nordpool_curves, nordpool_prices, omie
from curvecast.readers.files.decoding import is_binary
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.tables import curve_table, documents, price_table
from curvecast.schemas.events import Kind


class Format(NamedTuple):
    """An exchange's format, and the pattern that the beginning of its files shows, in lower case.

    One without a `kind` checks the kind itself. One that cannot be `read` is listed so as to be refused by name.
    """

    content: str
    pattern: str
    kind: Kind | None = None
    read: Callable[[InputFile], list[Reading]] | None = None
    clock: str = "Central European"


_JEPX_CURVES = Format("JEPX curves", "売入札量累積", "curves", jepx.read_curves, "Asia/Tokyo")
_NORD_POOL_JSON = r'(?s)\A\s*[\[{].*"multi(area|index)entries"'
FORMATS = (
    _JEPX_CURVES,
    Format("JEPX's area groups", "エリアグループ"),
    Format("JEPX prices", "時刻コード.*システムプライス.*エリアプライス", "prices", jepx.read_prices, "Asia/Tokyo"),
    Format("Nord Pool curves", r"bid curve chart data \(reference time\)", "curves", nordpool_curves.read_curves),
    Format("Nord Pool prices", r"elspot prices in \w+/mwh", "prices", nordpool_prices.read_table),
    Format("Nord Pool prices", _NORD_POOL_JSON, "prices", nordpool_prices.read_json, "UTC"),
    Format("EPEX SPOT curves", "week.*sale/purchase|sale/purchase.*week", "curves", epex.read_curves),
    Format("HEnEx curves", "side_descr.*unitprice|unitprice.*side_descr", "curves", henex.read_curves),
    Format("OMIE curves", "tipo oferta", "curves", omie.read_curves),
    Format("OMIE prices", r"(?m)^\W*marginalpdbc(pt)?\W*$", "prices", omie.read_prices),
    Format("OMIE's intraday prices", r"(?m)^\W*marginalpibc"),
    Format("ENTSO-E's XML", r"(?s)\A\s*<.*_marketdocument", None, entsoe.read, "UTC"),
    Format("curvecast's own records", r'\A\s*\{(?=.*"schema_version")(?=.*"market")'),
)
_SEPARATED = {",": "CSV", ";": "CSV with semicolons", "\t": "CSV with tabs", "|": "CSV with bars", "": "an HTML table"}
_XML = re.compile(r"(?s)\s*(<\?xml(?!.*<html)|<(?!.*<(html|table))(?=.*</))")
_PROSE = re.compile(r"(?i)^(readme|licen[cs]e|changelog)|\.(md|rst|py|r|ipynb|toml|ya?ml|log|sh)$")


def parse(file: InputFile) -> list[Reading]:
    """Read a file as the exchange's format that it shows, or else as a plain table."""
    if not file.named and _PROSE.search(PurePath(file.name).name):
        raise file.other("is not data")
    if not file.is_workbook and not file.is_parquet and is_binary(file.data):
        raise file.other("is neither text, a workbook, Parquet, nor a gz, xz or zip archive")
    found = _recognise(file)
    readings = _read_table(file) if found is None else _read_format(file, found)
    if file.ends_mid_line:
        _note_cut_number(file)
    return readings


def _read_format(file: InputFile, found: Format) -> list[Reading]:
    if found.kind not in (file.kind, None) or found.read is None:
        raise file.other(f"holds {found.content}" + (f", not {file.kind}" if found.kind else ""))
    file.used("format", found.content)
    readings = found.read(file)
    file.understood["clock"] = file.understood["clock"] or {found.clock: None}
    file.understood["zone"] = file.understood["zone"] or {file.area or "the file's only one": None}
    return readings


def _read_table(file: InputFile) -> list[Reading]:
    if file.is_workbook or file.is_parquet:
        file.used("format", "a workbook" if file.is_workbook else "Parquet")
    elif re.match(r'\s*((```|//).*\s*)*(\{|\[\s*[\[\]{"])', file.head):
        file.sheets = documents.sheets(file, documents.parsed(file), "JSON")
    elif _XML.match(file.head):
        file.sheets = documents.sheets(file, documents.parsed_xml(file), "XML")
    else:
        file.used("format", _SEPARATED.get(file.sheets[0].delimiter, "text in columns"))
    if file.kind == "drivers":
        return driver_table.read(file)
    return curve_table.read(file) if file.kind == "curves" else price_table.read(file)


def _note_cut_number(file: InputFile) -> None:
    """Warn if a text stops in a row that has fewer cells, decimals or digits than most of those above it."""

    def size(row: list[str]) -> tuple[int, int, int]:
        cells = list(filter(None, row)) or [""]
        whole, *decimals = re.split("[.,]", cells[-1].lstrip("-"))
        return (len(cells), 1, len(decimals[-1])) if decimals else (len(cells), 0, len(whole))

    sheet = file.sheets[0]
    *above, last = map(size, sheet.rows[-50:])
    if sum(each > last for each in above) > len(above) / 2:
        subject = "the last row is shorter than most and no line end follows, so the file may be cut short"
        file.notes.add(subject, f"{file.name}, line {sheet.lines[-1]}")


def _recognise(file: InputFile) -> Format | None:
    if jepx.is_published_curves(file):
        return _JEPX_CURVES
    return next((each for each in FORMATS if re.search(each.pattern, file.head)), None)
