"""The records that one transaction will write."""

import time
from dataclasses import dataclass, field
from typing import NamedTuple

import msgspec

from curvecast.processors.ledger import Step
from curvecast.processors.outputs.outbox import Notice
from curvecast.schemas.checkpoint import NO_STATUS, Checkpoint, Incident, MarketMark
from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import InputTopic
from curvecast.schemas.records import Origin
from curvecast.schemas.wire import encode
from curvecast.streams.clients.reader import Message
from curvecast.streams.clients.receipts import APPLIED_HEADER, ORIGIN_HEADER
from curvecast.streams.rejects import reject_of
from curvecast.streams.size_limits import SizeLimits
from curvecast.streams.topics import cloud_event_headers

# A batch closes at either limit: large enough to spread the cost of a commit, small enough to keep outputs flowing.
BATCH_SECONDS = 0.5
BATCH_BYTES = 16 * 2**20
UNKNOWN_MARKET = "unknown market"  # how the cause of such a reject begins


class Outgoing(NamedTuple):
    """A record to produce. `topic` is without the prefix."""

    topic: str
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]


@dataclass
class Batch:
    """The records of one transaction, and what to log and count once it has committed.

    `arrived` has the timestamps of the inputs that it consumed, and `unchanged` counts those that changed nothing.
    """

    size_limits: SizeLimits
    records: list[Outgoing] = field(default_factory=list)
    markets: set[str] = field(default_factory=set)
    warnings: list[Notice] = field(default_factory=list)
    incidents: list[Incident] = field(default_factory=list)
    expired: dict[InputTopic, int] = field(default_factory=dict)
    arrived: list[float] = field(default_factory=list)
    unchanged: int = 0
    needs_snapshots: bool = False
    size: int = 0
    opened: float = field(default_factory=time.monotonic)

    @property
    def full(self) -> bool:
        return self.size >= BATCH_BYTES or time.monotonic() - self.opened >= BATCH_SECONDS

    def add_step(self, step: Step, origin: Message | None = None) -> None:
        """Add a journal entry and its outputs. Headers give receipts the input's offset and the periods applied."""
        market = step.outbox.market.name
        # What can fail comes first, so that no step is added in part.
        outputs = step.outputs
        if not self.size_limits.fits("journal", step.entry):
            raise ServiceError(f"an entry of {market} is too large for the journal topic; run `curvecast topics --fix`")
        self.markets.add(market)
        self.warnings += step.outbox.warnings
        self.add("journal", market, f"{market}:{step.outbox.sequence}", step.entry)
        if origin:
            receipt = {ORIGIN_HEADER: coordinates(origin), APPLIED_HEADER: str(step.outbox.applied)}
            self.records[-1].headers.extend((name, value.encode()) for name, value in receipt.items())
        for (topic, value), (_, record) in zip(outputs, step.outbox.records, strict=True):
            if len(value) <= self.size_limits.smallest or self.size_limits.fits(topic, value):
                self.add(topic, market, record["id"], value)
            else:
                self._reject_oversized(topic, market, record["id"], value)

    def add_reject(self, message: Message, cause: str, outdated: int = 0) -> None:
        """Add a refused input's reject. It takes no journal number, so the good inputs' outputs stay as they were."""
        origin = Origin(topic=message.topic, partition=message.partition, offset=message.offset)
        reject = reject_of(
            coordinates(message),
            message.key,
            message.value or b"",
            cause,
            origin,
            self.size_limits.max_value_bytes("rejects"),
        )
        if outdated:
            reject["outdated_periods"] = outdated
        self.add("rejects", reject["market"], reject["id"], encode(reject))

    def report(self, kind: str, text: str) -> None:
        if all(incident.text != text for incident in self.incidents):
            self.incidents.append(Incident(kind, text, int(time.time())))

    def add(self, topic: str, market: str | None, record_id: str, value: bytes) -> None:
        key = None if market is None else market.encode()
        self.records.append(Outgoing(topic, key, value, cloud_event_headers(topic, market or "", record_id)))
        self.size += len(value)

    def _reject_oversized(self, topic: str, market: str, record_id: str, value: bytes) -> None:
        """Leave out an output that its topic would refuse for ever. It can be derived from the journal."""
        cause = (
            f"Records of {market} are too large for the {topic} topic, and are left out. "
            "Raise its max.message.bytes, or lower the market's `scenarios`."
        )
        reject = reject_of(record_id, market.encode(), value, cause, None, 0)
        self.add("rejects", market, record_id, encode(reject))
        self.report("too_large", cause)


def coordinates(message: Message) -> str:
    return f"{message.topic}:{message.partition}:{message.offset}"


def checkpoint_record(checkpoint: Checkpoint, partition: int, size_limits: SizeLimits) -> Outgoing:
    """A checkpoint as a record. Statuses and indexes, which recovery does not need, are cut until it fits."""
    largest_first = sorted(checkpoint.markets.values(), key=lambda mark: -len(mark.status))
    cuts = [(cut, mark) for cut in (_empty_lists, _drop_status, _drop_index) for mark in largest_first]
    while not size_limits.fits("checkpoints", value := msgspec.json.encode(checkpoint)):
        if not cuts:
            raise ServiceError("a checkpoint is too large for its topic; run `curvecast topics --fix`")
        cut, mark = cuts.pop(0)
        cut(mark)
    headers = cloud_event_headers("checkpoints", "", f"{partition}:{time.time_ns()}")
    return Outgoing("checkpoints", str(partition).encode(), value, headers)


def _empty_lists(mark: MarketMark) -> None:
    if status := msgspec.json.decode(mark.status):
        emptied: dict[str, object] = {key: [] if isinstance(value, list) else value for key, value in status.items()}
        mark.status = msgspec.Raw(encode(emptied))


def _drop_status(mark: MarketMark) -> None:
    mark.status = NO_STATUS


def _drop_index(mark: MarketMark) -> None:
    mark.days = None
