"""One market's waiting records, checked and in order of publication."""

import time
from collections.abc import AsyncGenerator
from dataclasses import dataclass

from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, Kind, Retraction, publication_order
from curvecast.schemas.market import Market
from curvecast.schemas.times import DAY, stamp
from curvecast.schemas.wire import decode_event, unframe
from curvecast.streams.clients.reader import Message
from curvecast.streams.worker.inbox import Inbox, Lane, Source


@dataclass(frozen=True)
class Arrival:
    """A record, and either its event with the JSON that it came from, or why it has none."""

    message: Message
    event: Event | None = None
    body: bytes = b""
    fault: str = ""


async def arrivals(inbox: Inbox, lane: Lane, market: Market | None) -> AsyncGenerator[Arrival, None]:
    """Merge the lane's partitions by the publication time of their first records. Each leaves the lane as it is given.

    A bad record is given at once, so that whatever time it claims cannot disturb the order of the good ones.
    """
    checked: dict[Source, tuple[tuple[int, ...], Arrival]] = {}
    while heads := lane.heads():
        if unchecked := next((head for head in heads if head[0] not in checked), None):
            source, offset = unchecked
            arrival = _check(source[0], await inbox.peek(source, offset), market)
            if arrival.event:
                # Of two versions with one publication time, in different partitions, the one written later counts.
                checked[source] = (*publication_order(arrival.event), arrival.message.timestamp), arrival
                continue
        else:
            source, offset = min(heads, key=lambda head: (checked[head[0]][0], head[0]))
            if not inbox.is_ripe(source, offset):
                return
            arrival = checked.pop(source)[1]
        inbox.pop(lane, source)
        yield arrival


def _check(kind: Kind, message: Message, market: Market | None) -> Arrival:
    if market is None:
        if message.key is None:
            return Arrival(message, fault="the record has no key; the key must be the market's name")
        return Arrival(message, fault=f"unknown market {message.key[:100].decode(errors='replace')!r} in the key")
    try:
        body = unframe(message.value)
        event = decode_event(kind, body, market)
        if isinstance(event, Retraction):
            raise InputError("retractions are not taken yet")
    except InputError as error:
        return Arrival(message, fault=str(error))
    # Taken at its word, such a record would hold up its topic's backlog and outrank every correction.
    if event.published > max(time.time(), event.end[-1]) + DAY:
        return Arrival(message, fault=f"`published` is {stamp(event.published)}: in the future, and after its periods")
    return Arrival(message, event, body)
