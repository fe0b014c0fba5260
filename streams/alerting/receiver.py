"""What the forwarder needs of a service that notifies people."""

import os
import re
from abc import ABC, abstractmethod
from urllib.parse import urlsplit

from curvecast.schemas.errors import InputError
from curvecast.schemas.wire import encode
from curvecast.streams.alerting.selection import OutgoingAlert
from curvecast.streams.posting import checked_url, post

_UNFIT_FOR_HEADERS = re.compile(r"[\r\n]|[^\x00-\xff]")  # a header is one line of Latin-1


class Receiver(ABC):
    """An HTTP service to which notifications are posted."""

    needs_resending = False  # whether it forgets firing alerts unless they are sent again

    def __init__(self, url: str) -> None:
        self.url = checked_url(url, "the receiver's address", "CURVECAST_FORWARD_AUTHORIZATION")
        self.host = urlsplit(self.url).hostname  # all that is logged, since the rest may be a secret
        self._headers = {"Content-Type": "application/json"}
        if authorization := os.environ.get("CURVECAST_FORWARD_AUTHORIZATION", "").strip():
            if _UNFIT_FOR_HEADERS.search(authorization):
                raise InputError(
                    "CURVECAST_FORWARD_AUTHORIZATION has a line break, or a character that no header takes"
                )
            self._headers["Authorization"] = authorization

    @abstractmethod
    def body(self, alerts: list[OutgoingAlert], part: str) -> object:
        """What to post now for one notification, or for a `part` of one that was refused as a whole."""

    def divide(self, alerts: list[OutgoingAlert]) -> list[list[OutgoingAlert]]:
        """The alerts of one journal entry and day, in as many notifications as this service needs."""
        return [alerts]

    def send(self, alerts: list[OutgoingAlert], part: str = "") -> None:
        post(self.url, encode(self.body(alerts, part)), self._headers).close()

    def track(self, alerts: list[OutgoingAlert]) -> None:  # noqa: B027
        """Keep the latest state of some alerts, once they are delivered or dead-lettered."""

    def resend_firing(self) -> None:  # noqa: B027
        """Send the firing alerts again, if that is due."""
