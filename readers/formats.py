"""Which format a file is in."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from curvecast.readers.exchanges import entsoe, epex, henex, jepx, nordpool_curves, nordpool_prices, omie
from curvecast.readers.files.decoding import is_binary
from curvecast.readers.sources.source import Reading, Source
from curvecast.readers.tables import curve_table, documents, price_table
from curvecast.schemas.events import Kind


class Format(NamedTuple):
    """An exchange's format, and the pattern that the beginning of its files shows, in lower case."""

    content: str
    pattern: str
    kind: Kind | None = None
    read: Callable[[Source], list[Reading]] | None = None
    clock: str = "Central European"


_JEPX_CURVES = Format("JEPX curves", "売入札量累積", "curves", jepx.read_curves, "Asia/Tokyo")
FORMATS = (
    _JEPX_CURVES,
    Format("JEPX's area groups", "エリアグループ"),
    Format("JEPX prices", "時刻コード.*システムプライス.*エリアプライス", "prices", jepx.read_prices, "Asia/Tokyo"),
    Format("Nord Pool curves", r"bid curve chart data \(reference time\)", "curves", nordpool_curves.read_curves),
    Format("Nord Pool prices", r"elspot prices in \w+/mwh", "prices", nordpool_prices.read_table),
    Format(
        "Nord Pool prices",
        r'(?s)\A\s*[\[{].*"multi(area|index)entries"',
        "prices",
        nordpool_prices.read_json,
        "UTC",
    ),
    Format("EPEX SPOT curves", "week.*sale/purchase|sale/purchase.*week", "curves", epex.read_curves),
    Format("HEnEx curves", "side_descr.*unitprice|unitprice.*side_descr", "curves", henex.read_curves),
    Format("OMIE curves", "tipo oferta", "curves", omie.read_curves),
    Format("OMIE prices", r"(?m)^\W*marginalpdbc(pt)?\W*$", "prices", omie.read_prices),
    Format("OMIE's intraday prices", r"(?m)^\W*marginalpibc"),
    Format("ENTSO-E prices", r"(?s)\A\s*<.*_marketdocument", "prices", entsoe.read_prices, "UTC"),
    Format("curvecast's own records", r'\A\s*\{(?=.*"schema_version")(?=.*"market")'),
    Format("XML in no known format", r"(?s)\A\s*<\?xml(?!.*<html)"),
)
_SEPARATED = {",": "CSV", ";": "CSV with semicolons", "\t": "CSV with tabs", "|": "CSV with bars", "": "an HTML table"}
_PROSE = re.compile(r"(?i)^(readme|licen[cs]e|changelog)|\.(md|rst|py|r|ipynb|toml|ya?ml|log|sh)$")


def parse(source: Source) -> list[Reading]:
    """Read a file as the exchange's format that it shows, or else as a plain table."""
    if not source.named and _PROSE.search(PurePath(source.name).name):
        raise source.other("is not data")
    if not source.is_workbook and not source.is_parquet and is_binary(source.data):
        raise source.other("is neither text, a workbook, Parquet, nor a gz, xz or zip archive")
    found = _recognise(source)
    if found is None:
        return _read_table(source)
    if found.kind != source.kind or found.read is None:
        raise source.other(f"holds {found.content}" + (f", not {source.kind}" if found.kind else ""))
    source.used("format", found.content)
    readings = found.read(source)
    source.understood["clock"] = source.understood["clock"] or {found.clock: None}
    source.understood["zone"] = source.understood["zone"] or {source.area or "the file's only one": None}
    return readings


def _read_table(source: Source) -> list[Reading]:
    if source.is_workbook or source.is_parquet:
        source.used("format", "a workbook" if source.is_workbook else "Parquet")
    elif re.match(r'\s*((```|//).*\s*)*(\{|\[\s*[\[\]{"])', source.head):
        source.used("format", "JSON")
        source.sheets = documents.sheets(source)
    else:
        source.used("format", _SEPARATED.get(source.sheets[0].delimiter, "text in columns"))
    return curve_table.read(source) if source.kind == "curves" else price_table.read(source)


def _recognise(source: Source) -> Format | None:
    if jepx.is_published_curves(source):
        return _JEPX_CURVES
    return next((each for each in FORMATS if re.search(each.pattern, source.head)), None)
