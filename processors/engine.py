"""The engine: one market's outputs as a pure function of its inputs and definitions, in the order applied."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from msgspec import Struct, field

from curvecast.processors import dressing
from curvecast.processors.book.book import HISTORY_DAYS, OPEN_DAYS, Book
from curvecast.processors.book.packing import pack_struct, unpack_struct
from curvecast.processors.book.residuals import BASES, settings_of, without_deltas
from curvecast.processors.book.sanity import doubts
from curvecast.processors.book.series import EMPTY
from curvecast.processors.learning import Learning, Lesson
from curvecast.processors.models.benchmarks import NoHistoryError
from curvecast.processors.models.days import forecast_day
from curvecast.processors.models.interface import ForecastDay
from curvecast.processors.models.past import Past
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs import scores
from curvecast.processors.outputs.alerts import DayAlerts
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.outputs.scores import Coverage
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Forecasts, Input, Kind, Retraction
from curvecast.schemas.market import LONGEST_LEAD, Market
from curvecast.schemas.times import days_of
from curvecast.schemas.wire import decode_event

# A day has passed once one of so many after it has prices.
PASSING_DAYS = 7
# A model that learns from sketches needs whole curves only until their day has settled, and for a change of model.
SKETCHING_SHARE = 0.25
PAGES_AWAKE, OPEN_DAYS_AWAKE = 30, 4


class Engine(Struct):
    """All of a market's state. `sequence` numbers the last journal entry; entry 0 is the first definition.

    Two kinds of work are put off, so that a run of inputs costs it once. While it is `behind`, late history has yet to
    be learnt. The `undressed` days wait for their other sources. Entering the definition again does both.
    """

    market: Market
    sequence: int = 0
    clock: int = 0
    book: Book = field(default_factory=Book)
    learning: Learning = field(default_factory=Learning)
    open_days: dict[int, OpenDay] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)
    behind: bool = False
    undressed: set[int] = field(default_factory=set)
    resting_days: dict[int, bytes] = field(default_factory=dict)

    def apply(self, event: Input) -> Outbox:
        """Apply a checked input. A repeat changes nothing, not even the sequence number.

        1. Enter it in the book, and drop what was learnt from the days that it changes.
        2. Dress new forecasts, and score and resolve what has settled.
        3. Learn, and revise the unsettled days whose basis has changed.
        4. Let go of what can no longer change.
        """
        outbox = Outbox(self.market, self.sequence + 1, event.published)
        if isinstance(event, Retraction):
            outbox.retraction, changes = event, self.book.forget(event, self.market)
        else:
            changes = self.book.enter(event, self.market)
        outbox.applied = sum(change.applied for change in changes.values())
        outbox.outdated = sum(change.outdated for change in changes.values())
        waits = isinstance(event, Forecasts) and event.more
        outbox.entered = any(change.entered for change in changes.values()) or bool(self.undressed and not waits)
        if not outbox.entered:
            return outbox

        days = [day for day, change in changes.items() if change.news]
        self._wake(days)
        learnt = [day for day in days if event.kind != "forecasts" or self.book.is_priced(day)]
        for day in learnt:
            self.learning.forget(day, self.book)
            self.behind = self.behind or self._is_late(day)
        for day in days:
            (self._follow_retraction if outbox.retraction else self._follow_input)(day, event.kind, outbox)
        if outbox.retraction and days:
            self._reopen()
        if not waits:
            self._issue([] if event.kind == "curves" else days, learnt, outbox)
        self._close(frozenset(days) if event.kind == "curves" else None, outbox)
        self.sequence, self.clock = outbox.sequence, event.published
        return outbox

    def redefine(self, market: Market) -> Outbox | None:
        """Change the rules, the model or its settings, do the work that was put off, and revise every unsettled day."""
        old = self.market
        if market == old and not self.owes:
            return None
        self._wake(list(self.resting_days) if market != old else ())
        deque(self.relearn() if self.behind else (), 0)
        outbox = self._take_definition(market)
        if market.baseline != old.baseline:
            for day in list(self.book.pages):
                self.book.page(day).baseline = EMPTY
                self.book.settle(day, market)
        if model_of(market) is not model_of(old) or market.baseline != old.baseline:
            self.learning = Learning()
            deque(self.relearn(), 0)
        for day in self.book.priced[-OPEN_DAYS:]:
            self._expect_baseline(day + 1)
        self.behind = False
        self.undressed.update(self.unsettled_days())
        self._issue([], [], outbox, new_scenarios=market != old)
        self._close(None, outbox)
        return outbox

    @property
    def owes(self) -> bool:
        """Whether work has been put off."""
        return self.behind or bool(self.undressed)

    def must_relearn_before(self, event: Input) -> bool:
        """Whether late history should be learnt first, because this input is not more of it."""
        if not self.behind or isinstance(event, Retraction):
            return False
        return not self._is_late(max(days_of(event.start, self.market.zone)))

    def relearn(self) -> Iterator[None]:
        """Learn what is owed, pausing after each day. Nothing else may be applied until `redefine` has followed."""
        return self.learning.catch_up(max(self.book.settled, default=0) + 1, self.book, self.open_days, self.market)

    def rest(self) -> None:
        """Pack curves, and the pages and days that the model does not read. No output depends on it."""
        model, until = model_of(self.market), max(self.book.settled[-1:], default=0) - OPEN_DAYS_AWAKE
        self.book.tighten_curves()
        if model.learn:
            self.book.rest(PAGES_AWAKE)
        for day, held in list(self.open_days.items()) if model.paths else ():
            if day < until and held.settled and not held.alerts.firing:
                self.resting_days[day] = pack_struct(self.open_days.pop(day))

    def unsettled_days(self) -> list[int]:
        """The open days that have a forecast still waiting for its price."""
        return sorted(day for day, held in self.open_days.items() if not held.settled and not self.is_closed(day))

    def is_closed(self, day: int) -> bool:
        return self.book.is_closed(day)

    def has_passed(self, day: int) -> bool:
        """Whether the market has moved on from a day. A few rows, or days far ahead, do not show that."""
        return any(map(self.book.is_mostly_priced, range(day + 1, day + 1 + PASSING_DAYS))) or self.is_closed(day)

    def decode(self, kind: Kind, body: bytes) -> Input:
        """An input as it stands in the journal."""
        return decode_event(kind, body, self.market)

    def explain(self, start: int) -> dict[str, object]:
        """The model's own detail on the period that starts at an instant, just after it was dressed."""
        (day,) = days_of(np.array([start]), self.market.zone)
        forecast = self._forecast_day(day)
        past = Past(self.market, day, self._lesson(day).model, self.book)
        return model_of(self.market).explain(forecast, past, forecast.start.tolist().index(start))

    def _wake(self, days: Iterable[int]) -> None:
        if woken := {
            day: unpack_struct(self.resting_days.pop(day), OpenDay) for day in self.resting_days.keys() & days
        }:
            self._open(woken)

    def _open(self, days: dict[int, OpenDay]) -> None:
        """In date order, so that it does not show which of them have rested."""
        self.open_days = dict(sorted((self.open_days | days).items()))

    def _is_late(self, day: int) -> bool:
        return bool(self.book.settled) and self.book.settled[-1] - day >= (1 if self.behind else OPEN_DAYS)

    def _follow_input(self, day: int, kind: Kind, outbox: Outbox) -> None:
        page = self.book.page(day)
        for doubt in doubts(day, page, kind, self.market):
            outbox.warn(day, *doubt)
        if kind == "prices":
            self._expect_baseline(day + 1)
        elif kind == "forecasts" and self.is_closed(day):
            page.passed_over = True
            outbox.not_issued(day, f"too late to dress: {OPEN_DAYS} later days have settled; it is kept as history")
        elif kind == "forecasts":
            self.undressed.add(day)

    def _follow_retraction(self, day: int, kind: Kind, outbox: Outbox) -> None:
        page = self.book.page(day)
        if kind == "prices" or not len(page.residuals):
            self.coverage.days.pop(day, None)
        page.passed_over |= kind == "prices" and day not in self.open_days
        if kind != "curves" and (held := self.open_days.get(day)):
            self.undressed.add(day)
            # So that each period is issued anew, and its alerts can fire again.
            for issue in held.issues.values() if kind == "prices" else ():
                issue.digest = b""
            for issue in held.judged().values() if kind == "prices" else ():
                issue.scored_price = issue.pit = None

    def _reopen(self) -> None:
        """Dress the days that were closed only by what has been retracted."""
        waiting = (day for day in self.book.pages if not self.book.is_priced(day) and not self.has_passed(day))
        for day in list(islice((day for day in waiting if self.book.page(day).passed_over), LONGEST_LEAD)):
            self.book.page(day).passed_over = False
            self.undressed.add(day)

    def _expect_baseline(self, day: int) -> None:
        awaited = self.market.baseline and self.book.is_mostly_priced(day - 1)
        if awaited and not self.is_closed(day) and not self.book.is_mostly_priced(day):
            self.undressed.add(day)

    def _issue(self, changed: list[int], learnt: list[int], outbox: Outbox, new_scenarios: bool = False) -> None:
        """Steps 2 and 3, for the days whose prices or forecasts changed and those that are to be learnt anew."""
        fresh, self.undressed = self.undressed, set()
        self._wake(fresh)
        for day in sorted(fresh.union(changed)):
            if day in fresh and not self.is_closed(day):
                self._dress_or_say_why(day, outbox, new_scenarios)
            if held := self.open_days.get(day):
                page = self.book.page(day)
                held.settled = bool(page.settled().all())
                held.alerts.settle(page.prices, outbox)
                scores.score(day, held, page.prices, self.coverage, outbox)
        learnt = [*learnt, *(day for day in fresh if self.book.is_priced(day))]
        if learnt and not self.behind:
            deque(self.relearn(), 0)
            unsettled = self.unsettled_days()
            # Days beyond the longest lead follow as the data draws nearer, but a retraction reaches them all.
            reach = None if outbox.retraction else LONGEST_LEAD
            revised = {later for day in learnt for later in [each for each in unsettled if each > day][:reach]}
            for day in sorted(revised - fresh):
                (self._dress_or_say_why if self.open_days[day].issues else self._dress)(day, outbox)

    def _dress_or_say_why(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> None:
        if not self._dress(day, outbox, new_scenarios):
            cause = f"{self.market.model} needs two settled periods with forecasts from earlier days"
            outbox.not_issued(day, f"no history yet: {cause}")

    def _dress(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> bool:
        if day not in self.open_days:
            revision = self.book.page(day).revision
            self._open({day: OpenDay(DayAlerts(day), {}, [], scenarios_revision=revision, earlier_revision=revision)})
        try:
            dressing.dress(day, self.book, self._lesson(day), self.open_days[day], outbox, new_scenarios)
        except NoHistoryError:
            return False
        return True

    def _forecast_day(self, day: int) -> ForecastDay:
        return forecast_day(day, self.book.page(day), self.market)

    def _lesson(self, day: int) -> Lesson:
        deque(self.learning.catch_up(day, self.book, self.open_days, self.market), 0)
        return self.learning.before(day)

    def _take_definition(self, market: Market) -> Outbox:
        old = self.market
        check_change(old, market)
        self.market, self.sequence = market, self.sequence + 1
        outbox = Outbox(market, self.sequence, self.clock)
        for day in list(self.book.pages) if market != old else ():
            page = self.book.page(day)
            for basis in BASES:
                if settings_of(market, basis).m != settings_of(old, basis).m:
                    page.residuals = without_deltas(page.residuals, basis)
            if page.curves:
                page.form_residuals(market)
        for held in self.open_days.values():
            held.alerts.drop(lambda alert: alert.rule not in market.rules, "withdrawn", outbox)
        return outbox

    def _close(self, new_curves: frozenset[int] | None, outbox: Outbox) -> None:
        for day in self.book.trim_days(self.market):
            outbox.warn(
                day, "day let go", f"{HISTORY_DAYS:,} days are waiting for prices, and this is the furthest off"
            )
        if new_curves is not None:
            self.book.trim_curves(SKETCHING_SHARE if model_of(self.market).sketches else 1, spared=new_curves)
        self._wake([day for day in self.resting_days if day not in self.book.pages or self.is_closed(day)])
        for day in sorted(day for day in self.open_days if day not in self.book.pages or self.is_closed(day)):
            held = self.open_days.pop(day)
            held.alerts.drop(lambda alert: True, "expired", outbox)
            if day in self.book.pages:
                page = self.book.page(day)
                page.revision, page.passed_over, page.forecasts = held.highest_revision, not held.settled, EMPTY


def check_change(old: Market, new: Market) -> None:
    """Raise an `InputError` unless a market's history can go on under a new definition."""
    for name in ("name", "timezone", "currency", "unit"):
        if getattr(new, name) != getattr(old, name):
            raise InputError(
                f"market {old.name!r}: its history is in {name} {getattr(old, name)}, so that cannot become "
                f"{getattr(new, name)}; give the new market a name of its own"
            )
