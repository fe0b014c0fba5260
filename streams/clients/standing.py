"""What stands now for a market, read from the topics: its checkpoint, and a day's latest records."""

from collections.abc import Iterator
from typing import Any

import orjson
from kafka import TopicPartition

from curvecast.schemas.checkpoint import Checkpoint, parse_checkpoint
from curvecast.streams.clients.reader import Reader


def last_checkpoint(reader: Reader, partition: int) -> Checkpoint | None:
    checkpoints = TopicPartition(reader.cluster.topic("checkpoints"), partition)
    last = next(reader.backwards(checkpoints, reader.ends([checkpoints])[checkpoints], window=4), None)
    return parse_checkpoint(last.value, checkpoints.topic) if last else None


def latest_first(reader: Reader, topic: str, partition: int, key: bytes, day: str) -> Iterator[dict[str, Any]]:
    """A day's records. Old history may have been loaded since, so the search can end only at the topic's beginning."""
    place, quoted = TopicPartition(reader.cluster.topic(topic), partition), f'"{day}"'.encode()
    for message in reader.backwards(place, reader.ends([place])[place], window=64):
        if message.key == key and quoted in message.value:
            record = orjson.loads(message.value)
            if record["delivery_day"] == day:
                yield record
