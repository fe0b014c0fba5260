"""Following an output topic: from its beginning, from a time, or from where a named group left off."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

from kafka import TopicPartition

from curvecast.schemas.errors import ServiceError
from curvecast.streams.clients.reader import Message, Reader
from curvecast.streams.cluster import Cluster


class Follower:
    """A group's stored place comes first; `since` says where to start without one. `key` picks out one market."""

    def __init__(
        self,
        cluster: Cluster,
        topic: str,
        group: str | None = None,
        since: float | None = None,
        key: bytes | None = None,
    ) -> None:
        self._reader, self._group, self._key = Reader(cluster, group, follows=True), group, key
        self._fetched: deque[Message] = deque()
        self._handled: dict[TopicPartition, int] = {}
        self._stored: dict[TopicPartition, int] = {}
        try:
            partitions = self._reader.partitions(topic)
            self.starts = dict.fromkeys(partitions, 0) if since is None else self._reader.offsets_at(partitions, since)
            for partition in partitions if group else ():
                if (stored := self._reader.stored(partition)) is not None:
                    self.starts[partition] = stored
            if group:
                self._reader.store(self.starts)
            self._reader.seek(self.starts)
        except BaseException:
            self._reader.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        try:
            self.store()
        finally:
            self._reader.close()

    def poll(self, seconds: float) -> list[Message]:
        return self._reader.poll(seconds)

    def held(self) -> Iterator[Message]:
        """The records that the topic holds now, and no later ones."""
        return filter(self._wanted, self._reader.between(self.starts, self._reader.ends(list(self.starts))))

    def follow(self, idle_seconds: float | None = None) -> Iterator[Message]:
        """Records as they come, until none has for `idle_seconds`. One counts as handled when the next is asked for."""
        last = time.monotonic()
        while True:
            while self._fetched:
                message = self._fetched.popleft()
                if self._wanted(message):
                    yield message
                    last = time.monotonic()
                self.handled(message)
            self.store()
            self._fetched += self.poll(1.0 if idle_seconds is None else min(1.0, max(idle_seconds, 0.05)))
            if not self._fetched and idle_seconds is not None and time.monotonic() - last >= idle_seconds:
                return

    def _wanted(self, message: Message) -> bool:
        return self._key is None or bool(message.key == self._key)

    def handled(self, message: Message) -> None:
        partition = TopicPartition(message.topic, message.partition)
        self._handled[partition] = max(message.offset + 1, self._handled.get(partition, 0))

    def store(self) -> None:
        """Store the group's place. If the broker is away, the next call does it; at worst some records repeat."""
        if self._group and self._handled != self._stored:
            with suppress(ServiceError):
                self._reader.store(self._handled)
                self._stored = dict(self._handled)
