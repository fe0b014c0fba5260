"""What must hold for any model, data and order of arrival."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from support import Run, day_of, history, shifted, simulated

from curvecast import Distribution
from curvecast.processors import snapshot
from curvecast.schemas.events import Ladder
from curvecast.schemas.market import MODELS, Limits, Rule

LEVELS = np.arange(1, 100) / 100
models = st.sampled_from(MODELS)
histories = st.integers(0, 20).map(lambda seed: history(6, seed=seed, points=25))
shuffled = histories.flatmap(st.permutations)


@st.composite
def markets(draw):
    """Limits that bite, and thresholds that fall on them, between them and beyond."""
    thresholds = st.sampled_from([33.0, 60.0]) | st.integers(2500, 7000).map(lambda cents: cents / 100)
    rules = (Rule("up", 0.5, 0.2, above=draw(thresholds)), Rule("down", 0.5, 0.2, below=draw(thresholds)))
    shape = draw(st.sampled_from(["step", "linear"]))
    return simulated(model=draw(models), curves=shape, limits=(Limits(33, 60),), rules=rules, scenarios=20)


def spoiled(event):
    if event.kind == "curves":
        return replace(event, ask=Ladder(event.ask.prices + 3, event.ask.volumes * 1.2, event.ask.bounds))
    return shifted(event, 11)


@given(markets(), shuffled)
def test_quantiles_never_cross_and_stay_within_the_limits(market, events):
    records = Run(market, events).records("distributions")
    for record in records:
        assert np.all(np.diff([33, record["q001"], *record["quantiles"], record["q999"], 60]) >= 0)
        assert record["q001"] <= record["mean"] <= record["q999"]


@settings(max_examples=60)
@given(markets(), histories)
def test_probabilities_agree_with_the_quantiles_and_with_the_subscribers_distribution(market, events):
    for record in Run(market, events).records("distributions"):
        quantiles, distribution = np.array(record["quantiles"]), Distribution(record)
        for chance in record["probabilities"]:
            threshold, above = chance["threshold"], chance["direction"] == "above"
            share_under = 1 - chance["probability"] if above else chance["probability"]
            assert np.all(LEVELS[quantiles < threshold - 1e-4] <= share_under + 1e-5)
            assert np.all(LEVELS[quantiles > threshold + 1e-4] >= share_under - 1e-5)
            own = distribution.prob_above(threshold) if above else distribution.prob_below(threshold)
            assert abs(own - chance["probability"]) <= 0.00101


@given(models, shuffled, st.randoms())
def test_repeats_change_nothing(model, events, random):
    repeating = [each for place, event in enumerate(events) for each in (event, random.choice(events[: place + 1]))]
    assert Run(simulated(model=model), repeating).raw == Run(simulated(model=model), events).raw


@given(models, shuffled, st.sampled_from(["2016-01-18", "2016-01-19", "2016-01-20"]))
def test_changing_a_curve_or_price_never_changes_that_day_or_an_earlier_one(model, events, day):
    def issued(events):
        records = Run(simulated(model=model), events).records("distributions")
        return [record | {"id": None} for record in records if record["delivery_day"] <= day]

    changed = [spoiled(event) if event.kind != "forecasts" and day_of(event) >= day else event for event in events]
    assert issued(changed) == issued(events)


@given(models, shuffled)
def test_the_last_distribution_does_not_depend_on_the_order_of_arrival(model, events):
    market, ordered = simulated(model=model), sorted(events, key=lambda event: event.published)
    assert np.array_equal(Run(market, events).quantiles("2016-01-21"), Run(market, ordered).quantiles("2016-01-21"))


@given(models, shuffled, st.integers(0, 16))
def test_a_restored_snapshot_goes_on_to_the_same_bytes(model, events, place):
    run = Run(simulated(model=model), events[:place])
    run.ledger = snapshot.load(snapshot.dump(run.ledger))
    run.feed(*events[place:])
    assert run.raw == Run(simulated(model=model), events).raw
