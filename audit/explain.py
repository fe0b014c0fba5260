"""Why one period got the distribution it did, from the engine as it was at the moment of issue.

That engine comes from a stored state where this is sure to give the same answer, and otherwise from a replay.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Protocol
from zoneinfo import ZoneInfo

import numpy as np
import orjson

from curvecast.audit.account import Account, account_of
from curvecast.audit.as_of import AsOf, DayRecords, View
from curvecast.audit.replay import Audit, Journal, replay
from curvecast.processors import explaining
from curvecast.processors.engine import Engine
from curvecast.processors.ledger import Ledger
from curvecast.processors.outputs.outbox import Record
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.events import Retraction
from curvecast.schemas.journal import is_intact, parse_entry
from curvecast.schemas.records import Output
from curvecast.schemas.times import day_name, days_of, instant, stamp
from curvecast.schemas.wire import encode


@dataclass(frozen=True)
class Explanation:
    """One revision of a period's distribution, what it was built from, and every record about that period.

    `detail`, `sources` and `usual` are as in an `Account`. `retractions` are those of the period's own day and of
    earlier ones.
    """

    distribution: Record
    detail: dict[str, Any]
    revisions: list[Record]
    alerts: list[Record]
    scores: list[Record]
    retractions: list[Record]
    sources: dict[str, Record]
    usual: dict[str, float]
    notes: list[str]


@dataclass(frozen=True)
class StoredState:
    """A ledger from a snapshot or from the state of `dress`, and a way to its market's retractions.

    `retractions` gives None if only a replay can tell them.
    """

    ledger: Ledger
    retractions: Callable[[], list[Record] | None]


class IndexedJournal(DayRecords, Protocol):
    """A journal whose latest entries, and one day's records, can be read without the rest."""

    def entries_after(self, sequence: int) -> list[bytes]: ...


def explain(
    journal: Journal,
    start: str,
    revision: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    as_of: int | str | datetime | None = None,
) -> Explanation:
    """Explain the period that holds `start` by a replay: the last revision, the one named, or the one at `as_of`.

    Times without an offset are on the market's clock.
    """
    audit, replayed, retractions = Audit(journal.manifest.market), _Replayed(), []
    accounts: dict[str, Account] = {}
    question = None
    for ledger, outbox in replay(journal, audit):
        progress(outbox.sequence, journal.manifest.sequence or outbox.sequence)
        question = question or _Question.of(start, revision, as_of, ledger.engine.market.zone)
        if outbox.retraction:
            received = None if outbox.received is None else stamp(outbox.received)
            retractions.append(retraction_record(outbox.retraction, outbox.sequence, outbox.applied, received))
        for topic, record in outbox.records:
            if record["delivery_day"] == question.day:
                replayed.values[topic].append(encode(record))
                if topic == "distributions" and question.is_about(record):
                    accounts[record["id"]] = account_of(ledger.engine, record)
    if audit.findings:
        raise ServiceError(f"{audit.findings[0].record} is {audit.findings[0].kind}; run `curvecast audit`")
    if question is None:
        raise InputError(f"{audit.market} issued no distribution for {start}: the journal has no forecast for it")
    chosen, notes = question.choose(replayed, audit.market)
    return question.answer(replayed, chosen, accounts[chosen["id"]], retractions, notes)


def explain_from_state(
    journal: IndexedJournal,
    stored: StoredState,
    start: str,
    revision: int | None = None,
    as_of: int | str | datetime | None = None,
) -> Explanation | None:
    """What `explain` gives, without a replay from entry 0. It is None if the stored state cannot vouch for it."""
    ledger = stored.ledger
    question = _Question.of(start, revision, as_of, ledger.engine.market.zone)
    chosen, notes = question.choose(journal, ledger.engine.market.name)
    if chosen["sequence"] > ledger.engine.sequence:
        confirmed = _replays_to(chosen, ledger, journal)
    else:
        confirmed = _still_gives(chosen, ledger.engine, journal)
    if not confirmed or (retractions := stored.retractions()) is None:
        return None
    return question.answer(journal, chosen, account_of(ledger.engine, chosen), retractions, notes)


def retraction_record(retraction: Retraction, sequence: int, periods: int, received: str | None) -> Record:
    """A retraction as an `Explanation` lists it. `periods` is how many it took back."""
    entry = {"market": retraction.market, "sequence": sequence, "issued": stamp(retraction.published)}
    entry |= {"received": received} if received else {}
    days = {"from": day_name(retraction.first), "to": day_name(retraction.last)}
    return entry | {"kind": retraction.kind, **days, "source": retraction.source, "periods": periods}


@dataclass(frozen=True)
class _Question:
    """Which period is to be explained, by an instant within it, and which of its revisions."""

    moment: str
    day: str
    revision: int | None
    as_of: AsOf

    @classmethod
    def of(cls, start: str, revision: int | None, as_of: int | str | datetime | None, zone: ZoneInfo) -> "_Question":
        moment = instant(start, zone)
        (day,) = days_of(np.array([moment]), zone)
        return cls(stamp(moment), day_name(day), revision, AsOf.of(as_of, zone))

    def is_about(self, record: Record) -> bool:
        return "start" not in record or record["start"] <= self.moment < record["end"]

    def choose(self, records: DayRecords, market: str) -> tuple[Record, list[str]]:
        """The revision asked for, and the notes on how it was chosen."""
        view = View(records, self.as_of)
        revisions = self._records(view, "distributions")
        if not revisions:
            rejects = self._records(view, "rejects")
            cause = "the journal has no forecast for it" if self.as_of == AsOf() else f"none as of {self.as_of}"
            cause = rejects[-1]["cause"] if rejects else cause
            raise InputError("; ".join([f"{market} issued no distribution for {self.moment}: {cause}", *view.notes]))
        matching = [record for record in revisions if self.revision in (None, record["revision"])]
        if not matching:
            raise InputError(f"{self.moment} has revisions 1 to {revisions[-1]['revision']}, not {self.revision}")
        return matching[-1], view.notes

    def answer(
        self, records: DayRecords, chosen: Record, account: Account, retractions: list[Record], notes: list[str]
    ) -> Explanation:
        view = View(records)
        return Explanation(
            distribution=chosen,
            detail=account.detail,
            revisions=self._records(view, "distributions"),
            alerts=self._records(view, "alerts"),
            scores=self._records(view, "scores"),
            retractions=[retraction for retraction in retractions if retraction["from"] <= self.day],
            sources=account.sources,
            usual=account.usual,
            notes=notes,
        )

    def _records(self, view: View, topic: Output) -> list[Record]:
        """A topic's records about the period, in the order issued."""
        return [record for record in view.history(topic, self.day) if self.is_about(record)]


@dataclass
class _Replayed(DayRecords):
    """One day's records as a replay gave them, by topic."""

    values: dict[Output, list[bytes]] = field(default_factory=lambda: defaultdict(list))

    def latest_first(self, topic: Output, days: Collection[str], as_of: AsOf) -> Iterator[bytes]:
        return reversed(self.values[topic])


def _replays_to(record: Record, ledger: Ledger, journal: IndexedJournal) -> bool:
    """Bring a ledger up to the entry that issued a record, and say whether that gives the very same record."""
    for line in journal.entries_after(ledger.engine.sequence):
        entry = parse_entry(line)
        if entry.previous != ledger.head or not is_intact(line, entry):
            return False
        outbox = ledger.replay(entry)
        if entry.sequence == record["sequence"]:
            return any(orjson.loads(encode(given)) == record for _, given in outbox.records)
    return False


def _still_gives(record: Record, engine: Engine, journal: IndexedJournal) -> bool:
    """Whether a later state knows of a record's period just what was known when the record was issued.

    The record must be the current one of an unsettled day, no entry since may have touched an earlier day, and the
    model must give the same quantiles again.
    """
    start = instant(record["start"])
    (day,) = days_of(np.array([start]), engine.market.zone)
    if day not in engine.unsettled_days():
        return False
    current = engine.open_days[day].distributions.get(start)
    if current is None or current.id != record["id"]:
        return False
    for entry in map(parse_entry, journal.entries_after(record["sequence"])):
        if entry.kind != "market" and entry.sequence <= engine.sequence:
            event = engine.decode(entry.kind, bytes(entry.body))
            if isinstance(event, Retraction) or min(days_of(event.start, engine.market.zone)) < day:
                return False
    quantiles = explaining.quantiles(engine, start).tolist()
    return bool(quantiles == [record["q001"], *record["quantiles"], record["q999"]])
