"""From paths to events."""

import os
import re
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from curvecast.readers import delivery_days
from curvecast.readers.files import unpacking
from curvecast.readers.sources.options import ReadOptions
from curvecast.readers.sources.rows import plain
from curvecast.readers.sources.source import Notes, OtherContent, Source
from curvecast.readers.tables.price_columns import FORECAST, PRICE, SETTLED
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, Kind
from curvecast.schemas.market import Market

_THREADS = 4
_NO_OPTIONS = ReadOptions()


@dataclass
class _Outcome:
    pieces: list[delivery_days.Piece] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    notes: Notes = field(default_factory=Notes)


def read(
    market: Market,
    kind: Kind,
    paths: Sequence[Path | str],
    options: ReadOptions = _NO_OPTIONS,
    *,
    warn: Callable[[str], None] = warnings.warn,
    progress: Callable[[int, int], None] | None = None,
) -> list[Event]:
    """Read files and folders into checked events, one for each delivery day, in order of publication.

    Whatever is left out or replaced is told to `warn`. `progress` gets the number of files done and of all files.
    Bad input raises an `InputError` that names the file, the line, the cause and any option that settles it.
    """
    paths = [paths] if isinstance(paths, str | Path) else paths
    found, total = unpacking.find(paths), _Outcome()
    misnamed = _of_the_other_kind([path for path, named in found if not named], kind)
    total.skipped += [f"{path}: its name says that it holds no {kind}" for path, _ in found if path in misnamed]
    found = [(path, named) for path, named in found if named or path not in misnamed]
    pool = ThreadPoolExecutor(min(_THREADS, os.cpu_count() or 1))
    try:
        for done, outcome in enumerate(
            pool.map(lambda each: _read_path(each[0], each[1], market, kind, options), found), 1
        ):
            total.pieces += outcome.pieces
            total.skipped += outcome.skipped
            total.notes.extend(outcome.notes)
            if progress:
                progress(done, len(found))
    finally:
        pool.shutdown(cancel_futures=True)
    if total.skipped:
        total.notes.add(f"skipped files without {kind} for {market.name}", total.skipped[0], len(total.skipped))
    if not total.pieces:
        raise InputError("; ".join([f"{', '.join(map(str, paths))}: no {kind} found", *total.notes.lines()]))
    events = delivery_days.events(total.pieces, market, total.notes)
    for line in total.notes.lines():
        warn(line)
    return events


def _of_the_other_kind(paths: list[Path], kind: Kind) -> set[Path]:
    """Tables of prices and of forecasts look alike, so in a folder that holds both their names tell them apart."""
    forecasts = {path for path in paths if re.search(FORECAST, plain(path.name))}
    prices = {path for path in paths if re.search(f"{PRICE}|{SETTLED}", plain(path.name))} - forecasts
    if kind == "curves" or not (forecasts and prices):
        return set()
    return prices if kind == "forecasts" else forecasts


def _read_path(path: Path, named: bool, market: Market, kind: Kind, options: ReadOptions) -> _Outcome:
    from curvecast.readers.formats import parse

    outcome = _Outcome()
    if not named and unpacking.is_hidden(path.name):
        return _Outcome(skipped=[f"{path}: a hidden file"])
    for file in unpacking.unpack(path, named):
        source = Source(file, market, kind, options)
        try:
            outcome.pieces += [
                piece for each in parse(source) for piece in delivery_days.pieces(each, file.name, market, kind)
            ]
        except OtherContent as error:
            if file.named:
                raise
            outcome.skipped.append(str(error))
        else:
            outcome.notes.extend(source.notes)
    return outcome
