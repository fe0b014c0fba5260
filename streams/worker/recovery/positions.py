"""Reading a partition's checkpoint, and checking its positions against the input topics as they are now."""

import asyncio
from collections.abc import Collection
from dataclasses import dataclass

from aiokafka import TopicPartition

from curvecast.schemas.checkpoint import Checkpoint, Cursor, parse_checkpoint
from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import INPUT_TOPICS, InputTopic
from curvecast.streams.clients.reader import Message
from curvecast.streams.worker.batch import Batch
from curvecast.streams.worker.fetcher import Fetcher
from curvecast.streams.worker.inbox import anchor_name


@dataclass(frozen=True)
class StoredCheckpoint:
    """A partition's last checkpoint, the record that holds it, and whether a commit marker follows that."""

    checkpoint: Checkpoint
    record: Message
    transactional: bool


@dataclass(frozen=True)
class TopicOffsets:
    """An input topic as it is, with the offsets at which its partitions begin and end."""

    name: str
    id: str | None
    firsts: list[int]
    ends: list[int]


InputOffsets = dict[InputTopic, TopicOffsets]


async def read_checkpoint(fetcher: Fetcher, partition: int, partitions: int) -> StoredCheckpoint | None:
    checkpoints = TopicPartition(fetcher.cluster.topic("checkpoints"), partition)
    end = await fetcher.end(checkpoints)
    if (record := await fetcher.last_record(checkpoints, end)) is None:
        return None
    checkpoint = parse_checkpoint(record.value, f"{record.topic} partition {partition} offset {record.offset}")
    if checkpoint.partitions != partitions:
        raise ServiceError(
            f"partition counts differ: the journals were written with {checkpoint.partitions} partitions and the "
            f"topics now have {partitions}, which would split markets' states; publish the inputs to a new --prefix"
        )
    return StoredCheckpoint(checkpoint, record, transactional=record.offset + 1 < end)


async def input_offsets(fetcher: Fetcher, partitions: int, topic_ids: dict[InputTopic, str]) -> InputOffsets:
    async def of_topic(kind: InputTopic) -> TopicOffsets:
        name = fetcher.cluster.topic(kind)
        numbered = [TopicPartition(name, number) for number in range(partitions)]
        firsts, ends = await asyncio.gather(fetcher.firsts(numbered), fetcher.ends(numbered))
        return TopicOffsets(
            name,
            topic_ids.get(kind),
            [firsts[partition] for partition in numbered],
            [ends[partition] for partition in numbered],
        )

    return dict(zip(INPUT_TOPICS, await asyncio.gather(*map(of_topic, INPUT_TOPICS)), strict=True))


def realign(checkpoint: Checkpoint, inputs: InputOffsets, new_markets: Collection[str], batch: Batch) -> None:
    """Move the positions that no longer point into their topics, because these were made again or have expired."""
    cursors = list(checkpoint.cursors())
    for kind, topic in inputs.items():
        if _was_recreated(topic, checkpoint.topic_ids.get(kind), [cursor.positions[kind] for cursor in cursors]):
            for cursor in cursors:
                _rewind(cursor, kind)
            if checkpoint.markets.keys() - new_markets:
                text = "was deleted and made again, and is read from its start. Send again whatever was still unread."
                batch.report("recreated", f"{topic.name} {text}")
        for cursor in cursors:
            if cursor.market is None or checkpoint.markets[cursor.market].retired:
                continue
            # Any records of a new market before the strays' positions were read, and are among the rejects.
            read = checkpoint.strays[kind] if cursor.key in new_markets else cursor.positions[kind]
            if missed := sum(max(0, first - at) for first, at in zip(topic.firsts, read, strict=True)):
                batch.expired[kind] = max(missed, batch.expired.get(kind, 0))
                text = f"expired before they were read. Send again whatever {cursor.market} lacks."
                batch.report("expired", f"Up to {missed:,} records of {topic.name} {text}")
        for cursor in cursors:
            cursor.positions[kind] = list(map(max, cursor.positions[kind], topic.firsts))
    checkpoint.topic_ids = ids_of(inputs)


def ids_of(inputs: InputOffsets) -> dict[InputTopic, str]:
    return {kind: topic.id for kind, topic in inputs.items() if topic.id}


def _rewind(cursor: Cursor, kind: InputTopic) -> None:
    for number in range(len(cursor.positions[kind])):
        cursor.positions[kind][number] = 0
        cursor.anchors.pop(anchor_name(kind, number), None)


def _was_recreated(topic: TopicOffsets, known_id: str | None, positions: list[list[int]]) -> bool:
    """Whether a topic was made again. With no ids to compare, as from the first release, only its length shows it."""
    short = [number for number, end in enumerate(topic.ends) if any(offsets[number] > end for offsets in positions)]
    if not (topic.id and known_id):
        return bool(short)
    if short and topic.id == known_id:
        raise ServiceError(
            f"{topic.name} partition {short[0]} ends before records that were already read, so the broker has lost "
            "some; restore it, or delete the topic and make it again"
        )
    return topic.id != known_id
