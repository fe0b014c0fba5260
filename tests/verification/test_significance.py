import numpy as np
import pytest
from scipy import stats

from curvecast.verification.scoring.significance import daywise_test, permutation_test


def equal_models(days=60, periods=24, trials=2000):
    """Score differences with mean zero, whose periods share half of their variance with the rest of their day."""
    random = np.random.default_rng(0)
    day = np.repeat(np.arange(days), periods)
    one, other = (
        np.abs(random.normal(size=(days, trials))[day] + random.normal(size=(len(day), trials))) for _ in "ab"
    )
    return one - other, day


def test_the_daywise_test_holds_its_size_on_correlated_errors():
    differences, day = equal_models()
    assert (daywise_test(differences, day) < 0.05).mean() == pytest.approx(0.05, abs=0.012)


def test_the_periodwise_test_does_not():
    differences, _ = equal_models(trials=200)
    assert (permutation_test(differences, draws=1000) < 0.05).mean() > 0.3


def test_the_daywise_test_finds_a_real_difference():
    differences, day = equal_models(trials=200)
    assert (daywise_test(differences + 0.3, day) < 0.05).mean() > 0.9


def test_p_values_agree_with_the_exact_test():
    differences = np.random.default_rng(3).normal(0.4, size=(11, 4)).round(1)
    exact = stats.permutation_test((differences,), np.sum, permutation_type="samples", n_resamples=np.inf).pvalue
    assert permutation_test(differences) == pytest.approx(exact, abs=0.015)


def test_p_values_repeat_and_are_never_zero():
    differences = np.stack([np.ones(50), np.zeros(50), np.random.default_rng(4).normal(size=50)], 1)
    assert permutation_test(differences).tolist() == permutation_test(differences).tolist()
    assert permutation_test(differences)[:2].tolist() == [1 / 10_001, 1]
    assert permutation_test(np.array([[0.1]])).tolist() == [1]
