"""Volume at a price, and price at a volume, for all periods of a day at once."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import Ladder

Basis = Literal["ask", "net"]


@dataclass(frozen=True, eq=False)
class CurveSet:
    """The ask and bid curves of n periods. Methods take and give arrays of n rows."""

    ask: Ladder
    bid: Ladder
    linear: bool

    def take(self, periods: Ints) -> "CurveSet":
        return CurveSet(self.ask.take(periods), self.bid.take(periods), self.linear)

    def volume(self, basis: Basis, prices: Floats) -> Floats:
        """V(p): the offers priced ≤ p, less the bids priced > p on the net basis."""
        return _offered(self.ask, prices, self.linear) if basis == "ask" else self.volumes(prices)["net"]

    def volumes(self, prices: Floats) -> dict[Basis, Floats]:
        """V(p) on both bases."""
        offered = _offered(self.ask, prices, self.linear)
        return {"ask": offered, "net": offered - _wanted(self.bid, prices, self.linear)}

    def price(self, basis: Basis, volumes: Floats) -> Floats:
        """S(v): the lowest price with V(p) ≥ v; infinite beyond either end, for the caller to clip."""
        lines = Ladder.of([self._polyline(basis, period) for period in range(len(volumes))])
        upper, first, after = _locate(lines.volumes, lines.bounds, volumes, "left")
        found = _between(lines.volumes, lines.prices, volumes, upper, first, after)
        return np.where(upper == first, -np.inf, np.where(upper == after, np.inf, found))

    def crossing(self) -> Floats:
        """The clearing price: the lowest at which the offers cover the bids above it."""
        lowest = np.minimum(self.ask.prices[self.ask.bounds[:-1]], self.bid.prices[self.bid.bounds[:-1]])
        return np.maximum(self.price("net", np.zeros((len(self.ask), 1)))[:, 0], lowest)

    def _polyline(self, basis: Basis, period: int) -> tuple[Floats, Floats]:
        """The curve as points to join with straight lines: each price twice, just before its jump and after."""
        ask, bid = self.ask[period], self.bid[period]
        knots = np.unique(ask[0] if basis == "ask" else np.concatenate([ask[0], bid[0]]))
        twice = knots.repeat(2)
        volumes = _around_jumps(*ask, twice, self.linear, falling=False)
        if basis == "net":
            volumes = volumes - _around_jumps(*bid, twice, self.linear, falling=True)
        return twice, np.maximum.accumulate(volumes)


def _around_jumps(prices: Floats, volumes: Floats, twice: Floats, linear: bool, falling: bool) -> Floats:
    """Every price is a knot, so the points below one knot are those up to the one before."""
    count = np.zeros(len(twice), np.int64)
    count[1:] = prices.searchsorted(twice[::2], "right").repeat(2)[:-1]
    return _read_off(prices, volumes, twice, count, 0, len(prices), linear, falling)


def _offered(ask: Ladder, prices: Floats, linear: bool) -> Floats:
    return _read_off(ask.prices, ask.volumes, prices, *_locate(ask.prices, ask.bounds, prices), linear, falling=False)


def _wanted(bid: Ladder, prices: Floats, linear: bool) -> Floats:
    return _read_off(bid.prices, bid.volumes, prices, *_locate(bid.prices, bid.bounds, prices), linear, falling=True)


def _locate(
    values: Floats, bounds: Ints, sought: Floats, side: Literal["left", "right"] = "right"
) -> tuple[Ints, Ints, Ints]:
    """Where each row of `sought` falls among its period's values, and each period's bounds."""
    edges = bounds.tolist()
    counts = [values[a:b].searchsorted(row, side) for a, b, row in zip(edges, edges[1:], sought, strict=False)]
    first, after = bounds[:-1, None], bounds[1:, None]
    return first + np.array(counts), first, after


def _read_off(
    prices: Floats, volumes: Floats, at: Floats, upper: Ints, first: Ints | int, after: Ints | int,
    linear: bool, falling: bool,
) -> Floats:  # fmt: skip
    """The volume between the points `upper - 1` and `upper`. No offer precedes the first; no bid follows the last."""
    if linear:
        found = _between(prices, volumes, at, upper, first, after)
    else:
        found = volumes.take(upper if falling else upper - 1, mode="clip")
    return np.where(upper == (after if falling else first), 0.0, found)


def _between(xs: Floats, ys: Floats, x: Floats, upper: Ints, first: Ints | int, after: Ints | int) -> Floats:
    """y at x, on the line from the point `upper - 1` to `upper`, both kept within the period's bounds."""
    low, high = np.maximum(upper - 1, first), np.minimum(upper, after - 1)
    x0, x1, y0, y1 = xs[low], xs[high], ys[low], ys[high]
    share = np.divide(x - x0, x1 - x0, out=np.zeros(np.shape(x)), where=x1 > x0)
    return np.where(share >= 1, y1, y0 + share * (y1 - y0))
