"""One partition's transactional producer."""

import asyncio
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from itertools import islice
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import IllegalOperation, KafkaError

from curvecast.streams.cluster import Cluster
from curvecast.streams.size_limits import SizeLimits
from curvecast.streams.worker.batch import Outgoing
from curvecast.streams.worker.fetcher import TIMEOUT_SECONDS, client_settings, stop

TRANSACTION_SECONDS = 60


class Writer:
    """A transactional producer that writes to one partition number, in every topic."""

    def __init__(self, cluster: Cluster, partition: int, size_limits: SizeLimits) -> None:
        self._cluster, self._partition = cluster, partition
        self._producer = AIOKafkaProducer(
            **client_settings(cluster),
            transactional_id=f"{cluster.prefix}.worker.{partition}",
            transaction_timeout_ms=TRANSACTION_SECONDS * 1000,
            compression_type=cluster.compression,
            max_batch_size=min(2**19, size_limits.smallest),
            retry_backoff_ms=25,
        )

    async def fence(self) -> None:
        """Take the partition's transactional id, which aborts the last owner's open work and bars it from writing."""
        async with asyncio.timeout(TIMEOUT_SECONDS):
            await self._producer.start()

    async def close(self) -> None:
        await stop(self._producer)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[None]:
        """A transaction. One that fails is not aborted here: the partition's next owner does that as it fences."""
        try:
            async with asyncio.timeout(TRANSACTION_SECONDS):
                await self._producer.begin_transaction()
                yield
                await self._producer.commit_transaction()
        except (IllegalOperation, AssertionError) as error:
            # How aiokafka answers once it has found out, in the background, that it was fenced.
            raise KafkaError(f"the producer was fenced or has failed: {error!r}") from error

    async def write(self, records: Iterable[Outgoing]) -> dict[str, range]:
        """Write records, and give the offsets that they took in each topic.

        It waits until the broker has accepted every record, since aiokafka would commit even though one was refused.
        """
        by_topic = defaultdict(list)
        for record in records:
            by_topic[record.topic].append(record)
        sending = [asyncio.ensure_future(self._write(topic, its_records)) for topic, its_records in by_topic.items()]
        try:
            return dict(zip(by_topic, await asyncio.gather(*sending), strict=True))
        finally:
            for task in sending:
                task.cancel()

    async def _write(self, topic: str, records: list[Outgoing]) -> range:
        """Write one topic's records in whole batches, which costs a fraction of a `send` for each record."""
        sent: list[tuple[asyncio.Future[Any], int]] = []
        done = 0
        while done < len(records):
            batch = self._producer.create_batch()
            for record in islice(records, done, None):
                if batch.append(timestamp=None, key=record.key, value=record.value, headers=record.headers) is None:
                    break
            count = batch.record_count()
            answer = await self._producer.send_batch(batch, self._cluster.topic(topic), partition=self._partition)
            # When one batch fails they all do, and only the first failure is awaited.
            answer.add_done_callback(lambda future: future.cancelled() or future.exception())
            sent.append((answer, count))
            done += count
        offsets = [(await answer).offset for answer, _ in sent]
        return range(offsets[0], offsets[-1] + sent[-1][1])
