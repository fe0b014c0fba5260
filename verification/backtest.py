"""Run history through the engine, and collect what each model would have issued in time to bid."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import numpy as np

from curvecast.processors.ledger import Ledger, Step
from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.maths.scoring import uniforms_of
from curvecast.processors.outputs.outbox import Record
from curvecast.schemas.arrays import Bools, Floats, Ints
from curvecast.schemas.events import Event
from curvecast.schemas.market import Market
from curvecast.schemas.times import instant
from curvecast.schemas.wire import encode_event


@dataclass(frozen=True, eq=False)
class Track:
    """One model's distributions, a row per period in time order.

    `quantiles` has a column per level in `LEVELS`. `price` is NaN for a period that never settled. `probabilities`
    has a column of the same rows for each rule on single periods, and `day_probabilities` a value per delivery day
    for each rule on whole days. `uniform` randomises the PIT as the worker does.
    """

    model: str
    start: Ints
    end: Ints
    point: Floats
    price: Floats
    quantiles: Floats
    uniform: Floats
    probabilities: dict[str, Floats]
    day_probabilities: dict[str, dict[int, float]]

    def only(self, rows: Bools) -> "Track":
        """The track of some of the periods."""
        columns: dict[str, Any] = {
            name: values[rows] for name, values in vars(self).items() if isinstance(values, np.ndarray)
        }
        chances = {rule: values[rows] for rule, values in self.probabilities.items()}
        return replace(self, probabilities=chances, **columns)


class Collector:
    """Keeps each period's last distribution from a forecast made before gate closure."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self._rows: dict[str, tuple[str, str, float, Floats, list[float]]] = {}
        self._prices: dict[str, float] = {}
        self._days: dict[str, dict[int, float]] = {rule.name: {} for rule in market.rules if rule.scope != "period"}

    def take(self, step: Step) -> None:
        for output, record in step.outbox.records:
            if output == "scores":
                self._prices[record["start"]] = record["price"]
            elif output in ("distributions", "scenarios") and "after_gate_closure" not in record["flags"]:
                (self._take_period if output == "distributions" else self._take_day)(record)

    def track(self) -> Track:
        starts = sorted(self._rows)
        ends, ids, point, quantiles, chances = ([self._rows[start][part] for start in starts] for part in range(5))
        rules = [rule.name for rule in self._market.rules if rule.scope == "period"]
        return Track(
            self._market.model,
            np.array([instant(start) for start in starts], np.int64),
            np.array([instant(str(end)) for end in ends], np.int64),
            np.array(point, np.float64),
            np.array([self._prices.get(start, np.nan) for start in starts], np.float64),
            np.array(quantiles, np.float64).reshape(len(starts), len(LEVELS)),
            uniforms_of(map(str, ids)),
            dict(zip(rules, np.array(chances, np.float64).reshape(len(starts), len(rules)).T, strict=True)),
            self._days,
        )

    def _take_period(self, record: Record) -> None:
        quantiles = np.concatenate([[record["q001"]], record["quantiles"], [record["q999"]]])
        chances = [chance["probability"] for chance in record["probabilities"]]
        self._rows[record["start"]] = record["end"], record["id"], record["point"], quantiles, chances

    def _take_day(self, record: Record) -> None:
        day = date.fromisoformat(record["delivery_day"]).toordinal()
        for chance in record["probabilities"]:
            self._days[chance["rule"]][day] = chance["probability"]


def run(
    markets: Sequence[Market],
    events: Sequence[Event],
    on_step: Callable[[Step], None] = lambda step: None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Track]:
    """A track for each of `markets`, which are one market with different models. `events` are in publication order."""
    runs = []
    for market in markets:
        ledger, opening = Ledger.open(market)
        on_step(opening)
        runs.append((ledger, Collector(market)))
    for done, event in enumerate(events, 1):
        body = encode_event(event, markets[0])
        for ledger, collector in runs:
            if step := ledger.submit(event, body):
                collector.take(step)
                on_step(step)
        progress(done, len(events))
    return [collector.track() for _, collector in runs]
