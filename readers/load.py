"""From paths to events."""

import gc
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import msgspec

from curvecast.readers import delivery_days
from curvecast.readers.delivery_days import Piece
from curvecast.readers.files import unpacking
from curvecast.readers.files.sheets import Sheet
from curvecast.readers.files.unpacking import Found, Unpacked
from curvecast.readers.parsing.areas import known_area
from curvecast.readers.parsing.input_file import InputFile, Notes, OtherContent, Parsed
from curvecast.readers.parsing.options import ReadOptions
from curvecast.readers.parsing.table import plain
from curvecast.readers.tables.price_columns import FORECAST, PRICE, SETTLED
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, Kind
from curvecast.schemas.market import Market

# Even on two cores, four are quicker than two: a thread often waits for the interpreter's lock.
THREADS = 4
_NO_OPTIONS = ReadOptions()


@dataclass
class Outcome:
    """What came of some files. `understood` has the files under each account of how they were read."""

    pieces: list[Piece] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)
    understood: Notes = field(default_factory=Notes)
    picked: set[str] = field(default_factory=set)
    ends_mid_line: bool = False


def find(kind: Kind, paths: Sequence[Path | str], *, mixed: bool = False) -> list[Found]:
    """The files under some paths, in the order in which they count. `read` takes any of them as it would in its folder.

    Tables of prices and of forecasts look alike, so names tell them apart in a folder that has both, or is `mixed`.
    """
    labelled = map(unpacking.split_label, paths)
    found = [each._replace(label=label) for label, path in labelled for each in unpacking.files_under(path)]
    names = {each: plain(each.path.name) for each in found if each.path and not each.named}
    forecasts = {each for each, name in names.items() if re.search(FORECAST, name)}
    prices = {each for each, name in names.items() if re.search(f"{PRICE}|{SETTLED}", name)} - forecasts
    others = prices if kind == "forecasts" else forecasts
    if kind not in ("prices", "forecasts") or not (mixed or (forecasts and prices)):
        return found
    cause = f"its name says that it holds no {kind}"
    return [each._replace(skipped=cause) if each in others else each for each in found]


def read(
    market: Market,
    kind: Kind,
    paths: Sequence[Path | str] | Sequence[Found],
    options: ReadOptions = _NO_OPTIONS,
    *,
    warn: Callable[[str], None] = warnings.warn,
    tell: Callable[[str], None] = lambda account: None,
    progress: Callable[[int, int], None] | None = None,
    on_file: Callable[[Found, list[Piece]], None] = lambda file, pieces: None,
    threads: int = THREADS,
) -> list[Event]:
    """Read files and folders into checked events, one for each delivery day and source, in order of publication.

    A path given as `LABEL=PATH` puts `LABEL.` before the names of its drivers, or is for that leg of a spread.

    Whatever is left out or replaced goes to `warn`, and how the files were understood to `tell`. `progress` gets the
    number of files done and of all files. Bad input raises an `InputError` that names the file, the line, the cause and
    any option that settles it. So do paths without the kind, unlike files chosen from those of `find`.
    `on_file` gets each file's pieces in turn, before any later file has replaced them.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    named = [path for path in paths if not isinstance(path, Found)]
    found, total = find(kind, named) + [path for path in paths if isinstance(path, Found)], Outcome()
    pool = ThreadPoolExecutor(threads)
    try:
        with _without_collector():
            # A lone file may be a pipe, and only this thread can be interrupted while it waits.
            map_files = pool.map if len(found) > 1 else map
            for done, outcome in enumerate(map_files(lambda each: read_file(each, market, kind, options), found), 1):
                total.pieces += outcome.pieces
                total.skipped += outcome.skipped
                total.picked |= outcome.picked
                total.notes.extend(outcome.notes)
                total.understood.extend(outcome.understood)
                on_file(found[done - 1], outcome.pieces)
                if progress:
                    progress(done, len(found))
    finally:
        pool.shutdown(cancel_futures=True)
    if total.skipped:
        total.notes.add(f"skipped files without {kind} for {market.name}", total.skipped[0], len(total.skipped))
    if named and not total.pieces:
        raise InputError("; ".join([f"{', '.join(map(str, paths))}: no {kind} found", *total.notes.lines()]))
    if named:
        _check_complete(total, market, kind, options)
    events = delivery_days.merged(delivery_days.events(total.pieces, market, total.notes), market)
    for account, (count, first) in total.understood.subjects.items():
        tell(f"{first} and {count - 1:,} more: {account}" if count > 1 else f"{first}: {account}")
    for line in total.notes.lines():
        warn(line)
    return events


def read_rows(market: Market, name: str, rows: list[list[str]], options: ReadOptions) -> list[Event]:
    """The drivers in rows of text under a header, read as a file of that name would be."""
    from curvecast.readers.drivers import driver_table

    file = InputFile(Unpacked(name, b"", True), msgspec.structs.replace(market, read=None), "drivers", options)
    file.sheets = [Sheet(rows, range(len(rows)), records=True)]
    pieces = [piece for reading in driver_table.read(file) for piece in delivery_days.pieces(reading, file)]
    events = delivery_days.events(pieces, market, file.notes)
    for line in file.notes.lines():
        warnings.warn(line, stacklevel=3)
    return delivery_days.merged(events, market)


def _check_complete(total: Outcome, market: Market, kind: Kind, options: ReadOptions) -> None:
    """Refuse a --driver-column that names nothing in any file, and warn of a leg without a file."""
    if kind == "drivers":
        if unused := set(options.for_kind(market, kind).driver_column) - total.picked:
            names = ", ".join(dict.fromkeys(piece.series for piece in total.pieces))
            cause = f"names no column of numbers in the files, which have {names}"
            raise InputError(f"--driver-column {min(unused)!r} {cause}")
    elif market.spread:
        given = {piece.event.market for piece in total.pieces}
        if len(lacking := set(market.spread) - given) == 1:
            total.notes.add(f"no {kind} for one leg of {market.name}", f"give them as {lacking.pop()}=PATH")


def read_file(found: Found, market: Market, kind: Kind, options: ReadOptions) -> Outcome:
    """Read one file on disk, which may be an archive of many."""
    if found.skipped:
        return Outcome(skipped=[f"{found}: {found.skipped}"])
    outcome = Outcome()
    for unpacked in unpacking.unpack(found):
        try:
            parsed = _parsed(unpacked, found.label, market, kind, options)
        except OtherContent as error:
            if unpacked.named:
                raise
            outcome.skipped.append(str(error))
            continue
        for file, readings in parsed:
            outcome.pieces += [piece for reading in readings for piece in delivery_days.pieces(reading, file)]
            outcome.notes.extend(file.notes)
            outcome.picked |= file.picked
            outcome.ends_mid_line = file.ends_mid_line
            outcome.understood.add(file.account(), file.name)
    return outcome


def _parsed(unpacked: Unpacked, label: str, market: Market, kind: Kind, options: ReadOptions) -> list[Parsed]:
    """A file's readings, for the market itself or for each leg of a spread."""
    from curvecast.readers.formats import parse
    from curvecast.readers.legs import read_legs

    if market.spread and kind != "drivers":
        return read_legs(unpacked, label, market, kind, options.for_kind(market, kind))
    file = InputFile(unpacked, market, kind, options)
    if kind != "drivers":
        if label not in ("", market.name):
            raise file.fault(f"{label}=PATH is for drivers and the legs of a spread, and {market.name} is no spread")
        return [(file, parse(file))]
    if label:
        file.area = known_area(label) or file.options.area or ""
    try:
        readings = parse(file)
    except OtherContent as error:
        advice = ", or give another zone's drivers as ZONE=PATH" if str(error).endswith("--area") else ""
        raise OtherContent(f"{error}{advice}") from None
    if label:
        readings = [replace(reading, series=f"{label}.{reading.series}") for reading in readings]
    for reading in readings:
        file.used("series", reading.series)
    return [(file, readings)]


@contextmanager
def _without_collector() -> Iterator[None]:
    """Pause the garbage collector. A table is many lists with no cycles, and searching them takes half the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
