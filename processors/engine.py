"""The engine: one market's outputs as a pure function of its inputs and definitions, in the order applied.

docs/concepts.md describes the life of a delivery day: open, settled, passed and closed.
"""

from collections.abc import Iterable, Iterator

from msgspec import Struct, field

from curvecast.processors import dressing, redefinition
from curvecast.processors.history.market_history import HISTORY_DAYS, OPEN_DAYS, MarketHistory
from curvecast.processors.history.packing import pack_struct, unpack_struct
from curvecast.processors.history.quality import quality_warnings
from curvecast.processors.model_state import ModelState, ModelStates
from curvecast.processors.models.benchmarks import NoHistoryError
from curvecast.processors.models.days import forecast_day
from curvecast.processors.models.interface import ForecastDay
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs import scores
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.outputs.scores import Coverage
from curvecast.processors.own_forecast import OwnForecast, baseline_of
from curvecast.processors.rules import rules_of
from curvecast.schemas.events import Drivers, Forecasts, Input, InputTopic, Kind, Retraction
from curvecast.schemas.market import LONGEST_LEAD, Market
from curvecast.schemas.times import days_of
from curvecast.schemas.wire import parse_event

# A day has passed once one of the next 7 days has most of its prices.
PASSING_DAYS = 7
# The share of the usual curves that is kept for a model that learns from sketches. It needs whole curves only until
# their day has settled; the rest are for a change of model.
SKETCHING_SHARE = 0.25
# How many days back the history, and the open days, stay uncompressed because they are read daily.
UNCOMPRESSED_HISTORY_DAYS = 30
UNCOMPRESSED_OPEN_DAYS = 4


class Engine(Struct):
    """All of a market's state, and the rules by which inputs and definitions change it.

    Two kinds of work are deferred: the refit after late history or a new definition, so that it is done once and in
    steps, and the dressing of forecasts whose other sources are about to follow. Entering the definition again does
    both.
    """

    market: Market
    # The number of the last journal entry. Entry 0 is the first definition.
    sequence: int = 0
    # The publication time of the last input.
    last_published: int = field(default=0, name="clock")
    history: MarketHistory = field(default_factory=MarketHistory, name="book")
    model_states: ModelStates = field(default_factory=ModelStates, name="learning")
    open_days: dict[int, OpenDay] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)
    needs_refit: bool = field(default=False, name="behind")
    days_to_dress: set[int] = field(default_factory=set, name="undressed")
    # Open days that settled some days ago, and are unlikely to change.
    compressed_days: dict[int, bytes] = field(default_factory=dict, name="resting_days")
    # The last entry's time of receipt, or 0 if none has had one.
    received: int = 0
    # Whether a new definition has been entered, whose revisions wait for the refit.
    definition_pending: bool = False

    def apply(self, event: Input, received: int | None = None) -> Outbox:
        """Apply a checked input. A repeat is not entered, unless days are waiting to be dressed: it ends their wait."""
        outbox = Outbox(self.market, self.sequence + 1, event.published, received)
        more_follows = isinstance(event, Forecasts | Drivers) and event.more
        baseline_before = baseline_of(self.history, self.market)

        # 1. Store it in the history.
        changed_days = self._store(event, outbox)
        if self.days_to_dress and not more_follows:
            outbox.entered = True
        if not outbox.entered:
            return outbox
        self._decompress(changed_days)

        # 2. Discard the model states that rest on the changed days, and note which days need dressing.
        is_auction_result = event.kind in ("prices", "curves")
        days_to_learn = [day for day in changed_days if is_auction_result or self.history.is_priced(day)]
        if baseline_of(self.history, self.market) is not baseline_before:
            self._follow_change_of_baseline()
        self._discard_model_states(days_to_learn)
        if isinstance(event, Retraction):
            self._note_retraction(changed_days, event.kind)
        else:
            self._note_input(changed_days, event.kind, outbox)

        # 3. Dress, score, learn and revise, unless that waits for the inputs that follow.
        if not more_follows:
            # A forecast can come after its price, and is then scored at once.
            days_to_score = changed_days if event.kind in ("prices", "forecasts") else []
            self._publish(days_to_score, days_to_learn, outbox)
        elif event.kind == "drivers" and not self.needs_refit:
            self.days_to_dress |= self._days_resting_on(days_to_learn, outbox)

        # 4. Drop what is too old, and close the days that the market has left behind.
        self._trim_history(outbox)
        if event.kind == "curves":
            share = SKETCHING_SHARE if model_of(self.market).sketches else 1.0
            self.history.trim_curves(share, spared=frozenset(changed_days))
        self._close_days(outbox)
        self.sequence = outbox.sequence
        self.last_published = event.published
        self.received = received or self.received
        return outbox

    def redefine(self, market: Market, received: int | None = None) -> Outbox | None:
        """Enter a definition, and revise every unsettled day.

        Entering the definition in force again does the deferred work. A new one that needs a refit only marks the
        refit and the revisions as due.
        """
        old = self.market
        if market == old:
            if not self.has_deferred_work:
                return None
            self._finish_refit()
            return self._revise_all(self._next_outbox(received))

        may_defer = rules_of(market).defers_refit
        if not may_defer:
            self._finish_refit()
        self.definition_pending = True
        outbox = self._take_definition(market, received)
        self._follow_definition(old)
        if not market.retired and not (self.needs_refit and may_defer):
            self._finish_refit()
            return self._revise_all(outbox)
        if outbox.records:
            # Alerts were withdrawn. Should their rules come back, only a revision can fire them again.
            for day in self.unsettled_days():
                self.open_days[day].require_revision()
        return outbox

    @property
    def has_deferred_work(self) -> bool:
        return not self.market.retired and (self.needs_refit or bool(self.days_to_dress))

    def must_refit_before(self, event: Input) -> bool:
        """Whether the deferred refit should come first, because this input is not more late history."""
        if not self.needs_refit or isinstance(event, Retraction):
            return False
        return not self._is_late(max(days_of(event.start, self.market.zone)))

    def refit(self) -> Iterator[None]:
        """Learn the days not yet learnt, pausing after each. No input may be applied until `redefine` has followed."""
        return self.model_states.fit_in_steps(
            self.history.last_learnable + 1, self.history, self.open_days, self.market
        )

    def compress_cold_state(self) -> None:
        """Compress the curves, and the days that the model does not read. No output depends on it."""
        model = model_of(self.market)
        self.history.compress_curves()
        # The other models read all their past residuals each time that they dress.
        if model.learn:
            self.history.compress_days(UNCOMPRESSED_HISTORY_DAYS)
        # A copula learns from the distributions that were issued.
        if model.copula:
            return
        until = self.history.last_learnable - UNCOMPRESSED_OPEN_DAYS
        for day, open_day in list(self.open_days.items()):
            if day < until and open_day.settled and not open_day.alerts.firing:
                self.compressed_days[day] = pack_struct(self.open_days.pop(day))

    def unsettled_days(self) -> list[int]:
        """The open days that have a forecast still waiting for its price."""
        waiting = [day for day, open_day in self.open_days.items() if not open_day.settled]
        return sorted(day for day in waiting if not self.is_closed(day))

    def is_closed(self, day: int) -> bool:
        return self.history.is_closed(day)

    def has_passed(self, day: int) -> bool:
        """Whether the market has moved on from a day. A few rows, or days far ahead, do not show that."""
        week_after = range(day + 1, day + 1 + PASSING_DAYS)
        return any(map(self.history.is_mostly_priced, week_after)) or self.is_closed(day)

    def decode(self, topic: InputTopic, body: bytes) -> Input:
        """An input as it stands in the journal. It was admitted once, so today's limits are not applied to it."""
        return parse_event(topic, body, self.market)

    def forecast_day(self, day: int) -> ForecastDay:
        """A day as its model was last given it."""
        return forecast_day(day, self.history.day(day), self.market)

    def model_state(self, day: int) -> ModelState:
        """What has been learnt from the days before one."""
        self.model_states.fit(day, self.history, self.open_days, self.market)
        return self.model_states.before(day)

    def own_forecast(self, day: int) -> OwnForecast | None:
        """The baseline as it stands for forecasting a day, if the market has one."""
        return self.model_state(day).own_forecast(self.history, self.market)

    # Steps 1 and 2: what an input changes.

    def _store(self, event: Input, outbox: Outbox) -> list[int]:
        """Put an input into the history, count its periods in the outbox, and return the days whose values changed."""
        if isinstance(event, Retraction):
            outbox.retraction = event
            changes = self.history.retract(event, self.market)
        else:
            changes = self.history.enter(event, self.market)
        outbox.applied = sum(change.applied for change in changes.values())
        outbox.outdated = sum(change.outdated for change in changes.values())
        outbox.entered = any(change.entered for change in changes.values())
        return [day for day, change in changes.items() if change.news]

    def _discard_model_states(self, days: list[int]) -> None:
        for day in days:
            self.model_states.discard_from(day, self.history)
            if self._is_late(day):
                self.needs_refit = True

    def _follow_change_of_baseline(self) -> None:
        """The first drivers have come, or the last were retracted, and so every day has other forecasts."""
        redefinition.update_residuals(self.history, self.market)
        self._start_learning_over()
        if not self.needs_refit:
            self.days_to_dress.update(self.unsettled_days())

    def _start_learning_over(self) -> None:
        self.model_states = ModelStates()
        self.needs_refit = bool(self.history.learnable)

    def _is_late(self, day: int) -> bool:
        """Whether a change to a day is late history.

        While a refit waits, a change to any day before the latest joins it, so that a backfill refits only once.
        """
        days_back = self.history.last_learnable - day
        return days_back >= (1 if self.needs_refit else OPEN_DAYS)

    def _note_input(self, days: list[int], kind: Kind, outbox: Outbox) -> None:
        for day in days:
            data = self.history.day(day)
            for warning in quality_warnings(day, data, kind, self.market):
                outbox.warn(day, *warning)
            if kind == "prices":
                self._expect_baseline_after(day)
            elif kind == "drivers":
                self._note_drivers(day)
            elif kind == "forecasts" and self.is_closed(day):
                data.may_reopen = True
                outbox.not_issued(day, f"too late to dress: {OPEN_DAYS} later days have settled; it is kept as history")
            elif kind == "forecasts":
                self.days_to_dress.add(day)

    def _note_retraction(self, days: list[int], kind: Kind) -> None:
        for day in days:
            data, open_day = self.history.day(day), self.open_days.get(day)
            if kind == "prices" or not len(data.residuals):
                self.coverage.days.pop(day, None)
            match kind:
                case "drivers":
                    self._note_drivers(day)
                case "forecasts" if open_day:
                    self.days_to_dress.add(day)
                case "prices" if open_day:
                    self.days_to_dress.add(day)
                    open_day.unsettle()
                case "prices":
                    data.may_reopen = True
        if days:
            self._reopen_days()

    def _reopen_days(self) -> None:
        """Have the first days dressed again that were closed only by what has been retracted."""
        waiting = [day for day in self.history.days if not self.history.is_priced(day) and not self.has_passed(day)]
        closed = [day for day in waiting if self.history.day(day).may_reopen]
        for day in closed[:LONGEST_LEAD]:
            self.history.day(day).may_reopen = False
            self.days_to_dress.add(day)

    def _note_drivers(self, day: int) -> None:
        """Have a day dressed with its new drivers. While a refit is waiting, the entry that follows it does that."""
        if not self.needs_refit:
            self._expect_baseline(day)

    def _expect_baseline_after(self, priced_day: int) -> None:
        for day in range(priced_day + 1, priced_day + 1 + self.market.days_ahead):
            self._expect_baseline(day)

    def _expect_baseline(self, day: int) -> None:
        """Have a day dressed if it waits for its prices, and the baseline can forecast it."""
        if not self.history.uses_baseline(self.market) or self.is_closed(day) or self.history.is_mostly_priced(day):
            return
        if any(map(self.history.is_mostly_priced, range(day - self.market.days_ahead, day))):
            self.days_to_dress.add(day)

    # Step 3: the records.

    def _publish(
        self, days_to_score: list[int], days_to_learn: list[int], outbox: Outbox, new_scenarios: bool = False
    ) -> None:
        """Dress `days_to_dress` and score what has settled. Then learn, and revise the later days with that."""
        dressed, self.days_to_dress = self.days_to_dress, set()
        self._decompress(dressed)
        for day in sorted(dressed.union(days_to_score)):
            if day in dressed and not self.is_closed(day):
                self._dress_or_say_why(day, outbox, new_scenarios)
            if day in self.open_days:
                self._score(day, outbox)

        days_to_learn = days_to_learn + [day for day in dressed if self.history.is_priced(day)]
        if not days_to_learn or self.needs_refit:
            return
        self._learn_all()
        for day in sorted(self._days_resting_on(days_to_learn, outbox) - dressed):
            if self.open_days[day].distributions:
                self._dress_or_say_why(day, outbox)
            else:
                # A day for which nothing could be issued has had its reject already.
                self._dress(day, outbox)

    def _days_resting_on(self, learnt_days: list[int], outbox: Outbox) -> set[int]:
        """The days to revise: the next 14 unsettled ones after each learnt day, or all of them after a retraction."""
        unsettled, found = self.unsettled_days(), set[int]()
        for learnt in learnt_days:
            later = [day for day in unsettled if day > learnt]
            found.update(later if outbox.retraction else later[:LONGEST_LEAD])
        return found

    def _score(self, day: int, outbox: Outbox) -> None:
        """Resolve the alerts and score the distributions of the periods that have a new price."""
        data, open_day = self.history.day(day), self.open_days[day]
        open_day.settled = bool(data.priced_periods().all())
        open_day.alerts.resolve_settled(data.prices, outbox)
        scores.score(day, open_day, data.prices, self.coverage, outbox)

    def _dress_or_say_why(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> None:
        if not self._dress(day, outbox, new_scenarios):
            cause = f"{self.market.model} needs two settled periods with forecasts from earlier days"
            outbox.not_issued(day, f"no history yet: {cause}")

    def _dress(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> bool:
        """Issue what differs for a day, and say whether the model had any history to go on."""
        if day not in self.open_days:
            self._open({day: OpenDay.new(day, self.history.day(day).revision)})
        try:
            dressing.dress(day, self.history, self.model_state(day), self.open_days[day], outbox, new_scenarios)
        except NoHistoryError:
            return False
        return True

    def _learn_all(self) -> None:
        self.model_state(self.history.last_learnable + 1)

    # Step 4, and the open days' upkeep.

    def _trim_history(self, outbox: Outbox) -> None:
        for day in self.history.trim_days(self.market):
            cause = f"{HISTORY_DAYS:,} days are waiting for prices, and this is the furthest off"
            outbox.warn(day, "day let go", cause)

    def _close_days(self, outbox: Outbox) -> None:
        kept = [*self.open_days, *self.compressed_days]
        closing = sorted(day for day in kept if day not in self.history.days or self.is_closed(day))
        self._decompress(closing)
        for day in closing:
            open_day = self.open_days.pop(day)
            open_day.alerts.drop(lambda alert: True, "expired", outbox)
            if day in self.history.days:
                self.history.day(day).close(open_day.highest_revision, open_day.settled)

    def _decompress(self, days: Iterable[int]) -> None:
        if wanted := self.compressed_days.keys() & days:
            self._open({day: unpack_struct(self.compressed_days.pop(day), OpenDay) for day in wanted})

    def _open(self, days: dict[int, OpenDay]) -> None:
        """Add open days in date order, so that no output shows which of them were compressed."""
        self.open_days = dict(sorted((self.open_days | days).items()))

    # Definitions.

    def _next_outbox(self, received: int | None) -> Outbox:
        """Begin the entry of a definition."""
        # No input is behind the revisions of a new definition, so they are issued when it is entered.
        is_dated = self.definition_pending and not self.market.test_market
        issued = received if is_dated and received else self.last_published
        self.sequence, self.received = self.sequence + 1, received or self.received
        return Outbox(self.market, self.sequence, issued, received)

    def _take_definition(self, market: Market, received: int | None) -> Outbox:
        """Put a new definition in force, and withdraw the alerts whose rules it lacks."""
        old, self.market = self.market, market
        outbox = self._next_outbox(received)
        self._decompress(list(self.compressed_days))
        redefinition.update_volume_residuals(self.history, old, market)
        for open_day in self.open_days.values():
            open_day.alerts.drop(lambda alert: market.retired or alert.rule not in market.rules, "withdrawn", outbox)
        return outbox

    def _follow_definition(self, old: Market) -> None:
        """Bring the state into line with the definition that has just replaced `old`."""
        market = self.market
        if old.engine_version < 3 <= market.engine_version:
            revised = [day for day, open_day in self.open_days.items() if open_day.highest_revision]
            redefinition.enter_rules_3(self.history, revised)
        if redefinition.changes_learning(self.history, old, market):
            redefinition.reinterpret_history(self.history, old, market)
            for day in self.history.live_days & self.open_days.keys():
                if market.gate(day) < old.gate(day) and not market.test_market:
                    self.open_days[day].mark_late(market.gate(day))
            self._start_learning_over()

    def _finish_refit(self) -> None:
        if self.needs_refit:
            self._learn_all()
            self.needs_refit = False

    def _revise_all(self, outbox: Outbox) -> Outbox:
        """Dress every unsettled day again, with new scenarios if the definition is new."""
        for day in self.history.priced[-OPEN_DAYS:]:
            self._expect_baseline_after(day)
        self.days_to_dress.update(self.unsettled_days())
        self._publish([], [], outbox, new_scenarios=self.definition_pending)
        self.definition_pending = False
        self._trim_history(outbox)
        self._close_days(outbox)
        return outbox
