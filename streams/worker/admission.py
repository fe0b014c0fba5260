"""Admission: checks and timestamps before the journal. Unlike the engine, it may read the clock and change freely."""

import time
from dataclasses import replace

from curvecast.processors.engine import Engine
from curvecast.schemas.checkpoint import MarketMark
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Drivers, Forecasts, Input, Prices, Retraction
from curvecast.schemas.market import LONGEST_LEAD, Market
from curvecast.schemas.times import DAY, day_bounds, day_name, days_of, stamp
from curvecast.streams.size_limits import SizeLimits, most_periods, periods_issued

SKEW_SECONDS = 600  # how far a producer's clock may be off
# Well beyond any forecast that is worth dressing, and well short of a mistyped year.
FURTHEST_DAYS = 180
DIGEST_BYTES = 250  # what a journal entry adds for each delivery day that it issues for


def time_sent(timestamp_ms: int) -> int:
    """When a record was sent. Its timestamp is the producer's word, so one that is not recent counts as now."""
    now = time.time()
    return int(timestamp_ms / 1000 if now - 7 * DAY < timestamp_ms / 1000 < now else now)


def check(event: Input, market: Market, sent: int) -> None:
    """Raise an `InputError` for what cannot have been known when it was sent."""
    if isinstance(event, Retraction):
        return
    # Taken at its word, such a record would hold up its topic's backlog.
    if event.published > max(time.time(), event.end[-1]) + DAY:
        raise InputError(f"`published` is {stamp(event.published)}: in the future, and after its periods")
    if market.test_market:
        return
    day = max(days_of(event.start, market.zone))
    if isinstance(event, Forecasts | Drivers):
        if (ahead := market.lead(day, sent)) > FURTHEST_DAYS:
            raise InputError(
                f"these {event.kind} are for {day_name(day)}, {ahead:,} days ahead, and the limit is {FURTHEST_DAYS}; "
                "is the date mistyped?"
            )
    elif market.gate(day) > sent + SKEW_SECONDS:
        raise InputError(
            f"these {event.kind} are for {day_name(day)}, whose auction has not been held: bidding closes on "
            f"{day_name(day - 1)} at {market.gate_closure_on(day):%H:%M} in {market.timezone}; is the date mistyped?"
        )


def check_size(event: Input, body: bytes, engine: Engine, size_limits: SizeLimits) -> None:
    """Raise an `InputError` if an input's entry would not fit in the journal topic, or its outputs in memory."""
    days = [] if isinstance(event, Retraction) else days_of(event.start, engine.market.zone)
    if not size_limits.fits("journal", body, spare=DIGEST_BYTES * len({*days, *engine.open_days})):
        raise InputError(
            f"its {len(body):,} bytes are too large for the journal topic, which takes "
            f"{size_limits.limit('journal'):,}; send fewer periods at a time, or run `curvecast topics --fix`"
        )
    market = engine.market
    if (periods := _periods_at_stake(event, engine)) > most_periods(market):
        raise InputError(
            f"its {periods:,} periods, with {len(market.rules)} rules and {market.scenarios:,} scenarios, would take "
            f"too much memory at once; send at most {most_periods(market):,} periods at a time"
        )


def must_dress_before(event: Input, engine: Engine) -> bool:
    """Whether the days that wait for `more` should be dressed first, because with this input's they are too many."""
    if not engine.days_to_dress or not isinstance(event, Forecasts):
        return False
    days = days_of(event.start, engine.market.zone)
    periods_a_day = periods_issued(event, engine.market) / len(days)
    together = len(engine.days_to_dress.union(days))
    return together > len(days) and together * periods_a_day > most_periods(engine.market)


def _periods_at_stake(event: Input, engine: Engine) -> int:
    """About how many periods an input would dress or settle. Mere history gives no outputs, and does not count."""
    if not isinstance(event, Forecasts | Prices):
        return 0
    days = days_of(event.start, engine.market.zone)
    if isinstance(event, Forecasts):
        affected = [day for day in days if not engine.is_closed(day)]
    else:
        affected = [day for day in days if day in engine.open_days]
    return periods_issued(event, engine.market) * len(affected) // len(days)


class TimestampAssigner:
    """Decides the publication time with which an input enters the journal.

    An undated input comes with the timetable's time, which is right for history. It gets the time at which it was sent
    instead if that is earlier, or if it revises a live day after gate closure.

    A live day is an unsettled one that was dressed while its gate was open, unlike those of a history being loaded.
    They are kept in the checkpoint, so that a restart changes nothing.
    """

    def __init__(self, engine: Engine, mark: MarketMark) -> None:
        self._engine, self._mark = engine, mark
        # The checkpoint of an earlier release does not list them.
        self._live_days = set(engine.unsettled_days() if mark.live_days is None else mark.live_days)

    def observe(self, sent: int) -> None:
        """Bring the live days up to date. Call it after each input."""
        market, unsettled = self._engine.market, self._engine.unsettled_days()
        self._mark.live_days = [day for day in unsettled if day in self._live_days or sent < market.gate(day)]
        self._live_days = set(self._mark.live_days)

    def assign(self, event: Input, sent: int) -> Input:
        """The event as it is to be applied: itself, or a copy with other times."""
        if isinstance(event, Retraction):
            return replace(event, published=sent) if event.published > sent + SKEW_SECONDS else event
        market, history = self._engine.market, self._engine.history
        day = min(days_of(event.start, market.zone))
        source = event.source if isinstance(event, Forecasts) else None
        if not event.undated:
            stored = history.day(day).last_published(event.kind, source) if day in history.days else 0
            # A stored version whose time has not come yet must not outrank what is known now.
            outranked = event.published <= sent + SKEW_SECONDS < stored
            return replace(event, assumed=event.published) if outranked else event
        # A test market may play any future, which goes by the timetable as the past does.
        early = sent < event.published and (not market.test_market or market.lead(day, sent) <= LONGEST_LEAD)
        if early or self._revises_after_gate(event, day, market, sent):
            return replace(event, published=sent, assumed=sent)
        return event

    def _revises_after_gate(self, event: Input, day: int, market: Market, sent: int) -> bool:
        """Whether an input revises a live day between its gate closure and its end.

        Forecasts and drivers revise their own day. Prices and curves revise the days after theirs.
        """
        if isinstance(event, Forecasts | Drivers):
            revised = self._live_days & {day}
        else:
            revised = {live for live in self._live_days if live > day}
        return any(market.gate(live) <= sent < day_bounds(live, market.zone)[1] for live in revised)
