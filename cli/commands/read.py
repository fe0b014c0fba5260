"""`read`: show how files are understood."""

import csv
import sys
from typing import Any

import click

from curvecast.cli import options
from curvecast.schemas.events import KINDS, Curves, Kind
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import stamps


@click.command()
@options.market
@click.option("--kind", required=True, type=click.Choice(KINDS), help="What the files hold.")
@options.reading
@click.argument("paths", metavar="PATH...", nargs=-1, required=True)
def read(market: str, kind: Kind, paths: tuple[str, ...], **given: Any) -> None:
    """Show how files are understood.

    Prints CSV `start,end,price`, a row per period in time order, in UTC. For curves, the price is where they cross.
    Forecasts of several sources get a column `source`.
    """
    from curvecast.processors.maths.curves import CurveSet

    definition, rows = load_market(market), {}
    for event in options.read_inputs(definition, given | {kind: paths}):
        linear = definition.curves == "linear"
        prices = CurveSet(event.ask, event.bid, linear).crossing() if isinstance(event, Curves) else event.price
        source = getattr(event, "source", "")
        for start, end, price in zip(stamps(event.start), stamps(event.end), prices.tolist(), strict=True):
            rows[start, source] = start, end, round(price, 9) + 0.0, source
    width = 4 if len({source for _, source in rows}) > 1 else 3
    table = [("start", "end", "price", "source"), *(rows[key] for key in sorted(rows))]
    csv.writer(sys.stdout, lineterminator="\n").writerows(row[:width] for row in table)
