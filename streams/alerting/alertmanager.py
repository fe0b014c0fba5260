"""Prometheus Alertmanager. Labels are an alert's identity, so the probability, which changes, is an annotation."""

import time
from typing import Any

from curvecast.schemas.times import stamp
from curvecast.streams.alerting.receiver import Receiver
from curvecast.streams.alerting.selection import OutgoingAlert

# Alertmanager resolves an alert that is not sent again before its `endsAt`. Prometheus allows for three lost sends.
LIFETIME_IN_RESENDS = 4
SHORTEST_LIFETIME_SECONDS = 300
MAX_ALERTS_PER_POST = 500
_LABELS = ("market", "delivery_day", "start", "severity", "feed")
_ANNOTATIONS = ("probability", "direction", "threshold", "end", "reason", "price", "breached", "id")


class Alertmanager(Receiver):
    """A receiver that posts to Alertmanager's API, and resends the firing alerts, which it would otherwise resolve."""

    needs_resending = True

    def __init__(self, url: str, resend_seconds: float) -> None:
        super().__init__(url)
        self.url = self.url.rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._resend_seconds, self._due = resend_seconds, 0.0
        self._firing: dict[str, OutgoingAlert] = {}

    def body(self, alerts: list[OutgoingAlert], part: str) -> object:
        return [self._alert(alert) for alert in alerts]

    def track(self, alerts: list[OutgoingAlert]) -> None:
        for alert in alerts:
            self._firing[alert.record["alert_id"]] = alert
            if alert.record["state"] == "resolved":
                del self._firing[alert.record["alert_id"]]

    def resend_firing(self) -> None:
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + self._resend_seconds
            firing = list(self._firing.values())
            for first in range(0, len(firing), MAX_ALERTS_PER_POST):
                self.send(firing[first : first + MAX_ALERTS_PER_POST])

    def _alert(self, alert: OutgoingAlert) -> dict[str, Any]:
        record, now = alert.record, time.time()
        lifetime = max(SHORTEST_LIFETIME_SECONDS, LIFETIME_IN_RESENDS * self._resend_seconds)
        annotations = {key: str(record[key]) for key in _ANNOTATIONS if record.get(key) is not None}
        if flags := record.get("flags"):
            annotations["flags"] = ", ".join(flags)
        return {
            "labels": {"alertname": record["rule"]} | {key: record[key] for key in _LABELS if record.get(key)},
            "annotations": {"summary": record["message"]} | annotations,
            # It refuses an alert that ends before it starts, as one from a worker with a fast clock would.
            "startsAt": stamp(int(min(alert.fired_at, now))),
            "endsAt": stamp(int(now + (0 if record["state"] == "resolved" else lifetime))),
        }
