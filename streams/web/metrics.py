"""What an operator watches: Prometheus metrics, and warnings about overdue inputs."""

import time
from collections import Counter as Tally
from collections.abc import Iterator
from typing import Any

import faust
from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from curvecast.processors.overdue import overdue
from curvecast.processors.status import newest
from curvecast.schemas.events import INPUT_TOPICS, KINDS
from curvecast.schemas.times import day_name
from curvecast.streams.clients.latest import status_in
from curvecast.streams.logs import facts, log
from curvecast.streams.worker.batch import Batch
from curvecast.streams.worker.intake import Intake
from curvecast.streams.worker.loop import Worker

_LATENCY_BUCKETS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)


class Metrics:
    """Counts of what was committed."""

    def __init__(self) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.arrivals = Counter(
            "curvecast_arrivals", "Records written to the input topics", ["topic"], registry=registry
        )
        self.rebalances = Counter("curvecast_rebalances", "Changes of partition assignment", registry=registry)
        self._records = Counter("curvecast_records", "Records committed", ["topic"], registry=registry)
        self._rejects = Counter("curvecast_rejects", "Records committed to the rejects topic", registry=registry)
        self._expired = Counter(
            "curvecast_expired_inputs", "Offsets that expired before they were read", ["topic"], registry=registry
        )
        for kind in INPUT_TOPICS:
            self._expired.labels(kind)
        self._latency = Histogram(
            "curvecast_latency_seconds",
            "From an input's timestamp to its commit",
            buckets=_LATENCY_BUCKETS,
            registry=registry,
        )

    def committed(self, batch: Batch) -> None:
        counts, now = Tally(record.topic for record in batch.records), time.time()
        for topic, count in counts.items():
            self._records.labels(topic).inc(count)
        for arrived in batch.arrived:
            self._latency.observe(max(0.0, now - arrived))
        for notice in batch.warnings:
            log.warning(
                notice.kind, extra=facts(market=notice.market, delivery_day=day_name(notice.day), detail=notice.detail)
            )
        for kind, count in batch.expired.items():
            self._expired.labels(kind).inc(count)
        for incident in batch.incidents:
            log.warning(incident.text, extra=facts(notice=incident.kind))
        if batch.unchanged:
            log.info("inputs changed nothing: repeats, or older than what stands", extra=facts(count=batch.unchanged))
        if rejects := counts["rejects"]:
            self._rejects.inc(rejects)
            log.warning("records went to the rejects topic", extra=facts(count=rejects))


class GroupSensor(faust.Sensor):
    """Counts the consumer group's rebalances."""

    def __init__(self, metrics: Metrics) -> None:
        super().__init__()
        self._metrics = metrics

    def on_rebalance_start(self, app: Any) -> dict[str, Any]:
        self._metrics.rebalances.inc()
        return super().on_rebalance_start(app)


class MarketCollector(Collector):
    """The present state of the markets that this worker owns."""

    def __init__(self, worker: Worker) -> None:
        self._worker = worker
        self._warned: dict[str, set[str]] = {}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        lag = GaugeMetricFamily("curvecast_lag_records", "Inputs waiting to be applied", labels=["market"])
        age = GaugeMetricFamily("curvecast_newest_curve_age_seconds", "Since its publication", labels=["market"])
        coverage = GaugeMetricFamily("curvecast_coverage_ratio", "Of the 80% band, over 28 days", labels=["market"])
        late = GaugeMetricFamily("curvecast_overdue", "1 if the latest auction lacks it", labels=["market", "input"])
        held = GaugeMetricFamily("curvecast_held", "1 while the market is held", labels=["market"])
        now = time.time()
        for intake in self._served():
            name = intake.name
            lag.add_metric([name], intake.lag)
            held.add_metric([name], float(intake.mark.held is not None))
            kinds = {missing.kind for missing in overdue(status_in(intake.mark), now)}
            for kind in KINDS:
                late.add_metric([name, kind], float(kind in kinds))
            if intake.ledger and (curves := newest(intake.ledger.engine, "curves")):
                age.add_metric([name], now - curves[1])
            if intake.ledger and (share := intake.ledger.engine.coverage.share) is not None:
                coverage.add_metric([name], share)
        yield from (lag, age, coverage, late, held, *self._worker_gauges(now))

    def _served(self) -> Iterator[Intake]:
        for shard in self._worker.shards.values():
            yield from (intake for intake in shard.intakes.values() if not intake.mark.retired)

    def _worker_gauges(self, now: float) -> Iterator[GaugeMetricFamily]:
        worker = self._worker
        yield GaugeMetricFamily("curvecast_ready", "1 while /ready answers 200", float(worker.ready))
        blocked = GaugeMetricFamily(
            "curvecast_blocked_seconds", "By an open transaction", labels=["topic", "partition"]
        )
        for kind, number in worker.monitor.input_partitions:
            blocked.add_metric([kind, str(number)], worker.monitor.blocked_seconds((kind, number)))
        yield blocked
        current = {*worker.notices()}
        for shard in worker.shards.values():
            current |= set(shard.checkpoint.notices(now))
        notices = GaugeMetricFamily("curvecast_notices", "Notices on the desk page", labels=["kind"])
        for name, count in Tally(name for name, _ in current).items():
            notices.add_metric([name], count)
        yield notices

    def warn_of_overdue(self) -> None:
        """Log each input that becomes overdue, once, and only when its market has caught up."""
        if not self._worker.ready:
            return
        for intake in self._served():
            if intake.lag:
                continue
            current = overdue(status_in(intake.mark), time.time())
            for missing in current:
                if missing.text not in self._warned.get(intake.name, ()):
                    about = facts(market=intake.name, delivery_day=missing.delivery_day, detail=missing.text)
                    log.warning(f"{missing.kind} overdue", extra=about)
            self._warned[intake.name] = {missing.text for missing in current}
