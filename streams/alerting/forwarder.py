"""Forwarding the alerts topic to a receiver, at least once."""

import threading
import time
from collections import deque
from collections.abc import Collection
from contextlib import ExitStack, closing
from functools import partial

from kafka import KafkaProducer

from curvecast.schemas.errors import InputError
from curvecast.schemas.records import Origin
from curvecast.schemas.wire import encode
from curvecast.streams.alerting.delivery_queue import DeliveryQueue
from curvecast.streams.alerting.outages import OutageWatch
from curvecast.streams.alerting.receiver import Receiver
from curvecast.streams.alerting.selection import OutgoingAlert, Selection
from curvecast.streams.clients.follower import Follower
from curvecast.streams.clients.latest import last_mark
from curvecast.streams.clients.reader import Message, Reader
from curvecast.streams.cluster import Cluster
from curvecast.streams.logs import facts, log, start_logging
from curvecast.streams.rejects import reject_of
from curvecast.streams.topic_settings import MESSAGE_LIMITS
from curvecast.streams.topics import cloud_event_headers, home

GATHER_SECONDS = 0.5
GATHER_RECORDS = 5_000
MAX_WAITING = 5_000  # notifications


def forward(
    cluster: Cluster,
    receiver: Receiver,
    selection: Selection,
    stopping: threading.Event,
    *,
    name: str,
    since: float | None = None,
    overdue: bool = False,
) -> None:
    """Forward until `stopping` is set. An alert's offset is committed once it is delivered or dead-lettered."""
    group = f"{cluster.prefix}.forward.{name}"
    with ExitStack() as stack:
        follower = stack.enter_context(Follower(cluster, "alerts", group, since))
        watch = stack.enter_context(closing(OutageWatch(cluster, selection.markets))) if overdue else None
        queue = DeliveryQueue(receiver, partial(_dead_letter, cluster, name))
        start_logging()
        with Reader(cluster) as reader:
            _warn_of_unknown(reader, selection.markets, len(follower.starts))
            if receiver.needs_resending or selection.live:
                for message in reader.between(dict.fromkeys(follower.starts, 0), follower.starts):
                    if alert := selection.admit(message):
                        receiver.track([alert])
        log.info("forwarding alerts", extra=facts(to=receiver.host, group=group))
        if not selection.live:
            log.warning("alerts of past periods are forwarded too, as when history is loaded; --live skips them")

        uncommitted: deque[Message] = deque()
        while not stopping.is_set():
            if len(queue.waiting) < MAX_WAITING:
                uncommitted += (messages := _gather(follower))
                queue.add(filter(None, map(selection.admit, messages)))
            else:
                stopping.wait(GATHER_SECONDS)
            queue.add(watch.changes() if watch else ())
            queue.deliver(stopping.is_set)
            undelivered = {id(alert.message) for waiting in queue.waiting for alert in waiting.alerts}
            while uncommitted and id(uncommitted[0]) not in undelivered:
                follower.handled(uncommitted.popleft())
            follower.commit()


def _warn_of_unknown(reader: Reader, markets: Collection[str], partitions: int) -> None:
    """Warn of markets that no worker runs. That is no error, since they may be added later."""
    for market in markets:
        try:
            last_mark(reader, home(market.encode(), partitions), market)
        except InputError as error:
            log.warning(str(error))


def _gather(follower: Follower) -> list[Message]:
    """Read until the topic falls quiet, so that one forecast's alerts travel together."""
    messages: list[Message] = []
    deadline = time.monotonic() + 10 * GATHER_SECONDS
    while len(messages) < GATHER_RECORDS and time.monotonic() < deadline and (more := follower.poll(GATHER_SECONDS)):
        messages += more
    return messages


def _dead_letter(cluster: Cluster, forwarder: str, alert: OutgoingAlert, answer: str) -> None:
    record, message = alert.record, alert.message
    origin = Origin(topic=message.topic, partition=message.partition, offset=message.offset) if message else None
    key = record["market"].encode() if record["market"] else None
    value = message.value if message else encode(record)
    cause = f"the receiver of the forwarder {forwarder!r} refused this alert for good: {answer}"
    reject = reject_of(f"forward:{forwarder}:{record['id']}", key, value, cause, origin, MESSAGE_LIMITS[-1])
    headers = cloud_event_headers("rejects", record["market"] or "", reject["id"])
    producer = cluster.connect(KafkaProducer, allow_auto_create_topics=False, max_block_ms=5_000)
    try:
        with cluster.plain_errors():
            producer.send(cluster.topic("rejects"), encode(reject), key, headers).get(timeout=30)
    finally:
        producer.close(timeout=1)
    log.error("the receiver refused an alert; it went to the rejects topic", extra=facts(id=record["id"], cause=answer))
