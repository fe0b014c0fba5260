"""The book's pages in the form that models take."""

from functools import partial

import numpy as np

from curvecast.processors.book.forecasts import panels
from curvecast.processors.book.pages import Page
from curvecast.processors.book.series import Series
from curvecast.processors.models.interface import Day, ForecastDay, PricedDay, SettledDay
from curvecast.schemas.arrays import Floats
from curvecast.schemas.market import Market
from curvecast.schemas.times import local_clock


def plain_day(ordinal: int, periods: Series, market: Market) -> Day:
    start, limits = periods["start"].copy(), market.limits_on(ordinal)
    length, minute = periods["length"].astype(np.int64), local_clock(start, market.zone)[1]
    return Day(ordinal, start, length, minute, limits.floor, limits.cap, market.price_tick)


def forecast_day(ordinal: int, page: Page, market: Market) -> ForecastDay:
    day = plain_day(ordinal, page.forecasts, market)
    panel = panels(page.sources, page.baseline, day.start, day.length, 0)[0]
    return ForecastDay(**vars(day), point=page.forecasts["value"].copy(), panel=panel)


def priced_day(day: Day, price: Floats, page: Page, market: Market, sketched: bool) -> PricedDay:
    """Its curves come from the sketch if that is asked for, or if they are no longer all held."""
    if (
        page.sketch
        and len(page.sketch.periods)
        and (sketched or not page.curves or len(page.curves.periods) < len(page.checksums))
    ):
        sketch = page.sketch
        return PricedDay(
            **vars(day), price=price, has_curve=sketch.covers(day.start), net=partial(sketch.net, day.start)
        )
    has_curve, curves = page.curves_at(day.start, market)

    def net(grid: Floats) -> Floats:
        volumes = np.full((len(price), len(grid)), np.nan)
        volumes[has_curve] = curves.volume("net", np.tile(grid, (has_curve.sum(), 1))) if curves else np.nan
        return volumes

    return PricedDay(**vars(day), price=price, has_curve=has_curve, net=net if curves else None)


def settled_day(ordinal: int, page: Page, market: Market, sketched: bool) -> SettledDay:
    rows = page.residuals
    day = priced_day(plain_day(ordinal, rows, market), rows["price"].copy(), page, market, sketched)
    earlier = panels(page.sources, page.baseline, day.start, day.length, 1)
    return SettledDay(**vars(day), point=rows["point"].copy(), panel=earlier.pop(1), earlier=earlier)
