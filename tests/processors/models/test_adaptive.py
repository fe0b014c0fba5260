"""What every version of the adaptive model must do with one source, a day ahead."""

from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from model_kit import CAP, FLOOR, coverage, crps, fold, misses, part_of, simulated, simulated_day, with_sources

from curvecast.processors.maths import scoring
from curvecast.processors.models.adaptive import blend, regression
from curvecast.processors.models.adaptive.version1 import model as version1
from curvecast.processors.models.adaptive.version2 import fitting, recent_days, shuffle
from curvecast.processors.models.adaptive.version2 import model as version2
from curvecast.processors.models.adaptive.version3 import model as version3
from curvecast.schemas.events import Ladder, check
from curvecast.schemas.presets import load_market, with_changes
from curvecast.simulation.hydro_market import simulate
from curvecast.verification import backtest


@pytest.fixture(scope="module", params=[version1, version2, version3], ids=["version1", "version2", "version3"])
def adaptive(request):
    return request.param


@pytest.fixture(scope="module")
def run(adaptive):
    return partial(fold, adaptive)


@pytest.fixture(scope="module")
def dress(adaptive):
    return lambda memory, day: adaptive.dress(memory, with_sources(day))


@pytest.fixture(scope="module")
def trained(run):
    return run(simulated(0, 120, curves=True))[1]


def test_a_cold_start_gives_a_wide_flagged_band(dress):
    day = simulated_day(0)
    dressing = dress({}, day)
    assert set(dressing.flags) == {("short_history", "no_curve")}
    assert dressing.quantiles[:, 50] == pytest.approx(day.point)
    assert (dressing.quantiles[:, 90] - dressing.quantiles[:, 10] > 0.5 * day.point.mean()).all()


def test_history_is_short_for_three_weeks(run, dress):
    _, memory = run(simulated(0, 20, curves=True))
    assert set(dress(memory, simulated_day(20)).flags) == {("short_history",)}
    memory = run([simulated_day(20, curves=True)], memory)[1]
    assert set(dress(memory, simulated_day(21)).flags) == {()}


@pytest.mark.slow
def test_bands_are_calibrated_and_curves_sharpen_them(run, trained):
    days = simulated(120, 270, curves=True)
    with_curves, _ = run(days, trained)
    without = run(simulated(0, 270))[0][120:]
    for issued in (with_curves, without):
        assert coverage(days, issued) == pytest.approx(0.8, abs=0.04)
        assert coverage(days, issued, tail=1) == pytest.approx(0.98, abs=0.015)
        assert coverage(days, issued, tail=0) > 0.994
    assert crps(days, with_curves) < crps(days, without)


def test_a_biased_forecast_is_corrected(run):
    days = [replace(day, point=day.point - 30) for day in simulated(0, 80)]
    issued, _ = run(days)
    assert abs(np.median(misses(days[50:], issued[50:])[:, 50])) < 2


def test_units_of_price_and_volume_do_not_matter(run):
    def converted(day):
        prices = {name: getattr(day, name) / 1000 for name in ("point", "price", "floor", "cap", "tick")}
        return replace(day, **prices, net=lambda at: day.net(at * 1000) / 37)

    days = simulated(0, 30, curves=True)
    assert 1000 * run(map(converted, days))[0][-1] == pytest.approx(run(days)[0][-1], abs=1e-4)


@pytest.mark.slow
def test_rounding_noise_is_not_amplified(run, trained):
    rng = np.random.default_rng(0)
    # Grids, dates and the sources' names are exact everywhere.
    exact = ("curve_grid", "last_curve_grid", "history:", "sources:", "correlation_ids")
    shaken = trained | {
        name: values * (1 + 1e-15 * rng.normal(size=values.shape))
        for name, values in trained.items()
        if values.dtype == np.float64 and not name.startswith(exact)
    }
    days = simulated(120, 160, curves=True)
    assert np.abs(np.array(run(days, shaken)[0]) - np.array(run(days, trained)[0])).max() < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("price", [FLOOR, CAP])
def test_a_freak_day_does_not_spoil_the_following_weeks(run, trained, price):
    day, *after = simulated(120, 149, curves=True)
    freak = replace(day, price=np.where((day.minute >= 480) & (day.minute < 1080), price, day.price))
    calm, shaken = (run(after, run([each], trained)[1])[0] for each in (day, freak))
    assert crps(after, shaken) < 1.05 * crps(after, calm)


@pytest.mark.slow
def test_three_absurd_prices_are_forgotten_within_a_week(run, trained):
    days, after = simulated(120, 123, curves=True), simulated(123, 150, curves=True)
    freaks = [replace(day, price=np.where(day.minute == 720, 1e9, day.price)) for day in days]
    calm, shaken = (run(each + after, trained)[0][10:] for each in (days, freaks))
    assert crps(after[7:], shaken) < 1.05 * crps(after[7:], calm)


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1000, 0.001])
@pytest.mark.parametrize("part", ["point", "net"])
def test_a_day_in_the_wrong_unit_does_not_spoil_the_following_weeks(run, trained, part, factor):
    day, *after = simulated(120, 141, curves=True)
    wrong = {"point": factor * day.point, "net": lambda prices: factor * day.net(prices)}
    calm, shaken = (run(after, run([each], trained)[1])[0] for each in (day, replace(day, **{part: wrong[part]})))
    assert crps(after, shaken) < 1.05 * crps(after, calm)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2])
def test_a_cold_spell_on_a_steep_curve_is_dressed_as_well_as_by_the_paper(seed):
    market = load_market("simulated")
    events = list(simulate(market, seed=seed))
    tracks = [backtest.run(each, events) for each in (market, with_changes(market, model="paper"))]
    ours, papers = (scoring.pinball(each.quantiles[-3600:-24], each.price[-3600:-24]).mean(axis=0) for each in tracks)
    assert ours[1:-1].mean() < 1.03 * papers[1:-1].mean()
    assert ours[99] < 1.3 * papers[99]


def test_the_curve_loses_its_weight_when_it_misleads(run, trained):
    misleading = [
        replace(day, net=lambda at: np.tile(np.tanh((at - 50) / 2), (24, 1)))
        for day in simulated(120, 150, curves=True)
    ]
    assert blend.weight(trained) > 0.4
    assert blend.weight(run(misleading, trained)[1]) < 0.15


def test_a_lasting_rise_in_errors_is_followed_within_days(run, trained):
    days = simulated(120, 150, curves=True, noise=1500.0)
    assert coverage(days[7:], run(days, trained)[0][7:]) > 0.68


@pytest.mark.parametrize("price", [0.0, 50.0, FLOOR])
def test_constant_prices_give_a_narrow_band_and_teach_nothing(run, price):
    flat = [replace(day, point=np.full(24, price), price=np.full(24, price)) for day in simulated(0, 50, curves=True)]
    issued, memory = run(flat)
    assert np.abs(issued[-1] - price).max() < 0.3
    days = simulated(50, 90, curves=True)
    assert coverage(days[7:], run(days, memory)[0][7:]) > 0.7


def test_history_carries_over_from_hours_to_quarters(run, dress, trained):
    days = simulated(120, 135, minutes=15, curves=True)
    assert set(dress(trained, days[0]).flags) == {()}
    assert coverage(days, run(days, trained)[0]) == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize("rows", [[0, 1, *range(3, 24)], [0, 1, 2, *range(2, 24)], [12], range(6, 12)])
def test_short_long_and_partial_days_are_dressed_much_like_whole_ones(run, trained, rows):
    whole, following = simulated(120, 122, curves=True)
    rows = list(rows)
    (expected, _), (issued, _) = (run([day, following], trained)[0] for day in (whole, part_of(whole, rows)))
    width = expected[rows, 90] - expected[rows, 10]
    assert (np.abs(issued[:, 50] - expected[rows, 50]) < 0.5 * width).all()


def test_only_periods_without_a_recent_curve_are_flagged(run, dress, trained):
    mornings = [replace(day, has_curve=day.minute < 720) for day in simulated(120, 128, curves=True)]
    assert dress(run(mornings, trained)[1], simulated_day(128)).flags == [()] * 12 + [("no_curve",)] * 12


def test_curves_that_stop_or_begin_late_do_no_harm(run, trained):
    days, plain = simulated(120, 150), run(simulated(0, 120))[1]
    expected = run(days, plain)[0]
    assert run(days, trained)[0][-1][:, 10:91] == pytest.approx(expected[-1][:, 10:91], rel=0.02)
    assert crps(days, run(simulated(120, 150, curves=True), plain)[0]) < 1.02 * crps(days, expected)


def test_a_new_cap_keeps_the_curves(run, trained):
    day, following = simulated(120, 122, curves=True)
    expected, issued = (run([each, following], trained)[0][1] for each in (day, replace(day, cap=5000.0)))
    assert issued[:, 10:91] == pytest.approx(expected[:, 10:91], rel=0.02)


def test_after_months_without_prices_the_band_is_the_cold_one(dress, trained):
    day = simulated_day(200)
    dressing = dress(trained, day)
    assert set(dressing.flags) == {("short_history", "no_curve")}
    assert dressing.quantiles == pytest.approx(dress({}, day).quantiles)


def test_learning_leaves_the_earlier_memory_alone_and_shares_most_of_it(run, trained):
    before = {name: values.copy() for name, values in trained.items()}
    after = run([simulated_day(120, minutes=15, curves=True)], trained)[1]
    assert all(np.array_equal(trained[name], before[name], equal_nan=True) for name in before)
    assert sum(values.nbytes for name, values in after.items() if values is not trained.get(name)) < 300_000


def test_memory_stops_growing(run, monkeypatch):
    monkeypatch.setattr(version1, "BLOCKS", 2)
    for module in (fitting, recent_days, shuffle):
        monkeypatch.setattr(module, "_WINDOW", replace(module._WINDOW, days=16))
    _, memory = run(simulated(0, 48))
    _, later = run(simulated(48, 80), memory)
    assert sum(values.nbytes for values in later.values()) == sum(values.nbytes for values in memory.values())


def test_the_explanation_adds_up_to_the_median(adaptive, dress, trained):
    day = with_sources(simulated_day(120))
    facts, point = adaptive.explain(trained, day, 18), day.point[18]
    median, share = facts["regression_median"], facts["curve_weight"]
    assert facts["regression"] == "with curve"
    assert point + sum(each["median_shift"] for each in facts["features"].values()) == pytest.approx(median, abs=2e-3)
    issued = dress(trained, day).quantiles[18, 50] - facts.get("zero_median_shift", 0)
    median = point + facts.get("kept_share_of_shift", 1) * (median - point)
    assert median + share**2 * (point - median) == pytest.approx(issued, abs=2e-3)
    assert facts["mean_curve"]["forecast"]["price"] == pytest.approx(point, abs=1e-4)
    assert facts["mean_curve"]["-1 × mean error"]["price"] < point < facts["mean_curve"]["+1 × mean error"]["price"]
    assert adaptive.explain({}, day, 0)["regression"] == "without curve"
    assert "mean_curve" not in adaptive.explain({}, day, 0)


def test_the_regression_finds_known_quantiles():
    rng = np.random.default_rng(1)
    x = np.array([np.ones(20_000), rng.uniform(0, 1, 20_000)])
    y = 2 * x[1] + (1 + x[1]) * rng.normal(size=20_000)
    coefficients = zero = np.zeros((regression.TERMS, 2))
    for _ in range(40):
        coefficients = regression.refit(coefficients, zero, x, y, np.ones(20_000))
    quantiles = regression.predict(coefficients, np.ones((2, 1)))[0]
    assert quantiles[[10, 50, 90]] == pytest.approx([2 - 2 * 1.2816, 2, 2 + 2 * 1.2816], abs=0.12)


odd_price = st.sampled_from([0.0, FLOOR, CAP, -1e9, 1e9, 0.01]) | st.floats(-600, 5000)


@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@given(
    st.lists(
        st.tuples(st.integers(1, 40), st.sampled_from([15, 30, 60]), st.sets(st.integers(0, 23), min_size=1)),
        min_size=1,
        max_size=8,
    ),
    st.data(),
)
def test_any_sequence_of_odd_days_gives_valid_quantiles(run, plan, data):
    days, number = [], 0
    for gap, minutes, rows in plan:
        number += gap
        day = simulated_day(number, minutes, curves=data.draw(st.booleans()))
        if day.net and data.draw(st.booleans()):
            day = replace(day, net=lambda at, start=day.start: np.zeros((len(start), len(at))))
        odd = {name: np.full(len(day.start), data.draw(odd_price)) for name in ("point", "price")}
        days.append(part_of(replace(day, **odd), sorted(rows)))
    run(days)


def spoilt(event, fault, value, periods):
    """The event with one fault, or None if it is lost."""
    if fault == "lost":
        return None
    if fault == "partial":
        rows = np.unique(np.array(periods) % len(event.start))
        if event.kind == "curves":
            fields = {"ask": event.ask.take(rows), "bid": event.bid.take(rows)}
        else:
            fields = {"price": event.price[rows]}
        return replace(event, start=event.start[rows], end=event.end[rows], **fields)
    if event.kind == "curves":
        factor = {"constant": 0.0, "one": 1e-300, "times": 1e6, "over": 1e-3}[fault]
        ask, bid = (Ladder(side.prices, factor * side.volumes, side.bounds) for side in (event.ask, event.bid))
        return replace(event, ask=ask, bid=bid)
    prices = {
        "constant": np.full(len(event.start), value),
        "one": np.where(np.arange(len(event.start)) == periods[0] % len(event.start), value, event.price),
        "times": event.price * 1000,
        "over": event.price / 1000,
    }
    return replace(event, price=prices[fault])


spells = st.tuples(
    st.sampled_from([1, 1, 1, 9, 30, 70]),
    st.integers(1, 6),
    st.sampled_from([15, 30, 60]),
    st.dictionaries(
        st.sampled_from(["forecasts", "curves", "prices"]),
        st.sampled_from(["lost", "partial", "constant", "one", "times", "over"]),
    ),
    odd_price,
    st.lists(st.integers(0, 99), min_size=1, max_size=30),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore::ResourceWarning")
@given(st.sampled_from([date(2016, 3, 24), date(2016, 10, 27)]), st.lists(spells, min_size=1, max_size=5))
def test_spells_of_faulty_input_around_a_clock_change_never_stop_the_engine(first, plan):
    market, events, last = load_market("simulated"), [], first.toordinal()
    for gap, days, minutes, faults, value, periods in plan:
        last += gap + days
        for event in simulate(market, days + 1, last_day=date.fromordinal(last), minutes=minutes, points=12):
            if each := spoilt(event, faults[event.kind], value, periods) if event.kind in faults else event:
                check(each, market)
                events.append(each)

    def finite_paths(step):
        assert all(
            np.isfinite(record["paths"]).all() for output, record in step.outbox.records if output == "scenarios"
        )

    track = backtest.run(market, events, finite_paths)
    assert len(track.start) == sum(len(event.start) for event in events if event.kind == "forecasts")
    assert np.isfinite(track.quantiles).all()


def test_the_numbers_of_this_version_never_change(adaptive, run):
    def without_chance(day):
        wave = np.sin(1.7 * day.ordinal + day.minute / 200)
        point = 60 + 25 * np.cos(day.ordinal + day.minute / 300)
        price = point + 9 * wave**3 + 4 * np.sin(day.ordinal**2 % 97)
        return replace(
            day, point=point, price=price, net=lambda at: np.arcsinh(at / 50) - np.arcsinh(price / 50)[:, None]
        )

    issued, _ = run(map(without_chance, simulated(0, 60, curves=True)))
    expected = {
        version1: [30.4621, 42.3556, 48.6091, 55.1943, 69.6772],
        version2: [30.0049, 42.145, 48.5526, 55.2418, 69.4795],
        version3: [29.7578, 42.0985, 48.5821, 55.3365, 69.6464],
    }
    assert issued[-1][18, [0, 10, 50, 90, 100]].round(4).tolist() == expected[adaptive]
