"""Finding files, and unpacking them within limits."""

import gzip
import io
import lzma
import os
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple, TextIO

from curvecast.schemas.errors import InputError

MAX_FILE_BYTES = 128 * 2**20
MAX_ARCHIVE_BYTES = 2 * 2**30
MAX_MEMBERS = 20_000
MAX_NESTING = 3

_DAMAGE = (OSError, EOFError, lzma.LZMAError, zlib.error, zipfile.BadZipFile, NotImplementedError, UnicodeError)


class UnreadableError(InputError):
    """The system did not give a file's bytes, as when another program has locked it. That may pass."""


@dataclass(frozen=True)
class Unpacked:
    """A file's unpacked bytes. `named` tells one that the user named from one found in a folder or archive."""

    name: str
    data: bytes
    named: bool


class Found(NamedTuple):
    """A file on disk, or with no `path` standard input. `skipped` says why it is not to be read, if it is not.

    `label` is the `dk1` of a path given as `dk1=PATH`.
    """

    path: Path | None
    named: bool
    skipped: str = ""
    label: str = ""

    def __str__(self) -> str:
        return "standard input" if self.path is None else str(self.path)


def split_label(path: Path | str) -> tuple[str, Path | str]:
    """The two parts of `LABEL=PATH`. A path that exists as it is written has no label."""
    labelled = re.fullmatch(r"([^=/\\]+)=(.+)", str(path))
    if not labelled or os.path.lexists(path):
        return "", path
    return labelled[1], os.path.expanduser(labelled[2])


def files_under(path: Path | str) -> list[Found]:
    """The file itself, or a folder's files in order of name."""
    if path == "-":
        return [Found(None, True)]
    if os.path.isdir(path):
        paths = sorted(_walk(Path(path)), key=lambda each: natural_order(str(each)))
        return [Found(each, False, "a hidden file" if is_hidden(each.name) else "") for each in paths]
    if not os.path.exists(path):
        raise InputError(f"{path}: no such file or folder")
    return [Found(Path(path), True)]


def is_hidden(name: str) -> bool:
    """Whether a name is that of a system's or a spreadsheet program's own file."""
    return name.startswith((".", "~$")) or name.lower() in ("__macosx", "thumbs.db", "desktop.ini")


def unpack(found: Found) -> Iterator[Unpacked]:
    """The file itself, or each file in it if it is an archive."""
    try:
        if found.path is None:
            data = _piped(sys.stdin)
        elif found.path.stat().st_size > MAX_FILE_BYTES:
            raise _too_large(str(found), "is larger than")
        else:
            with found.path.open("rb") as stream:
                data = _within_limit(stream, str(found))
    except OSError as error:
        raise UnreadableError(f"{found}: cannot be read: {error.strerror or error}") from None
    yield from _Unpacker(str(found)).files(Unpacked(str(found), data, found.named), 0)


@lru_cache(maxsize=1)
def _piped(stdin: TextIO | None) -> bytes:
    """A pipe can be read once only, and may hold both prices and forecasts."""
    if stdin is None or stdin.isatty():
        raise InputError("the path - stands for standard input, but nothing is piped in")
    return _within_limit(stdin.buffer, "standard input")


def is_workbook(data: bytes) -> bool:
    """Whether the bytes are an .xls, .xlsx, .xlsb or .ods file."""
    if not data.startswith(b"PK\x03\x04"):
        return data.startswith(b"\xd0\xcf\x11\xe0")
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = set(archive.namelist())
    return bool(names & {"xl/workbook.xml", "xl/workbook.bin"}) or {"mimetype", "content.xml"} <= names


class _Unpacker:
    """Counts what one file on disk unpacks to, through all the archives nested in it."""

    def __init__(self, name: str) -> None:
        self.name, self.size, self.members = name, 0, 0

    def files(self, file: Unpacked, depth: int) -> Iterator[Unpacked]:
        if depth > MAX_NESTING:
            raise InputError(f"{file.name}: archives nest more than {MAX_NESTING} deep; unpack it first")
        try:
            if file.data.startswith((b"\x1f\x8b", b"\xfd7zXZ\x00")):
                yield from self.files(self._decompressed(file), depth + 1)
            elif file.data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(file.data):
                for member in self._members(file):
                    yield from self.files(member, depth + 1)
            else:
                yield file
        except _DAMAGE as error:
            raise InputError(f"{file.name}: the archive is damaged or cut short: {error}") from None

    def _decompressed(self, file: Unpacked) -> Unpacked:
        is_gzip = file.data[0] == 0x1F
        data = _within_limit(gzip.GzipFile(fileobj=io.BytesIO(file.data)), file.name) if is_gzip else _from_xz(file)
        self._count(len(data), 0)
        return Unpacked(file.name, data, file.named)

    def _members(self, file: Unpacked) -> Iterator[Unpacked]:
        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            self._count(sum(each.file_size for each in archive.infolist()), len(archive.infolist()))
            members = [each for each in archive.infolist() if not each.is_dir()]
            members = [each for each in members if not any(map(is_hidden, PurePosixPath(each.filename).parts))]
            for member in sorted(members, key=lambda each: natural_order(each.filename)):
                name = f"{file.name}/{member.filename}"
                if member.flag_bits & 1:
                    raise InputError(f"{name}: the archive has a password; unpack it first")
                if member.file_size > MAX_FILE_BYTES:
                    raise _too_large(name, "unpacks to more than")
                with archive.open(member) as stream:
                    data = _within_limit(stream, name)
                yield Unpacked(name, data, file.named and len(members) == 1)

    def _count(self, size: int, members: int) -> None:
        self.size += size
        self.members += members
        if self.size > MAX_ARCHIVE_BYTES or self.members > MAX_MEMBERS:
            limit = f"the limit of {MAX_ARCHIVE_BYTES >> 20:,} MiB or {MAX_MEMBERS:,} files for one archive"
            raise InputError(f"{self.name}: unpacks to more than {limit}; unpack it into a folder")


def _from_xz(file: Unpacked) -> bytes:
    """Each stream in one call, which lets other threads run; `lzma.open` takes the lock back every 8 KB."""
    streams, rest, room = [], file.data, MAX_FILE_BYTES
    while rest:
        decompressor = lzma.LZMADecompressor()
        streams.append(decompressor.decompress(rest, room + 1))
        if (room := room - len(streams[-1])) < 0:
            raise _too_large(file.name, "unpacks to more than")
        if not decompressor.eof:
            raise EOFError("the data ends early")
        rest = decompressor.unused_data.lstrip(b"\0")
    return b"".join(streams)


def _within_limit(stream: io.BufferedIOBase | IO[bytes], name: str) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**20):
        chunks.append(chunk)
        size += len(chunk)
        if size > MAX_FILE_BYTES:
            raise _too_large(name, "unpacks to more than")
    return b"".join(chunks)


def _too_large(name: str, verb: str) -> InputError:
    return InputError(f"{name}: {verb} the limit of {MAX_FILE_BYTES >> 20} MiB for one file; split it by date")


def _walk(folder: Path) -> Iterator[Path]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}")

    seen = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(name for name in folders if not is_hidden(name))
        # A broken link is kept, to be reported; a pipe or a socket would never end.
        yield from (path for name in names if (path := Path(parent, name)).is_file() or not path.exists())


def natural_order(name: str) -> list[str]:
    """A sort key that puts v2 before v10, and `a.csv` before `a (1).csv`."""
    stem = re.sub(r"(\.[a-z]\w{1,3})+$", "", name.lower())
    return [*(part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", stem)), "", name]
