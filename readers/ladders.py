"""Points of curves, in any order, to ladders."""

from typing import NamedTuple

import numpy as np

from curvecast.readers.source import Reading, Source
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.events import Ladder
from curvecast.schemas.times import stamp


class Points(NamedTuple):
    """One side's points: the period of each, its price, and the cumulative MW."""

    start: Ints
    end: Ints
    price: Floats
    volume: Floats

    def take(self, rows: Ints | Bools) -> "Points":
        return Points(self.start[rows], self.end[rows], self.price[rows], self.volume[rows])


def curves(source: Source, ask: Points, bid: Points, version: tuple[float, ...] = ()) -> Reading:
    """Both sides as one reading. On a market of step curves, points that change nothing are dropped."""
    ask, bid = _in_order(ask, 1), _in_order(bid, -1)
    ask_firsts, bid_firsts = _firsts(ask.start), _firsts(bid.start)
    start = ask.start[ask_firsts]
    if not np.array_equal(start, bid.start[bid_firsts]):
        lone = int(np.setxor1d(start, bid.start[bid_firsts])[0])
        has, lacks = ("offers", "bids") if lone in start else ("bids", "offers")
        raise source.fault(f"period {stamp(lone)} has {has} but no {lacks}: the file is an excerpt or cut short")
    ask_kept, bid_kept = np.ones(len(ask.start), bool), np.ones(len(bid.start), bool)
    if source.market.curves == "step":
        ask_kept[1:] = ask_firsts[1:] | (ask.volume[1:] != ask.volume[:-1])
        bid_kept[:-1] = bid_firsts[1:] | (bid.volume[1:] != bid.volume[:-1])
    return Reading(start, ask.end[ask_firsts], (_ladder(ask, ask_kept), _ladder(bid, bid_kept)), version)


def accumulated(steps: Points, side: str) -> Points:
    """Cumulative points, one for each price, from the volumes of single orders."""
    steps = steps.take(np.lexsort((steps.price if side == "ask" else -steps.price, steps.start)))
    firsts = _firsts(steps.start)
    sums = np.concatenate([np.cumsum(part) for part in np.split(steps.volume, np.flatnonzero(firsts)[1:])])
    lasts = np.roll(firsts | _firsts(steps.price), -1)
    return steps._replace(volume=sums.round(6)).take(lasts)


def _firsts(values: Ints | Floats) -> Bools:
    firsts = np.ones(len(values), bool)
    firsts[1:] = values[1:] != values[:-1]
    return firsts


def _in_order(points: Points, growth: int) -> Points:
    """By period and price, and at one price in the direction that the side's volumes run."""
    later, dearer, more = np.diff(points.start), np.diff(points.price), np.diff(points.volume) * growth
    if ((later > 0) | ((later == 0) & ((dearer > 0) | ((dearer == 0) & (more >= 0))))).all():
        return points
    return points.take(np.lexsort((points.volume * growth, points.price, points.start)))


def _ladder(points: Points, kept: Bools) -> Ladder:
    start = points.start[kept]
    return Ladder(points.price[kept], points.volume[kept], np.append(np.flatnonzero(_firsts(start)), len(start)))
