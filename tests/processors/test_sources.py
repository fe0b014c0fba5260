"""Several vendors, forecasts days ahead, and the baseline, on a simulated market."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Run, day_of, find, history, part, retraction, shifted, simulated, with_vendors

from curvecast import backtest, dress
from curvecast.audit.explain import explain
from curvecast.processors.status import status_of
from curvecast.schemas.events import in_order
from curvecast.schemas.times import stamp

EVENTS, LAST = history(20, points=12), "2016-01-21"
*PAST, FORECAST = EVENTS
PRICES_ALONE = [event for event in EVENTS if event.kind == "prices"]
PLAIN = simulated(model="conformal", scenarios=10)


def points(records):
    return [record["point"] for record in records]


def test_a_model_that_does_not_weigh_gets_the_plain_mean_of_the_sources_present():
    run = Run(PLAIN, EVENTS)
    records = run.feed(replace(part(shifted(FORECAST, 4), slice(0, 12)), source="half"))["distributions"]
    assert points(records) == pytest.approx(FORECAST.price[:12] + 2)
    assert records[0]["weights"] == {"default": 0.5, "half": 0.5}
    assert points(run.feed(retraction("forecasts", LAST, LAST, "half"))["distributions"]) == list(FORECAST.price[:12])


def test_sources_sent_together_are_dressed_once_even_if_the_last_is_a_repeat():
    sources = [replace(shifted(FORECAST, number), source=name) for number, name in enumerate("abc")]
    run = Run(PLAIN, PAST)
    assert points(run.feed(*in_order(sources))["distributions"]) == pytest.approx(FORECAST.price + 1)
    corrected = in_order([shifted(sources[0], 3), *sources[1:]])
    assert points(run.feed(*corrected)["distributions"]) == pytest.approx(FORECAST.price + 2)


def test_a_vendor_with_finer_periods_than_the_prices_does_not_change_the_others():
    quarters = replace(history(2, minutes=15)[-1], source="fine")
    records = Run(PLAIN, EVENTS).feed(quarters)["distributions"]
    assert points(records) == pytest.approx((FORECAST.price + quarters.price.reshape(24, 4).mean(axis=1)) / 2, abs=1e-4)


def test_a_vendors_revision_of_part_of_a_period_counts():
    quarters = replace(shifted(history(2, minutes=15)[-1], 0, later=-86_400), source="fine")
    run = Run(PLAIN, [*EVENTS, quarters])
    before = run.records("distributions", LAST)[-24]["point"]
    (record,) = run.feed(part(shifted(quarters, 8, later=86_400), [0, 1]))["distributions"]
    assert record["point"] == pytest.approx(before + 2, abs=1e-4)


def test_retracting_one_of_two_sources_keeps_the_coverage():
    run = Run(PLAIN, with_vendors(EVENTS, ["a", "b"]))
    before = run.ledger.engine.coverage.share
    run.feed(retraction("forecasts", "2016-01-01", LAST, "b"))
    assert run.ledger.engine.coverage.share == before


def test_records_carry_their_lead_and_the_backtest_scores_each():
    result = backtest(PLAIN, with_vendors(EVENTS, ["a"], leads=3))
    assert [(row["lead"], row["n"]) for row in result.leads] == [(1, 17 * 24 + 24), (2, 17 * 24), (3, 16 * 24)]
    assert result.leads[0]["crps"] == result.scores[0]["crps"]
    records = Run(PLAIN, with_vendors(EVENTS, ["a"], leads=3)).records("distributions", LAST)
    assert [record["lead"] for record in records[::24]] == [3, 2, 2, 1, 1]


def test_each_vendors_error_and_weight_are_shown(tmp_path):
    events = with_vendors(EVENTS, ["good", "=poor"])
    result, run = backtest(PLAIN, events, out=tmp_path), Run(PLAIN, events)
    errors = {row["source"]: row["mae"] for row in result.sources}
    assert errors["good"] < errors["=poor"]
    assert "'=poor" in (tmp_path / "sources.csv").read_text()
    assert '<th scope="row">good</th>' in (tmp_path / "report.html").read_text()
    shown = {each["name"]: each["error"] for each in status_of(run.ledger.engine)["sources"]}
    explained = explain(run.source(), "2016-01-21T12:00").sources
    assert shown == pytest.approx({name: each["recent_error"] for name, each in explained.items()}, abs=1e-4)
    assert [each["weight"] for each in explained.values()] == [0.5, 0.5]


@pytest.mark.parametrize("model", ["adaptive", "conformal"])
def test_prices_alone_give_tomorrows_distribution_under_a_flag(model):
    dressed = dress("simulated", PRICES_ALONE, model=model)
    assert [(str(each.delivery_day), "baseline" in each.flags) for each in dressed.distributions] == [(LAST, True)] * 24
    assert backtest("simulated", PRICES_ALONE, models=model).scores[0]["n"] >= 17 * 24


def test_the_baseline_comes_when_the_day_before_settles_and_a_vendor_revises_it():
    run = Run(simulated(baseline=True), PAST[:-1])
    first = [each for each in run.feed(PAST[-1])["distributions"] if each["delivery_day"] == LAST]
    assert [(each["lead"], "baseline" in each["flags"]) for each in first] == [(1, True)] * 24
    second = run.feed(FORECAST)["distributions"]
    assert [(each["revision"], "baseline" in each["flags"]) for each in second] == [(2, False)] * 24
    assert second[0]["weights"].keys() == {"baseline", "default"}


def test_turning_the_baseline_on_warms_a_market_up_from_its_prices():
    run = Run(simulated(), [*PRICES_ALONE, FORECAST])
    run.redefine(baseline=True)
    assert np.array_equal(run.quantiles(LAST), Run(simulated(baseline=True), [*PRICES_ALONE, FORECAST]).quantiles(LAST))


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(3, 11), st.integers(0, 2 * 86_400), st.sampled_from(["adaptive", "paper-net"]))
def test_no_lead_and_no_baseline_sees_a_price_that_was_not_yet_published(number, delay, model):
    """Results are published on time or late. Change one day's: all that was issued before them stays as it was."""
    day = str(date.fromordinal(date(2016, 1, 9).toordinal() + number))
    events = history(13, points=12)
    results = [find(events, kind, day) for kind in ("curves", "prices")]
    events = [replace(each, published=each.published + delay) if each in results else each for each in events]
    market, known_from = simulated(model=model, baseline=True, scenarios=10), stamp(results[0].published + delay)

    def issued(events):
        run = Run(market, with_vendors(events, ["a", "b"], leads=4))
        records = run.records("distributions") + run.records("scenarios")
        return [[each for each in records if (each["issued"] < known_from) == early] for early in (True, False)]

    changed = [shifted(each, 25) if each.kind == "prices" and day_of(each) == day else each for each in events]
    (before, after), (changed_before, changed_after) = issued(events), issued(changed)
    assert before == changed_before
    assert after != changed_after
    assert max(each["lead"] for each in before) > 1 or model != "adaptive"
