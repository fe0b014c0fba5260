"""The daily job with no broker: learn from history, and dress what has no price yet."""

from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import cast

import numpy as np
import orjson

from curvecast.audit.archive import ArchiveWriter
from curvecast.distribution import Distribution, Scenarios
from curvecast.file_door import Warnings, checked, definitions, without_strays
from curvecast.frames import Column, Distributions, Tabular
from curvecast.inputs import MarketLike
from curvecast.processors.ledger import Ledger
from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.outputs.outbox import Record
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.runs import Folder, Progress
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.presets import load_market
from curvecast.schemas.records import AlertRecord, Output
from curvecast.schemas.times import instant
from curvecast.schemas.wire import encode
from curvecast.verification.backtest import steps
from curvecast.verification.report.csv_files import Quantiles, write_quantiles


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
    progress: Progress = lambda done, total: None,
) -> Dressed:
    """Learn from the history in `events`, and dress the forecasts that have no price yet.

    Given no forecasts, it dresses its own for the day after the last prices. With `out`, write there what
    `curvecast dress` writes.
    """
    given, warnings, unsettled = load_market(market), Warnings(), Unsettled()
    ordered = without_strays(checked(events, given), given, warnings)
    (definition,) = definitions(given, [model] if model else [], any(each.kind == "forecasts" for each in ordered))
    ledger, opening = Ledger.open(definition)
    with ExitStack() as files:
        archive = files.enter_context(ArchiveWriter(Path(out) / "journal", definition.name)) if out else None
        for done, taken in enumerate(chain([[opening]], steps(ledger, ordered))):
            for step in taken:
                unsettled.take(step.outbox.records)
                warnings.take(step)
                if archive:
                    archive.add_step(step)
            progress(done, len(ordered) + 1)
    standing = unsettled.records(ledger.engine.has_passed)
    if out:
        write_standing(Path(out), standing, definition.model)
    return result(standing, warnings, learnt=bool(ledger.engine.book.settled))


def write_standing(folder: Path, standing: dict[Output, list[Record]], model: str) -> None:
    for output, records in standing.items():
        (folder / f"{output}.jsonl").write_bytes(b"".join(encode(record) + b"\n" for record in records))
    records = standing["distributions"]
    start = np.array([instant(record["start"]) for record in records], np.int64)
    quantiles = np.array([[each["q001"], *each["quantiles"], each["q999"]] for each in records]).reshape(
        -1, len(LEVELS)
    )
    write_quantiles(folder / "quantiles.csv", [Quantiles(model, start, quantiles)])


def result(standing: dict[Output, list[Record]], warnings: Warnings, learnt: bool) -> Dressed:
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
