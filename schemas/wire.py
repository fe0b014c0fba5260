"""Input events as JSON: the types that producers write, and the way to and from arrays."""

import re
import struct
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeVar

import msgspec
import numpy as np
import orjson
from msgspec import Meta, Raw, Struct, field

from curvecast.schemas.arrays import Floats
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import (
    DEFAULT_SOURCE,
    MAX_PERIODS,
    MAX_POINTS,
    MAX_PRICE,
    Curves,
    Drivers,
    Forecasts,
    Input,
    InputTopic,
    Kind,
    Ladder,
    Prices,
    Retraction,
    check,
    check_shape,
)
from curvecast.schemas.market import Market, Name
from curvecast.schemas.times import day_name, stamp, stamps

SCHEMA_VERSION = 1
# Of drivers. A worker that knows none refuses them as too new, and so cannot take them for forecasts.
DRIVERS_VERSION = 2
MAX_RECORD_BYTES = 16 * 2**20
MAX_NESTING = 32
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_ALL_BUT_STRUCTURE = _ALL_BUT_BRACKETS.replace(b'"', b"")
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)

Time = Annotated[datetime, Meta(tz=True, description="RFC 3339, with an offset or Z")]
# Replay decodes with these types too, so the limits of admission are only stated here. `check_limits` enforces them.
Points = Annotated[list[float], Meta(min_length=1, extra_json_schema={"maxItems": MAX_POINTS})]
Price = Annotated[float, Meta(extra_json_schema={"minimum": -MAX_PRICE, "maximum": MAX_PRICE})]
_PERIODS = Meta(min_length=1, extra_json_schema={"maxItems": MAX_PERIODS})
Undated = Annotated[
    bool, Meta(description="`published` is only assumed, so this replaces whatever was sent before for its periods")
]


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
    """Settled prices of one market."""

    periods: Annotated[list[PricedPeriod], _PERIODS]
    undated: Undated = False


class ForecastsEvent(PricesEvent):
    """Point forecasts of one market, from one source."""

    source: Annotated[Name | None, Meta(description="The vendor or model; without it, the default source")] = None
    more: Annotated[bool, Meta(description="Other sources' forecasts follow at once; dress them together")] = False


class CurvesEvent(Envelope):
    """Published ask and bid curves of one market."""

    periods: Annotated[list[CurvedPeriod], _PERIODS]
    undated: Undated = False


class Days(Struct, forbid_unknown_fields=True):
    """Delivery days, both ends included. Without `source`, every source's forecasts are meant."""

    first: date = field(name="from")
    last: date = field(name="to")
    source: Name | None = None


class RetractionEvent(Struct, forbid_unknown_fields=True):
    """Takes back what was sent earlier on this topic for some delivery days."""

    schema_version: Literal[1]
    market: Name
    published: Time
    retract: Days


class DriverPeriod(Struct):
    """A period [start, end) of any number of quarter-hours up to a day, and the value of each series in it."""

    start: Time
    end: Time
    values: Annotated[dict[str, float | None], Meta(description="By name. Load, wind and solar are in MW")]


class DriversEvent(Struct):
    """Series that are known before the auction, such as forecasts of load and wind. Sent to the forecasts topic."""

    schema_version: Literal[2]
    market: Name
    published: Time
    drivers: Annotated[list[DriverPeriod], _PERIODS]
    undated: Undated = False
    more: Annotated[bool, Meta(description="Other drivers or forecasts follow at once; dress them together")] = False


class DriverDays(Struct, forbid_unknown_fields=True):
    """Delivery days, both ends included. Without `series`, all drivers are meant."""

    kind: Literal["drivers"]
    first: date = field(name="from")
    last: date = field(name="to")
    series: Name | None = None


class DriversRetractionEvent(Struct, forbid_unknown_fields=True):
    """Takes back the drivers that were sent for some delivery days."""

    schema_version: Literal[2]
    market: Name
    published: Time
    retract: DriverDays


class _Versioned(Struct):
    schema_version: int


class _Outline(Struct):
    """The fields that tell which sort of event a record is."""

    schema_version: Raw = Raw()
    periods: Raw = Raw()
    drivers: Raw = Raw()
    retract: Raw = Raw()


_Shape = TypeVar("_Shape", bound=Struct)


def encode(record: object) -> bytes:
    """Any record as JSON."""
    return orjson.dumps(record, option=orjson.OPT_SERIALIZE_NUMPY)


def encode_retraction(retraction: Retraction) -> bytes:
    days = {"from": day_name(retraction.first), "to": day_name(retraction.last)}
    if retraction.kind == "drivers":
        days |= {"kind": "drivers"}
    if retraction.source:
        days["series" if retraction.kind == "drivers" else "source"] = retraction.source
    return encode(_envelope(retraction) | {"retract": days})


def _envelope(event: Input) -> dict[str, object]:
    version = DRIVERS_VERSION if event.kind == "drivers" else SCHEMA_VERSION
    return {"schema_version": version, "market": event.market, "published": stamp(event.published)}


def encode_event(event: Input, market: Market) -> bytes:
    """An input as the JSON that `decode_event` reads back exactly."""
    if isinstance(event, Retraction):
        return encode_retraction(event)
    envelope = _envelope(event)
    if event.undated:
        envelope["undated"] = True
    if isinstance(event, Forecasts) and event.source != DEFAULT_SOURCE:
        envelope["source"] = event.source
    if isinstance(event, Forecasts | Drivers) and event.more:
        envelope["more"] = True
    periods: list[dict[str, Any]] = [
        {"start": start, "end": end} for start, end in zip(stamps(event.start), stamps(event.end), strict=True)
    ]
    if isinstance(event, Drivers):
        # NaN is encoded as null.
        for period, values in zip(periods, event.values.T.tolist(), strict=True):
            period["values"] = dict(zip(event.names, values, strict=True))
        return encode(envelope | {"drivers": periods})
    if isinstance(event, Curves):
        for side, ladder in (("ask", event.ask), ("bid", event.bid)):
            for period, (prices, volumes) in zip(periods, ladder, strict=True):
                period[side] = {"prices": np.ascontiguousarray(prices), "volumes": np.ascontiguousarray(volumes)}
    else:
        for period, price in zip(periods, event.price.tolist(), strict=True):
            period["price"] = float(price)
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
    outline = value if b"\\" in value else value.translate(None, _ALL_BUT_STRUCTURE)
    brackets = np.frombuffer(_STRING.sub(b"", outline).translate(None, _ALL_BUT_BRACKETS), np.uint8)
    if np.cumsum(np.where((brackets == ord("[")) | (brackets == ord("{")), 1, -1)).max(initial=0) > MAX_NESTING:
        raise InputError(f"the record nests deeper than {MAX_NESTING} levels")
    return value.replace(b"\n", b" ").replace(b"\r", b" ").strip()


def decode_event(topic: InputTopic, value: bytes, market: Market) -> Input:
    """A new input from unframed JSON, or an `InputError` that says why it is not admitted."""
    event = _read_event(topic, value, market)
    check(event, market)
    return event


def parse_event(topic: InputTopic, value: bytes, market: Market) -> Input:
    """An input from a journal entry's JSON, without the limits of admission."""
    event = _read_event(topic, value, market)
    check_shape(event, market)
    return event


def _read_event(topic: InputTopic, value: bytes, market: Market) -> Input:
    # Most records are neither, and searching them is much quicker than parsing them twice.
    if b'"retract"' in value or b'"drivers"' in value:
        outline = _parse(value, _Outline)
        if bytes(outline.schema_version) == b"%d" % DRIVERS_VERSION and not outline.periods:
            if topic != "forecasts":
                raise InputError(f"drivers, and their retractions, go to the forecasts topic and not to {topic}")
            return _drivers_retraction(value) if outline.retract else _drivers(value)
        if outline.retract and not outline.periods:
            parsed = _parse(value, RetractionEvent)
            return _retraction(topic, parsed, parsed.retract.source)
    if topic == "curves":
        curves = _parse(value, CurvesEvent)
        periods = _priced_periods(curves, market)
        ask = Ladder.of([_ascending(period.ask, period.start, "ask") for period in curves.periods])
        bid = Ladder.of([_ascending(period.bid, period.start, "bid") for period in curves.periods])
        return Curves(**periods, ask=ask, bid=bid)
    priced = _parse(value, PricesEvent if topic == "prices" else ForecastsEvent)
    periods = _priced_periods(priced, market)
    price = np.array([period.price for period in priced.periods], np.float64)
    if isinstance(priced, ForecastsEvent):
        return Forecasts(**periods, price=price, source=priced.source or DEFAULT_SOURCE, more=priced.more)
    return Prices(**periods, price=price)


def _retraction(kind: Kind, parsed: RetractionEvent | DriversRetractionEvent, name: str | None) -> Retraction:
    days, published = parsed.retract, int(parsed.published.timestamp())
    return Retraction(kind, parsed.market, published, days.first.toordinal(), days.last.toordinal(), name)


def _drivers_retraction(value: bytes) -> Retraction:
    parsed = _parse(value, DriversRetractionEvent, DRIVERS_VERSION)
    return _retraction("drivers", parsed, parsed.retract.series)


def _drivers(value: bytes) -> Drivers:
    parsed = _parse(value, DriversEvent, DRIVERS_VERSION)
    periods = _periods(parsed, parsed.drivers)
    names = tuple(sorted({name for period in parsed.drivers for name in period.values}))
    # Periods that each name other series would make a table far larger than the record.
    if len(names) * len(parsed.drivers) > MAX_RECORD_BYTES // 8:
        raise InputError(f"the drivers name {len(names):,} series, which is too many")
    values = np.array([[period.values.get(name) for period in parsed.drivers] for name in names], np.float64)
    return Drivers(**periods, names=names, values=values.reshape(len(names), len(parsed.drivers)), more=parsed.more)


def _parse(value: bytes, shape: type[_Shape], newest: int = SCHEMA_VERSION) -> _Shape:
    try:
        return msgspec.json.decode(value, type=shape)
    except msgspec.ValidationError as error:
        raise InputError(_newer_schema(value, newest) or f"not a valid event: {error}") from None
    except msgspec.DecodeError as error:
        raise InputError(f"not valid JSON with finite numbers: {error}") from None


def _newer_schema(value: bytes, newest: int) -> str | None:
    try:
        version = msgspec.json.decode(value, type=_Versioned).schema_version
    except msgspec.DecodeError:
        return None
    return f"schema version {version} is newer than this release reads" if version > newest else None


def _priced_periods(parsed: PricesEvent | CurvesEvent, market: Market) -> dict[str, Any]:
    if (parsed.currency, parsed.unit) != (market.currency, market.unit):
        raise InputError(
            f"wrong currency or unit: prices are in {parsed.currency[:20]}/{parsed.unit[:20]}, "
            f"but {market.name} trades in {market.price_unit}"
        )
    return _periods(parsed, parsed.periods)


def _periods(parsed: PricesEvent | CurvesEvent | DriversEvent, periods: list[Any]) -> dict[str, Any]:
    """The fields that all events share. It leaves the parsed periods in time order."""
    periods.sort(key=lambda period: period.start)
    start, end = np.array([(period.start.timestamp(), period.end.timestamp()) for period in periods], np.int64).T
    published = int(parsed.published.timestamp())
    times = {"published": published, "assumed": published if parsed.undated else None}
    return {"market": parsed.market, "start": start.copy(), "end": end.copy()} | times


def _ascending(side: Side, start: datetime, name: str) -> tuple[Floats, Floats]:
    if len(side.prices) != len(side.volumes):
        raise InputError(
            f"period {start.isoformat()}: the {name} curve has {len(side.prices)} prices "
            f"but {len(side.volumes)} volumes"
        )
    # Bids are often listed dearest first.
    step = -1 if name == "bid" and side.prices[0] > side.prices[-1] else 1
    # Several times as fast as `np.array`, which looks at each item twice.
    pack = struct.Struct(f"{len(side.prices)}d").pack
    return np.frombuffer(pack(*side.prices))[::step], np.frombuffer(pack(*side.volumes))[::step]
