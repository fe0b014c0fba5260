"""Putting a market's journal and outputs from a folder on the topics, so that a worker goes on from them."""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack
from functools import partial
from itertools import islice

import orjson
from aiokafka import TopicPartition

from curvecast.audit.archive import Archive
from curvecast.audit.labels import label_of
from curvecast.processors.ledger import definition_in
from curvecast.schemas.checkpoint import Checkpoint, LegPositions, MarketMark, zero_positions
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.events import INPUT_TOPICS
from curvecast.schemas.journal import GENESIS, is_intact, parse_entry
from curvecast.schemas.records import OUTPUTS
from curvecast.streams.clients.day_index import RETRACTIONS, DayIndex
from curvecast.streams.cluster import Cluster
from curvecast.streams.groups import count_members, protocol_client
from curvecast.streams.topics import count_partitions, home
from curvecast.streams.worker.batch import BATCH_BYTES, Batch, checkpoint_record
from curvecast.streams.worker.cluster_monitor import ClusterMonitor
from curvecast.streams.worker.fetcher import KAFKA_TROUBLE, Fetcher
from curvecast.streams.worker.recovery.positions import ids_of, input_offsets, read_checkpoint
from curvecast.streams.worker.recovery.relocation import Relocation, index_inputs, is_copy
from curvecast.streams.worker.writer import Writer

# The journal goes last. Until it is whole a worker holds the market, so none goes on from half the outputs.
TOPICS = (*OUTPUTS, "journal")


def restore(cluster: Cluster, archive: Archive) -> int:
    """Restore a market, and count the records written. If it is cut short, another run goes on where it stopped."""
    partitions = count_partitions(cluster)
    mark = _mark_of(archive, partitions)
    with protocol_client(cluster) as coordinator:
        workers = coordinator.ask(partial(count_members, cluster.workers_group))
    if workers:
        raise ServiceError(f"workers are running on the prefix {cluster.prefix!r}; stop them, and restore again")
    try:
        return asyncio.run(_Restore(cluster, partitions, archive).run(mark))
    except KAFKA_TROUBLE as error:
        raise ServiceError(f"Kafka refused or did not answer ({error!r}); restore again to go on") from None


def _mark_of(archive: Archive, partitions: int) -> MarketMark:
    """The checkpoint's entry for a folder's market, once its chain of hashes has been checked."""
    mark = MarketMark(-1, GENESIS, zero_positions(partitions))
    concerned: set[tuple[int, str, str]] = set()  # for the index: a sequence number, a day and a topic
    for where, line in archive.records("journal"):
        entry = parse_entry(line)
        if entry.previous != mark.head or not is_intact(line, entry):
            raise InputError(f"{archive.folder}: the journal is damaged at {where}; `curvecast audit` says more")
        mark.sequence, mark.head = entry.sequence, entry.hash
        if entry.kind == "market":
            mark.legs = {leg: LegPositions(zero_positions(partitions)) for leg in definition_in(entry).spread or ()}
        elif b'"retract"' in line and "retract" in orjson.loads(bytes(entry.body)):
            concerned.add((entry.sequence, RETRACTIONS, "journal"))
    if mark.head != archive.manifest.head:
        raise InputError(f"{archive.folder}: the journal is cut short; `curvecast audit` says more")
    for topic in OUTPUTS:
        for label in map(label_of, _values(archive, topic)):
            if label.sequence and label.delivery_day:
                concerned.add((label.sequence, label.delivery_day, topic))
    index = DayIndex()
    for row in sorted(concerned):
        index.add(*row)
    mark.days = index.packed()
    return mark


def _values(archive: Archive, topic: str) -> Iterator[bytes]:
    return (value for _, value in archive.records(topic) if _follows_from_journal(topic, value))


def _follows_from_journal(topic: str, value: bytes) -> bool:
    """Whether a record is other than a refused input's reject, which names offsets of the topics that it came from."""
    return topic != "rejects" or label_of(value).reason != "bad_input"


class _Restore:
    """One run, which takes the place of the worker of the market's partition."""

    def __init__(self, cluster: Cluster, partitions: int, archive: Archive) -> None:
        self._partitions, self._archive, self._market = partitions, archive, archive.manifest.market
        self._partition = home(self._market.encode(), partitions)
        self._monitor = ClusterMonitor(cluster, partitions)

    async def run(self, mark: MarketMark) -> int:
        async with AsyncExitStack() as clients:
            clients.callback(self._monitor.close)
            cluster = await self._monitor.refresh()
            self._fetcher = Fetcher(cluster, self._partitions, (*INPUT_TOPICS, *TOPICS, "checkpoints"))
            clients.push_async_callback(self._fetcher.stop)
            self._writer = Writer(cluster, self._partition, self._monitor.size_limits)
            clients.push_async_callback(self._writer.close)
            await self._fetcher.start()
            await self._writer.fence()

            checkpoint = await self._checkpoint_with(mark)
            await self._commit(checkpoint)
            written = sum([await self._copy(topic) for topic in TOPICS])
            if written:
                await self._pass_over_applied_inputs(checkpoint)
            return written

    async def _checkpoint_with(self, mark: MarketMark) -> Checkpoint:
        stored = await read_checkpoint(self._fetcher, self._partition, self._partitions)
        if stored and is_copy(stored, self._monitor.topic_ids, self._monitor.journal_id):
            raise ServiceError("these topics are a copy that no worker has run on; start one, stop it, and restore")
        checkpoint = stored.checkpoint if stored else Checkpoint(1, self._partitions, zero_positions(self._partitions))
        if checkpoint.markets.setdefault(self._market, mark).head != mark.head:
            raise InputError(
                f"the prefix {self._monitor.cluster.prefix!r} already has another journal of {self._market}; "
                "restore to a prefix on which no worker has had this market"
            )
        checkpoint.journal_id = self._monitor.journal_id
        return checkpoint

    async def _copy(self, topic: str) -> int:
        """Write those of a topic's records that an earlier run has not."""
        on_kafka, there = TopicPartition(self._fetcher.cluster.topic(topic), self._partition), 0
        async for messages in self._fetcher.batches(on_kafka, 0, await self._fetcher.end(on_kafka)):
            own = [message.value or b"" for message in messages if message.key == self._market.encode()]
            there += sum(_follows_from_journal(topic, value) for value in own)
        batch, written = Batch(self._monitor.size_limits), 0
        for value in islice(_values(self._archive, topic), there, None):
            if not batch.size_limits.fits(topic, value):
                raise ServiceError(f"a record is too large for {on_kafka.topic}; raise its max.message.bytes")
            label = label_of(value)
            batch.add(topic, self._market, label.id or f"{self._market}:{label.sequence}", value)
            written += 1
            if batch.size >= BATCH_BYTES:
                await self._write(batch)
        await self._write(batch)
        return written

    async def _pass_over_applied_inputs(self, checkpoint: Checkpoint) -> None:
        """Move the market's positions past the inputs that its journal has already, as after a copy of the topics."""
        inputs = await input_offsets(self._fetcher, self._partitions, self._monitor.topic_ids)
        if checkpoint.topic_ids not in ({}, ids_of(inputs)):
            return  # They were made again, so the next worker reads them from their start.
        # The end of this transaction waits for that of the last, so that all of the journal can be read.
        await self._commit(checkpoint)
        index = await index_inputs(self._fetcher, inputs)
        relocation = Relocation(self._fetcher, self._partition, inputs, index, timestamps_kept=False)
        for cursor in checkpoint.cursors():
            if cursor.market == self._market:
                await relocation.relocate_cursor(cursor)
        await self._commit(checkpoint)

    async def _write(self, batch: Batch) -> None:
        if batch.records:
            async with self._writer.transaction():
                await self._writer.write(batch.records)
        batch.records, batch.size = [], 0

    async def _commit(self, checkpoint: Checkpoint) -> None:
        async with self._writer.transaction():
            await self._writer.write([checkpoint_record(checkpoint, self._partition, self._monitor.size_limits)])
