"""OMIE: the marginal prices, and the aggregated curves by the hour or the quarter."""

import re
from dataclasses import replace
from datetime import date

import numpy as np
from numpy.typing import NDArray

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.numbers import numbers, require, whole_numbers
from curvecast.readers.cells.period_numbers import number_in
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.ladders import Points, curves, one_sided
from curvecast.readers.parsing.table import Table
from curvecast.readers.parsing.units import price_factor
from curvecast.readers.tables.price_table import priced
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.times import HOUR, QUARTER

_PRICE_HEADER = ["year", "month", "day", "period", "PT", "ES"]
_FIRST_DAY_IN_EUROS = date(2010, 1, 1).toordinal()
_SURELY_IN_EUROS = date(2010, 6, 1).toordinal()
_FIRST_DAY_IN_QUARTERS = date(2025, 10, 1).toordinal()
_CAP_IN_CENTS = 18.03


def read_prices(file: InputFile) -> list[Reading]:
    area = _area(file)
    sheet = file.sheets[0]
    first = next((index for index, row in enumerate(sheet.rows) if re.fullmatch(r"\d{4}", row[0])), None)
    if first is None:
        raise file.other("has a header but no rows")
    table = Table.under(file, sheet, _PRICE_HEADER, first)
    days = dates.stamps(table, ["-".join(row[:3]) for row in table.rows]).day
    start, end = _periods(table, days, whole_numbers(table, 3), days >= _FIRST_DAY_IN_QUARTERS)
    price = numbers(table, _PRICE_HEADER.index(area), usual="point")
    factor = _factor(file, days, price)
    if factor != price_factor("EUR/MWh", file.market):
        file.notes.add(f"took prices before 2010 that stay under {_CAP_IN_CENTS} as cents per kWh", file.name)
    return [replace(priced(table, start, end, (price * factor).round(9)), version=_version(file))]


def read_curves(file: InputFile) -> list[Reading]:
    """The matched orders, continued by the unmatched ones beyond the price.

    A file lists orders twice: as offered (O) and as far as they were matched (C). Neither list will do alone. The
    matched ones end at the price. The offered ones include complex offers that were withdrawn, so in a real sample they
    cross at 49.94 EUR/MWh where the price is 53.69.
    """
    area = _area(file)
    table = Table.headed(file, "^tipo oferta")
    if re.search(r"(?i)intradiario", table.title):
        raise table.other("holds curves of the intraday market, not of the day-ahead auction")
    table = table.where(np.isin(_codes(table, "^pa.?s$", "MI", "ES", "PT"), ("MI", area)))
    if not table.rows:
        raise table.other(f"holds no orders of {area}; choose an area with --area")
    days = dates.stamps(table, table.column(table.need("^fecha", "Fecha")), "dmy").day
    start, end = _periods(table, days, *_period_numbers(table, days))
    price = numbers(table, table.need("^precio", "Precio Compra/Venta"), usual="comma")
    quantity = table.need("^(energ|potencia)", "Energía Compra/Venta")
    volume = numbers(table, quantity, usual="comma") * (HOUR / (end - start) if table.find("^energ") else 1)
    require(table, price, volume)
    table.refuse(volume < 0, "an order's volume is negative")
    orders = Points(start, end, (price * _factor(file, days, price)).round(9), volume, np.array(table.lines))
    sells, matched = _codes(table, "^tipo oferta", "V", "C") == "V", _codes(table, "^ofertada", "C", "O") == "C"
    order = np.argsort(start, kind="stable")
    periods = np.split(order, np.flatnonzero(np.diff(start[order])) + 1)
    sides = [_cleared(file, orders.take(rows), sells[rows], matched[rows]) for rows in periods]
    ask, bid = (Points(*map(np.concatenate, zip(*side, strict=True))) for side in zip(*sides, strict=True))
    return [replace(curves(file, ask, bid), version=_version(file))]


def _cleared(file: InputFile, orders: Points, sells: Bools, matched: Bools) -> tuple[Points, Points]:
    """One period's two curves, from its single orders."""
    if sells.all() or not sells.any():
        sides = ("offers", "bids") if sells.any() else ("bids", "offers")
        raise one_sided(file, int(orders.line[0]), int(orders.start[0]), *sides)
    prices, level = np.unique(orders.price, return_inverse=True)
    offered, sold, wanted, bought = (
        np.bincount(level[rows], orders.volume[rows], len(prices)).astype(np.float64).round(6)
        for rows in (sells & ~matched, sells & matched, ~sells & ~matched, ~sells & matched)
    )
    if sold.any() and bought.any():
        offered, wanted = _around_the_price(offered, sold, wanted, bought)
    else:
        place = f"{file.name}, line {orders.line[0]}"
        file.notes.add("periods without matched orders, whose offered curves cross below the price", place)

    def side(steps: Floats, cumulative: Floats) -> Points:
        rows = np.flatnonzero(steps > 0)
        return orders.take(np.zeros(len(rows), np.int64))._replace(price=prices[rows], volume=cumulative[rows].round(6))

    return side(offered, np.cumsum(offered)), side(wanted, np.cumsum(wanted[::-1])[::-1])


def _around_the_price(offered: Floats, sold: Floats, wanted: Floats, bought: Floats) -> tuple[Floats, Floats]:
    """The volumes that count at each of the period's prices, which rise with the index."""
    unsold, unbought = np.maximum(offered - sold, 0), np.maximum(wanted - bought, 0)
    dearest_sold, cheapest_bought = np.flatnonzero(sold)[-1], np.flatnonzero(bought)[0]
    # A bid left unserved holds the price up to its own.
    settled = np.flatnonzero(unbought[: cheapest_bought + 1]).max(initial=dearest_sold)
    unsold[:settled], unbought[settled + 1 :] = 0, 0
    asks, bids = sold + unsold, bought + unbought
    # What one side matched beyond the other crossed the border, at any price.
    imported = round(bought.sum() - sold.sum(), 6)
    asks[0] += max(imported, 0)
    bids[-1] += max(-imported, 0)
    return asks, bids


def _area(file: InputFile) -> str:
    file.factor("EUR/MWh")
    return file.area_among(["ES", "PT"])


def _period_numbers(table: Table, days: Ints) -> tuple[Ints, Bools]:
    """Each row's period, from 1, and whether it should be a quarter of an hour."""
    cells = table.column(table.need("^(hora|periodo)$", "Periodo"))
    value, length, _ = np.array(table.parsed(cells, number_in, "is not a period like 1 or H1Q1")).T
    bare_quarters = (length == 0) & (days >= _FIRST_DAY_IN_QUARTERS) & bool(table.find("^periodo"))
    return value, (length == QUARTER) | bare_quarters


def _periods(table: Table, days: Ints, period: Ints, quarters: Bools) -> tuple[Ints, Ints]:
    """A day has quarters if it numbers more than 25 periods, or should have them and is no whole day of hours."""
    length = np.full(len(days), HOUR)
    for day in np.unique(days):
        rows = days == day
        count = period[rows].max()
        whole_day_of_hours = 23 <= count <= 25 and table.header == _PRICE_HEADER and table.sheet.rows[-1][0] == "*"
        if count > 25 or (quarters[rows].any() and not whole_day_of_hours):
            length[rows] = QUARTER
    return wall_times.counted(table, wall_times.CENTRAL_EUROPE, days, period - 1, length)


def _codes(table: Table, column: str, *allowed: str) -> NDArray[np.str_]:
    index = table.need(column, " or ".join(allowed))
    cells = np.array([cell[:9].upper() for cell in table.column(index)])
    table.refuse(~np.isin(cells, allowed), f"{table.header[index]!r} must be {' or '.join(allowed)}")
    return cells


def _factor(file: InputFile, days: Ints, price: Floats) -> float:
    """The files state no unit. Before 2010 it was cents per kWh, with a cap of 18.03.

    No real file of 2010 was at hand to confirm that date, so prices that low get a warning until June 2010.
    """
    is_low = not (price > _CAP_IN_CENTS).any()
    in_cents = is_low and days.max() < _FIRST_DAY_IN_EUROS
    if is_low and _FIRST_DAY_IN_EUROS <= days.max() < _SURELY_IN_EUROS:
        file.notes.add(f"took prices of early 2010 as EUR/MWh, though they stay under {_CAP_IN_CENTS}", file.name)
    return file.factor("cent/kWh" if in_cents else "EUR/MWh")


def _version(file: InputFile) -> tuple[int, ...]:
    suffix = re.search(r"\d{8}\.(\d{1,3})(\.\w+)*$", file.name)
    return (int(suffix[1]),) if suffix else ()
