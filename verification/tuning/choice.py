"""Choose the paper's m, Δ₀ and neighbour count on earlier days, and check the choice on later ones."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import count
from typing import Literal

import numpy as np

from curvecast.processors.history.residuals import settings_of
from curvecast.processors.maths.curves import Basis
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Event
from curvecast.schemas.market import Market, PaperSettings
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import day_name
from curvecast.verification.backtest import run, with_progress
from curvecast.verification.final_data import FinalCurves, settled_days
from curvecast.verification.scoring.sample import common_periods, score_periods
from curvecast.verification.scoring.significance import daywise_test
from curvecast.verification.tuning.search import Days, SettledHistory, daily_crps, with_settings

# m in multiples of the point forecast's mean absolute error, and Δ₀ as the share of past Δ⁺ at or below it.
M_MULTIPLES = (1, 2, 4, 8, 16, 32)
STEEP_SHARES = (0.0, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0)
NEIGHBOURS = (50, 100, 200, 500, 1000)
FEWEST_DAYS = 14
WARM_UP_DAYS = 28


@dataclass(frozen=True)
class Comparison:
    """The engine's CRPS before and after tuning on the days `first` to `last`, and the day-wise test of the gap."""

    first: date
    last: date
    periods: int
    before: float
    after: float
    p_day: float


@dataclass(frozen=True)
class Tuning:
    """The market with the model selected and tuned. Only `earlier` had a say, so `later` is the fair test."""

    market: Market
    m: float
    delta0: float
    neighbours: int
    candidates: int
    earlier: Comparison
    later: Comparison


def tune(
    market: Market,
    events: Sequence[Event],
    model: Literal["paper", "paper-net"] = "paper-net",
    split: date | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Tuning:
    """Take the settings with the lowest CRPS before `split`, by default the first two thirds of the settled days."""
    if model not in ("paper", "paper-net"):
        raise InputError(f"only paper and paper-net have settings to tune, not {model}")
    if market.spread:
        raise InputError(f"nothing to tune: {market.name} is a spread, and the paper's settings are for curves")
    basis: Basis = "ask" if model == "paper" else "net"
    days, final_curves = settled_days(market, events), FinalCurves(market, events)
    ordinals, cut = list(days), _split_day(list(days), split)
    earlier = {day: days[day] for day in ordinals if day < cut}
    scored = {day: earlier[day] for day in list(earlier)[min(WARM_UP_DAYS, len(earlier) // 4) :]}

    current = settings_of(market, basis)
    history = SettledHistory.of(market, basis, earlier, final_curves, _m_values(earlier, current, market.price_tick))
    if not len(history.error):
        raise InputError(f"nothing to tune: no settled period before {day_name(cut)} has a curve")
    candidates, total = _candidates(history, current), len(scored) + 2 * len(events)
    losses, periods = np.zeros(len(candidates)), 0
    for done, table in enumerate(daily_crps(market, basis, scored, final_curves, history, candidates), 1):
        losses, periods = losses + table.sum(axis=0), periods + len(table)
        progress(done, total)
    if not periods:
        raise InputError(f"nothing to tune: too few days before {day_name(cut)} have curves")

    steps = count(len(scored) + 1)
    best, untuned = candidates[int(losses.argmin())], with_changes(market, model=model)
    tuned = with_changes(with_settings(untuned, basis, best))
    comparisons = _comparisons([untuned, tuned], events, min(scored), cut, lambda: progress(next(steps), total))
    return Tuning(tuned, best.m, best.delta0 or 0.0, best.neighbours, len(candidates), *comparisons)


def _split_day(days: list[int], split: date | None) -> int:
    if split is None:
        if len(days) < 3 * FEWEST_DAYS // 2:
            raise InputError(f"tuning needs {3 * FEWEST_DAYS // 2} days with forecasts and prices, not {len(days)}")
        return days[2 * len(days) // 3]
    before = sum(day < split.toordinal() for day in days)
    if before < FEWEST_DAYS or before == len(days):
        raise InputError(
            f"tuning needs {FEWEST_DAYS} days with forecasts and prices before {split} and one from then on, "
            f"not {before} and {len(days) - before}"
        )
    return split.toordinal()


def _m_values(days: Days, current: PaperSettings, tick: float) -> list[float]:
    error = np.abs(np.concatenate([price - forecasts["value"] for forecasts, price in days.values()])).mean()
    return sorted({current.m, *(float(f"{min(max(error, tick) * multiple, 1e9):.2g}") for multiple in M_MULTIPLES)})


def _candidates(history: SettledHistory, current: PaperSettings) -> list[PaperSettings]:
    """The current settings come first, so that they win a tie."""
    grid = [
        PaperSettings(m, float(f"{delta0:.3g}"), neighbours, current.days)
        for m, delta in history.delta.items()
        for delta0 in np.maximum(np.quantile(delta, STEEP_SHARES), 0)
        for neighbours in NEIGHBOURS
    ]
    return list(dict.fromkeys(grid if current.delta0 is None else [current, *grid]))


def _comparisons(
    markets: list[Market], events: Sequence[Event], first: int, cut: int, on_event: Callable[[], None]
) -> tuple[Comparison, Comparison]:
    """Score the market before and after with the engine itself, so that a backtest gives the same figures."""
    tracks = [
        run(with_changes(market, rules=(), scenarios=0), with_progress(events, lambda done, total: on_event()))
        for market in markets
    ]
    sample = common_periods(markets[0], tracks, date.fromordinal(first)).settled()
    before, after = (score_periods(track, rows)["crps"] for track, rows in zip(tracks, sample.rows, strict=True))

    def compared(later: bool) -> Comparison:
        rows = (sample.day >= cut) == later
        if not len(day := sample.day[rows]):
            raise InputError(f"nothing was dressed and settled {'from' if later else 'before'} {day_name(cut)}")
        p_day = float(daywise_test((after - before)[rows, None], day)[0])
        means = float(before[rows].mean()), float(after[rows].mean())
        return Comparison(date.fromordinal(day[0]), date.fromordinal(day[-1]), len(day), *means, p_day)

    return compared(later=False), compared(later=True)
