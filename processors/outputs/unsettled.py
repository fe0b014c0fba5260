"""What stands at the end of a run for the periods that have no price yet."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable
from datetime import date
from itertools import groupby

from curvecast.processors.outputs.outbox import Record
from curvecast.schemas.records import RETRACTED, Output


class Unsettled:
    """The latest records of the periods that have no price, kept up to date from a stream of records."""

    def __init__(self) -> None:
        self._distributions: dict[str, dict[str, Record]] = defaultdict(dict)
        self._alerts: dict[str, Record] = {}
        self._scenarios: dict[str, Record] = {}
        self._rejects: dict[str, Record] = {}

    def take(self, records: list[tuple[Output, Record]]) -> None:
        for (output, day), group in groupby(records, lambda pair: (pair[0], pair[1]["delivery_day"])):
            of_day = [record for _, record in group]
            match output:
                case "distributions":
                    self._clear(day, of_day)
                    self._rejects.pop(day, None)
                    self._distributions[day] |= {record["start"]: record for record in of_day if _stands(record)}
                case "scores":
                    self._clear(day, of_day)
                    if not self._distributions[day]:
                        self._scenarios.pop(day, None)
                case "alerts":
                    for record in of_day:
                        self._alerts[record["alert_id"]] = record
                        if record["state"] == "resolved":
                            del self._alerts[record["alert_id"]]
                case "scenarios":
                    self._scenarios[day] = of_day[-1]
                case "rejects":
                    self._rejects[day] = of_day[-1]

    def records(self, has_passed: Callable[[int], bool]) -> dict[Output, list[Record]]:
        """The latest distribution of each period and scenarios of each day, the alerts that fire, and what failed.

        Days that have passed are left out: a price that is missing there will not come.
        """
        days = sorted(day for day, found in self._distributions.items() if found and not has_passed(_ordinal(day)))
        alerts = [record for record in self._alerts.values() if record["delivery_day"] in days]
        return {
            "distributions": [record for day in days for _, record in sorted(self._distributions[day].items())],
            "alerts": sorted(alerts, key=lambda record: (record["start"], record["rule"])),
            "scenarios": [self._scenarios[day] for day in days if day in self._scenarios],
            "rejects": [record for day, record in sorted(self._rejects.items()) if not has_passed(_ordinal(day) - 1)],
        }

    def _clear(self, day: str, periods: list[Record]) -> None:
        """Drop the distributions that start within some periods. As text, times sort in their true order."""
        if not (by_start := self._distributions[day]):
            return
        starts = sorted(by_start)
        for period in periods:
            for inside in starts[bisect_left(starts, period["start"]) : bisect_left(starts, period["end"])]:
                by_start.pop(inside, None)


def _stands(distribution: Record) -> bool:
    return RETRACTED not in distribution["flags"] and "already_settled" not in distribution["flags"]


def _ordinal(day: str) -> int:
    return date.fromisoformat(day).toordinal()
