"""EPEX SPOT: the aggregated curves of the day-ahead auction.

They are taken as published, without flows or accepted blocks. Volumes are MW unless their heading says MWh.
"""

import re
from pathlib import PurePath

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.numbers import prices
from curvecast.readers.cells.period_numbers import number_in, period_labels
from curvecast.readers.cells.wall_times import CENTRAL_EUROPE
from curvecast.readers.parsing import areas
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.table import Table
from curvecast.readers.parsing.units import volume_unit
from curvecast.readers.tables.curve_table import is_ask, megawatts, second_curves, sided
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.times import HOUR, QUARTER
from curvecast.schemas.zones import zones


def read_curves(file: InputFile) -> list[Reading]:
    table = Table.headed(file, "^sale purchase$")
    if re.search(r"(?i)intraday|(?<![a-z])ida\d", f"{table.title} {PurePath(file.name).name}"):
        raise table.other("holds curves of an intraday auction, not of the day-ahead auction")
    if _area(table) == "GB":
        raise table.other("holds British curves, whose clock and periods are not supported; use the plain curve table")
    asks = is_ask(table, table.need("^sale purchase$", "Sale/Purchase"))
    price = prices(table, table.need("^price", "Price"), "EUR/MWh", usual="point")
    days = dates.stamps(table, table.column(table.need("date$", "Date")), "dmy").day
    index, length, second_pass = _periods(table)
    times = wall_times.numbered(table, CENTRAL_EUROPE, days, index, length, np.ones(len(days), bool), second_pass)
    start, end, exists = wall_times.resolve(table, times, lambda rows: second_curves(table, rows, asks, price))
    table.note(~exists, "left out values in the hour that the clock skips in spring")
    column = table.need("^volume", "Volume")
    if length[0] < HOUR and not volume_unit(table.header[column]):
        file.notes.add("took quarter-hour volumes as MW; head the column 'Volume (MWh)' if they are not", file.name)
    volume = megawatts(table, column, length, "point")
    return [sided(table.where(exists), start[exists], end[exists], asks[exists], price[exists], volume[exists])]


def _area(table: Table) -> str | None:
    """The comment line names the country, and only the file's name the zone within it."""
    in_name = re.search(r"(?i)curves_(.+?)_\d{8}", PurePath(table.file.name).name)
    in_title = re.search(r"(?im)auction.* - ([a-z][\w/ -]*?)\W*$", table.title)
    zone, country = (match[1].lower() if match else "" for match in (in_name, in_title))
    known = areas.known_area(country) or areas.known_area(zone)
    present = [each.area for each in zones().values() if known and each.country == known] or [known or ""]
    present = [area for area in present if areas.same_area(area, zone)] or list(filter(None, present))
    if present and table.file.area and areas.choose_area(present, table.file.area) is None:
        raise table.other(areas.lacking(present, table.file.area))
    return known


def _periods(table: Table) -> tuple[Ints, Ints, Bools]:
    labels = period_labels(table, table.need("^(hour|period|quarter hour)", "Hour"))
    complaint = "is not an hour like 1, 3A or 3B, or its quarter"
    value, told, second_pass = np.array(table.parsed(labels, number_in, complaint)).T
    table.refuse(value < 1, f"{labels[value.argmin()]!r} {complaint}")
    in_quarters = told.max() == QUARTER or value.max() > 25
    return value - 1, np.full(len(value), QUARTER if in_quarters else HOUR), second_pass.astype(bool)
