"""The input records that a worker's markets have yet to apply.

Producers disagree on which partition a key belongs in, so the inbox scans every partition of the three input topics
and sorts records into lanes by key. A lane holds offsets only. Values are cached up to a fixed size and otherwise
fetched again, so a backlog of any length can be put in order of publication in little memory.
"""

import asyncio
from collections import OrderedDict, defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from curvecast.schemas.checkpoint import Positions
from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import KINDS, Kind
from curvecast.streams.clients.reader import Message
from curvecast.streams.cluster import Cluster
from curvecast.streams.logs import facts, log
from curvecast.streams.worker.fetcher import PATIENCE_SECONDS, Fetcher, committed_consumer, stop

CACHE_BYTES = 48 * 2**20
_OVERHEAD_BYTES = 600  # of a cached record, beside its value

Source = tuple[Kind, int]  # an input topic and one of its partitions


@dataclass(eq=False)
class Lane:
    """The offsets of one market's waiting records. Those before `start` were applied earlier."""

    start: Positions
    waiting: defaultdict[Source, deque[int]] = field(default_factory=lambda: defaultdict(deque))

    def __len__(self) -> int:
        return sum(map(len, self.waiting.values()))

    def heads(self) -> list[tuple[Source, int]]:
        return [(source, offsets[0]) for source, offsets in self.waiting.items() if offsets]


class Inbox:
    def __init__(
        self, cluster: Cluster, partitions: int, fetcher: Fetcher, lane_of: Callable[[bytes | None, int], Lane | None]
    ) -> None:
        self._partitions = {
            (kind, each): TopicPartition(cluster.topic(kind), each) for kind in KINDS for each in range(partitions)
        }
        self._sources = {partition: source for source, partition in self._partitions.items()}
        self._consumer, self._fetcher, self._lane_of = committed_consumer(cluster, wait_ms=500), fetcher, lane_of
        self._scanned: dict[Source, int] = {}
        self._ripe: dict[Source, int] = {}
        self._cache: OrderedDict[tuple[Source, int], Message] = OrderedDict()
        self._cached_bytes = 0

    async def start(self, lanes: list[Lane]) -> None:
        """Begin to scan where the lane that is furthest behind left off."""
        await self._consumer.start()
        self._consumer.assign(list(self._sources))
        firsts, ends = await self._consumer.beginning_offsets(list(self._sources)), await self._ends()
        for lane in lanes:
            lane.waiting.clear()
        for (kind, number), partition in self._partitions.items():
            starts = [lane.start[kind][number] for lane in lanes]
            if max(starts) > ends[kind, number]:
                raise ServiceError(
                    f"{partition.topic} partition {number} ends before offset {max(starts)}, which was already read; "
                    "the topic was deleted or lost records, so restore it or move to a new --prefix"
                )
            if 0 < min(starts) < firsts[partition]:
                log.error(
                    "inputs were deleted before they were read", extra=facts(topic=partition.topic, partition=number)
                )
            self._scanned[kind, number] = max(min(starts), firsts[partition])
            self._consumer.seek(partition, self._scanned[kind, number])

    async def stop(self) -> None:
        await stop(self._consumer)

    async def scan(self, seconds: float) -> None:
        """Sort what has arrived into lanes, waiting at most this long for something to."""
        for partition, batch in (await self._consumer.getmany(timeout_ms=int(seconds * 1000))).items():
            source = self._sources[partition]
            for message in batch:
                lane = self._lane_of(message.key, message.partition)
                if lane is not None and message.offset >= lane.start[source[0]][source[1]]:
                    lane.waiting[source].append(message.offset)
                    if self._cached_bytes < CACHE_BYTES:
                        self._keep(source, message)
        async with asyncio.timeout(PATIENCE_SECONDS):
            for source, partition in self._partitions.items():
                self._scanned[source] = await self._consumer.position(partition)

    async def catch_up(self) -> None:
        """Scan to the present end of every partition, which ripens the records seen before.

        Whatever was published before a ripe record, on any topic, is then in its lane too. That is what makes the
        order independent of fetch timing, and why an idle topic holds nothing up.
        """
        seen, ends = dict(self._scanned), await self._ends()
        async with asyncio.timeout(PATIENCE_SECONDS) as patience:
            while any(self._scanned[source] < end for source, end in ends.items()):
                before = dict(self._scanned)
                await self.scan(0.01)
                if self._scanned != before:
                    patience.reschedule(asyncio.get_running_loop().time() + PATIENCE_SECONDS)
        self._ripe = seen

    def is_ripe(self, source: Source, offset: int) -> bool:
        return offset < self._ripe[source]

    async def peek(self, source: Source, offset: int) -> Message:
        if (source, offset) not in self._cache:
            await self._fetch_again(source, offset)
        return self._cache[source, offset]

    def pop(self, lane: Lane, source: Source) -> None:
        if message := self._cache.pop((source, lane.waiting[source].popleft()), None):
            self._cached_bytes -= _size(message)

    def positions(self, lane: Lane) -> Positions:
        """Where the lane would go on from after a restart."""
        heads = dict(lane.heads())
        return {
            kind: [heads.get((kind, each), max(start, self._scanned[kind, each])) for each, start in enumerate(starts)]
            for kind, starts in lane.start.items()
        }

    async def _ends(self) -> dict[Source, int]:
        return {self._sources[each]: end for each, end in (await self._fetcher.ends(list(self._sources))).items()}

    async def _fetch_again(self, source: Source, offset: int) -> None:
        batch, _ = await self._fetcher.fetch(self._partitions[source], offset)
        if not batch or batch[0].offset != offset:
            raise KafkaError(f"{self._partitions[source].topic} no longer has offset {offset}")
        # The record that is needed soonest goes in last, and so is the last to be evicted.
        for message in reversed(batch):
            lane = self._lane_of(message.key, message.partition)
            if lane and lane.waiting[source] and lane.waiting[source][0] <= message.offset:
                self._keep(source, message)
        while self._cached_bytes > CACHE_BYTES and len(self._cache) > 1:
            self._cached_bytes -= _size(self._cache.popitem(last=False)[1])

    def _keep(self, source: Source, message: Message) -> None:
        if self._cache.pop((source, message.offset), None) is None:
            self._cached_bytes += _size(message)
        self._cache[source, message.offset] = message


def _size(message: Message) -> int:
    return len(message.value or b"") + _OVERHEAD_BYTES
