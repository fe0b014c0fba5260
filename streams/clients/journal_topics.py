"""One market's journal and outputs on Kafka, cut at a checkpoint so that a running worker does not disturb them."""

import time
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path

from kafka import KafkaConsumer, TopicPartition

from curvecast.audit.archive import TOPICS, ArchiveWriter, Manifest
from curvecast.audit.as_of import AsOf, Record
from curvecast.audit.explain import StoredState, retraction_record
from curvecast.audit.labels import label_of
from curvecast.processors import snapshot
from curvecast.processors.engine import Engine
from curvecast.schemas.checkpoint import MarketMark
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.events import Retraction
from curvecast.schemas.journal import parse_entry
from curvecast.schemas.wire import encode
from curvecast.streams.clients.day_index import RETRACTIONS, DayIndex
from curvecast.streams.clients.latest import TopicRecords, last_checkpoint
from curvecast.streams.clients.reader import STALL_SECONDS, Message, Reader
from curvecast.streams.clients.receipts import APPLIED_HEADER
from curvecast.streams.clients.search import MarketPartition
from curvecast.streams.cluster import ReconnectingClient
from curvecast.streams.topics import count_partitions, home


class KafkaJournal(TopicRecords):
    """A market's journal and outputs on Kafka, with the interface of an `Archive`."""

    def __init__(self, reader: Reader, market: str) -> None:
        self._key, self._quoted = market.encode(), encode(market)
        self._partitions = count_partitions(reader.cluster, *TOPICS, "checkpoints")
        partition = home(self._key, self._partitions)
        mark = _committed_mark(reader, partition, market)
        super().__init__(reader, partition, market, mark)
        self.manifest = Manifest(1, market, mark.sequence if mark else None, mark.head if mark else None)

    def records(self, topic: str) -> Iterator[tuple[str, bytes]]:
        """The market's records in any partition of a topic, with their partitions and offsets."""
        all_ends, in_flight = self._cut
        name = self._reader.cluster.topic(topic)
        ends = {partition: end for partition, end in all_ends.items() if partition.topic == name}
        for message in self._reader.between(dict.fromkeys(ends, 0), ends):
            if self._is_ours(message) and not (in_flight and label_of(message.value or b"").sequence in in_flight):
                yield f"{message.topic} partition {message.partition} offset {message.offset}", message.value or b""

    def entries_after(self, sequence: int) -> list[bytes]:
        """The journal's entries after one, in order."""
        later = range(sequence + 1, (self.manifest.sequence or 0) + 1)
        return [message.value for message in self._entries([later])] if later else []

    def stored_state(self) -> StoredState | None:
        """The market's last snapshot, unless it is gone or unreadable, as it may be in a copy of the topics."""
        if self._mark is None or (place := self._mark.snapshot) is None:
            return None
        snapshots = TopicPartition(self._reader.cluster.topic("snapshots"), self._partition)
        try:
            if self._reader.ends([snapshots])[snapshots] <= place.last:
                return None
            chunks = self._reader.between({snapshots: place.first}, {snapshots: place.last + 1})
            ledger = snapshot.load(b"".join(chunk.value or b"" for chunk in chunks))
        except (ServiceError, snapshot.UnreadableSnapshotError):
            return None
        if (ledger.engine.market.name, ledger.engine.sequence) != (self.market, place.sequence):
            return None
        return StoredState(ledger, partial(self._retractions, ledger.engine, DayIndex.of(self._mark)))

    def export(self, folder: Path) -> None:
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} is not empty; export to a new folder")
        with ArchiveWriter(folder, self.market) as archive:
            archive.manifest = self.manifest
            for topic in TOPICS:
                for _, value in self.records(topic):
                    archive.add(topic, value)

    @cached_property
    def _cut(self) -> tuple[dict[TopicPartition, int], range]:
        """Where all partitions end, and the entries committed since the mark, which may be only partly within that."""
        names = map(self._reader.cluster.topic, TOPICS)
        partitions = [TopicPartition(name, number) for name in names for number in range(self._partitions)]
        ends = _stable_ends(self._reader, partitions)
        later = _committed_mark(self._reader, self._partition, self.market)
        return ends, range(self._mark.sequence + 1 if self._mark else 0, later.sequence + 1 if later else 0)

    def _entries(self, spans: list[range], containing: bytes = b"") -> list[Message]:
        journal = MarketPartition(self._reader, "journal", self._partition, self.market)
        return [message for message in journal.within(spans, AsOf()) if containing in message.value][::-1]

    def _retractions(self, engine: Engine, index: DayIndex) -> list[Record] | None:
        """The market's retractions, or None if an entry's header does not say how many periods it took back."""
        found = []
        for message in self._entries(index.spans([RETRACTIONS], "journal"), containing=b'"retract"'):
            entry = parse_entry(message.value)
            event = None if entry.kind == "market" else engine.decode(entry.kind, bytes(entry.body))
            if isinstance(event, Retraction):
                if not (periods := dict(message.headers).get(APPLIED_HEADER) or b"").isdigit():
                    return None
                found.append(retraction_record(event, entry.sequence, int(periods), entry.received))
        return found

    def _is_ours(self, message: Message) -> bool:
        value = message.value or b""
        return bool(message.key == self._key) or (self._quoted in value and label_of(value).market == self.market)


def _committed_mark(reader: Reader, partition: int, market: str) -> MarketMark | None:
    """The market's mark, once any transaction that is writing a checkpoint now has ended."""
    _stable_ends(reader, [TopicPartition(reader.cluster.topic("checkpoints"), partition)])
    checkpoint = last_checkpoint(reader, partition)
    return checkpoint.markets.get(market) if checkpoint else None


def _stable_ends(reader: Reader, partitions: list[TopicPartition]) -> dict[TopicPartition, int]:
    """The present ends of some partitions, once every transaction open before them has ended."""
    deadline = time.monotonic() + STALL_SECONDS
    with ReconnectingClient(reader.cluster, KafkaConsumer) as uncommitted:
        ends = dict(uncommitted.ask(lambda consumer: consumer.end_offsets(partitions)))
    while waiting := [partition for partition, stable in reader.ends(partitions).items() if stable < ends[partition]]:
        if time.monotonic() > deadline:
            raise ServiceError(f"a transaction has been open on {waiting[0].topic} for over {STALL_SECONDS} s")
        time.sleep(0.05)
    return ends
