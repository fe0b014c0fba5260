"""The settings that the topics need, and what is lost under others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from curvecast.schemas.events import INPUT_TOPICS
from curvecast.schemas.records import OUTPUTS
from curvecast.schemas.wire import MAX_RECORD_BYTES

MAX_MESSAGE_BYTES = MAX_RECORD_BYTES + 2**20  # the largest input, wrapped in a journal entry
# What to ask a cluster for, in turn. The last is a little under Kafka's default.
MESSAGE_LIMITS = (MAX_MESSAGE_BYTES, 8 * 2**20, 2 * 2**20, 1_000_000)
SHORTEST_INPUT_RETENTION_MS = 7 * 86_400_000

_KEPT = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
_LATEST_ONLY = {"cleanup.policy": "compact", "segment.bytes": str(64 * 2**20)}
TOPICS = dict.fromkeys((*INPUT_TOPICS, *OUTPUTS, "journal"), _KEPT) | dict.fromkeys(
    ("checkpoints", "snapshots"), _LATEST_ONLY
)

Settings = Mapping[str, str]


@dataclass(frozen=True)
class HarmfulSetting:
    """A harmful setting of one topic, and the values that would mend it, best first."""

    topic: str
    setting: str
    value: str
    effect: str
    remedies: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.topic} has {self.setting}={self.value}, so {self.effect}"


def message_limit(settings: Settings) -> int:
    return int(settings.get("max.message.bytes", MAX_MESSAGE_BYTES))


def in_sync_replicas(replicas: int) -> int:
    return max(1, replicas - 1)


def harmful_settings(
    name: str, topic: str, settings: Settings, replicas: int, largest_input: int
) -> Iterator[HarmfulSetting]:
    """The harmful settings of one topic. A setting that the cluster does not show is taken to be right."""

    def harmful(setting: str, effect: str, *remedies: object) -> HarmfulSetting:
        return HarmfulSetting(topic, setting, settings[setting], effect, tuple(map(str, remedies)))

    wanted = TOPICS[name]["cleanup.policy"]
    policy = settings.get("cleanup.policy", wanted)
    if wanted == "compact":
        if "delete" in policy:
            effect = "what recovery needs can expire" if _retention_limits(settings) else "it grows without end"
            yield harmful("cleanup.policy", effect, wanted)
    else:
        if "compact" in policy:
            yield harmful("cleanup.policy", "all but the last record of each market will be deleted", wanted)
        for setting in _retention_limits(settings):
            if name == "journal":
                yield harmful(setting, "markets cannot be recovered or audited once it expires", -1)
            elif name not in INPUT_TOPICS:
                yield harmful(setting, "records expire, and audits then fail", -1)
            elif setting == "retention.bytes" or int(settings[setting]) < SHORTEST_INPUT_RETENTION_MS:
                yield harmful(setting, "inputs can expire unread", -1)

    limit = message_limit(settings)
    if limit < MESSAGE_LIMITS[-1]:
        yield harmful("max.message.bytes", "records of ordinary size do not fit", *MESSAGE_LIMITS)
    elif name == "journal" and limit < min(largest_input, MAX_MESSAGE_BYTES):
        yield harmful("max.message.bytes", "an input that its own topic takes can be too large to apply", largest_input)

    in_sync = int(settings.get("min.insync.replicas", in_sync_replicas(replicas)))
    if in_sync < min(2, in_sync_replicas(replicas)):
        yield harmful("min.insync.replicas", "one broker's loss can lose committed records", in_sync_replicas(replicas))
    elif in_sync >= max(2, replicas):
        yield harmful(
            "min.insync.replicas", "nothing can be written while a replica is away", in_sync_replicas(replicas)
        )
    if replicas > 1 and settings.get("unclean.leader.election.enable") == "true":
        yield harmful("unclean.leader.election.enable", "a change of leader can lose committed records", "false")


def _retention_limits(settings: Settings) -> list[str]:
    return [setting for setting in ("retention.ms", "retention.bytes") if int(settings.get(setting, -1)) >= 0]
