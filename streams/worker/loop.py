"""The worker's main loop: hold the partitions that Faust assigns, and work through their inputs."""

import asyncio
import contextlib
import time
from collections.abc import Awaitable, Callable, Sequence

from aiokafka.errors import MessageSizeTooLargeError

from curvecast.schemas.events import INPUT_TOPICS
from curvecast.schemas.market import Market
from curvecast.streams.cluster import Cluster
from curvecast.streams.definitions import Definitions
from curvecast.streams.logs import facts, log
from curvecast.streams.topics import home
from curvecast.streams.worker.batch import Batch
from curvecast.streams.worker.cluster_monitor import ClusterMonitor
from curvecast.streams.worker.fetcher import KAFKA_TROUBLE, Fetcher
from curvecast.streams.worker.inbox import Inbox, Router
from curvecast.streams.worker.recovery.positions import input_offsets, read_checkpoint
from curvecast.streams.worker.recovery.relocation import index_inputs
from curvecast.streams.worker.shard import Shard

# Longer than a heartbeat, so that a fenced worker hears of the rebalance before it tries to take a partition back.
RETRY_SECONDS = 2.0
IDLE_SECONDS = 0.25
PING_SECONDS = 5.0


class Worker:
    """The owner of some partitions, with a `Shard` for each and one `Inbox` for them all.

    It goes on working through a rebalance. That is safe, since a partition's next owner fences it first.
    """

    def __init__(
        self, cluster: Cluster, partitions: int, definitions: Definitions, on_commit: Callable[[Batch], None]
    ) -> None:
        self.shards: dict[int, Shard] = {}
        self.stopping, self.monitor = asyncio.Event(), ClusterMonitor(cluster, partitions)
        self._partitions, self._definitions, self._on_commit = partitions, definitions, on_commit
        self._applied_markets: Sequence[Market] = definitions.markets
        self._assigned: set[int] = set()
        self._disconnected: dict[int, Shard] = {}
        self._rebalancing, self._consuming = True, False

    @property
    def ready(self) -> bool:
        """Whether every assigned partition is recovered and being read."""
        return not self._rebalancing and self._assigned == set(self.shards) and (self._consuming or not self._assigned)

    def assign(self, partitions: set[int]) -> None:
        self._assigned, self._rebalancing = partitions, False

    def revoke(self) -> None:
        self._rebalancing = True

    def notices(self) -> list[tuple[str, str]]:
        """What is wrong at present: a kind and a sentence each."""
        fault = self._definitions.fault
        return self.monitor.notices() + ([("market_file", fault)] if fault else [])

    async def run(self) -> None:
        """Serve until told to stop. Kafka's errors are waited out; any other ends it, with nothing half written."""
        monitoring = asyncio.create_task(self.monitor.run())
        try:
            while not self.stopping.is_set():
                try:
                    await self._serve_until_broker_lost(monitoring)
                except KAFKA_TROUBLE as error:
                    if isinstance(error, MessageSizeTooLargeError):
                        self.monitor.record_was_too_large()
                    log.warning("Kafka refused or did not answer; trying again", extra=facts(cause=repr(error)))
                    await self._pause(RETRY_SECONDS)
        finally:
            monitoring.cancel()
            self.monitor.close()
            await self._release(set(self.shards))

    async def _serve_until_broker_lost(self, monitoring: "asyncio.Task[None]") -> None:
        """Serve until the cluster drops a broker. All connections are then made anew; idle shards keep their state."""
        if self.monitor.lost_broker.is_set():
            self.monitor.lost_broker.clear()
            self._disconnected |= self.shards
            await self._release(set(self.shards))
        serving, lost = asyncio.create_task(self._serve()), asyncio.create_task(self.monitor.lost_broker.wait())
        done, _ = await asyncio.wait([serving, lost, monitoring], return_when=asyncio.FIRST_COMPLETED)
        lost.cancel()
        # aiokafka swallows some cancellations.
        while serving.cancel():
            await asyncio.wait([serving], timeout=2)
        for task in {serving, *done}:
            if not task.cancelled():
                task.result()

    async def _serve(self) -> None:
        """Work until the assignment or the definitions change."""
        await self._release(set(self.shards) - self._assigned)
        self._disconnected = {number: shard for number, shard in self._disconnected.items() if number in self._assigned}
        if not self._assigned or (self._rebalancing and not self.shards):
            await self._pause(0.05)
            return
        async with contextlib.AsyncExitStack() as clients:
            topics = (*INPUT_TOPICS, "journal", "rejects", "checkpoints", "snapshots")
            fetcher = Fetcher(await self.monitor.refresh(), self._partitions, topics)
            clients.push_async_callback(fetcher.stop)
            await fetcher.start()
            if not self._rebalancing:
                await self._acquire(self._assigned - set(self.shards), fetcher)
            if not self.shards or self.stopping.is_set():
                return
            await self._prepare(fetcher)
            router = Router({number: shard.queues for number, shard in self.shards.items()}, self._partitions)
            inbox = Inbox(fetcher, router, self.monitor.confirm_inputs)
            clients.push_async_callback(inbox.stop)
            await inbox.start()
            try:
                self._consuming = True
                await self._consume(inbox)
            finally:
                self._consuming = False

    async def _consume(self, inbox: Inbox) -> None:
        """Scan the inputs, move the watermarks up, and let each shard commit a batch; again and again."""
        last_caught_up, blocked = 0.0, False
        while not self._interrupted():
            if blocked or not self._has_work():
                await inbox.scan(IDLE_SECONDS)
            # Catching up while idle is how a broker that is gone gets noticed.
            if self._has_work() or time.monotonic() - last_caught_up > PING_SECONDS:
                await inbox.scan_to_end()
                last_caught_up = time.monotonic()
            blocked = inbox.watermarks.any_blocked
            for shard in list(self.shards.values()):
                if self._interrupted():
                    return
                if await self._commit(shard, shard.work(inbox)):
                    blocked = False

    async def _commit(self, shard: Shard, work: Awaitable[Batch | None]) -> bool:
        try:
            batch = await work
        except BaseException:
            await self._release({shard.partition})
            raise
        if batch:
            self._on_commit(batch)
        return batch is not None

    async def _acquire(self, partitions: set[int], fetcher: Fetcher) -> None:
        """Fence the partitions' last owners, and recover their markets."""
        if not partitions:
            return
        # Partitions added to the topics have no checkpoint of their own to give the change away.
        await read_checkpoint(fetcher, 0, self._partitions)
        unrecovered = [
            self._disconnected.get(partition) or Shard(self.monitor, partition, self._partitions)
            for partition in sorted(partitions)
        ]
        writers = [shard.connect(fetcher.cluster) for shard in unrecovered]
        try:
            for outcome in await asyncio.gather(*(writer.fence() for writer in writers), return_exceptions=True):
                if outcome:
                    raise outcome
            while unrecovered and not self.stopping.is_set():
                shard, began = unrecovered[0], time.monotonic()
                self._disconnected.pop(shard.partition, None)
                await shard.recover(fetcher)
                self.shards[shard.partition] = unrecovered.pop(0)
                if shard.ledgers:
                    seconds = round(time.monotonic() - began, 3)
                    log.info(
                        "recovered",
                        extra=facts(partition=shard.partition, markets=list(shard.ledgers), seconds=seconds),
                    )
        finally:
            await asyncio.gather(*(shard.close() for shard in unrecovered))

    async def _prepare(self, fetcher: Fetcher) -> None:
        """Enter the definitions, and check the positions against the input topics."""
        inputs = await input_offsets(fetcher, self._partitions, self.monitor.topic_ids)
        await self.monitor.confirm_inputs()
        copied = any(shard.is_copy for shard in self.shards.values())
        index = await index_inputs(fetcher, inputs) if copied else {}
        markets = self._definitions.markets
        for shard in list(self.shards.values()):
            # A spread's legs are markets too. One that has a journal keeps its definition unless it is given itself.
            legs = [leg for spread in markets for leg in spread.legs if leg.name not in shard.intakes]
            own = [market for market in (*legs, *markets) if self._home(market) == shard.partition]
            await self._commit(shard, shard.prepare(fetcher, own, inputs, index))
        self._applied_markets = markets

    async def _release(self, partitions: set[int]) -> None:
        if partitions:
            log.info("released", extra=facts(partitions=sorted(partitions)))
            await asyncio.gather(*[self.shards.pop(partition).close() for partition in partitions])

    def _home(self, market: Market) -> int:
        return home(market.name.encode(), self._partitions)

    def _has_work(self) -> bool:
        return any(shard.has_work for shard in self.shards.values())

    def _interrupted(self) -> bool:
        reassigned = not self._rebalancing and self._assigned != set(self.shards)
        return self.stopping.is_set() or reassigned or self._applied_markets is not self._definitions.markets

    async def _pause(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self.stopping.wait(), seconds)
