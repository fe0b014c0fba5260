"""Sending events to the input topics."""

import hashlib
from typing import Self

from kafka import KafkaProducer

from curvecast.schemas.errors import InputError
from curvecast.schemas.events import KINDS, Event, Input, Retraction
from curvecast.schemas.market import Market
from curvecast.schemas.times import stamp
from curvecast.schemas.wire import MAX_RECORD_BYTES, encode_event, encode_retraction
from curvecast.streams.clients.receipts import Sent
from curvecast.streams.cluster import Cluster
from curvecast.streams.topics import MAX_MESSAGE_BYTES, cloud_event_headers, count_partitions


class Publisher:
    def __init__(self, cluster: Cluster) -> None:
        count_partitions(cluster, *KINDS)
        self._cluster = cluster
        self._producer = cluster.connect(
            KafkaProducer,
            compression_type="zstd",
            max_request_size=MAX_MESSAGE_BYTES,
            allow_auto_create_topics=False,
            delivery_timeout_ms=60_000,
            reconnect_backoff_max_ms=2_000,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._producer.close(timeout=5)

    def send(self, event: Event, market: Market) -> list[Sent]:
        """Return once the broker has the event, so that a worker sees events in the order sent, across topics."""
        value = encode_event(event, market)
        if len(value) > MAX_RECORD_BYTES:
            raise InputError(
                f"the {event.kind} from {stamp(int(event.start[0]))} take {len(value):,} bytes, and a record holds "
                f"{MAX_RECORD_BYTES:,}; send fewer periods at a time"
            )
        return [self._send(event, value)]

    def retract(self, retraction: Retraction) -> list[Sent]:
        return [self._send(retraction, encode_retraction(retraction))]

    def _send(self, event: Input, value: bytes) -> Sent:
        headers = cloud_event_headers(event.kind, event.market, hashlib.sha256(value).hexdigest()[:32])
        with self._cluster.plain_errors():
            sending = self._producer.send(self._cluster.topic(event.kind), value, event.market.encode(), headers)
            place = sending.get(timeout=70)
        periods = 0 if isinstance(event, Retraction) else len(event.start)
        return Sent(event.kind, place.partition, place.offset, periods)
