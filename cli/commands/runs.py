"""`dress`, `backtest` and `tune`: the engine on files, with no broker."""

from contextlib import ExitStack, nullcontext
from datetime import date, datetime, timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from curvecast.cli import options
from curvecast.cli.terminal.display import heading, progress_bar, table
from curvecast.cli.terminal.results import show_backtest, show_dressed
from curvecast.readers.changes import Changes
from curvecast.readers.delivery_days import Piece
from curvecast.readers.files.unpacking import Found
from curvecast.readers.load import THREADS
from curvecast.schemas.errors import ServiceError
from curvecast.schemas.events import Event
from curvecast.schemas.market import MODELS, Market
from curvecast.schemas.presets import dump_market, load_market
from curvecast.schemas.times import as_date, day_bounds

if TYPE_CHECKING:
    from curvecast.daily import Dressed
    from curvecast.file_runs.head_start import HeadStart


@click.command()
@options.market
@options.inputs("prices")
@click.option("--model", type=click.Choice(MODELS), help="Use this model instead of the market's.")
@click.option("--expect", metavar="DAY|tomorrow", help="Exit with 1 unless all of this delivery day was dressed.")
@click.option("--resume", is_flag=True, help="Go on from the run in --out, with what is new or corrected.")
@options.out
@options.reading
def dress(market: str, model: str | None, expect: str | None, resume: bool, out: Path, **given: Any) -> None:
    """Dress the forecasts that have no price yet.

    This is the daily job without a broker. It learns from the history in the files, and writes distributions.jsonl,
    alerts.jsonl, scenarios.jsonl, rejects.jsonl, quantiles.csv and the run's journal. Without --forecasts, it makes
    its own for the day after the last prices.
    """
    from curvecast.daily import Dressed
    from curvecast.file_runs import daily

    definition = load_market(market)
    tomorrow = datetime.now(definition.zone).date() + timedelta(1)
    expected = None if expect is None else tomorrow if expect == "tomorrow" else as_date(expect)

    with ExitStack() as bars:
        bar = cache(lambda: bars.enter_context(progress_bar("Learning from history")))

        def read(memo: bytes) -> tuple[list[Event], bytes]:
            # A terminal shows one bar at a time, and reading has its own.
            bars.close()
            bar.cache_clear()
            changes = Changes(definition, options.read_options(given), memo)
            return options.read_inputs(definition, given, reader=changes.read), changes.memo

        outcome = daily.run(definition, read, model, out, resume, lambda done, total: bar()(done, total))
    dressed = Dressed._of(outcome)
    show_dressed(dressed, definition)
    click.echo(f"\nWrote {len(dressed.distributions):,} distributions and {len(dressed.alerts):,} alerts to {out}")
    if expected:
        _insist_on(expected, dressed, definition)


def _insist_on(day: date, dressed: "Dressed", market: Market) -> None:
    first, after = day_bounds(day.toordinal(), market.zone)
    seconds = sum((each.end - each.start).total_seconds() for each in dressed.distributions if each.delivery_day == day)
    if seconds < after - first:
        days = ", ".join(sorted({str(each.delivery_day) for each in dressed.distributions})) or "none"
        raise ServiceError(
            f"{day} was expected, but {seconds / 3600:g} of its {(after - first) / 3600:g} hours were dressed; it "
            f"lacks forecasts, or has prices already. Days dressed: {days}"
        )


@click.command()
@options.market
@options.inputs("prices")
@click.option("--model", "models", multiple=True, type=click.Choice(MODELS), help="Repeat it to compare several.")
@click.option("--score-from", type=options.DATE, metavar="DATE", help="First day to score; earlier ones only teach.")
@options.out
@options.reading
def backtest(market: str, models: tuple[str, ...], score_from: datetime | None, out: Path, **given: Any) -> None:
    """Replay history, and score the models on it.

    Writes quantiles.csv, scores.csv, leads.csv, report.html and each model's journal. The model is the market's by
    default. Without --forecasts, it makes its own.
    """
    from curvecast.file_runs import backtest as backtesting
    from curvecast.runs import Backtest

    definition, first = load_market(market), score_from.date() if score_from else None
    events = options.read_inputs(definition, given, ["drivers", "forecasts", "prices"])
    with backtesting.head_start(definition, events, models, out) if given["curves"] else nullcontext() as started:
        events += _read_curves(definition, given, started)
        with progress_bar("Replaying history") as progress:
            result = Backtest._of(*backtesting.run(definition, events, models, first, out, progress, started=started))
    show_backtest(result, definition)
    click.echo(f"\nReport: {out / 'report.html'}")


def _read_curves(market: Market, given: dict[str, Any], started: "HeadStart[Any] | None") -> list[Event]:
    """The curves. A replay that has started is sent each file's, and is left a core of its own."""
    from curvecast.file_runs.parallel import usable_cores

    if not started:
        return options.read_inputs(market, given, ["curves"])

    def send(file: Found, pieces: list[Piece]) -> None:
        started.add([piece.event for piece in pieces])

    reader = options.reader_of(market, given, on_file=send, threads=min(THREADS, usable_cores() - 1))
    return options.read_inputs(market, given, ["curves"], reader)


@click.command()
@options.market
@options.inputs("curves", "prices", "forecasts")
@click.option("--model", type=click.Choice(["paper", "paper-net"]), default="paper-net", show_default=True)
@click.option(
    "--split", type=options.DATE, metavar="DATE", help="First day of the later stretch. [default: the last third]"
)
@click.option("--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="Market file to write.")
@options.reading
def tune(market: str, model: Literal["paper", "paper-net"], split: datetime | None, out: Path, **given: Any) -> None:
    """Fit the paper's settings to a market.

    Chooses m, Δ₀ and the neighbour count on an earlier stretch, reports the score on a later one, and writes a market
    file that selects the tuned model. The default model, adaptive, needs no tuning.
    """
    from curvecast.schemas.events import in_order
    from curvecast.verification.tuning import choice as tuning

    definition = load_market(market)
    events = in_order(options.read_inputs(definition, given))
    with progress_bar("Trying settings") as progress:
        found = tuning.tune(definition, events, model, split.date() if split else None, progress)
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_text(dump_market(found.market), "utf-8")
    heading(
        f"{model}: m = {found.m:g}, Δ₀ = {found.delta0:g}, {found.neighbours} neighbours; best of {found.candidates}"
    )
    rows = [
        [use, f"{each.first} to {each.last}", f"{each.before:.4f}", f"{each.after:.4f}", f"{each.p_day:.4f}"]
        for use, each in (("chosen on", found.earlier), ("checked on", found.later))
    ]
    table(["", "delivery days", "CRPS before", "CRPS after", "p, day-wise"], rows, text=(0, 1))
    click.echo(f"\nWrote {out}")
