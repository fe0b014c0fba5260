"""Prometheus Alertmanager. Labels are an alert's identity, so the probability, which changes, is an annotation."""

import time
from typing import Any

from curvecast.schemas.times import stamp
from curvecast.streams.alerting.receiver import Receiver
from curvecast.streams.alerting.selection import Alert

# Alertmanager resolves an alert that is not sent again before its `endsAt`. Prometheus allows for three lost sends.
LIFETIME_IN_RESENDS = 4
SHORTEST_LIFETIME_SECONDS = 300
MOST_IN_A_POST = 500
_LABELS = ("market", "delivery_day", "start", "severity")
_NOTES = ("probability", "direction", "threshold", "end", "reason", "price", "breached", "id")


class Alertmanager(Receiver):
    forgets = True

    def __init__(self, url: str, resend_seconds: float) -> None:
        super().__init__(url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts")
        self._resend_seconds, self._due = resend_seconds, 0.0
        self._firing: dict[str, Alert] = {}

    def body(self, alerts: list[Alert], part: str) -> object:
        return [self._alert(alert) for alert in alerts]

    def note(self, alerts: list[Alert]) -> None:
        for alert in alerts:
            self._firing[alert.record["alert_id"]] = alert
            if alert.record["state"] == "resolved":
                del self._firing[alert.record["alert_id"]]

    def remind(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._resend_seconds
            firing = list(self._firing.values())
            for first in range(0, len(firing), MOST_IN_A_POST):
                self.send(firing[first : first + MOST_IN_A_POST])

    def _alert(self, alert: Alert) -> dict[str, Any]:
        record, now = alert.record, time.time()
        lifetime = max(SHORTEST_LIFETIME_SECONDS, LIFETIME_IN_RESENDS * self._resend_seconds)
        notes = {key: str(record[key]) for key in _NOTES if record.get(key) is not None}
        if flags := record.get("flags"):
            notes["flags"] = ", ".join(flags)
        return {
            "labels": {"alertname": record["rule"]} | {key: record[key] for key in _LABELS if record.get(key)},
            "annotations": {"summary": record["message"]} | notes,
            # It refuses an alert that ends before it starts, as one from a worker with a fast clock would.
            "startsAt": stamp(int(min(alert.fired, now))),
            "endsAt": stamp(int(now + (0 if record["state"] == "resolved" else lifetime))),
        }
