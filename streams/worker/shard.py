"""One partition's markets, and the transactions that publish their work exactly once."""

import time
from collections.abc import Collection, Sequence

import msgspec
from aiokafka import TopicPartition

from curvecast.processors import snapshot
from curvecast.processors.ledger import Ledger
from curvecast.schemas.checkpoint import Checkpoint, LegPositions, MarketMark, SnapshotPlace, zero_positions
from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Market
from curvecast.streams.clients.commands import KEY_SUFFIX, parse_command
from curvecast.streams.clients.reader import Message
from curvecast.streams.cluster import Cluster
from curvecast.streams.logs import facts, log
from curvecast.streams.worker.batch import UNKNOWN_MARKET, Batch, Outgoing, checkpoint_record
from curvecast.streams.worker.cluster_monitor import ClusterMonitor
from curvecast.streams.worker.fetcher import Fetcher
from curvecast.streams.worker.inbox import Inbox
from curvecast.streams.worker.intake import Intake
from curvecast.streams.worker.recovery.positions import InputOffsets, StoredCheckpoint, read_checkpoint, realign
from curvecast.streams.worker.recovery.relocation import InputIndex, Relocation, is_copy, keeps_timestamps
from curvecast.streams.worker.recovery.replay import JournalTail, Replay
from curvecast.streams.worker.watermarks import MarketQueue
from curvecast.streams.worker.writer import Writer

IDLE_CHECKPOINT_SECONDS = 30
# Snapshots are taken when the journal's tail passes either limit per market, which bounds the time to recover.
TAIL_ENTRIES = 150
TAIL_BYTES = 16 * 2**20
BACKLOG_TAILS = 4  # while catching up, both limits are this many times as high
CHUNK_BYTES = 900_000


class Shard:
    """The markets whose home is one partition, with the partition's checkpoint and producer.

    After any error it must be dropped, since its ledgers may be ahead of what was committed.
    """

    def __init__(self, monitor: ClusterMonitor, partition: int, partitions: int) -> None:
        self.partition, self._monitor = partition, monitor
        self.checkpoint = Checkpoint(1, partitions, zero_positions(partitions))
        self.intakes: dict[str, Intake] = {}
        self.queues: list[MarketQueue] = []  # the first is for strays: commands, and records of no known market
        self._copy: StoredCheckpoint | None = None
        self._committed = b""
        self._committed_at = time.monotonic()
        self._tail = JournalTail()

    @property
    def ledgers(self) -> dict[str, Ledger]:
        return {name: intake.ledger for name, intake in self.intakes.items() if intake.ledger}

    @property
    def is_copy(self) -> bool:
        """Whether the checkpoint came with a copy of the topics, and its positions have yet to be found again."""
        return self._copy is not None

    @property
    def has_work(self) -> bool:
        return bool(self.queues[0]) or any(intake.has_work for intake in self.intakes.values())

    def connect(self, cluster: Cluster) -> Writer:
        """Give the shard a new writer, which must fence before anything else is done."""
        self._writer = Writer(cluster, self.partition, self._monitor.size_limits)
        return self._writer

    async def close(self) -> None:
        await self._writer.close()

    async def recover(self, fetcher: Fetcher) -> None:
        """Load the last checkpoint and its markets, unless it is this shard's own, as after a mere reconnection."""
        stored = await read_checkpoint(fetcher, self.partition, self.checkpoint.partitions)
        if stored and stored.record.value == self._committed:
            return
        partitions = self.checkpoint.partitions
        self.checkpoint = stored.checkpoint if stored else Checkpoint(1, partitions, zero_positions(partitions))
        self._committed = stored.record.value if stored else b""
        self._copy = stored if stored and is_copy(stored, self._monitor.topic_ids, self._monitor.journal_id) else None
        self.intakes = {name: Intake(name, mark) for name, mark in self.checkpoint.markets.items()}

        journal_end = await fetcher.end(TopicPartition(fetcher.cluster.topic("journal"), self.partition))
        replay = Replay(fetcher, self.partition, self.checkpoint, journal_end)
        if self._copy:
            await replay.from_start(self.intakes, copied=True)
        else:
            await replay.from_snapshots([name for name, intake in self.intakes.items() if intake.needs_ledger])
        self._tail = replay.tail
        for name, intake in self.intakes.items():
            intake.recovered(replay.ledgers.get(name), replay.faults.get(name))

    async def prepare(
        self, fetcher: Fetcher, markets: Sequence[Market], inputs: InputOffsets, index: InputIndex
    ) -> Batch:
        """Enter any definition that is new or has changed, and point the positions into the topics as they are.

        Of two `markets` with one name, the later counts. `index` is needed only if the shard `is_copy`.
        """
        batch = Batch(self._monitor.size_limits)
        if self._copy:
            self._adopt_copy(batch)
            relocation = Relocation(fetcher, self.partition, inputs, index, keeps_timestamps(self._copy))
            await relocation.relocate(self.checkpoint)
            self._copy = None
        self.checkpoint.journal_id = self._monitor.journal_id

        definitions = {market.name: market for market in markets}
        new = [name for name in definitions if name not in self.intakes]
        for name in new:
            self._open(definitions[name], batch)
        for name, intake in self.intakes.items():
            if intake.interrupts_refit(definitions.get(name)):
                await self._recover_ledgers([name], fetcher)
            intake.define(definitions.get(name), batch)
        realign(self.checkpoint, inputs, new, batch)

        self.queues = [MarketQueue(cursor) for cursor in self.checkpoint.cursors()]
        for name, intake in self.intakes.items():
            intake.queues = [queue for queue in self.queues if queue.cursor.market == name]
        await self._commit(batch, fetcher)
        return batch

    async def work(self, inbox: Inbox) -> Batch | None:
        """Apply and commit one batch of waiting records: commands and strays, and then the markets in turn."""
        batch = Batch(self._monitor.size_limits)
        progressed = bool(self.queues[0])
        await self._drain_strays(inbox, batch)
        for name in [name for name, intake in self.intakes.items() if intake.has_work]:
            if batch.full:
                break
            intake = self.intakes.pop(name)
            self.intakes[name] = intake  # now last in turn
            await intake.drain(inbox, batch)
            progressed |= intake.needs_ledger or intake.held != intake.mark.held
        progressed |= bool(batch.arrived or batch.records)
        # Other markets' records move the positions on too. Storing that now and then keeps a restart's scan short.
        if not progressed and time.monotonic() - self._committed_at < IDLE_CHECKPOINT_SECONDS:
            return None
        for queue in self.queues:
            queue.cursor.positions.update(inbox.positions(queue))
        await self._commit(batch, inbox.fetcher)
        return batch

    def _open(self, market: Market, batch: Batch) -> None:
        """Begin a market's journal. It reads the input topics from their start, and so does a spread for its legs."""
        partitions = self.checkpoint.partitions
        legs = {leg: LegPositions(zero_positions(partitions)) for leg in market.spread or ()}
        mark = self.checkpoint.markets[market.name] = MarketMark(0, "", zero_positions(partitions), legs=legs)
        intake = self.intakes[market.name] = Intake(market.name, mark)
        ledger, opening = Ledger.open(market, time.time)
        intake.recovered(ledger)
        intake.add_step(opening, batch)

    def _adopt_copy(self, batch: Batch) -> None:
        """Drop the offsets of the original topics, and go by the copied journal where the checkpoint differs."""
        self.checkpoint.journal_tail = 0
        for name, intake in self.intakes.items():
            mark, ledger = intake.mark, intake.ledger
            mark.snapshot = None
            if ledger and ledger.head != mark.head:
                text = f"The copy of {name}'s journal ends at entry {ledger.engine.sequence}, not {mark.sequence}."
                batch.report("copied", f"{text} It goes on from there; `curvecast audit` checks its outputs.")
                mark.sequence, mark.head, mark.days = ledger.engine.sequence, ledger.head, None
                mark.retired = ledger.engine.market.retired
                for cursor in self.checkpoint.cursors():
                    if cursor.market == name:
                        cursor.anchors.clear()
        if self.intakes:
            batch.needs_snapshots = True
            log.info("the topics are a copy; finding the positions again", extra=facts(markets=list(self.intakes)))

    async def _drain_strays(self, inbox: Inbox, batch: Batch) -> None:
        while self.queues[0] and not batch.full:
            head = await inbox.oldest(self.queues[0])
            try:
                await self._obey(head.message, inbox, batch)
            except InputError as error:
                batch.add_reject(head.message, str(error))
            inbox.pop(head)

    async def _obey(self, stray: Message, inbox: Inbox, batch: Batch) -> None:
        """Carry out a command. Any other stray raises an `InputError`."""
        if stray.key is None:
            raise InputError("the record has no key; the key must be the market's name")
        name = stray.key.removesuffix(KEY_SUFFIX).decode(errors="replace")
        if not stray.key.endswith(KEY_SUFFIX) or name not in self.intakes:
            raise InputError(f"{UNKNOWN_MARKET} {name[:100]!r} in the key")
        command, intake = parse_command(stray.value), self.intakes[name]
        dropped = command.action == "reinstate" and intake.ledger is None and name not in batch.markets
        if dropped or intake.refitting:
            await self._recover_ledgers([name], inbox.fetcher)
        await intake.obey(command, inbox, batch)

    async def _recover_ledgers(self, markets: Collection[str], fetcher: Fetcher) -> None:
        """Bring markets back to their last commit, undoing what a failure or an unfinished refit has changed."""
        replay = Replay(fetcher, self.partition, self.checkpoint, self._tail.end)
        await replay.from_snapshots(markets)
        for name in markets:
            self.intakes[name].recovered(replay.ledgers.get(name), replay.faults.get(name))

    async def _commit(self, batch: Batch, fetcher: Fetcher) -> None:
        """Publish a batch.

        1. Write its journal entries, outputs and rejects, and the checkpoint with the positions, in one transaction.
        2. Recover the ledger of any market whose engine has failed.
        3. Take snapshots if the journal's tail has grown long or would be slow to replay.
        """
        self._committed_at = time.monotonic()
        for intake in self.intakes.values():
            intake.update_mark(batch)
        if batch.incidents:
            texts = {incident.text for incident in batch.incidents}
            earlier = [old for old in self.checkpoint.recent_incidents(time.time()) if old.text not in texts]
            self.checkpoint.incidents = earlier + batch.incidents
        if batch.records or msgspec.json.encode(self.checkpoint) != self._committed:
            async with self._writer.transaction():
                written = await self._write(batch.records)
            if "journal" in written:
                self._tail.end = written["journal"].stop
                self._tail.entries += len(written["journal"])
                self._tail.size += sum(len(record.value) for record in batch.records if record.topic == "journal")

        if failed := [name for name, intake in self.intakes.items() if intake.needs_ledger]:
            await self._recover_ledgers(failed, fetcher)
        if self._snapshots_are_due(batch):
            await self._take_snapshots()

    async def _write(self, records: Sequence[Outgoing]) -> dict[str, range]:
        """Write some records and the checkpoint, within a transaction."""
        checkpoint = checkpoint_record(self.checkpoint, self.partition, self._monitor.size_limits)
        self._committed = checkpoint.value
        return await self._writer.write([*records, checkpoint])

    def _snapshots_are_due(self, batch: Batch) -> bool:
        loaded = [intake for intake in self.intakes.values() if intake.ledger]
        if not loaded or any(intake.refitting for intake in loaded):
            return False
        if batch.needs_snapshots or any(intake.mark.retired for intake in loaded):
            return True
        tails = max(self._tail.entries / TAIL_ENTRIES, self._tail.size / TAIL_BYTES) / len(loaded)
        in_backlog = any(intake.has_work for intake in loaded)
        return tails > (BACKLOG_TAILS if in_backlog else 1)

    async def _take_snapshots(self) -> None:
        async with self._writer.transaction():
            for name, ledger in self.ledgers.items():
                mark = self.checkpoint.markets[name]
                if mark.snapshot is None or mark.snapshot.sequence != mark.sequence:
                    mark.snapshot = await self._write_snapshot(name, ledger)
            self.checkpoint.journal_tail, self._tail = self._tail.end, JournalTail(self._tail.end)
            await self._write([])
        for intake in self.intakes.values():
            if intake.mark.retired:
                intake.ledger = None

    async def _write_snapshot(self, name: str, ledger: Ledger) -> SnapshotPlace | None:
        try:
            data = snapshot.dump(ledger)
        except Exception:
            log.exception("no snapshot could be taken; recovery will replay the journal", extra=facts(market=name))
            return None
        size = min(CHUNK_BYTES, self._monitor.size_limits.max_value_bytes("snapshots"))
        chunks = [
            Outgoing("snapshots", f"{name}/{index}".encode(), data[first : first + size], [])
            for index, first in enumerate(range(0, len(data), size))
        ]
        offsets = (await self._writer.write(chunks))["snapshots"]
        return SnapshotPlace(offsets[0], offsets[-1], ledger.engine.sequence)
