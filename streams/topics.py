"""The topics: their layout, their creation and repair, and the partition that is a market's home."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from urllib.parse import quote

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource
from kafka.partitioner import murmur2

from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import INPUT_TOPICS
from curvecast.schemas.wire import SCHEMA_VERSION
from curvecast.streams.cluster import Cluster, ReconnectingClient, server_of
from curvecast.streams.topic_settings import (
    MESSAGE_LIMITS,
    TOPICS,
    HarmfulSetting,
    Settings,
    harmful_settings,
    in_sync_replicas,
    message_limit,
)

DEFAULT_PARTITIONS = 6
_REFUSED_SETTING = (errors.PolicyViolationError, errors.InvalidConfigurationError, errors.InvalidRequestError)


@dataclass(frozen=True)
class TopicLayout:
    """A topic's id, and its numbers of partitions and replicas. One that is deleted and made again gets another id."""

    id: str | None
    partitions: int
    replicas: int


def home(key: bytes, partitions: int) -> int:
    """The partition that holds a market's journal and outputs: the one that Java's producers pick for its name."""
    return int(murmur2(key) & 0x7FFFFFFF) % partitions


def cloud_event_headers(topic: str, market: str, record_id: str) -> list[tuple[str, bytes]]:
    """The headers of CloudEvents 1.0 in binary mode."""
    return [("ce_id", record_id.encode()), *_constant_headers(topic, market)]


@lru_cache(4096)
def _constant_headers(topic: str, market: str) -> tuple[tuple[str, bytes], ...]:
    return (
        ("ce_specversion", b"1.0"),
        ("ce_source", f"/curvecast/{quote(market, safe='')}".encode()),
        ("ce_type", f"curvecast.{topic}.v{SCHEMA_VERSION}".encode()),
        ("content-type", b"application/json"),
    )


def live_brokers(admin: KafkaAdminClient) -> set[str]:
    """The brokers that are up, as HOST:PORT, by a metadata request. `describe_cluster` fails before Kafka 3.7."""
    brokers = admin._manager.run(admin._get_cluster_metadata, [])["brokers"]
    return {server_of(broker["host"], broker["port"]) for broker in brokers}


def topic_layouts(cluster: Cluster, names: Iterable[str], admin: KafkaAdminClient) -> dict[str, TopicLayout]:
    """The layouts of those of the topics that exist."""
    ours = {cluster.topic(name): name for name in names}
    return {
        ours[topic["name"]]: TopicLayout(
            str(topic["topic_id"]) if topic.get("topic_id") else None,
            len(topic["partitions"]),
            len(topic["partitions"][0]["replica_nodes"]),
        )
        for topic in admin.describe_topics(list(ours))
        if topic["partitions"]
    }


def settings_of(cluster: Cluster, names: Collection[str], admin: KafkaAdminClient) -> dict[str, Settings]:
    """The settings of each topic: empty where this login may not see them."""
    resources = [ConfigResource("topic", cluster.topic(name)) for name in names]
    found = admin.describe_configs(resources, config_filter="all").get("topic", {})
    return {
        name: {key: each["value"] for key, each in found.get(cluster.topic(name), {}).items() if each["value"]}
        for name in names
    }


def harmful_settings_of(
    cluster: Cluster, found: dict[str, TopicLayout], settings: dict[str, Settings]
) -> list[HarmfulSetting]:
    largest = max((message_limit(settings[kind]) for kind in INPUT_TOPICS if settings.get(kind)), default=0)
    return [
        harmful
        for name, layout in found.items()
        for harmful in harmful_settings(name, cluster.topic(name), settings[name], layout.replicas, largest)
    ]


def count_partitions(cluster: Cluster, *names: str) -> int:
    """The partition count that some topics (by default all) share. Fails plainly if any is missing or differs."""
    wanted = names or tuple(TOPICS)
    with ReconnectingClient(cluster, KafkaAdminClient) as admin:
        found = admin.ask(partial(topic_layouts, cluster, wanted))
    if missing := [name for name in wanted if name not in found]:
        raise ServiceError(
            f"Kafka at {cluster.bootstrap} has no topic {cluster.topic(missing[0])}; "
            f"create the topics with `curvecast topics --prefix {cluster.prefix}`"
        )
    if len({layout.partitions for layout in found.values()}) > 1:
        raise ServiceError(_mismatch(cluster, found, "all topics need the same number of partitions"))
    return found[wanted[0]].partitions


def create_topics(cluster: Cluster, partitions: int | None = None, replicas: int | None = None) -> list[str]:
    """Create the topics that are missing, and name them. Those that exist are left as they are."""
    with ReconnectingClient(cluster, KafkaAdminClient) as admin:
        existing = admin.ask(partial(topic_layouts, cluster, TOPICS))
        count = partitions or max((layout.partitions for layout in existing.values()), default=DEFAULT_PARTITIONS)
        if other := {name: layout for name, layout in existing.items() if layout.partitions != count}:
            raise ServiceError(_mismatch(cluster, other, f"all topics need {count} partitions"))
        missing = {cluster.topic(name): settings for name, settings in TOPICS.items() if name not in existing}
        if missing:
            copies = replicas or min(3, len(admin.ask(live_brokers)))
            admin.ask(partial(_create, missing, count, copies))
            admin.ask(lambda client: client.wait_for_topics(list(missing)))
    return list(missing)


def find_harmful_settings(cluster: Cluster) -> list[HarmfulSetting]:
    with ReconnectingClient(cluster, KafkaAdminClient) as admin:
        found = admin.ask(partial(topic_layouts, cluster, TOPICS))
        return harmful_settings_of(cluster, found, admin.ask(partial(settings_of, cluster, found)))


def mend_topics(cluster: Cluster) -> Iterator[tuple[HarmfulSetting, str]]:
    """Give each harmful setting the first remedy that the cluster allows. What it refuses is raised at the end."""
    refused = []
    with ReconnectingClient(cluster, KafkaAdminClient) as admin:
        found = admin.ask(partial(topic_layouts, cluster, TOPICS))
        settings = admin.ask(partial(settings_of, cluster, found))
        # The inputs come first, since mending their size can make the journal's too small.
        for name in sorted(found, key=lambda name: name not in INPUT_TOPICS):
            for harmful in harmful_settings_of(cluster, {name: found[name]}, settings):
                for value in harmful.remedies:
                    if (answer := admin.ask(partial(_alter, harmful, value))) == "OK":
                        settings[name] = {**settings[name], harmful.setting: value}
                        yield harmful, value
                        break
                else:
                    refused.append(f"{harmful}, and Kafka refused to change it: {answer}")
    if refused:
        raise ServiceError("\n".join(refused))


def widen_inputs(cluster: Cluster) -> list[str]:
    """Add the partitions that input topics lack, as after a broker has made one by itself. Keys may be in any."""
    with ReconnectingClient(cluster, KafkaAdminClient) as admin:
        found = admin.ask(partial(topic_layouts, cluster, TOPICS))
        count = found["journal"].partitions if "journal" in found else 0
        narrow = [kind for kind in INPUT_TOPICS if kind in found and found[kind].partitions < count]

        def widen(client: KafkaAdminClient) -> None:
            layouts = topic_layouts(cluster, narrow, client)
            if left := [kind for kind, layout in layouts.items() if layout.partitions < count]:
                client.create_partitions(dict.fromkeys(map(cluster.topic, left), count), raise_errors=False)
                raise errors.RetriableError(f"{cluster.topic(left[0])} did not get {count} partitions")

        if narrow:
            admin.ask(widen)
    return [cluster.topic(kind) for kind in narrow]


def _create(topics: dict[str, dict[str, str]], partitions: int, replicas: int, admin: KafkaAdminClient) -> None:
    """Create topics with the largest records that the cluster allows. A hosted one may allow no tuning at all."""
    in_sync = {"min.insync.replicas": str(in_sync_replicas(replicas))}
    offers = [
        {topic: settings | in_sync | {"max.message.bytes": str(limit)} for topic, settings in topics.items()}
        for limit in MESSAGE_LIMITS
    ]
    offers += [
        {topic: {key: settings[key] for key in keys if key in settings} for topic, settings in topics.items()}
        for keys in (("cleanup.policy", "retention.ms", "retention.bytes"), ("cleanup.policy",))
    ]
    left, layout = set(topics), {"num_partitions": partitions, "replication_factor": replicas}
    for offer in offers:
        answer = admin.create_topics({topic: layout | {"configs": offer[topic]} for topic in left}, raise_errors=False)
        for outcome in answer["topics"]:
            kind = errors.for_code(outcome["error_code"])
            if kind in (errors.NoError, errors.TopicAlreadyExistsError):
                left.remove(outcome["name"])
            elif kind not in _REFUSED_SETTING or offer is offers[-1]:
                raise kind(f"{outcome['name']}: {outcome['error_message']}")
        if not left:
            return


def _alter(harmful: HarmfulSetting, value: str, admin: KafkaAdminClient) -> str:
    change = ConfigResource("topic", harmful.topic, {harmful.setting: value})
    return str(admin.alter_configs([change], raise_on_unknown=False)["topic"][harmful.topic])


def _mismatch(cluster: Cluster, found: dict[str, TopicLayout], need: str) -> str:
    counts = ", ".join(f"{cluster.topic(name)} has {layout.partitions}" for name, layout in sorted(found.items()))
    return f"partition counts differ: {need}, but {counts}; `curvecast topics --fix` adds those that an input lacks"
