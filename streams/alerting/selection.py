"""Which alerts a forwarder passes on, and when each of them fired."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import msgspec
import orjson

from curvecast.schemas.records import AlertRecord
from curvecast.schemas.times import instant
from curvecast.streams.clients.reader import Message
from curvecast.streams.logs import facts, log


@dataclass(frozen=True, eq=False)
class Alert:
    """A record of the alerts topic with its `message`, or else the forwarder's own word that something is overdue."""

    record: dict[str, Any]
    fired: float
    message: Message | None = None


class Selection:
    """Empty `markets` or `severities` mean all. It must be shown every record of the topic, in order."""

    def __init__(self, markets: Collection[str] = (), severities: Collection[str] = (), live: bool = False) -> None:
        self.markets, self.severities, self.live = markets, severities, live
        self._keys = {market.encode() for market in markets}
        # Under `live` an alert stays here once resolved, since a corrected price resolves it again.
        self._fired: dict[str, float] = {}

    def admit(self, message: Message) -> Alert | None:
        if (self._keys and message.key not in self._keys) or (record := _parsed(message)) is None:
            return None
        if self.severities and record["severity"] not in self.severities:
            return None
        alert_id, written = record["alert_id"], message.timestamp / 1000
        if record["state"] == "firing":
            self._fired.pop(alert_id, None)
        if self.live and alert_id not in self._fired and instant(record["end"]) <= written:
            return None
        fired = self._fired.setdefault(alert_id, written)
        if record["state"] == "resolved" and not self.live:
            del self._fired[alert_id]
        return Alert(record, fired, message)


def _parsed(message: Message) -> dict[str, Any] | None:
    """With any fields that a later release has added."""
    try:
        record: dict[str, Any] = orjson.loads(message.value or b"")
        instant(msgspec.convert(record, AlertRecord)["end"])
    except (ValueError, msgspec.ValidationError) as error:
        log.error("not an alert; skipped", extra=facts(partition=message.partition, offset=message.offset, cause=error))
        return None
    return record
