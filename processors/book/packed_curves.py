"""Curves at rest. They are most of a market's state, and pack without loss to about a sixth."""

import numpy as np
import zstandard
from msgspec import Struct

from curvecast.schemas.arrays import Floats
from curvecast.schemas.events import Ladder

_SCALE = 1000
_RAW, _DELTAS = b"r", b"d"


class PackedLadder(Struct, frozen=True):
    prices: bytes
    volumes: bytes
    bounds: np.ndarray

    @property
    def points(self) -> int:
        return int(self.bounds[-1])

    def unpack(self) -> Ladder:
        return Ladder(_unpack(self.prices), _unpack(self.volumes), self.bounds)


def pack(ladder: Ladder) -> PackedLadder:
    return PackedLadder(_pack(ladder.prices), _pack(ladder.volumes), ladder.bounds)


def _pack(values: Floats) -> bytes:
    ticks = np.rint(values * _SCALE)
    deltas = np.diff(ticks, prepend=0)
    if np.array_equal(ticks / _SCALE, values) and np.abs(deltas).max() < 2**31:
        return _DELTAS + zstandard.compress(deltas.astype("<i4").tobytes(), 1)
    return _RAW + zstandard.compress(values.astype("<f8").tobytes(), 1)


def _unpack(packed: bytes) -> Floats:
    data = zstandard.decompress(packed[1:])
    if packed[:1] == _RAW:
        return np.frombuffer(data, "<f8")
    return np.cumsum(np.frombuffer(data, "<i4"), dtype=np.int64) / _SCALE
