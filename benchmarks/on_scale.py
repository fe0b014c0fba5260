"""How the worker grows with a market's age, and with the number of markets."""

import statistics
from dataclasses import replace
from datetime import date
from itertools import islice

import numpy as np
import orjson
import psutil
from common import DATA, fresh_cluster, show, timed
from on_kafka import Feed
from rig import Worker
from support import eventually, simulated

from curvecast import load_market, read
from curvecast.processors.book.pages import HISTORY_DAYS
from curvecast.processors.learning import OPEN_DAYS
from curvecast.processors.maths.curves import CurveSet
from curvecast.schemas.events import KINDS, Forecasts, Prices, timetable
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import day_bounds
from curvecast.schemas.wire import encode_event
from curvecast.simulation.hydro_market import simulate

YOUNG_DAYS = HISTORY_DAYS + 30
TIMED_DAYS, RESTARTS, DAYS_BETWEEN_RESTARTS = 300, 10, 5
MARKETS = 100


def memory(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e9


def age(bootstrap, folder):
    """One simulated hourly market, with every window full, and again at ten times that age."""
    cluster, market = fresh_cluster(bootstrap), simulated()
    events, feed, sent = simulate(market, 11 * YOUNG_DAYS, last_day=date(2040, 1, 21)), Feed(cluster), 0

    def send(days):
        nonlocal sent
        feed.send(market, islice(events, 3 * days))
        sent += 3 * days

    def measure(days):
        send(days - sent // 3)
        with Worker(cluster, [market], folder) as worker:
            worker.wait_for(simulated=sent, seconds=3600, every=2)
            held = memory(worker)
        send(TIMED_DAYS)
        with Worker(cluster, [market], folder) as worker:
            worker.wait_ready()
            per_event = timed(lambda: worker.wait_for(simulated=sent)) / (3 * TIMED_DAYS)
        # The journal's tail is longer at some moments than at others, so restart at several.
        recoveries = []
        for _ in range(RESTARTS):
            send(DAYS_BETWEEN_RESTARTS)
            with Worker(cluster, [market], folder) as worker:
                worker.wait_for(simulated=sent)
                worker.stop()
            recoveries += [
                line["seconds"] for line in map(orjson.loads, worker.log.splitlines()) if line["message"] == "recovered"
            ]
        return 1e3 * per_event, held, statistics.mean(recoveries)

    young, old = measure(YOUNG_DAYS), measure(10 * YOUNG_DAYS)
    for (what, unit), before, after in zip(
        [("time per event", "ms"), ("memory", "GB"), ("recovery time", "s")], young, old, strict=True
    ):
        show(
            f"{what} at ten times the age / before",
            after / before,
            f"{after:.3g} {unit} / {before:.3g} {unit}",
            under=1.2,
        )


def nord_pool_days(market, days):
    """Each day's three records: one real day's curves in quarter-hours, with simulated prices near their crossing."""
    (real,) = read(market, "curves", *(DATA / "formats" / "nordpool").glob("*2023*.xlsx"))
    hours, random = np.repeat(np.arange(24), 4), np.random.default_rng(0)
    crossing = CurveSet(real.ask, real.bid, linear=True).crossing()[hours]
    for day in range(date(2026, 1, 5).toordinal(), date(2026, 1, 5).toordinal() + days):
        start = np.arange(*day_bounds(day, market.zone), 900)
        when = {kind: (market.name, timetable(market, kind, day), start, start + 900) for kind in KINDS}
        forecasts = Forecasts(*when["forecasts"], np.round(crossing + random.normal(0, 8, 96), 2))
        curves = replace(
            real,
            published=when["curves"][1],
            start=start,
            end=start + 900,
            ask=real.ask.take(hours),
            bid=real.bid.take(hours),
        )
        prices = Prices(*when["prices"], np.round(crossing + random.normal(0, 1, 96), 2))
        yield [(event.kind, encode_event(event, market)) for event in (forecasts, curves, prices)]


def many_markets(bootstrap, folder):
    """Enough days to fill the store of curves and the open days, and then one auction for all markets at once."""
    cluster, template = fresh_cluster(bootstrap), load_market("nordpool")
    markets = [with_changes(template, name=f"zone-{index}") for index in range(MARKETS)]
    days, feed, sent = nord_pool_days(template, OPEN_DAYS + 4), Feed(cluster), 0

    def burst(records, worker):
        nonlocal sent
        feed.send_encoded(
            (kind, market.name, value.replace(b'"nordpool"', orjson.dumps(market.name), 1))
            for market in markets
            for kind, value in records
        )
        sent += len(records)
        worker.wait_for(900, 0.5, **{market.name: sent for market in markets})

    def auction(label, worker):
        forecasts, *results = next(days)
        dressing, settling = timed(lambda: burst([forecasts], worker)), timed(lambda: burst(results, worker))
        show(f"{MARKETS} markets' forecasts in s, {label}", dressing)
        show(
            f"{MARKETS} markets' curves and prices in s, {label}",
            settling,
            f"{len(results[0][1]) / 1e6:.1f} MB of curves each",
        )

    with Worker(cluster, markets, folder) as first:
        peak = 0
        for records in islice(days, OPEN_DAYS + 2):
            burst(records, first)
            peak = max(peak, memory(first))
        auction("one worker", first)
        show(f"{MARKETS} markets on one worker, peak memory in GB", max(peak, memory(first)), under=2)
        with Worker(cluster, markets, folder) as second:
            taking_over = timed(lambda: eventually(lambda: (second.ask("/ready") or {}).get("markets"), 900, 0.5))
            show(
                "a second worker's start and recovery in s",
                taking_over,
                f"{len(second.wait_ready()['markets'])} markets",
            )
            auction("two workers", first)
