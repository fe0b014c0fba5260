"""The records that one transaction will write."""

import base64
import time
from dataclasses import dataclass, field

from curvecast.processors.ledger import Step
from curvecast.processors.outputs.outbox import Notice
from curvecast.schemas.records import RejectRecord
from curvecast.schemas.wire import encode
from curvecast.streams.clients.reader import Message
from curvecast.streams.clients.receipts import APPLIED_HEADER, ORIGIN_HEADER
from curvecast.streams.topics import cloud_event_headers

# A batch closes at either limit: large enough to spread the cost of a commit, small enough to keep outputs flowing.
BATCH_SECONDS = 0.5
BATCH_BYTES = 16 * 2**20
KEPT_REJECT_BYTES = 8 * 2**20  # base64 adds a third, and the reject must itself fit in a record


@dataclass(frozen=True)
class Outgoing:
    topic: str
    key: bytes | None
    value: bytes
    headers: list[tuple[str, bytes]]


@dataclass
class Batch:
    records: list[Outgoing] = field(default_factory=list)
    markets: set[str] = field(default_factory=set)
    warnings: list[Notice] = field(default_factory=list)
    arrived: list[float] = field(default_factory=list)
    unchanged: int = 0
    relearnt: bool = False
    size: int = 0
    opened: float = field(default_factory=time.monotonic)

    @property
    def full(self) -> bool:
        return self.size >= BATCH_BYTES or time.monotonic() - self.opened >= BATCH_SECONDS

    def add_step(self, step: Step, origin: Message | None = None) -> None:
        """The journal entry of an input says in its headers where that stood, and how many periods it brought."""
        market = step.outbox.market.name
        self.markets.add(market)
        self.warnings += step.outbox.warnings
        self.add("journal", market, f"{market}:{step.outbox.sequence}", step.entry)
        if origin:
            receipt = {ORIGIN_HEADER: _place(origin), APPLIED_HEADER: str(step.outbox.applied)}
            self.records[-1].headers.extend((name, value.encode()) for name, value in receipt.items())
        for (topic, value), (_, record) in zip(step.outputs, step.outbox.records, strict=True):
            self.add(topic, market, record["id"], value)

    def add_reject(self, message: Message, cause: str, outdated: int = 0) -> None:
        """A refused input takes no journal number, so bad records leave the good ones' outputs as they were."""
        market = None if message.key is None else message.key[:200].decode(errors="replace")
        value = message.value or b""
        reject = RejectRecord(
            schema_version=1,
            id=_place(message),
            market=market,
            reason="bad_input",
            cause=cause[:1_000],
            origin={"topic": message.topic, "partition": message.partition, "offset": message.offset},
            value_base64=base64.b64encode(value[:KEPT_REJECT_BYTES]).decode(),
            value_bytes=len(value),
        )
        if outdated:
            reject["outdated_periods"] = outdated
        self.add("rejects", market, reject["id"], encode(reject))

    def add(self, topic: str, market: str | None, record_id: str, value: bytes) -> None:
        key = None if market is None else market.encode()
        self.records.append(Outgoing(topic, key, value, cloud_event_headers(topic, market or "", record_id)))
        self.size += len(value)


def _place(message: Message) -> str:
    return f"{message.topic}:{message.partition}:{message.offset}"
