"""The engine on events in hand, with no broker: the daily job and the backtest."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import cast

import numpy as np
import orjson

from curvecast.audit.archive import ArchiveWriter
from curvecast.distribution import Distribution, Scenarios
from curvecast.inputs import MarketLike
from curvecast.processors.ledger import Step
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.schemas.arrays import Floats
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event, check, in_order
from curvecast.schemas.market import MODELS, Market
from curvecast.schemas.presets import load_market, with_changes
from curvecast.schemas.records import AlertRecord
from curvecast.schemas.wire import encode
from curvecast.verification.backtest import run
from curvecast.verification.report.csv_files import write_quantiles, write_scores
from curvecast.verification.report.page import write_report
from curvecast.verification.scoring.evaluation import evaluate

Folder = str | os.PathLike[str]
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Dressed:
    """The periods not yet settled: the latest distribution of each, the alerts that fire, and each day's scenarios."""

    distributions: list[Distribution]
    alerts: list[AlertRecord]
    scenarios: list[Scenarios]
    warnings: list[str]


@dataclass(frozen=True)
class Backtest:
    """`scores` has the rows of scores.csv. By model, `start` has UTC times and `quantiles` their 99 percentiles."""

    verdict: str
    scores: list[dict[str, str | int | float]]
    start: dict[str, np.ndarray]
    quantiles: dict[str, Floats]
    warnings: list[str]


def dress(
    market: MarketLike,
    events: Iterable[Event],
    *,
    model: str | None = None,
    out: Folder | None = None,
    progress: Progress = lambda done, total: None,
) -> Dressed:
    """Learn from the history in `events`, and dress the forecasts that have no price yet.

    With `out`, write there what `curvecast dress` writes.
    """
    (definition,), ordered = _prepare(market, [model] if model else [], events)
    unsettled, warnings = Unsettled(), _Warnings()
    with ExitStack() as files:
        archive = files.enter_context(ArchiveWriter(Path(out) / "journal", definition.name)) if out else None

        def take(step: Step) -> None:
            unsettled.take(step.outbox)
            warnings.take(step)
            if archive:
                archive.add_step(step)

        (track,) = run([definition], ordered, take, progress)

    held = {output: list(map(encode, records)) for output, records in unsettled.records().items()}
    distributions, alerts, scenarios, rejects = ([orjson.loads(line) for line in lines] for lines in held.values())
    dressed = list(map(Distribution, distributions))
    if out:
        for output, lines in held.items():
            (Path(out) / f"{output}.jsonl").write_bytes(b"".join(line + b"\n" for line in lines))
        rows = np.isin(track.start, [int(each.start.timestamp()) for each in dressed])
        write_quantiles(Path(out) / "quantiles.csv", [track.only(rows)])
    failures = [f"nothing issued for {record['delivery_day']}: {record['cause']}" for record in rejects]
    if failures and not dressed:
        raise InputError(failures[-1])
    if dressed and np.isnan(track.price).all():
        failures.append(
            "no period has both a forecast and a price, so nothing was learnt and the bands are only a wide guess; "
            "add past forecasts, and the prices of the same days"
        )
    return Dressed(
        dressed, cast(list[AlertRecord], alerts), list(map(Scenarios, scenarios)), warnings.summary() + failures
    )


def backtest(
    market: MarketLike,
    events: Iterable[Event],
    *,
    models: Sequence[str] = (),
    score_from: date | None = None,
    out: Folder | None = None,
    progress: Progress = lambda done, total: None,
) -> Backtest:
    """Replay history with each model (by default the market's), and compare them on the same periods.

    With `out`, write there what `curvecast backtest` writes.
    """
    markets, ordered = _prepare(market, models, events)
    warnings = _Warnings()
    with ExitStack() as files:
        archives = {
            each.model: files.enter_context(ArchiveWriter(Path(out) / "journal" / each.model, each.name))
            for each in markets
            if out
        }

        def take(step: Step) -> None:
            warnings.take(step)
            if archives:
                archives[step.outbox.market.model].add_step(step)

        tracks = run(markets, ordered, take, progress)

    if out:
        write_quantiles(Path(out) / "quantiles.csv", tracks)
        for stale in ("scores.csv", "report.html"):
            (Path(out) / stale).unlink(missing_ok=True)
    evaluation = evaluate(markets[0], tracks, ordered, score_from)
    if out:
        write_scores(Path(out) / "scores.csv", evaluation)
        write_report(Path(out) / "report.html", evaluation)
    start = {track.model: track.start.astype("datetime64[s]") for track in tracks}
    quantiles = {track.model: track.quantiles[:, 1:-1] for track in tracks}
    return Backtest(evaluation.verdict, evaluation.scores, start, quantiles, warnings.summary())


def _prepare(market: MarketLike, models: Sequence[str], events: Iterable[Event]) -> tuple[list[Market], list[Event]]:
    definition, ordered = load_market(market), in_order(events)
    if unknown := [model for model in models if model not in MODELS]:
        raise InputError(f"unknown model {unknown[0]!r}; the models are {', '.join(MODELS)}")
    for event in ordered:
        check(event, definition)
    return [with_changes(definition, model=model) for model in dict.fromkeys(models)] or [definition], ordered


class _Warnings:
    """A run's doubts about its inputs, a line per kind. Drift is left out: over years, the report shows it better."""

    def __init__(self) -> None:
        self._by_kind: defaultdict[str, dict[int, str]] = defaultdict(dict)

    def take(self, step: Step) -> None:
        for notice in step.outbox.warnings:
            if notice.kind != "coverage drift":
                self._by_kind[notice.kind].setdefault(notice.day, str(notice))

    def summary(self) -> list[str]:
        return [
            next(iter(days.values())) + (f" (and on {len(days) - 1:,} more days)" if len(days) > 1 else "")
            for days in self._by_kind.values()
        ]
