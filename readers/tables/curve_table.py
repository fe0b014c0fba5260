"""Curves of any market in a plain table: start, side, price and cumulative volume."""

import numpy as np

from curvecast.readers.cells import wall_times
from curvecast.readers.cells.numbers import numbers, prices, require
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.ladders import Points, curves
from curvecast.readers.parsing.table import Table, plain
from curvecast.readers.parsing.units import volume_unit
from curvecast.readers.tables import periods, time_columns
from curvecast.readers.tables.layout import from_sheets
from curvecast.readers.tables.price_columns import PRICE
from curvecast.readers.tables.price_table import refuse_skipped_hour
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.errors import InputError

_VOLUME = r"volum|quantit|menge|\b(qty|vol)\b|^mwh?$|量"
_ASK = {"ask", "asks", "offer", "offers", "sell", "sale", "supply", "s", "verkauf", "venta", "売", "売り"}
_BID = {"bid", "bids", "buy", "purchase", "demand", "b", "kauf", "compra", "買", "買い"}
_IS_ASK = {side: side in _ASK for side in _ASK | _BID}


def read(file: InputFile) -> list[Reading]:
    return from_sheets(file, file.sheets, _from_table)


def is_ask(table: Table, column: int) -> Bools:
    complaint = "is no side: neither ask (sell) nor bid (buy)"
    return np.array(table.parsed(table.column(column), lambda cell: _IS_ASK.get(plain(cell)), complaint))


def megawatts(table: Table, column: int, length: Ints, usual: str | None = None) -> Floats:
    """A column of volumes as average power, from the unit in its heading."""
    size, is_energy = volume_unit(table.header[column]) or (1.0, False)
    return (numbers(table, column, usual=usual) * size * (3600 / length if is_energy else 1)).round(6)


def second_curves(table: Table, rows: Ints, asks: Bools, price: Floats) -> Bools:
    """Of rows with one time in the autumn's doubled hour, those after their side's prices start over."""
    second = np.zeros(len(rows), bool)
    for side in (np.flatnonzero(asks[rows]), np.flatnonzero(~asks[rows])):
        steps = np.diff(price[rows[side]])
        moves = steps[steps != 0]
        restarts = np.flatnonzero(steps * moves[:1].sum() < 0)
        if len(restarts) > 1:
            raise table.fault(rows[0], "this hour comes twice as the clock goes back; write its times with offsets")
        for restart in restarts:
            second[side[restart + 1 :]] = True
    return second


def sided(table: Table, start: Ints, end: Ints, asks: Bools, price: Floats, volume: Floats) -> Reading:
    require(table, price, volume)
    points = Points(start, end, price, volume, np.array(table.lines))
    return curves(table.file, points.take(asks), points.take(~asks))


def _from_table(table: Table) -> Reading:
    columns = range(len(table.header))
    sides = [each for each in columns if any(plain(cell) in _IS_ASK for cell in set(table.sample(each)))]
    volumes = table.find(_VOLUME)
    priced = [each for each in table.find(PRICE) if each not in volumes and table.sample(each) and each not in sides]
    if not sides or not (priced or volumes):
        needed = "these need the columns start, side, price and volume"
        raise table.other(f"holds no curves: {needed}, not {table.listed()}")
    for found, name in ((priced, "price"), (volumes, "volume")):
        if len(found) != 1:
            raise InputError(f"{table.at()}: curves need exactly one column headed {name}; there are {table.listed()}")
    asks, price = is_ask(table, sides[0]), prices(table, priced[0])
    time = time_columns.find(table)
    for column in (sides[0], priced[0], volumes[0]):
        table.use(column)
    times = periods.times(table, time, np.ones(len(price), bool))
    start, end, exists = wall_times.resolve(table, times, lambda rows: second_curves(table, rows, asks, price))
    refuse_skipped_hour(table, ~exists, times, by_number=time.period is not None)
    volume = megawatts(table, volumes[0], end - start)
    return sided(table.where(exists), start[exists], end[exists], asks[exists], price[exists], volume[exists])
