"""The `adaptive` model: one quantile regression of the scaled price error, over all periods of the day.

    Q(τ) = p̂ + s · (0.75 logit(τ) + Σ_j β_j(τ) · 4 tanh(x_j / 4s))

The scale s is the recent size of errors. The features x_j come from recent prices (`recent`) and from the mean net
curve (`mean_curve`). Two sets of β are kept: one without the curve's features, fitted on all periods, and one with
them, fitted on the periods that had a curve and shrunk towards the first. So curves may begin late, or stop.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from curvecast.processors.days import Dressing, ForecastDay, Memory, SettledDay
from curvecast.processors.models import mean_curve, recent, regression
from curvecast.schemas.arrays import Bools, Floats

NAMES = (*recent.NAMES, *mean_curve.NAMES)
FEATURE_LIMIT = 4.0
SHORT_HISTORY_DAYS = 21
HALF_LIFE = 365.0
# Neighbouring periods' errors are so alike that more rows a day add nothing.
ROWS_PER_DAY = 16
# Rows are kept in blocks, so that successive memories share all but the newest.
BLOCK_DAYS = 16
BLOCKS = 40

_PLAIN = len(recent.NAMES)
_Day = TypeVar("_Day", bound=ForecastDay)


@dataclass(frozen=True, eq=False)
class _Design:
    """The regression's inputs for a day: `x` has a row per name in `NAMES` and a column per period."""

    recent: recent.Features
    x: Floats
    has_curve: Bools


def learn(memory: Memory, day: SettledDay) -> Memory:
    """Add the day to the sample, as it looked the day before, refit, and remember its prices and curves."""
    day = _within_limits(day)
    learnt = _with_rows(memory, _rows(_design(memory, day), day, _days_learnt(memory)))
    return learnt | _refit(learnt) | recent.learn(memory, day) | mean_curve.learn(memory, day)


def dress(memory: Memory, day: ForecastDay) -> Dressing:
    """The day's quantiles, from what `learn` has fitted."""
    day = _within_limits(day)
    design = _design(memory, day)
    days = _days_learnt(memory)
    return Dressing(
        quantiles=_quantiles(memory, day, design),
        flags=_flags(design),
        basis=[{"days_learnt": days, "scale": round(scale, 4)} for scale in design.recent.scale.tolist()],
    )


def explain(memory: Memory, day: ForecastDay, index: int) -> dict[str, float | int | str | list[Any]]:
    """One period's features, in scales, and what each adds in price units to the median and the 80% band's width."""
    day = _within_limits(day)
    design = _design(memory, day)
    has_curve, scale = bool(design.has_curve[index]), float(design.recent.scale[index])
    used = len(NAMES) if has_curve else _PLAIN
    x = design.x[:used, index]
    weights = regression.percentile_weights(_coefficients(memory, has_curve))
    quantiles = _quantiles(memory, day, design)[index]
    return {
        "days_learnt": _days_learnt(memory),
        "regression": "with curve" if has_curve else "without curve",
        "point": float(day.point[index]),
        "scale": scale,
        "features": list(NAMES[:used]),
        "values": x.tolist(),
        "median_weights": weights[:, 49].tolist(),
        "median_shifts": (scale * x * weights[:, 49]).tolist(),
        "band_changes": (scale * x * (weights[:, 89] - weights[:, 9])).tolist(),
        "q10": float(quantiles[10]),
        "q50": float(quantiles[50]),
        "q90": float(quantiles[90]),
    }


def _within_limits(day: _Day) -> _Day:
    return replace(day, point=np.clip(day.point, day.floor, day.cap))


def _days_learnt(memory: Memory) -> int:
    return int(memory["days"][0]) if "days" in memory else 0


def _coefficients(memory: Memory, with_curve: bool) -> Floats:
    plain: Floats = memory.get("coefficients", np.zeros((regression.TERMS, _PLAIN)))
    if not with_curve:
        return plain
    padded = np.hstack([plain, np.zeros((regression.TERMS, len(mean_curve.NAMES)))])
    return padded + memory["curve_correction"] if "curve_correction" in memory else padded


def _design(memory: Memory, day: ForecastDay) -> _Design:
    features = recent.features(memory, day)
    moves, has_curve = mean_curve.features(memory, day, features.scale)
    x = FEATURE_LIMIT * np.tanh(np.vstack([features.values, moves]) / (FEATURE_LIMIT * features.scale))
    # Where the scale is still the prior's, so is the shape.
    return _Design(features, x * features.learnt_share, has_curve)


def _quantiles(memory: Memory, day: ForecastDay, design: _Design) -> Floats:
    errors = np.empty((len(day.point), 101))
    for with_curve, used in ((False, _PLAIN), (True, len(NAMES))):
        if (chosen := design.has_curve == with_curve).any():
            errors[chosen] = regression.predict(_coefficients(memory, with_curve), design.x[:used, chosen])
    return np.clip(day.point[:, None] + design.recent.scale[:, None] * errors, day.floor, day.cap)


def _flags(design: _Design) -> list[tuple[str, ...]]:
    short = design.recent.days_seen < SHORT_HISTORY_DAYS - 0.01
    return [
        ("short_history",) * is_short + ("no_curve",) * (not has_curve)
        for is_short, has_curve in zip(short.tolist(), design.has_curve.tolist(), strict=True)
    ]


def _rows(design: _Design, day: SettledDay, number: int) -> Floats:
    """A column per sampled period: the features, then the scaled error, weight, presence of a curve and day number.

    The sample shifts from day to day, to visit every period. A period weighs as much as its scale was learnt, so that
    neither a cold start nor a run of constant prices teaches anything.
    """
    periods = len(day.point)
    chosen = np.unique((6 * np.arange(ROWS_PER_DAY) + day.ordinal % 6) * periods // (6 * ROWS_PER_DAY))
    error = (day.price - day.point) / design.recent.scale
    rows = np.vstack([design.x, error, design.recent.learnt_share, design.has_curve, np.full(periods, number)])
    return np.ascontiguousarray(rows[:, chosen])


def _with_rows(memory: Memory, rows: Floats) -> Memory:
    days = _days_learnt(memory)
    name = f"rows_{days // BLOCK_DAYS % BLOCKS:02}"
    block = np.hstack([memory[name], rows]) if days % BLOCK_DAYS else rows
    return memory | {name: block, "days": np.array([days + 1], dtype=np.int64)}


def _refit(memory: Memory) -> Memory:
    sample = np.hstack([memory[name] for name in sorted(memory) if name.startswith("rows_")])
    x, (error, weight, has_curve, number) = sample[:-4], sample[-4:]
    weight = weight * np.exp2((number - _days_learnt(memory)) / HALF_LIFE)
    plain = _coefficients(memory, with_curve=False)
    fitted = {"coefficients": regression.refit(plain, np.zeros_like(plain), x[:_PLAIN], error, weight)}
    if not has_curve.any():
        return fitted
    centre = _coefficients(fitted, with_curve=True)
    start = _coefficients(memory | fitted, with_curve=True)
    return fitted | {"curve_correction": regression.refit(start, centre, x, error, weight * has_curve) - centre}
