"""A topic as a file: JSON lines in zstd frames, from which one delivery day can be read without the others.

Each frame is followed by a footer that gives its size and the first and last delivery day of its records. A footer is
what zstd calls a skippable frame, so other programs pass over it. Earlier releases wrote none.
"""

import io
import struct
from collections.abc import Collection, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from datetime import date
from pathlib import Path
from typing import IO, NamedTuple

import zstandard

from curvecast.schemas.errors import InputError

# A frame of this many bytes of records unpacks in about 5 ms, and packs nearly as tightly as a whole file.
FRAME_BYTES = 4 * 2**20
# zstd's mark of a skippable frame, the bytes that follow, and the footer's own name and version.
_FOOTER_OPENING = struct.pack("<II", 0x184D2A5C, 36) + b"ccdays-1"
_FOOTER = struct.Struct("<16sQ10s10s")
_FIRST_DAY, _LAST_DAY = date.min.isoformat(), date.max.isoformat()


class Frame(NamedTuple):
    """A part of a file, in bytes, and the range of delivery days that its records may have."""

    path: Path
    start: int
    end: int
    first_day: str = _FIRST_DAY
    last_day: str = _LAST_DAY

    def lines(self) -> Iterator[bytes]:
        return _lines(self.path, self.start, self.end)


class RecordWriter:
    """A writer of records to the end of a file. A thread packs each full frame while the next one fills."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._thread = file, ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._lines: list[bytes] = []
        self._size = 0
        self._days: set[str] = set()

    def write(self, values: list[bytes], days: Collection[str]) -> None:
        """Add records, which are about the delivery days given."""
        if self._size >= FRAME_BYTES:
            self._wait()
            self._writing = self._thread.submit(self._write_frame, self._lines, self._days)
            self._lines, self._size, self._days = [], 0, set()
        self._lines += values
        self._size += sum(map(len, values))
        self._days.update(days)

    def close(self) -> None:
        with self._file, self._thread:
            self._wait()
            self._write_frame(self._lines, self._days)

    def _wait(self) -> None:
        """Let the last frame be written, and raise what went wrong with it."""
        if self._writing:
            self._writing.result()

    def _write_frame(self, lines: list[bytes], days: set[str]) -> None:
        frame = zstandard.ZstdCompressor(level=1, write_checksum=True).compress(b"\n".join([*lines, b""]))
        first, last = min(days, default=_FIRST_DAY), max(days, default=_FIRST_DAY)
        self._file.write(frame)
        self._file.write(_FOOTER.pack(_FOOTER_OPENING, len(frame), first.encode(), last.encode()))


def numbered_lines(path: Path, size: int | None = None) -> Iterator[tuple[str, bytes]]:
    """The lines in the first `size` bytes of a file, packed or plain, each with its file and line number."""
    if not path.exists():
        return
    for number, line in enumerate(_lines(path, 0, size), 1):
        if line:
            yield f"{path.name} line {number}", line


def frames_latest_first(path: Path, size: int | None) -> Iterator[Frame]:
    """The frames in the first `size` bytes of a file. All that has no footer counts as one frame, of any days."""
    if not path.exists():
        return
    end = path.stat().st_size if size is None else min(size, path.stat().st_size)
    with path.open("rb") as file:
        while end >= _FOOTER.size:
            file.seek(footer := end - _FOOTER.size)
            opening, length, first, last = _FOOTER.unpack(file.read(_FOOTER.size))
            if opening != _FOOTER_OPENING or length > footer:
                break
            end = footer - length
            yield Frame(path, end, footer, first.decode("latin-1"), last.decode("latin-1"))
    if end:
        yield Frame(path, 0, end)


def _lines(path: Path, start: int, end: int | None) -> Iterator[bytes]:
    with path.open("rb") as file:
        file.seek(start)
        lines: IO[bytes] = file
        if end is not None and end < path.stat().st_size:
            lines = io.BytesIO(file.read(end - start))
        if path.suffix == ".zst":
            unpacked = zstandard.ZstdDecompressor().stream_reader(lines, read_across_frames=True)
            lines = io.BufferedReader(unpacked, 2**20)
        try:
            for line in lines:
                yield line.rstrip(b"\r\n")
        except zstandard.ZstdError as error:
            raise InputError(f"{path}: damaged: {error}") from None
