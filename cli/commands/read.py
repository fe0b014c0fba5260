"""`read`: show how files are understood."""

import sys
from collections.abc import Callable
from typing import Any

import click
import numpy as np

from curvecast.cli import options
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.events import KINDS, Curves, Event, Kind
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import DAY, stamp


@click.command()
@options.market
@click.option("--kind", required=True, type=click.Choice(KINDS), help="What the files hold.")
@options.reading
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
def read(market: str, kind: Kind, paths: tuple[str, ...], **given: Any) -> None:
    """Show how files are understood.

    Prints CSV `start,end,price`, a row per period in time order, in UTC. For curves, the price is where they cross.
    Forecasts of several sources get a column `source`. A PATH of - is standard input. The format, columns, clock, zone
    and unit that were used go to standard error.
    """
    definition = load_market(market)
    events = options.read_inputs(definition, given | {kind: paths}, lambda told: click.echo(f"read {told}", err=True))
    sources, of_event = np.unique([getattr(event, "source", "") for event in events], return_inverse=True)
    source = np.repeat(of_event, [len(event.start) for event in events])
    start, end = np.concatenate([each.start for each in events]), np.concatenate([each.end for each in events])
    price = np.concatenate([_prices(event, definition) for event in events])
    # Of a source's revisions, the last is shown.
    rows = len(start) - 1 - np.unique((start * len(sources) + source)[::-1], return_index=True)[1]
    cells = [*_stamps(start[rows]), *_stamps(end[rows]), _each(price[rows], lambda value: str(round(value, 9) + 0.0))]
    if len(sources) > 1:
        cells.append(_each(source[rows], lambda index: "," + _quoted(str(sources[index]))))
    sys.stdout.write("start,end,price,source\n" if len(sources) > 1 else "start,end,price\n")
    lines = np.hstack([*cells, np.full((len(rows), 1), ord("\n"), np.uint8)])
    sys.stdout.write(lines[lines > 0].tobytes().decode())
    sys.stdout.flush()


def _prices(event: Event, market: Market) -> Floats:
    if not isinstance(event, Curves):
        return event.price
    from curvecast.processors.maths.curves import CurveSet

    return CurveSet(event.ask, event.bid, market.curves == "linear").crossing()


def _stamps(instants: Ints) -> list[np.ndarray]:
    days, clocks = instants // DAY * DAY, instants % DAY
    return [_each(days, lambda day: stamp(day)[:10]), _each(clocks, lambda clock: stamp(clock)[10:] + ",")]


def _each(values: np.ndarray, written: Callable[[Any], str]) -> np.ndarray:
    """Each value's text as a row of bytes, padded with zeros. Values repeat, so each is written once."""
    unique, which = np.unique(values, return_inverse=True)
    texts = np.array([written(value).encode() for value in unique.tolist()], np.bytes_)
    return texts[which].view(np.uint8).reshape(len(which), -1)


def _quoted(name: str) -> str:
    """A name from a file stays text in a spreadsheet."""
    name = f"'{name}" if name.startswith(("=", "+", "-", "@")) else name
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name
