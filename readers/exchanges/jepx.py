"""JEPX: the daily bid curves and the yearly summaries."""

import re
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.numbers import numbers, prices, require, whole_numbers
from curvecast.readers.parsing import areas
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.ladders import Points, curves
from curvecast.readers.parsing.table import Table
from curvecast.readers.tables.price_table import priced
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.times import day_bounds

_ZONE = ZoneInfo("Asia/Tokyo")
_HALF_HOUR = 1800
_CURVE_HEADER = "電力受渡日,商品コード,入札価格(円/kWh),売入札量累積(MW),買入札量累積(MW),分断エリア連番"
_PUBLISHED_HEADERS = tuple(_CURVE_HEADER.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "cp932"))

# Each point's start, price, offered MW, bid MW and line.
_Rows = tuple[Ints, Floats, Floats, Floats, Ints]


def is_published_curves(file: InputFile) -> bool:
    """Recognise a file that nobody has saved again, without decoding it."""
    return file.data.startswith(_PUBLISHED_HEADERS)


def read_curves(file: InputFile) -> list[Reading]:
    """The system curves. Those of area groups, which the last column numbers, are left aside."""
    factor = file.factor("JPY/kWh")
    file.note_system_curves()
    start, price, offered, bid, line = (is_published_curves(file) and _published(file)) or _saved_again(file)
    # The lowest price stands twice, first without its offers.
    is_last = (start[1:] != start[:-1]) | (price[1:] != price[:-1]) | (offered[1:] < offered[:-1])
    rows = np.flatnonzero(np.append(is_last, True))
    start = start[rows]
    ask = Points(start, start + _HALF_HOUR, price[rows] * factor, offered[rows], line[rows])
    reading = curves(file, ask, ask._replace(volume=bid[rows]))
    if bid[-1] > 0 and len(reading.start) % 48:
        file.notes.add("the last curve still has bids at its end, so the file may be cut short", file.name)
    return [reading]


def read_prices(file: InputFile) -> list[Reading]:
    file.factor("JPY/kWh")
    table = Table.headed(file, "システムプライス")
    columns = {"".join(areas.areas_in(table.header[each])[:1]): each for each in reversed(table.find("プライス"))}
    area = areas.choose_area(list(columns), file.area or "system")
    if area is None:
        raise table.other(areas.lacking(list(columns)[::-1], file.area))
    start = _starts(table)
    return [priced(table, start, start + _HALF_HOUR, prices(table, table.use(columns[area]), usual="point"))]


def _published(file: InputFile) -> _Rows | None:
    """The fast way. It gives up on anything unexpected, for the other way to read or to name."""
    import polars as pl

    schema = {"day": pl.Int32, "period": pl.Int64, "price": pl.Float64, "ask": pl.Float64, "bid": pl.Float64}
    if not (header := re.match(rb"[^\r\n]*\r?\n", file.data)):
        return None
    try:
        frame = pl.read_csv(file.data[header.end() :], has_header=False, schema=schema | {"group": pl.Int32})
    except pl.exceptions.PolarsError:
        return None
    if any(frame[name].has_nulls() for name in schema) or not frame["group"].has_nulls():
        return None
    line = np.arange(2, len(frame) + 2)
    day, period, price, ask, bid = (frame[name].to_numpy() for name in schema)
    if frame["group"].null_count() < len(frame):
        system = frame["group"].is_null().to_numpy()
        day, period, price, ask, bid, line = (column[system] for column in (day, period, price, ask, bid, line))
    is_one_day = day.min() == day.max() and 19_900_101 < day[0] < 21_000_000
    if not (is_one_day and period.min() >= 1 and period.max() <= 48 and np.isfinite(price + ask + bid).all()):
        return None
    try:
        midnight, _ = day_bounds(date.fromisoformat(str(day[0])).toordinal(), _ZONE)
    except ValueError:
        return None
    return midnight + (period - 1) * _HALF_HOUR, price, ask, bid, line


def _saved_again(file: InputFile) -> _Rows:
    table = Table.headed(file, "入札量累積")
    for group in table.find("分断エリア"):
        table = table.where([not cell for cell in table.column(group)])
    if not table.rows:
        raise table.other("holds the curves of area groups only, not the system's")
    names = "入札価格", "売入札量累積", "買入札量累積"
    price, ask, bid = (numbers(table, table.need(name, name), usual="point") for name in names)
    require(table, price, ask, bid)
    return _starts(table), price, ask, bid, np.array(table.lines)


def _starts(table: Table) -> Ints:
    days = dates.stamps(table, table.column(table.need("受渡日|年月日", "受渡日"))).day
    period = whole_numbers(table, table.need("時刻コード|商品コード", "時刻コード"))
    return wall_times.counted(table, _ZONE, days, period - 1, np.full(len(days), _HALF_HOUR))[0]
