"""Delivering notifications: in order for each market and day, and past any that the receiver refuses for good."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from urllib.error import HTTPError

from curvecast.schemas.errors import ServiceError
from curvecast.streams.alerting.receiver import Receiver
from curvecast.streams.alerting.selection import OutgoingAlert
from curvecast.streams.logs import facts, log
from curvecast.streams.posting import HTTP_TROUBLE, retry_after

LONGEST_BACKOFF_SECONDS = 15.0
BUSY = (408, 425, 429, 502, 503, 504)
# These answers blame the content. Any other may mean a wrong password or an outage, which would turn everything away,
# so it counts as for good only after more tries, and only while the receiver takes other notifications.
BAD_CONTENT = (400, 413, 422)
TRIES, TRIES_IN_DOUBT = 4, 10
TRIES_IN_ORDER = 6  # so many times it is tried before other days' notifications may pass it


@dataclass(eq=False)
class Notification:
    """The alerts that travel in one POST, and the state of its retries."""

    alerts: list[OutgoingAlert]
    part: str = ""
    tries: int = 0
    status: int = 0  # of the last refusal
    due: float = 0.0
    accepted: int = 0  # how many others the receiver had accepted at the last try

    @property
    def subject(self) -> tuple[str | None, str | None]:
        return self.alerts[0].record["market"], self.alerts[0].record["delivery_day"]

    @property
    def blocks_every_subject(self) -> bool:
        """Whether it was refused only a few times, and by an answer that others may well get too."""
        return 0 < self.tries < TRIES_IN_ORDER and self.status not in BAD_CONTENT


class DeliveryQueue:
    """The notifications that wait for a receiver, with their retries.

    `dead_letter` is given each alert that is refused for good. It must store it, or raise `ServiceError`.
    """

    def __init__(self, receiver: Receiver, dead_letter: Callable[[OutgoingAlert, str], None]) -> None:
        self.waiting: list[Notification] = []
        self._receiver, self._dead_letter = receiver, dead_letter
        self._accepted, self._failures, self._due = 0, 0, 0.0

    def add(self, alerts: Iterable[OutgoingAlert]) -> None:
        groups = defaultdict(list)
        for alert in alerts:
            record = alert.record
            groups[record["market"], record["delivery_day"], record.get("sequence", record["id"])].append(alert)
        for group in groups.values():
            self.waiting += map(Notification, self._receiver.divide(group))

    def deliver(self, stopped: Callable[[], bool]) -> None:
        """Try once each notification that is due."""
        if time.monotonic() < self._due:
            return
        try:
            self._try_all_due(stopped)
            self._receiver.resend_firing()
        except HTTP_TROUBLE as error:
            self._warn(error)
            self._failures += 1
            self._due = time.monotonic() + max(_backoff(self._failures), retry_after(error))

    def _try_all_due(self, stopped: Callable[[], bool]) -> None:
        """Go through the queue in order. A notification that stays in it blocks the later ones of its subject."""
        blocked, index = set(), 0
        while index < len(self.waiting) and not stopped():
            notification = self.waiting[index]
            is_due = notification.subject not in blocked and notification.due <= time.monotonic()
            if is_due and (left := self._try(notification)) != [notification]:
                self.waiting[index : index + 1] = left
            elif notification.blocks_every_subject:
                return
            else:
                blocked.add(notification.subject)
                index += 1

    def _try(self, notification: Notification) -> list[Notification]:
        """Send a notification, and return what is left of it to deliver."""
        try:
            self._receiver.send(notification.alerts, notification.part)
        except HTTPError as error:
            error.close()
            if error.code in BUSY:
                raise
            return self._refused(notification, error)
        self._accepted, self._failures = self._accepted + 1, 0
        self._receiver.track(notification.alerts)
        log.info("forwarded", extra=facts(records=len(notification.alerts)))
        return []

    def _refused(self, notification: Notification, error: HTTPError) -> list[Notification]:
        """What is left of a refused notification: itself, its two halves, or nothing once it is dead-lettered."""
        accepted_before = notification.accepted
        notification.tries += 1
        notification.status, notification.accepted = error.code, self._accepted
        notification.due = time.monotonic() + _backoff(notification.tries)
        singled_out = notification.tries >= TRIES_IN_DOUBT and self._accepted > accepted_before
        if not (singled_out or (error.code in BAD_CONTENT and notification.tries >= TRIES)):
            self._warn(error)
            return [notification]
        if half := len(notification.alerts) // 2:
            halves = enumerate((notification.alerts[:half], notification.alerts[half:]), 1)
            return [
                Notification(alerts, f"{notification.part}.{at}", notification.tries, accepted=accepted_before)
                for at, alerts in halves
            ]
        try:
            self._dead_letter(notification.alerts[0], f"HTTP {error.code}")
        except ServiceError as trouble:
            log.error(
                "an alert is refused and cannot go to the rejects topic; trying again", extra=facts(cause=trouble)
            )
            return [notification]
        self._receiver.track([alert for alert in notification.alerts if alert.record["state"] == "resolved"])
        return []

    def _warn(self, error: Exception) -> None:
        log.warning("delivery failed; trying again", extra=facts(to=self._receiver.host, cause=error))


def _backoff(failures: int) -> float:
    return min(0.25 * 2.0 ** min(failures, 10), LONGEST_BACKOFF_SECONDS)
