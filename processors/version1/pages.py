"""How version 1 enters an event: one source, no leads, and a repeat that leaves its value's time as it was."""

import numpy as np

from curvecast.processors.book import series
from curvecast.processors.book.pages import Page, offered_curves
from curvecast.processors.book.series import EMPTY, Series
from curvecast.schemas.arrays import Ints
from curvecast.schemas.events import DEFAULT_SOURCE, Curves, Event, Forecasts


def take(page: Page, event: Event, rows: Ints, gate: int) -> bool:
    """Take some of an event's periods, all of one day. Say whether any of it was news."""
    if isinstance(event, Curves):
        return _take_curves(page, event, rows)
    offered = series.series(event.start[rows], event.end[rows], event.price[rows], event.published)
    if isinstance(event, Forecasts):
        return _take_forecasts(page, offered, before_gate=event.published < gate)
    news = ~series.superseded(page.prices, offered) & ~series.repeated(page.prices, offered)
    page.prices = series.merge(page.prices, offered[news])
    return bool(news.any())


def as_one_source(page: Page) -> Page:
    """The page as models are given it."""
    versions = {0: page.forecasts, 1: page.gate_forecasts}
    return Page(page.forecasts, curves=page.curves, residuals=page.residuals, sources={DEFAULT_SOURCE: versions})


def _take_forecasts(page: Page, offered: Series, before_gate: bool) -> bool:
    def updated(held: Series) -> Series:
        same = series.repeated(held, offered, ("start", "length", "value", "published"))
        news = ~series.superseded(held, offered) & ~same
        return series.merge(held, offered[news]) if news.any() else held

    latest = updated(page.forecasts)
    at_gate = page.gate_forecasts
    if before_gate:
        at_gate = latest if at_gate is page.forecasts else updated(at_gate)
    changed = latest is not page.forecasts or at_gate is not page.gate_forecasts
    page.forecasts, page.gate_forecasts = latest, at_gate
    return changed


def _take_curves(page: Page, event: Curves, rows: Ints) -> bool:
    offered, ask, bid = offered_curves(event, rows)
    wanted_again = page.curves is None and np.isnan(page.residuals["ask_error"]).any()
    repeats = series.repeated(EMPTY if wanted_again else page.checksums, offered)
    if len(news := np.flatnonzero(~series.superseded(page.checksums, offered) & ~repeats)):
        page.checksums = series.merge(page.checksums, offered[news])
        page.hold_curves(offered[news], ask.take(news), bid.take(news))
    return bool(len(news))
