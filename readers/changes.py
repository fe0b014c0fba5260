"""Reading only the files and days that have changed since an earlier run."""

import hashlib
import os
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import msgspec
import numpy as np

from curvecast.readers import load
from curvecast.readers.delivery_days import Piece
from curvecast.readers.files.unpacking import Found
from curvecast.readers.parsing.options import ReadOptions
from curvecast.schemas.events import Event, Kind
from curvecast.schemas.market import Market
from curvecast.schemas.times import days_of


class _File(msgspec.Struct, array_like=True):
    """A file as last read. An unchanged `stat` saves hashing it. `days` are its first and last, or zeros."""

    stat: tuple[int, int, int]
    digest: bytes
    days: tuple[int, int] = (0, 0)


class _Memo(msgspec.Struct):
    """Files by path, and a digest of what each day last gave. It holds only for the market and options in `reading`."""

    schema_version: Literal[1]
    reading: str
    files: dict[Kind, dict[bytes, _File]] = {}
    days: dict[Kind, dict[int, bytes]] = {}


class Changes:
    """A reader that skips what an earlier run has read. Give it that run's `memo`, or no bytes for a first run."""

    def __init__(self, market: Market, options: ReadOptions, memo: bytes) -> None:
        self._market, self._options = market, options
        self._memo = _Memo(1, hashlib.sha256(repr((market, options)).encode()).hexdigest())
        with suppress(msgspec.DecodeError):
            if (earlier := msgspec.msgpack.decode(memo, type=_Memo)).reading == self._memo.reading:
                self._memo = earlier

    @property
    def memo(self) -> bytes:
        return msgspec.msgpack.encode(self._memo)

    def read(self, kind: Kind, paths: list[str], **reporting: Any) -> list[Event]:
        """The events of the days that have changed, from every file that has them: the later of two still counts."""
        found, before = load.find(kind, paths), self._memo.files.get(kind, {})
        days_in: dict[Found, set[int]] = {}
        now = {each: _fingerprint(each, before) for each in found}
        spans = {file.digest: file.days for file in before.values()}
        changed = [each for each, file in now.items() if not file or file.digest not in spans]

        def note_days(file: Found, pieces: list[Piece]) -> None:
            days_in[file] = {piece.day for piece in pieces}

        def read(chosen: list[Found]) -> list[Event]:
            # Paths that hold nothing of the kind are an error, unlike some of their files.
            given = chosen if before else paths
            return load.read(self._market, kind, given, self._options, on_file=note_days, **reporting)

        events = read(changed) if changed or not before else []
        touched = {day for days in days_in.values() for day in days}
        if all(now.values()):
            gone = spans.keys() - {file.digest for file in now.values() if file}
            touched.update(day for digest in gone for day in range(spans[digest][0], spans[digest][1] + 1) if day)
            kept = {each: spans[file.digest] for each, file in now.items() if file and each not in days_in}
            if sharing := {each for each, (first, last) in kept.items() if touched & set(range(first, last + 1))}:
                events = read([each for each in found if each in sharing or each in days_in])
        self._memo.files[kind] = {}
        for each, file in now.items():
            if each.path and file:
                days = days_in.get(each)
                file.days = spans[file.digest] if days is None else (min(days, default=0), max(days, default=0))
                self._memo.files[kind][_key(each.path, each.label)] = file
        return self._changed_events(kind, events, touched)

    def _changed_events(self, kind: Kind, events: list[Event], touched: set[int]) -> list[Event]:
        """The events of the touched days whose content has changed.

        A file that grows by a day repeats all its others. Curves always pass, since a market keeps only recent ones.
        """
        days, by_day = [min(days_of(event.start, self._market.zone)) for event in events], defaultdict(list)
        for day, event in zip(days, events, strict=True):
            by_day[day].append(event)
        fresh, known = touched & by_day.keys(), self._memo.days.setdefault(kind, {})
        if kind != "curves":
            digests = {day: _digest(by_day[day]) for day in fresh}
            fresh = {day for day in fresh if known.get(day) != digests[day]}
            known |= digests
        return [event for day, event in zip(days, events, strict=True) if day in fresh]


def _digest(events: list[Event]) -> bytes:
    return hashlib.blake2b(msgspec.msgpack.encode(events, enc_hook=np.ndarray.tobytes), digest_size=16).digest()


def _key(path: Path, label: str) -> bytes:
    return os.fsencode(f"{label}={path.absolute()}")


def _fingerprint(found: Found, before: dict[bytes, _File]) -> _File | None:
    """A file's status and digest. None for a pipe or a file that cannot be opened, which are always read."""
    with suppress(OSError):
        if found.path and found.path.is_file():
            status, known = found.path.stat(), before.get(_key(found.path, found.label))
            stat = status.st_size, status.st_mtime_ns, status.st_ctime_ns
            if known and known.stat == stat:
                return _File(stat, known.digest)
            with found.path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").digest()
            return _File(stat, digest + f"{found.label}={found.path.name}".encode(errors="replace"))
    return None
