"""What aiokafka cannot tell a worker: the live brokers, the topics' ids and settings, and open transactions."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

from aiokafka.errors import KafkaError
from kafka import IsolationLevel, KafkaAdminClient, OffsetSpec, TopicPartition

from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import INPUT_TOPICS, InputTopic
from curvecast.streams.cluster import REQUEST_SECONDS, Answer, Cluster, ReconnectingClient
from curvecast.streams.logs import facts, log
from curvecast.streams.size_limits import SizeLimits
from curvecast.streams.topic_settings import MESSAGE_LIMITS, TOPICS, HarmfulSetting
from curvecast.streams.topics import TopicLayout, harmful_settings_of, live_brokers, settings_of, topic_layouts
from curvecast.streams.worker.watermarks import InputPartition

POLL_SECONDS = 1.0
SETTINGS_SECONDS = 30
DROPPED_SECONDS = 30  # ample for clients to hear of a drop; not for ever, since the broker that told of it may be stale
BLOCKED_SECONDS = 5  # a transaction that is open for less gets no notice


class _AsyncAdmin:
    """kafka-python's blocking client, on a thread of its own."""

    def __init__(self, cluster: Cluster) -> None:
        self.client, self._thread = ReconnectingClient(cluster, KafkaAdminClient), ThreadPoolExecutor(1)

    async def ask(self, request: Callable[[KafkaAdminClient], Answer], seconds: float = 0) -> Answer:
        try:
            return await asyncio.wrap_future(self._thread.submit(self.client.ask, request, seconds))
        except ServiceError as error:
            raise KafkaError(str(error)) from None

    def close(self) -> None:
        self._thread.submit(self.client.close)
        self._thread.shutdown(wait=False)


class ClusterMonitor:
    """Polls the cluster's metadata in the background.

    When the cluster drops a broker, it sets `lost_broker`, so that the worker reconnects at once, and lists the broker
    in `dropped_brokers` for a while. Connections to a frozen broker would otherwise time out one after another.
    """

    def __init__(self, cluster: Cluster, partitions: int) -> None:
        self.cluster = cluster
        self.size_limits = SizeLimits({}, cluster.compression)
        self.lost_broker = asyncio.Event()
        self.dropped_brokers: set[str] = set()
        self.topic_ids: dict[InputTopic, str] = {}
        self.journal_id: str | None = None
        self.input_partitions = [(kind, number) for kind in INPUT_TOPICS for number in range(partitions)]
        self._given, self._partitions = cluster, partitions
        # Two clients, so that the worker's requests do not queue behind a slow poll.
        self._polling_admin, self._request_admin = _AsyncAdmin(cluster), _AsyncAdmin(cluster)
        self._brokers: set[str] = set()
        self._open_since: dict[InputPartition, tuple[int, float]] = {}
        self._harmful_settings: list[HarmfulSetting] = []
        self._input_faults: list[str] = []
        self._logged: set[tuple[str, str]] = set()

    def close(self) -> None:
        self._polling_admin.close()
        self._request_admin.close()

    def notices(self) -> list[tuple[str, str]]:
        """What is wrong at present: a kind and a sentence each."""
        blocked = [
            f"{self.cluster.topic(kind)} partition {number} is blocked by a transaction that a producer has left open "
            f"at offset {offset}. Markets with records behind it wait until it ends or times out."
            for (kind, number), (offset, _) in self._open_since.items()
            if self.blocked_seconds((kind, number)) >= BLOCKED_SECONDS
        ]
        settings = [f"{setting}. `curvecast topics --fix` mends it." for setting in self._harmful_settings]
        kinds = {"blocked": blocked, "topic": self._input_faults, "setting": settings}
        return [(kind, text) for kind, texts in kinds.items() for text in texts]

    def blocked_seconds(self, partition: InputPartition) -> float:
        return time.monotonic() - self._open_since[partition][1] if partition in self._open_since else 0.0

    async def run(self) -> None:
        """Poll for ever. Failures are left to the main loop to report."""
        settings_due = 0.0
        while True:
            with contextlib.suppress(KafkaError):
                await self._poll_brokers()
                if time.monotonic() >= settings_due:
                    await self._poll_topics(self._polling_admin)
                    settings_due = time.monotonic() + SETTINGS_SECONDS
                self._check_inputs(await self._polling_admin.ask(partial(topic_layouts, self.cluster, INPUT_TOPICS)))
                await self._poll_open_transactions()
            self._log_new_notices()
            await asyncio.sleep(POLL_SECONDS)

    async def refresh(self) -> Cluster:
        """Bring the topics' ids and `size_limits` up to date, and give the cluster by a broker that answers."""
        found = await self._poll_topics(self._request_admin)
        self.topic_ids = self._ids(found)
        self.journal_id = found["journal"].id if "journal" in found else None
        return await asyncio.to_thread(self.cluster.answering)

    async def confirm_inputs(self) -> None:
        """Raise unless the input topics are still those of the last refresh."""
        found = await self._request_admin.ask(partial(topic_layouts, self.cluster, INPUT_TOPICS), REQUEST_SECONDS + 1)
        if self._ids(found) != self.topic_ids:
            raise KafkaError("an input topic was deleted and made again")

    def record_was_too_large(self) -> None:
        """Lower the assumed size limit. Where the cluster does not show its limits, only a refusal reveals them."""
        if not all(self.size_limits.settings.values()):
            self.size_limits = replace(
                self.size_limits, assumed=max(2**16, min(self.size_limits.assumed // 2, MESSAGE_LIMITS[-1]))
            )

    async def _poll_brokers(self) -> None:
        brokers = await self._polling_admin.ask(live_brokers)
        if lost := self._brokers - brokers:
            log.warning("the cluster has dropped a broker", extra=facts(brokers=sorted(lost)))
            self.lost_broker.set()
            self.dropped_brokers |= lost
            asyncio.get_running_loop().call_later(DROPPED_SECONDS, self.dropped_brokers.difference_update, lost)
        self.dropped_brokers -= brokers
        self._brokers = brokers
        # New connections must not depend on the one broker that happened to be named.
        self.cluster = replace(self._given, bootstrap=",".join(sorted({*self._given.servers, *brokers})))
        self._polling_admin.client.cluster = self._request_admin.client.cluster = self.cluster

    async def _poll_topics(self, admin: _AsyncAdmin) -> dict[str, TopicLayout]:
        found = await admin.ask(partial(topic_layouts, self.cluster, TOPICS))
        settings = await admin.ask(partial(settings_of, self.cluster, found)) if found else {}
        self.size_limits = replace(self.size_limits, settings=settings)
        self._harmful_settings = harmful_settings_of(self.cluster, found, settings)
        return found

    async def _poll_open_transactions(self) -> None:
        input_partitions = {
            TopicPartition(self.cluster.topic(kind), number): (kind, number) for kind, number in self.input_partitions
        }
        latest = dict.fromkeys(input_partitions, OffsetSpec.LATEST)
        written = await self._polling_admin.ask(lambda admin: admin.list_partition_offsets(latest))
        stable = await self._polling_admin.ask(
            lambda admin: admin.list_partition_offsets(latest, IsolationLevel.READ_COMMITTED)
        )
        earlier, self._open_since = self._open_since, {}
        for on_kafka, partition in input_partitions.items():
            if (offset := stable[on_kafka].offset) < written[on_kafka].offset:
                still = partition in earlier and earlier[partition][0] == offset
                self._open_since[partition] = earlier[partition] if still else (offset, time.monotonic())

    def _check_inputs(self, found: dict[str, TopicLayout]) -> None:
        self._input_faults = []
        for kind in INPUT_TOPICS:
            if kind not in found:
                fault = "is missing"
            elif found[kind].partitions != self._partitions:
                fault = f"has {found[kind].partitions} partitions, not {self._partitions}"
            else:
                continue
            topic = self.cluster.topic(kind)
            self._input_faults.append(f"{topic} {fault}, and all markets wait. Run `curvecast topics --fix`.")

    def _ids(self, found: dict[str, TopicLayout]) -> dict[InputTopic, str]:
        """The input topics' ids. It raises if a topic is missing or has another partition count."""
        self._check_inputs(found)
        if self._input_faults:
            raise KafkaError(self._input_faults[0])
        return {kind: topic_id for kind in INPUT_TOPICS if (topic_id := found[kind].id)}

    def _log_new_notices(self) -> None:
        current = self.notices()
        for kind, text in current:
            if (kind, text) not in self._logged:
                log.warning(text, extra=facts(notice=kind))
        self._logged = set(current)
