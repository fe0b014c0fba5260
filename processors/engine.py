"""The engine: one market's outputs as a pure function of its inputs and definitions, in the order applied."""

import numpy as np
from msgspec import Struct, field

from curvecast.processors.book.pages import HISTORY_DAYS, Book, Page
from curvecast.processors.book.residuals import BASES, settings_of, without_deltas
from curvecast.processors.book.sanity import doubts
from curvecast.processors.learning import OPEN_DAYS, Learning
from curvecast.processors.models.benchmarks import NoHistoryError
from curvecast.processors.models.past import Past
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs import distributions, scores
from curvecast.processors.outputs.alerts import DayAlerts
from curvecast.processors.outputs.distributions import OpenDay
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.outputs.scenarios import publish_scenarios
from curvecast.processors.outputs.scores import Coverage
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Curves, Event, Forecasts, Prices
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_name, local_clock

# New data revises this many unsettled days at once. Days further out follow as the data draws nearer.
REVISED_DAYS = 7


class Engine(Struct):
    """All of a market's state. `sequence` numbers the last journal entry; entry 0 is the first definition."""

    market: Market
    sequence: int = 0
    clock: int = 0
    book: Book = field(default_factory=Book)
    learning: Learning = field(default_factory=Learning)
    open_days: dict[int, OpenDay] = field(default_factory=dict)
    coverage: Coverage = field(default_factory=Coverage)

    def apply(self, event: Event) -> Outbox | None:
        """Apply a checked event. A repeat changes nothing, not even the sequence number, and gives None.

        1. Enter each of its delivery days in the book, and form their residuals.
        2. Dress new forecasts, score and resolve what has settled, and learn from it.
        3. Revise the unsettled days whose basis that changed.
        4. Let go of what can no longer change.
        """
        days = local_clock(event.start, self.market.zone)[0]
        if days[-1] <= self.book.retired_through:
            raise InputError(f"{day_name(days[-1])} is older than the {HISTORY_DAYS:,} days that the market keeps")
        outbox, basis_changed, news = Outbox(self.market, self.sequence + 1, event.published), [], False
        for day in np.unique(days[days > self.book.retired_through]).tolist():
            page = self.book.pages.get(day) or Page()
            if not page.take(event, np.flatnonzero(days == day), self.market.gate(day)):
                continue
            news = True
            self.book.put(day, page)
            page.settle(self.market)
            self._follow_up(day, page, event, outbox)
            if len(page.residuals) or not isinstance(event, Forecasts):
                basis_changed.append(day)
        if not news:
            return None
        self._revise(basis_changed, outbox)
        self._close(event, outbox)
        self.sequence, self.clock = outbox.sequence, event.published
        return outbox

    def redefine(self, market: Market) -> Outbox | None:
        """Change the rules, the model or its settings, and revise every unsettled day accordingly."""
        old = self.market
        if market == old:
            return None
        for name in ("name", "timezone", "currency", "unit"):
            if getattr(market, name) != getattr(old, name):
                raise InputError(
                    f"market {old.name!r}: its history is in {name} {getattr(old, name)}, so that cannot become "
                    f"{getattr(market, name)}; give the new market a name of its own"
                )
        self.market, self.sequence = market, self.sequence + 1
        outbox = Outbox(market, self.sequence, self.clock)
        for page in self.book.pages.values():
            for basis in BASES:
                if settings_of(market, basis).m != settings_of(old, basis).m:
                    page.residuals = without_deltas(page.residuals, basis)
            if page.curves:
                page.settle(market)
        if model_of(market) is not model_of(old):
            self.learning.start_over(self.book, market)
        for held in self.open_days.values():
            held.alerts.drop(lambda alert: alert.rule not in market.rules, "withdrawn", outbox)
        for day in self.unsettled_days():
            self._dress(day, outbox, new_scenarios=True)
        return outbox

    def unsettled_days(self) -> list[int]:
        """The open days that have a forecast still waiting for its price."""
        closed = self.learning.closed_through
        return sorted(day for day, held in self.open_days.items() if day > closed and not held.settled)

    def explain(self, start: int) -> dict[str, object]:
        """The model's own detail on the period that starts at an instant, as things stand."""
        day = int(local_clock(np.array([start]), self.market.zone)[0][0])
        forecast = distributions.forecast_day(day, self.book.pages[day].forecasts, self.market)
        return model_of(self.market).explain(forecast, self._past(day), forecast.start.tolist().index(start))

    def _follow_up(self, day: int, page: Page, event: Event, outbox: Outbox) -> None:
        for doubt in doubts(day, page, event.kind, self.market):
            outbox.warn(day, *doubt)
        if day <= self.learning.closed_through:
            if isinstance(event, Forecasts):
                outbox.not_issued(day, f"too late to dress: {OPEN_DAYS} later days have settled")
            if len(page.residuals) and model_of(self.market).learn:
                outbox.warn(day, "too late to learn from", f"it is kept, but {OPEN_DAYS} later days have settled")
            return
        if isinstance(event, Forecasts):
            self.open_days.setdefault(day, OpenDay(DayAlerts(day), {}, []))
            if not self._dress(day, outbox):
                cause = f"{self.market.model} needs two settled periods with forecasts from earlier days"
                outbox.not_issued(day, f"no history yet: {cause}")
        if isinstance(event, Forecasts | Prices) and (held := self.open_days.get(day)):
            held.settled = bool(page.settled().all())
            held.alerts.settle(page.prices, outbox)
            scores.score(day, held, page.prices, self.coverage, outbox)
        if len(page.residuals) or day in self.learning.after:
            self.learning.learn(day, self.book, self.open_days, self.market)

    def _revise(self, changed: list[int], outbox: Outbox) -> None:
        unsettled = self.unsettled_days() if changed else []
        affected = {later for day in changed for later in [each for each in unsettled if each > day][:REVISED_DAYS]}
        for day in sorted(affected):
            self._dress(day, outbox)

    def _dress(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> bool:
        page, held, past = self.book.pages[day], self.open_days[day], self._past(day)
        forecast, settled = distributions.forecast_day(day, page.forecasts, self.market), page.settled()
        try:
            dressing = model_of(self.market).dress(forecast, past)
        except NoHistoryError:
            return False
        revised = distributions.publish(
            distributions.draft(forecast, page.forecasts, dressing, past, settled), settled, held, outbox
        )
        if (revised or new_scenarios) and self.market.scenarios:
            publish_scenarios(forecast, page.forecasts, settled, self.learning.before(day).dependence, held, outbox)
        return True

    def _past(self, day: int) -> Past:
        return Past(self.market, day, self.learning.before(day).model, self.book)

    def _close(self, event: Event, outbox: Outbox) -> None:
        self.book.trim_days(self.market.price_tick)
        if isinstance(event, Curves):
            self.book.trim_curves()
        last_closed = max(self.learning.closed_through, self.book.retired_through)
        for day in sorted(day for day in self.open_days if day <= last_closed):
            self.open_days.pop(day).alerts.drop(lambda alert: True, "expired", outbox)
