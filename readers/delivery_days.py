"""Readings to events: one for each delivery day, in which a later version replaces an earlier."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from curvecast.readers.parsing.input_file import InputFile, Notes, Reading
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import (
    DEFAULT_SOURCE,
    MAX_PRICE,
    MAX_SERIES,
    MAX_SOURCES,
    PERIOD_LENGTHS,
    Curves,
    Drivers,
    Event,
    Forecasts,
    Ladder,
    Prices,
    check,
    timetable,
)
from curvecast.schemas.market import Market
from curvecast.schemas.times import DAY, EPOCH, day_bounds, day_name, on_wall

INCOMPLETE = "incomplete days"


class Piece(NamedTuple):
    """What one file has of one delivery day, for one source of forecasts or one `series` of drivers."""

    file: str
    day: int
    series: str
    version: tuple[float, ...]
    event: Event


def pieces(reading: Reading, file: InputFile) -> Iterator[Piece]:
    """A reading as checked events, cut at the market's midnights."""
    if not len(reading.start):
        return
    market, kind = file.market, file.kind
    wall, length = on_wall(reading.start, market.zone), reading.end - reading.start
    days = wall // DAY + EPOCH
    # Checking thousands of days one by one is slow. If all are sound, the first and the last show what else is wrong.
    is_sound = not isinstance(reading.values, tuple) and bool(
        np.isin(length, PERIOD_LENGTHS).all()
        and not (wall % length).any()
        and (reading.start[1:] >= reading.end[:-1]).all()
        and (np.abs(reading.values) <= MAX_PRICE).all()
    )
    for first, after in pairwise([0, *(np.flatnonzero(np.diff(days)) + 1).tolist(), len(days)]):
        day, rows = int(days[first]), np.arange(first, after)
        published = timetable(market, kind, day) if reading.issued is None else reading.issued
        periods = market.name, published, reading.start[rows], reading.end[rows]
        assumed = published if reading.issued is None else None
        event: Event
        if isinstance(reading.values, tuple):
            event = Curves(*periods, reading.values[0].take(rows), reading.values[1].take(rows), assumed=assumed)
        elif kind == "prices":
            event = Prices(*periods, reading.values[rows], assumed=assumed)
        elif kind == "drivers":
            event = Drivers(*periods, (reading.series,), reading.values[None, rows], assumed=assumed)
        else:
            event = Forecasts(*periods, reading.values[rows], assumed=assumed, source=reading.series)
        try:
            if not is_sound or first == 0 or after == len(days):
                check(event, market)
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        yield Piece(file.name, day, reading.series, reading.version, event)


def events(found: Sequence[Piece], market: Market, notes: Notes) -> list[Event]:
    """One event for each delivery day, source or series, and time of publication, in order of publication."""
    versions: dict[tuple[int, int, str, str], list[Piece]] = defaultdict(list)
    for piece in found:
        versions[piece.event.published, piece.day, piece.event.market, piece.series].append(piece)
    _check_count(found)
    latest = {key: _latest(versions[key], notes) for key in sorted(versions)}
    covered: dict[tuple[int, str, str], int] = defaultdict(int)
    for key, event in latest.items():
        covered[key[1:]] = max(covered[key[1:]], int((event.end - event.start).sum()))
    bounds = {day: day_bounds(day, market.zone) for day in {day for day, _, _ in covered}}
    for (day, _, series), seconds in sorted(covered.items()):
        first, after = bounds[day]
        if seconds < after - first:
            hours = f"{seconds / 3600:g} of {(after - first) / 3600:g} hours"
            notes.add(f"{INCOMPLETE} of {_whose(found[0].event, series)}", f"{day_name(day)} has {hours}")
    _note_late_drivers(found, market, notes)
    return list(latest.values())


def merged(found: Sequence[Event], market: Market) -> list[Event]:
    """The events, with the drivers of one day, time of publication and resolution joined into one."""
    drivers = [event for event in found if isinstance(event, Drivers)]
    days = on_wall(np.array([event.start[0] for event in drivers], np.int64), market.zone) // DAY
    groups: dict[tuple[object, ...], list[Drivers]] = defaultdict(list)
    for day, event in zip(days.tolist(), drivers, strict=True):
        lengths = set((event.end - event.start).tolist())
        resolution = lengths.pop() if len(lengths) == 1 else event.names
        groups[event.published, event.undated, day, resolution].append(event)
    return [*map(_side_by_side, groups.values()), *(event for event in found if not isinstance(event, Drivers))]


def _side_by_side(series: list[Drivers]) -> Drivers:
    start, first = np.unique(np.concatenate([event.start for event in series]), return_index=True)
    end = np.concatenate([event.end for event in series])[first]
    names = sorted({event.names[0] for event in series})
    values = np.full((len(names), len(start)), np.nan)
    for event in series:
        values[names.index(event.names[0]), start.searchsorted(event.start)] = event.values[0]
    return replace(series[0], start=start, end=end, names=tuple(names), values=values)


def _check_count(found: Sequence[Piece]) -> None:
    if found and found[0].event.kind == "drivers":
        noun, limit, flag = "series", MAX_SERIES, "--driver-column"
    else:
        noun, limit, flag = "sources", MAX_SOURCES, "--source-column"
    if len(names := sorted({piece.series for piece in found})) > limit:
        cause = f"there are {len(names):,} {noun} ({', '.join(names[:3])}, ...), and a market takes {limit}"
        raise InputError(f"{found[0].file}: {cause}; see {flag} and --where")


def _note_late_drivers(found: Sequence[Piece], market: Market, notes: Notes) -> None:
    """A column that says when a row was last updated can date a whole series too late to be of use."""
    dated = [piece for piece in found if piece.event.kind == "drivers" and not piece.event.undated]
    if dated and all(piece.event.published >= market.gate(piece.day) for piece in dated):
        notes.add("by their times of publication, drivers came after gate closure", dated[0].file)


def _whose(event: Event, series: str) -> str:
    if isinstance(event, Drivers):
        return f"drivers named {series!r}"
    return event.kind if series == DEFAULT_SOURCE else f"{event.kind} from {series!r}"


def _latest(versions: list[Piece], notes: Notes) -> Event:
    """One day from its versions, each replacing the periods of the one before: by number, else in reading order."""
    if len({len(piece.version) for piece in versions}) == 1:
        versions = sorted(versions, key=lambda piece: piece.version)
    event = versions[0].event
    for before, piece in pairwise(versions):
        later = piece.event
        overlaps = (event.start[:, None] < later.end) & (later.start < event.end[:, None])
        if not all(_same(event, old, later, new) for old, new in np.argwhere(overlaps).tolist()):
            place = f"{day_name(piece.day)} in {piece.file} replaces {before.file}"
            notes.add(f"of two versions of a day's {_whose(later, piece.series)} that differ, the later counts", place)
        kept = np.flatnonzero(~overlaps.any(axis=1))
        event = _joined(event, kept, later) if len(kept) else later
    return event


def _same(one: Event, old: int, other: Event, new: int) -> bool:
    """Whether the period `old` of one event has the values of the period `new` of the other."""
    if isinstance(one, Curves) and isinstance(other, Curves):
        return all(map(np.array_equal, (*one.ask[old], *one.bid[old]), (*other.ask[new], *other.bid[new])))
    return bool(values_of(one)[old] == values_of(other)[new])


def _joined(earlier: Event, kept: Ints, later: Event) -> Event:
    """The `kept` periods of one event and all those of a later one, in time order."""
    earlier = part(earlier, kept)
    start, end = np.append(earlier.start, later.start), np.append(earlier.end, later.end)
    if isinstance(earlier, Curves) and isinstance(later, Curves):
        ask, bid = Ladder.of([*earlier.ask, *later.ask]), Ladder.of([*earlier.bid, *later.bid])
        return part(replace(later, start=start, end=end, ask=ask, bid=bid), np.argsort(start))
    return part(_with_values(later, start, end, np.append(values_of(earlier), values_of(later))), np.argsort(start))


def part(event: Event, rows: Ints) -> Event:
    """Some of the periods of a piece's event."""
    start, end = event.start[rows], event.end[rows]
    if isinstance(event, Curves):
        return replace(event, start=start, end=end, ask=event.ask.take(rows), bid=event.bid.take(rows))
    return _with_values(event, start, end, values_of(event)[rows])


def values_of(event: Event) -> Floats:
    """The prices of a piece's event, or the values of its one driver."""
    assert not isinstance(event, Curves)
    return event.values[0] if isinstance(event, Drivers) else event.price


def _with_values(event: Event, start: Ints, end: Ints, values: Floats) -> Event:
    assert not isinstance(event, Curves)
    if isinstance(event, Drivers):
        return replace(event, start=start, end=end, values=values[None])
    return replace(event, start=start, end=end, price=values)
