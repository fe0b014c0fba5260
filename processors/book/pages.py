"""The book: every forecast, curve and price that a market still holds, by delivery day."""

import zlib
from collections.abc import Iterator

import numpy as np
from msgspec import Struct, field

from curvecast.processors.book import series
from curvecast.processors.book.packed_curves import PackedLadder, pack
from curvecast.processors.book.residuals import NO_RESIDUALS, Residuals, form_residuals
from curvecast.processors.book.series import EMPTY, Series
from curvecast.processors.maths.curves import CurveSet
from curvecast.schemas.arrays import Bools, Ints
from curvecast.schemas.events import Curves, Event, Forecasts, Ladder
from curvecast.schemas.market import Market

HISTORY_DAYS = 1_470  # four years, and the days in flight
CURVE_POINTS = 2_000_000
FEWEST_CURVE_DAYS = 3


class HeldCurves(Struct, frozen=True):
    periods: Series
    ask: PackedLadder
    bid: PackedLadder

    def unpack(self, market: Market) -> CurveSet:
        return CurveSet(self.ask.unpack(), self.bid.unpack(), market.curves == "linear")


class Page(Struct):
    """One delivery day. `checksums` outlives `curves`, so that a repeat is still known for one."""

    forecasts: Series = EMPTY
    gate_forecasts: Series = EMPTY
    prices: Series = EMPTY
    checksums: Series = EMPTY
    curves: HeldCurves | None = None
    residuals: Residuals = NO_RESIDUALS

    def take(self, event: Event, rows: Ints, gate: int) -> bool:
        """Take some of an event's periods, all of this day. Say whether any of it was news."""
        start, end = event.start[rows], event.end[rows]
        if isinstance(event, Curves):
            ask, bid = event.ask.take(rows), event.bid.take(rows)
            checksums = np.array([_checksum(ask, bid, period) for period in range(len(rows))], np.float64)
            return self._take_curves(series.series(start, end, checksums, event.published), ask, bid)
        offered = series.series(start, end, event.price[rows], event.published)
        if isinstance(event, Forecasts):
            return self._take_forecasts(offered, before_gate=event.published < gate)
        news = ~series.superseded(self.prices, offered) & ~series.repeated(self.prices, offered)
        self.prices = series.merge(self.prices, offered[news])
        return bool(news.any())

    def settled(self) -> Bools:
        """Which of the forecast periods have a price."""
        return ~np.isnan(series.average(self.prices, self.forecasts["start"], self.forecasts["length"]))

    def curves_at(self, start: Ints, market: Market) -> tuple[Bools, CurveSet | None]:
        """Which of the periods have a curve, and those curves."""
        index = series.covering(self.curves.periods if self.curves else EMPTY, start)
        found = index >= 0
        return found, self.curves.unpack(market).take(index[found]) if self.curves and found.any() else None

    def settle(self, market: Market) -> None:
        """Form the residuals of the periods that have both a forecast from before gate closure and a price."""
        forecasts = self.gate_forecasts
        price = series.average(self.prices, forecasts["start"], forecasts["length"])
        settled = ~np.isnan(price)
        if settled.any() or len(self.residuals):
            curves = self.curves_at(forecasts["start"][settled], market)
            self.residuals = form_residuals(forecasts[settled], price[settled], *curves, self.residuals, market)

    def _take_forecasts(self, offered: Series, before_gate: bool) -> bool:
        def updated(held: Series) -> Series:
            same = series.repeated(held, offered, ("start", "length", "value", "published"))
            news = ~series.superseded(held, offered) & ~same
            return series.merge(held, offered[news]) if news.any() else held

        latest = updated(self.forecasts)
        at_gate = self.gate_forecasts
        if before_gate:
            at_gate = latest if at_gate is self.forecasts else updated(at_gate)
        changed = latest is not self.forecasts or at_gate is not self.gate_forecasts
        self.forecasts, self.gate_forecasts = latest, at_gate
        return changed

    def _take_curves(self, offered: Series, ask: Ladder, bid: Ladder) -> bool:
        # Curves that were dropped before their residuals could form are welcome a second time.
        wanted_again = self.curves is None and np.isnan(self.residuals["ask_error"]).any()
        repeats = series.repeated(EMPTY if wanted_again else self.checksums, offered)
        news = np.flatnonzero(~series.superseded(self.checksums, offered) & ~repeats)
        if not len(news):
            return False
        periods, ask, bid = offered[news], ask.take(news), bid.take(news)
        self.checksums = series.merge(self.checksums, periods)
        if held := self.curves:
            merged = series.merge(held.periods, periods)
            ask = _merge_ladders(merged, (held.periods, held.ask.unpack()), (periods, ask))
            bid = _merge_ladders(merged, (held.periods, held.bid.unpack()), (periods, bid))
            periods = merged
        self.curves = HeldCurves(periods, pack(ask), pack(bid))
        return True


class Book(Struct):
    """Pages in date order. Of older days only a tally of price errors remains, for the benchmarks' "all past"."""

    pages: dict[int, Page] = field(default_factory=dict)
    retired_through: int = 0
    retired_errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    retired_counts: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))

    def put(self, day: int, page: Page) -> None:
        out_of_order = day not in self.pages and day < next(reversed(self.pages), day)
        self.pages[day] = page
        if out_of_order:
            self.pages = dict(sorted(self.pages.items()))

    def before(self, day: int, days: int | None = None) -> Iterator[tuple[int, Page]]:
        """The pages of the `days` delivery days before `day`, latest first."""
        for earlier, page in reversed(self.pages.items()):
            if days is not None and earlier < day - days:
                return
            if earlier < day:
                yield earlier, page

    def trim_days(self, tick: float) -> None:
        """Let go of the oldest days. This limit and the curves' count what is held, so a wild date evicts nothing."""
        while len(self.pages) > HISTORY_DAYS:
            self.retired_through = next(iter(self.pages))
            residuals = self.pages.pop(self.retired_through).residuals
            errors = np.rint((residuals["price"] - residuals["point"]) / tick) * tick
            weights = np.append(self.retired_counts, np.ones(len(errors)))
            self.retired_errors, place = np.unique(np.append(self.retired_errors, errors), return_inverse=True)
            self.retired_counts = np.bincount(place, weights).astype(np.int64)

    def trim_curves(self) -> None:
        days = points = 0
        for page in reversed(self.pages.values()):
            if page.curves:
                days, points = days + 1, points + page.curves.ask.points + page.curves.bid.points
                if points > CURVE_POINTS and days > FEWEST_CURVE_DAYS:
                    page.curves = None


def _checksum(ask: Ladder, bid: Ladder, period: int) -> int:
    checksum = 0
    for values in (*ask[period], *bid[period]):
        checksum = zlib.crc32(values.tobytes(), checksum)
    return checksum


def _merge_ladders(merged: Series, held: tuple[Series, Ladder], new: tuple[Series, Ladder]) -> Ladder:
    in_held, in_new = (series.covering(periods, merged["start"]).tolist() for periods, _ in (held, new))
    return Ladder.of([new[1][at] if at >= 0 else held[1][was] for was, at in zip(in_held, in_new, strict=True)])
