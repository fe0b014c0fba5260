"""What an engine knows of a distribution that it has just issued: the model's detail, the sources, and the usual."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from curvecast.processors import explaining
from curvecast.processors.engine import Engine
from curvecast.processors.history import series
from curvecast.processors.history.packing import unpack_struct
from curvecast.processors.history.source_errors import recent_errors
from curvecast.processors.maths.scoring import column
from curvecast.processors.models.adaptive.version3.meanings import MEANINGS
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Record
from curvecast.schemas.records import RETRACTED
from curvecast.schemas.times import QUARTER, as_date, day_bounds, instant, local_clock

# The usual price and band are means over this many days before, which takes in each weekday once.
USUAL_DAYS = 7
# Earlier versions of `adaptive` name their features without a meaning. These few are only in version 1.
_MEANINGS = MEANINGS | {
    "saturday": "the day is a Saturday",
    "ramp": "how steeply the forecast changes around this time",
    "after_midnight": "how soon after midnight the period is",
    "error_size_like_days": "the size of errors at this time on recent working days, or weekends",
    "day_off_yesterday": "the distance of the day's mean forecast from the last day's mean price",
}


@dataclass(frozen=True)
class Account:
    """The grounds of one distribution.

    `detail` is the model's own. `sources` has each named source's forecast, weight and recent error. `usual` has the
    usual `price` and 80% `band` at that time of day, where they are known.
    """

    detail: dict[str, Any] = field(default_factory=dict)
    sources: dict[str, Record] = field(default_factory=dict)
    usual: dict[str, float] = field(default_factory=dict)


def account_of(engine: Engine, record: Record) -> Account:
    """The account of a distribution. It is empty for one that is retracted, and for a day that has closed."""
    day, start, end = as_date(record["delivery_day"]).toordinal(), instant(record["start"]), instant(record["end"])
    if engine.is_closed(day) or RETRACTED in record["flags"]:
        return Account()
    detail: dict[str, Any] = explaining.detail(engine, start)
    for name, feature in detail.get("features", {}).items():
        feature.setdefault("meaning", _MEANINGS.get(name, ""))
    if "usual_price" in detail:
        usual = {"price": detail["usual_price"], "band": detail["usual_band"]}
    else:
        usual = _usual(engine, day, start, end)
    return Account(detail, _sources(engine, day, start, end, record.get("weights", {})), usual)


def _sources(engine: Engine, day: int, start: int, end: int, weights: dict[str, float]) -> dict[str, Record]:
    if not weights:
        return {}
    errors = recent_errors(engine.history, day)
    panel = engine.history.day(day).panels(np.array([start]), np.array([end - start]), 0)[0]
    forecasts = dict(zip(panel.sources, panel.values[:, 0].tolist(), strict=True))
    return {
        name: {"forecast": forecasts[name], "weight": weight, "recent_error": errors.get(name)}
        for name, weight in weights.items()
    }


def _usual(engine: Engine, day: int, start: int, end: int) -> dict[str, float]:
    """The last days' mean price and band at the same time of day, for a model that gives none of its own."""
    zone, found = engine.market.zone, {"price": list[float](), "band": list[float]()}
    (minute,) = local_clock(np.array([start]), zone)[1]
    for earlier in [priced for priced in engine.history.priced if priced < day][-USUAL_DAYS:]:
        quarters = np.arange(*day_bounds(earlier, zone), QUARTER)
        for at in quarters[local_clock(quarters, zone)[1] == minute][:1].tolist():
            price = series.average(engine.history.day(earlier).prices, np.array([at]), np.array([end - start]))
            found["price"] += price[~np.isnan(price)].tolist()
            found["band"] += _bands(engine, earlier, at)
    return {name: round(float(np.mean(values)), engine.market.decimals) for name, values in found.items() if values}


def _bands(engine: Engine, day: int, at: int) -> list[float]:
    """The width of the 80% band that stood at gate closure for an instant, if there was one."""
    open_day = engine.open_days.get(day)
    if day in engine.compressed_days:
        open_day = unpack_struct(engine.compressed_days[day], OpenDay)
    if open_day is None:
        return []
    covering = [issued.quantiles for start, issued in open_day.judged().items() if start <= at < issued.end]
    return [float(quantiles[column(0.9)] - quantiles[column(0.1)]) for quantiles in covering]
