"""Numbers at rest. Curves and old pages are most of a market's state, and pack without loss to about a sixth."""

from functools import lru_cache
from typing import Any, TypeVar

import msgspec
import numpy as np
import zstandard
from msgspec import Struct

from curvecast.schemas.arrays import Floats
from curvecast.schemas.events import Ladder

_Shape = TypeVar("_Shape")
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


# A day's curves are read several times as it settles.
@lru_cache(maxsize=4)
def _unpack(packed: bytes) -> Floats:
    data = zstandard.decompress(packed[1:])
    if packed[:1] == _RAW:
        return np.frombuffer(data, "<f8")
    values = np.cumsum(np.frombuffer(data, "<i4"), dtype=np.int64) / _SCALE
    values.flags.writeable = False
    return values


def pack_tables(holder: Struct) -> bytes:
    """A struct whose arrays are tables, column by column."""

    def columns(table: np.ndarray) -> list[tuple[str, str, bool, bytes]]:
        return [(name, table.dtype[name].str, *_pack_column(table[name])) for name in table.dtype.names or ()]

    return zstandard.compress(msgspec.msgpack.encode(holder, enc_hook=columns), 3)


def unpack_tables(packed: bytes, shape: type[_Shape]) -> _Shape:
    def table(_: type, columns: Any) -> np.ndarray:
        values = [_unpack_column(*column[1:]) for column in columns]
        rows = np.empty(len(values[0]), [(name, kind) for name, kind, *_ in columns])
        for (name, *_), column in zip(columns, values, strict=True):
            rows[name] = column
        return rows

    return msgspec.msgpack.decode(zstandard.decompress(packed), type=shape, dec_hook=table)


def _pack_column(values: np.ndarray) -> tuple[bool, bytes]:
    """Whether it is stored as rises, and its numbers' first bytes, then their second, and so on: most are zero."""
    scale = _SCALE if values.dtype.kind == "f" else 1
    whole = np.rint(np.nan_to_num(values * scale).clip(-(2**52), 2**52)).astype(np.int64)
    if as_rises := (whole / scale).astype(values.dtype).tobytes() == values.tobytes():
        rises = np.diff(whole, prepend=0)
        values = ((rises << 1) ^ (rises >> 63)).astype("<u8")
    return as_rises, np.ascontiguousarray(values).view(np.uint8).reshape(-1, values.itemsize).T.tobytes()


def _unpack_column(kind: str, as_rises: bool, planes: bytes) -> np.ndarray:
    stored = np.dtype("<i8" if as_rises else kind)
    values = np.frombuffer(planes, np.uint8).reshape(stored.itemsize, -1).T.copy().view(stored).ravel()
    if not as_rises:
        return values
    whole = np.cumsum((values >> 1) ^ -(values & 1))
    return whole / _SCALE if np.dtype(kind).kind == "f" else whole
