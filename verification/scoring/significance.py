"""The paper's paired permutation test, by period and by whole day.

The paper swaps single periods, but a day's periods miss together. On 2,000 simulated pairs of equally good models,
whose errors share half their variance within a day, that test called 43% significant at the 5% level. Swapping whole
days called 5.6%, so the verdict rests on that.
"""

import numpy as np

from curvecast.schemas.arrays import Floats, Ints

DRAWS = 10_000
SIGNIFICANT = 0.05
_SWAPS_AT_ONCE = 2_000_000


def permutation_test(differences: Floats, draws: int = DRAWS, seed: int = 0) -> Floats:
    """Two-sided p-values for columns of score differences d between two models, a row per period.

    Swapping the two models' scores in a period turns the sign s of its difference, so over random swaps

        p = (1 + #{|Σ s d| ≥ |Σ d|}) / (1 + draws)
    """
    random, count = np.random.default_rng(seed), len(differences)
    total, single = differences.sum(axis=0), differences.astype(np.float32)
    # A draw that ties with the observed sum counts, whatever single precision does to its last digits.
    observed = np.abs(total) - 1e-6 * np.abs(differences).sum(axis=0)
    as_large, batch = np.ones(differences.shape[1]), max(1, _SWAPS_AT_ONCE // count)
    for first in range(0, draws, batch):
        packed = random.integers(0, 256, (min(batch, draws - first), -(-count // 8)), np.uint8)
        swapped = np.unpackbits(packed, axis=1, count=count).astype(np.float32)
        as_large += (np.abs(total - 2 * (swapped @ single)) >= observed).sum(axis=0)
    return as_large / (1 + draws)


def daywise_test(differences: Floats, day: Ints, draws: int = DRAWS, seed: int = 0) -> Floats:
    """The same with all periods of a day swapped together, because they miss together. `day` is ascending."""
    return permutation_test(np.add.reduceat(differences, np.unique(day, return_index=True)[1]), draws, seed)
