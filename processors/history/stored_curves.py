"""A day's curves as they are stored, and the checksums by which a repeat is known."""

import zlib

import numpy as np
from msgspec import Struct

from curvecast.processors.history import series
from curvecast.processors.history.packing import PackedLadder, uncompressed
from curvecast.processors.history.series import Series
from curvecast.processors.maths.curves import CurveSet
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import Curves, Ladder
from curvecast.schemas.market import Market


class StoredCurves(Struct, frozen=True):
    """The ask and bid curves of some periods."""

    periods: Series
    ask: PackedLadder
    bid: PackedLadder

    def compressed(self) -> "StoredCurves":
        return StoredCurves(self.periods, self.ask.compressed(), self.bid.compressed())

    def unpack(self, market: Market) -> CurveSet:
        return CurveSet(self.ask.unpack(), self.bid.unpack(), market.curves == "linear")


def with_curves(
    stored: StoredCurves | None, periods: Series, ask: Ladder, bid: Ladder
) -> tuple[StoredCurves, Ladder, Ladder]:
    """The stored curves with new ones in place of those that they overlap, and both sides of the result unpacked."""
    if stored:
        merged = series.merge(stored.periods, periods)
        ask = _merge_ladders(merged, (stored.periods, stored.ask.unpack()), (periods, ask))
        bid = _merge_ladders(merged, (stored.periods, stored.bid.unpack()), (periods, bid))
        periods = merged
    return StoredCurves(periods, uncompressed(ask), uncompressed(bid)), ask, bid


def offered_curves(event: Curves, rows: Ints) -> tuple[Series, Ladder, Ladder]:
    """Some of an event's periods, with a checksum for a value, and their curves."""
    ask, bid = event.ask.take(rows), event.bid.take(rows)
    checksums: Floats = np.array([_checksum(*offers, *bids) for offers, bids in zip(ask, bid, strict=True)], np.float64)
    return series.series(event.start[rows], event.end[rows], checksums, event.published), ask, bid


def _checksum(*arrays: Floats) -> int:
    checksum = 0
    for values in arrays:
        checksum = zlib.crc32(values.tobytes(), checksum)
    return checksum


def _merge_ladders(merged: Series, old: tuple[Series, Ladder], new: tuple[Series, Ladder]) -> Ladder:
    (old_periods, old_ladder), (new_periods, new_ladder) = old, new
    in_old, in_new = series.covering(old_periods, merged["start"]), series.covering(new_periods, merged["start"])
    rows = zip(in_old.tolist(), in_new.tolist(), strict=True)
    return Ladder.of([new_ladder[new_row] if new_row >= 0 else old_ladder[old_row] for old_row, new_row in rows])
