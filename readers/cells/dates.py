"""Dates and times of day as people write them. A column has one order of day and month, and it is never guessed."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from curvecast.readers.parsing.table import Table, distinct, plain
from curvecast.schemas.arrays import Ints
from curvecast.schemas.events import FIRST_INSTANT
from curvecast.schemas.times import DAY, QUARTER

# A month may be shortened to any beginning of these that no other month shares.
_MONTH_NAMES = (
    "january januari januar janvier janeiro enero gennaio tammikuuta",
    "february februarie fevrier fevereiro febrero febbraio helmikuuta",
    "march marz maerz mars marts martie marzo marco marca marec marcius maart mrz mrt maaliskuuta",
    "april aprile aprilie aprilis abril avril huhtikuuta",
    "may mayo mayis maio maja majus mei maggio toukokuuta",
    "june junio junius junij juin junho juuni giugno kesakuuta",
    "july julio julius julij juillet julho juuli luglio heinakuuta",
    "augustus augusti augusztus agosto aout elokuuta",
    "september septembre septembrie septiembre setembro setiembre settembre syyskuuta",
    "october octobre octombrie octubre oktober oktoober outubro ottobre lokakuuta",
    "november novembre novembro noviembre marraskuuta",
    "december decembre decembrie dezember dezembro diciembre dicembre desember joulukuuta",
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so)\.?,? "
_DATE = re.compile(
    rf"(?i)(?:{_WEEKDAY})?(?:"
    r"(?P<y1>\d{4})[-/.年] ?(?P<m1>\d\d?|[a-z]{3})[-/.月] ?(?P<d1>\d\d?)日?(?!\d)"
    r"|(?P<y2>(?:19|20)\d\d)(?P<m2>[01]\d)(?P<d2>[0-3]\d)(?=\D|$|\d{2}$|\d{4}$|\d{6}$)(?![.,]\d)"
    r"|(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?(?P<c>\d{4}|\d\d)(?!\d)"
    r"|(?P<d3>\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?P<m3>[^\W\d]{3,11})\.?[-, /]*(?P<y3>\d{4}|\d\d)(?!\d)"
    r"|(?P<m4>[^\W\d]{3,10})\.? (?P<d4>\d\d?)(?:st|nd|rd|th)?,? (?P<y4>\d{4})"
    r")(?: ?\(\w{1,3}\))?"
)
_DATES = re.compile(rf"(?<![\w.:/]){_DATE.pattern.removeprefix('(?i)')}", re.IGNORECASE)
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


class Stamps(NamedTuple):
    """Each row's day, and `which` of the different `clocks` it shows. A date alone has none."""

    day: Ints
    clocks: Sequence[Clock | None]
    which: Ints

    @property
    def seconds(self) -> Ints:
        return np.array([clock.seconds if clock else 0 for clock in self.clocks], np.int64)[self.which]


def is_date(cell: str) -> bool:
    match = _DATE.match(_tidy(cell).lstrip("'"))
    return match is not None and _days(match[0]) is not None


def is_serial(cell: str) -> bool:
    """Whether a number could be a spreadsheet's count of days, or a count of seconds since 1970."""
    return bool(_SERIAL.fullmatch(cell) or _EPOCH.fullmatch(cell))


def is_instant(cell: str) -> bool:
    """Whether a number, counted from 1970, falls on a quarter of an hour. No heading need say that it is a time."""
    return bool((epoch := _EPOCH.fullmatch(cell)) and int(epoch[1]) % QUARTER == 0 and int(epoch[1]) >= FIRST_INSTANT)


def dates_in(text: str) -> list[str]:
    """The dates within a text."""
    return [match[0] for match in _DATES.finditer(_tidy(text)) if _days(match[0])]


def with_year(cell: str, near: str) -> str | None:
    """A day like `Tue 13/06` or `13 June` with the year that puts it nearest to a date. None for any other text."""
    if not re.search(r"/|\d\.\d+\.$|[^\W\d]{2}", cell) or is_date(cell) or not (anchors := days_by_order(near)):
        return None
    joint = "" if cell.endswith(".") else "".join(re.findall(r"\d([/.])\d", cell)) or " "
    year = date.fromordinal(max(anchors.values())).year
    distances = {}
    for text in (f"{cell}{joint}{each}" for each in (year - 1, year, year + 1)):
        for day in days_by_order(text).values():
            distances[min(abs(day - anchor) for anchor in anchors.values())] = text
    return distances[min(distances)] if distances else None


def days_by_order(text: str) -> dict[str, int]:
    """The day that a date means, as an ordinal, in each order of its parts in which it is one."""
    return _days(_tidy(text)) or {}


def has_clock(cell: str) -> bool:
    """Whether a date has a time of day other than midnight."""
    clock = clock_in(_clock_text(_split(cell)[1]))
    return clock is not None and (clock.seconds > 0 or clock.until is not None)


def time_of_day(cell: str) -> int:
    """The seconds from midnight of the time after a date, or 0."""
    clock = clock_in(_clock_text(_split(cell)[1]))
    return clock.seconds if clock else 0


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
    until = clock_in(_clock_text(_split(rest[0])[1]) or rest[0]) if rest else None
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
    return [" - ".join(cell.rsplit("-", 1)) if ":" in cell or cell.count("-") == 1 else cell for cell in cells]


def stamps(table: Table, cells: list[str], usual_order: str | None = None, column: int | None = None) -> Stamps:
    """Each cell's day and time of day. `usual_order` is that of an exchange's format, and `column` is for messages."""
    (texts, on_day), (rests, which) = _halves(cells)
    readings = [_days(text) for text in texts]
    rests = list(map(_clock_text, spaced_ranges(rests)))
    clocks = list(map(clock_in, rests))
    no_clock = np.array([bool(rest) and clock is None for rest, clock in zip(rests, clocks, strict=True)], bool)
    no_day = np.array([not days for days in readings], bool)
    if (faulty := no_day[on_day] | no_clock[which]).any():
        row = int(faulty.argmax())
        is_out_of_range = readings[on_day[row]] == {}
        cause = "is no date between 1990 and 2099" if is_out_of_range else "is not a time like 2024-01-10 13:00"
        under = "" if column is None else f" under {table.listed([column])}"
        raise table.fault(row, f"{cells[row][:50]!r}{under} {cause}" if cells[row] else f"the row has no date{under}")
    firsts = np.unique(on_day, return_index=True)[1].tolist()
    order = _order(table, cells, {row: days or {} for row, days in zip(firsts, readings, strict=True)}, usual_order)
    return Stamps(np.array([(days or {})[order] for days in readings], np.int64)[on_day], clocks, which)


def _halves(cells: list[str]) -> tuple[tuple[list[str], Ints], tuple[list[str], Ints]]:
    """The different dates, and the different texts after them. Most columns can be cut at one place."""
    if cells and (match := _DATE.match(cells[0])):
        days = distinct(map(itemgetter(slice(match.end())), cells))
        rests = distinct(map(itemgetter(slice(match.end(), None)), cells))
        if all(map(_days, days[0])) and all(re.match(r"$|[Tt ,_]+\d", rest) for rest in rests[0]):
            return days, rests
    unique, which = distinct(cells)
    parts = list(map(_split, unique))
    days, rests = (distinct(map(itemgetter(half), parts)) for half in (0, 1))
    return (days[0], days[1][which]), (rests[0], rests[1][which])


def _tidy(cell: str) -> str:
    cell = cell.removesuffix(".0") if len(cell) == len("20240110.0") and cell[:8].isdigit() else cell
    return cell if cell.isascii() else unicodedata.normalize("NFKC", cell).replace("−", "-")


def _split(cell: str) -> tuple[str, str]:
    """The date, and what follows it."""
    text = _tidy(cell).lstrip("'")
    if match := _DATE.match(text):
        return match[0], text[match.end() :]
    if _SERIAL.fullmatch(text):
        moment = datetime(1899, 12, 30) + timedelta(minutes=round(float(text.replace(",", ".")) * 1440))
        return str(moment.date()), f"T{moment.time()}"
    if epoch := _EPOCH.fullmatch(text):
        moment = datetime(1970, 1, 1) + timedelta(seconds=int(epoch[1]))
        return str(moment.date()), f"T{moment.time()}Z"
    return "", ""


def _clock_text(rest: str) -> str:
    return " ".join(_tidy(rest).lstrip("Tt ,_").split())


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
            if not (number := _month(plain(month))):
                return None
            month = str(number)
        orders = dict.fromkeys(("dmy", "mdy", "ymd"), (year, month, day))
    return {order: ordinal for order, parts in orders.items() if (ordinal := _ordinal(*map(int, parts)))}


def _month(word: str) -> int | None:
    found = [at for at, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(found) == 1 or word == "mar" else None


@lru_cache(maxsize=4)
def _ordinal(year: int, month: int, day: int) -> int | None:
    try:
        ordinal = date(year + (0 if year > 99 else 2000 if year < 90 else 1900), month, day).toordinal()
    except ValueError:
        return None
    return ordinal if _FIRST_DAY <= ordinal <= _LAST_DAY else None


def _order(table: Table, cells: list[str], readings: dict[int, dict[str, int]], usual: str | None) -> str:
    """The order of day, month and year in a column. `readings` holds each different date under its first row."""
    orders = ["dmy", "mdy", "ymd"]
    for row, days in readings.items():
        if not (orders := [order for order in orders if order in days]):
            raise table.fault(row, f"{cells[row]!r} has its day and month in another order than the rows above")
    # Nobody writes the month first with dots.
    dotted = all(re.match(r"\D*\d+\.", cells[row]) for row in readings)
    heading = re.search(r"(?i)(dd)\W?mm\W?yy|(mm)\W?dd\W?yy", " ".join(table.header))
    headed = heading and ("dmy" if heading[1] else "mdy")
    for stated in (usual, table.file.options.date_order, headed, "dmy" if dotted else None):
        if stated in orders:
            return stated
    if "ymd" in orders and len(orders) > 1:
        # Of two-digit parts, the one that changes from day to day is not the year.
        years = {order: len({days[order] // 365 for days in readings.values()}) for order in orders}
        orders = [order for order in orders if years[order] <= min(years.values()) + 1]
    for row, days in readings.items():
        if len({days[order] for order in orders}) > 1 and len(orders := _shown_beside(table, orders)) > 1:
            choices = " or ".join(f"{date.fromordinal(days[order])} (--date-order {order})" for order in orders)
            raise table.fault(row, f"the date in {cells[row]!r} may be {choices}")
    return orders[0]


def _shown_beside(table: Table, orders: list[str]) -> list[str]:
    """The orders in which a row's dates, such as its start and its end, lie within a day of each other."""
    beside = {tuple(dates_in(" ; ".join(row))) for row in table.rows[:5000]}

    def fits(order: str) -> bool:
        rows = ([(_days(text) or {}).get(order, 0) for text in texts] for texts in beside if texts)
        return all(min(days) > 0 and max(days) - min(days) <= 1 for days in rows)

    return list(filter(fits, orders)) or orders
