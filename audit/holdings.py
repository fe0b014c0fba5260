"""Which days and periods of one kind of input a market holds, from its journal and without running its model."""

from collections import defaultdict
from collections.abc import Iterator
from zoneinfo import ZoneInfo

import numpy as np

from curvecast.audit.replay import Journal
from curvecast.processors.engine import Engine
from curvecast.processors.history import series
from curvecast.processors.history.series import EMPTY, Series
from curvecast.processors.ledger import ENGINES, Ledger, definition_in
from curvecast.schemas.arrays import Ints
from curvecast.schemas.events import DEFAULT_SOURCE, Drivers, Event, Forecasts, Retraction, topic_of
from curvecast.schemas.journal import parse_entry
from curvecast.schemas.times import QUARTER, days_of

# By delivery day, and by source or series.
_Stored = dict[tuple[int, str], Series]


def would_forget(journal: Journal, retraction: Retraction) -> dict[tuple[int, str], int]:
    """How many periods a retraction would take back, by delivery day and source.

    A day's drivers count together, in quarter-hours, under a list of their names. A spread's journal also holds its
    legs' inputs, which only a retraction for that leg takes back.
    """
    stored: _Stored = {}
    engine: Engine | None = None
    for _, line in journal.records("journal"):
        entry = parse_entry(line)
        if engine is None:
            engine = Ledger.reopen(entry).engine
        elif entry.kind == "market":
            market = definition_in(entry)
            engine = ENGINES[market.engine_version](market)
        elif entry.kind == topic_of(retraction.kind):
            event = engine.decode(entry.kind, bytes(entry.body))
            if (event.market, event.kind) != (retraction.market, retraction.kind):
                continue
            if isinstance(event, Retraction):
                stored = {key: periods for key, periods in stored.items() if not _covers(event, *key)}
            else:
                _store(event, stored, engine.market.zone)
    covered = {key: stored[key] for key in sorted(stored) if _covers(retraction, *key)}
    if retraction.kind == "drivers":
        covered = _joined_by_day(covered)
    return {key: len(periods) for key, periods in covered.items()}


def _store(event: Event, stored: _Stored, zone: ZoneInfo) -> None:
    for name, start, end in _periods_by_name(event):
        for day, rows in days_of(start, zone).items():
            periods = series.series(start[rows], end[rows], np.zeros(len(rows)), 0)
            stored[day, name] = series.merge(stored.get((day, name), EMPTY), periods)


def _periods_by_name(event: Event) -> Iterator[tuple[str, Ints, Ints]]:
    if not isinstance(event, Drivers):
        yield event.source if isinstance(event, Forecasts) else DEFAULT_SOURCE, event.start, event.end
        return
    lengths = (event.end - event.start) // QUARTER
    quarters = np.concatenate([np.arange(*period, QUARTER) for period in zip(event.start, event.end, strict=True)])
    for name, values in zip(event.names, event.values, strict=True):
        if len(known := quarters[np.repeat(~np.isnan(values), lengths)]):
            yield name, known, known + QUARTER


def _joined_by_day(stored: _Stored) -> _Stored:
    names: dict[int, list[str]] = defaultdict(list)
    periods: dict[int, Series] = {}
    for (day, name), own in stored.items():
        names[day].append(name)
        periods[day] = series.merge(periods.get(day, EMPTY), own)
    return {(day, ", ".join(names[day])): periods[day] for day in periods}


def _covers(retraction: Retraction, day: int, name: str) -> bool:
    return retraction.first <= day <= retraction.last and retraction.source in (None, name)
