"""Small files written by the tests, and what they read as."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl

from curvecast.processors.maths.curves import CurveSet
from curvecast.readers import ReadOptions, read
from curvecast.schemas.presets import load_market

BERLIN = ZoneInfo("Europe/Berlin")
ORDINARY, SPRING, AUTUMN = "2024-01-15", "2024-03-31", "2024-10-27"


class Read:
    """The events of some paths, joined, and the warnings."""

    def __init__(self, *paths, market="epex-de", kind="prices", **options):
        self.market, self.warnings = load_market(market), []
        self.events = read(self.market, kind, paths, ReadOptions(**options), warn=self.warnings.append)
        self.start = [start for event in self.events for start in event.start.tolist()]
        self.minutes = [length // 60 for event in self.events for length in (event.end - event.start).tolist()]

    @property
    def price(self):
        linear = self.market.curves == "linear"
        days = [CurveSet(e.ask, e.bid, linear).crossing() if e.kind == "curves" else e.price for e in self.events]
        return np.concatenate(days).tolist()

    def warned(self, text):
        return any(text in warning for warning in self.warnings)


def moments(day, minutes=60, days=1, zone=BERLIN):
    """The local start of each period of some days."""
    first = datetime.fromisoformat(day).replace(tzinfo=zone)
    seconds = range(int(first.timestamp()), int((first + timedelta(days)).timestamp()), minutes * 60)
    return [datetime.fromtimestamp(second, UTC).astimezone(zone) for second in seconds]


def instants(times):
    return [int(time.timestamp()) for time in times]


def values(count):
    """Prices that all differ, with negative ones and a zero."""
    return [1.25 * index - 5 for index in range(count)]


def write(folder, lines, name="table.csv", encoding="utf-8", newline="\n"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes((newline.join(lines) + newline).encode(encoding))
    return path


def clean_lines(day=ORDINARY, minutes=60, days=1, shift=0):
    times = moments(day, minutes, days)
    rows = zip(times, values(len(times)), strict=True)
    return ["start,price", *(f"{time.isoformat()},{price + shift}" for time, price in rows)]


def workbook(folder, sheets, name="book.xlsx"):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / name)
    return folder / name
