"""The desk page in Chromium, on a stub of the worker."""

import csv
import re
from pathlib import Path

import orjson
import pytest
from desk_kit import (
    StubWorker,
    hourly,
    quarter_hourly,
    status,
    with_a_day_skipped,
    with_a_newcomer,
    with_an_hour_of_prices,
    with_drivers,
    without_curves,
)
from playwright.sync_api import expect
from support import Run, history, shifted, simulated

from curvecast.processors.overdue import overdue
from curvecast.schemas.flags import FLAGS
from curvecast.schemas.market import Rule
from curvecast.schemas.times import as_date, instant

pytestmark = pytest.mark.slow
expect.set_options(timeout=30_000)
PHONE = {"width": 360, "height": 700}
# The page polls ten times as often, so that no test waits long for an update.
FASTER = "{ const wait = setTimeout; window.setTimeout = (then, ms) => wait(then, ms / 10); }"


@pytest.fixture(scope="module")
def worker():
    stub = StubWorker()
    yield stub
    stub.close()


@pytest.fixture
def show(page, worker):
    """Open the page on some statuses. The test fails on a script error, or on trouble that it did not cause."""
    errors = []
    page.on("pageerror", lambda error: errors.append(str(error)))
    page.add_init_script(FASTER)

    def show(*statuses, address="", **more):
        worker.serve(*statuses, **more)
        page.goto(worker.url + address)
        expect(page.locator("#updated")).to_contain_text("Updated")

    yield show
    assert errors == []
    assert worker.answer is None or not page.is_visible("#trouble")
    assert not re.search(r"NaN|undefined|null|false", page.inner_text("main"))


def named(name, run=None, **changes):
    return status(run or hourly()) | {"market": name} | changes


def rows(page, table):
    """The text of each cell, row by row."""
    cells = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(f"{table} tbody tr").evaluate_all(cells)


def test_a_link_or_a_reload_leads_to_its_market(page, show):
    show(named("de"), named("se 3/ö"), named("uk"), address="#market-se 3/ö")
    for _ in range(2):
        expect(page.get_by_role("heading", name="se 3/ö")).to_be_in_viewport()
        expect(page.get_by_role("region", name="se 3/ö")).to_be_focused()
        page.reload()


def test_the_overview_leads_with_the_price_its_change_and_the_risks(page, show):
    show(named("east"), named("west"))
    base = hourly().records("scenarios", "2016-01-21")[-1]["base"]
    today = sum(score["price"] for score in hourly().records("scores", "2016-01-20")) / 24
    market, price, change, _, risks, _ = rows(page, ".overview")[0]
    assert market == "east Thu 21 Jan, tomorrow · EUR/MWh"
    figures = list(map(float, re.fullmatch(r"(\S+) (\S+) to (\S+)", price).groups()))
    assert figures == pytest.approx([base["mean"], base["quantiles"][9], base["quantiles"][89]], abs=0.0051)
    assert float(change.split()[0].replace("−", "-")) == pytest.approx(base["mean"] - today, abs=0.011)
    assert re.search(r"high: .*\d% above 38", risks)


def test_hovering_over_the_last_days_finds_a_spike_in_its_own_quarter(page, show):
    show(status(quarter_hourly()))
    canvas = page.locator(".days canvas")
    spike = instant("2016-01-19T17:37:30+01:00")
    x = canvas.evaluate("(canvas, at) => Chart.getChart(canvas).scales.x.getPixelForValue(at)", spike)
    canvas.hover(position={"x": round(x), "y": 100})
    page.wait_for_timeout(100)
    title, lines = canvas.evaluate("canvas => (tip => [tip.title, tip.body])(Chart.getChart(canvas).tooltip)")
    assert title == ["Tue 19 Jan 2016, 17:30–17:45"]
    assert lines[0]["lines"] == ["Settled price: 208 EUR/MWh"]
    assert canvas.evaluate("canvas => Chart.getChart(canvas).scales.y.max") >= 208


def test_the_keyboard_reaches_every_period_as_text_and_as_csv(page, show):
    show(status(quarter_hourly()))
    records = quarter_hourly().records("distributions", "2016-01-21")[-96:]
    assert re.search(r"Base, expected\s+[\d.]+ EUR/MWh\s+80% band [\d.]+ to [\d.]+", page.inner_text(".summary"))
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    with page.expect_download() as download:
        page.keyboard.press("Enter")
    assert download.value.suggested_filename == "simulated-2016-01-21.csv"
    saved = list(csv.DictReader(Path(download.value.path()).read_text().splitlines()))
    assert [(row["start"], row["end"], float(row["high80"])) for row in saved] == [
        (record["start"], record["end"], record["quantiles"][89]) for record in records
    ]
    assert saved[0]["local_start"] == "2016-01-21T00:00+01:00"

    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.get_by_role("table", name="Periods of simulated").get_by_role("rowheader")).to_have_count(96)
    low, median, high = (records[-1]["quantiles"][percent - 1] for percent in (10, 50, 90))
    assert rows(page, ".periods")[-1][:3] == ["23:45–24:00", f"{median:.2f}", f"{low:.2f} to {high:.2f}"]


def test_an_update_keeps_the_focus_and_the_open_table(page, show, worker):
    show(named("east"), named("west"))
    page.locator("#market-west summary").click()
    revised = hourly().copy()
    targets = page.get_by_role("link", name="west"), page.get_by_label("Day of west"), page.locator("summary").last
    for revision, target in enumerate(targets, 2):
        target.focus()
        revised.feed(shifted(history(8)[-1], revision, later=revision))
        worker.serve(named(f"another {revision}"), named("east"), named("west", revised))
        expect(page.locator("#market-west")).to_contain_text(f"revision {revision}")
        expect(target).to_be_focused()
    assert rows(page, "#market-west .periods")[0][4] == f"{history(8)[-1].price[0] + 4:.2f}"


def test_vendors_are_compared_on_the_same_days_and_their_weights_sum_to_100(page, show):
    shown = status(with_a_newcomer())
    for source in shown["sources"]:
        source["weight"] = 0.3333
    show(shown)
    assert "Error on the same 2 days" in page.inner_text(".sources thead")
    assert rows(page, ".sources") == [
        ["a", "34%", "1.00", "6.71 7 days"],
        ["b", "33%", "2.00", "7.71 7 days"],
        ["new", "33%", "3.00", "3.00 2 days"],
    ]


def test_the_alerts_of_a_day_that_never_got_prices_are_set_apart(page, show):
    show(status(with_a_day_skipped()))
    assert {when[:10] for _, when, *_ in rows(page, ".alerts")} == {"Thu 21 Jan"}
    assert {when[:10] for _, when, *_ in rows(page, ".past")} == {"Tue 19 Jan"}
    assert [row[-1] for row in rows(page, ".by-day")][-3:] == ["No prices", "Settled", "Forecast"]


def test_the_alerts_of_a_real_market_are_past_once_their_hours_are(page, show):
    show(named("real", test_market=False), now=instant("2016-01-22T09:00+01:00"))
    assert rows(page, ".alerts") == []
    assert rows(page, ".past")


def test_a_day_with_an_hour_of_prices_stays_and_is_incomplete_until_it_is_today(page, show, worker):
    show(status(with_an_hour_of_prices()), now=instant("2016-01-19T13:00+01:00"))
    card = page.locator(".market")
    expect(card).to_contain_text("Delivery day 2016-01-20")
    expect(card.locator("p.warning")).to_have_text("Incomplete: prices for 1 of 24 hours.")
    worker.serve(status(with_an_hour_of_prices()))
    expect(card).to_contain_text("Delivery day 2016-01-21")
    assert rows(page, ".by-day")[-2][-1] == "Incomplete: prices for 1 of 24 hours"
    page.get_by_label("Day of simulated").select_option("2016-01-19")
    expect(card.locator(".summary")).to_contain_text("Base, settled")


def test_a_stopped_worker_shows_in_view_and_in_the_title_until_it_is_back(page, show, worker):
    show(named("east"), named("west"), address="#market-west")
    answer, worker.answer = worker.answer, None
    expect(page.locator("#trouble")).to_be_in_viewport()
    assert page.evaluate("scrollY") > 1000
    assert "Out of date" in page.title()
    worker.answer = answer
    expect(page).to_have_title("curvecast desk")


def test_the_overview_gives_the_meaning_of_each_flag_once(page, show):
    show(named("east"), named("west"))
    assert all("short_history" in row[-1] for row in rows(page, ".overview"))
    assert page.inner_text("#index .flags").count(f"short_history: {FLAGS['short_history']}") == 1


def test_flags_are_explained_and_alerts_say_when(page, show):
    rules = (
        Rule("always", 0.5, 0.1, above=-100),
        Rule("late", 0.5, 0.1, above=-100, hours=(22, 23)),
        Rule("mean", 0.5, 0.1, above=-100, scope="daily_mean"),
        Rule("run", 0.5, 0.1, above=-100, scope="any_period", hours=(6, 7, 8, 9, 10), lasting_hours=4),
    )
    autumn = without_curves(history(4, last_day=as_date("2015-10-25")))
    show(status(Run(simulated(rules=rules), autumn)))
    assert f"short_history: {FLAGS['short_history']}" in page.inner_text(".flags")
    assert sorted(when.removeprefix("Sun 25 Oct, ") for _, when, *_ in rows(page, ".alerts")) == [
        "22:00–24:00",
        "4 hours in a row within 06:00–11:00",
        "all day",
        "the daily mean",
    ]
    page.locator("summary").click()
    expect(page.locator(".periods tbody th")).to_have_count(25)
    assert len({period for period, *_ in rows(page, ".periods")}) == 25


def test_drivers_the_track_record_and_what_is_overdue(page, show):
    shown = status(with_drivers()) | {"track_record": {"days": 412, "issued_before_gate": 57}}
    late = [feed._asdict() for feed in overdue(shown, instant("2016-01-20T15:01+01:00"))]
    show(shown, named("<b>west</b>"), overdue={"simulated": late})
    assert rows(page, ".drivers") == [
        ["gas", "missing", "30", ""],
        ["load", "1,200", "1,000", "+20% 4-day high"],
        ["temperature", "−7", "−2", "−5 4-day low"],
    ]
    assert "412 days, of which 57 were issued before the gate" in page.text_content("#market-simulated .record")
    assert set(page.locator(".overdue li").all_inner_texts()) == {
        "prices for Thu 21 Jan, due at 15:00 on 20 Jan 2016",
        "drivers (gas) for Thu 21 Jan, due at 12:00 on 20 Jan 2016",
    }
    expect(page.locator("h2").last).to_have_text("<b>west</b>")
    assert ["overdue" in row[-1] for row in rows(page, ".overview")] == [True, False]


def test_every_state_of_a_market_fits_a_phone(page, show):
    page.set_viewport_size(PHONE)
    retired = hourly().copy()
    retired.ledger.retire()
    cut = {key: [] if isinstance(value, list) else value for key, value in named("cut").items()}
    show(
        named("closed", retired),
        cut,
        named("de-dk1", quarter_hourly(), spread=["de-lu", "dk1"]),
        named("empty", Run(simulated())),
        named("long" * 20, with_drivers()),
        named("stuck", with_a_newcomer(), held="A record could not be applied."),
    )
    overflowing = "boxes => boxes.filter(box => box.scrollWidth > box.clientWidth).map(box => box.textContent)"
    assert page.locator("html, .scroll").evaluate_all(overflowing) == []
    overview = {row[0].split()[0]: row for row in rows(page, ".overview")}
    assert list(overview)[-1] == "closed"
    assert overview["closed"][1:] == ["", "", "", "", "retired"]
    assert not page.locator("#market-closed .forecast").is_visible()
    assert "not listed" in overview["cut"][4]
    assert "the price in de-lu less the price in dk1" in page.inner_text("#market-de-dk1")
    assert "No forecast has been dressed yet" in page.inner_text("#market-empty")
    assert overview["stuck"][-1].startswith("held")
    assert "A record could not be applied." in page.inner_text("#market-stuck .banner")


def test_a_market_with_prices_alone_says_what_it_lacks(page, show):
    prices = [event for event in history(3) if event.kind == "prices"]
    show(named("bare", Run(simulated(), prices)), named("empty", Run(simulated())))
    assert "baseline = true" in page.inner_text("#market-bare")
    assert "baseline = true" not in page.inner_text("#market-empty")


def test_a_phone_shows_each_periods_80_band_without_scrolling(page, show):
    page.set_viewport_size(PHONE)
    dear = [shifted(event, 100) if event.kind != "curves" else event for event in history(8)]
    show(named("se3", Run(simulated(), without_curves(dear)), timezone="Europe/Stockholm"))
    page.locator("summary").click()
    band = page.locator(".periods tbody td").nth(1)
    expect(band).to_have_text(re.compile(r"1\d\d\.\d\d to 1\d\d\.\d\d"))
    cell, box = band.bounding_box(), page.locator("details .scroll").bounding_box()
    assert cell["x"] + cell["width"] <= box["x"] + box["width"]


def test_a_low_chart_of_a_spread_marks_zero(page, show):
    show(named("spread"))
    fan = {"start": [0, 3600], "end": [3600, 7200], "bands": {"80": [[-1, -1], [30, 30]]}, "median": [0, 0]}
    draw = """(box, fan) => {
        Charts.fan(box, fan);
        return Chart.getChart(box.querySelector("canvas")).scales.y.ticks.map((tick) => tick.value);
    }"""
    assert 0 in page.locator(".days").evaluate(draw, fan | {"price": [0, 42], "unit": "EUR/MWh", "timezone": "UTC"})


def test_the_statuses_of_the_second_release_show_with_no_quarter_taken_for_an_hour(page, show):
    show(*orjson.loads(Path(__file__).with_name("simulated-statuses-2c99c71.json").read_bytes()))
    for name in ("hours", "quarters"):
        expect(page.locator(f"#market-{name}")).to_contain_text("Delivery day 2016-01-21")
        assert rows(page, f"#market-{name} .sources")[0][:2] == ["vendor", "100%"]
    assert page.locator("#market-hours .days canvas").is_visible()
    assert not page.locator("#market-quarters .days").is_visible()
