"""The backtest: replay history with each model, score them on the same periods, and write the results."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext, suppress
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from curvecast.audit.archive import ArchiveWriter, ensure_replaceable, move_archive
from curvecast.file_runs.checks import Warnings, checked, definitions, without_strays
from curvecast.file_runs.head_start import HeadStart
from curvecast.file_runs.parallel import Progress, side_by_side, usable_cores
from curvecast.processors.ledger import Step
from curvecast.schemas.events import Event
from curvecast.schemas.market import Market
from curvecast.verification import backtest
from curvecast.verification.report.csv_files import write_quantiles, write_rows, write_scores
from curvecast.verification.report.page import write_report
from curvecast.verification.scoring.evaluation import Evaluation, evaluate
from curvecast.verification.track import Track

_RESULTS = ("quantiles.csv", "scores.csv", "leads.csv", "sources.csv", "report.html")


class Replay(NamedTuple):
    """One model's run through the history, and the folder of its journal if that was written."""

    track: Track
    warnings: Warnings
    journal: Path | None


@contextmanager
def head_start(
    market: Market, others: list[Event], models: Sequence[str], out: Path
) -> Iterator[HeadStart[Replay] | None]:
    """Begin the replay on all but the curves, if a core is free for it. Several models would leave none."""
    markets, started = definitions(market, models, others), None
    with ExitStack() as stack:
        # If the system refuses a folder or a process, the replay just begins later.
        with suppress(OSError):
            if len(markets) == 1 and usable_cores() > 1:
                # The journal is kept aside, so that an earlier one is not lost to a file that turns out to be bad.
                near_out = next(folder for folder in (out, *out.absolute().parents) if folder.is_dir())
                scratch = Path(stack.enter_context(TemporaryDirectory(prefix=".backtest-", dir=near_out)))
                job = partial(_replay, markets[0], journal=scratch)
                started = stack.enter_context(closing(HeadStart(job, market, others)))
        yield started


def run(
    market: Market,
    events: Iterable[Event],
    models: str | Sequence[str],
    score_from: date | None,
    out: Path | None,
    progress: Progress,
    keep_scenarios: bool = False,
    started: HeadStart[Replay] | None = None,
) -> tuple[Evaluation, list[str]]:
    """What the backtest found, and its warnings. `started` comes from `head_start`, which keeps no scenarios."""
    warnings = Warnings()
    ordered = without_strays(checked(events, market), market, warnings)
    markets = definitions(market, models, ordered)
    results = [out / name for name in _RESULTS] if out else []
    ensure_replaceable(results)

    def replay(number: int, report: Progress) -> Replay:
        journal = out / "journal" / markets[number].model if out else None
        return _replay(markets[number], backtest.with_progress(ordered, report), journal, keep_scenarios)

    early = started.result(ordered, progress) if started else None
    if early and early.journal and out:
        move_archive(early.journal, out / "journal" / markets[0].model)
    replays = [early] if early else side_by_side(replay, len(markets), progress)
    tracks = [each.track for each in replays]
    warnings.lines += dict.fromkeys(line for each in replays for line in each.warnings.summary())
    if out:
        ensure_replaceable(results)  # one may have been opened meanwhile
        for stale in results:
            stale.unlink(missing_ok=True)
        # The quantiles are worth having even if no period can be scored.
        write_quantiles(out / "quantiles.csv", tracks)
    evaluation = evaluate(markets[0], tracks, ordered, score_from)
    if out:
        _write_evaluation(out, evaluation)
    return evaluation, warnings.summary()


def _replay(
    market: Market, events: Iterable[Event | backtest.Encoded], journal: Path | None, keep_scenarios: bool = False
) -> Replay:
    warnings = Warnings()
    with ArchiveWriter(journal, market.name) if journal else nullcontext() as archive:

        def take(step: Step) -> None:
            warnings.take(step)
            if archive:
                archive.add_step(step)

        return Replay(backtest.run(market, events, take, keep_scenarios), warnings, journal)


def _write_evaluation(out: Path, evaluation: Evaluation) -> None:
    write_scores(out / "scores.csv", evaluation)
    write_rows(out / "leads.csv", evaluation.leads)
    if evaluation.sources:
        write_rows(out / "sources.csv", evaluation.sources)
    write_report(out / "report.html", evaluation)
