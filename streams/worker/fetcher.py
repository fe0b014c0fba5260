"""The worker's random access to committed records."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

from curvecast.schemas.checkpoint import Checkpoint, parse_checkpoint
from curvecast.streams.clients.reader import Message
from curvecast.streams.cluster import TRANSFER_SECONDS, Cluster

# Everything that a broker's restart, a lost partition or a bad network can raise. None of it is fatal.
KAFKA_TROUBLE = (KafkaError, OSError, TimeoutError)
TIMEOUT_SECONDS = 20


def client_settings(cluster: Cluster) -> dict[str, Any]:
    return cluster.client_settings(asynchronous=True) | {"request_timeout_ms": TRANSFER_SECONDS * 1000}


def new_consumer(cluster: Cluster, wait_ms: int, *, committed: bool = True, reset: str) -> AIOKafkaConsumer:
    return AIOKafkaConsumer(
        **client_settings(cluster),
        enable_auto_commit=False,
        isolation_level="read_committed" if committed else "read_uncommitted",
        auto_offset_reset=reset,
        fetch_max_wait_ms=wait_ms,
        fetch_max_bytes=4 * 2**20,
    )


async def stop(client: Any) -> None:
    """Stop an aiokafka client, which may itself be broken or wait for ever on a broker that is gone."""
    connections = client.client if hasattr(client, "client") else client._client
    for step in (client.stop, connections.close):
        closing = asyncio.ensure_future(step())
        closing.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            await asyncio.wait([closing], timeout=0.5)
        finally:
            closing.cancel()


class Fetcher:
    """A consumer that reads given ranges of offsets. No request of it queues behind the long poll for new inputs."""

    def __init__(self, cluster: Cluster, partitions: int, topics: Sequence[str], *, committed: bool = True) -> None:
        self.cluster = cluster
        self._consumer = new_consumer(cluster, wait_ms=5, committed=committed, reset="earliest")
        self._all = [TopicPartition(cluster.topic(name), number) for name in topics for number in range(partitions)]

    async def start(self) -> None:
        await self._consumer.start()
        self._consumer.assign(self._all)
        self._consumer.pause(*self._all)

    async def stop(self) -> None:
        await stop(self._consumer)

    async def ends(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        """The partitions' end offsets. For a reader of committed records, each is at the first open transaction."""
        return dict(await self._consumer.end_offsets(partitions))

    async def end(self, partition: TopicPartition) -> int:
        return (await self.ends([partition]))[partition]

    async def firsts(self, partitions: Sequence[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(await self._consumer.beginning_offsets(partitions))

    async def batches(self, partition: TopicPartition, start: int, end: int) -> AsyncIterator[list[Message]]:
        """The records from `start` up to `end`, a fetch at a time."""
        while start < end:
            batch, start = await self.fetch(partition, start)
            yield [message for message in batch if message.offset < end]

    async def fetch(self, partition: TopicPartition, start: int) -> tuple[list[Message], int]:
        """One fetch from an offset before the end, and the offset after it."""
        self._consumer.seek(partition, start)
        self._consumer.resume(partition)
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                while True:
                    batch = (await self._consumer.getmany(partition, timeout_ms=10)).get(partition, [])
                    if (after := await self._consumer.position(partition)) > start:
                        return batch, after
                    if after < start:
                        raise KafkaError(f"{partition.topic} no longer has offset {start}")
        finally:
            self._consumer.pause(partition)

    async def last_checkpoint(self, partition: TopicPartition, end: int) -> Checkpoint | None:
        if (record := await self.last_record(partition, end)) is None:
            return None
        return parse_checkpoint(record.value, f"{record.topic} partition {record.partition} offset {record.offset}")

    async def last_record(self, partition: TopicPartition, end: int) -> Message | None:
        """The last record before `end`. It reads backwards, so its speed does not depend on compaction."""
        window = 4
        while end > 0:
            start = max(0, end - window)
            found = [message async for batch in self.batches(partition, start, end) for message in batch[-1:]]
            if found:
                return found[-1]
            end, window = start, window * 4
        return None
