"""The folder of a daily job: its journal, its latest records, and the state from which the next run goes on.

A run commits in three steps, so that a kill at any moment leaves the last good one:

1. It appends to the journal's files, and stages its state and the latest records' files under the new head's name.
2. It replaces the manifest. Until then, none of that counts.
3. It moves the staged files into place. If it dies first, the audit looks for them there and the next run moves them.
"""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec
import orjson
from filelock import FileLock, Timeout

from curvecast.audit.archive import Archive, ArchiveWriter, ensure_replaceable, staging, write_whole
from curvecast.audit.explain import StoredState
from curvecast.audit.replay import Audit, replay
from curvecast.processors import snapshot
from curvecast.processors.ledger import Ledger
from curvecast.processors.outputs.outbox import Record
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.records import OUTPUTS, Output
from curvecast.schemas.wire import encode

LOCK_SECONDS = 600
_STATE = "state"


@dataclass
class Run:
    """The state of a daily job. `memo` is the caller's own note of what it has read."""

    ledger: Ledger
    unsettled: Unsettled = field(default_factory=Unsettled)
    memo: bytes = b""
    has_retractions: bool = False  # `dress` enters none, but it may go on from a worker's journal

    def latest(self) -> dict[Output, list[Record]]:
        return self.unsettled.records(self.ledger.engine.has_passed)


class _State(msgspec.Struct):
    """A `Run` as it is stored. It only saves time: without one that can be read, the journal is replayed."""

    schema_version: Literal[1]
    snapshot: bytes
    latest: bytes = msgspec.field(name="standing")
    memo: bytes
    has_retractions: bool = False


class RunFolder:
    """The `--out` folder of `dress`."""

    def __init__(self, folder: Path) -> None:
        self.folder, self._journal = folder, folder / "journal"
        self._has_retractions = False

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Lock the folder, so that runs on it take turns."""
        self._journal.mkdir(parents=True, exist_ok=True)
        try:
            with FileLock(self._journal / ".lock", LOCK_SECONDS):
                yield
        except Timeout:
            raise ServiceError(f"{self.folder}: another run has been writing here for {LOCK_SECONDS} s") from None

    def last_run(self, progress: Callable[[int, int], None]) -> Run | None:
        if not (self._journal / "manifest.json").exists():
            return None
        archive = Archive(self._journal)
        self._put_in_place(archive.manifest.head)
        run = _restored(staging(self._journal, archive.manifest.head) / _STATE) or _replayed(archive, progress)
        self._has_retractions = run is not None and run.has_retractions
        return run

    @contextmanager
    def writing(self, run: Run, resumed: bool, write_files: Callable[[Path], None]) -> Iterator[ArchiveWriter]:
        """Add steps to the writer. On leaving, `write_files` gets the folder for the latest records."""
        self._ensure_replaceable()
        earlier = Archive(self._journal).manifest if resumed else None
        with ArchiveWriter(self._journal, run.ledger.engine.market.name, earlier) as archive:
            yield archive
            # A run that entered nothing stages under a head that counts already, so it must not show half a file.
            scratch, staged = staging(self._journal, "scratch"), staging(self._journal, run.ledger.head)
            for folder in (scratch, staged):
                folder.mkdir(exist_ok=True)
            write_files(scratch)
            for path in list(scratch.iterdir()):
                write_whole(staged / path.name, path.read_bytes())
            run.ledger.engine.compress_cold_state()
            latest = encode(run.unsettled.records(lambda day: False))
            state = _State(1, snapshot.dump(run.ledger), latest, run.memo, resumed and self._has_retractions)
            write_whole(staged / _STATE, msgspec.msgpack.encode(state))
        self._put_in_place(run.ledger.head)

    def _ensure_replaceable(self) -> None:
        names = ["quantiles.csv", *(f"{output}.jsonl" for output in OUTPUTS)]
        ensure_replaceable(self.folder / name for name in names)

    def _put_in_place(self, head: str | None) -> None:
        """Move out the latest records that were staged for `head`, and drop what other runs staged."""
        self._ensure_replaceable()
        staged = staging(self._journal, head)
        # The state has no suffix, and stays. So do half-written files, whose names begin with a dot.
        for path in list(staged.glob("[!.]*.*")):
            path.replace(self.folder / path.name)
        for other in set(self._journal.glob(".run-*")) - {staged}:
            shutil.rmtree(other)


def stored_state(archive: Archive) -> StoredState | None:
    """The state that the last run of `dress` left with a journal, if there is one."""
    run = _restored(staging(archive.folder, archive.manifest.head) / _STATE)
    if run is None or run.ledger.head != archive.manifest.head or run.has_retractions:
        return None
    return StoredState(run.ledger, retractions=list)


def _restored(path: Path) -> Run | None:
    with suppress(OSError, ValueError, msgspec.DecodeError, snapshot.UnreadableSnapshotError):
        state = msgspec.msgpack.decode(path.read_bytes(), type=_State)
        run = Run(snapshot.load(state.snapshot), memo=state.memo, has_retractions=state.has_retractions)
        latest = orjson.loads(state.latest)
        run.unsettled.take([(output, record) for output, records in latest.items() for record in records])
        return run
    return None


def _replayed(archive: Archive, progress: Callable[[int, int], None]) -> Run | None:
    audit, unsettled, run = Audit(archive.manifest.market), Unsettled(), None
    for ledger, outbox in replay(archive, audit):
        run = run or Run(ledger, unsettled)
        run.has_retractions |= outbox.retraction is not None
        unsettled.take(outbox.records)
        progress(outbox.sequence, archive.manifest.sequence or outbox.sequence)
    if audit.findings:
        finding = audit.findings[0]
        raise InputError(f"{archive.folder}: {finding.record} is {finding.kind}; restore the folder, or start anew")
    return run
