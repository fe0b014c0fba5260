"""The clock that a table's times are on."""

import re
from datetime import timedelta, timezone, tzinfo
from itertools import pairwise

import numpy as np

from curvecast.readers.cells import dates
from curvecast.readers.cells.wall_times import UNKNOWN, Times
from curvecast.readers.parsing.options import zone_named
from curvecast.readers.parsing.table import Table, distinct
from curvecast.schemas.errors import InputError
from curvecast.schemas.times import DAY
from curvecast.schemas.zones import zone_called

_ZONE_COLUMN = r"^(time ?zone|zeitzone|tz|(utc )?offset)( von| from| start)?$"
# Hours ahead of UTC.
_FIXED = {"z": 0, "cest": 2, "mesz": 2, "eest": 3, "west": 1, "bst": 1, "jst": 9}
_WINTER = {"cet": 1, "mez": 1, "eet": 2, "wet": 0}
# Written all year round, winter names mean the local clock; beside their summer names they mean winter time.
_LOCAL = {"cet": "Europe/Brussels", "mez": "Europe/Berlin", "eet": "Europe/Athens", "wet": "Europe/Lisbon"}
_SUMMER = {"CEST": "cet", "MESZ": "mez", "EEST": "eet", "BST": "Europe/London"}


def zone_in(heading: str) -> str | None:
    """The clock that a heading names. A summer name there, as in GMT/BST, means the local clock all year round."""
    pattern = r"(?:\b|_|(?<=[a-z])(?=[A-Z])|(?i:(?=utc)))(?i:((?:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?|[cew]et|mez|jst))"
    pattern += r"(?![a-zA-Z]| ?/ ?BST)"
    if named := re.search(r"(Europe|Asia|America|Australia)/[A-Za-z_]+", heading):
        return named[0]
    if match := re.search(pattern, heading):
        return match[1].lower()
    return next((_SUMMER[word] for word in re.findall(r"\w+", heading) if word in _SUMMER), None)


def zone_of(table: Table, *columns: int | None) -> tzinfo:
    """The clock of times without an offset: that which the file names, else the option's, else the market's."""
    if (seconds := _offset_in_seconds(table)) is not None:
        return timezone(timedelta(seconds=seconds))
    heading = " ".join(table.header[column] for column in columns if column is not None)
    around = "\n".join([table.title, *table.footnotes])
    remark = re.search(r"(?i)(time ?zone|zeitzone|(times|hours|stamps)( are)?( in)?)\W+\S+", around)
    # A zone beside a time of day belongs to that time, such as that of the export.
    untimed = " ".join(line for line in table.title.splitlines() if not re.search(r"\d:\d\d", line))
    name = zone_in(heading) or (remark and zone_in(remark[0])) or zone_in(untimed)
    option = table.file.options.timezone
    if name and not (option and name in _LOCAL):
        return _zone(name)
    return zone_named(option) if option else table.file.market.zone


def _offset_in_seconds(table: Table) -> int | None:
    """The number under a heading `utc_offset_seconds`. It holds for all times, whatever zone is named beside it."""
    for names, cells in pairwise(table.sheet.rows[:10]):
        for name, cell in zip(names, cells, strict=False):
            if name == "utc_offset_seconds" and re.fullmatch(r"-?\d{1,5}", cell) and abs(int(cell)) < DAY:
                return int(cell)
    return None


def _zone(name: str) -> tzinfo:
    if name.lower() in _FIXED:
        return zone_named(f"+{_FIXED[name.lower()]}")
    return zone_named(_LOCAL.get(name.lower(), name))


def on_clock(table: Table, zone: tzinfo, stamps: dates.Stamps) -> Times:
    """Stamps as times, with the offsets that they or a column of time zones state. The rest are in `zone`."""
    clocks, which = [clock or dates.Clock(0) for clock in stamps.clocks], stamps.which
    found = Times.of(zone, stamps.day, stamps.seconds)
    found.second_pass = np.array([each.twin == "b" for each in clocks])[which]
    lengths = [UNKNOWN if each.until is None else (each.until - each.seconds) % DAY for each in clocks]
    found.length = np.array(lengths)[which]
    names = [each.zone for each in clocks]
    if (columns := table.find(_ZONE_COLUMN)) and _offset_in_seconds(table) is None:
        names, which = distinct(names[each] or cell for each, cell in zip(which, table.column(columns[0]), strict=True))
    has_summer = any(name.lower() in _FIXED for name in set(names))
    shifts = {"": UNKNOWN}
    for name in sorted(set(names) - {""}):
        row = int(np.argmax(which == names.index(name)))
        try:
            named = _zone(f"+{_WINTER[name.lower()]}" if has_summer and name.lower() in _WINTER else name)
        except InputError:
            raise table.fault(row, f"{name!r} is not a time zone or an offset like +01:00") from None
        if (shift := named.utcoffset(None)) is None and found.zone not in (zone, named):
            raise table.fault(row, "the rows name several time zones; write offsets like +01:00")
        shifts[name] = UNKNOWN if shift is None else int(shift.total_seconds())
        found.zone = named if shift is None else found.zone
    found.offset = np.array([shifts[name] for name in names])[which]
    return found


def tell_clock(table: Table, times: Times) -> None:
    """Say which clock was used, and warn where nothing chose between the auction's and the zone's own."""
    file = table.file
    if (times.offset != UNKNOWN).all():
        file.used("clock", "as each time says")
        return
    file.used("clock", str(times.zone))
    zone = zone_called(file.area)
    is_assumed = times.zone is file.market.zone and not file.options.timezone
    is_assumed = is_assumed and not zone_in(" ".join([table.title, *table.header])) and not table.find(_ZONE_COLUMN)
    if is_assumed and zone and zone.market and zone.timezone != zone.clock != file.market.timezone:
        subject = f"took times without an offset to be in {times.zone}; if they are local, give --timezone {zone.clock}"
        file.notes.add(subject, table.at())
