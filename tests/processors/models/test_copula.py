"""Joint scenarios, on simulated PITs of known dependence."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.models import copula
from curvecast.processors.models.interface import SettledDay

HOURLY = np.arange(0, 1440, 60)


def day_of(minute=HOURLY, length=3600):
    minute, zeros = np.array(minute), np.zeros(len(minute))
    start, lengths = np.arange(len(minute)) * length, np.full(len(minute), length)
    return SettledDay(738_000, start, lengths, minute, -500.0, 4000.0, 0.01, zeros, zeros > 0, None, zeros, None, {})


def normal_paths(memory, day, seed=1, count=4000):
    return copula.draw(memory, day, np.tile(ndtri(LEVELS), (len(day.start), 1)), seed, count)


@pytest.fixture(scope="module")
def opposed():
    """A memory of days whose mornings and afternoons miss in opposite directions."""
    rng, memory = np.random.default_rng(0), {}
    for _ in range(200):
        scores = 0.9 * rng.normal() * np.where(HOURLY < 720, 1, -1) + np.sqrt(0.19) * rng.normal(size=24)
        memory = copula.learn(memory, day_of(), ndtr(scores))
    return memory


def test_paths_have_each_periods_own_marginal(opposed):
    quantiles = np.arange(1, 25)[:, None] * np.exp(ndtri(LEVELS))
    paths = copula.draw(opposed, day_of(), quantiles, 7, 20_000)
    for level in (1, 10, 50, 90, 99):
        assert (paths <= quantiles[:, level]).mean(axis=0) == pytest.approx(LEVELS[level], abs=0.012)
    assert ((quantiles[:, 0] <= paths) & (paths <= quantiles[:, -1])).all()


def test_mass_at_the_floor_stays_exactly_there():
    quantiles = np.tile(np.maximum(ndtri(LEVELS), 0) + 0.01, (24, 1))
    assert (copula.draw({}, day_of(), quantiles, 1, 4000) == 0.01).mean() == pytest.approx(0.5, abs=0.02)


def test_without_history_near_periods_move_together():
    correlation = np.corrcoef(normal_paths({}, day_of()).T)
    assert correlation[0, 1] > 0.7
    assert 0.2 < correlation[0, 23] < 0.4


def test_dependence_is_learnt(opposed):
    correlation = np.corrcoef(normal_paths(opposed, day_of()).T)
    assert correlation[0, 11] > 0.65
    assert correlation[11, 12] < -0.6


def test_dependence_carries_over_to_quarter_hours(opposed):
    correlation = np.corrcoef(normal_paths(opposed, day_of(np.arange(0, 1440, 15), 900)).T)
    assert 0.9 < correlation[0, 1] < 0.9999
    assert correlation[47, 48] < -0.6


@pytest.mark.parametrize("minute", [np.delete(HOURLY, 2), np.insert(HOURLY, 2, 120), [600]])
def test_short_long_and_partial_days_are_learnt_and_drawn(opposed, minute):
    day = day_of(minute)
    paths = normal_paths(copula.learn(opposed, day, np.full(len(minute), 0.3)), day)
    assert paths.shape == (4000, len(minute))
    assert paths.std(axis=0) == pytest.approx(1, abs=0.05)
    assert len(np.unique(paths[0])) == len(minute)


def test_missing_and_extreme_pits_leave_the_dependence_intact(opposed):
    assert copula.learn(opposed, day_of(), np.full(24, np.nan)) is opposed
    before = opposed["moments"].copy()
    memory = copula.learn(opposed, day_of(), np.array([np.nan, 0.0] + [1.0] * 22))
    assert np.array_equal(opposed["moments"], before)
    assert np.corrcoef(normal_paths(memory, day_of()).T)[11, 12] < -0.45


def test_the_seed_decides_the_paths(opposed):
    first, again, other = (normal_paths(opposed, day_of(), seed, 10) for seed in (2**63, 2**63, 5))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_random_stream_never_changes():
    paths = normal_paths({}, day_of([0, 60]), seed=42, count=6)
    assert paths.argsort(axis=0).T.tolist() == [[2, 4, 5, 3, 0, 1], [4, 2, 0, 5, 3, 1]]
