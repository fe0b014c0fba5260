"""Periods given by number: hours from 0 or 1, half-hours and quarters, and labels like 3B or H3Q2."""

import re
import unicodedata
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from curvecast.readers.cells import dates, wall_times
from curvecast.readers.cells.wall_times import UNKNOWN, Times
from curvecast.readers.parsing.table import Table
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.times import DAY, HOUR

END = (
    r"\b(end|ending|to|until|till|stop|bis|ende|fin|hasta|til|slutt?|he)\b|終了"
    r"|end(dat|time|zeit)|(hour|intervall?|perioden)end|slutt?tid"
)
_HOUR = r"\b(hours?|hr|he|hb|h|stunde|std|hora|heure|ora|uur|ore|ure|hodina|timme|tunti|godzina|ωρα)\b|^時$"
_QUARTER = r"quarter|viertel|\bqh\b"
_HALF_HOUR = r"half ?hour|\bhh\b|時刻コード|商品コード|コマ"
PERIOD = (
    rf"{_HOUR}|{_QUARTER}|{_HALF_HOUR}|period|interval|\b(slot|mtu|ptu|isp|sp|time|uhrzeit|zeit|saat|okres)\b|時刻|時間"
    r"|^(token|time block)( no)?$"
)
_LABEL = re.compile(r"(?i)(?:(h|he|hour|hora|stunde|hr)|p|q|qh|period|sp)?[ _]?(\d{1,3})(?:[.,]0+)? ?([ab*x])?(h|時)?")
_HOUR_AND_QUARTER = re.compile(r"(?i)h(?:our)? ?(\d\d?)([ab])? ?q([1-4])")


class Number(NamedTuple):
    """A period's number. `length` is what the label itself tells; `second_pass` marks an autumn's 3B."""

    value: int
    length: int
    second_pass: bool


def number_in(label: str) -> Number | None:
    if re.fullmatch(r"\d(\.\d+)?[eE]\+0?[012]", label):
        label = f"{float(label):g}"
    if match := _HOUR_AND_QUARTER.fullmatch(label):
        return Number(int(match[1]) * 4 - 4 + int(match[3]), 900, (match[2] or "").lower() == "b")
    if match := _LABEL.fullmatch(label):
        return Number(int(match[2]), HOUR if match[1] or match[4] else 0, (match[3] or "a").lower() != "a")
    return None


def is_period(label: str) -> bool:
    """Whether a cell numbers a period or gives its time of day."""
    label = dates.spaced_ranges([unicodedata.normalize("NFKC", label)])[0]
    if number := number_in(label):
        return number.value <= 100
    found = dates.clock_in(label)
    if found is None or found.until is None:
        return found is not None and bool(re.search(r"(?i)[:h時]|[ap]m", label))
    return (found.until - found.seconds) % DAY <= 2 * HOUR


def period_labels(table: Table, column: int) -> list[str]:
    """A period column's cells, with any column of minutes or quarters beside it worked in."""
    labels = dates.spaced_ranges([unicodedata.normalize("NFKC", cell) for cell in table.column(column)])
    if all(re.fullmatch(r"0([.,]\d+)?|1([.,]0*)?", label) for label in labels) and len(set(labels)) > 2:
        return ["{}:{:02}".format(*divmod(round(float(label.replace(",", ".")) * 1440), 60)) for label in labels]
    if table.find(_HOUR, [column]):
        if minutes := table.find(r"^minutes?$"):
            return [f"{hour}:{minute:0>2}" for hour, minute in zip(labels, table.column(minutes[0]), strict=True)]
        if quarters := [each for each in table.find(_QUARTER) if each != column]:
            shift = int("0" in labels)
            hours = [str(int(label) + shift) if label.isdecimal() else label for label in labels]
            return [f"H{hour}Q{each.lstrip('Qq')}" for hour, each in zip(hours, table.column(quarters[0]), strict=True)]
    return labels


def from_numbers(table: Table, column: int, zone: tzinfo, days: Ints, numbers: list[Number], filled: Bools) -> Times:
    value, told, second_pass = (np.array(each) for each in zip(*numbers, strict=True))
    from_zero = value.min() == 0 or bool(table.find(r"begin|start|\bhb\b", [column]) and value.max() < 24)
    index = value - int(not from_zero)
    headed = [size for name, size in ((_QUARTER, 900), (_HALF_HOUR, 1800), (_HOUR, HOUR)) if table.find(name, [column])]
    length = int(told.max()) or int(table.file.options.period_minutes or 0) * 60
    length = length or (headed[0] if headed and (headed[0] < HOUR or index.max() < 25) else 0)
    lengths = np.full(len(days), length) if length else _lengths_by_count(table, days, index, filled)
    found = wall_times.numbered(table, zone, days, index, lengths, filled, second_pass)
    whole_spring_day = value.max() == 23 and (found.offset != UNKNOWN).any()
    if length == HOUR and not (from_zero or value.max() >= 24 or whole_spring_day or table.find(END, [column])):
        cause = "the hours reach neither 0 nor 24, so hour 1 may start at 00:00 or at 01:00"
        raise table.fault(0, f"{cause}; head the column 'hour ending' or 'hour beginning', or write times like 01:00")
    return found


def _lengths_by_count(table: Table, days: Ints, index: Ints, filled: Bools) -> Ints:
    """A day whose numbers run to 24, 48 or 96, give or take an hour, shows their length. Others follow it."""
    unique, inverse = np.unique(days, return_inverse=True)
    count = np.zeros(len(unique), np.int64)
    np.maximum.at(count, inverse[filled], index[filled] + 1)
    lengths = np.select([count > 50, count >= 46, (count >= 23) & (count <= 25)], [900, 1800, HOUR], 0)
    # Markets only move to shorter periods, so a later day with fewer numbers is a part of a day.
    lengths = np.minimum.accumulate(wall_times.from_neighbours(lengths))
    if not lengths.any():
        raise table.fault(0, "no day is complete, so the periods' length is unknown; give it with --period-minutes")
    return lengths[inverse]
