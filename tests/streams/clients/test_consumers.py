"""The subscriber, the examples, the desk page, and a client that knows only the docs."""

import os
import re
import subprocess
import sys
from datetime import UTC, datetime

import orjson
import pytest
from conftest import ROOT
from playwright.sync_api import expect
from rig import Worker, committed, get, librdkafka_producer, publish
from support import eventually, history, shifted, simulated

from curvecast import Subscriber
from curvecast.streams.topics import home

*PAST, FORECAST = history(20)


@pytest.fixture
def worker(cluster, tmp_path):
    """A worker that knows everything up to the last day's forecast."""
    publish(cluster, simulated(), PAST)
    with Worker(cluster, [simulated()], tmp_path) as worker:
        worker.wait_for(simulated=len(PAST))
        yield worker


def subscriber(cluster, **options):
    return Subscriber("simulated", bootstrap=cluster.bootstrap, prefix=cluster.prefix, **options)


def run_script(cluster, *arguments):
    environment = os.environ | {"CURVECAST_BOOTSTRAP": cluster.bootstrap, "CURVECAST_PREFIX": cluster.prefix}
    return subprocess.check_output([sys.executable, *arguments], env=environment, text=True, timeout=120)


def test_the_subscriber_resumes_starts_from_a_time_and_gives_the_latest_committed_revision(cluster, worker):
    with subscriber(cluster, group="desk") as first:
        stream = first.distributions(timeout=30)
        seen = [next(stream).id for _ in range(30)]
    with subscriber(cluster, group="desk") as second:
        seen += [each.id for each in second.distributions(timeout=2)]
        assert second.day("2016-01-21") == []
    values = committed(cluster)["simulated"]["distributions"]
    assert seen == [orjson.loads(value)["id"] for value in values]

    forger = librdkafka_producer(cluster, **{"transactional.id": cluster.prefix})
    forger.init_transactions()
    moment = eventually(lambda: (now := datetime.now(UTC)).microsecond > 900_000 and now, every=0.01)
    eventually(lambda: datetime.now(UTC).second != moment.second)
    since = datetime.now(UTC)
    publish(cluster, simulated(), [FORECAST, shifted(FORECAST, 1, later=5)])
    worker.wait_for(simulated=len(PAST) + 2)
    forger.begin_transaction()
    aborted = committed(cluster)["simulated"]["distributions"][-1].replace(b'"revision":2', b'"revision":3')
    forger.produce(cluster.topic("distributions"), aborted, "simulated", home(b"simulated", 3))
    forger.flush()
    forger.abort_transaction()

    with subscriber(cluster, since=since) as late:
        assert [each.revision for each in late.distributions(timeout=2)] == [1] * 24 + [2] * 24
        assert [(each.revision, each.point) for each in late.day("2016-01-21")] == [(2, p + 1) for p in FORECAST.price]
        assert late.day_scenarios("2016-01-21").revision == 2
        assert len(late.day("2016-01-05")) == 24


@pytest.mark.slow
def test_the_examples_run(cluster, worker):
    examples = ROOT / "examples"
    assert "sent 24" in run_script(cluster, examples / "send_forecasts.py", "simulated", "2016-01-21")
    worker.wait_for(simulated=len(PAST) + 1)
    decision = run_script(cluster, examples / "commit_block.py", "simulated", "2016-01-21")
    assert re.fullmatch(
        r"bid 500 MWh at 49.00 EUR/MWh: expected profit [\d,]+ EUR, chance of acceptance \d+%\n", decision
    )
    assert "2016-01-21T17:00:00Z high firing" in run_script(cluster, examples / "watch_alerts.py", "simulated", "2")
    assert run_script(cluster, examples / "watch_alerts.py", "simulated", "2") == ""


@pytest.mark.slow
def test_the_storage_example_finds_no_value_in_a_cable_between_equal_markets(cluster, tmp_path):
    markets = [simulated(name=name) for name in ("east", "west")]
    for market in markets:
        publish(cluster, market, history(20, name=market.name))
    spread = simulated(name="cable", spread=("east", "west"))
    inputs_of_a_leg = sum(event.kind != "curves" for event in history(20))
    with Worker(cluster, [*markets, spread], tmp_path) as worker:
        worker.wait_for(east=len(PAST) + 1, west=len(PAST) + 1, cable=2 * inputs_of_a_leg)

    def valued(*spread_market):
        arguments = "east", "west", "2016-01-21", *spread_market
        printed = run_script(cluster, ROOT / "examples" / "value_storage.py", *arguments).replace(",", "")
        return [list(map(int, re.findall(r"-?\d+", line))) for line in printed.splitlines()]

    (battery, cable), (same_battery, from_spread) = valued(), valued("cable")
    assert battery[2] < battery[0] < battery[3]
    assert cable == [0, 80, 0, 0]
    assert same_battery == battery
    assert from_spread[0] < 100 * 24, "under 1 EUR/MWh"


def test_the_docs_client_on_confluent_kafka_gets_its_forecast_dressed(cluster, worker):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / "consumers.md").read_text("utf-8"), re.S)
    (code,) = [block for block in blocks if "confluent_kafka" in block]
    assert not re.search(r"(import|from) curvecast", code)
    code = code.replace("127.0.0.1:9092", cluster.bootstrap).replace('"curvecast.', f'"{cluster.prefix}.')
    point, low, high = map(float, re.findall(r"\d+\.\d+", run_script(cluster, "-c", code))[-3:])
    assert low < point == 61.5 < high


def test_the_page_shows_every_market_on_any_worker_and_follows_a_new_forecast(cluster, page, tmp_path):
    hostile = "<script>alert(1)</script>"
    markets, problems, requests = [simulated(), simulated(name=hostile), simulated(name="east")], [], []
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    publish(cluster, markets[0], PAST)
    with Worker(cluster, markets, tmp_path) as one, Worker(cluster, markets, tmp_path) as other:
        eventually(lambda: all(0 < len(each.partitions()) < 3 for each in (one, other)))
        stranger = other if "simulated" in one.wait_ready()["markets"] else one
        stranger.wait_for(simulated=len(PAST), **{hostile: 0, "east": 0})
        page.goto(stranger.url)
        expect(page.locator("h2")).to_have_text([hostile, "east", "simulated"])
        card = page.locator("#market-simulated")
        expect(card).to_contain_text("Delivery day 2016-01-20")
        before = card.locator("canvas").first.evaluate("canvas => canvas.toDataURL()")

        publish(cluster, markets[0], [FORECAST])
        expect(card).to_contain_text("Delivery day 2016-01-21", timeout=60_000)
        expect(card.locator(".alerts")).to_contain_text("high (warning)")
        assert card.locator("canvas").first.evaluate("canvas => canvas.toDataURL()") != before
        assert problems == []
        assert all(url.startswith(stranger.url) for url in requests)
        assert stranger.ask("/api/markets/simulated")["day"]["point"] == FORECAST.price.tolist()
        assert get(f"{stranger.url}/api/markets/absent")[0] == 404

        stranger.kill()
        expect(page.locator("#trouble")).to_contain_text("may be out of date", timeout=60_000)
