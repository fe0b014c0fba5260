"""A way past records whose header names are not UTF-8.

Brokers accept them, but aiokafka raises on the whole batch, so one such record would stop every worker for good. This
leans on aiokafka's private pure-Python parser, which is why its version is pinned and a test sends such a record.
"""

from collections.abc import Iterator
from typing import Any

from aiokafka.consumer import fetcher
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.memory_records import _MemoryRecordsPy


class _Buffer(bytearray):
    """Bytes whose slices decode without raising."""

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return _Buffer(found) if isinstance(index, slice) else found

    def decode(self, encoding: str = "utf-8", errors: str = "replace") -> str:
        return super().decode(encoding, errors)


class _SlowBatch(_DefaultRecordBatchPy):  # type: ignore[misc]
    """aiokafka's pure-Python batch, over such bytes."""

    def __iter__(self) -> Any:
        super().__iter__()
        self._buffer: bytearray = _Buffer(self._buffer)
        return self


class _Batch:
    """aiokafka's compiled batch, read again by the slow one if it raises."""

    def __init__(self, raw: memoryview) -> None:
        self._raw, self._fast = raw, DefaultRecordBatch(raw)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._fast, name)

    def __next__(self) -> Any:
        return next(self._fast)

    def __iter__(self) -> Iterator[Any]:
        try:
            return iter(list(self._fast))
        except UnicodeDecodeError:
            return iter(list(_SlowBatch(self._raw)))


class _Records(_MemoryRecordsPy):  # type: ignore[misc]
    """The records of one fetch, as tolerant batches."""

    def next_batch(self) -> Any:
        raw, batch = self._next_slice, super().next_batch()
        return _Batch(raw) if isinstance(batch, DefaultRecordBatch) else batch


def tolerate_header_names() -> None:
    """Install the tolerant parser for every aiokafka consumer in this process, Faust's included."""
    fetcher.MemoryRecords = _Records
