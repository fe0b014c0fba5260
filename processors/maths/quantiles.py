"""Arithmetic on rows of quantiles at `LEVELS`.

The quantile function runs straight between levels, and flat beyond the first and last.
"""

import numpy as np

from curvecast.schemas.arrays import Floats

LEVELS: Floats = np.concatenate([[0.001], np.arange(1, 100) / 100, [0.999]])

_EDGES = np.concatenate([[0.0], LEVELS, [1.0]])
_WEIGHTS = (_EDGES[2:] - _EDGES[:-2]) / 2
_WEIGHTS[[0, -1]] += LEVELS[0] / 2


def mean(quantiles: Floats) -> Floats:
    result: Floats = (quantiles * _WEIGHTS).sum(axis=1)
    return result


def cdf(quantiles: Floats, price: Floats | float) -> Floats:
    """P(price ≤ x), for one x or for one per row."""
    x = np.broadcast_to(price, len(quantiles))
    reached = (quantiles <= x[:, None]).sum(axis=1)
    rows, upper = np.arange(len(quantiles)), np.clip(reached, 1, len(LEVELS) - 1)
    low, high = quantiles[rows, upper - 1], quantiles[rows, upper]
    share = np.divide(x - low, high - low, out=np.zeros(len(x)), where=high > low)
    inside = LEVELS[upper - 1] + share * (LEVELS[upper] - LEVELS[upper - 1])
    return np.where(reached == 0, 0.0, np.where(reached == len(LEVELS), 1.0, inside))


def exceedance(quantiles: Floats, price: float) -> Floats:
    """P(price > x)."""
    return 1 - cdf(quantiles, price)
