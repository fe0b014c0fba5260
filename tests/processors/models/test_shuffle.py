"""The paths of `adaptive` version 2, in markets that share their errors and never meet."""

from dataclasses import replace

import numpy as np
import pytest
from model_kit import simulated_day
from scipy.special import ndtr, ndtri

from curvecast.processors.maths.quantiles import LEVELS
from curvecast.processors.models.adaptive.version2 import shuffle

TODAY = 200


def standard(day):
    return np.tile(ndtri(LEVELS), (len(day.start), 1))


def taught(numbers, minutes=60, sign=1, seed=0):
    """A market whose scores are mostly a level and a slope that all markets share."""
    memory = {}
    for number in numbers:
        day, (level, slope) = simulated_day(number, minutes), np.random.default_rng(number).normal(size=2)
        own = np.random.default_rng([number, seed]).normal(size=len(day.start))
        scores = sign * (0.8 * level + 0.7 * slope * np.cos(day.minute / 1440 * np.pi)) + 0.3 * own
        memory = shuffle.learn(memory, day, standard(day), ndtr(scores))
    return memory


def drawn(memory, minutes=60, count=200, number=TODAY):
    day = simulated_day(number, minutes)
    return shuffle.paths(memory, day, standard(day), count)


def agreement(first, second):
    return np.corrcoef(first.mean(axis=1), second.mean(axis=1))[0, 1]


@pytest.fixture(scope="module")
def whole():
    return taught(range(TODAY))


@pytest.mark.parametrize("count", [1, 200, 2000])
def test_each_period_holds_its_quantiles_exactly(whole, count):
    expected = np.interp((np.arange(count) + 0.5) / count, LEVELS, ndtri(LEVELS))
    for memory in ({}, whole):
        assert np.sort(drawn(memory, count=count), axis=0) == pytest.approx(np.tile(expected[:, None], 24))


@pytest.mark.parametrize(
    ("numbers", "minutes", "at_least"),
    [
        (range(TODAY), 60, 0.95),
        (range(TODAY), 15, 0.95),
        (range(TODAY - 60, TODAY), 60, 0.65),
        ([number for number in range(TODAY) if number % 7], 30, 0.8),
    ],
)
def test_a_path_is_the_same_world_in_another_market(whole, numbers, minutes, at_least):
    assert agreement(drawn(whole), drawn(taught(numbers, minutes, seed=1), minutes)) > at_least


def test_markets_that_move_against_each_other_do_so_in_their_paths(whole):
    assert agreement(drawn(whole), drawn(taught(range(TODAY), sign=-1))) < -0.7


def test_a_path_is_the_same_world_whatever_the_count(whole):
    assert agreement(drawn(whole), drawn(whole, count=1000)[:200]) > 0.98


def test_new_markets_in_other_time_zones_agree_on_the_instant():
    day = simulated_day(TODAY)
    east = shuffle.paths({}, replace(day, start=day.start - 3600), standard(day), 200)
    assert np.array_equal(east[:, 1:], drawn({})[:, :-1])


def test_periods_move_together_as_they_did(whole):
    correlation = np.corrcoef(drawn(whole).T)
    assert correlation[0, 1] > 0.85
    assert correlation[0, 23] < 0.45


def test_days_that_swung_more_or_less_than_forecast_widen_the_range_of_any_profile():
    def quantiles(day):
        return standard(day) + 3 * np.sin(day.ordinal + day.minute / 1440 * 2 * np.pi)[:, None]

    memory, rng = {}, np.random.default_rng(0)
    for day in map(simulated_day, range(TODAY)):
        scores = rng.normal() * quantiles(day)[:, 50] / 2.2 + 0.2 * rng.normal(size=24)
        memory = shuffle.learn(memory, day, quantiles(day), ndtr(scores))
    day = simulated_day(TODAY)
    learnt, cold = (np.ptp(shuffle.paths(each, day, quantiles(day), 200), axis=1) for each in (memory, {}))
    assert learnt.std() > 1.5 * cold.std()
