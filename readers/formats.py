"""Which format a file is in."""

import re
from collections.abc import Callable
from pathlib import PurePath
from typing import NamedTuple

from curvecast.readers.exchanges import entsoe, epex, henex, jepx, nordpool_curves, nordpool_prices, omie
from curvecast.readers.files.decoding import is_binary
from curvecast.readers.sources.source import Reading, Source
from curvecast.readers.tables import curve_table, price_table
from curvecast.schemas.events import Kind


class Format(NamedTuple):
    """An exchange's format, and the pattern that the beginning of its files shows, in lower case."""

    content: str
    pattern: str
    kind: Kind | None = None
    read: Callable[[Source], list[Reading]] | None = None


_JEPX_CURVES = Format("JEPX curves", "売入札量累積", "curves", jepx.read_curves)
FORMATS = (
    _JEPX_CURVES,
    Format("JEPX's area groups", "エリアグループ"),
    Format("JEPX prices", "時刻コード.*システムプライス.*エリアプライス", "prices", jepx.read_prices),
    Format("Nord Pool curves", r"bid curve chart data \(reference time\)", "curves", nordpool_curves.read_curves),
    Format("Nord Pool prices", r"elspot prices in \w+/mwh", "prices", nordpool_prices.read_table),
    Format(
        "Nord Pool prices",
        r'(?s)\A\s*[\[{].*"(multi(area|index)entries|deliverydatecet)"',
        "prices",
        nordpool_prices.read_json,
    ),
    Format("EPEX SPOT curves", "week.*sale/purchase|sale/purchase.*week", "curves", epex.read_curves),
    Format("HEnEx curves", "side_descr.*unitprice|unitprice.*side_descr", "curves", henex.read_curves),
    Format("OMIE curves", "tipo oferta", "curves", omie.read_curves),
    Format("OMIE prices", r"(?m)^\W*marginalpdbc(pt)?\W*$", "prices", omie.read_prices),
    Format("OMIE's intraday prices", r"(?m)^\W*marginalpibc"),
    Format("ENTSO-E prices", r"(?s)\A\s*<.*_marketdocument", "prices", entsoe.read_prices),
    Format("JSON in no known format", r'\A\s*(\{|\[\s*[\[{"])'),
    Format("XML in no known format", r"(?s)\A\s*<\?xml(?!.*<html)"),
)
_PROSE = re.compile(r"(?i)^(readme|licen[cs]e|changelog)|\.(md|rst|py|r|ipynb|toml|ya?ml|log|sh)$")


def parse(source: Source) -> list[Reading]:
    """Read a file as the exchange's format that it shows, or else as a plain table."""
    if not source.named and _PROSE.search(PurePath(source.name).name):
        raise source.other("is not data")
    if not source.is_workbook and is_binary(source.data):
        raise source.other("is neither text, a workbook, nor a gz, xz or zip archive")
    found = _recognise(source)
    if found is None:
        return curve_table.read(source) if source.kind == "curves" else price_table.read(source)
    if found.kind != source.kind or found.read is None:
        raise source.other(f"holds {found.content}" + (f", not {source.kind}" if found.kind else ""))
    return found.read(source)


def _recognise(source: Source) -> Format | None:
    if jepx.is_published_curves(source):
        return _JEPX_CURVES
    return next((each for each in FORMATS if re.search(each.pattern, source.head)), None)
