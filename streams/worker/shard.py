"""One partition's markets, and the transactions that publish their work exactly once."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any

import msgspec
from aiokafka import AIOKafkaProducer
from aiokafka.errors import IllegalOperation, KafkaError

from curvecast.processors import snapshot
from curvecast.processors.ledger import Ledger
from curvecast.processors.status import status_of
from curvecast.schemas.checkpoint import Checkpoint, MarketMark, Positions, SnapshotPlace
from curvecast.schemas.events import KINDS
from curvecast.schemas.market import Market
from curvecast.schemas.wire import encode
from curvecast.streams.cluster import Cluster
from curvecast.streams.topics import MAX_MESSAGE_BYTES, cloud_event_headers
from curvecast.streams.worker.batch import Batch, Outgoing
from curvecast.streams.worker.fetcher import PATIENCE_SECONDS, Fetcher, stop
from curvecast.streams.worker.inbox import Inbox, Lane
from curvecast.streams.worker.intake import Intake
from curvecast.streams.worker.recovery import Tail, read_checkpoint, recover

TRANSACTION_SECONDS = 60
IDLE_CHECKPOINT_SECONDS = 30
# Snapshots are taken when the journal's tail passes either limit per market, which bounds the time to recover.
TAIL_ENTRIES = 150
TAIL_BYTES = 16 * 2**20
BACKLOG_TAILS = 4  # so many times as long while catching up
CHUNK_BYTES = 900_000


class Shard:
    """After any error it must be closed: its ledgers may be ahead of what was committed."""

    def __init__(self, cluster: Cluster, partition: int, partitions: int) -> None:
        self.partition = partition
        self.ledgers: dict[str, Ledger] = {}
        self._cluster = cluster
        self._checkpoint = Checkpoint(1, partitions, _beginning(partitions))
        self.lanes: dict[str | None, Lane] = {}  # the lane under None is for records of no known market
        self._intakes: dict[str | None, Intake] = {}
        self._tail, self._committed_at = Tail(), time.monotonic()
        self._producer = AIOKafkaProducer(
            **cluster.client_settings(),
            transactional_id=f"{cluster.prefix}.worker.{partition}",
            transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
            request_timeout_ms=PATIENCE_SECONDS * 1000,
            compression_type="zstd",
            max_batch_size=2**19,
            max_request_size=MAX_MESSAGE_BYTES,
            retry_backoff_ms=25,
        )

    async def fence(self) -> None:
        """Take the partition's transactional id, which aborts the last owner's open work and bars it from writing."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            await self._producer.start()

    async def open(self, fetcher: Fetcher, markets: Sequence[Market]) -> Batch:
        """Recover, and enter in the journal any definition that is new or has changed."""
        stored = await read_checkpoint(fetcher, self.partition, self._checkpoint.partitions)
        self._checkpoint = stored or self._checkpoint
        self.ledgers, self._tail = await recover(fetcher, self.partition, self._checkpoint)
        batch = Batch()
        for market in markets:
            if market.name not in self.ledgers:
                self.ledgers[market.name], opening = Ledger.open(market)
                self._checkpoint.markets[market.name] = MarketMark(0, "", _beginning(self._checkpoint.partitions))
                batch.add_step(opening)
            elif step := self.ledgers[market.name].redefine(market):
                batch.add_step(step)
        # This also upgrades a market that has a journal but was not given.
        for step in filter(None, (ledger.catch_up() for ledger in self.ledgers.values())):
            batch.add_step(step)
        self.lanes = {name: Lane(mark.positions) for name, mark in self._checkpoint.markets.items()}
        self.lanes[None] = Lane(self._checkpoint.strays)
        if batch.records or not stored:
            await self._commit(batch)
        return batch

    def waiting(self) -> list[str | None]:
        """The lanes that have work."""
        return [name for name, lane in self.lanes.items() if lane or self._intake(name).due]

    async def close(self) -> None:
        await stop(self._producer)

    async def work(self, inbox: Inbox) -> Batch | None:
        """Apply and commit one batch of waiting records, taking the markets in turn."""
        batch = Batch()
        for name in self.waiting():
            self.lanes[name] = lane = self.lanes.pop(name)
            await self._intake(name).drain(inbox, lane, batch)
            if batch.full:
                break
        # Other markets' records move the positions on too. Storing that now and then keeps a restart's scan short.
        if not (batch.arrived or batch.records) and time.monotonic() - self._committed_at < IDLE_CHECKPOINT_SECONDS:
            return None
        self._committed_at = time.monotonic()
        positions = {name: inbox.positions(lane) for name, lane in self.lanes.items()}
        if not batch.records and all(positions[name] == lane.start for name, lane in self.lanes.items()):
            return None
        for name, lane in self.lanes.items():
            lane.start = positions[name]
        await self._commit(batch)
        return batch

    def _intake(self, name: str | None) -> Intake:
        if name not in self._intakes:
            self._intakes[name] = Intake(None if name is None else self.ledgers[name])
        return self._intakes[name]

    async def _commit(self, batch: Batch) -> None:
        """Write, in one transaction:

        1. the journal entries, outputs and rejects;
        2. snapshots, if the journal's tail has grown long or would be slow to replay;
        3. the checkpoint, with the input positions.
        """
        async with self._transaction():
            sent = [await self._send(record) for record in batch.records]
            entries = [index for index, record in enumerate(batch.records) if record.topic == "journal"]
            self._tail.entries += len(entries)
            self._tail.size += sum(len(batch.records[index].value) for index in entries)
            if entries and self._snapshots_are_due(batch):
                await self._write_snapshots()
                self._checkpoint.journal_tail, self._tail = (await sent[entries[-1]]).offset + 1, Tail()
            sent.append(await self._send(self._next_checkpoint(batch)))
            # aiokafka would commit even though a record was refused, so wait for each one's own answer.
            await asyncio.gather(*sent)

    @asynccontextmanager
    async def _transaction(self) -> AsyncIterator[None]:
        """One that fails is not aborted here: the partition's next owner does that as it fences."""
        try:
            async with asyncio.timeout(TRANSACTION_SECONDS):
                await self._producer.begin_transaction()
                yield
                await self._producer.commit_transaction()
        except (IllegalOperation, AssertionError) as error:
            # How aiokafka answers once it has found out, in the background, that it was fenced.
            raise KafkaError(f"the producer was fenced or has failed: {error!r}") from error

    def _snapshots_are_due(self, batch: Batch) -> bool:
        if any(intake.midway for intake in self._intakes.values()):
            return False
        tails = max(self._tail.entries / TAIL_ENTRIES, self._tail.size / TAIL_BYTES) / len(self.ledgers)
        return batch.relearnt or tails > (BACKLOG_TAILS if any(self.lanes.values()) else 1)

    async def _write_snapshots(self) -> None:
        for name, ledger in self.ledgers.items():
            mark, sequence = self._checkpoint.markets[name], ledger.engine.sequence
            if mark.snapshot is None or mark.snapshot.sequence != sequence:
                data = snapshot.dump(ledger)
                chunks = [
                    Outgoing("snapshots", f"{name}/{index}".encode(), data[first : first + CHUNK_BYTES], [])
                    for index, first in enumerate(range(0, len(data), CHUNK_BYTES))
                ]
                written = await asyncio.gather(*[await self._send(chunk) for chunk in chunks])
                mark.snapshot = SnapshotPlace(written[0].offset, written[-1].offset, sequence)

    def _next_checkpoint(self, batch: Batch) -> Outgoing:
        self._checkpoint.strays = self.lanes[None].start
        for name, mark in self._checkpoint.markets.items():
            ledger = self.ledgers[name]
            mark.sequence, mark.head, mark.positions = ledger.engine.sequence, ledger.head, self.lanes[name].start
            if name in batch.markets:
                mark.status = msgspec.Raw(encode(status_of(ledger.engine)))
        headers = cloud_event_headers("checkpoints", "", f"{self.partition}:{time.time_ns()}")
        return Outgoing("checkpoints", str(self.partition).encode(), msgspec.json.encode(self._checkpoint), headers)

    async def _send(self, record: Outgoing) -> "asyncio.Future[Any]":
        topic = self._cluster.topic(record.topic)
        sent: asyncio.Future[Any] = await self._producer.send(
            topic, record.value, record.key, self.partition, headers=record.headers
        )
        # When one record fails they all do, and only the first failure is awaited.
        sent.add_done_callback(lambda future: future.cancelled() or future.exception())
        return sent


def _beginning(partitions: int) -> Positions:
    return {kind: [0] * partitions for kind in KINDS}
