"""A journal and its outputs as a folder, which audits without a broker. File runs and exports both write it.

`manifest.json` names the market and its last entry. Each topic is a zstd file with one record a line.
"""

import io
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Literal, Self

import msgspec
import zstandard

from curvecast.processors.ledger import Step
from curvecast.schemas.errors import InputError
from curvecast.schemas.journal import hash_of
from curvecast.schemas.market import MODELS
from curvecast.schemas.records import OUTPUTS

TOPICS = ("journal", *OUTPUTS)


class Manifest(msgspec.Struct):
    """`sequence` and `head` are the number and hash of the last entry, which show whether the end was cut off."""

    schema_version: Literal[1]
    market: str
    sequence: int | None
    head: str | None


class ArchiveWriter:
    """The manifest is written last, so that a folder left half written is not taken for a journal."""

    def __init__(self, folder: Path, market: str) -> None:
        self.manifest = Manifest(1, market, None, None)
        self._folder, self._open = folder, ExitStack()
        folder.mkdir(parents=True, exist_ok=True)
        for stale in ("manifest.json", *(f"{topic}.jsonl" for topic in TOPICS)):
            (folder / stale).unlink(missing_ok=True)
        self._files = {topic: self._open.enter_context(_compressed(folder / f"{topic}.jsonl.zst")) for topic in TOPICS}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        self._open.close()
        if failure is None:
            (self._folder / "manifest.json").write_bytes(msgspec.json.encode(self.manifest) + b"\n")

    def add(self, topic: str, value: bytes) -> None:
        self._files[topic].write(value.replace(b"\n", b" ") + b"\n")

    def add_step(self, step: Step) -> None:
        self.add("journal", step.entry)
        for topic, value in step.outputs:
            self.add(topic, value)
        self.manifest.sequence, self.manifest.head = step.outbox.sequence, hash_of(step.entry)


class Archive:
    """A folder to read. A file that was unpacked for inspection is read in place of the packed one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        try:
            self.manifest = msgspec.json.decode((folder / "manifest.json").read_bytes(), type=Manifest)
        except msgspec.DecodeError as error:
            raise InputError(f"{folder / 'manifest.json'}: not a manifest that this release reads: {error}") from None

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
        """Each record of a topic, and where it stands."""
        plain = self.folder / f"{topic}.jsonl"
        yield from numbered_lines(plain if plain.exists() else self.folder / f"{topic}.jsonl.zst")


def numbered_lines(path: Path) -> Iterator[tuple[str, bytes]]:
    if not path.exists():
        return
    with path.open("rb") as file:
        lines: IO[bytes] = file
        if path.suffix == ".zst":
            lines = io.BufferedReader(zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True), 2**20)
        try:
            for number, line in enumerate(lines, 1):
                if line := line.rstrip(b"\r\n"):
                    yield f"{path.name} line {number}", line
        except zstandard.ZstdError as error:
            raise InputError(f"{path}: damaged: {error}") from None


def _compressed(path: Path) -> IO[bytes]:
    # With `threads`, zstd compresses beside the engine instead of holding it up.
    return zstandard.ZstdCompressor(level=1, write_checksum=True, threads=1).stream_writer(path.open("wb"))
