"""The engine with its journal: bytes in, bytes out. File runs, the worker and the audit all drive this."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self, cast

import msgspec

from curvecast.processors.engine import Engine
from curvecast.processors.outputs.outbox import Outbox
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.journal import GENESIS, Entry, EntryKind, seal
from curvecast.schemas.market import Market
from curvecast.schemas.records import Output
from curvecast.schemas.wire import decode_event, encode


@dataclass(frozen=True)
class Step:
    """One journal entry, and what it gave rise to."""

    entry: bytes
    outbox: Outbox

    @cached_property
    def outputs(self) -> list[tuple[Output, bytes]]:
        return [(output, encode(record)) for output, record in self.outbox.records]


@dataclass
class Ledger:
    engine: Engine
    head: str = GENESIS

    @classmethod
    def open(cls, market: Market) -> tuple[Self, Step]:
        """Begin a journal with the market's definition."""
        ledger = cls(Engine(market))
        return ledger, ledger._enter("market", _definition(market), Outbox(market, 0, 0))

    @classmethod
    def reopen(cls, first: Entry) -> Self:
        """Begin a replay with a journal's first entry."""
        if (first.kind, first.sequence) != ("market", 0):
            raise InputError(f"the journal of {first.market} starts at entry {first.sequence}, not with its definition")
        return cls(Engine(_market(first)), first.hash)

    def submit(self, event: Event, body: bytes) -> Step | None:
        """Apply an event, whose JSON is `body`. A repeat leaves no entry."""
        outbox = self.engine.apply(event)
        return self._enter(event.kind, body, outbox) if outbox else None

    def redefine(self, market: Market) -> Step | None:
        outbox = self.engine.redefine(market)
        return self._enter("market", _definition(market), outbox) if outbox else None

    def replay(self, entry: Entry) -> Outbox:
        """Apply an entry that is already in the journal."""
        engine = self.engine
        if entry.kind == "market":
            outbox = engine.redefine(_market(entry))
        else:
            outbox = engine.apply(cast(Event, decode_event(entry.kind, bytes(entry.body), engine.market)))
        engine.sequence, self.head = entry.sequence, entry.hash
        return outbox or Outbox(engine.market, entry.sequence, engine.clock)

    def _enter(self, kind: EntryKind, body: bytes, outbox: Outbox) -> Step:
        entry, self.head = seal(outbox.market.name, outbox.sequence, self.head, kind, body)
        return Step(entry, outbox)


def _definition(market: Market) -> bytes:
    return encode(msgspec.to_builtins(market))


def _market(entry: Entry) -> Market:
    try:
        return msgspec.json.decode(entry.body, type=Market)
    except msgspec.DecodeError as error:
        raise InputError(f"entry {entry.sequence} is no market definition that this release reads: {error}") from None
