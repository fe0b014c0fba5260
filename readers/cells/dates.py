"""Dates and times of day as people write them. A column has one order of day and month, and it is never guessed."""

import re
import unicodedata
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from curvecast.readers.sources.rows import Table
from curvecast.schemas.times import DAY

_MONTH_NAMES = (
    "jan ene", "feb fev fév", "mar mär mrz", "apr abr avr", "may mai maj mei", "jun juin",
    "jul juil", "aug ago aoû", "sep set", "oct okt out", "nov", "dec dez dic des déc",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? "
_DATE = re.compile(
    rf"(?i)(?:{_WEEKDAY})?(?:"
    r"(?P<y1>\d{4})[-/.年] ?(?P<m1>\d\d?|[a-z]{3})[-/.月] ?(?P<d1>\d\d?)日?(?!\d)"
    r"|(?P<y2>(?:19|20)\d\d)(?P<m2>[01]\d)(?P<d2>[0-3]\d)(?=\D|$|\d{2}$|\d{4}$|\d{6}$)(?![.,]\d)"
    r"|(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)(?!\d)"
    r"|(?P<d3>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<m3>[^\W\d]{3,10})\.?[-, /]*(?P<y3>\d{4}|\d\d)(?!\d)"
    r"|(?P<m4>[^\W\d]{3,10})\.? (?P<d4>\d\d?)(?:st|nd|rd|th)?,? (?P<y4>\d{4})"
    r")(?: ?\(\w{1,3}\))?"
)
_CLOCK = re.compile(
    r"(?i)(?P<hour>\d\d?)(?P<twin>[ab](?=:))?(?:[:.h時]?(?P<minute>[0-5]\d)分?(?:[:.]?(?P<second>[0-5]\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.?m\.?|h|uhr|時)? ?"
    r"\(?(?P<zone>z|(?:utc|gmt)? ?[+-](?:[01]\d|\d)(?::?[0-5]\d)?|utc|gmt|[cew]es?t|mes?z|bst|jst|[a-z]+/[a-z_]+)?\)?"
    r"(?:\[[\w/]+\])?"
)
_RANGE = re.compile(r" ?(?:- |–|—|~|〜|\bto\b|\bbis\b) ?")
_TIGHT_RANGE = re.compile(r"(?<![T\d:])(\d\d?)(?::(\d\d))?-(\d\d?)(?::(\d\d))?$")
_SERIAL = re.compile(r"[3-7]\d{4}([.,]\d+)?")
_EPOCH = re.compile(r"(\d{9,10})(000){0,3}(\.0+)?")
_FIRST_DAY, _LAST_DAY = date(1990, 1, 2).toordinal(), date(2099, 12, 30).toordinal()


class Clock(NamedTuple):
    """A time of day in seconds. `until` ends a range; `twin` is the A or B of an autumn's doubled hour."""

    seconds: int
    zone: str = ""
    until: int | None = None
    twin: str = ""


class Stamp(NamedTuple):
    day: int
    clock: Clock | None


def is_date(cell: str) -> bool:
    match = _DATE.match(_tidy(cell).lstrip("'"))
    return match is not None and _days(match[0]) is not None


def is_serial(cell: str) -> bool:
    """Whether a number could be a spreadsheet's count of days, or a count of seconds since 1970."""
    return bool(_SERIAL.fullmatch(cell) or _EPOCH.fullmatch(cell))


def has_clock(cell: str) -> bool:
    """Whether a date has a time of day other than midnight."""
    clock = clock_in(_split(cell)[1])
    return clock is not None and (clock.seconds > 0 or clock.until is not None)


@lru_cache(maxsize=4096)
def clock_in(text: str) -> Clock | None:
    """A time of day, or a range of two."""
    first, *rest = _RANGE.split(text, 1)
    if not (match := _CLOCK.fullmatch(first)):
        return None
    hour = int(match["hour"])
    if match["half"]:
        hour = hour % 12 + (12 if match["half"].lower() == "p" or hour > 12 else 0)
    seconds = hour * 3600 + int(match["minute"] or 0) * 60 + round(float((match["second"] or "0").replace(",", ".")))
    until = clock_in(_split(rest[0])[1] or rest[0]) if rest else None
    if seconds > DAY or (rest and until is None):
        return None
    zone = match["zone"] or (until.zone if until else "")
    return Clock(seconds, zone, until.seconds if until else None, (match["twin"] or "").lower())


def spaced_ranges(cells: list[str]) -> list[str]:
    """Write `00:00-01:00` as a range, unless the column shows that `-01:00` is an offset from UTC."""
    for cell in cells:
        match = _TIGHT_RANGE.search(cell)
        hour, minute, last_hour, last_minute = map(int, match.groups("0")) if match else (0, 0, 0, 0)
        is_period = ((last_hour - hour) * 60 + last_minute - minute) % 1440 in (15, 30, 60)
        if cell and not is_period and not (match and hour in (1, 2, 3) and last_hour in (2, 3, 4)):
            return cells
    return [" - ".join(cell.rsplit("-", 1)) if ":" in cell or cell.count("-") in (1, 3) else cell for cell in cells]


def stamps(table: Table, cells: list[str], usual_order: str | None = None) -> list[Stamp]:
    """Each cell's day and time of day. `usual_order` is that of an exchange's format."""
    unique = list(dict.fromkeys(cells))
    parts = dict(zip(unique, map(_split, spaced_ranges(unique)), strict=True))
    readings: dict[str, dict[str, int]] = {}
    for cell, (day, clock) in parts.items():
        days = _days(day)
        if not days or (clock and clock_in(clock) is None):
            cause = "is no date between 1990 and 2099" if days == {} else "is not a time like 2024-01-10 13:00"
            raise table.fault(cells.index(cell), f"{cell[:50]!r} {cause}" if cell else "the row has no date")
        readings[cell] = days
    order = _order(table, cells, readings, usual_order)
    read = {cell: Stamp(readings[cell][order], clock_in(clock)) for cell, (_, clock) in parts.items()}
    return [read[cell] for cell in cells]


def _tidy(cell: str) -> str:
    cell = cell.removesuffix(".0") if len(cell) == len("20240110.0") else cell
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _split(cell: str) -> tuple[str, str]:
    """The date, and what follows it."""
    text = _tidy(cell).lstrip("'")
    if match := _DATE.match(text):
        return match[0], " ".join(text[match.end() :].lstrip("Tt ,_").split())
    if _SERIAL.fullmatch(text):
        moment = datetime(1899, 12, 30) + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
        return str(moment.date()), str(moment.time())
    if epoch := _EPOCH.fullmatch(text):
        moment = datetime(1970, 1, 1) + timedelta(seconds=int(epoch[1]))
        return str(moment.date()), f"{moment.time()}Z"
    return "", ""


@lru_cache(maxsize=16384)
def _days(text: str) -> dict[str, int] | None:
    """The day that a date means in each order of its parts in which it is one. None if it has no date's form."""
    if not (match := _DATE.fullmatch(text)):
        return None
    if match["mark"]:
        a, b, c = match["a"], match["b"], match["c"]
        orders = {"dmy": (c, b, a), "mdy": (c, a, b)} | ({"ymd": (a, b, c)} if len(c) == 2 else {})
    else:
        form = next(form for form in "1234" if match[f"y{form}"])
        year, month, day = (match[part + form] for part in "ymd")
        if not month.isdigit():
            if not (number := _MONTHS.get(month[:3].lower()) or _MONTHS.get(month[:4].lower())):
                return None
            month = str(number)
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), (year, month, day))
    return {order: ordinal for order, parts in orders.items() if (ordinal := _ordinal(*map(int, parts)))}


def _ordinal(year: int, month: int, day: int) -> int | None:
    try:
        ordinal = date(year + (0 if year > 99 else 2000 if year < 90 else 1900), month, day).toordinal()
    except ValueError:
        return None
    return ordinal if _FIRST_DAY <= ordinal <= _LAST_DAY else None


def _order(table: Table, cells: list[str], readings: dict[str, dict[str, int]], usual: str | None) -> str:
    orders = ["dmy", "mdy", "ymd"]
    for cell, days in readings.items():
        if not (orders := [order for order in orders if order in days]):
            raise table.fault(cells.index(cell), f"{cell!r} has its day and month in another order than the rows above")
    # Nobody writes the month first with dots.
    dotted = all(re.match(r"\D*\d+\.", cell) for cell in readings)
    heading = re.search(r"(?i)(dd)\W?mm\W?yy|(mm)\W?dd\W?yy", " ".join(table.header))
    headed = heading and ("dmy" if heading[1] else "mdy")
    for stated in (usual, table.source.options.date_order, headed, "dmy" if dotted else None):
        if stated in orders:
            return stated
    if "ymd" in orders and len(orders) > 1:
        # Of two-digit parts, the one that changes from day to day is not the year.
        years = {order: len({days[order] // 365 for days in readings.values()}) for order in orders}
        orders = [order for order in orders if years[order] <= min(years.values()) + 1]
    for cell, days in readings.items():
        if len({days[order] for order in orders}) > 1:
            choices = " or ".join(f"{date.fromordinal(days[order])} (--date-order {order})" for order in orders)
            raise table.fault(cells.index(cell), f"the date in {cell!r} may be {choices}")
    return orders[0]
