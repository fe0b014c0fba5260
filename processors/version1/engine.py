"""The engine under version 1 of its rules. It only replays: a running market is upgraded before it takes an input."""

from functools import partial

import msgspec
from msgspec import Raw, field

from curvecast.processors.book import book
from curvecast.processors.engine import Engine
from curvecast.processors.learning import Lesson
from curvecast.processors.models.benchmarks import NoHistoryError
from curvecast.processors.models.days import forecast_day
from curvecast.processors.models.interface import ForecastDay
from curvecast.processors.models.past import Past
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs import distributions, scores
from curvecast.processors.outputs.alerts import DayAlerts
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.outputs.scenarios import publish_scenarios
from curvecast.processors.version1 import pages
from curvecast.processors.version1.learning import Learning1
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Curves, Event, Forecasts, Input, Kind, Retraction
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_name, days_of

REVISED_DAYS = 7
# Version 1 passed over any other field of an event, so its journals may hold some that mean something today.
_FIELDS = ("schema_version", "market", "published", "currency", "unit", "periods")


class Engine1(Engine):
    learning: Learning1 = field(default_factory=Learning1)

    def apply(self, event: Input) -> Outbox:
        assert not isinstance(event, Retraction)
        days = days_of(event.start, self.market.zone)
        if max(days) <= self.book.retired_through:
            raise InputError(
                f"{day_name(max(days))} is older than the {book.HISTORY_DAYS:,} days that the market keeps"
            )
        outbox, basis_changed = Outbox(self.market, self.sequence + 1, event.published, entered=False), []
        for day in [day for day in days if day > self.book.retired_through]:
            if pages.take(page := self.book.page(day), event, days[day], self.market.gate(day)):
                outbox.entered = True
                page.form_residuals(self.market)
                self._follow_up(day, event, outbox)
                if len(page.residuals) or not isinstance(event, Forecasts):
                    basis_changed.append(day)
        if outbox.entered:
            unsettled = self.unsettled_days()
            later = ([each for each in unsettled if each > day][:REVISED_DAYS] for day in basis_changed)
            for day in sorted(set[int]().union(*later)):
                self._dress(day, outbox)
            self._let_go(event, outbox)
            self.sequence, self.clock = outbox.sequence, event.published
        return _without_later_fields(outbox)

    def redefine(self, market: Market) -> Outbox | None:
        old = self.market
        if market == old:
            return None
        outbox = self._take_definition(market)
        if model_of(market) is not model_of(old):
            self.learning.start_over(self.book, market)
        for day in self.unsettled_days():
            self._dress(day, outbox, new_scenarios=True)
        return _without_later_fields(outbox)

    def is_closed(self, day: int) -> bool:
        return day <= self.learning.closed_through

    def has_passed(self, day: int) -> bool:
        return day < max(self.coverage.days, default=0)

    def decode(self, kind: Kind, body: bytes) -> Input:
        try:
            fields = msgspec.json.decode(body, type=dict[str, Raw])
        except msgspec.DecodeError as error:
            raise InputError(f"not a valid event: {error}") from None
        return super().decode(kind, msgspec.json.encode({name: fields[name] for name in _FIELDS if name in fields}))

    def _follow_up(self, day: int, event: Event, outbox: Outbox) -> None:
        page = self.book.page(day)
        if self.is_closed(day):
            if isinstance(event, Forecasts):
                outbox.not_issued(day, f"too late to dress: {book.OPEN_DAYS} later days have settled")
            return
        if isinstance(event, Forecasts):
            self.open_days.setdefault(day, OpenDay(DayAlerts(day), {}, []))
            self._dress_or_say_why(day, outbox)
        if not isinstance(event, Curves) and (held := self.open_days.get(day)):
            held.settled = bool(page.settled().all())
            held.alerts.settle(page.prices, outbox)
            held.alerts.settled.clear()
            scores.score(day, held, page.prices, self.coverage, outbox)
        if len(page.residuals) or day in self.learning.after:
            self.learning.learn(day, self.book, self.open_days, self.market)

    def _dress(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> bool:
        market, page, held, lesson = self.market, self.book.page(day), self.open_days[day], self._lesson(day)
        forecast, settled = self._forecast_day(day), page.settled()
        past = Past(market, day, lesson.model, self.book)
        try:
            dressing = model_of(market).dress(forecast, past)
        except NoHistoryError:
            return False
        draft = distributions.draft(forecast, page.forecasts, dressing, past, settled)
        if (distributions.publish(draft, settled, held, outbox) or new_scenarios) and market.scenarios:
            publish_scenarios(forecast, page.forecasts, settled, partial(lesson.draw, market, forecast), held, outbox)
        return True

    def _forecast_day(self, day: int) -> ForecastDay:
        return forecast_day(day, pages.as_one_source(self.book.page(day)), self.market)

    def _lesson(self, day: int) -> Lesson:
        return self.learning.before(day)

    def _let_go(self, event: Event, outbox: Outbox) -> None:
        while len(self.book.pages) > book.HISTORY_DAYS:
            self.book.retire(next(iter(self.book.pages)), self.market.price_tick)
        if isinstance(event, Curves):
            self.book.trim_curves()
        last_closed = max(self.learning.closed_through, self.book.retired_through)
        for day in sorted(day for day in self.open_days if day <= last_closed):
            self.open_days.pop(day).alerts.drop(lambda alert: True, "expired", outbox)


def _without_later_fields(outbox: Outbox) -> Outbox:
    for output, record in outbox.records:
        record.pop("lead", None)
        if output == "alerts":
            del record["flags"]
    return outbox
