"""The topics: their settings, their creation, and the partition that is a market's home."""

from contextlib import closing
from urllib.parse import quote

from kafka import KafkaAdminClient, errors
from kafka.partitioner import murmur2

from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import KINDS
from curvecast.schemas.records import OUTPUTS
from curvecast.schemas.wire import MAX_RECORD_BYTES, SCHEMA_VERSION
from curvecast.streams.cluster import Cluster

DEFAULT_PARTITIONS = 6
MAX_MESSAGE_BYTES = MAX_RECORD_BYTES + 2**20  # the largest input, wrapped in a journal entry

_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_LATEST_ONLY = {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20)}
TOPICS = dict.fromkeys((*KINDS, *OUTPUTS, "journal"), _KEPT) | dict.fromkeys(("checkpoints", "snapshots"), _LATEST_ONLY)


def home(key: bytes, partitions: int) -> int:
    """The partition that holds a market's journal and outputs: the one that Java's producers pick for its name."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def cloud_event_headers(topic: str, market: str, record_id: str) -> list[tuple[str, bytes]]:
    """The headers of CloudEvents 1.0 in binary mode."""
    return [
        ("ce_specversion", b"1.0"),
        ("ce_id", record_id.encode()),
        ("ce_source", f"/curvecast/{quote(market, safe='')}".encode()),
        ("ce_type", f"curvecast.{topic}.v{SCHEMA_VERSION}".encode()),
        ("content-type", b"application/json"),
    ]


def create_topics(cluster: Cluster, partitions: int | None = None, replicas: int | None = None) -> list[str]:
    """Create the topics that are missing, and name them. Those that exist are left as they are."""
    with closing(cluster.connect(KafkaAdminClient)) as admin, cluster.plain_errors():
        existing = _partition_counts(admin, cluster)
        count = partitions or max(existing.values(), default=DEFAULT_PARTITIONS)
        if other := {name: held for name, held in existing.items() if held != count}:
            raise ServiceError(_mismatch(other, f"all topics need {count} partitions"))
        replicas = replicas or min(3, len(admin.describe_cluster()["brokers"]))
        common = {"max.message.bytes": str(MAX_MESSAGE_BYTES), "min.insync.replicas": str(max(1, replicas - 1))}
        wanted = {
            cluster.topic(name): {"num_partitions": count, "replication_factor": replicas, "configs": common | settings}
            for name, settings in TOPICS.items()
            if cluster.topic(name) not in existing
        }
        if wanted:
            for outcome in admin.create_topics(wanted, raise_errors=False)["topics"]:
                if (error := errors.for_code(outcome["error_code"])) not in (
                    errors.NoError,
                    errors.TopicAlreadyExistsError,
                ):
                    raise error(f"{outcome['name']}: {outcome['error_message']}")
            admin.wait_for_topics(list(wanted), timeout_ms=30_000)
    return list(wanted)


def count_partitions(cluster: Cluster, *names: str) -> int:
    """The partition count that some topics (by default all) share. Fails plainly if any is missing or differs."""
    with closing(cluster.connect(KafkaAdminClient)) as admin, cluster.plain_errors():
        counts = _partition_counts(admin, cluster)
    topics = [cluster.topic(name) for name in names or TOPICS]
    if missing := [topic for topic in topics if topic not in counts]:
        raise ServiceError(
            f"Kafka at {cluster.bootstrap} has no topic {missing[0]}; "
            f"create the topics with `curvecast topics --prefix {cluster.prefix}`"
        )
    if len({counts[topic] for topic in topics}) > 1:
        raise ServiceError(_mismatch(counts, "all topics need the same number of partitions"))
    return counts[topics[0]]


def _partition_counts(admin: KafkaAdminClient, cluster: Cluster) -> dict[str, int]:
    ours = {cluster.topic(name) for name in TOPICS}
    return {topic["name"]: len(topic["partitions"]) for topic in admin.describe_topics() if topic["name"] in ours}


def _mismatch(counts: dict[str, int], need: str) -> str:
    found = ", ".join(f"{topic} has {count}" for topic, count in sorted(counts.items()))
    return f"partition counts differ: {need}, but {found}"
