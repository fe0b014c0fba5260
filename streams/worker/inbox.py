"""The input records that a worker's markets have yet to apply.

A record may be in any partition, since librdkafka's default partitioner differs from Java's. Forwarding it to its
market's home partition would make the order depend on timing, so every worker reads all partitions instead.
"""

import asyncio
import zlib
from collections import OrderedDict, defaultdict
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from curvecast.schemas.checkpoint import Anchor, Positions
from curvecast.schemas.events import INPUT_TOPICS, InputTopic
from curvecast.streams.clients.commands import KEY_SUFFIX
from curvecast.streams.clients.reader import Message
from curvecast.streams.topics import home
from curvecast.streams.worker.fetcher import TIMEOUT_SECONDS, Fetcher, new_consumer, stop
from curvecast.streams.worker.watermarks import InputPartition, MarketQueue, Offsets, Watermarks

CACHE_BYTES = 48 * 2**20
_OVERHEAD_BYTES = 600  # of a cached record, beside its value


class Head(NamedTuple):
    """The first waiting record that a queue has in a partition."""

    queue: MarketQueue
    partition: InputPartition
    message: Message

    @property
    def is_waiting(self) -> bool:
        """Whether it has not been popped yet."""
        offsets = self.queue.waiting[self.partition]
        return bool(offsets) and offsets[0] == self.message.offset


def home_of_record(key: bytes | None, partition: int, partitions: int) -> int:
    """The partition whose owner answers for an input record: its market's home, or for one with no key, its own."""
    return partition if key is None else home(key.removesuffix(KEY_SUFFIX), partitions)


def anchor_name(kind: InputTopic, number: int) -> str:
    """The key of an input partition among a cursor's anchors."""
    return f"{kind}:{number}"


def anchor_of(message: Message, previous: Anchor | None) -> Anchor:
    rank = previous.rank + 1 if previous and previous.timestamp == message.timestamp else 0
    return Anchor(message.timestamp, zlib.crc32(message.value or b"", zlib.crc32(message.key or b"")), rank)


class Router:
    """Says which of a worker's queues take a record: its market's or the strays', and those of spreads on it."""

    def __init__(self, queues_by_shard: dict[int, list[MarketQueue]], partitions: int) -> None:
        self.partitions = partitions
        self.queues = [queue for queues in queues_by_shard.values() for queue in queues]
        self._strays: dict[int, MarketQueue] = {}
        self._markets: dict[bytes | None, MarketQueue] = {}
        self._spreads: dict[bytes | None, list[MarketQueue]] = defaultdict(list)
        for shard, queues in queues_by_shard.items():
            for queue in queues:
                if queue.cursor.key is None:
                    self._strays[shard] = queue
                elif queue.cursor.key == queue.cursor.market:
                    self._markets[queue.cursor.key.encode()] = queue
                else:
                    self._spreads[queue.cursor.key.encode()].append(queue)

    def queues_of(self, key: bytes | None, partition: InputPartition) -> list[MarketQueue]:
        topic, number = partition
        own = self._markets.get(key)
        if own is None:
            own = self._strays.get(home_of_record(key, number, self.partitions))
        spreads = [] if topic == "curves" else self._spreads.get(key, [])
        return spreads if own is None else [own, *spreads]


class Inbox:
    """A consumer of all input partitions, which sorts their records into a queue for each market.

    Producers disagree on which partition a key belongs in, so every partition is scanned. A queue holds offsets only.
    Values are cached up to a fixed size and otherwise fetched again, so a backlog of any length needs little memory.

    It raises if records expire or a topic is replaced under it, so that the worker checks its positions anew.
    """

    def __init__(self, fetcher: Fetcher, router: Router, confirm_topics: Callable[[], Awaitable[None]]) -> None:
        cluster, partitions, queues = fetcher.cluster, router.partitions, router.queues
        self._topic_partitions = {
            (kind, number): TopicPartition(cluster.topic(kind), number)
            for kind in INPUT_TOPICS
            for number in range(partitions)
        }
        self._input_partitions = {on_kafka: partition for partition, on_kafka in self._topic_partitions.items()}
        self._consumer = new_consumer(cluster, wait_ms=500, reset="none")
        self.fetcher = fetcher
        self._uncommitted_reader = Fetcher(cluster, partitions, INPUT_TOPICS, committed=False)
        self._router, self._confirm_topics = router, confirm_topics
        # The scan begins where the queue that is furthest behind left off.
        self._scanned: Offsets = {
            (kind, number): min(queue.cursor.positions[kind][number] for queue in queues)
            for kind, number in self._topic_partitions
        }
        self._scanned_uncommitted = dict(self._scanned)
        self.watermarks = Watermarks(queues, dict(self._scanned))
        self._cache: OrderedDict[tuple[InputPartition, int], Message] = OrderedDict()
        self._cached_bytes = 0

    async def start(self) -> None:
        await self._uncommitted_reader.start()
        await self._consumer.start()
        self._consumer.assign(list(self._input_partitions))
        for partition, on_kafka in self._topic_partitions.items():
            self._consumer.seek(on_kafka, self._scanned[partition])

    async def stop(self) -> None:
        await asyncio.gather(stop(self._consumer), self._uncommitted_reader.stop())

    async def scan(self, seconds: float) -> None:
        """Put what has arrived in the markets' queues, waiting at most this long for something to arrive."""
        fetched = await self._consumer.getmany(timeout_ms=int(seconds * 1000))
        for on_kafka, messages in fetched.items():
            kind, number = partition = self._input_partitions[on_kafka]
            for message in messages:
                for queue in self._router.queues_of(message.key, partition):
                    if message.offset >= queue.cursor.positions[kind][number]:
                        queue.waiting[partition].append(message.offset)
                        if self._cached_bytes < CACHE_BYTES:
                            self._add_to_cache(partition, message)
        async with asyncio.timeout(TIMEOUT_SECONDS):
            for partition, on_kafka in self._topic_partitions.items():
                self._scanned[partition] = await self._consumer.position(on_kafka)

    async def scan_to_end(self) -> None:
        """Scan to the present end of every partition, and move the watermarks up to where the scan stood before.

        Whatever was sent before a record that is below the watermark, on any topic, is then in its queue too. That
        makes the order independent of fetch timing, and is why an idle topic holds nothing up.
        """
        watermark = dict(self._scanned)
        committed_ends, uncommitted_ends, _ = await asyncio.gather(
            self._end_offsets(self.fetcher), self._end_offsets(self._uncommitted_reader), self._confirm_topics()
        )
        async with asyncio.timeout(TIMEOUT_SECONDS) as timeout:
            while any(self._scanned[partition] < end for partition, end in committed_ends.items()):
                before = dict(self._scanned)
                await self.scan(0.01)
                if self._scanned != before:
                    timeout.reschedule(asyncio.get_running_loop().time() + TIMEOUT_SECONDS)
        for partition, end in uncommitted_ends.items():
            await self._scan_behind_open_transaction(partition, end)
        self.watermarks.advance(watermark, self._scanned)

    async def head(self, queue: MarketQueue, partition: InputPartition) -> Head:
        """A queue's first record in a partition. It stays there until it is popped."""
        offset = queue.waiting[partition][0]
        if (partition, offset) not in self._cache:
            await self._fetch_again(partition, offset)
        return Head(queue, partition, self._cache[partition, offset])

    async def oldest(self, queue: MarketQueue) -> Head:
        """Of a queue's first records in all partitions, the one that was sent first."""
        heads = [await self.head(queue, partition) for partition in queue.heads()]
        return min(heads, key=lambda head: head.message.timestamp)

    def pop(self, head: Head) -> None:
        """Take a record off its queue as consumed, which makes it the queue's anchor in that partition."""
        queue, partition, message = head
        queue.waiting[partition].popleft()
        name = anchor_name(*partition)
        queue.cursor.anchors[name] = anchor_of(message, queue.cursor.anchors.get(name))
        if not self._is_waiting(partition, message) and self._cache.pop((partition, message.offset), None):
            self._cached_bytes -= _size(message)

    def positions(self, queue: MarketQueue) -> Positions:
        """Where a queue would go on from after a restart: its first waiting record, or else the end of the scan."""
        heads = queue.heads()
        return {
            kind: [
                heads.get((kind, number), max(start, self._scanned[kind, number]))
                for number, start in enumerate(starts)
            ]
            for kind, starts in queue.cursor.positions.items()
        }

    async def _end_offsets(self, fetcher: Fetcher) -> Offsets:
        ends = await fetcher.ends(list(self._input_partitions))
        return {self._input_partitions[on_kafka]: end for on_kafka, end in ends.items()}

    async def _scan_behind_open_transaction(self, partition: InputPartition, end: int) -> None:
        start = max(self._scanned[partition], self._scanned_uncommitted[partition])
        if start >= end:
            return
        async for messages in self._uncommitted_reader.batches(self._topic_partitions[partition], start, end):
            for message in messages:
                for queue in self._router.queues_of(message.key, partition):
                    queue.behind_open_transaction[partition].append(message.offset)
        self._scanned_uncommitted[partition] = end

    async def _fetch_again(self, partition: InputPartition, offset: int) -> None:
        messages, _ = await self.fetcher.fetch(self._topic_partitions[partition], offset)
        if not messages or messages[0].offset != offset:
            raise KafkaError(f"{self._topic_partitions[partition].topic} no longer has offset {offset}")
        # The record that is needed soonest goes in last, and so is the last to be evicted.
        for message in reversed(messages):
            if self._is_waiting(partition, message):
                self._add_to_cache(partition, message)
        while self._cached_bytes > CACHE_BYTES and len(self._cache) > 1:
            _, evicted = self._cache.popitem(last=False)
            self._cached_bytes -= _size(evicted)

    def _is_waiting(self, partition: InputPartition, message: Message) -> bool:
        """Whether any queue has yet to consume a record."""
        waiting = (queue.waiting[partition] for queue in self._router.queues_of(message.key, partition))
        return any(offsets and offsets[0] <= message.offset for offsets in waiting)

    def _add_to_cache(self, partition: InputPartition, message: Message) -> None:
        if self._cache.pop((partition, message.offset), None) is None:
            self._cached_bytes += _size(message)
        self._cache[partition, message.offset] = message


def _size(message: Message) -> int:
    return len(message.value or b"") + _OVERHEAD_BYTES
