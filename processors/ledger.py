"""The engine with its journal: bytes in, bytes out. File runs, the worker and the audit all drive this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import msgspec

from curvecast.processors.engine import Engine
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.redefinition import check_change
from curvecast.processors.version1.engine import Engine1
from curvecast.processors.version1.upgrade import upgraded
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Input, Retraction, concerns, topic_of
from curvecast.schemas.journal import GENESIS, Entry, EntryKind, Summary, output_digests, seal, summary_hash
from curvecast.schemas.market import ENGINE_VERSION, Market
from curvecast.schemas.records import Output
from curvecast.schemas.times import instant, stamp
from curvecast.schemas.wire import encode, encode_event

ENGINES: dict[int, type[Engine]] = {1: Engine1, 2: Engine, 3: Engine}
# Gives the time, in Unix seconds.
Clock = Callable[[], float]


@dataclass(frozen=True)
class Step:
    """One new journal entry, and the records that it gave rise to."""

    entry: bytes
    outbox: Outbox

    @property
    def outputs(self) -> list[tuple[Output, bytes]]:
        return self.outbox.encoded


class Taken(NamedTuple):
    """What became of an input: its step, unless it changed nothing, and how many of its periods were outdated."""

    step: Step | None
    outdated: int


@dataclass
class Ledger:
    """A market's engine, and the hashes of the last entry of its journal.

    With a `clock`, each new entry gets its time of receipt. A backtest has none, so every run gives the same bytes.
    """

    engine: Engine
    head: str = GENESIS
    summary_hash: str = GENESIS
    clock: Clock | None = None

    @classmethod
    def open(cls, market: Market, clock: Clock | None = None) -> tuple[Self, Step]:
        """Begin a journal with the market's definition."""
        ledger = cls(Engine(market := _as_entered(market, None)), clock=clock)
        received = ledger._now()
        ledger.engine.received = received or 0
        return ledger, ledger._enter("market", _definition(market), Outbox(market, 0, 0, received))

    @classmethod
    def reopen(cls, first: Entry) -> Self:
        """Begin a replay with a journal's first entry."""
        if (first.kind, first.sequence) != ("market", 0):
            raise InputError(f"the journal of {first.market} starts at entry {first.sequence}, not with its definition")
        market = definition_in(first)
        engine = ENGINES[market.engine_version](market, received=_received(first) or 0)
        return cls(engine, first.hash, first.summary_hash or GENESIS)

    def submit(self, event: Input, body: bytes | None = None) -> Taken:
        """Apply an input, which came as `body`. If the engine `must_refit_before` it, call `catch_up` first."""
        market = self.engine.market
        if market.retired:
            raise InputError(f"{market.name} is retired; `curvecast retire --undo` brings it back")
        if not concerns(event, market):
            return Taken(None, 0)
        if not isinstance(event, Retraction):
            self.engine.history.check_room_for(event, market)
        outbox = self.engine.apply(event, self._now())
        if not outbox.entered:
            return Taken(None, outbox.outdated)
        return Taken(self._enter(topic_of(event.kind), body or encode_event(event, market), outbox), outbox.outdated)

    def feed(
        self, event: Input, on_outdated: Callable[[Input], None] = lambda event: None, body: bytes | None = None
    ) -> list[Step]:
        """`submit`, for a caller that has no other market to serve during a refit."""
        caught_up = self.catch_up() if self.engine.must_refit_before(event) else None
        step, outdated = self.submit(event, body)
        if outdated:
            on_outdated(event)
        return list(filter(None, (caught_up, step)))

    def differs(self, market: Market) -> bool:
        """Whether `redefine` would enter another definition than the one in force."""
        return _as_entered(market, self.engine.market) != self.engine.market

    def redefine(self, market: Market) -> Step | None:
        """Enter a definition if it differs, under the newest rules. The model keeps its version unless one is named.

        If it changes what is learnt, the engine is left with deferred work.
        """
        return self._enter_definition(_as_entered(market, self.engine.market))

    def catch_up(self) -> Step | None:
        """Have the engine do the work that it has deferred, if any. Call it whenever the inputs pause."""
        return self.redefine(self.engine.market)

    def retire(self) -> Step | None:
        """Withdraw the market's alerts, and take no more inputs."""
        return self._set_retired(True)

    def reinstate(self) -> Step | None:
        """Undo `retire`."""
        return self._set_retired(False)

    def replay(self, entry: Entry) -> Outbox:
        """Apply an entry that is already in the journal."""
        if entry.kind == "market":
            outbox = self._redefine(definition_in(entry), _received(entry))
        else:
            outbox = self.engine.apply(self.engine.decode(entry.kind, bytes(entry.body)), _received(entry))
        self.engine.sequence, self.head, self.summary_hash = entry.sequence, entry.hash, entry.summary_hash or GENESIS
        return outbox or Outbox(self.engine.market, entry.sequence, self.engine.last_published, _received(entry))

    def _now(self) -> int | None:
        """The time of receipt for a new entry. It never runs backwards, though a clock may."""
        return max(int(self.clock()), self.engine.received) if self.clock else None

    def _set_retired(self, retired: bool) -> Step | None:
        market = self.engine.market
        if market.retired == retired:
            return None
        return self._enter_definition(msgspec.structs.replace(_as_entered(market, market), retired=retired))

    def _enter_definition(self, market: Market) -> Step | None:
        outbox = self._redefine(market, self._now())
        return self._enter("market", _definition(market), outbox) if outbox else None

    def _redefine(self, market: Market, received: int | None) -> Outbox | None:
        check_change(self.engine.market, market)
        if isinstance(self.engine, Engine1) and market.engine_version > 1:
            self.engine = upgraded(self.engine)
        return self.engine.redefine(market, received)

    def _enter(self, kind: EntryKind, body: bytes, outbox: Outbox) -> Step:
        summary = None if outbox.received is None else self._summary(stamp(outbox.received), outbox)
        entry, self.head = seal(outbox.market.name, outbox.sequence, self.head, kind, body, summary)
        self.summary_hash = summary.summary_hash if summary else GENESIS
        return Step(entry, outbox)

    def _summary(self, received: str, outbox: Outbox) -> Summary:
        pairs = zip(outbox.records, outbox.encoded, strict=True)
        outputs = output_digests((topic, record["delivery_day"], value) for (topic, record), (_, value) in pairs)
        return Summary(received, outputs, summary_hash(self.summary_hash, outbox.sequence, received, outputs))


def _received(entry: Entry) -> int | None:
    return None if entry.received is None else instant(entry.received)


def _as_entered(market: Market, running: Market | None) -> Market:
    """A definition as the journal holds it: under the newest rules, and without what only readers of files need."""
    keeps_version = running and running.model == market.model and not market.version_named
    return msgspec.structs.replace(
        market,
        engine_version=ENGINE_VERSION,
        model_version=running.model_version if running and keeps_version else market.model_version,
        retired=bool(running and running.retired),
        version_named=True,
        read=None,
        legs=(),
    )


def _definition(market: Market) -> bytes:
    keys = msgspec.to_builtins(market)
    return encode({key: value for key, value in keys.items() if key not in ("version_named", "read", "legs")})


def definition_in(entry: Entry) -> Market:
    try:
        return msgspec.json.decode(entry.body, type=Market)
    except msgspec.DecodeError as error:
        raise InputError(f"entry {entry.sequence} is no market definition that this release reads: {error}") from None
