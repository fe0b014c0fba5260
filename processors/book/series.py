"""One day's values of one kind, by period: merged by publication time, and read at any resolution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.times import QUARTER

Series = NDArray[Any]
SERIES = np.dtype([("start", "<i8"), ("length", "<i2"), ("value", "<f8"), ("published", "<u4")])
EMPTY: Series = np.zeros(0, SERIES)


def series(start: Ints, end: Ints, value: Floats, published: int) -> Series:
    rows = np.empty(len(start), SERIES)
    rows["start"], rows["length"], rows["value"], rows["published"] = start, end - start, value, published
    return rows


def ends(rows: Series) -> Ints:
    result: Ints = rows["start"] + rows["length"]
    return result


def overlaps(one: Series, other: Series) -> Bools:
    """Whether period i of `one` overlaps period j of `other`."""
    result: Bools = (one["start"][:, None] < ends(other)) & (ends(one)[:, None] > other["start"])
    return result


def superseded(held: Series, rows: Series) -> Bools:
    """Which of `rows` were published before something already held for their time."""
    return np.asarray((overlaps(held, rows) & (held["published"][:, None] > rows["published"])).any(axis=0))


def repeated(held: Series, rows: Series, fields: tuple[str, ...] = ("start", "length", "value")) -> Bools:
    """Which of `rows` are held already."""
    if not len(held):
        return np.zeros(len(rows), np.bool_)
    match = held[np.minimum(np.searchsorted(held["start"], rows["start"]), len(held) - 1)]
    result: Bools = np.all([match[name] == rows[name] for name in fields], axis=0)
    return result


def merge(held: Series, rows: Series) -> Series:
    """`held`, with `rows` in place of whatever they overlap. The rest of a period that they cut stays, in quarters."""
    if not len(held):
        return rows
    touched = overlaps(held, rows).any(axis=1)
    quarters = _in_quarters(held[touched])
    merged = np.concatenate([held[~touched], quarters[covering(rows, quarters["start"]) < 0], rows])
    return merged[np.argsort(merged["start"], kind="stable")]


def _in_quarters(rows: Series) -> Series:
    counts = rows["length"] // QUARTER
    quarters = np.repeat(rows, counts)
    quarters["start"] += QUARTER * (np.arange(len(quarters)) - np.repeat(np.cumsum(counts) - counts, counts))
    quarters["length"] = QUARTER
    return quarters


def covering(held: Series, instants: Ints) -> Ints:
    """The index of the period that holds each instant, or -1."""
    if not len(held):
        return np.full(instants.shape, -1)
    index = np.searchsorted(held["start"], instants, "right") - 1
    return np.where((index >= 0) & (instants < ends(held)[index]), index, -1)


def average(held: Series, start: Ints, length: Ints) -> Floats:
    """The time-weighted value over each period, or NaN where any of it is missing.

    This is what lets an hourly forecast settle against quarter-hourly prices, and the other way round.
    """
    # Four instants that weigh a period's quarters equally, whether it has one, two or four.
    instants = start[:, None] + np.arange(4) * QUARTER % length[:, None]
    quarters = np.append(held["value"], np.nan)[covering(held, instants)]
    result: Floats = ((quarters[:, 0] + quarters[:, 1]) + (quarters[:, 2] + quarters[:, 3])) / 4
    return result
