"""Replay a journal, and compare every output with what was published."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import orjson

from curvecast.audit.archive import Archive, Manifest
from curvecast.audit.labels import label_of
from curvecast.audit.record_files import numbered_lines
from curvecast.audit.summaries import DigestCheck, receipt_problem
from curvecast.audit.timing import Timing
from curvecast.processors.ledger import Ledger
from curvecast.processors.outputs.outbox import Outbox, Record
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.schemas.errors import InputError
from curvecast.schemas.journal import GENESIS, Entry, is_intact, parse_entry
from curvecast.schemas.records import OUTPUTS, Output
from curvecast.schemas.wire import encode


class Journal(Protocol):
    """A market's journal and outputs, in a folder or on Kafka."""

    manifest: Manifest

    def records(self, topic: str) -> Iterator[tuple[str, bytes]]: ...


@dataclass(frozen=True)
class Finding:
    """A record or journal entry that is not as it should be."""

    kind: Literal["missing", "extra", "different", "altered"]
    record: str
    detail: str


@dataclass
class Audit:
    """The result of an audit.

    `head` is the hash of the last entry. Kept somewhere else, it later proves that the journal is the same one.
    """

    market: str
    entries: int = 0
    outputs: int = 0
    head: str = GENESIS
    findings: list[Finding] = field(default_factory=list)
    timing: Timing = field(default_factory=Timing)


def replay(journal: Journal, audit: Audit) -> Iterator[tuple[Ledger, Outbox]]:
    """Apply a journal entry by entry, noting in `audit` where its chain is broken."""
    return ((ledger, outbox) for entry, ledger, outbox in _replayed(journal, audit) if entry.sequence)


def run_audit(
    journal: Journal,
    days: tuple[str, str] = ("0000", "9999"),
    tolerance: float = 0.0,
    progress: Callable[[int, int], None] = lambda done, total: None,
    head: str | None = None,
) -> Audit:
    """Compare the outputs for the delivery days from `days[0]` to `days[1]`. The replay always starts at entry 0.

    `head` is a hash that was noted earlier, which some entry must have.
    """
    audit = Audit(journal.manifest.market, timing=Timing(days))
    published, digests, unsettled = _Published(journal, days), DigestCheck(days), Unsettled()
    has_head, ledger = head is None, None
    for entry, ledger, outbox in _replayed(journal, audit):
        progress(outbox.sequence, journal.manifest.sequence or outbox.sequence)
        unsettled.take(outbox.records)
        audit.timing.take(entry, ledger.engine, outbox)
        has_head = has_head or entry.hash == head
        replayed = []
        for topic, record in outbox.records:
            if days[0] <= record["delivery_day"] <= days[1]:
                value = encode(record)
                published.match(topic, record, value)
                replayed.append((topic, record["delivery_day"], value))
        audit.outputs += len(replayed)
        digests.take(entry, replayed)

    audit.findings += published.findings(tolerance)
    audit.findings += [
        Finding("altered", _entry_name(audit, sequence), "has digests of other records than it gave rise to")
        for sequence in digests.failed(journal.records)
    ]
    if not has_head:
        audit.findings.append(Finding("missing", f"head {head}", "is the hash of no entry, so this is another journal"))
    if isinstance(journal, Archive) and journal.folder.resolve().name == "journal":
        latest = unsettled.records(lambda day: ledger is not None and ledger.engine.has_passed(day))
        audit.findings += _check_dress_files(journal, latest, tolerance)
    return audit


def _replayed(journal: Journal, audit: Audit) -> Iterator[tuple[Entry, Ledger, Outbox]]:
    """Each entry with what it gives. The first only opens the ledger, so its outbox is empty."""
    ledger: Ledger | None = None
    for entry in _chain(journal, audit):
        try:
            if ledger is None:
                ledger = Ledger.reopen(entry)
                yield entry, ledger, Outbox(ledger.engine.market, 0, 0)
            else:
                yield entry, ledger, ledger.replay(entry)
        except InputError as error:
            audit.findings.append(Finding("altered", _entry_name(audit, entry.sequence), f"cannot be applied: {error}"))
            if ledger is None:
                return


def _chain(journal: Journal, audit: Audit) -> Iterator[Entry]:
    """The entries that can be read and were committed. Each break in their chain is noted in `audit`."""

    def note(kind: Literal["missing", "extra", "altered"], sequence: int, detail: str) -> None:
        audit.findings.append(Finding(kind, _entry_name(audit, sequence), detail))

    expected, last_where, manifest = 0, None, journal.manifest
    before: Entry | None = None
    for where, line in journal.records("journal"):
        try:
            entry = parse_entry(line)
        except InputError as error:
            note("altered", expected, f"at {where}: {error}")
            continue
        if entry.sequence < expected or (manifest.sequence is not None and entry.sequence > manifest.sequence):
            note("extra", entry.sequence, f"at {where}, repeats a number or was never committed")
            continue
        if not is_intact(line, entry):
            note("altered", entry.sequence, f"at {where}, does not match its own hash")
        if entry.sequence > expected:
            note("missing", expected, f"the journal goes on at entry {entry.sequence}")
        elif entry.previous != audit.head:
            detail = f"at {last_where or where}, is not the one that the next entry was chained to"
            note("altered", max(0, expected - 1), detail)
        if problem := receipt_problem(entry, before):
            note("altered", entry.sequence, f"at {where}, {problem}")
        before, last_where, expected = entry, where, entry.sequence + 1
        audit.head = entry.hash
        audit.entries += 1
        yield entry
    if manifest.sequence is None:
        if before is None:
            raise InputError(f"there is no journal of a market named {manifest.market!r} here")
    elif expected <= manifest.sequence:
        note("missing", expected, f"the journal ends here, but entry {manifest.sequence} was committed")
    elif audit.head != manifest.head:
        note("altered", manifest.sequence, f"at {last_where}, is not the entry that was committed")


class _Published:
    """The published outputs of some days, to be matched with a replay's. Refused inputs are in no journal."""

    def __init__(self, journal: Journal, days: tuple[str, str]) -> None:
        self._journal = journal
        # By topic and id: the location and digest of each copy that no replayed record has matched.
        self._unmatched: dict[tuple[str, str | None], list[tuple[str, bytes]]] = defaultdict(list)
        # By the location of a published record: the id and bytes that the replay gives instead.
        self._unequal: dict[str, tuple[str, bytes]] = {}
        self._missing: list[Finding] = []
        for topic in OUTPUTS:
            for where, value in journal.records(topic):
                label = label_of(value)
                refused = topic == "rejects" and label.reason == "bad_input"
                if not refused and days[0] <= (label.delivery_day or days[0]) <= days[1]:
                    self._unmatched[topic, label.id].append((where, _digest(value)))

    def match(self, topic: Output, record: Record, value: bytes) -> None:
        """Pair a replayed record with a published one of its id: an equal one, or else the first."""
        copies, digest = self._unmatched.get((topic, record["id"]), []), _digest(value)
        if equal := next((copy for copy in copies if copy[1] == digest), None):
            copies.remove(equal)
        elif copies:
            where, _ = copies.pop(0)
            self._unequal[where] = record["id"], value
        else:
            about = record.get("start", record["delivery_day"])
            self._missing.append(Finding("missing", record["id"], f"for {about}, is not among the {topic}"))

    def findings(self, tolerance: float) -> Iterator[Finding]:
        """The records that differ, are missing or are extra, once the replay has ended."""
        if self._unequal:
            for topic in OUTPUTS:
                for where, value in self._journal.records(topic):
                    if where in self._unequal:
                        yield from _difference(where, value, *self._unequal[where], tolerance)
        yield from self._missing
        for (_, record_id), copies in self._unmatched.items():
            for where, _ in copies:
                detail = f"at {where}, is not one that the journal gives, or is there twice"
                yield Finding("extra", record_id or "(no id)", detail)


def _check_dress_files(archive: Archive, latest: dict[Output, list[Record]], tolerance: float) -> Iterator[Finding]:
    """Compare the files that `dress` writes beside its journal, which are the ones that people trade on."""
    files = {archive.beside(f"{topic}.jsonl"): records for topic, records in latest.items()}
    if not any(path.exists() for path in files):
        return
    for path, records in files.items():
        due = {record["id"]: encode(record) for record in records}
        for where, value in numbered_lines(path):
            record_id = label_of(value).id or "(no id)"
            if (replayed := due.pop(record_id, None)) is None:
                yield Finding("extra", record_id, f"at {where}, is not one that the journal gives")
            elif replayed != value:
                yield from _difference(where, value, record_id, replayed, tolerance)
        yield from (Finding("missing", record_id, f"is not in {path.name}") for record_id in due)


def _difference(where: str, published: bytes, record_id: str, replayed: bytes, tolerance: float) -> Iterator[Finding]:
    difference: str | None = "it is not JSON"
    with suppress(orjson.JSONDecodeError):
        difference = next(_compare(orjson.loads(published), orjson.loads(replayed), tolerance, ""), None)
    if difference or not tolerance:
        yield Finding("different", record_id, f"at {where}: {difference or 'same values, other bytes'}")


def _compare(published: Any, replayed: Any, tolerance: float, path: str) -> Iterator[str]:
    if isinstance(published, dict) and isinstance(replayed, dict):
        if published.keys() != replayed.keys():
            yield f"the fields differ in {', '.join(sorted(published.keys() ^ replayed.keys()))}"
        for key in [key for key in replayed if key in published]:
            yield from _compare(published[key], replayed[key], tolerance, f"{path}.{key}".lstrip("."))
    elif isinstance(published, list) and isinstance(replayed, list) and len(published) == len(replayed):
        for index, pair in enumerate(zip(published, replayed, strict=True)):
            yield from _compare(*pair, tolerance, f"{path}[{index}]")
    elif published != replayed and not (
        type(published) is type(replayed) is float and abs(published - replayed) <= tolerance
    ):
        yield f"{path} is {published!r:.60}, but the replay gives {replayed!r:.60}"


def _entry_name(audit: Audit, sequence: int) -> str:
    return f"journal entry {audit.market}:{sequence}"


def _digest(value: bytes) -> bytes:
    return hashlib.sha256(value).digest()
