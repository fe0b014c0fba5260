"""The input records that a worker's markets have yet to apply.

Producers disagree on which partition a key belongs in, so the inbox scans every partition of the three input topics
and sorts records into lanes by key. A lane holds offsets only. Values are cached up to a fixed size and otherwise
fetched again, so a backlog of any length can be put in order of publication in little memory.
"""

import asyncio
from collections import OrderedDict
from collections.abc import Awaitable, Callable

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from curvecast.schemas.checkpoint import Positions
from curvecast.schemas.events import KINDS
from curvecast.streams.clients.reader import Message
from curvecast.streams.worker.fetcher import PATIENCE_SECONDS, Fetcher, new_consumer, stop
from curvecast.streams.worker.holds import Lane as Lane
from curvecast.streams.worker.holds import Offsets, Ripeness
from curvecast.streams.worker.holds import Source as Source

CACHE_BYTES = 48 * 2**20
_OVERHEAD_BYTES = 600  # of a cached record, beside its value


class Inbox:
    """It raises if records expire or a topic is replaced under it, so that the positions are checked anew."""

    def __init__(
        self,
        fetcher: Fetcher,
        partitions: int,
        lanes: list[Lane],
        lane_of: Callable[[bytes | None, int], Lane | None],
        confirm_topics: Callable[[], Awaitable[None]],
    ) -> None:
        cluster = fetcher.cluster
        self._partitions = {
            (kind, each): TopicPartition(cluster.topic(kind), each) for kind in KINDS for each in range(partitions)
        }
        self._sources = {partition: source for source, partition in self._partitions.items()}
        self._consumer, self._fetcher = new_consumer(cluster, wait_ms=500, reset="none"), fetcher
        self._scout = Fetcher(cluster, partitions, KINDS, committed=False)
        self._lane_of, self._confirm_topics = lane_of, confirm_topics
        self._scanned = {(kind, each): min(lane.start[kind][each] for lane in lanes) for kind, each in self._partitions}
        self._scouted = dict(self._scanned)
        self.ripeness = Ripeness(lanes, dict(self._scanned))
        self._cache: OrderedDict[tuple[Source, int], Message] = OrderedDict()
        self._cached_bytes = 0
        for lane in lanes:
            lane.waiting.clear()
            lane.hidden.clear()

    async def start(self) -> None:
        """Begin to scan where the lane that is furthest behind left off."""
        await self._scout.start()
        await self._consumer.start()
        self._consumer.assign(list(self._sources))
        for source, partition in self._partitions.items():
            self._consumer.seek(partition, self._scanned[source])

    async def stop(self) -> None:
        await asyncio.gather(stop(self._consumer), self._scout.stop())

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
        seen = dict(self._scanned)
        ends, written, _ = await asyncio.gather(
            self._ends(self._fetcher), self._ends(self._scout), self._confirm_topics()
        )
        async with asyncio.timeout(PATIENCE_SECONDS) as patience:
            while any(self._scanned[source] < end for source, end in ends.items()):
                before = dict(self._scanned)
                await self.scan(0.01)
                if self._scanned != before:
                    patience.reschedule(asyncio.get_running_loop().time() + PATIENCE_SECONDS)
        for source, end in written.items():
            await self._note_hidden(source, end)
        self.ripeness.advance(seen, self._scanned)

    def is_ripe(self, source: Source, offset: int) -> bool:
        return self.ripeness.is_ripe(source, offset)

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

    async def _ends(self, fetcher: Fetcher) -> Offsets:
        return {self._sources[each]: end for each, end in (await fetcher.ends(list(self._sources))).items()}

    async def _note_hidden(self, source: Source, end: int) -> None:
        if (start := max(self._scanned[source], self._scouted[source])) < end:
            async for batch in self._scout.batches(self._partitions[source], start, end):
                for message in batch:
                    if (lane := self._lane_of(message.key, message.partition)) is not None:
                        lane.hidden[source].append(message.offset)
            self._scouted[source] = end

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
