"""Bringing a partition's markets back from the topics alone: their snapshots, then the journal's tail."""

import asyncio
from dataclasses import dataclass

from aiokafka import TopicPartition

from curvecast.processors import snapshot
from curvecast.processors.ledger import Ledger
from curvecast.schemas.checkpoint import Checkpoint, SnapshotPlace
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.journal import GENESIS, is_intact, parse_entry
from curvecast.streams.logs import facts, log
from curvecast.streams.worker.fetcher import Fetcher


@dataclass
class Tail:
    """How much journal a recovery would have to replay."""

    entries: int = 0
    size: int = 0


async def read_checkpoint(fetcher: Fetcher, partition: int, partitions: int) -> Checkpoint | None:
    checkpoints = TopicPartition(fetcher.cluster.topic("checkpoints"), partition)
    checkpoint = await fetcher.last_checkpoint(checkpoints, (await fetcher.ends([checkpoints]))[checkpoints])
    if checkpoint and checkpoint.partitions != partitions:
        raise ServiceError(
            f"partition counts differ: the journals were written with {checkpoint.partitions} partitions and the "
            f"topics now have {partitions}, which would split markets' states; publish the inputs to a new --prefix"
        )
    return checkpoint


async def recover(fetcher: Fetcher, partition: int, checkpoint: Checkpoint) -> tuple[dict[str, Ledger], Tail]:
    """The ledgers as they stood at the checkpoint. Call it only after fencing the partition's last owner."""
    ledgers: dict[str, Ledger] = {}
    for name, mark in checkpoint.markets.items():
        try:
            if mark.snapshot:
                ledgers[name] = await _load_snapshot(fetcher, partition, mark.snapshot)
        except snapshot.UnreadableSnapshotError as cause:
            log.warning("snapshot unreadable; replaying the whole journal", extra=facts(market=name, cause=cause))
            checkpoint.journal_tail, mark.snapshot = 0, None

    journal, tail = TopicPartition(fetcher.cluster.topic("journal"), partition), Tail()
    async for batch in fetcher.batches(journal, checkpoint.journal_tail, (await fetcher.ends([journal]))[journal]):
        for message in batch:
            if _replay(message.value or b"", ledgers, checkpoint):
                tail.entries, tail.size = tail.entries + 1, tail.size + len(message.value)
            await asyncio.sleep(0)

    for name, mark in checkpoint.markets.items():
        if name not in ledgers or ledgers[name].head != mark.head:
            raise ServiceError(
                f"the journal of {name} does not lead to entry {mark.sequence}, which was committed; "
                "run `curvecast audit` to find the damage"
            )
    return ledgers, tail


async def _load_snapshot(fetcher: Fetcher, partition: int, place: SnapshotPlace) -> Ledger:
    snapshots = TopicPartition(fetcher.cluster.topic("snapshots"), partition)
    if (await fetcher.ends([snapshots]))[snapshots] <= place.last:
        raise snapshot.UnreadableSnapshotError("it is no longer in the topic")
    batches = fetcher.batches(snapshots, place.first, place.last + 1)
    ledger = snapshot.load(b"".join([message.value or b"" async for batch in batches for message in batch]))
    if ledger.engine.sequence != place.sequence:
        raise snapshot.UnreadableSnapshotError("another has taken its place")
    return ledger


def _replay(line: bytes, ledgers: dict[str, Ledger], checkpoint: Checkpoint) -> bool:
    """Apply an entry if it is the next link of a market's chain. Anything else is for the audit to report."""
    try:
        entry = parse_entry(line)
    except InputError:
        return False
    ledger, mark = ledgers.get(entry.market), checkpoint.markets.get(entry.market)
    if mark is None and entry.sequence == 0 and is_intact(line, entry):
        raise ServiceError(f"{entry.market} has a journal but no checkpoint; was the checkpoints topic deleted?")
    if mark is None or entry.sequence > mark.sequence:
        return False
    if entry.previous != (ledger.head if ledger else GENESIS) or not is_intact(line, entry):
        return False
    if ledger:
        ledger.replay(entry)
    else:
        ledgers[entry.market] = Ledger.reopen(entry)
    return True
