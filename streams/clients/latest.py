"""A market's latest state on Kafka: its checkpoint, and its records by delivery day."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from zoneinfo import ZoneInfo

import orjson
from kafka import TopicPartition

from curvecast.audit.as_of import MOST_ENTRIES, AsOf, DayRecords, Record, View
from curvecast.audit.labels import label_of
from curvecast.schemas.checkpoint import Checkpoint, MarketMark, parse_checkpoint
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.records import Output
from curvecast.streams.clients.day_index import DayIndex
from curvecast.streams.clients.reader import Reader
from curvecast.streams.clients.search import FETCH_BYTES, MarketPartition
from curvecast.streams.cluster import Cluster
from curvecast.streams.topics import count_partitions, home

# With no checkpoint to go by, a search ends once records of so many earlier days have gone by.
LOOK_BACK_DAYS = 45


def last_checkpoint(reader: Reader, partition: int) -> Checkpoint | None:
    checkpoints = TopicPartition(reader.cluster.topic("checkpoints"), partition)
    last = next(reader.backwards(checkpoints, reader.ends([checkpoints])[checkpoints], window=4), None)
    return parse_checkpoint(last.value, checkpoints.topic) if last else None


def last_mark(reader: Reader, partition: int, market: str) -> MarketMark | None:
    """The market's part of the last checkpoint. It is None before any worker has run, or if it may not be read."""
    checkpoint = None
    with suppress(ServiceError):
        checkpoint = last_checkpoint(reader, partition)
    if checkpoint is None:
        return None
    if market not in checkpoint.markets:
        raise InputError(
            f"no worker on the prefix {reader.cluster.prefix!r} has a market named {market!r}; "
            "give the `name` in its market file, or the file itself"
        )
    return checkpoint.markets[market]


def status(reader: Reader, partition: int, market: str) -> Record:
    """The market's last committed status, which is empty if there is no mark to read."""
    return status_in(last_mark(reader, partition, market))


def distributions(reader: Reader, partition: int, market: str, days: Collection[str]) -> list[Record]:
    """The latest revision of each period of some days, in time order, but for those that were retracted."""
    return View(TopicRecords(reader, partition, market, last_mark(reader, partition, market))).distributions(days)


class TopicRecords(DayRecords):
    """A market's records in the output topics up to a checkpoint, looked up through that checkpoint's day index."""

    def __init__(self, reader: Reader, partition: int, market: str, mark: MarketMark | None) -> None:
        self._reader, self._partition, self.market, self._mark = reader, partition, market, mark

    @staticmethod
    @contextmanager
    def connected(cluster: Cluster, market: str, partition: int | None = None) -> Iterator["TopicRecords"]:
        """A market's records up to the last checkpoint, over a connection of their own."""
        if partition is None:
            partition = home(market.encode(), count_partitions(cluster, "distributions"))
        with Reader(cluster, fetch_bytes=FETCH_BYTES) as reader:
            yield TopicRecords(reader, partition, market, last_mark(reader, partition, market))

    def latest_first(self, topic: Output, days: Collection[str], as_of: AsOf) -> Iterator[bytes]:
        records = MarketPartition(self._reader, topic, self._partition, self.market)
        if self._mark is None:
            return _looking_back(records, days, as_of)
        return (message.value for message in records.within(DayIndex.of(self._mark).spans(days, topic), as_of))

    def timezone(self) -> ZoneInfo | None:
        """The market's time zone, if its status can be read."""
        name = status_in(self._mark).get("timezone")
        return ZoneInfo(name) if name else None

    def coming_day(self) -> str | None:
        """The first dressed day after those with prices, or else the last dressed day."""
        day: Record = status_in(self._mark).get("day") or {}
        return day.get("delivery_day")


def status_in(mark: MarketMark | None) -> Record:
    """A mark's status, which is empty if there is none."""
    return (mark and orjson.loads(bytes(mark.status))) or {}


def _looking_back(records: MarketPartition, days: Collection[str], as_of: AsOf) -> Iterator[bytes]:
    earlier_days = set()
    for message in records.within([range(MOST_ENTRIES)], as_of):
        yield message.value
        if (day := label_of(message.value).delivery_day or "") < min(days):
            earlier_days.add(day)
        if len(earlier_days) > LOOK_BACK_DAYS:
            return
