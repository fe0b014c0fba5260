"""What stood for a delivery day at a time or a journal entry, from the published records and with no replay.

The subscriber, the worker's route, `show` and `explain` all answer from here.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime
from numbers import Integral
from typing import Any, Protocol, Self
from zoneinfo import ZoneInfo

import orjson

from curvecast.audit.labels import Label, label_of
from curvecast.schemas.errors import InputError
from curvecast.schemas.records import RETRACTED, Output
from curvecast.schemas.times import QUARTER, day_bounds, instant, stamp

Record = dict[str, Any]
# No journal is this long, so a larger number is a time in Unix seconds given by mistake.
MOST_ENTRIES = 10**9
BY_SEQUENCE = (
    "these records have no time of receipt, so the answer is by journal sequence: up to the last record whose input "
    "claims to have been published by then"
)


@dataclass(frozen=True)
class AsOf:
    """A point in a market's journal: after the entry `sequence`, or at `time`. With neither, it is the end."""

    sequence: int | None = None
    time: str | None = None

    @classmethod
    def of(cls, given: int | str | datetime | None, zone: ZoneInfo | None = None) -> Self:
        """Read a sequence number or a time. A time without an offset is taken in `zone`, if there is one."""
        if given is None:
            return cls()
        is_number = isinstance(given, Integral) and not isinstance(given, bool)
        if not is_number and not (isinstance(given, str) and given.removeprefix("-").isdecimal()):
            return cls(time=_stamp_of(given, zone))
        digits = str(given)
        if len(digits) > len(str(MOST_ENTRIES)) or not 0 <= int(digits) < MOST_ENTRIES:
            raise InputError(f"{digits:.30} is no journal sequence number; write a time like 2024-01-09T11:45:00Z")
        return cls(sequence=int(digits))

    def __str__(self) -> str:
        return self.time or ("the last entry" if self.sequence is None else f"entry {self.sequence}")

    def is_surely_before(self, label: Label) -> bool:
        """Whether a record comes after this point, and with it every later record of its market."""
        if self.time is not None:
            return label.received is not None and label.received > self.time
        return self.sequence is not None and (label.sequence or 0) > self.sequence


class DayRecords(Protocol):
    """A market's published records, in a folder or on Kafka, looked up by delivery day."""

    def latest_first(self, topic: Output, days: Collection[str], as_of: AsOf) -> Iterator[bytes]:
        """At least a topic's records of some days up to `as_of`. Other records of the market may be among them."""


@dataclass
class View:
    """A market's records as they stood at one point. `notes` gathers what a reader of the answers must be told."""

    records: DayRecords
    as_of: AsOf = field(default_factory=AsOf)
    notes: list[str] = field(default_factory=list)

    def distributions(self, days: Collection[str]) -> list[Record]:
        """The latest revision of each period of some days, in time order, but for those that were retracted."""
        found, seen, complete = [], set[int](), set[str]()
        for record in self._latest_first("distributions", days):
            quarters = range(instant(record["start"]), instant(record["end"]), QUARTER)
            if seen.isdisjoint(quarters) and RETRACTED not in record["flags"]:
                found.append(record)
            seen.update(quarters)
            if seen.issuperset(_quarters_of_day(record)):
                complete.add(record["delivery_day"])
            if complete.issuperset(days):
                break
        return sorted(found, key=lambda record: record["start"])

    def scenarios(self, day: str) -> Record | None:
        latest = next(self._latest_first("scenarios", [day]), None)
        return None if latest is None or RETRACTED in latest["flags"] else latest

    def alerts(self, day: str) -> list[Record]:
        """The last record of each alert that was firing, in time order."""
        latest = {record["alert_id"]: record for record in self.history("alerts", day)}
        firing = [record for record in latest.values() if record["state"] != "resolved"]
        return sorted(firing, key=lambda record: (record["start"], record["rule"]))

    def history(self, topic: Output, day: str) -> list[Record]:
        """All of a topic's records of a day, in the order issued."""
        return list(self._latest_first(topic, [day]))[::-1]

    def day(self, market: str, day: str) -> Record:
        """Everything that stood for a day, as `show --json` prints it and the worker's route gives it."""
        found = {"distributions": self.distributions([day]), "alerts": self.alerts(day)}
        asked = {"market": market, "delivery_day": day, "as_of": self.as_of.time or self.as_of.sequence}
        return {"schema_version": 1, **asked, **found, "scenarios": self.scenarios(day), "notes": self.notes}

    def _latest_first(self, topic: Output, days: Collection[str]) -> Iterator[Record]:
        """Each day's last record that had been issued by `as_of`, and all before it, whatever times those claim."""
        reached = set[str]()
        for value in self.records.latest_first(topic, days, self.as_of):
            label = label_of(value)
            if label.delivery_day is None or label.delivery_day not in days or label.sequence is None:
                continue
            if label.delivery_day in reached or self._had_been_issued(label):
                reached.add(label.delivery_day)
                yield orjson.loads(value)

    def _had_been_issued(self, label: Label) -> bool:
        if self.as_of.time is None or label.received is not None:
            return not self.as_of.is_surely_before(label)
        if BY_SEQUENCE not in self.notes:
            self.notes.append(BY_SEQUENCE)
        return (label.issued or "") <= self.as_of.time


def _stamp_of(time: Any, zone: ZoneInfo | None) -> str:
    """A time as a stamp, kept within the years in which stamps compare as text."""
    earliest, latest = instant("1970-01-01T00:00:00Z"), instant("9999-01-01T00:00:00Z")
    return stamp(min(max(instant(time, zone), earliest), latest))


def _quarters_of_day(record: Record) -> range:
    day = date.fromisoformat(record["delivery_day"]).toordinal()
    return range(*day_bounds(day, ZoneInfo(record["timezone"])), QUARTER)
