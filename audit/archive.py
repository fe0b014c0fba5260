"""A journal and its outputs as a folder, which audits without a broker. File runs and exports both write it.

`manifest.json` names the market and its last entry. Each topic is a zstd file with one record a line.
"""

import os
import re
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, suppress
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Literal, Self
from zoneinfo import ZoneInfo

import msgspec

from curvecast.audit.as_of import AsOf
from curvecast.audit.labels import label_of
from curvecast.audit.record_files import RecordWriter, frames_latest_first, numbered_lines
from curvecast.processors.ledger import Step, definition_in
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.journal import hash_of, parse_entry
from curvecast.schemas.market import MODELS
from curvecast.schemas.records import OUTPUTS, Output
from curvecast.schemas.times import as_date, day_name

TOPICS = ("journal", *OUTPUTS)
_DAY = re.compile(r"\d{4}-\d\d-\d\d", re.ASCII)


class Manifest(msgspec.Struct, omit_defaults=True):
    """A folder's `manifest.json`: its market, and where its journal ends.

    `sequence` and `head` are the number and hash of the last entry, which show whether the end was cut off.
    While a run is adding to the journal, and after it has died, `sizes` has the bytes of each file that count.
    """

    schema_version: Literal[1]
    market: str
    sequence: int | None
    head: str | None
    sizes: dict[str, int] = {}


class ArchiveWriter:
    """A writer of a new journal folder, or of more entries to one. Nothing counts until it replaces the manifest."""

    def __init__(self, folder: Path, market: str, earlier: Manifest | None = None) -> None:
        self.manifest = Manifest(1, market, None, None)
        self._folder, self._open = folder, ExitStack()
        self._paths = {topic: folder / f"{topic}.jsonl.zst" for topic in TOPICS}
        folder.mkdir(parents=True, exist_ok=True)
        if earlier:
            self.manifest = msgspec.structs.replace(earlier)
            self._cut_back()
        else:
            (folder / "manifest.json").unlink(missing_ok=True)
        for topic in TOPICS:
            (folder / f"{topic}.jsonl").unlink(missing_ok=True)
        self._writers = {
            topic: self._open.enter_context(closing(RecordWriter(path.open("ab" if earlier else "wb"))))
            for topic, path in self._paths.items()
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._open.close()
        if failure is None:
            self._commit()

    def add(self, topic: str, value: bytes) -> None:
        day = label_of(value).delivery_day or ""
        self._writers[topic].write([value.replace(b"\n", b" ")], [day] if _DAY.fullmatch(day) else [])

    def add_step(self, step: Step) -> None:
        self._writers["journal"].write([step.entry.replace(b"\n", b" ")], [])
        days = {record["delivery_day"] for _, record in step.outbox.records}
        for topic, outputs in groupby(step.outputs, itemgetter(0)):
            self._writers[topic].write([value for _, value in outputs], days)
        self.manifest.sequence, self.manifest.head = step.outbox.sequence, hash_of(step.entry)

    def _cut_back(self) -> None:
        """Drop what a run that died has left, and mark where this one begins."""
        for topic, path in self._paths.items():
            if not path.exists() or path.stat().st_size < self.manifest.sizes.get(topic, 0):
                raise InputError(
                    f"{path}: missing or cut short, so the journal cannot go on; restore it, or start anew"
                )
        for topic, size in self.manifest.sizes.items():
            os.truncate(self._paths[topic], size)
        self._write_manifest({topic: path.stat().st_size for topic, path in self._paths.items()})

    def _commit(self) -> None:
        for path in self._paths.values():
            with path.open("ab") as file:
                os.fsync(file.fileno())
        self._write_manifest({})

    def _write_manifest(self, sizes: dict[str, int]) -> None:
        self.manifest.sizes = sizes
        write_whole(self._folder / "manifest.json", msgspec.json.encode(self.manifest) + b"\n")


class Archive:
    """A journal folder to read. A file that was unpacked for inspection is read instead of the packed one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.manifest = msgspec.json.decode((folder / "manifest.json").read_bytes(), type=Manifest)
        except msgspec.DecodeError as error:
            raise InputError(f"{folder / 'manifest.json'}: not a manifest that this release reads: {error}") from None

    @property
    def market(self) -> str:
        return self.manifest.market

    @classmethod
    def under(cls, folder: Path) -> list[Self]:
        """The journal in a folder, or those that `dress` or `backtest` wrote below it."""
        patterns = (
            "manifest.json",
            "journal/manifest.json",
            "journal/*/manifest.json",
            *(f"{model}/manifest.json" for model in MODELS),
        )
        if not (found := [manifest for pattern in patterns for manifest in sorted(folder.glob(pattern))]):
            raise InputError(f"{folder}: no journal here; give the --out of a file run, or the --export of an audit")
        return [cls(manifest.parent) for manifest in found]

    def records(self, topic: str) -> Iterator[tuple[str, bytes]]:
        """Each record of a topic, with its file and line number."""
        return numbered_lines(*self._file(topic))

    def latest_first(self, topic: Output, days: Collection[str], as_of: AsOf) -> Iterator[bytes]:
        """The records that name one of some days. Frames of other days are not read."""
        names = [f'"{day}"'.encode() for day in days]
        for frame in frames_latest_first(*self._file(topic)):
            if any(frame.first_day <= day <= frame.last_day for day in days):
                yield from reversed([line for line in frame.lines() if any(name in line for name in names)])

    def entries_after(self, sequence: int) -> list[bytes]:
        """The journal's entries after one, in order."""
        found: list[bytes] = []
        for frame in frames_latest_first(*self._file("journal")):
            if sequence + len(found) >= (self.manifest.sequence or 0):
                break
            found = [line for line in frame.lines() if (label_of(line).sequence or 0) > sequence] + found
        return found

    def timezone(self) -> ZoneInfo | None:
        """The market's time zone, unless the journal is empty."""
        for _, line in self.records("journal"):
            return definition_in(parse_entry(line)).zone
        return None

    def coming_day(self) -> str | None:
        """The day after the last one that was scored, or else the last dressed day."""
        scored, dressed = self._last_day("scores"), self._last_day("distributions")
        if scored and dressed and scored < dressed:
            return day_name(as_date(scored).toordinal() + 1)
        return dressed

    def beside(self, name: str) -> Path:
        """A file that `dress` writes beside its journal. A committed one may still be waiting to be moved there."""
        staged = staging(self.folder, self.manifest.head) / name
        return staged if staged.exists() else self.folder.resolve().parent / name

    def _file(self, topic: str) -> tuple[Path, int | None]:
        """A topic's file, and how many of its bytes count, if not all."""
        if (plain := self.folder / f"{topic}.jsonl").exists():
            return plain, None
        return self.folder / f"{topic}.jsonl.zst", self.manifest.sizes.get(topic)

    def _last_day(self, topic: Output) -> str | None:
        """The latest delivery day of a topic's records. Only frames that may hold a later one are read."""
        last = ""
        for frame in frames_latest_first(*self._file(topic)):
            if frame.last_day > last:
                last = max([last, *(label_of(line).delivery_day or "" for line in frame.lines())])
        return last or None


def move_archive(source: Path, target: Path) -> None:
    """Put one journal folder's files in place of another's. The manifest goes last, as when they are written."""
    target.mkdir(parents=True, exist_ok=True)
    for name in ("manifest.json", *(f"{topic}.jsonl" for topic in TOPICS)):
        (target / name).unlink(missing_ok=True)
    for name in (*(f"{topic}.jsonl.zst" for topic in TOPICS), "manifest.json"):
        shutil.move(source / name, target / name)


def staging(journal: Path, head: str | None) -> Path:
    """The folder in which a run keeps what belongs with the journal that ends at `head`."""
    return journal / f".run-{(head or '')[:16]}"


def ensure_replaceable(paths: Iterable[Path]) -> None:
    """Fail, before any of them is touched, if one of some files cannot be replaced, as on Windows while it is open."""
    for path in paths:
        try:
            with suppress(FileNotFoundError):
                path.replace(path)
        except PermissionError:
            raise ServiceError(f"{path}: cannot be replaced; close it if it is open in Excel, and run again") from None


def write_whole(path: Path, data: bytes) -> None:
    """Replace a file in one step."""
    with (partial := path.with_name(f".{path.name}.partial")).open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
