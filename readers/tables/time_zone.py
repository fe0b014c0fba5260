"""The clock that a table's times are on."""

import re
from datetime import tzinfo

import numpy as np

from curvecast.readers.cells import dates
from curvecast.readers.cells.wall_times import UNKNOWN, Times
from curvecast.readers.sources.options import zone_named
from curvecast.readers.sources.rows import Table
from curvecast.schemas.arrays import Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.times import DAY

_FIXED = {"z": 0, "cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1, "jst": 9}
# Written all year round, these mean the local clock; beside their summer names they mean winter time.
_WINTER = {
    "cet": (1, "Europe/Brussels"),
    "mez": (1, "Europe/Berlin"),
    "eet": (2, "Europe/Athens"),
    "wet": (0, "Europe/Lisbon"),
}


def zone_in(heading: str) -> str | None:
    pattern = r"(?:\b|_|(?<=[a-z])(?=[A-Z]))(?i:((?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?|[cew]et|mez|jst))(?![a-zA-Z])"
    if named := re.search(r"(Europe|Asia|America|Australia)/[A-Za-z_]+", heading):
        return named[0]
    return match[1].lower() if (match := re.search(pattern, heading)) else None


def zone_of(table: Table, *columns: int | None) -> tzinfo:
    """The clock of times without an offset: that which the file names, else the option's, else the market's."""
    heading = " ".join(table.header[column] for column in columns if column is not None)
    remark = re.search(r"(?i)(time ?zone|(times|hours|stamps)( are)?( in)?)\W+\S+", table.title)
    # A zone beside a time of day belongs to that time, such as that of the export.
    untimed = " ".join(line for line in table.title.splitlines() if not re.search(r"\d:\d\d", line))
    name = zone_in(heading) or (remark and zone_in(remark[0])) or zone_in(untimed)
    option = table.source.options.timezone
    if name and not (option and name in _WINTER):
        return _zone(name)
    return zone_named(option) if option else table.source.market.zone


def _zone(name: str) -> tzinfo:
    if name.lower() in _FIXED:
        return zone_named(f"+{_FIXED[name.lower()]}")
    return zone_named(_WINTER[name.lower()][1] if name.lower() in _WINTER else name)


def on_clock(table: Table, zone: tzinfo, days: Ints, clocks: list[dates.Clock]) -> Times:
    found = Times.of(zone, days, np.array([each.seconds for each in clocks]))
    found.second_pass = np.array([each.twin == "b" for each in clocks])
    found.length = np.array([UNKNOWN if each.until is None else (each.until - each.seconds) % DAY for each in clocks])
    beside = table.find(r"^(time ?zone|tz|(utc )?offset)$")
    names = [each.zone or (row[beside[0]] if beside else "") for each, row in zip(clocks, table.rows, strict=True)]
    has_summer = any(name.lower() in _FIXED for name in set(names))
    shifts = {"": UNKNOWN}
    for name in sorted(set(names) - {""}):
        try:
            named = _zone(f"+{_WINTER[name.lower()][0]}" if has_summer and name.lower() in _WINTER else name)
        except InputError:
            raise table.fault(names.index(name), f"{name!r} is not a time zone or an offset like +01:00") from None
        if (shift := named.utcoffset(None)) is None and found.zone not in (zone, named):
            raise table.fault(names.index(name), "the rows name several time zones; write offsets like +01:00")
        shifts[name] = UNKNOWN if shift is None else int(shift.total_seconds())
        found.zone = named if shift is None else found.zone
    found.offset = np.array([shifts[name] for name in names])
    return found
