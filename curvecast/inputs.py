"""Events from arrays and from files."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from curvecast import readers
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import (
    KINDS,
    PERIOD_LENGTHS,
    Curves,
    Event,
    Forecasts,
    Kind,
    Ladder,
    Prices,
    check,
    timetable,
)
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import instant, local_clock

MarketLike = str | os.PathLike[str] | Market
Times = Sequence[datetime | str] | np.ndarray
Moment = datetime | str


def read(market: MarketLike, kind: Kind, *paths: str | os.PathLike[str], **options: str) -> list[Event]:
    """The "curves", "prices" or "forecasts" in some files or folders. `options` are the flags of `curvecast read`."""
    if kind not in KINDS:
        raise InputError(f"the kind is one of {', '.join(KINDS)}, not {kind!r}")
    return readers.read(load_market(market), kind, [os.fspath(path) for path in paths], readers.ReadOptions(**options))


def forecasts(
    market: MarketLike, start: Times, price: ArrayLike, *, minutes: int | None = None, published: Moment | None = None
) -> list[Event]:
    """Point forecasts, as an event per delivery day.

    `start` holds datetimes or ISO strings with an offset, or numpy datetimes, which are UTC. `minutes` is the periods'
    length, by default their spacing on each day. `published` is by default just before each day's gate closure.
    """
    return _priced(Forecasts, load_market(market), start, price, minutes, published)


def prices(
    market: MarketLike, start: Times, price: ArrayLike, *, minutes: int | None = None, published: Moment | None = None
) -> list[Event]:
    """Settled prices, given like `forecasts`. `published` is by default just after each day's gate closure."""
    return _priced(Prices, load_market(market), start, price, minutes, published)


def curves(
    market: MarketLike,
    start: Times,
    ask: Sequence[tuple[ArrayLike, ArrayLike]],
    bid: Sequence[tuple[ArrayLike, ArrayLike]],
    *,
    minutes: int | None = None,
    published: Moment | None = None,
) -> list[Event]:
    """Curves, given like `prices`: for each period and side, ascending prices and the cumulative MW at each."""
    definition = load_market(market)
    asks, bids = _sides(ask, len(start), "ask"), _sides(bid, len(start), "bid")
    events: list[Event] = [
        Curves(*periods, Ladder.of([asks[row] for row in rows]), Ladder.of([bids[row] for row in rows]))
        for rows, periods in _by_day(definition, "curves", start, minutes, published)
    ]
    return _checked(events, definition, published)


def _priced(
    shape: type[Forecasts | Prices],
    market: Market,
    start: Times,
    price: ArrayLike,
    minutes: int | None,
    published: Moment | None,
) -> list[Event]:
    values = _numbers(price)
    if values.shape != (len(start),):
        raise InputError(f"there are {len(start)} starts, but the prices have the shape {values.shape}")
    days = _by_day(market, shape.kind, start, minutes, published)
    return _checked([shape(*periods, values[rows]) for rows, periods in days], market, published)


def _by_day(
    market: Market, kind: Kind, times: Times, minutes: int | None, published: Moment | None
) -> Iterator[tuple[Ints, tuple[str, int, Ints, Ints]]]:
    start = np.array([_instant(time) for time in times], np.int64)
    order = np.argsort(start, kind="stable")
    days = local_clock(start[order], market.zone)[0]
    for day in np.unique(days).tolist():
        rows = order[days == day]
        length = minutes * 60 if minutes else _spacing(start[rows])
        when = timetable(market, kind, day) if published is None else instant(published)
        yield rows, (market.name, when, start[rows], start[rows] + length)


def _instant(time: Any) -> int:
    if isinstance(time, np.datetime64):
        return int(time.astype("datetime64[s]").astype(np.int64))
    if not isinstance(time, datetime | str):
        raise InputError(f"{time!r} is not a time; give datetimes with a time zone, or ISO strings with an offset")
    return instant(time)


def _spacing(start: Ints) -> int:
    gaps = np.diff(np.unique(start))
    if not len(gaps) or gaps.min() not in PERIOD_LENGTHS:
        raise InputError("the starts do not show how long the periods are; give `minutes`")
    return int(gaps.min())


def _sides(sides: Sequence[tuple[ArrayLike, ArrayLike]], count: int, name: str) -> list[tuple[Floats, Floats]]:
    pairs = [(_numbers(price), _numbers(volume)) for price, volume in sides]
    if len(pairs) != count or any(price.ndim != 1 or price.shape != volume.shape for price, volume in pairs):
        raise InputError(
            f"`{name}` needs a pair of equally long arrays, prices and volumes, for each of the {count} starts"
        )
    return pairs


def _numbers(values: ArrayLike) -> Floats:
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"not an array of numbers: {error}") from None


def _checked(events: list[Event], market: Market, published: Moment | None) -> list[Event]:
    for event in events:
        check(event, market)
    return [replace(event, assumed=event.published) for event in events] if published is None else events
