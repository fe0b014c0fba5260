"""The worker on real Kafka with real JEPX data: catching up, answering a forecast, and taking over."""

import sys
import time
from dataclasses import replace
from pathlib import Path

import confluent_kafka
import numpy as np
from common import JEPX, fresh_cluster, jepx_events, show, timed
from rig import Process, Worker, address, librdkafka_producer
from support import curvecast, eventually

from curvecast.processors.ledger import Ledger
from curvecast.schemas.events import topic_of
from curvecast.schemas.wire import decode_event, encode_event, unframe
from curvecast.streams.topics import DEFAULT_PARTITIONS

ECHOES = [sys.executable, Path(__file__).with_name("echoes.py")]
LATENCY_DAYS = 200
FAILOVERS = 5


class Feed:
    """librdkafka's producer, which takes less of the machine than ours."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._producer = librdkafka_producer(
            cluster, **{"compression.type": "zstd", "linger.ms": 0, "partitioner": "murmur2"}
        )

    def send(self, market, events):
        self.send_encoded((topic_of(event.kind), market.name, encode_event(event, market)) for event in events)

    def send_encoded(self, records):
        for kind, key, value in records:
            self._producer.produce(self._cluster.topic(kind), value, key)
            self._producer.flush()


class Watch:
    """A consumer of committed records."""

    def __init__(self, cluster, topic, from_now=False):
        settings = {"bootstrap.servers": cluster.bootstrap, "group.id": "watch", "enable.auto.commit": False}
        self._consumer = confluent_kafka.Consumer(settings | {"fetch.queue.backoff.ms": 1})
        partitions = [confluent_kafka.TopicPartition(cluster.topic(topic), n, 0) for n in range(DEFAULT_PARTITIONS)]
        if from_now:
            for partition in partitions:
                _, partition.offset = self._consumer.get_watermark_offsets(partition)
        self._consumer.assign(partitions)

    def take(self, count):
        """Wait for some records, and give the size of the last."""
        for _ in range(count):
            message = self._consumer.poll(120)
            assert message is not None
            assert not message.error(), message.error()
        return len(message.value())


def catch_up(bootstrap, folder):
    cluster, events = fresh_cluster(bootstrap), jepx_events()
    encoded = [(event.kind, JEPX.name, encode_event(event, JEPX)) for event in events]
    Feed(cluster).send_encoded(encoded)

    def in_process():
        ledger, _ = Ledger.open(JEPX, time.time)
        for kind, _, value in encoded:
            body = unframe(value)
            assert ledger.submit(decode_event(kind, body, JEPX), body).step.outputs is not None

    def worker_from_its_start():
        with Worker(cluster, [JEPX], folder) as worker:
            worker.wait_for(jepx=len(events), seconds=900, every=0.5)

    engine, worker = timed(in_process), timed(worker_from_its_start)
    audit = timed(lambda: curvecast("audit", *address(cluster), "--market=jepx"))
    target = fresh_cluster(bootstrap)
    with Process([*ECHOES, "quix", bootstrap, cluster.prefix, target.prefix], folder / "quix.log", cwd=folder):
        quix = timed(lambda: Watch(target, "journal").take(len(events)))

    show(
        "catch-up rate / the engine's in process",
        engine / worker,
        f"{len(events):,} events in {worker:.1f} s / {engine:.1f} s",
        at_least=0.5,
    )
    show("catch-up rate / a Quix Streams pass-through's", quix / worker, f"{worker:.1f} s / {quix:.1f} s", at_least=0.3)
    show("audit rate / catch-up rate", worker / audit, f"{audit:.1f} s / {worker:.1f} s", at_least=1)


def latency(bootstrap, folder):
    _latency(bootstrap, folder, vendors=1, target=2)
    _latency(bootstrap, folder, vendors=5, target=3)


def _latency(bootstrap, folder, vendors, target):
    """With several vendors, the others' forecasts are there already when the last one's is timed."""
    ours, bare = fresh_cluster(bootstrap), fresh_cluster(bootstrap)
    events, feeds = jepx_events(), {each: Feed(each) for each in (ours, bare)}
    history, watches = len(events) - 3 * (LATENCY_DAYS + 5), {each: Watch(each, "distributions") for each in feeds}
    noise = np.random.default_rng(0).normal

    def others(event):
        names = [f"vendor-{number}" for number in range(1, vendors)] if event.kind == "forecasts" else []
        return [
            replace(event, price=(event.price + noise(0, 0.5, 48)).round(2), source=name, more=True) for name in names
        ]

    feeds[ours].send(JEPX, (each for event in events[:history] for each in (*others(event), event)))

    def answer_time(cluster, forecast):
        record = [("forecasts", JEPX.name, encode_event(forecast, JEPX))]
        time.sleep(0.1)
        return timed(lambda: (feeds[cluster].send_encoded(record), watches[cluster].take(48)))

    with Worker(ours, [JEPX], folder) as worker:
        size, rounds = watches[ours].take(48 * history // 3), []
        with Process([*ECHOES, "bare", bootstrap, bare.prefix, size], folder / "echo.log"):
            for place in range(history, len(events), 3):
                feeds[ours].send(JEPX, others(events[place]))
                worker.wait_for(jepx=place + (place // 3 + 1) * (vendors - 1), every=0.05)
                rounds.append([answer_time(cluster, events[place]) for cluster in (ours, bare)])
                feeds[ours].send(JEPX, events[place + 1 : place + 3])
    (our_median, their_median), (our_tail, their_tail) = 1e3 * np.quantile(rounds[5:], [0.5, 0.99], axis=0)
    detail = f"{our_tail:.0f} ms / {their_tail:.0f} ms; medians {our_median:.0f} ms / {their_median:.0f} ms"
    show(
        f"forecast to last distribution, p99 / an echo's; vendors: {vendors}",
        our_tail / their_tail,
        detail,
        under=target,
    )


def failover(bootstrap, folder):
    cluster, events = fresh_cluster(bootstrap), jepx_events()
    feed, watch, history = Feed(cluster), Watch(cluster, "distributions"), len(events) - 3 * FAILOVERS
    feed.send(JEPX, events[:history])
    workers, gaps = [Worker(cluster, [JEPX], folder)], []
    try:
        watch.take(48 * history // 3)
        for place in range(history, len(events), 3):
            workers.append(Worker(cluster, [JEPX], folder))
            eventually(lambda: all(len(each.partitions()) == DEFAULT_PARTITIONS / 2 for each in workers))
            workers.sort(key=lambda worker: "jepx" in worker.wait_ready()["markets"])
            workers.pop().kill()
            gaps.append(timed(lambda place=place: (feed.send(JEPX, events[place : place + 3]), watch.take(48))))
    finally:
        for worker in workers:
            worker.kill()
    show(
        f"kill -9 to the next distributions in s, worst of {FAILOVERS}", max(gaps), f"best {min(gaps):.1f} s", under=20
    )
