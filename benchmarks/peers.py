"""The post-processing methods of Lipiecki, Uniejewski and Weron (arXiv 2404.02270), to compare with.

Each is fitted to one period of the day over the 56 days before. `points` and `prices` are those days, oldest first.
"""

from collections.abc import Callable

import numpy as np

from curvecast.schemas.arrays import Bools, Floats, Ints

WINDOW = 56
PERCENTILES: Floats = np.arange(1, 100) / 100


def conformal(points: Floats, prices: Floats, point: float) -> Floats:
    """p̂ ± the |2τ − 1| quantile of |p − p̂|."""
    misses = np.sort(np.abs(prices - points))
    widths = np.interp(np.abs(2 * PERCENTILES - 1), np.linspace(0, 1, len(misses)), misses)
    return np.asarray(point + np.sign(PERCENTILES - 0.5) * widths)


_FIRST, _SECOND = np.triu_indices(WINDOW, 1)


def quantile_regression(points: Floats, prices: Floats, point: float) -> Floats:
    """Exact: a line of least pinball loss passes through two observations, so try every pair."""
    run = points[_SECOND] - points[_FIRST]
    slopes = np.divide(prices[_SECOND] - prices[_FIRST], run, out=np.zeros_like(run), where=run != 0)
    intercepts = prices[_FIRST] - slopes * points[_FIRST]
    misses = np.column_stack([np.ones_like(run), -intercepts, -slopes]) @ np.array([prices, np.ones(WINDOW), points])
    sums = np.array([misses.sum(axis=1), np.abs(misses, out=misses).sum(axis=1)])
    best = (np.column_stack([PERCENTILES - 0.5, np.full(99, 0.5)]) @ sums).argmin(axis=1)
    return np.sort(intercepts[best] + slopes[best] * point)


def isotonic(points: Floats, prices: Floats, point: float) -> Floats:
    """Isotonic distributional regression: P(p ≤ x | p̂) falls with p̂, and is interpolated between past forecasts."""
    levels, group = np.unique(points, return_inverse=True)
    thresholds = np.sort(prices)
    up_to = (group < np.arange(len(levels) + 1)[:, None]).astype(np.float64)
    counts, below = up_to.sum(axis=1), up_to @ (prices[:, None] <= thresholds)

    def fitted(at: int) -> Floats:
        """The min-max formula, over the runs of forecasts that contain `at`."""
        sizes = counts[at + 1 :] - counts[: at + 1, None]
        return np.asarray(((below[at + 1 :] - below[: at + 1, None]) / sizes[..., None]).max(axis=1).min(axis=0))

    place = float(np.interp(point, levels, np.arange(len(levels))))
    cdf = (1 - place % 1) * fitted(int(place)) + place % 1 * fitted(int(np.ceil(place)))
    return np.asarray(thresholds[np.searchsorted(cdf, PERCENTILES - 1e-9)])


METHODS: dict[str, Callable[[Floats, Floats, float], Floats]] = {
    "isotonic regression": isotonic,
    "quantile regression": quantile_regression,
    "conformal": conformal,
}


def average(minute: Ints, length: Ints, points: Floats, prices: Floats, scored: Bools) -> Floats:
    """For the `scored` periods of a series, the 99 percentiles of the three methods' pooled."""
    pooled = np.full((len(points), 99), np.nan)
    for time_of_day in np.unique(minute):
        # With the hours that held this quarter, before the market moved to 15 minutes.
        rows = np.flatnonzero((minute <= time_of_day) & (time_of_day < minute + length // 60))
        for at in np.flatnonzero(scored[rows] & (minute[rows] == time_of_day)):
            # The first window may be short, and is then filled by repeating its days.
            window = np.resize(rows[max(at - WINDOW, 0) : at], WINDOW)
            each = [method(points[window], prices[window], points[rows[at]]) for method in METHODS.values()]
            pooled[rows[at]] = np.sort(np.concatenate(each))[1::3]
    return pooled[scored]
