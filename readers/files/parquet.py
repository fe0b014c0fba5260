"""Parquet as rows of text cells. A few kilobytes can stand for gigabytes, so its footer is checked first."""

import io
from typing import Any

import polars as pl

from curvecast.readers.files.sheets import MAX_VALUES, Numeric, Sheet
from curvecast.readers.files.unpacking import MAX_FILE_BYTES
from curvecast.schemas.errors import InputError

MAX_COLUMNS = 2_000
_MAX_FOOTER_BYTES = 8 * 2**20
# Field numbers in parquet.thrift, of FileMetaData, RowGroup, ColumnChunk and ColumnMetaData.
_SCHEMA, _ROWS, _ROW_GROUPS, _CHUNKS, _DETAILS, _VALUES, _UNPACKED_BYTES = 2, 3, 4, 1, 3, 5, 6
_PACKED_BYTES, _DATA_AT, _DICTIONARY_AT = 7, 9, 11
# The types of Thrift's compact protocol.
_TRUE, _FALSE, _BYTE, _I16, _I32, _I64, _DOUBLE, _BINARY, _LIST, _SET, _MAP, _STRUCT = range(1, 13)


def parquet_sheet(data: bytes, name: str) -> Sheet:
    """The columns of times, numbers and text. Those of lists or bytes hold no prices."""
    try:
        count = _checked_row_count(data, name)
        scan, words = pl.scan_parquet(io.BytesIO(data)), (pl.String, pl.Categorical, pl.Enum, pl.Boolean)
        types = scan.collect_schema().values()
        flat = [at for at, kind in enumerate(types) if kind.is_numeric() or kind.is_temporal() or kind in words]
        scan = scan.select(pl.nth(flat))
        rows: list[list[str]] = [scan.collect_schema().names()]
        done = size = 0
        while done < count and rows[0]:
            # One long text may stand for all of a column's cells, so slices start small.
            step = min(4 * done + 1, 50_000)
            frame = scan.slice(done, step).collect()
            size += sum(map(_text_bytes, frame))
            if size > MAX_FILE_BYTES:
                raise _too_large(name, f"{MAX_FILE_BYTES >> 20} MiB")
            rows += map(list, zip(*map(_cells, frame), strict=True))
            done += step
    except InputError:
        raise
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, LookupError, TypeError, ValueError, OSError):
        raise InputError(f"{name}: the Parquet file is damaged or cut short") from None
    return Sheet(rows, range(len(rows)), records=True)


def _text_bytes(column: pl.Series) -> int:
    if column.dtype not in (pl.String, pl.Categorical, pl.Enum):
        return 0
    return int((column.str if column.dtype == pl.String else column.cat).len_bytes().cast(pl.Int64).sum())


def _cells(column: pl.Series) -> list[str]:
    as_cell = Numeric if column.dtype.is_numeric() else str.strip
    if isinstance(column.dtype, pl.Datetime) and column.dtype.time_zone:
        column = column.dt.convert_time_zone("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
    elif isinstance(column.dtype, pl.Datetime):
        column = column.dt.strftime("%Y-%m-%d %H:%M:%S")
    elif isinstance(column.dtype, pl.Duration):
        column = "PT" + column.dt.total_minutes().cast(pl.String) + "M"
    elif column.dtype.is_float():
        column = column.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return list(map(as_cell, column.cast(pl.String).fill_null("").to_list()))


def _checked_row_count(data: bytes, name: str) -> int:
    """The number of rows, provided that the file is within the limits."""
    length = int.from_bytes(data[-8:-4], "little")
    if not data.endswith(b"PAR1") or length > len(data):
        raise ValueError
    if length > _MAX_FOOTER_BYTES:
        raise InputError(f"{name}: its list of row groups is over the limit of 8 MiB; write it with fewer")
    footer = _Thrift(data[-8 - length : -8]).struct(0)
    chunks = [chunk[_DETAILS] for group in footer[_ROW_GROUPS] for chunk in group[_CHUNKS]]
    if len(footer[_SCHEMA]) > MAX_COLUMNS:
        raise _too_large(name, f"{MAX_COLUMNS:,} columns")
    if max(footer[_ROWS] * max(len(footer[_SCHEMA]) - 1, 2), sum(chunk[_VALUES] for chunk in chunks)) > MAX_VALUES:
        raise _too_large(name, f"{MAX_VALUES:,} values")
    if sum(chunk[_UNPACKED_BYTES] for chunk in chunks) > MAX_FILE_BYTES:
        raise _too_large(name, f"{MAX_FILE_BYTES >> 20} MiB")
    # Polars trusts the footer: it would read too few rows, or panic.
    counts = [group[_ROWS] for group in footer[_ROW_GROUPS]]
    if sum(counts) != footer[_ROWS] or min(counts, default=0) < 0 or not all(_fits(each, data) for each in chunks):
        raise ValueError
    return int(footer[_ROWS])


def _fits(chunk: dict[int, Any], data: bytes) -> bool:
    start = chunk.get(_DICTIONARY_AT) or chunk[_DATA_AT]
    return bool(0 <= start <= start + chunk[_PACKED_BYTES] <= len(data) and chunk[_VALUES] >= 0)


def _too_large(name: str, limit: str) -> InputError:
    return InputError(f"{name}: unpacks to more than the limit of {limit} for one Parquet file; split it")


class _Thrift:
    """Thrift's compact protocol, as far as a footer needs it. Polars does not tell the sizes that it holds."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def struct(self, depth: int) -> dict[int, Any]:
        fields, number = {}, 0
        while head := self._byte():
            step, kind = divmod(head, 16)
            number = number + step if step else self._value(_I16, depth)
            # A boolean field has no bytes of its own: its type is its value.
            fields[number] = kind == _TRUE if kind < _BYTE else self._value(kind, depth + 1)
        return fields

    def _value(self, kind: int, depth: int) -> Any:
        if depth > 16 or kind == _MAP or not _TRUE <= kind <= _STRUCT:
            raise ValueError
        if kind in (_TRUE, _FALSE, _BYTE):
            return self._byte()
        if kind in (_I16, _I32, _I64):
            return (zigzag := self._varint()) >> 1 ^ -(zigzag & 1)
        if kind in (_DOUBLE, _BINARY):
            skipped = 8 if kind == _DOUBLE else self._varint()
            self.at += skipped
            return None
        if kind in (_LIST, _SET):
            head = self._byte()
            count = self._varint() if head >> 4 == 15 else head >> 4
            if count > len(self.data):
                raise ValueError
            return [self._value(head & 15, depth + 1) for _ in range(count)]
        return self.struct(depth)

    def _byte(self) -> int:
        self.at += 1
        return self.data[self.at - 1]

    def _varint(self) -> int:
        value = 0
        for shift in range(0, 70, 7):
            value |= ((byte := self._byte()) & 127) << shift
            if byte < 128:
                return value
        raise ValueError
