"""HEnEx: the aggregated curves of the day-ahead market."""

from dataclasses import replace

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.numbers import prices, whole_numbers
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.table import Table
from curvecast.readers.tables.curve_table import is_ask, megawatts, sided
from curvecast.schemas.events import PERIOD_LENGTHS


def read_curves(file: InputFile) -> list[Reading]:
    """Periods go by SORT, which counts through a clock change, on a day in Central European time."""
    file.area_among(["GR"])
    table = Table.headed(file, "^side descr$")
    targets = table.column(table.need("^target$", "TARGET"))
    if "DAM" not in targets:
        raise table.other(f"holds curves of {targets[0]}, not of the day-ahead market")
    day_ahead = np.array(targets) == "DAM"
    table.note(~day_ahead, "left out rows of other auctions than the day-ahead")
    table = table.where(day_ahead)
    days = dates.stamps(table, table.column(table.need("^dday$", "DDAY"))).day
    period = whole_numbers(table, table.need("^sort$", "SORT"))
    length = np.full(len(days), 900 if period.max() > 25 else 3600)
    for column in table.find("^delivery duration$"):
        length = whole_numbers(table, column) * 60
    table.refuse(~np.isin(length, PERIOD_LENGTHS), "a period must last 15, 30 or 60 minutes")
    start, end = wall_times.counted(table, wall_times.CENTRAL_EUROPE, days, period - 1, length)
    asks = is_ask(table, table.need("^side descr$", "SIDE_DESCR"))
    price = prices(table, table.need("^unit ?price", "UNITPRICE"), "EUR/MWh", usual="point")
    volume = megawatts(table, table.need("^quantity", "QUANTITY"), length, "point")
    version = tuple(int(whole_numbers(table, column).max()) for column in table.find("^ver$"))
    return [replace(sided(table, start, end, asks, price, volume), version=version)]
