"""The Faust application: group membership on the three input topics, the web server, sensors and timers.

Its agent only counts arrivals. The records that count are read and written by `Worker`, for three reasons, which were
seen with faust-streaming 0.15.3 on Apache Kafka 4.4. tests/streams/worker/test_faust_limits.py fails when one ends.

- Under `exactly_once`, outputs are visible before their inputs' offsets are committed, so a crash would repeat them.
- By default an agent is given the records of aborted transactions.
- A record whose agent raises counts as done. So positions live in the checkpoint, and not in the group's offsets.

State is not in Faust's tables either, since their changelog would be outside the worker's transaction.
"""

import asyncio
import os
import signal
import tempfile
from dataclasses import dataclass
from importlib.resources.abc import Traversable
from typing import Any

import faust
from faust.auth import OAuthCredentials
from faust.web.base import BlueprintManager

from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import INPUT_TOPICS
from curvecast.streams.cluster import TRANSFER_SECONDS, Cluster
from curvecast.streams.definitions import Definitions
from curvecast.streams.groups import check_session_timeout
from curvecast.streams.logs import facts, log, start_logging
from curvecast.streams.topics import count_partitions
from curvecast.streams.web.metrics import GroupSensor, MarketCollector, Metrics
from curvecast.streams.web.routes import Site
from curvecast.streams.worker.dropped_brokers import avoid_brokers
from curvecast.streams.worker.header_names import tolerate_header_names
from curvecast.streams.worker.loop import Worker

DRAIN_SECONDS = 20


@dataclass(frozen=True)
class WebSettings:
    """Where to serve the desk page. `charts` is the folder of scripts and styles that it shares with the report."""

    host: str
    port: int
    charts: Traversable


def run_worker(cluster: Cluster, definitions: Definitions, web: WebSettings | None, session_timeout: float) -> None:
    """Serve until SIGTERM or SIGINT, then finish the batch in hand and leave the group. SIGHUP reloads the markets."""
    partitions = count_partitions(cluster)
    check_session_timeout(cluster, session_timeout)
    start_logging()
    tolerate_header_names()
    # Faust wants a data folder, though with no tables it keeps nothing there.
    with tempfile.TemporaryDirectory(prefix="curvecast-") as folder:
        asyncio.run(_serve(cluster, partitions, definitions, web, session_timeout, folder))


async def _serve(
    cluster: Cluster, partitions: int, definitions: Definitions, web: WebSettings | None, session: float, folder: str
) -> None:
    metrics = Metrics()
    worker = Worker(cluster, partitions, definitions, metrics.committed)
    avoid_brokers(worker.monitor.dropped_brokers)
    app, site = _application(cluster.answering(), web, session, folder), Site(partitions, worker, metrics.registry)
    _connect(app, cluster, worker, metrics)
    if web:
        driver: Any = app.web
        driver.blueprints = BlueprintManager([])
        driver.web_app.add_routes(site.routes(web.charts))
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, worker.stopping.set)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, definitions.reload)

    page = f"http://{web.host}:{web.port}/" if web else None
    markets = [market.name for market in definitions.markets]
    log.info("starting", extra=facts(markets=markets, prefix=cluster.prefix, page=page))
    working, member = asyncio.create_task(worker.run()), asyncio.create_task(_stay_in_group(app))
    told_to_stop = asyncio.create_task(worker.stopping.wait())
    done, _ = await asyncio.wait([working, member, told_to_stop], return_when=asyncio.FIRST_COMPLETED)

    worker.stopping.set()
    await asyncio.wait([working], timeout=DRAIN_SECONDS)
    await site.close()
    await asyncio.wait([asyncio.create_task(app.stop())], timeout=5)
    for task in done:
        task.result()
    log.info("stopped")


async def _stay_in_group(app: faust.App) -> None:
    try:
        await app.start()
        await app.wait_until_stopped()
    except OSError as error:
        raise ServiceError(f"cannot serve on port {app.conf.web_port}: {os.strerror(error.errno or 0)}") from None
    except Exception as error:
        raise ServiceError(f"left the consumer group: {error!r}") from error
    if app.crash_reason:
        raise ServiceError(f"left the consumer group: {app.crash_reason!r}")


def _application(cluster: Cluster, web: WebSettings | None, session: float, folder: str) -> faust.App:
    security = cluster.security
    credentials: Any = faust.SSLCredentials(security.tls) if security.tls else None
    if security.tokens:
        provider = security.client_settings(asynchronous=True)["sasl_oauth_token_provider"]
        credentials = OAuthCredentials(oauth_cb=provider, ssl_context=security.tls)
    elif security.username:
        credentials = faust.SASLCredentials(
            username=security.username,
            password=security.password,
            mechanism=security.mechanism,
            ssl_context=security.tls,
        )
    app = faust.App(
        cluster.workers_group,
        broker=[f"kafka://{server}" for server in cluster.servers],
        broker_credentials=credentials,
        broker_session_timeout=session,
        broker_rebalance_timeout=max(session, 15),
        # Joining can take a whole session, so it cannot be less.
        broker_request_timeout=max(session + 2, TRANSFER_SECONDS),
        broker_heartbeat_interval=1.0,
        # A topic that is made again is shared out only once the group's leader has seen it.
        consumer_metadata_max_age_ms=3_000,
        consumer_auto_offset_reset="latest",
        topic_allow_declare=False,
        topic_disable_leader=True,
        stream_buffer_maxsize=16,
        stream_recovery_delay=0,
        datadir=folder,
        web_enabled=web is not None,
        web_bind=web.host if web else "127.0.0.1",
        web_port=web.port if web else None,
    )
    app.boot_strategy.enable_kafka_producer = False
    return app


def _connect(app: faust.App, cluster: Cluster, worker: Worker, metrics: Metrics) -> None:
    """Pass Faust's assignments to the worker, and what it sees to the metrics."""
    collector = MarketCollector(worker)
    metrics.registry.register(collector)
    app.sensors.add(GroupSensor(metrics))
    inputs = app.topic(
        *map(cluster.topic, INPUT_TOPICS), key_serializer="raw", value_serializer="raw", allow_empty=True
    )

    async def count_arrivals(stream: Any) -> None:
        async for event in stream.events():
            metrics.arrivals.labels(event.message.topic.rpartition(".")[2]).inc()

    async def assigned(sender: Any, /, *given: Any, **_: Any) -> None:
        worker.assign({partition for topic, partition in given[0] if topic == cluster.topic("forecasts")})

    async def revoked(sender: Any, /, *given: Any, **_: Any) -> None:
        worker.revoke()

    async def log_overdue() -> None:
        collector.warn_of_overdue()

    app.agent(inputs)(count_arrivals)
    app.on_partitions_assigned.connect(assigned)
    app.on_partitions_revoked.connect(revoked)
    app.timer(5.0, max_drift_correction=5.0)(log_overdue)
