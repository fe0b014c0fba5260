"""One market on a worker: its records, through admission and the ledger into a batch."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import msgspec

from curvecast.processors.ledger import Ledger, Step
from curvecast.processors.redefinition import check_change
from curvecast.processors.status import status_of
from curvecast.schemas.checkpoint import MarketMark
from curvecast.schemas.errors import InputError
from curvecast.schemas.journal import hash_of
from curvecast.schemas.market import Market
from curvecast.schemas.wire import encode, encode_event
from curvecast.streams.clients import day_index
from curvecast.streams.clients.commands import Command
from curvecast.streams.clients.latest import status_in
from curvecast.streams.clients.reader import Message
from curvecast.streams.logs import facts, log
from curvecast.streams.worker import admission
from curvecast.streams.worker.batch import Batch, coordinates
from curvecast.streams.worker.inbox import Head, Inbox
from curvecast.streams.worker.ordering import Arrival, Merge
from curvecast.streams.worker.watermarks import MarketQueue

# Deferred work is done once no input has come for so long.
QUIET_SECONDS = 2.0
COMPRESS_EVERY = 300  # journal entries, during a backlog
# A new input, such as a retraction, may mend a failure. Each try costs a recovery, so tries are this far apart.
RETRY_SECONDS = 20.0


@dataclass(frozen=True)
class _Failure:
    """An unexpected error: its notice, the record in hand if any, how many records were waiting, and when it was."""

    notice: str
    record: str | None
    waiting: int
    time: float


class Intake:
    """One market's ledger, queues and part of the checkpoint.

    A market is in one of three states:

    - Served: its records are applied. A refit goes a batch at a time, so that other markets get their turns.
    - Held: its records wait on the topics, and `mark.held` says why. Its journal cannot be replayed, or its file
      contradicts its history, or the engine has raised. Each new owner finds that out afresh, and so tries again.
    - Retired: its records are rejected, and its ledger is dropped once a snapshot has it.
    """

    def __init__(self, name: str, mark: MarketMark) -> None:
        self.name, self.mark = name, mark
        self.ledger: Ledger | None = None
        self.queues: list[MarketQueue] = []  # its own, then a spread's legs'
        self._definition: Market | None = None
        self._journal_fault: str | None = None
        self._conflict: str | None = None
        self._failure: _Failure | None = None
        self._in_hand: Message | None = None
        self._refit_steps: Iterator[None] | None = None
        self._awaiting_refit: Message | None = None
        self._deferred_work_due_at = time.monotonic() + QUIET_SECONDS

    @property
    def held(self) -> str | None:
        """Why the market is held, and what to do about it."""
        cause = self._journal_fault or self._conflict or (self._failure.notice if self._failure else None)
        return f"{self.name} is held: {cause}" if cause and not self.mark.retired else None

    @property
    def needs_ledger(self) -> bool:
        """Whether the ledger must be recovered, as after a failure, which may have left it half changed."""
        return self.ledger is None and not self.mark.retired and not self._journal_fault

    @property
    def refitting(self) -> bool:
        """Whether deferred work is under way. No entry describes that state: take no snapshot, and enter nothing."""
        return self._refit_steps is not None

    @property
    def lag(self) -> int:
        return sum(queue.lag for queue in self.queues)

    @property
    def has_work(self) -> bool:
        if self.mark.retired:
            return self._waiting > 0
        if self._journal_fault or self._conflict:
            return False
        if self._failure:
            return self._waiting != self._failure.waiting and time.monotonic() - self._failure.time > RETRY_SECONDS
        return self._waiting > 0 or self.refitting or self._deferred_work_is_due

    def recovered(self, ledger: Ledger | None, fault: str | None = None) -> None:
        """Take the ledger as it stood at the last commit, or the reason why there is none."""
        self.ledger, self._refit_steps = ledger, None
        self._journal_fault = fault and f"{fault}. Run `curvecast audit` to find the damage."
        if ledger:
            ledger.clock = time.time
            self.mark.retired |= ledger.engine.market.retired
            self._refresh_status()

    def interrupts_refit(self, market: Market | None) -> bool:
        """Whether a definition would be entered in the middle of a refit. If so, recover the ledger first."""
        return self.refitting and self.ledger is not None and market is not None and self.ledger.differs(market)

    def define(self, market: Market | None, batch: Batch) -> None:
        """Enter a definition if it differs. With none, the market keeps its own, under the newest rules."""
        self._definition, self._conflict = market, None
        if self.ledger is None or self.mark.retired:
            return
        current = self.ledger.engine.market
        try:
            check_change(current, market or current)
        except InputError as error:
            self._conflict = f"{error}, or change its file back."
            return
        with self._holding_on_error():
            if self.ledger.differs(market or current):
                self._failure = None
                self.add_step(self.ledger.redefine(market or current), batch)
                self._deferred_work_due_at = time.monotonic()

    async def obey(self, command: Command, inbox: Inbox, batch: Batch) -> None:
        """Carry out an operator's command. If the ledger is dropped or `refitting`, recover it first."""
        if command.action == "skip":
            await self._skip(command.record, inbox, batch)
            return
        self._failure = None
        self.mark.retired = command.action == "retire"
        with self._holding_on_error():
            if self.ledger and self.ledger.engine.market.retired != self.mark.retired:
                self.add_step(self.ledger.retire() if self.mark.retired else self.ledger.reinstate(), batch)
        self.define(self._definition, batch)

    async def drain(self, inbox: Inbox, batch: Batch) -> None:
        """Apply records until the batch is full, or nothing more can be applied yet."""
        if self.mark.retired:
            await self._reject_all(inbox, batch)
            return
        if self._failure:
            self._failure = None
            self.define(self._definition, batch)
        if self.held or self.ledger is None:
            return
        if self._deferred_work_is_due and not self._waiting and not self.refitting:
            self._begin_deferred_work()
        merge = Merge(inbox, self.queues, self.ledger.engine.market)
        while not batch.full and not self.held:
            if self.refitting:
                with self._holding_on_error(self._awaiting_refit):
                    self._refit_step(batch)
            elif arrival := await merge.next():
                with self._holding_on_error(arrival.head.message):
                    self._consume(arrival, inbox, batch)
            else:
                break
            await asyncio.sleep(0)
        with self._holding_on_error():
            if self.ledger:
                self.ledger.engine.history.compress_curves()

    def add_step(self, step: Step | None, batch: Batch, origin: Message | None = None) -> None:
        if step:
            batch.add_step(step, origin)
            self.mark.days = day_index.extended(self.mark, [step.outbox])
            self.mark.sequence, self.mark.head = step.outbox.sequence, hash_of(step.entry)

    def update_mark(self, batch: Batch) -> None:
        """Bring what the checkpoint shows up to date, before a commit."""
        if self.held and self.held != self.mark.held:
            log.error(self.held, extra=facts(notice="held", market=self.name))
        if self.name in batch.markets or self.held != self.mark.held or self.mark.retired:
            self.mark.held = self.held
            self.mark.held_on = self._failure.record if self._failure and self.held else None
            self._refresh_status()

    @property
    def _waiting(self) -> int:
        return sum(map(len, self.queues))

    @property
    def _deferred_work_is_due(self) -> bool:
        quiet = time.monotonic() >= self._deferred_work_due_at
        return quiet and self.ledger is not None and self.ledger.engine.has_deferred_work

    @contextmanager
    def _holding_on_error(self, record: Message | None = None) -> Iterator[None]:
        """Hold the market if the engine raises. What it added to the batch before that is sound, and is committed."""
        self._in_hand = record
        try:
            yield
        except Exception as error:
            log.exception("the engine failed", extra=facts(market=self.name))
            blamed = coordinates(self._in_hand) if self._in_hand else None
            if blamed:
                notice = (
                    f"the engine failed on the record {blamed} ({error!r:.300}). "
                    "`curvecast skip` sends that to the rejects, and the market goes on."
                )
            else:
                notice = f"the engine failed ({error!r:.300}). It tries again at the next input, such as a retraction."
            self._failure = _Failure(notice, blamed, self._waiting, time.monotonic())
            self.ledger = self._refit_steps = None

    def _consume(self, arrival: Arrival, inbox: Inbox, batch: Batch) -> None:
        assert self.ledger
        engine = self.ledger.engine
        event = arrival.event
        if event and (engine.must_refit_before(event) or admission.must_dress_before(event, engine)):
            # The record stays queued, and is applied after the deferred work.
            self._begin_deferred_work(arrival.head.message)
            return
        try:
            self._apply(arrival, batch)
        except InputError as error:
            self._reject(arrival.head, str(error), batch)
        inbox.pop(arrival.head)
        self._in_hand, self._deferred_work_due_at = None, time.monotonic() + QUIET_SECONDS
        batch.arrived.append(arrival.head.message.timestamp / 1000)
        # Compressing days that are about to close would only slow a backlog down, so there it is done now and then.
        if not engine.needs_refit and (not self._waiting or engine.sequence % COMPRESS_EVERY == 0):
            engine.compress_cold_state()

    def _apply(self, arrival: Arrival, batch: Batch) -> None:
        assert self.ledger
        if arrival.event is None:
            raise InputError(arrival.fault)
        engine, head = self.ledger.engine, arrival.head
        sent, timestamps = admission.time_sent(head.message.timestamp), admission.TimestampAssigner(engine, self.mark)
        event = timestamps.assign(arrival.event, sent)
        body = arrival.body if event is arrival.event else encode_event(event, engine.market)
        admission.check_size(event, body, engine, batch.size_limits)
        step, outdated = self.ledger.submit(event, body)
        timestamps.observe(sent)
        self.add_step(step, batch, head.message if self._is_own(head) else None)
        if outdated:
            cause = (
                f"outdated: for {outdated:,} of its periods, a version that was published later stands; "
                "to replace that, send this with a later `published` or as `undated`"
            )
            self._reject(head, cause, batch, outdated)
        batch.unchanged += not (step or outdated)

    def _is_own(self, head: Head) -> bool:
        """Whether a record is not a leg's. That gets its reject and receipt from the leg's own market alone."""
        return head.queue is self.queues[0]

    def _reject(self, head: Head, cause: str, batch: Batch, outdated: int = 0) -> None:
        if self._is_own(head):
            batch.add_reject(head.message, cause, outdated)

    async def _reject_all(self, inbox: Inbox, batch: Batch) -> None:
        for queue in self.queues:
            while queue and not batch.full:
                head = await inbox.oldest(queue)
                self._reject(head, f"{self.name} is retired; `curvecast retire --undo` brings it back", batch)
                inbox.pop(head)

    async def _skip(self, record: str | None, inbox: Inbox, batch: Batch) -> None:
        for queue in self.queues:
            for partition in queue.heads():
                head = await inbox.head(queue, partition)
                if coordinates(head.message) == record:
                    batch.add_reject(head.message, f"the engine of {self.name} failed on it, and it was skipped")
                    inbox.pop(head)
                    self._failure = None

    def _begin_deferred_work(self, awaiting: Message | None = None) -> None:
        assert self.ledger
        engine, self._awaiting_refit = self.ledger.engine, awaiting
        self._refit_steps = engine.refit() if engine.needs_refit else iter(())

    def _refit_step(self, batch: Batch) -> None:
        """Refit one more day. After the last, enter in the journal that the deferred work is done."""
        assert self.ledger
        assert self._refit_steps
        try:
            next(self._refit_steps)
        except StopIteration:
            self._refit_steps = None
            batch.needs_snapshots |= self.ledger.engine.needs_refit
            self.add_step(self.ledger.catch_up(), batch)
            self.ledger.engine.compress_cold_state()

    def _refresh_status(self) -> None:
        """Make the mark's status anew. It only feeds displays, so a failure leaves the last one and stops nothing."""
        if self.ledger:
            try:
                self._set_status(status_of(self.ledger.engine))
                return
            except Exception:
                log.exception("the status could not be made", extra=facts(market=self.name))
        if last := status_in(self.mark):
            self._set_status(last)

    def _set_status(self, status: dict[str, object]) -> None:
        status.pop("held", None)
        if self.mark.held:
            status["held"] = self.mark.held
        if self.mark.retired:
            status["feeds"] = []  # also if the journal could not take the retirement
        self.mark.status = msgspec.Raw(encode(status | {"retired": self.mark.retired}))
