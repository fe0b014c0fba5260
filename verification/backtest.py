"""Run history through the engine, and collect what a model would have issued in time to bid."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import NamedTuple

from curvecast.processors.ledger import Ledger, Step
from curvecast.schemas.events import Event, Input
from curvecast.schemas.market import Market
from curvecast.verification.track import Collector, Track


class Encoded(NamedTuple):
    """An event with its JSON for the journal, which spares the ledger that work."""

    event: Event
    body: bytes


def steps(
    ledger: Ledger, events: Iterable[Event | Encoded], on_outdated: Callable[[Input], None] = lambda event: None
) -> Iterator[list[Step]]:
    """The steps of each event in turn, and last of all those of any work that the engine deferred."""
    for given in events:
        event, body = given if isinstance(given, Encoded) else (given, None)
        yield ledger.feed(event, on_outdated, body)
    yield [step] if (step := ledger.catch_up()) else []


def run(
    market: Market,
    events: Iterable[Event | Encoded],
    on_step: Callable[[Step], None] = lambda step: None,
    keep_scenarios: bool = False,
) -> Track:
    """The track of a market's model. `events` are in order of publication."""
    ledger, opening = Ledger.open(market)
    collector = Collector(ledger, keep_scenarios)
    on_step(opening)
    for step in chain.from_iterable(steps(ledger, events)):
        collector.take(step)
        on_step(step)
    return collector.track()


def with_progress(events: Sequence[Event], progress: Callable[[int, int], None]) -> Iterator[Event]:
    """The events, reporting after each how many are done, and of how many."""
    for done, event in enumerate(events, 1):
        yield event
        progress(done, len(events))
