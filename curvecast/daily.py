"""The daily job with no broker: learn from history, and dress what has no price yet."""

import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np
import orjson

from curvecast.audit.run_folder import Run, RunFolder
from curvecast.distribution import Distribution, Scenarios
from curvecast.file_door import Warnings, checked, definitions, without_strays
from curvecast.frames import Column, Distributions, Tabular
from curvecast.inputs import MarketLike
from curvecast.processors.book.book import Book
from curvecast.processors.ledger import Ledger
from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.outputs.outbox import Record
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.records import AlertRecord, Output
from curvecast.schemas.times import day_name, days_of, instant
from curvecast.schemas.wire import encode
from curvecast.side_by_side import Progress
from curvecast.verification.backtest import steps
from curvecast.verification.report.csv_files import Quantiles, write_quantiles

Folder = str | os.PathLike[str]
Read = Callable[[bytes], tuple[Iterable[Event], bytes]]


@dataclass(frozen=True)
class Dressed(Tabular):
    """The periods not yet settled: the latest distribution of each, the alerts that fire, and each day's scenarios.

    As a DataFrame, it is its distributions.
    """

    distributions: Distributions
    alerts: list[AlertRecord]
    scenarios: list[Scenarios]
    warnings: list[str]

    def _columns(self) -> dict[str, Column]:
        return dict(self.distributions._columns())


def dress(
    market: MarketLike,
    events: Iterable[Event],
    *,
    model: str | None = None,
    out: Folder | None = None,
    resume: bool = False,
    progress: Progress = lambda done, total: None,
) -> Dressed:
    """Learn from the history in `events`, and dress the forecasts that have no price yet.

    Given no forecasts, it dresses its own for the day after the last prices. With `out`, write there what
    `curvecast dress` writes. With `resume`, go on from the run that is there, applying what is new or corrected.
    """
    return dress_what_is_read(load_market(market), lambda memo: (events, b""), model, out, resume, progress)


def dress_what_is_read(
    market: Market, read: Read, model: str | None, out: Folder | None, resume: bool, progress: Progress
) -> Dressed:
    """`read` gets the memo that it left with the run before, and gives the events and its next memo."""
    if resume and not out:
        raise InputError("to resume, give the folder of the last run as `out`")
    folder, warnings, last = RunFolder(Path(out)) if out else None, Warnings(), None
    with ExitStack() as held:
        if folder and resume:
            held.enter_context(folder.locked())
            last = folder.last_run(progress)
        book = last.ledger.engine.book if last else Book()
        events, memo = read(last.memo if last else b"")
        ordered = without_strays(checked(events, market), market, warnings, book.pages)
        has_forecasts = bool(book.sources) or any(event.kind == "forecasts" for event in ordered)
        (definition,) = definitions(market, [model] if model else [], has_forecasts)
        ledger, first = (last.ledger, last.ledger.redefine(definition)) if last else Ledger.open(definition)
        run = Run(ledger, last.unsettled if last else Unsettled(), memo)
        wanted = [event for event in ordered if not book.is_too_old(max(days_of(event.start, market.zone)))]

        def write_files(place: Path) -> None:
            _write_standing(place, run.standing(), definition.model)

        if folder and not resume:
            held.enter_context(folder.locked())
        with folder.writing(run, bool(last), write_files) if folder else nullcontext() as archive:
            for done, taken in enumerate(chain([[first] if first else []], steps(ledger, wanted, warnings.outdated))):
                for step in taken:
                    run.unsettled.take(step.outbox.records)
                    warnings.take(step)
                    if archive:
                        archive.add_step(step)
                progress(done, len(wanted) + 1)
    if left_out := [day for day in ledger.engine.unsettled_days() if ledger.engine.has_passed(day)]:
        warnings.lines.append(
            f"{day_name(left_out[-1])} lacks prices, but is left out because a later day has them; if that one's date "
            "is mistyped, mend it"
        )
    return _result(run.standing(), warnings, learnt=bool(ledger.engine.book.settled))


def _write_standing(folder: Path, standing: dict[Output, list[Record]], model: str) -> None:
    for output, records in standing.items():
        (folder / f"{output}.jsonl").write_bytes(b"".join(encode(record) + b"\n" for record in records))
    records = standing["distributions"]
    start = np.array([instant(record["start"]) for record in records], np.int64)
    quantiles = np.array([[each["q001"], *each["quantiles"], each["q999"]] for each in records]).reshape(
        -1, len(LEVELS)
    )
    write_quantiles(folder / "quantiles.csv", [Quantiles(model, start, quantiles)])


def _result(standing: dict[Output, list[Record]], warnings: Warnings, learnt: bool) -> Dressed:
    distributions, alerts, scenarios, rejects = (orjson.loads(encode(records)) for records in standing.values())
    failures = [f"nothing issued for {record['delivery_day']}: {record['cause']}" for record in rejects]
    if failures and not distributions:
        raise InputError(failures[-1])
    if distributions and not learnt:
        failures.append(
            "no period has both a forecast and a price, so nothing was learnt and the bands are only a wide guess; "
            "add past forecasts and the prices of the same days, or set `baseline = true` to learn from prices alone"
        )
    return Dressed(
        Distributions(map(Distribution, distributions)),
        cast(list[AlertRecord], alerts),
        list(map(Scenarios, scenarios)),
        warnings.summary() + failures,
    )
