from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from backtests import PLAIN, SIMULATED, gaussian_track, simulated, tracks_of, verdict, windy_history

from curvecast.schemas.events import Curves
from curvecast.schemas.market import Rule
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import instant
from curvecast.simulation.hydro_market import simulate
from curvecast.verification.report.page import write_report
from curvecast.verification.scoring.evaluation import evaluate


@pytest.fixture
def show(page, tmp_path):
    """Open a report. The test fails on any console message, script error or request other than for the file."""
    path, trouble = tmp_path / "report.html", []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: request.url == path.as_uri() or trouble.append(request.url))

    def show(evaluation, **options):
        write_report(path, evaluation, **options)
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]")

    yield show
    assert trouble == []


def chart(page, container, expression):
    return page.evaluate(f"(chart => {expression})(Chart.getChart(document.querySelector('#{container} canvas')))")


def plotted(page, label):
    return chart(page, "fan", f"chart.data.datasets.find(each => each.label == '{label}').data.map(point => point.y)")


def wait_for_fan(page, text):
    for _ in range(100):
        if text in chart(page, "fan", "chart.options.scales.x.title.text[0]"):
            return
        page.wait_for_timeout(50)
    pytest.fail(f"the fan chart never showed {text}")


def test_every_chart_draws_with_named_axes_and_fits_a_phone(page, show):
    page.set_viewport_size({"width": 380, "height": 800})
    evaluation = simulated()[1]
    show(evaluation, simulated=True)
    assert verdict(evaluation).splitlines()[0] in page.inner_text("#verdict")
    assert "Simulated data" in page.inner_text("header")
    page.select_option("#rule", "spike-in-day")
    assert "some period of the day" in page.inner_text("#alerts")
    page.select_option("#measure", "in80")
    page.select_option("#basis", "net")
    page.emulate_media(color_scheme="dark")
    for button in ("earlier", "later", "highest", "lowest", "worst"):
        page.click(f"#fan-{button}")

    axes = page.evaluate(
        "Object.values(Chart.instances).map(({scales: {x, y}}) => [x, y].map(a => a.options.title.text))"
    )
    assert len(axes) == 1 + 3 + 3 + 2 + 2 + 5
    assert all(x and y for x, y in axes)
    assert page.evaluate("document.documentElement.scrollWidth") == 380
    page.evaluate("""Object.values(Chart.instances).forEach((chart) => {
        const points = chart.data.datasets.map((_, datasetIndex) => ({datasetIndex, index: 0}));
        chart.tooltip.setActiveElements(points.filter((each) => chart.data.datasets[each.datasetIndex].data.length));
    })""")


def test_the_fan_shows_the_fortnight_picked(page, show):
    evaluation = simulated()[1]
    show(evaluation)
    page.select_option("#fan-model", "paper")
    page.fill("#fan-from", "2015-12-01")
    wait_for_fan(page, "1 Dec 2015 to 14 Dec 2015")
    track = evaluation.tracks[1]
    rows = (track.start >= instant("2015-12-01T00:00+01:00")) & (track.start < instant("2015-12-15T00:00+01:00"))
    upper = {"80% band": track.quantiles[:, 90], "95% band": track.quantiles[:, 97:99].mean(axis=1)}
    for label, values in ({"Settled price": track.price, "Point forecast": track.point} | upper).items():
        assert plotted(page, label) == pytest.approx(values[rows], abs=0.0051)


def test_the_fan_keeps_the_markets_clock_and_leaves_gaps_open(page, show):
    track = gaussian_track(np.zeros(48), first="2024-01-01T00:00+05:45")
    track = replace(
        track, start=track.start + np.repeat([0, 40 * 86400], 24), end=track.end + np.repeat([0, 40 * 86400], 24)
    )
    show(evaluate(with_changes(PLAIN, timezone="Asia/Kathmandu"), [track], [], None))
    page.fill("#fan-from", "2024-01-10")
    page.wait_for_selector("text=No distributions to show.")
    page.fill("#fan-from", "2024-01-01")
    wait_for_fan(page, "1 Jan 2024")
    assert chart(page, "fan", "chart.scales.x.ticks.map(tick => tick.label)")[:2] == [["1 Jan", "Mon"], "02:00"]

    two = [1.0, 2.0]
    fan = {"start": [0, 7200], "end": [3600, 10800], "bands": {"80": [two, two]}, "median": two, "point": two}
    page.evaluate(
        "fan => void Charts.fan(document.getElementById('fan'), fan)", fan | {"price": None, "timezone": "UTC"}
    )
    assert plotted(page, "Median") == [1, 1, None, 2, 2]


def test_the_fan_shows_each_models_own_point_forecast_and_can_be_read_by_keyboard(page, show):
    low = gaussian_track(np.arange(24 * 20) % 96, "low", sigma=10)
    low = replace(low, start=low.start[0] + 900 * np.arange(24 * 20), end=low.start[0] + 900 * np.arange(1, 481))
    show(evaluate(PLAIN, [low, replace(low, model="high", point=low.point + 7)], [], None))
    assert set(plotted(page, "Point forecast")) == {0}
    page.select_option("#fan-model", "high")
    page.select_option("#fan-days", "3")
    page.fill("#fan-from", "2024-01-02")
    wait_for_fan(page, "2 Jan 2024 to 4 Jan 2024")
    page.press("#fan-earlier", "Enter")
    wait_for_fan(page, "1 Jan 2024 to 3 Jan 2024")
    assert page.evaluate("document.activeElement.id") == "fan-later"
    page.press("#fan-table summary", "Enter")
    second = page.locator("#fan-rows tr").nth(1)
    assert second.inner_text().split("\t") == ["1 Jan 00:15–00:30", "1.00", "7.00", "-12.82", "0.00", "12.82"]
    assert page.locator("#fan-rows tr").count() == 3 * 96


def test_drivers_have_a_section_that_fits_a_phone_and_their_names_stay_text(page, show):
    market, events = windy_history(8)
    events = [replace(e, names=("load", '"><b>wind')) if e.kind == "drivers" else e for e in events]
    page.set_viewport_size({"width": 380, "height": 800})
    show(evaluate(market, tracks_of(market, events, "conformal"), events, None))
    page.click("#drivers summary")
    assert '"><b>wind' in page.inner_text("#drivers")
    assert (page.locator("b").count(), page.evaluate("document.documentElement.scrollWidth")) == (0, 380)
    assert [link for link in page.inner_text("nav").splitlines() if link in ("Sources", "Drivers")] == ["Drivers"]
    assert page.locator("[tabindex]:not([aria-label])").count() == 0


def test_a_band_at_the_cap_does_not_flatten_the_prices(page, show):
    track = gaussian_track(np.zeros(24))
    track.quantiles[12, 70:] = 3000
    show(evaluate(PLAIN, [track], [], None))
    assert chart(page, "fan", "chart.scales.y.max") < 20
    assert "run off the chart, up to 3,000 EUR/MWh" in page.inner_text("#fan")


def test_a_tiny_settled_cost_does_not_read_as_zero(page, show):
    show(evaluate(PLAIN, [gaussian_track([-0.01] + [5] * 47)], [], None))
    settled = page.get_by_role("region", name="Risk measures").locator("tbody tr").first
    assert settled.inner_text().split("\t") == ["Settled", "< 0.001", "2.08%", "0.00%", "–"]


def test_names_stay_text(page, show):
    names = ["<script>", "=1+1", "</script><script>console.error(1)</script>", "<!--<script>", '"><b>$data']
    market = with_changes(SIMULATED, name=names[2], rules=tuple(Rule(name, 0.5, 0.1, above=20) for name in names))
    events = list(simulate(market, 5))
    show(evaluate(market, tracks_of(market, events, "paper"), events, None))
    assert page.inner_text("h1") == names[2]
    assert page.locator("#rule option").all_inner_texts() == names
    assert all(name in page.inner_text("#verdict") for name in names)
    assert (page.locator("script").count(), page.locator("b").count()) == (5, 0)
    assert "Simulated" not in page.inner_text("header")


def test_short_histories_and_markets_without_curves_or_rules(page, show):
    events = [event for event in simulate(SIMULATED, 4) if not isinstance(event, Curves)]
    show(evaluate(SIMULATED, tracks_of(SIMULATED, events, "paper", "empirical"), events, date(2016, 1, 20)))
    assert page.is_visible("#no-curves")
    assert not page.is_visible("#residuals")
    show(evaluate(PLAIN, [gaussian_track([0], name, sigma=0) for name in ("one", "other")], [], None))
    assert page.is_visible("#no-rules")
    assert "exact in every period" in page.inner_text("#verdict")


def test_the_report_on_792_days_of_half_hours_and_four_models_is_under_5_mb(tmp_path):
    """Bands of independent noise are the hardest kind to compress."""
    random = np.random.default_rng(0)
    track = gaussian_track(random.normal(0, 10, 792 * 48))
    track = replace(track, start=track.start // 2, end=track.start // 2 + 1800)
    noisy = [
        replace(track, model=name, quantiles=track.quantiles * random.uniform(5, 50, (792 * 48, 1))) for name in "abcd"
    ]
    write_report(tmp_path / "report.html", evaluate(PLAIN, noisy, [], None))
    assert (tmp_path / "report.html").stat().st_size < 5_000_000
