"""The worker's main loop: hold the partitions that Faust assigns, and work through their inputs."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Sequence

from curvecast.schemas.events import KINDS
from curvecast.schemas.market import Market
from curvecast.streams.cluster import Cluster
from curvecast.streams.logs import facts, log
from curvecast.streams.topics import home
from curvecast.streams.worker.batch import Batch
from curvecast.streams.worker.fetcher import KAFKA_TROUBLE, Fetcher
from curvecast.streams.worker.inbox import Inbox, Lane
from curvecast.streams.worker.recovery import read_checkpoint
from curvecast.streams.worker.shard import Shard

# Longer than a heartbeat, so that a fenced worker hears of the rebalance before it tries to take a partition back.
RETRY_SECONDS = 2.0
IDLE_SECONDS = 0.25
PING_SECONDS = 5.0


class Owner:
    """It goes on working through a rebalance. That is safe, since a partition's next owner fences it first."""

    def __init__(
        self, cluster: Cluster, partitions: int, markets: Sequence[Market], on_commit: Callable[[Batch], None]
    ) -> None:
        self.shards: dict[int, Shard] = {}
        self.stopping = asyncio.Event()
        self._cluster, self._partitions, self._markets, self._on_commit = cluster, partitions, markets, on_commit
        self._assigned: set[int] = set()
        self._rebalancing, self._reading = True, False

    @property
    def ready(self) -> bool:
        """Whether every assigned partition is recovered and being read."""
        return not self._rebalancing and self._assigned == set(self.shards) and (self._reading or not self._assigned)

    def assign(self, partitions: set[int]) -> None:
        self._assigned, self._rebalancing = partitions, False

    def revoke(self) -> None:
        self._rebalancing = True

    async def run(self) -> None:
        """Until told to stop. Trouble with Kafka is waited out; any other error ends it, with nothing half written."""
        try:
            while not self.stopping.is_set():
                try:
                    await self._serve()
                except KAFKA_TROUBLE as error:
                    log.warning("Kafka refused or did not answer; trying again", extra=facts(cause=repr(error)))
                    await self._pause(RETRY_SECONDS)
        finally:
            await self._release(set(self.shards))

    async def _serve(self) -> None:
        """Work until the assignment changes."""
        await self._release(set(self.shards) - self._assigned)
        if not self._assigned or (self._rebalancing and not self.shards):
            await self._pause(0.05)
            return
        async with contextlib.AsyncExitStack() as clients:
            fetcher = Fetcher(self._cluster, self._partitions, (*KINDS, "journal", "checkpoints", "snapshots"))
            clients.push_async_callback(fetcher.stop)
            await fetcher.start()
            if not self._rebalancing:
                await self._acquire(self._assigned - set(self.shards), fetcher)
            if not self.shards:
                return
            inbox = Inbox(self._cluster, self._partitions, fetcher, self._lane_of)
            clients.push_async_callback(inbox.stop)
            await inbox.start([lane for shard in self.shards.values() for lane in shard.lanes.values()])
            try:
                self._reading = True
                await self._read(inbox)
            finally:
                self._reading = False

    async def _read(self, inbox: Inbox) -> None:
        heard = 0.0
        while not self._interrupted():
            if not self._has_work():
                await inbox.scan(IDLE_SECONDS)
            # Catching up while idle is how a broker that is gone gets noticed.
            if self._has_work() or time.monotonic() - heard > PING_SECONDS:
                await inbox.catch_up()
                heard = time.monotonic()
            for shard in list(self.shards.values()):
                if self._interrupted():
                    return
                try:
                    batch = await shard.work(inbox)
                except BaseException:
                    await self._release({shard.partition})
                    raise
                if batch:
                    self._on_commit(batch)

    async def _acquire(self, partitions: set[int], fetcher: Fetcher) -> None:
        if not partitions:
            return
        # Partitions added to the topics have no checkpoint of their own to give the change away.
        await read_checkpoint(fetcher, 0, self._partitions)
        fresh = [Shard(self._cluster, partition, self._partitions) for partition in sorted(partitions)]
        try:
            for outcome in await asyncio.gather(*(shard.fence() for shard in fresh), return_exceptions=True):
                if outcome:
                    raise outcome
            while fresh and not self.stopping.is_set():
                shard, began = fresh[0], time.monotonic()
                markets = [
                    each for each in self._markets if home(each.name.encode(), self._partitions) == shard.partition
                ]
                self._on_commit(await shard.open(fetcher, markets))
                self.shards[shard.partition] = fresh.pop(0)
                if shard.ledgers:
                    seconds = round(time.monotonic() - began, 3)
                    log.info(
                        "recovered",
                        extra=facts(partition=shard.partition, markets=list(shard.ledgers), seconds=seconds),
                    )
        finally:
            await asyncio.gather(*(shard.close() for shard in fresh))

    async def _release(self, partitions: set[int]) -> None:
        if partitions:
            log.info("released", extra=facts(partitions=sorted(partitions)))
            await asyncio.gather(*[self.shards.pop(partition).close() for partition in partitions])

    def _lane_of(self, key: bytes | None, partition: int) -> Lane | None:
        shard = self.shards.get(partition if key is None else home(key, self._partitions))
        if shard is None:
            return None
        return shard.lanes.get(None if key is None else key.decode(errors="surrogateescape"), shard.lanes[None])

    def _has_work(self) -> bool:
        return any(shard.waiting() for shard in self.shards.values())

    def _interrupted(self) -> bool:
        return self.stopping.is_set() or not (self._rebalancing or self._assigned == set(self.shards))

    async def _pause(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.stopping.wait(), seconds)
