"""One day's values of one kind, by period: merged by publication time, and read at any resolution."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.market import Market
from curvecast.schemas.times import QUARTER, day_bounds

Series = NDArray[Any]
SERIES = np.dtype([("start", "<i8"), ("length", "<i2"), ("value", "<f8"), ("published", "<u4")])
EMPTY: Series = np.zeros(0, SERIES)


def series(start: Ints, end: Ints, value: Floats, published: int) -> Series:
    rows = np.empty(len(start), SERIES)
    rows["start"], rows["length"], rows["value"], rows["published"] = start, end - start, value, published
    return rows


def whole_day(day: int, length: int, market: Market) -> Series:
    """All of a delivery day's periods of one length, with no values."""
    start = np.arange(*day_bounds(day, market.zone), length)
    return series(start, start + length, np.zeros(len(start)), 0)


def ends(rows: Series) -> Ints:
    result: Ints = rows["start"] + rows["length"]
    return result


def overlaps(one: Series, other: Series) -> Bools:
    """Whether period i of `one` overlaps period j of `other`."""
    result: Bools = (one["start"][:, None] < ends(other)) & (ends(one)[:, None] > other["start"])
    return result


def superseded(stored: Series, rows: Series) -> Bools:
    """Which of `rows` were published before something already held for their time."""
    return np.asarray((overlaps(stored, rows) & (stored["published"][:, None] > rows["published"])).any(axis=0))


def repeated(stored: Series, rows: Series, fields: tuple[str, ...] = ("start", "length", "value")) -> Bools:
    """Which of `rows` are held already."""
    if not len(stored):
        return np.zeros(len(rows), np.bool_)
    match = stored[np.minimum(np.searchsorted(stored["start"], rows["start"]), len(stored) - 1)]
    result: Bools = np.all([match[name] == rows[name] for name in fields], axis=0)
    return result


def merge(stored: Series, rows: Series) -> Series:
    """`stored`, with `rows` in place of whatever they overlap. The rest of a cut period stays, in quarters."""
    if not len(stored) or not len(rows):
        return rows if len(rows) else stored
    if _has_periods(stored, rows["start"], rows["length"]):
        return rows.copy()
    touched = overlaps(stored, rows).any(axis=1)
    quarters = _in_quarters(stored[touched])
    merged = np.concatenate([stored[~touched], quarters[covering(rows, quarters["start"]) < 0], rows])
    return merged[np.argsort(merged["start"], kind="stable")]


class Update(NamedTuple):
    """What is held after an offer, and which of the rows offered brought a new value or lost to a later one."""

    stored: Series
    applied: Bools
    outdated: Bools


def update(stored: Series, offered: Series, undated: bool) -> Update:
    """The version published last stands, in whatever order they come. An undated one replaces whatever is held.

    A repeat moves its value's time on, or else a version dated between the two copies would win.
    """
    news = ~repeated(stored, offered)
    if undated or not len(stored):
        return Update(merge(stored, offered[news]) if news.any() else stored, news, np.zeros_like(news))
    later = (stored["published"][:, None] > offered["published"]) & overlaps(stored, offered)
    merged, outdated = merge(merge(stored, offered), stored[later.any(axis=1)]), news & later.any(axis=0)
    return Update(stored if np.array_equal(merged, stored) else merged, news & ~outdated, outdated)


def without(stored: Series, rows: Series) -> Series:
    """What `rows` leave uncovered of `stored`."""
    merged = merge(stored, rows)
    return merged[covering(rows, merged["start"]) < 0]


def _has_periods(rows: Series, start: Ints, length: Ints) -> bool:
    """Whether some rows are for just these periods."""
    return len(rows) == len(start) and bool(((rows["start"] == start) & (rows["length"] == length)).all())


def _in_quarters(rows: Series) -> Series:
    counts = rows["length"] // QUARTER
    quarters = np.repeat(rows, counts)
    quarters["start"] += QUARTER * (np.arange(len(quarters)) - np.repeat(np.cumsum(counts) - counts, counts))
    quarters["length"] = QUARTER
    return quarters


def covering(stored: Series, instants: Ints) -> Ints:
    """The index of the period that holds each instant, or -1."""
    if not len(stored):
        return np.full(instants.shape, -1)
    index = np.searchsorted(stored["start"], instants, "right") - 1
    return np.where((index >= 0) & (instants < ends(stored)[index]), index, -1)


def published_on(stored: Series, instants: Ints) -> Ints:
    """When the value at each instant was published, or 0 where there is none."""
    times: Ints = np.append(stored["published"], 0)[covering(stored, instants)]
    return times


def resampled(stored: Series, periods: Series) -> Series:
    """The time-weighted values on other periods. Those that are not wholly covered are left out."""
    rows = periods.copy()
    rows["value"] = average(stored, rows["start"], rows["length"])
    quarters = rows["start"][:, None] + np.arange(4) * QUARTER % rows["length"][:, None]
    rows["published"] = published_on(stored, quarters).max(axis=1)
    return with_values(rows)


def with_values(rows: Series) -> Series:
    """The rows that are not NaN."""
    known: Series = rows[~np.isnan(rows["value"])]
    return known


def average(stored: Series, start: Ints, length: Ints) -> Floats:
    """The time-weighted value over each period, or NaN where any of it is missing.

    This is what lets an hourly forecast settle against quarter-hourly prices, and the other way round.
    """
    if _has_periods(stored, start, length):
        return stored["value"].copy()
    # Four instants that weigh a period's quarters equally, whether it has one, two or four.
    instants = start[:, None] + np.arange(4) * QUARTER % length[:, None]
    quarters = np.append(stored["value"], np.nan)[covering(stored, instants)]
    result: Floats = ((quarters[:, 0] + quarters[:, 1]) + (quarters[:, 2] + quarters[:, 3])) / 4
    return result
