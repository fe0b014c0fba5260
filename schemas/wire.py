"""Input events as JSON: the types that producers write, and the way to and from arrays."""

import re
from datetime import datetime
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
import orjson
from msgspec import Meta, Struct

from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import MAX_PERIODS, MAX_POINTS, Curves, Event, Forecasts, Kind, Ladder, Prices, check
from curvecast.schemas.market import Market, Name, Price
from curvecast.schemas.times import stamp, stamps

SCHEMA_VERSION = 1
MAX_RECORD_BYTES = 16 * 2**20
MAX_NESTING = 32
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)

Time = Annotated[datetime, Meta(tz=True, description="RFC 3339, with an offset or Z")]
Points = Annotated[list[float], Meta(min_length=1, max_length=MAX_POINTS)]


class PricedPeriod(Struct):
    """A period [start, end) of 15, 30 or 60 minutes, and its price."""

    start: Time
    end: Time
    price: Price


class Side(Struct):
    """One curve. Volumes are cumulative MW: offered at or below each price, or bid at or above it."""

    prices: Points
    volumes: Points


class CurvedPeriod(Struct):
    """A period [start, end) of 15, 30 or 60 minutes, and its two curves."""

    start: Time
    end: Time
    ask: Side
    bid: Side


class Envelope(Struct):
    schema_version: Literal[1]
    market: Name
    published: Time
    currency: str
    unit: str


class PricesEvent(Envelope):
    """Point forecasts or settled prices of one market. The topic tells which."""

    periods: Annotated[list[PricedPeriod], Meta(min_length=1, max_length=MAX_PERIODS)]


class CurvesEvent(Envelope):
    """Published ask and bid curves of one market."""

    periods: Annotated[list[CurvedPeriod], Meta(min_length=1, max_length=MAX_PERIODS)]


class _Versioned(Struct):
    schema_version: int


_Shape = TypeVar("_Shape", bound=Envelope)


def encode(record: object) -> bytes:
    """Any record as JSON."""
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)


def encode_event(event: Event, market: Market) -> bytes:
    """An input event as the JSON that `decode_event` reads back exactly."""
    periods: list[dict[str, Any]] = [
        {"start": start, "end": end} for start, end in zip(stamps(event.start), stamps(event.end), strict=True)
    ]
    for index, period in enumerate(periods):
        if isinstance(event, Curves):
            for side, ladder in (("ask", event.ask), ("bid", event.bid)):
                prices, volumes = map(np.ascontiguousarray, ladder[index])
                period[side] = {"prices": prices, "volumes": volumes}
        else:
            period["price"] = float(event.price[index])
    envelope = {"schema_version": SCHEMA_VERSION, "market": event.market, "published": stamp(event.published)}
    return encode(envelope | {"currency": market.currency, "unit": market.unit, "periods": periods})


def unframe(value: bytes | None) -> bytes:
    """The JSON in a record's value, on one line, without a Schema Registry frame or a byte-order mark."""
    if not value:
        raise InputError("the record has no value")
    if len(value) > MAX_RECORD_BYTES:
        raise InputError(f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")
    value = value[5:] if value[0] == 0 else value.removeprefix(b"\xef\xbb\xbf")
    if not value.isascii():
        try:
            value.decode()
        except UnicodeDecodeError as error:
            raise InputError(f"the record is not UTF-8 at byte {error.start}") from None
    brackets = np.frombuffer(_STRING.sub(b"", value).translate(None, _ALL_BUT_BRACKETS), np.uint8)
    if np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"the record nests deeper than {MAX_NESTING} levels")
    return value.replace(b"\n", b" ").replace(b"\r", b" ").strip()


def decode_event(kind: Kind, value: bytes, market: Market) -> Event:
    """A checked event from unframed JSON, or an `InputError` with the cause."""
    event: Event
    if kind == "curves":
        curves = _parse(value, CurvesEvent, market)
        curves.periods.sort(key=lambda period: period.start)
        ask = Ladder.of([_ascending(period.ask, period.start, "ask") for period in curves.periods])
        bid = Ladder.of([_ascending(period.bid, period.start, "bid") for period in curves.periods])
        event = Curves(*_periods(curves), ask, bid)
    else:
        priced = _parse(value, PricesEvent, market)
        priced.periods.sort(key=lambda period: period.start)
        prices = np.array([period.price for period in priced.periods], np.float64)
        event = (Prices if kind == "prices" else Forecasts)(*_periods(priced), prices)
    check(event, market)
    return event


def _parse(value: bytes, shape: type[_Shape], market: Market) -> _Shape:
    try:
        parsed = msgspec.json.decode(value, type=shape)
    except msgspec.ValidationError as error:
        raise InputError(_newer_schema(value) or f"not a valid event: {error}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"not valid JSON with finite numbers: {error}") from None
    if (parsed.currency, parsed.unit) != (market.currency, market.unit):
        raise InputError(
            f"wrong currency or unit: prices are in {parsed.currency[:20]}/{parsed.unit[:20]}, "
            f"but {market.name} trades in {market.price_unit}"
        )
    return parsed


def _newer_schema(value: bytes) -> str | None:
    try:
        version = msgspec.json.decode(value, type=_Versioned).schema_version
    except msgspec.DecodeError:
        return None
    return f"schema version {version} is newer than this release reads" if version > SCHEMA_VERSION else None


def _periods(parsed: PricesEvent | CurvesEvent) -> tuple[str, int, Ints, Ints]:
    start, end = np.array([(each.start.timestamp(), each.end.timestamp()) for each in parsed.periods], np.int64).T
    return parsed.market, int(parsed.published.timestamp()), start.copy(), end.copy()


def _ascending(side: Side, start: datetime, name: str) -> tuple[Floats, Floats]:
    if len(side.prices) != len(side.volumes):
        raise InputError(
            f"period {start.isoformat()}: the {name} curve has {len(side.prices)} prices "
            f"but {len(side.volumes)} volumes"
        )
    # Bids are often listed dearest first.
    step = -1 if name == "bid" and side.prices[0] > side.prices[-1] else 1
    return np.array(side.prices, np.float64)[::step], np.array(side.volumes, np.float64)[::step]
