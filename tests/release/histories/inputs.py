"""A simulated market's inputs as JSON. They come from integer arithmetic, so every machine makes the same bytes.

Pinned outputs rest on every number here. Add to this file, and change nothing that is in it.
"""

import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

MARKET = "simulated"
TIMEZONE = "Europe/Oslo"
ZONE = ZoneInfo(TIMEZONE)
HOUR, DAY = 3600, 86_400
CENTS_BY_HOUR = (0, -200, -350, -400, -300, 0, 600, 1500, 1900, 1500, 900, 500)
CENTS_BY_HOUR += (200, 0, 100, 400, 1000, 1900, 2300, 1800, 1200, 800, 400, 100)
# (cents, MW offered at or below that price)
SUPPLY = ((-50_000, 9_000), (-1_000, 12_000), (0, 16_000), (1_500, 21_000), (2_500, 28_000), (3_500, 34_000))
SUPPLY += ((4_500, 38_000), (6_000, 41_000), (9_000, 43_000), (15_000, 44_000), (300_000, 46_000))


class Input(NamedTuple):
    """An event or a retraction, with a few words that name it in a failure."""

    kind: str
    body: bytes
    label: str


def noise(spread, *key):
    """An integer from `-spread` to `spread` that depends only on the key."""
    return int.from_bytes(hashlib.sha256(repr(key).encode()).digest()[:6]) % (2 * spread + 1) - spread


def stamp(instant):
    return datetime.fromtimestamp(instant, UTC).isoformat().replace("+00:00", "Z")


@dataclass(frozen=True)
class Feed:
    """Makes the inputs of delivery days, which are numbered from `first`. With `hours`, a day has only those.

    An input is published `at` so many seconds after the gate closure of its first day.
    """

    first: date
    minutes: int = 60
    hours: tuple[int, ...] | None = None
    market: str = MARKET

    def forecasts(self, *days, source=None, lead=1, at=-600, shift=0, factor=1, **fields):
        """In tenths of a cent, which is finer than the tick. Each source has a bias and an accuracy of its own."""
        spread = (4_000 + noise(2_000, "spread", source)) * (lead + 2) // 3

        def period(day, start, hour):
            error = noise(1_500, "bias", source) + noise(spread, source, lead, day) + noise(spread, source, lead, start)
            return {"price": (10 * self._expected(day, hour) + error + 1000 * shift) * factor / 1000}

        fields |= {"source": source} if source else {}
        return self._event("forecasts", days, at - (lead - 1) * DAY, period, fields)

    def prices(self, *days, at=2700, shift=0, **fields):
        def period(day, start, hour):
            return {"price": (self._price(day, start, hour) + 100 * shift) / 100}

        return self._event("prices", days, at, period, fields)

    def curves(self, *days, at=2400, points=None):
        """They cross near the price. With `points`, the day's ask curves are padded until it has so many in all."""

        def period(day, start, hour):
            cents = [price for price, _ in SUPPLY]
            ask = [volume + noise(300, "supply", day, price) + noise(100, start, price) for price, volume in SUPPLY]
            demand = _interpolate(self._price(day, start, hour), cents, ask)
            bid = [demand + 600 - 120 * step for step in range(len(cents))]
            prices = [price / 100 for price in cents]
            return {"ask": {"prices": prices, "volumes": ask}, "bid": {"prices": prices, "volumes": bid}}

        periods = self._periods(days, period)
        if points:
            _pad([each["ask"] for each in periods], points - 2 * len(SUPPLY) * len(periods))
        return self._input("curves", days, at, {"currency": "EUR", "unit": "MWh", "periods": periods})

    def drivers(self, *days, series=("load", "wind", "solar"), lead=1, at=-900, factor=1, **fields):
        """In MW. Load less wind and solar follows the expected price, and any other series is noise."""

        def period(day, start, hour):
            wind = 9_000 + noise(6_000, "wind", day) + noise(900, "gust", day, hour // 3)
            solar = max(0, 6 - abs(hour - 13)) * (700 + noise(500, "cloud", day))
            load = 20_000 + 3 * self._expected(day, hour) + wind + solar
            true = {name: 5_000 + noise(2_000, name, day) for name in series}
            true |= {"load": load, "wind": wind, "solar": solar}
            return {"values": {name: factor * (true[name] + lead * noise(150, name, lead, start)) for name in series}}

        fields |= {"schema_version": 2, "drivers": self._periods(days, period)}
        return self._input("forecasts", days, at - (lead - 1) * DAY, fields)

    def drivers_retraction(self, first, last, at, **fields):
        days = {"kind": "drivers", "from": str(self.date(first)), "to": str(self.date(last))}
        return self._input("forecasts", (first, last), at, {"schema_version": 2, "retract": days | fields})

    def retraction(self, kind, first, last, at, **fields):
        days = {"from": str(self.date(first)), "to": str(self.date(last))}
        return self._input(kind, (first, last), at, {"retract": days | fields})

    def date(self, day):
        return self.first + timedelta(day)

    def _expected(self, day, hour):
        """In cents: a level that drifts over three weeks, the day's shape, and cheaper weekends."""
        knot, along = divmod(day, 21)
        level = (noise(1_500, "level", knot) * (21 - along) + noise(1_500, "level", knot + 1) * along) // 21
        weekend = -900 if self.date(day).weekday() >= 5 else 0
        return 3_200 + level + CENTS_BY_HOUR[hour] + weekend + noise(400, "weather", day)

    def _price(self, day, start, hour):
        """In cents, with a spike on one evening in 23, and prices around zero on one night in 17."""
        price = self._expected(day, hour) + noise(250, "surprise", day) + noise(200, "period", start)
        if 17 <= hour <= 19 and noise(11, "spike", day) == 0:
            return 3 * price
        if hour <= 4 and noise(8, "glut", day) == 0:
            return min(0, noise(500, "negative", start))
        return price

    def _instant(self, day, hour=0):
        return int(datetime.combine(self.date(day), time(hour), ZONE).timestamp())

    def _periods(self, days, period):
        periods, length = [], 60 * self.minutes
        for day in days:
            for start in range(self._instant(day), self._instant(day + 1), length):
                hour = datetime.fromtimestamp(start, ZONE).hour
                if self.hours is None or hour in self.hours:
                    periods.append({"start": stamp(start), "end": stamp(start + length)} | period(day, start, hour))
        return periods

    def _event(self, kind, days, at, period, fields):
        periods = self._periods(days, period)
        return self._input(kind, days, at, fields | {"currency": "EUR", "unit": "MWh", "periods": periods})

    def _input(self, kind, days, at, fields):
        published = stamp(self._instant(days[0] - 1, 12) + at)
        envelope = {"schema_version": 1, "market": self.market, "published": published}
        body = json.dumps(envelope | fields, separators=",:")
        what = "drivers" if fields.get("schema_version") == 2 else kind
        what = f"retraction of {what}" if "retract" in fields else what
        return Input(kind, body.encode(), f"{what} for day {days[0]}, {self.date(days[0])}, published {published}")


def _interpolate(x, xs, ys):
    right = next(place for place, each in enumerate(xs) if each > x)
    left = right - 1
    return ys[left] + (ys[right] - ys[left]) * (x - xs[left]) // (xs[right] - xs[left])


def _pad(sides, points):
    """Share out so many more points, as copies of each side's last."""
    for place, side in enumerate(sides):
        count = (points + place) // len(sides)
        side["prices"] = side["prices"] + [int(side["prices"][-1])] * count
        side["volumes"] = side["volumes"] + side["volumes"][-1:] * count
