"""Talking to a running service: read its outputs, and send it inputs. Neither loads Faust."""

from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime
from typing import Any, Self, cast
from zoneinfo import ZoneInfo

import orjson
from kafka import TopicPartition
from numpy.typing import ArrayLike

from curvecast.distribution import Distribution, Scenarios
from curvecast.inputs import MarketLike, Moment, Times, forecasts
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, check, in_order
from curvecast.schemas.presets import load_market
from curvecast.schemas.records import AlertRecord
from curvecast.schemas.times import day_bounds, instant
from curvecast.streams.clients.follower import Follower
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.clients.reader import Message, Reader
from curvecast.streams.cluster import Cluster
from curvecast.streams.topics import count_partitions, home

LOOK_BACK_DAYS = 45


class Subscriber:
    """Reads one market's committed outputs.

    `market` is its name. The streams start at the topics' beginning, or at the records written from `since` on. With a
    `group`, they resume where that group last stopped, and the record that was in hand at a crash comes again.
    `bootstrap` and `prefix` default to the environment's, as on the command line.
    """

    def __init__(
        self,
        market: str,
        *,
        bootstrap: str | None = None,
        prefix: str | None = None,
        group: str | None = None,
        since: Moment | None = None,
    ) -> None:
        self._cluster, self._key = Cluster.of(bootstrap, prefix), market.encode()
        self._group = group and f"{group}.{market}"
        self._since = None if since is None else instant(since)
        self._partition = home(self._key, count_partitions(self._cluster, "distributions"))
        self._followers: dict[str, Follower] = {}
        self._in_hand: dict[str, Message] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure:
            self._in_hand.clear()
        self.close()

    def close(self) -> None:
        """Disconnect, counting every record that was handed out as handled."""
        while self._followers:
            topic, follower = self._followers.popitem()
            if topic in self._in_hand:
                follower.handled(self._in_hand.pop(topic))
            follower.close()

    def distributions(self, timeout: float | None = None) -> Iterator[Distribution]:
        """Every revision as it is issued, for ever or until nothing has come for `timeout` seconds."""
        return map(Distribution, self._stream("distributions", timeout))

    def scenarios(self, timeout: float | None = None) -> Iterator[Scenarios]:
        """Each day's scenarios as they are issued."""
        return map(Scenarios, self._stream("scenarios", timeout))

    def alerts(self, timeout: float | None = None) -> Iterator[AlertRecord]:
        """Each alert as it fires, is updated and resolves."""
        return cast(Iterator[AlertRecord], self._stream("alerts", timeout))

    def day(self, delivery_day: date | str) -> list[Distribution]:
        """The latest revision of each period of a day, in time order. It is empty until the day has been dressed."""
        day, latest = _as_date(delivery_day), list[Distribution]()
        for record in self._latest_first("distributions", day):
            found = Distribution(record)
            if not any(found.start < each.end and each.start < found.end for each in latest):
                latest.append(found)
                first, after = day_bounds(day.toordinal(), ZoneInfo(record["timezone"]))
                if sum((each.end - each.start).seconds for each in latest) == after - first:
                    break
        return sorted(latest, key=lambda each: each.start)

    def day_scenarios(self, delivery_day: date | str) -> Scenarios | None:
        """The latest scenarios of a day, if there are any."""
        return next(map(Scenarios, self._latest_first("scenarios", _as_date(delivery_day))), None)

    def _stream(self, topic: str, timeout: float | None) -> Iterator[dict[str, Any]]:
        if topic not in self._followers:
            self._followers[topic] = Follower(self._cluster, topic, self._group, self._since, self._key)
        for message in self._followers[topic].follow(timeout):
            self._in_hand[topic] = message
            yield orjson.loads(message.value)

    def _latest_first(self, topic: str, day: date) -> Iterator[dict[str, Any]]:
        """The day's records, looking back until records of many earlier days have gone by."""
        partition, earlier_days = TopicPartition(self._cluster.topic(topic), self._partition), set()
        with Reader(self._cluster) as reader:
            for message in reader.backwards(partition, reader.ends([partition])[partition], window=64):
                if message.key == self._key:
                    record = orjson.loads(message.value)
                    if record["delivery_day"] == str(day):
                        yield record
                    elif record["delivery_day"] < str(day):
                        earlier_days.add(record["delivery_day"])
                        if len(earlier_days) > LOOK_BACK_DAYS:
                            return


class Producer:
    """Sends one market's inputs. `market` is a preset's name, a market file or a loaded market."""

    def __init__(self, market: MarketLike, *, bootstrap: str | None = None, prefix: str | None = None) -> None:
        self._market = load_market(market)
        self._publisher = Publisher(Cluster.of(bootstrap, prefix))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        self._publisher.close()

    def send_forecasts(
        self, start: Times, price: ArrayLike, *, minutes: int | None = None, published: Moment | None = None
    ) -> None:
        """Send point forecasts, given as to `curvecast.forecasts` but published now by default."""
        self.send(forecasts(self._market, start, price, minutes=minutes, published=published or datetime.now(UTC)))

    def send(self, events: Iterable[Event]) -> None:
        """Send events in order of publication, and return once the broker has them. If one is bad, none is sent."""
        ordered = in_order(events)
        for event in ordered:
            check(event, self._market)
        for event in ordered:
            self._publisher.send(event, self._market)


def _as_date(day: date | str) -> date:
    try:
        return date.fromisoformat(str(day))
    except ValueError:
        raise InputError(f"{day!r} is not a delivery day; write it like 2024-01-10") from None
