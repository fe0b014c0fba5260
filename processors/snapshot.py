"""A ledger's whole state as bytes, and back. What is restored goes on to give the very same outputs."""

from typing import Any

import msgspec
import numpy as np
import zstandard
from numpy.lib.format import descr_to_dtype, dtype_to_descr

from curvecast.processors.engine import Engine
from curvecast.processors.ledger import Ledger

# A snapshot only saves time. One of another version is passed over, and the journal replayed in its place.
MAGIC = b"curvecast-snapshot-1\n"


class UnreadableSnapshotError(Exception):
    pass


class _Stored(msgspec.Struct):
    head: str
    dtypes: list[Any]
    arrays: list[tuple[int, list[int], bytes]]
    engine: msgspec.Raw


def dump(ledger: Ledger) -> bytes:
    # Each array is stored once however often it is used: successive lessons share most of theirs.
    places: dict[int, int] = {}
    dtypes: dict[np.dtype, int] = {}
    arrays: list[tuple[int, list[int], bytes]] = []

    def place(array: np.ndarray) -> int:
        if id(array) not in places:
            places[id(array)] = len(arrays)
            arrays.append((dtypes.setdefault(array.dtype, len(dtypes)), list(array.shape), array.tobytes()))
        return places[id(array)]

    engine = msgspec.Raw(msgspec.msgpack.encode(ledger.engine, enc_hook=place))
    stored = _Stored(ledger.head, [dtype_to_descr(dtype) for dtype in dtypes], arrays, engine)
    return MAGIC + zstandard.ZstdCompressor(level=1, write_checksum=True).compress(msgspec.msgpack.encode(stored))


def load(data: bytes) -> Ledger:
    if not data.startswith(MAGIC):
        raise UnreadableSnapshotError("it is of another version")
    try:
        stored = msgspec.msgpack.decode(zstandard.decompress(data[len(MAGIC) :]), type=_Stored)
        dtypes = [descr_to_dtype(each if isinstance(each, str) else list(map(tuple, each))) for each in stored.dtypes]
        arrays = [np.frombuffer(raw, dtypes[dtype]).reshape(shape).copy() for dtype, shape, raw in stored.arrays]
        engine = msgspec.msgpack.decode(stored.engine, type=Engine, dec_hook=lambda _, place: arrays[place])
    except (zstandard.ZstdError, msgspec.DecodeError) as error:
        raise UnreadableSnapshotError(str(error)) from None
    return Ledger(engine, stored.head)
