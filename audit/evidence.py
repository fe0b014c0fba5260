"""Evidence for one delivery day: a file that shows what was issued for it, and when, up to a head hash.

It is JSON lines: a header; then for each entry from the day's first to the head its summary, followed by that day's
records; and last the head entry, whole. Checking it takes SHA-256 and neither a model nor any other input.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol

import msgspec
import orjson

from curvecast.audit.as_of import AsOf, DayRecords, Record
from curvecast.audit.labels import label_of
from curvecast.audit.record_files import numbered_lines
from curvecast.audit.replay import Finding, Journal
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.journal import GENESIS, Digest, is_intact, output_digests, parse_entry, summary_hash
from curvecast.schemas.records import Day, Output, Stamp

# Scenarios are many times as large as the rest, so they are in a file only if asked for.
REQUIRED: tuple[Output, ...] = ("distributions", "alerts")


class Header(msgspec.Struct, forbid_unknown_fields=True):
    """The first line. `previous` is the summary hash of the entry before the first one listed."""

    evidence_version: Literal[1]
    market: str
    delivery_day: Day
    topics: list[Output]
    previous: Digest
    head: Digest


class Summary(msgspec.Struct, forbid_unknown_fields=True):
    """What an entry's summary hash covers."""

    sequence: int
    received: Stamp
    outputs: dict[str, dict[str, Digest]]


class DayJournal(Journal, DayRecords, Protocol):
    """A journal whose records can be looked up by day."""


@dataclass
class Verdict:
    """The result of checking a file. `issued` has each entry with records of the day, and those by topic."""

    header: Header
    summaries: list[Summary] = field(default_factory=list)
    issued: list[tuple[Summary, dict[str, list[Record]]]] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    @property
    def lacks_first_revisions(self) -> bool:
        """Whether some period must have been issued before the file's first entry."""
        first_revisions: dict[str, int] = {}
        for _, records in self.issued:
            for record in records.get("distributions", ()):
                first_revisions.setdefault(record["start"], record["revision"])
        return set(first_revisions.values()) != {1}


def extract(journal: DayJournal, day: str, head: str | None = None, scenarios: bool = False) -> bytes:
    """The evidence for a day, up to the entry with the hash `head`, or else the last."""
    market, head = journal.manifest.market, head or journal.manifest.head
    topics: list[Output] = [*REQUIRED, "scenarios"] if scenarios else [*REQUIRED]
    previous, summaries, last_line = _summaries(journal, day, head)
    records: dict[int | None, list[bytes]] = defaultdict(list)
    for topic in topics:
        for value in list(journal.latest_first(topic, [day], AsOf(summaries[-1].sequence)))[::-1]:
            if (label := label_of(value)).delivery_day == day:
                records[label.sequence].append(value)
    lines = [msgspec.json.encode(Header(1, market, day, topics, previous, parse_entry(last_line).hash))]
    for summary in summaries:
        lines += [msgspec.json.encode(summary), *records[summary.sequence]]
    lines.append(last_line)
    if findings := _check(enumerate(lines, 1), "the evidence").findings:
        raise ServiceError(f"{findings[0].record} {findings[0].detail}; run `curvecast audit`")
    return b"\n".join([*lines, b""])


def check(path: Path, head: str | None = None) -> Verdict:
    """Check a file, and that it leads to `head` if that is given."""
    verdict = _check(enumerate((line for _, line in numbered_lines(path)), 1), str(path))
    if head not in (None, verdict.header.head):
        detail = f"is not the one that the file leads to, {verdict.header.head}; ask for evidence up to your head"
        verdict.findings.append(Finding("different", f"head {head}", detail))
    return verdict


def _summaries(journal: Journal, day: str, head: str | None) -> tuple[str, list[Summary], bytes]:
    """The summary hash before a day's first entry, the summaries from there to the head, and the head entry."""
    market, previous = journal.manifest.market, GENESIS
    summaries: list[Summary] = []
    for _, line in journal.records("journal"):
        entry = parse_entry(line)
        if entry.received is None or entry.outputs is None:
            previous, summaries = GENESIS, []
        elif summaries or any(day in days for days in entry.outputs.values()):
            summaries.append(Summary(entry.sequence, entry.received, entry.outputs))
        else:
            previous = entry.summary_hash or GENESIS
        if entry.hash != head:
            continue
        if not summaries:
            raise InputError(
                f"up to entry {entry.sequence}, no entry of {market} with a time of receipt issued anything for {day}. "
                "A backtest and releases before 0.3 keep no such time; for those, hand over the whole journal"
            )
        return previous, summaries, line
    if head is None:
        raise InputError(f"there is no journal of a market named {market!r} here")
    raise InputError(f"the journal of {market} has no entry with the hash {head}")


def _check(numbered: Iterable[tuple[int, bytes]], name: str) -> Verdict:
    lines = list(numbered)
    try:
        header = msgspec.json.decode(lines[0][1] if lines else b"", type=Header)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"{name}: not evidence that this release reads: {error}") from None
    if not set(REQUIRED) <= set(header.topics):
        raise InputError(f"{name}: evidence must hold the {' and '.join(REQUIRED)}")
    verdict, chained = Verdict(header), header.previous
    for summary, values in _entries(lines[1:-1], verdict):
        if verdict.summaries:
            verdict.findings += _check_order(verdict.summaries[-1], summary)
        verdict.summaries.append(summary)
        _check_records(summary, values, verdict)
        chained = summary_hash(chained, summary.sequence, summary.received, summary.outputs)
    if problem := _head_problem(lines[-1][1], chained, verdict):
        verdict.findings.append(Finding("altered", f"head {header.head}", problem))
    return verdict


def _entries(lines: Collection[tuple[int, bytes]], verdict: Verdict) -> list[tuple[Summary, list[bytes]]]:
    """Each summary, with the records that follow it."""
    entries: list[tuple[Summary, list[bytes]]] = []
    for number, line in lines:
        if entries and label_of(line).id is not None:
            entries[-1][1].append(line)
            continue
        try:
            entries.append((msgspec.json.decode(line, type=Summary), []))
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            verdict.findings.append(Finding("altered", f"line {number}", f"is no summary of an entry: {error}"))
    return entries


def _check_order(before: Summary, summary: Summary) -> Iterator[Finding]:
    if summary.sequence != before.sequence + 1:
        yield Finding("missing", f"entry {before.sequence + 1}", f"is not listed; entry {summary.sequence} follows")
    if summary.received < before.received:
        yield Finding("altered", f"entry {summary.sequence}", "was received earlier than the entry before")


def _check_records(summary: Summary, values: list[bytes], verdict: Verdict) -> None:
    """Check that the records are all that the entry gave the day, and agree with it on the market and the time."""
    header, name = verdict.header, f"entry {summary.sequence}"
    day = header.delivery_day
    by_topic: dict[str, list[bytes]] = defaultdict(list)
    for value in values:
        label = label_of(value)
        topic = (label.id or "").rpartition(":")[0].rpartition(":")[2]
        about = (label.market, label.delivery_day, label.sequence, label.received)
        if topic in header.topics and about == (header.market, day, summary.sequence, summary.received):
            by_topic[topic].append(value)
        else:
            verdict.findings.append(Finding("extra", label.id or "", f"disagrees with the header or with {name}"))
    digests = output_digests((topic, day, value) for topic, own in by_topic.items() for value in own)
    wrong = [
        topic for topic in header.topics if digests.get(topic, {}).get(day) != summary.outputs.get(topic, {}).get(day)
    ]
    for topic in wrong:
        verdict.findings.append(Finding("different", name, f"issued other {topic} than those in the file"))
    if by_topic and not wrong:
        verdict.issued.append((summary, {topic: list(map(orjson.loads, own)) for topic, own in by_topic.items()}))


def _head_problem(line: bytes, chained: str, verdict: Verdict) -> str | None:
    try:
        entry = parse_entry(line)
    except InputError:
        return "is not the file's last line; was the file cut short?"
    if entry.hash != verdict.header.head or not is_intact(line, entry):
        return "is not the hash of the file's last line"
    if entry.market != verdict.header.market:
        return f"belongs to the market {entry.market!r}"
    if not verdict.issued and not verdict.findings:
        return "comes with no records, so the file shows nothing"
    return None if entry.summary_hash == chained else "does not follow from the entries listed"
