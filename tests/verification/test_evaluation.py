from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import scoringrules
from backtests import PLAIN, SIMULATED, gaussian_track, simulated, verdict
from scipy import stats

from curvecast.processors.maths.quantiles import LEVELS
from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Rule
from curvecast.schemas.presets import with_changes
from curvecast.verification.backtest import run
from curvecast.verification.scoring.evaluation import evaluate
from curvecast.verification.scoring.rules import reliability

NORMAL = np.random.default_rng(1).normal(size=24 * 200)


def test_scores_agree_with_scoringrules():
    _, evaluation = simulated()
    price = evaluation.sample.price
    for row, track, rows in zip(evaluation.scores, evaluation.tracks, evaluation.sample.rows, strict=True):
        quantiles = track.quantiles[rows]
        crps = scoringrules.crps_quantile(price, quantiles[:, 1:-1], LEVELS[1:-1], backend="numpy")
        assert row["crps"] == pytest.approx(crps.mean(), rel=1e-12)
        for percent in (10, 90, 99):
            loss = scoringrules.quantile_score(price, quantiles[:, percent], percent / 100, backend="numpy")
            assert row[f"q{percent}"] == pytest.approx(loss.mean(), rel=1e-12)
        brier = scoringrules.brier_score((price > 50) * 1.0, track.probabilities["high"][rows], backend="numpy")
        assert row["brier_high"] == pytest.approx(brier.mean(), rel=1e-12)


def test_a_gaussian_forecast_has_its_closed_forms():
    (row,) = evaluate(PLAIN, [gaussian_track(NORMAL)], [], None).scores
    assert row["crps"] == pytest.approx(scoringrules.crps_normal(NORMAL, 0.0, 1.0, backend="numpy").mean(), rel=0.011)
    for percent in (60, 80, 95, 98):
        assert row[f"in{percent}"] == pytest.approx(percent / 100, abs=0.015)
        assert row[f"width{percent}"] == pytest.approx(2 * stats.norm.ppf(0.5 + percent / 200), rel=0.005)


def test_the_backtest_and_the_worker_score_alike():
    events, evaluation = simulated()
    live = {}

    def keep(step):
        live.update({record["start"]: record for output, record in step.outbox.records if output == "scores"})

    run(with_changes(SIMULATED, model="paper"), events[:30], keep)
    for name in ("crps", "q10", "q90", "pit"):
        expected = [record[name] for record in live.values()]
        assert len(expected) > 100
        assert evaluation.models["paper"].by_period[name][: len(live)] == pytest.approx(expected, abs=1e-6)


def test_a_calibrated_forecast_with_atoms_has_a_flat_pit():
    random = np.random.default_rng(2)
    centre = random.normal(size=24 * 2000)[:, None]

    def auction(volume):
        """A step curve with a floor and a cap."""
        return np.clip(np.floor(volume), -1, 2)

    track = gaussian_track(auction(centre[:, 0] + random.normal(size=len(centre))))
    track = replace(track, quantiles=auction(centre + track.quantiles))

    def flatness(track):
        evaluation = evaluate(PLAIN, [track], [], None)
        return stats.chisquare(
            np.histogram(evaluation.models["model"].by_period["pit"], 20, (0, 1))[0]
        ).pvalue, evaluation

    p, evaluation = flatness(track)
    assert p > 0.01
    assert evaluation.scores[0]["in80"] > 0.9
    assert "about as it should" in verdict(evaluation)
    assert flatness(replace(track, uniform=np.ones(len(centre))))[0] < 1e-9


def test_models_are_compared_on_the_same_settled_periods():
    price = NORMAL[:120].copy()
    price[-24:] = np.nan
    early, late = gaussian_track(price, "early"), gaussian_track(price[24:], "late", first="2024-01-02T00:00Z")
    first, second = evaluate(PLAIN, [early, late], [], None).scores
    assert list(first)[:5] == ["model", "n", "crps", "q10", "q90"]
    assert (first["n"], first["crps"], first["p_day"], first["p_period"]) == (72, second["crps"], 1, 1)


def test_score_from_is_a_delivery_day_on_the_markets_clock():
    tokyo = with_changes(PLAIN, timezone="Asia/Tokyo")
    assert evaluate(tokyo, [gaussian_track(NORMAL[:48])], [], date(2024, 1, 2)).scores[0]["n"] == 48 - 15


@pytest.mark.parametrize(
    ("tracks", "score_from", "why"),
    [
        ([], None, "no model"),
        ([gaussian_track([])], None, "dressed no period"),
        ([gaussian_track([np.nan])], None, "has a settled price"),
        ([gaussian_track([1]), gaussian_track([1], "other", first="2025-01-01T00:00Z")], None, "no period in common"),
        ([gaussian_track([1])], date(2024, 1, 2), "the last settled day is 2024-01-01"),
    ],
)
def test_nothing_to_score_says_why(tracks, score_from, why):
    with pytest.raises(InputError, match=why):
        evaluate(PLAIN, tracks, [], score_from)


def test_a_rule_on_periods_counts_only_its_hours():
    market = with_changes(PLAIN, rules=(Rule("low", 0.5, 0.1, below=0, hours=(0, 1, 2, 3)),))
    track = gaussian_track([-1, -1, 0, 1, -1], chances={"low": np.array([0.5, 0.4, 0.9, 0.0, 0.0])})
    (row,) = evaluate(market, [track], [], None).scores
    assert (row["hits_low"], row["misses_low"], row["false_alarms_low"]) == (1, 1, 1)
    assert row["brier_low"] == pytest.approx((0.25 + 0.36 + 0.81) / 4)


def test_rules_on_whole_days_count_only_days_that_fully_settled():
    rules = Rule("mean", 0.5, 0.1, above=5, scope="daily_mean"), Rule("any", 0.5, 0.1, above=5, scope="any_period")
    price = np.repeat([6.0, 0.0, 6.0], 24)
    price[30], price[-1] = 9, np.nan
    chances = {date(2024, 1, day).toordinal(): 0.8 for day in (1, 2, 3)}
    track = gaussian_track(price, days={"mean": chances, "any": chances})
    (row,) = evaluate(with_changes(PLAIN, rules=rules), [track], [], None).scores
    assert (row["hits_mean"], row["false_alarms_mean"], row["hits_any"], row["false_alarms_any"]) == (1, 1, 2, 0)
    assert row["brier_mean"] == pytest.approx((0.04 + 0.64) / 2)


def test_reliability_has_ten_bins_and_a_second_view_above_a_tenth():
    probability, happened = np.array([0, 0.05, 0.1, 0.195, 0.3, 1]), np.array([0, 1, 0, 1, 0, 1], bool)
    assert np.allclose(reliability(probability, happened), [(0.025, 0.5, 2), (0.1475, 0.5, 2), (0.3, 0, 1), (1, 1, 1)])
    assert np.allclose(reliability(probability, happened, 0.1), [(0.195, 1, 1), (0.3, 0, 1), (1, 1, 1)])


@pytest.mark.parametrize(("sigma", "words"), [(1, "about as it should"), (0.5, "too narrow"), (2, "too wide")])
def test_the_verdict_on_one_model_judges_its_bands(sigma, words):
    evaluation = evaluate(PLAIN, [gaussian_track(NORMAL, sigma=sigma)], [], None)
    assert words in verdict(evaluation)
    assert "better than the point forecast alone" in verdict(evaluation)
    assert evaluation.scores[0]["p_day"] == ""


def test_the_verdict_claims_a_win_only_when_whole_days_show_it():
    def words(price):
        return verdict(evaluate(PLAIN, [gaussian_track(price, "wide", 3), gaussian_track(price, "right")], [], None))

    assert words(NORMAL).startswith("right scores best of 2 models, by more than chance explains.")
    assert "its lead over wide could be chance" in words(NORMAL[:72])
    assert "too short a history" in words(NORMAL[:72])
