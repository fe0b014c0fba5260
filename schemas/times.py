"""Instants are whole seconds since 1970 in UTC; delivery days are `date.toordinal()` numbers."""

import time
from collections.abc import Callable
from datetime import date, datetime, timedelta, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np

from curvecast.schemas.arrays import Ints
from curvecast.schemas.errors import InputError

QUARTER, HOUR, DAY = 900, 3600, 86400
_FEW = 200
EPOCH = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=4096)
def stamp(instant: int) -> str:
    """Write an instant as `2024-01-09T15:00:00Z`."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(instant))


def stamps(instants: Ints) -> list[str]:
    """`stamp` for a whole array. One day's are written many times over, so they go by its cache."""
    if len(instants) < _FEW:
        return list(map(stamp, instants.tolist()))
    return list(map(str, np.datetime_as_string(instants.astype("datetime64[s]"), timezone="UTC").tolist()))


def instant(moment: str | datetime, zone: ZoneInfo | None = None) -> int:
    """Read an ISO 8601 time. One without an offset is taken in `zone`, and refused if that leaves any doubt."""
    try:
        parsed = datetime.fromisoformat(moment) if isinstance(moment, str) else moment
    except ValueError:
        raise InputError(f"{moment!r} is not a time; write it like 2024-01-09T15:00:00Z") from None
    # pandas' NaT is a datetime that does not equal itself.
    if not isinstance(parsed, datetime) or parsed != parsed:
        raise InputError(f"{moment!r:.60} is not a time; give a datetime with a time zone, or 2024-01-09T15:00:00Z")
    if parsed.tzinfo is None:
        if zone is None:
            raise InputError(f"{moment} has no UTC offset; write it like 2024-01-09T15:00:00Z")
        parsed = parsed.replace(tzinfo=zone)
        if parsed.utcoffset() != parsed.replace(fold=1).utcoffset():
            raise InputError(f"{moment} falls in a clock change in {zone}; add its UTC offset")
    return int(parsed.timestamp())


def local_clock(instants: Ints, zone: ZoneInfo) -> tuple[Ints, Ints]:
    """The delivery day and the wall-clock minute of the day of each instant."""
    days, seconds = np.divmod(on_wall(instants, zone), DAY)
    return days + EPOCH, seconds // 60


def on_wall(instants: Ints, zone: tzinfo) -> Ints:
    """What a zone's clock reads at each instant, in seconds since 1970."""
    first, last = (int(instants.min()), int(instants.max())) if len(instants) else (0, 0)
    # No zone changes its clock and changes it back within two days.
    if last - first < 2 * DAY and _offset(first, zone) == _offset(last, zone):
        return instants + _offset(first, zone)
    return instants + offsets_by_day(instants, lambda at: _offset(at, zone))


def offsets_by_day(times: Ints, offset: Callable[[int], int]) -> Ints:
    """The `offset` of each time. It is asked for each day's two ends, and for single times only where those differ."""
    days, day_of = np.unique(times // DAY, return_inverse=True)
    at_start = np.array([offset(day * DAY) for day in days.tolist()], np.int64)
    at_end = np.array([offset(day * DAY + DAY - 1) for day in days.tolist()], np.int64)
    found: Ints = at_start[day_of]
    changing = (at_start != at_end)[day_of]
    unique, place = np.unique(times[changing], return_inverse=True)
    found[changing] = np.array(list(map(offset, unique.tolist())), np.int64)[place]
    return found


@lru_cache(maxsize=64)
def _offset(at: int, zone: tzinfo) -> int:
    return int((datetime.fromtimestamp(at, zone).utcoffset() or timedelta()).total_seconds())


def days_of(start: Ints, zone: ZoneInfo) -> dict[int, Ints]:
    """The delivery days of some periods in time order, and the rows of each."""
    days = local_clock(start, zone)[0]
    if days[0] == days[-1]:
        return {int(days[0]): np.arange(len(days))}
    return {day: np.flatnonzero(days == day) for day in np.unique(days).tolist()}


def day_bounds(day: int, zone: ZoneInfo) -> tuple[int, int]:
    """The first instant of a delivery day and of the day after."""
    first, after = (int(datetime.fromordinal(each).replace(tzinfo=zone).timestamp()) for each in (day, day + 1))
    return first, after


@lru_cache(maxsize=256)
def day_name(day: int) -> str:
    """Write a delivery day as `2024-01-10`."""
    return date.fromordinal(day).isoformat()


def as_date(day: date | str) -> date:
    """A delivery day as a user gives it. Of a datetime, its own date counts."""
    try:
        return date.fromisoformat(str(day.date() if isinstance(day, datetime) else day))
    except ValueError:
        raise InputError(f"{day!r:.60} is not a delivery day; write it like 2024-01-10") from None
