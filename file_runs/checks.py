"""What a run on files checks before it starts. It may be about any year, so it goes by its data and not the clock."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import pairwise

from curvecast.processors.ledger import Step
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, Input, check, in_order
from curvecast.schemas.market import MODELS, Market
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import DAY, day_bounds, day_name, days_of, stamp
from curvecast.verification.scoring.wording import counted

# Data that lies so many days after all that came before, and is so short, may bear the wrong year.
GAP_DAYS, SHORT_DAYS = 180, 90


class Warnings:
    """A run's doubts about its inputs, a line per kind. Drift is left out: over years, the report shows it better."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._by_kind: defaultdict[str, dict[int, str]] = defaultdict(dict)

    def take(self, step: Step) -> None:
        for notice in step.outbox.warnings:
            if notice.kind != "coverage drift":
                self._by_kind[notice.kind].setdefault(notice.day, str(notice))

    def outdated(self, event: Input) -> None:
        line = f"{event.kind} published {stamp(event.published)} are outdated: a version published later stands"
        self._by_kind[f"outdated {event.kind}"].setdefault(event.published // DAY, line)

    def summary(self) -> list[str]:
        return self.lines + [
            next(iter(days.values())) + (f" (and on {counted(len(days) - 1, 'more day')})" if len(days) > 1 else "")
            for days in self._by_kind.values()
        ]


def checked(events: Iterable[Event], market: Market) -> list[Event]:
    """The events in order of publication, if all are sound."""
    listed = list(events) if isinstance(events, Iterable) and not isinstance(events, str) else [events]
    for event in listed:
        if not isinstance(event, Event):
            raise InputError(
                f"{type(event).__name__} is no event; give one list of what curvecast.read, forecasts, prices or "
                "curves return, joined with +"
            )
        check(event, market)
    return in_order(listed)


def definitions(
    market: Market, models: str | Sequence[str], events: list[Event], had_forecasts: bool = False
) -> list[Market]:
    """The market with each of the models. With no forecasts among the events or before them, it makes its own."""
    names = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    if unknown := [model for model in names if model not in MODELS]:
        raise InputError(f"unknown model {unknown[0]!r}; the models are {', '.join(MODELS)}")
    if not had_forecasts and not any(event.kind == "forecasts" for event in events):
        market = with_changes(market, baseline=True)
    return [with_changes(market, model=model) for model in dict.fromkeys(names)] or [market]


def without_strays(events: list[Event], market: Market, warnings: Warnings, held: Iterable[int] = ()) -> list[Event]:
    """Name what lies far beyond the other days, and leave it out if it is only some rows. `held` are earlier days."""
    by_day: defaultdict[int, list[Event]] = defaultdict(list)
    for event in events:
        by_day[min(days_of(event.start, market.zone))].append(event)
    days, strays = sorted({*by_day, *held}), list[Event]()
    breaks = [place for place in range(1, len(days)) if days[place] - days[place - 1] > GAP_DAYS]
    for first, after in pairwise([*breaks, len(days)]):
        found = [(day, event) for day in days[first:after] for event in by_day[day]]
        if not found or after - first >= SHORT_DAYS:
            continue
        rows_only = not any(_is_whole(event, day, market) for day, event in found)
        strays += [event for _, event in found if rows_only]
        kinds, begins = " and ".join(sorted({event.kind for _, event in found})), min(e.start[0] for _, e in found)
        rows = f"the row of {datetime.fromtimestamp(begins, market.zone).isoformat(timespec='minutes')} in the {kinds}"
        others = f", with others up to {day_name(days[after - 1])}," if after - first > 1 else ""
        warnings.lines.append(
            f"{rows}{others} lies {days[first] - days[first - 1]:,} days after all that comes before; is its date "
            f"mistyped? It is {'left out' if rows_only else 'kept'}"
        )
    return [event for event in events if not any(event is stray for stray in strays)]


def _is_whole(event: Event, day: int, market: Market) -> bool:
    first, after = day_bounds(day, market.zone)
    return bool((event.end - event.start).sum() > (after - first) / 2)
