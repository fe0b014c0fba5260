"""Scores of rows of quantiles at `LEVELS` against settled prices. The worker and the backtest share them."""

import hashlib
from collections.abc import Iterable
from functools import cache

import numpy as np

from curvecast.processors.maths.quantiles import LEVELS, cdf
from curvecast.schemas.arrays import Bools, Floats

_MIDWAY = np.concatenate([[0.0], (LEVELS[:-1] + LEVELS[1:]) / 2, [1.0]])


@cache
def column(level: float) -> int:
    """Where a level stands in `LEVELS`."""
    return int(np.flatnonzero(np.isclose(LEVELS, level))[0])


def pinball(quantiles: Floats, price: Floats) -> Floats:
    """The quantile score (p − q)(τ − 1{p ≤ q}) at every level."""
    miss = price[:, None] - quantiles
    return np.maximum(LEVELS * miss, (LEVELS - 1) * miss)


def crps(quantiles: Floats, price: Floats) -> Floats:
    """Twice the mean pinball loss over the 99 percentiles."""
    return crps_of(pinball(quantiles, price))


def crps_of(losses: Floats) -> Floats:
    result: Floats = 2 * losses[:, 1:-1].mean(axis=1)
    return result


def inside(quantiles: Floats, price: Floats, coverage: float) -> Bools:
    """Whether the price lies in the central band, ends included."""
    low, high = quantiles[:, column((1 - coverage) / 2)], quantiles[:, column((1 + coverage) / 2)]
    return (low <= price) & (price <= high)


def pit(quantiles: Floats, price: Floats, uniform: Floats | float) -> Floats:
    """F(price), spread by `uniform` over the atom where the price equals a quantile.

    An atom's true edges lie somewhere between two levels, so they are taken to lie midway.
    """
    below, reached = ((compare(quantiles, price[:, None])).sum(axis=1) for compare in (np.less, np.less_equal))
    on_atom = _MIDWAY[below] + uniform * (_MIDWAY[reached] - _MIDWAY[below])
    return np.where(reached > below, on_atom, cdf(quantiles, price))


def brier(probability: Floats, happened: Bools) -> Floats:
    return np.square(probability - happened)


def seed_of(record_id: str) -> int:
    """The seed of every random draw that belongs to a record."""
    return int.from_bytes(hashlib.sha256(record_id.encode()).digest()[:8], "big")


def uniforms_of(record_ids: Iterable[str]) -> Floats:
    """One uniform number per record, the same in every replay."""
    return np.array([seed_of(record_id) / 2**64 for record_id in record_ids])
