"""What stands at the end of a run for the periods that have no price yet."""

from curvecast.processors.outputs.outbox import Outbox, Record
from curvecast.schemas.records import Output
from curvecast.schemas.times import QUARTER, instant, stamp


class Unsettled:
    """Days before the last one to settle are left out: a price that is missing there will not come."""

    def __init__(self) -> None:
        self._distributions: dict[str, Record] = {}
        self._alerts: dict[str, Record] = {}
        self._scenarios: dict[str, Record] = {}
        self._rejects: dict[str, Record] = {}
        self._since = ""

    def take(self, outbox: Outbox) -> None:
        for output, record in outbox.records:
            day = record["delivery_day"]
            if output == "distributions":
                for quarter in range(instant(record["start"]), instant(record["end"]), QUARTER):
                    self._distributions.pop(stamp(quarter), None)
                self._distributions[record["start"]] = record
                self._rejects.pop(day, None)
            elif output == "scores":
                self._distributions.pop(record["start"], None)
                self._since = max(self._since, day)
            elif output == "alerts":
                self._alerts[record["alert_id"]] = record
                if record["state"] == "resolved":
                    del self._alerts[record["alert_id"]]
            elif output == "scenarios":
                self._scenarios = {each: held for each, held in self._scenarios.items() if each >= self._since}
                self._scenarios[day] = record
            else:
                self._rejects[day] = record

    def records(self) -> dict[Output, list[Record]]:
        """The latest distribution of each period and scenarios of each day, the alerts that fire, and what failed."""
        distributions = [record for record in self._distributions.values() if record["delivery_day"] >= self._since]
        days = {record["delivery_day"] for record in distributions}
        alerts = [record for record in self._alerts.values() if record["delivery_day"] in days]
        return {
            "distributions": sorted(distributions, key=lambda record: record["start"]),
            "alerts": sorted(alerts, key=lambda record: (record["start"], record["rule"])),
            "scenarios": [self._scenarios[day] for day in sorted(days & self._scenarios.keys())],
            "rejects": [record for day, record in sorted(self._rejects.items()) if day > self._since],
        }
