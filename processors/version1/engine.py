"""The engine under version 1 of its rules. It only replays: a running market is upgraded before it takes an input."""

from functools import partial

import msgspec
from msgspec import Raw, field

from curvecast.processors.engine import Engine
from curvecast.processors.history import market_history
from curvecast.processors.model_state import ModelState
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
from curvecast.processors.version1 import day_data
from curvecast.processors.version1.model_state import ModelStates1
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Curves, Drivers, Event, Forecasts, Input, InputTopic, Retraction
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_name, days_of

REVISED_DAYS = 7
# Version 1 passed over any other field of an event, so its journals may hold some that mean something today.
_FIELDS = ("schema_version", "market", "published", "currency", "unit", "periods")


class Engine1(Engine):
    """The engine with one source and no leads, which learns nothing from changes to a closed day."""

    model_states: ModelStates1 = field(default_factory=ModelStates1, name="learning")

    def apply(self, event: Input, received: int | None = None) -> Outbox:
        assert not isinstance(event, Retraction | Drivers)
        days = days_of(event.start, self.market.zone)
        if max(days) <= self.history.dropped_through:
            raise InputError(
                f"{day_name(max(days))} is older than the {market_history.HISTORY_DAYS:,} days that the market keeps"
            )
        outbox, basis_changed = Outbox(self.market, self.sequence + 1, event.published, entered=False), []
        for day in [day for day in days if day > self.history.dropped_through]:
            if day_data.take(data := self.history.day(day), event, days[day], self.market.gate(day)):
                outbox.entered = True
                data.form_residuals(self.market)
                self._follow_up(day, event, outbox)
                if len(data.residuals) or not isinstance(event, Forecasts):
                    basis_changed.append(day)
        if outbox.entered:
            unsettled, revised = self.unsettled_days(), set[int]()
            for changed in basis_changed:
                revised.update([day for day in unsettled if day > changed][:REVISED_DAYS])
            for day in sorted(revised):
                self._dress(day, outbox)
            self._drop_old_days(event, outbox)
            self.sequence, self.last_published = outbox.sequence, event.published
        return _without_later_fields(outbox)

    def redefine(self, market: Market, received: int | None = None) -> Outbox | None:
        old = self.market
        if market == old:
            return None
        outbox = self._take_definition(market, None)
        if model_of(market) is not model_of(old):
            self.model_states.start_over(self.history, market)
        for day in self.unsettled_days():
            self._dress(day, outbox, new_scenarios=True)
        return _without_later_fields(outbox)

    def is_closed(self, day: int) -> bool:
        return day <= self.model_states.closed_through

    def has_passed(self, day: int) -> bool:
        return day < max(self.coverage.days, default=0)

    def decode(self, topic: InputTopic, body: bytes) -> Input:
        try:
            fields = msgspec.json.decode(body, type=dict[str, Raw])
        except msgspec.DecodeError as error:
            raise InputError(f"not a valid event: {error}") from None
        return super().decode(topic, msgspec.json.encode({name: fields[name] for name in _FIELDS if name in fields}))

    def _follow_up(self, day: int, event: Event, outbox: Outbox) -> None:
        data = self.history.day(day)
        if self.is_closed(day):
            if isinstance(event, Forecasts):
                outbox.not_issued(day, f"too late to dress: {market_history.OPEN_DAYS} later days have settled")
            return
        if isinstance(event, Forecasts):
            self.open_days.setdefault(day, OpenDay(DayAlerts(day), {}, []))
            self._dress_or_say_why(day, outbox)
        if not isinstance(event, Curves) and (open_day := self.open_days.get(day)):
            open_day.settled = bool(data.priced_periods().all())
            open_day.alerts.resolve_settled(data.prices, outbox)
            open_day.alerts.settled.clear()
            scores.score(day, open_day, data.prices, self.coverage, outbox)
        if len(data.residuals) or day in self.model_states.after:
            self.model_states.learn(day, self.history, self.open_days, self.market)

    def _dress(self, day: int, outbox: Outbox, new_scenarios: bool = False) -> bool:
        market, data, open_day, state = self.market, self.history.day(day), self.open_days[day], self.model_state(day)
        forecast, settled = self.forecast_day(day), data.priced_periods()
        past = Past(market, day, state.model, self.history)
        try:
            dressing = model_of(market).dress(forecast, past)
        except NoHistoryError:
            return False
        draft = distributions.draft(forecast, data.forecasts, dressing, past, settled)
        if (distributions.publish(draft, settled, open_day, outbox) or new_scenarios) and market.scenarios:
            publish_scenarios(
                forecast, data.forecasts, settled, partial(state.draw, market, forecast), open_day, outbox
            )
        return True

    def forecast_day(self, day: int) -> ForecastDay:
        return forecast_day(day, day_data.as_one_source(self.history.day(day)), self.market)

    def model_state(self, day: int) -> ModelState:
        return self.model_states.before(day)

    def _drop_old_days(self, event: Event, outbox: Outbox) -> None:
        while len(self.history.days) > market_history.HISTORY_DAYS:
            self.history.drop_oldest(next(iter(self.history.days)), self.market.price_tick)
        if isinstance(event, Curves):
            self.history.trim_curves()
        last_closed = max(self.model_states.closed_through, self.history.dropped_through)
        for day in sorted(day for day in self.open_days if day <= last_closed):
            self.open_days.pop(day).alerts.drop(lambda alert: True, "expired", outbox)


def _without_later_fields(outbox: Outbox) -> Outbox:
    for output, record in outbox.records:
        record.pop("lead", None)
        if output == "alerts":
            del record["flags"]
    return outbox
