"""The engine on events in hand, with no broker: the backtest."""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

import numpy as np

from curvecast.audit.archive import ArchiveWriter
from curvecast.daily import Folder
from curvecast.file_door import Warnings, checked, definitions, without_strays
from curvecast.frames import Column, Tabular
from curvecast.inputs import MarketLike
from curvecast.processors.ledger import Step
from curvecast.schemas.arrays import Floats
from curvecast.schemas.events import Event
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import as_date
from curvecast.side_by_side import Progress, side_by_side
from curvecast.verification.backtest import Track, run
from curvecast.verification.report.csv_files import PERCENTILES, write_quantiles, write_rows, write_scores
from curvecast.verification.report.page import write_report
from curvecast.verification.scoring.breakdown import Row
from curvecast.verification.scoring.evaluation import evaluate


@dataclass(frozen=True)
class Backtest(Tabular):
    """`scores`, `leads` and `sources` have the rows of the CSV files of those names.

    By model, `start` has UTC times and `quantiles` their 99 percentiles. As a DataFrame, it is those.
    """

    verdict: str
    scores: list[Row]
    start: dict[str, np.ndarray]
    quantiles: dict[str, Floats]
    warnings: list[str]
    leads: list[Row] = field(default_factory=list)
    sources: list[Row] = field(default_factory=list)

    def _columns(self) -> dict[str, Column]:
        model = np.repeat(list(self.start), [len(start) for start in self.start.values()])
        percentiles = dict(zip(PERCENTILES, np.concatenate(list(self.quantiles.values())).T, strict=True))
        return {"model": model, "start": np.concatenate(list(self.start.values())), **percentiles}


def backtest(
    market: MarketLike,
    events: Iterable[Event],
    *,
    models: str | Sequence[str] = (),
    score_from: date | str | None = None,
    out: Folder | None = None,
    progress: Progress = lambda done, total: None,
) -> Backtest:
    """Replay history with each model (by default the market's), and compare them on the same periods.

    Given no forecasts, it makes its own. With `out`, write there what `curvecast backtest` writes.
    """
    given, warnings, first = load_market(market), Warnings(), None if score_from is None else as_date(score_from)
    ordered = without_strays(checked(events, given), given, warnings)
    markets = definitions(given, models, any(event.kind == "forecasts" for event in ordered))

    def replay(number: int, report: Progress) -> tuple[Track, Warnings]:
        each, own = markets[number], Warnings()
        with ArchiveWriter(Path(out) / "journal" / each.model, each.name) if out else nullcontext() as archive:

            def take(step: Step) -> None:
                own.take(step)
                if archive:
                    archive.add_step(step)

            return run([each], ordered, take, report)[0], own

    tracks, doubts = zip(*side_by_side(replay, len(markets), progress), strict=True)
    warnings.lines += dict.fromkeys(line for each in doubts for line in each.summary())
    if out:
        write_quantiles(Path(out) / "quantiles.csv", tracks)
        for stale in ("scores.csv", "leads.csv", "sources.csv", "report.html"):
            (Path(out) / stale).unlink(missing_ok=True)
    evaluation = evaluate(markets[0], tracks, ordered, first)
    if out:
        write_scores(Path(out) / "scores.csv", evaluation)
        write_rows(Path(out) / "leads.csv", evaluation.leads)
        if evaluation.sources:
            write_rows(Path(out) / "sources.csv", evaluation.sources)
        write_report(Path(out) / "report.html", evaluation)
    start = {track.model: track.start.astype("datetime64[s]") for track in tracks}
    quantiles = {track.model: track.quantiles[:, 1:-1] for track in tracks}
    return Backtest(
        evaluation.verdict,
        evaluation.scores,
        start,
        quantiles,
        warnings.summary(),
        evaluation.leads,
        evaluation.sources,
    )
