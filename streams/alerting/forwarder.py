"""Forwarding the alerts topic to Prometheus Alertmanager or to a webhook, at least once."""

import http.client
import os
import threading
import time
import urllib.request
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, Protocol
from urllib.parse import urlsplit

import msgspec

from curvecast.schemas.errors import InputError
from curvecast.schemas.records import AlertRecord
from curvecast.schemas.times import stamp
from curvecast.schemas.wire import encode
from curvecast.streams.clients.follower import Follower
from curvecast.streams.clients.reader import Message, Reader
from curvecast.streams.cluster import Cluster
from curvecast.streams.logs import facts, log, start_logging

GATHER_SECONDS = 0.5
GATHER_RECORDS = 5_000
LONGEST_BACKOFF_SECONDS = 15.0
# Alertmanager resolves an alert that is not sent again before its `endsAt`. Prometheus allows for three lost sends.
LIFETIME_IN_RESENDS = 4
SHORTEST_LIFETIME_SECONDS = 300


class Target(Protocol):
    url: str

    def bodies(self, records: list[AlertRecord]) -> Iterator[object]:
        """What to post, now, for some new records. It is asked again on each retry, and with none when idle."""

    def delivered(self, records: list[AlertRecord]) -> None:
        """Take note of records that the receiver has."""


class Webhook:
    """One notification per market, delivery day and journal entry, however many periods it concerns."""

    def __init__(self, url: str) -> None:
        self.url = _checked(url)

    def bodies(self, records: list[AlertRecord]) -> Iterator[object]:
        groups = defaultdict(list)
        for record in records:
            groups[record["market"], record["delivery_day"], record["sequence"]].append(record)
        for (market, day, sequence), alerts in groups.items():
            counts = Counter((alert["rule"], alert["state"]) for alert in alerts)
            summary = ", ".join(f"{rule} {state} ({count})" for (rule, state), count in counts.items())
            about = {"schema_version": 1, "id": f"{market}:{sequence}:{day}", "market": market, "delivery_day": day}
            yield about | {"text": f"{market} {day}: {summary}", "alerts": alerts}

    def delivered(self, records: list[AlertRecord]) -> None:
        """A webhook is told each thing once, so there is nothing to remember."""


class Alertmanager:
    """Labels are an alert's identity, so the probability, which changes, is an annotation."""

    def __init__(self, url: str, resend_seconds: float) -> None:
        self.url = _checked(url).rstrip("/").removesuffix("/api/v2/alerts") + "/api/v2/alerts"
        self._resend_seconds, self._due = resend_seconds, 0.0
        self._firing: dict[str, AlertRecord] = {}

    def bodies(self, records: list[AlertRecord]) -> Iterator[object]:
        resending = time.monotonic() >= self._due
        alerts = [*(self._firing.values() if resending else ()), *records]
        for first in range(0, len(alerts), 500):
            yield [self._alert(record) for record in alerts[first : first + 500]]
        if resending:
            self._due = time.monotonic() + self._resend_seconds

    def delivered(self, records: list[AlertRecord]) -> None:
        for record in records:
            self._firing[record["alert_id"]] = record
            if record["state"] == "resolved":
                del self._firing[record["alert_id"]]

    def _alert(self, record: AlertRecord) -> dict[str, Any]:
        lifetime = max(SHORTEST_LIFETIME_SECONDS, LIFETIME_IN_RESENDS * self._resend_seconds)
        fields: dict[str, Any] = dict(record)
        notes = ("probability", "direction", "threshold", "end", "reason", "price", "breached", "id")
        return {
            "labels": {"alertname": record["rule"]}
            | {key: fields[key] for key in ("market", "delivery_day", "start", "severity")},
            "annotations": {"summary": record["message"]}
            | {key: str(fields[key]) for key in notes if fields[key] is not None},
            "endsAt": stamp(int(time.time() + (0 if record["state"] == "resolved" else lifetime))),
        }


def forward(cluster: Cluster, target: Target, group: str, since: float | None, stopping: threading.Event) -> None:
    """Forward until `stopping` is set. The group's place moves on only after the receiver has answered 2xx."""
    with Follower(cluster, "alerts", group, since) as follower:
        start_logging()
        if isinstance(target, Alertmanager):
            with Reader(cluster) as reader:
                for message in reader.between(dict.fromkeys(follower.starts, 0), follower.starts):
                    target.delivered(_parsed([message]))
        log.info("forwarding alerts", extra=facts(to=urlsplit(target.url).hostname, group=group))
        while not stopping.is_set():
            messages = _gather(follower)
            records = _parsed(messages)
            if not _deliver(target, records, stopping):
                return
            target.delivered(records)
            for message in messages:
                follower.handled(message)
            follower.store()
            if records:
                log.info("forwarded", extra=facts(records=len(records)))


def _gather(follower: Follower) -> list[Message]:
    """Read until the topic falls quiet, so that one forecast's alerts travel together."""
    messages: list[Message] = []
    deadline = time.monotonic() + 10 * GATHER_SECONDS
    while len(messages) < GATHER_RECORDS and time.monotonic() < deadline and (more := follower.poll(GATHER_SECONDS)):
        messages += more
    return messages


def _parsed(messages: list[Message]) -> list[AlertRecord]:
    records = []
    for message in messages:
        try:
            records.append(msgspec.json.decode(message.value or b"", type=AlertRecord))
        except (msgspec.DecodeError, UnicodeError) as error:
            log.error(
                "not an alert; skipped", extra=facts(partition=message.partition, offset=message.offset, cause=error)
            )
    return records


def _deliver(target: Target, records: list[AlertRecord], stopping: threading.Event) -> bool:
    backoff, posted = 0.5, set()
    while True:
        try:
            for body in map(encode, target.bodies(records)):
                if body not in posted:
                    _post(target.url, body)
                    posted.add(body)
        except (OSError, http.client.HTTPException) as error:
            # The URL may hold a secret, so only the host is logged.
            log.warning("delivery failed; trying again", extra=facts(to=urlsplit(target.url).hostname, cause=error))
            if stopping.wait(backoff):
                return False
            backoff = min(2 * backoff, LONGEST_BACKOFF_SECONDS)
        else:
            return True


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib follows a redirect with a GET and no body, which would count as delivered."""

    def redirect_request(self, *_: object, **__: object) -> None:
        return None


def _post(url: str, body: bytes) -> None:
    headers = {"Content-Type": "application/json"}
    if authorization := os.environ.get("CURVECAST_FORWARD_AUTHORIZATION", "").strip():
        headers["Authorization"] = authorization
    urllib.request.build_opener(_NoRedirects).open(urllib.request.Request(url, body, headers), timeout=10).close()


def _checked(url: str) -> str:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or not url.isascii() or " " in url:
        raise InputError("the receiver's address must be an http or https URL, like http://127.0.0.1:9093")
    if parts.username:
        raise InputError("put credentials in CURVECAST_FORWARD_AUTHORIZATION, not in the URL")
    return url
