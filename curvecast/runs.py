"""`backtest`: how models would have done on a history, with no broker."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Self

import numpy as np
import orjson

from curvecast.distribution import Scenarios
from curvecast.file_runs import backtest as backtesting
from curvecast.file_runs.parallel import Progress
from curvecast.frames import Column, Tabular
from curvecast.inputs import MarketLike
from curvecast.processors.history import series
from curvecast.schemas.arrays import Floats
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.market import LONGEST_LEAD
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import HOUR, as_date
from curvecast.schemas.wire import encode
from curvecast.verification.report.csv_files import PERCENTILES
from curvecast.verification.scoring.breakdown import Row
from curvecast.verification.scoring.evaluation import Evaluation
from curvecast.verification.scoring.verdict import findings
from curvecast.verification.track import Track


@dataclass(frozen=True, eq=False)
class BacktestDay:
    """One delivery day of a backtest: what a bidder would have known, and the prices that then settled.

    `point`, `price` and `hours` have a value for each period of `scenarios`: the point forecast, the settled price, and
    the period's length in hours.
    """

    delivery_day: date
    scenarios: Scenarios
    point: Floats
    price: Floats
    hours: Floats


@dataclass(frozen=True)
class Backtest(Tabular):
    """The result of `backtest`.

    `verdict` is in plain words, a paragraph per line. `scores`, `leads` and `sources` have the rows of the CSV files of
    those names. The arrays are by model, with a row for each period as it stood at gate closure: `start` and `end` in
    UTC, the 99 percentiles in `quantiles`, the `point` forecast, and the settled `price`, which is NaN if none came.
    As a DataFrame, it is the models' starts and percentiles.
    """

    verdict: str
    scores: list[Row]
    start: dict[str, np.ndarray]
    quantiles: dict[str, Floats]
    warnings: list[str]
    leads: list[Row] = field(default_factory=list)
    sources: list[Row] = field(default_factory=list)
    end: dict[str, np.ndarray] = field(default_factory=dict)
    point: dict[str, Floats] = field(default_factory=dict)
    price: dict[str, Floats] = field(default_factory=dict)
    # Only if the scenarios were kept.
    _tracks: dict[str, Track] = field(default_factory=dict, repr=False, compare=False)
    _score_from: date | None = field(default=None, repr=False, compare=False)

    def days(self, lead: int = 1, model: str | None = None) -> list[BacktestDay]:
        """The settled delivery days from `score_from` on, in order, to test a bidding rule on.

        It needs `backtest(..., keep_scenarios=True)`.

        Args:
            lead: How many auctions ahead the scenarios and point forecasts were known; 1 is the day's own auction.
            model: Whose they are. By default, the first that was run.

        Example:
            result = curvecast.backtest("epex-de", prices, keep_scenarios=True)
            for day in result.days():
                hour = day.scenarios.paths.mean(axis=0).argmax()
                print(day.delivery_day, "sold at", day.price[hour], "of a possible", day.price.max())
        """
        if not self._tracks:
            raise InputError("the scenarios were not kept; call backtest(..., keep_scenarios=True)")
        if model is not None and model not in self._tracks:
            raise InputError(f"the backtest has no model {model!r}; it ran {', '.join(self._tracks)}")
        if lead not in range(1, LONGEST_LEAD + 1):
            raise InputError(f"a lead is a whole number from 1 to {LONGEST_LEAD}, not {lead!r:.60}")
        track = self._tracks[model or next(iter(self._tracks))].at_lead(lead)
        return _settled_days(track, self._score_from or date.min)

    @classmethod
    def _of(
        cls, evaluation: Evaluation, warnings: list[str], keep_scenarios: bool = False, score_from: date | None = None
    ) -> Self:
        tracks = {track.model: track for track in evaluation.tracks}
        return cls(
            verdict="\n".join(findings(evaluation)),
            scores=evaluation.scores,
            start={model: track.start.astype("datetime64[s]") for model, track in tracks.items()},
            quantiles={model: track.quantiles[:, 1:-1] for model, track in tracks.items()},
            warnings=warnings,
            leads=evaluation.leads,
            sources=evaluation.sources,
            end={model: track.end.astype("datetime64[s]") for model, track in tracks.items()},
            point={model: track.point for model, track in tracks.items()},
            price={model: track.price for model, track in tracks.items()},
            _tracks=tracks if keep_scenarios else {},
            _score_from=score_from,
        )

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
    out: str | os.PathLike[str] | None = None,
    progress: Progress = lambda done, total: None,
    keep_scenarios: bool = False,
) -> Backtest:
    """Replay history with each model, and compare them on the same periods.

    Args:
        market: A built-in market's name, the path of a market file, or what `load_market` returns.
        events: The history, in any order. Given no forecasts, curvecast makes its own.
        models: One name or several. By default, the market's model.
        score_from: The first delivery day to score. Earlier ones only train the models.
        out: A folder in which to write what `curvecast backtest` writes.
        progress: Called with the work done and the total.
        keep_scenarios: Keep the scenarios for `Backtest.days`. 200 paths of 96 periods take 150 kB a day and lead.

    Example:
        prices = curvecast.read("epex-de", "prices", "prices.csv")
        print(curvecast.backtest("epex-de", prices, models=["adaptive", "conformal"]).verdict)
    """
    definition = load_market(market)
    if keep_scenarios and not definition.scenarios:
        raise InputError(f"{definition.name} draws no scenarios to keep; set `scenarios` above 0 in its market file")
    first, folder = None if score_from is None else as_date(score_from), Path(out) if out else None
    evaluation, warnings = backtesting.run(definition, events, models, first, folder, progress, keep_scenarios)
    return Backtest._of(evaluation, warnings, keep_scenarios, first)


def _settled_days(track: Track, first: date) -> list[BacktestDay]:
    points, days = series.series(track.start, track.end, track.point, 0), []
    for day, paths in track.days.items():
        if paths.record and day >= first.toordinal() and not np.isnan(paths.price).any():
            # The record as a subscriber gets it, but for the paths: as lists they would take four times the memory.
            record = orjson.loads(encode(paths.record | {"paths": None})) | {"paths": paths.record["paths"]}
            length = paths.end - paths.start
            point = series.average(points, paths.start, length)
            days.append(BacktestDay(date.fromordinal(day), Scenarios(record), point, paths.price, length / HOUR))
    return days
