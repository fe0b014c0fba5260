"""Waiting until a worker has committed what was sent, and learning what became of it.

The checkpoint shows that a record was taken. A journal entry or a reject that names it as its origin says how; one
that has neither was a repeat.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import orjson
from kafka import KafkaAdminClient, TopicPartition

from curvecast.schemas.checkpoint import Checkpoint
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.events import InputTopic
from curvecast.streams.clients.latest import last_checkpoint, status_in
from curvecast.streams.clients.reader import Reader
from curvecast.streams.cluster import ReconnectingClient
from curvecast.streams.topics import TopicLayout, count_partitions, home, topic_layouts

ORIGIN_HEADER, APPLIED_HEADER = "curvecast_origin", "curvecast_applied"
TIMEOUT_SECONDS = 60.0
# A market that is held may go on at once, as after a retraction, but waiting long for it is of no use.
HELD_SECONDS = 5.0
MOST_CAUSES = 5


class NoWorkerError(ServiceError):
    """The inputs are on Kafka, but no worker has applied them in time."""


class Sent(NamedTuple):
    """Where a record landed, how many periods it has, and whose it is."""

    kind: InputTopic
    partition: int
    offset: int
    periods: int
    market: str


@dataclass
class Receipt:
    """How many periods were applied (or retracted), repeated, outdated and refused, and why not."""

    applied: int = 0
    repeated: int = 0
    outdated: int = 0
    refused: int = 0
    causes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        counts = {name: getattr(self, name) for name in ("applied", "repeated", "outdated", "refused")}
        return "periods: " + ", ".join(f"{count:,} {name}" for name, count in counts.items())

    def check(self) -> None:
        """Raise an `InputError`, which holds this as `receipt`, if anything was outdated or refused."""
        if causes := list(dict.fromkeys(self.causes)):
            more = len(causes) - MOST_CAUSES
            rest = [f"and {more:,} more; `curvecast tail rejects` lists them all"] if more > 0 else []
            error = InputError("\n  ".join([f"not all was taken; {self}", *causes[:MOST_CAUSES], *rest]))
            vars(error)["receipt"] = self
            raise error


class Receipts:
    """Gives the `Receipt` for records sent to one market, or to a spread's legs."""

    def __init__(self, reader: Reader, market: str) -> None:
        self.reader = reader
        self._partitions = count_partitions(reader.cluster, "journal", "rejects", "checkpoints")
        self.partition = self._home(market)

    def of(self, send: Callable[[], Sequence[Sent]], timeout: float) -> Receipt:
        """Send, and wait. `timeout` is how long the workers may show no progress on what was sent."""
        cluster = self.reader.cluster
        answers = [
            TopicPartition(cluster.topic(name), number)
            for name in ("journal", "rejects")
            for number in range(self._partitions)
        ]
        starts = self.reader.ends(answers)
        if not (sent := send()):
            return Receipt()
        with ReconnectingClient(cluster, KafkaAdminClient) as admin:
            inputs = admin.ask(partial(topic_layouts, cluster, {record.kind for record in sent}))
        markets = sorted({record.market for record in sent})
        for market in markets:
            self._wait(market, [record for record in sent if record.market == market], inputs, timeout)
        homes = set(map(self._home, markets))
        return self._receipt(sent, {answer: start for answer, start in starts.items() if answer.partition in homes})

    def _home(self, market: str) -> int:
        return home(market.encode(), self._partitions)

    def _wait(self, market: str, sent: Sequence[Sent], inputs: dict[str, TopicLayout], timeout: float) -> None:
        progress, progressed_at, pause = None, 0.0, 0.01
        while True:
            checkpoint = last_checkpoint(self.reader, self._home(market))
            if (left := _left(checkpoint, market, sent, inputs)) == (0, False):
                return
            if left != progress:
                progress, progressed_at = left, time.monotonic()
            waited = time.monotonic() - progressed_at
            mark = checkpoint.markets.get(market) if checkpoint else None
            if mark and mark.held and waited > min(timeout, HELD_SECONDS):
                raise NoWorkerError(f"{mark.held} Its inputs are safe on Kafka, and will be applied when it goes on")
            if waited > timeout:
                raise NoWorkerError(
                    f"no worker has finished with {market}'s inputs after {timeout:g} s; is one running with "
                    "this market and prefix? They are safe on Kafka, and will be applied when one does"
                )
            pause = min(1.5 * pause, 0.25)
            time.sleep(pause)

    def _receipt(self, sent: Sequence[Sent], starts: dict[TopicPartition, int]) -> Receipt:
        cluster, receipt = self.reader.cluster, Receipt()
        periods = {f"{cluster.topic(kind)}:{partition}:{offset}": count for kind, partition, offset, count, _ in sent}
        for message in self.reader.between(starts, self.reader.ends(list(starts))):
            if message.topic == cluster.topic("journal"):
                headers = dict(message.headers)
                if headers.get(ORIGIN_HEADER, b"").decode() in periods:
                    receipt.applied += int(headers[APPLIED_HEADER])
            elif (reject := orjson.loads(message.value))["id"] in periods:
                receipt.outdated += reject.get("outdated_periods", 0)
                receipt.refused += 0 if "outdated_periods" in reject else periods[reject["id"]]
                receipt.causes.append(reject["cause"])
        receipt.repeated = max(0, sum(periods.values()) - receipt.applied - receipt.outdated - receipt.refused)
        return receipt


def _left(
    checkpoint: Checkpoint | None, market: str, sent: Sequence[Sent], inputs: dict[str, TopicLayout]
) -> tuple[int, bool]:
    """How many records are still to be consumed, and whether the market has deferred work."""
    if checkpoint is None or any(
        kind in inputs and inputs[kind].id not in (None, known) for kind, known in checkpoint.topic_ids.items()
    ):
        # Positions in a topic that has since been made again say nothing about these records.
        return len(sent), False
    mark = checkpoint.markets.get(market)
    positions = mark.positions if mark else checkpoint.strays
    waiting = sum(positions[record.kind][record.partition] <= record.offset for record in sent)
    return waiting, bool(mark and not mark.retired and status_in(mark).get("learning"))
