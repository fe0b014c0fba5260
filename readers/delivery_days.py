"""Readings to events: one for each delivery day, in which a later version replaces an earlier."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from curvecast.readers.sources.source import Notes, Reading
from curvecast.schemas.arrays import Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Curves, Event, Forecasts, Kind, Ladder, Prices, check, timetable
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_bounds, day_name, local_clock


class Piece(NamedTuple):
    """What one file has of one delivery day."""

    file: str
    day: int
    version: tuple[float, ...]
    event: Event


def pieces(reading: Reading, file: str, market: Market, kind: Kind) -> Iterator[Piece]:
    """A reading as checked events, cut at the market's midnights."""
    if not len(reading.start):
        return
    days, _ = local_clock(reading.start, market.zone)
    for first, after in pairwise([0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]):
        day, rows = int(days[first]), np.arange(first, after)
        published = timetable(market, kind, day) if reading.issued is None else reading.issued
        periods = market.name, published, reading.start[rows], reading.end[rows]
        event: Event
        if isinstance(reading.values, tuple):
            event = Curves(*periods, reading.values[0].take(rows), reading.values[1].take(rows))
        else:
            event = (Prices if kind == "prices" else Forecasts)(*periods, reading.values[rows])
        event = replace(event, assumed=published) if reading.issued is None else event
        try:
            check(event, market)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        yield Piece(file, day, reading.version, event)


def events(found: Sequence[Piece], market: Market, notes: Notes) -> list[Event]:
    """One event for each delivery day and time of publication, in order of publication."""
    versions: dict[tuple[int, int], list[Piece]] = defaultdict(list)
    for piece in found:
        versions[piece.event.published, piece.day].append(piece)
    latest = {key: _latest(versions[key], notes) for key in sorted(versions)}
    covered: dict[int, int] = defaultdict(int)
    for (_, day), event in latest.items():
        covered[day] = max(covered[day], int((event.end - event.start).sum()))
    for day, seconds in sorted(covered.items()):
        first, after = day_bounds(day, market.zone)
        if seconds < after - first:
            hours = f"{seconds / 3600:g} of {(after - first) / 3600:g} hours"
            notes.add(f"incomplete days of {found[0].event.kind}", f"{day_name(day)} has {hours}")
    return list(latest.values())


def _latest(versions: list[Piece], notes: Notes) -> Event:
    """Files that number their versions go by that; others by the order in which they were read."""
    if len({len(piece.version) for piece in versions}) == 1:
        versions = sorted(versions, key=lambda piece: piece.version)
    event = versions[0].event
    for before, piece in pairwise(versions):
        later = piece.event
        overlaps = (event.start[:, None] < later.end) & (later.start < event.end[:, None])
        if not all(_same(event, old, later, new) for old, new in np.argwhere(overlaps).tolist()):
            place = f"{day_name(piece.day)} in {piece.file} replaces {before.file}"
            notes.add(f"of two versions of a day's {later.kind} that differ, the later counts", place)
        kept = np.flatnonzero(~overlaps.any(axis=1))
        event = _joined(event, kept, later) if len(kept) else later
    return event


def _same(one: Event, old: int, other: Event, new: int) -> bool:
    if isinstance(one, Curves) or isinstance(other, Curves):
        return all(map(np.array_equal, _points(one, old), _points(other, new)))
    return bool(one.price[old] == other.price[new])


def _points(event: Event, period: int) -> tuple[np.ndarray, ...]:
    assert isinstance(event, Curves)
    return *event.ask[period], *event.bid[period]


def _joined(earlier: Event, kept: Ints, later: Event) -> Event:
    start, end = np.append(earlier.start[kept], later.start), np.append(earlier.end[kept], later.end)
    order = np.argsort(start)

    def ladder(old: Ladder, new: Ladder) -> Ladder:
        return Ladder.of([old[each] for each in kept] + [new[each] for each in range(len(new))]).take(order)

    if isinstance(earlier, Curves) and isinstance(later, Curves):
        ask, bid = ladder(earlier.ask, later.ask), ladder(earlier.bid, later.bid)
        return replace(later, start=start[order], end=end[order], ask=ask, bid=bid)
    assert not isinstance(earlier, Curves) and not isinstance(later, Curves)  # noqa: PT018
    return replace(later, start=start[order], end=end[order], price=np.append(earlier.price[kept], later.price)[order])
