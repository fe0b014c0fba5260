"""Points of curves, in any order, to ladders."""

from typing import NamedTuple

import numpy as np

from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Ladder
from curvecast.schemas.times import stamp


class Points(NamedTuple):
    """One side's points: the period of each, its price, the cumulative MW, and its line in the file."""

    start: Ints
    end: Ints
    price: Floats
    volume: Floats
    line: Ints

    def take(self, rows: Ints | Bools) -> "Points":
        return Points(self.start[rows], self.end[rows], self.price[rows], self.volume[rows], self.line[rows])


def curves(file: InputFile, ask: Points, bid: Points) -> Reading:
    """Both sides as one reading. On a market of step curves, points that change nothing are dropped."""
    ask, bid = _in_order(file, ask, "ask"), _in_order(file, bid, "bid")
    ask_firsts, bid_firsts = firsts(ask.start), firsts(bid.start)
    start = ask.start[ask_firsts]
    if not np.array_equal(start, bid.start[bid_firsts]):
        lone = int(np.setxor1d(start, bid.start[bid_firsts])[0])
        side, has, lacks = (ask, "offers", "bids") if lone in start else (bid, "bids", "offers")
        raise one_sided(file, int(side.line[side.start == lone].min()), lone, has, lacks)
    ask_kept, bid_kept = np.ones(len(ask.start), bool), np.ones(len(bid.start), bool)
    if file.market.curves == "step":
        ask_kept[1:] = ask_firsts[1:] | (ask.volume[1:] != ask.volume[:-1])
        bid_kept[:-1] = bid_firsts[1:] | (bid.volume[1:] != bid.volume[:-1])
    return Reading(start, ask.end[ask_firsts], (_ladder(ask, ask_kept, start), _ladder(bid, bid_kept, start)))


def one_sided(file: InputFile, line: int, start: int, has: str, lacks: str) -> InputError:
    cause = f"the period from {stamp(start)} has {has} but no {lacks}, so the file is an excerpt or is cut short"
    return InputError(f"{file.name}, line {line}: {cause}")


def firsts(values: Ints | Floats) -> Bools:
    """Where a run of equal values begins."""
    begins = np.ones(len(values), bool)
    begins[1:] = values[1:] != values[:-1]
    return begins


def _in_order(file: InputFile, points: Points, side: str) -> Points:
    """By period and price, and at one price in the direction that the side's volumes run."""
    growth = 1 if side == "ask" else -1
    if not _out_of_step(points, growth).any():
        return points
    points = points.take(np.lexsort((points.volume * growth, points.price, points.start)))
    if (faults := _out_of_step(points, growth)).any():
        at = faults.argmax()
        before, after = (f"{points.volume[each]:g} MW at {points.price[each]:g}" for each in (at, at + 1))
        rule = "offered at or below" if side == "ask" else "bid at or above"
        cause = f"the {side} curve is not monotone, with {before} but {after}"
        cure = f"volumes must be cumulative: all that is {rule} the price"
        raise InputError(f"{file.name}, line {points.line[at + 1]}: {cause}; {cure}")
    return points


def _out_of_step(points: Points, growth: int) -> Bools:
    start, price, volume = points.start, points.price, points.volume
    backwards = volume[1:] < volume[:-1] if growth > 0 else volume[1:] > volume[:-1]
    within: Bools = (start[1:] == start[:-1]) & ((price[1:] < price[:-1]) | backwards)
    return within | (start[1:] < start[:-1])


def _ladder(points: Points, kept: Bools, periods: Ints) -> Ladder:
    rows = np.flatnonzero(kept)
    bounds = np.append(np.searchsorted(rows, np.searchsorted(points.start, periods)), len(rows))
    return Ladder(points.price[rows], points.volume[rows], bounds)
