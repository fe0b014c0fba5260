"""The daily job: learn from history, dress what has no price yet, and keep the run in a folder."""

import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np

from curvecast.audit.run_folder import Run, RunFolder
from curvecast.file_runs.checks import Warnings, checked, definitions, without_strays
from curvecast.file_runs.parallel import Progress
from curvecast.processors.engine import Engine
from curvecast.processors.history.market_history import MarketHistory
from curvecast.processors.ledger import Ledger, Step
from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.outputs.outbox import Record
from curvecast.processors.outputs.unsettled import Unsettled
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.market import Market
from curvecast.schemas.records import Output
from curvecast.schemas.times import day_name, days_of, instant
from curvecast.schemas.wire import encode
from curvecast.verification.backtest import steps
from curvecast.verification.report.csv_files import Quantiles, write_quantiles

# It takes the baseline about two weeks to learn what a driver does.
FEWEST_DRIVER_DAYS = 14
# Given the memo that it left with the run before, it gives the events and its next memo.
Read = Callable[[bytes], tuple[Iterable[Event], bytes]]


@dataclass(frozen=True)
class Outcome:
    """The latest records of the periods that have no price yet, by topic, and the run's warnings."""

    records: dict[Output, list[Record]]
    warnings: list[str]


def run(market: Market, read: Read, model: str | None, out: Path | None, resume: bool, progress: Progress) -> Outcome:
    """Apply what `read` gives to a new journal, or with `resume` to the one in `out`."""
    if resume and not out:
        raise InputError("to resume, give the folder of the last run as `out`")
    folder, warnings, last = RunFolder(out) if out else None, Warnings(), None
    with ExitStack() as lock:
        if folder and resume:
            lock.enter_context(folder.locked())
            last = folder.last_run(progress)
        history = last.ledger.engine.history if last else MarketHistory()
        events, memo = read(last.memo if last else b"")
        ordered = without_strays(checked(events, market), market, warnings, history.days)
        (definition,) = definitions(market, [model] if model else [], ordered, had_forecasts=bool(history.sources))
        ledger, first = _begin(last, definition)
        this = Run(ledger, last.unsettled if last else Unsettled(), memo)
        wanted = [event for event in ordered if not history.is_too_old(max(days_of(event.start, market.zone)))]

        def write_files(place: Path) -> None:
            _write_latest(place, this.latest(), definition.model)

        if folder and not resume:
            lock.enter_context(folder.locked())
        with folder.writing(this, bool(last), write_files) if folder else nullcontext() as archive:
            for done, taken in enumerate(chain([[first] if first else []], steps(ledger, wanted, warnings.outdated))):
                for step in taken:
                    this.unsettled.take(step.outbox.records)
                    warnings.take(step)
                    if archive:
                        archive.add_step(step)
                progress(done, len(wanted) + 1)
    return _outcome(this, warnings)


def _begin(last: Run | None, definition: Market) -> tuple[Ledger, Step | None]:
    """The ledger to go on with, and the entry of the definition if that is new."""
    if last is None:
        return Ledger.open(definition, time.time)
    last.ledger.clock = time.time
    return last.ledger, last.ledger.redefine(definition)


def _write_latest(folder: Path, latest: dict[Output, list[Record]], model: str) -> None:
    for output, records in latest.items():
        (folder / f"{output}.jsonl").write_bytes(b"".join(encode(record) + b"\n" for record in records))
    records = latest["distributions"]
    start = np.array([instant(record["start"]) for record in records], np.int64)
    quantiles = np.array([[record["q001"], *record["quantiles"], record["q999"]] for record in records])
    write_quantiles(folder / "quantiles.csv", [Quantiles(model, start, quantiles.reshape(-1, len(LEVELS)))])


def _outcome(finished: Run, warnings: Warnings) -> Outcome:
    engine, latest = finished.ledger.engine, finished.latest()
    if left_out := [day for day in engine.unsettled_days() if engine.has_passed(day)]:
        warnings.lines.append(
            f"{day_name(left_out[-1])} lacks prices, but is left out because a later day has them; if that one's date "
            "is mistyped, mend it"
        )
    failures = [f"nothing issued for {record['delivery_day']}: {record['cause']}" for record in latest["rejects"]]
    if failures and not latest["distributions"]:
        raise InputError(failures[-1])
    if latest["distributions"] and not engine.history.learnable:
        failures.append(
            "no period has both a forecast and a price, so nothing was learnt and the bands are only a wide guess; "
            "add past forecasts and the prices of the same days, or set `baseline = true` to learn from prices alone"
        )
    return Outcome(latest, warnings.summary() + failures + _unused_drivers(engine))


def _unused_drivers(engine: Engine) -> list[str]:
    """A warning if drivers were given, and can have had little say in the next day's forecast."""
    history = engine.history
    waiting = [day for day in engine.unsettled_days() if not engine.has_passed(day)]
    if not history.driver_names or not waiting:
        return []
    if not history.day(waiting[0]).drivers:
        return [f"{day_name(waiting[0])} has no drivers; the last are for {day_name(history.newest['drivers'])}"]
    taught = sum(bool(data.drivers) for data in history.last_priced(waiting[0], 4 * FEWEST_DRIVER_DAYS))
    if taught < FEWEST_DRIVER_DAYS:
        return [f"only {taught} recent days have both drivers and prices, which is too few to learn much from"]
    return []
