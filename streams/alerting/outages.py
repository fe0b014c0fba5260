"""Watching for outages: an overdue input, a market that is held, or no worker at all."""

import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import partial

from kafka import TopicPartition

from curvecast.processors.overdue import overdue
from curvecast.schemas.checkpoint import Checkpoint, MarketMark
from curvecast.schemas.errors import ServiceError
from curvecast.schemas.times import stamp
from curvecast.streams.alerting.selection import OutgoingAlert
from curvecast.streams.clients.latest import last_checkpoint, status_in
from curvecast.streams.clients.reader import Reader
from curvecast.streams.cluster import Cluster
from curvecast.streams.groups import count_members, protocol_client

CHECK_SECONDS = 3
# So that neither a worker's restart nor a load of history, in which each day is briefly the last, calls anyone.
PENDING_SECONDS = 15


@dataclass(frozen=True)
class Outage:
    """Something that has stopped: an input, a market, the workers or Kafka. `feed` names the sources or drivers."""

    name: str
    text: str
    market: str | None = None
    day: str | None = None
    feed: str | None = None


class OutageWatch:
    """A maker of alerts about outages. It reads the checkpoints and the workers' group, so it needs no live worker."""

    def __init__(self, cluster: Cluster, markets: Collection[str]) -> None:
        self._cluster, self._markets = cluster, markets
        self._coordinator, self._reader = protocol_client(cluster), Reader(cluster)
        self._partitions = self._reader.partitions("checkpoints")
        self._latest: dict[TopicPartition, tuple[int, Checkpoint | None]] = {}
        self._first_seen: dict[Outage, float] = {}
        self._firing_alerts: dict[Outage, OutgoingAlert] = {}
        self._due = 0.0

    def close(self) -> None:
        self._coordinator.close()
        self._reader.close()

    def changes(self) -> list[OutgoingAlert]:
        """The alerts for outages that have begun or ended since the last call."""
        if time.monotonic() < self._due:
            return []
        try:
            outages = [*self._missing_workers(), *self._market_outages()]
        except ServiceError as error:
            earlier = next((outage for outage in self._first_seen if outage.name == "no Kafka"), None)
            outages = [*self._firing_alerts, earlier or Outage("no Kafka", f"the workers cannot be watched: {error}")]
        now, self._due = time.time(), time.monotonic() + CHECK_SECONDS
        self._first_seen = {outage: self._first_seen.get(outage, now) for outage in outages}
        changes = [
            _resolved(self._firing_alerts.pop(outage))
            for outage in list(self._firing_alerts)
            if outage not in self._first_seen
        ]
        for outage, since in self._first_seen.items():
            if outage not in self._firing_alerts and now - since >= PENDING_SECONDS:
                self._firing_alerts[outage] = self._firing(outage, since)
                changes.append(self._firing_alerts[outage])
        return changes

    def _missing_workers(self) -> Iterator[Outage]:
        if not self._coordinator.ask(partial(count_members, self._cluster.workers_group), 0):
            yield Outage("no worker", f"no worker of {self._cluster.prefix} is alive")

    def _market_outages(self) -> Iterator[Outage]:
        for partition, end in self._reader.ends(self._partitions).items():
            if partition not in self._latest or self._latest[partition][0] != end:
                self._latest[partition] = end, last_checkpoint(self._reader, partition.partition)
        for _, checkpoint in self._latest.values():
            if checkpoint is None:
                continue
            for name, mark in checkpoint.markets.items():
                if not self._markets or name in self._markets:
                    yield from _outages_of(name, mark)

    def _firing(self, outage: Outage, since: float) -> OutgoingAlert:
        name = "/".join(filter(None, (outage.market or self._cluster.prefix, outage.name, outage.day, outage.feed)))
        record = {"id": f"{name}/{stamp(int(since))}", "alert_id": name, "rule": outage.name, "state": "firing"}
        about = {"severity": "critical", "market": outage.market, "delivery_day": outage.day, "message": outage.text}
        return OutgoingAlert(record | about | {"feed": outage.feed}, since)


def _outages_of(market: str, mark: MarketMark) -> Iterator[Outage]:
    if mark.held:
        yield Outage("market held", mark.held, market)
    for late in overdue(status_in(mark), time.time()):
        yield Outage(f"{late.kind} overdue", late.text, market, late.delivery_day, late.name)


def _resolved(alert: OutgoingAlert) -> OutgoingAlert:
    record = alert.record
    ended = {"id": f"{record['id']}/resolved", "state": "resolved", "message": f"resolved: {record['message']}"}
    return replace(alert, record=record | ended)
