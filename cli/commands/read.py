"""`read`: show how files are understood."""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import click
import numpy as np

from curvecast.cli import options
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import KINDS, Curves, Drivers, Event, Kind
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import DAY, stamp


class _Series(NamedTuple):
    """Some periods' values. `labels` are the market, and the source of forecasts or the driver's name."""

    start: Ints
    end: Ints
    values: Floats
    labels: tuple[str, str]


@click.command()
@options.market
@click.option("--kind", required=True, type=click.Choice(KINDS), help="What the files hold.")
@options.reading
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
def read(market: str, kind: Kind, paths: tuple[str, ...], **given: Any) -> None:
    """Show how files are understood.

    Prints CSV `start,end,price`, a row per period in time order, in UTC. For curves, the price is where they cross.
    Forecasts of several sources get a column `source`, and the legs of a spread a column `market`. Drivers are printed
    as `start,end,series,value`. A PATH of - is standard input. The format, columns, clock, zone and unit that were used
    go to standard error.
    """
    definition = load_market(market)
    given = given | {kind: paths}
    reader = options.reader_of(definition, given, tell=lambda account: click.echo(f"read {account}", err=True))
    events = options.read_inputs(definition, given, reader=reader)
    series = [each for event in events for each in _series(event, definition)]
    labels = sorted({each.labels for each in series})
    label = np.repeat([labels.index(each.labels) for each in series], [len(each.start) for each in series])
    start, end, values = (np.concatenate([each[part] for each in series]) for part in range(3))
    # Of a series' revisions, the last is shown.
    rows = len(start) - 1 - np.unique((start * len(labels) + label)[::-1], return_index=True)[1]
    columns = {"start": _stamps(start[rows]), "end": _stamps(end[rows])}

    def label_column(part: int) -> np.ndarray:
        return _written(label[rows], lambda index: "," + _quoted(labels[index][part]))

    if kind == "drivers":
        columns["series"] = label_column(1)
    columns["value" if kind == "drivers" else "price"] = _written(values[rows], lambda each: f",{round(each, 9) + 0.0}")
    if kind != "drivers" and len({name for _, name in labels}) > 1:
        columns["source"] = label_column(1)
    if kind != "drivers" and definition.spread:
        columns["market"] = label_column(0)
    sys.stdout.write(",".join(columns) + "\n")
    # Every cell begins with a comma, which the first of a line does without.
    lines = np.hstack([*columns.values(), np.full((len(rows), 1), ord("\n"), np.uint8)])[:, 1:]
    sys.stdout.write(lines[lines > 0].tobytes().decode())
    sys.stdout.flush()


def _series(event: Event, market: Market) -> list[_Series]:
    if isinstance(event, Drivers):
        return [
            _Series(event.start[known], event.end[known], values[known], (event.market, name))
            for name, values, known in zip(event.names, event.values, np.isfinite(event.values), strict=True)
        ]
    if not isinstance(event, Curves):
        return [_Series(event.start, event.end, event.price, (event.market, getattr(event, "source", "")))]
    from curvecast.processors.maths.curves import CurveSet

    crossing = CurveSet(event.ask, event.bid, market.curves == "linear").crossing()
    return [_Series(event.start, event.end, crossing, (event.market, ""))]


def _stamps(instants: Ints) -> np.ndarray:
    days = _written(instants // DAY * DAY, lambda day: "," + stamp(day)[:10])
    return np.hstack([days, _written(instants % DAY, lambda clock: stamp(clock)[10:])])


def _written(values: np.ndarray, written: Callable[[Any], str]) -> np.ndarray:
    """Each value's text as a row of bytes, padded with zeros. Values repeat, so each is written once."""
    unique, which = np.unique(values, return_inverse=True)
    texts = np.array([written(value).encode() for value in unique.tolist()], np.bytes_)
    return texts[which].view(np.uint8).reshape(len(which), -1)


def _quoted(name: str) -> str:
    """A name from a file stays text in a spreadsheet."""
    name = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name
