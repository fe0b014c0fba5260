"""The paper's two benchmarks, which dress in price space with the errors of all past periods."""

import numpy as np
from scipy.special import ndtr, ndtri

from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.models.interface import Dressing, ForecastDay
from curvecast.processors.models.past import Past
from curvecast.schemas.arrays import Floats, Ints

ENOUGH_ERRORS = 14 * 24


class NoHistoryError(Exception):
    """The model has nothing to build a distribution from."""


def gaussian(day: ForecastDay, past: Past) -> Dressing:
    """p̂ + σ z, with σ² = Σ (p − p̂)² / (N − 1)."""
    errors, counts = _errors(past)
    total = int(counts.sum())
    sigma = float(np.sqrt((np.square(errors) * counts).sum() / (total - 1)))
    basis: dict[str, float | int | str] = {"residuals": total, "sigma": sigma}
    return Dressing(
        day.point[:, None] + sigma * ndtri(LEVELS),
        [_flags(total)] * len(day.point),
        [basis] * len(day.point),
        lambda price: normal_exceedance(price - day.point, sigma),
    )


def empirical(day: ForecastDay, past: Past) -> Dressing:
    """p̂ plus the linearly interpolated quantiles of p − p̂."""
    errors, counts = _errors(past)
    ranks = np.cumsum(counts)
    position = LEVELS * (ranks[-1] - 1)
    low, high = (errors[np.searchsorted(ranks, rank, "right")] for rank in (np.floor(position), np.ceil(position)))
    basis: dict[str, float | int | str] = {"residuals": int(ranks[-1])}
    quantiles = day.point[:, None] + (low + position % 1 * (high - low))
    return Dressing(quantiles, [_flags(ranks[-1])] * len(day.point), [basis] * len(day.point))


def normal_exceedance(distance: Floats, sigma: Floats | float) -> Floats:
    """1 − Φ(distance / σ), which is a step where σ is 0."""
    z = np.divide(distance, sigma, out=np.where(distance < 0, -np.inf, np.inf), where=np.asarray(sigma) > 0)
    result: Floats = ndtr(-z)
    return result


def _errors(past: Past) -> tuple[Floats, Ints]:
    errors, counts = past.price_errors()
    if counts.sum() < 2:
        raise NoHistoryError
    return errors, counts


def _flags(errors: int) -> tuple[str, ...]:
    return ("short_history",) if errors < ENOUGH_ERRORS else ()
