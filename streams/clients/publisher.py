"""Sending events to the input topics."""

import hashlib
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np
from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError, MessageSizeTooLargeError

from curvecast.schemas.arrays import Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import (
    INPUT_TOPICS,
    Curves,
    Drivers,
    Event,
    Forecasts,
    Input,
    InputTopic,
    Prices,
    Retraction,
    topic_of,
)
from curvecast.schemas.market import Market
from curvecast.schemas.times import stamp
from curvecast.schemas.wire import MAX_RECORD_BYTES, encode_event, encode_retraction
from curvecast.streams.clients.receipts import Sent
from curvecast.streams.cluster import TRANSFER_SECONDS, Cluster, ReconnectingClient
from curvecast.streams.size_limits import SizeLimits, most_periods, periods_issued
from curvecast.streams.topic_settings import MAX_MESSAGE_BYTES
from curvecast.streams.topics import cloud_event_headers, count_partitions, settings_of


class Publisher:
    """A producer of input events, which sends one at a time."""

    def __init__(self, cluster: Cluster) -> None:
        count_partitions(cluster, *INPUT_TOPICS)
        with ReconnectingClient(cluster, KafkaAdminClient) as admin:
            self._size_limits = SizeLimits(
                admin.ask(partial(settings_of, cluster, (*INPUT_TOPICS, "journal"))), cluster.compression
            )
        self._cluster = cluster
        self._producer: KafkaProducer | None = self._connect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        producer, self._producer = self._producer, None
        if producer:
            producer.close(timeout=5)

    def send(self, event: Event, market: Market) -> list[Sent]:
        """Return once the broker has the event, so that a worker sees events in the order sent, across topics.

        One that is too large for its topic, the journal or a worker's memory goes in parts. Sizes are taken
        uncompressed, since the workers may compress in another way.
        """
        value, periods, topic = encode_event(event, market), len(event.start), topic_of(event.kind)
        limits = self._size_limits
        max_bytes = min(MAX_RECORD_BYTES, limits.max_value_bytes(topic), limits.max_value_bytes("journal"))
        # How many times too large it is.
        excess = len(value) / (max_bytes if periods > 1 else MAX_RECORD_BYTES)
        if isinstance(event, Forecasts | Prices):
            excess = max(excess, periods_issued(event, market) / most_periods(market))
        if excess <= 1:
            # The broker has the last word: its limit may be hidden from this login, or have been lowered.
            with self._cluster.plain_errors(), suppress(MessageSizeTooLargeError):
                return [self._send(event, value)]
        if periods == 1:
            raise InputError(
                f"the {event.kind} of the one period from {stamp(int(event.start[0]))} take {len(value):,} bytes, "
                f"which is too large for {self._cluster.topic(topic)}; raise its max.message.bytes"
            )
        rows = np.arange(periods)
        if isinstance(event, Drivers):
            rows = rows[~np.isnan(event.values).all(axis=0)]  # a part with no value would be refused
        # A tenth more parts than the excess asks for, since periods differ in size.
        *earlier, last = np.array_split(rows, min(len(rows), max(2, int(excess * 1.1) + 1)))
        parts = [*(_part(event, some, more=True) for some in earlier), _part(event, last, more=False)]
        return [sent for part in parts for sent in self.send(part, market)]

    def retract(self, retraction: Retraction) -> list[Sent]:
        with self._cluster.plain_errors():
            return [self._send(retraction, encode_retraction(retraction))]

    def send_command(self, market: str, key_suffix: bytes, value: bytes) -> Sent:
        with self._cluster.plain_errors():
            return self._produce("forecasts", market, value, key_suffix)

    def _send(self, event: Input, value: bytes) -> Sent:
        periods = 0 if isinstance(event, Retraction) else len(event.start)
        return self._produce(topic_of(event.kind), event.market, value)._replace(periods=periods)

    def _produce(self, topic: InputTopic, market: str, value: bytes, key_suffix: bytes = b"") -> Sent:
        key = market.encode() + key_suffix
        headers = cloud_event_headers(topic, market, hashlib.sha256(value).hexdigest()[:32])
        self._producer = self._producer or self._connect()
        try:
            metadata = self._producer.send(self._cluster.topic(topic), value, key, headers).get(70)
        except KafkaError:
            # After one refusal, kafka-python's producer gives the same error for every record.
            self.close()
            raise
        return Sent(topic, metadata.partition, metadata.offset, 0, market)

    def _connect(self) -> KafkaProducer:
        return self._cluster.connect(
            KafkaProducer,
            compression_type=self._cluster.compression,
            max_request_size=MAX_MESSAGE_BYTES,
            allow_auto_create_topics=False,
            request_timeout_ms=TRANSFER_SECONDS * 1000,
            delivery_timeout_ms=60_000,
            reconnect_backoff_max_ms=2_000,
        )


def _part(event: Event, rows: Ints, more: bool) -> Event:
    """Some of an event's periods. With `more`, forecasts and drivers wait for the next part before they are dressed."""
    start, end = event.start[rows], event.end[rows]
    if isinstance(event, Curves):
        return replace(event, start=start, end=end, ask=event.ask.take(rows), bid=event.bid.take(rows))
    if isinstance(event, Drivers):
        return replace(event, start=start, end=end, values=event.values[:, rows], more=event.more or more)
    if isinstance(event, Forecasts):
        return replace(event, start=start, end=end, price=event.price[rows], more=event.more or more)
    return replace(event, start=start, end=end, price=event.price[rows])
