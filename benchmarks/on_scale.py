"""How the worker grows with a market's age, and with the number of markets."""

import statistics
from collections import Counter
from dataclasses import replace
from datetime import date
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
import orjson
import psutil
from common import DATA, fresh_cluster, show, timed
from on_kafka import Feed
from rig import Worker, address, admin_of, librdkafka_producer
from support import curvecast, eventually, simulated

from curvecast import load_market, read
from curvecast.processors import snapshot
from curvecast.processors.history.market_history import HISTORY_DAYS
from curvecast.processors.ledger import Ledger
from curvecast.processors.maths.curves import CurveSet
from curvecast.processors.status import status_of
from curvecast.schemas.checkpoint import Checkpoint, MarketMark, SnapshotPlace, zero_positions
from curvecast.schemas.events import KINDS, Curves, Forecasts, Prices, timetable
from curvecast.schemas.presets import with_changes
from curvecast.schemas.times import day_bounds, day_name
from curvecast.schemas.wire import encode, encode_event
from curvecast.simulation.hydro_market import simulate
from curvecast.streams.topics import DEFAULT_PARTITIONS, home, topic_layouts

YOUNG_DAYS = HISTORY_DAYS + 30
LAST_DAY = date(2040, 1, 21)
ROUNDS, TIMED_DAYS, DAYS_BETWEEN_RESTARTS = 10, 100, 5
MARKETS, AUCTIONS = 100, 5


def memory(worker):
    return psutil.Process(worker.process.pid).memory_info().rss / 1e9


def peak_memory(worker):
    (line,) = (line for line in Path(f"/proc/{worker.process.pid}/status").read_text().splitlines() if "VmHWM" in line)
    return int(line.split()[1]) * 1024 / 1e9


class AgedMarket:
    """One simulated hourly market on topics of its own, which a worker has taken through so many days."""

    def __init__(self, bootstrap, folder, days):
        self.cluster, self.market, self.folder = fresh_cluster(bootstrap), simulated(), folder
        self.days_left = days + ROUNDS * (TIMED_DAYS + DAYS_BETWEEN_RESTARTS)
        self.events = simulate(self.market, self.days_left + 1, last_day=LAST_DAY)
        self.feed, self.sent = Feed(self.cluster), 0
        # With one more event, the market always has a forecast for tomorrow.
        self.send(days, more_events=1)
        with self.worker() as worker:
            worker.wait_for(simulated=self.sent, seconds=3600, every=2)
            self.memory = memory(worker)

    def worker(self):
        return Worker(self.cluster, [self.market], self.folder)

    def send(self, days, more_events=0):
        self.feed.send(self.market, islice(self.events, 3 * days + more_events))
        self.sent, self.days_left = self.sent + 3 * days + more_events, self.days_left - days

    def milliseconds_per_event(self):
        self.send(TIMED_DAYS)
        with self.worker() as worker:
            worker.wait_ready()
            return 1e3 * timed(lambda: worker.wait_for(simulated=self.sent)) / (3 * TIMED_DAYS)

    def seconds_to_recover(self):
        """The journal's tail is longer at some moments than at others, so each restart is some days after the last."""
        self.send(DAYS_BETWEEN_RESTARTS)
        with self.worker() as worker:
            worker.wait_for(simulated=self.sent)
            worker.stop()
        lines = map(orjson.loads, worker.log.splitlines())
        return statistics.mean(line["seconds"] for line in lines if line["message"] == "recovered")

    def seconds_to_explain(self):
        tomorrow = day_name(LAST_DAY.toordinal() - self.days_left)
        return timed(
            lambda: curvecast("explain", *address(self.cluster), "--market=simulated", f"--start={tomorrow}T17:00")
        )


def age(bootstrap, folder):
    """A market with every window full, and one of ten times that age. They take turns, since speed wanders."""
    markets = [AgedMarket(bootstrap, folder, days) for days in (YOUNG_DAYS, 10 * YOUNG_DAYS)]
    per_event = [[market.milliseconds_per_event() for market in markets] for _ in range(ROUNDS)]
    recovery, explaining = [], []
    for _ in range(ROUNDS):
        recovery.append([market.seconds_to_recover() for market in markets])
        explaining.append([market.seconds_to_explain() for market in markets])
    for what, unit, rounds in (
        ("time per event", "ms", per_event),
        ("memory", "GB", [[market.memory for market in markets]]),
        ("recovery time", "s", recovery),
        ("explain of tomorrow", "s", explaining),
    ):
        before, after = np.mean(rounds, axis=0)
        detail = f"{after:.3g} {unit} / {before:.3g} {unit}"
        show(f"{what} at ten times the age / before", after / before, detail, under=1.2)


def nord_pool_days(market, days):
    """Each day's events, in quarter-hours: one real day's curves, each scaled a little, with simulated prices."""
    (real,) = read(market, "curves", *(DATA / "formats" / "nordpool").glob("*2023*.xlsx"))
    hours, random = np.repeat(np.arange(24), 4), np.random.default_rng(0)
    crossing, sides = CurveSet(real.ask, real.bid, linear=True).crossing()[hours], (real.ask, real.bid)
    sides = [side.take(hours) for side in sides]
    for day in range(date(2021, 1, 5).toordinal(), date(2021, 1, 5).toordinal() + days):
        start = np.arange(*day_bounds(day, market.zone), 900)
        when = {kind: (market.name, timetable(market, kind, day), start, start + 900) for kind in KINDS}
        scales = random.normal(1, 0.003, (2, 96))
        ask, bid = (
            replace(side, volumes=np.round(side.volumes * np.repeat(scale, np.diff(side.bounds)), 1))
            for side, scale in zip(sides, scales, strict=True)
        )
        yield [
            Forecasts(*when["forecasts"], np.round(crossing + random.normal(0, 8, 96), 2)),
            Curves(*when["curves"], ask, bid),
            Prices(*when["prices"], np.round(crossing + random.normal(0, 1, 96), 2)),
        ]


def install(cluster, ledger, markets):
    """Put a copy of one market's state on the topics under each name, as the snapshot from which a worker recovers."""
    producer, partitions = librdkafka_producer(cluster), DEFAULT_PARTITIONS
    offsets, beginning = Counter(), zero_positions(partitions)
    with admin_of(cluster) as admin:
        journal_id = topic_layouts(cluster, ["journal"], admin)["journal"].id
    checkpoints = [Checkpoint(1, partitions, beginning, journal_id=journal_id) for _ in range(partitions)]
    for market in markets:
        ledger.engine.market = msgspec.structs.replace(ledger.engine.market, name=market.name)
        data, partition = snapshot.dump(ledger), home(market.name.encode(), partitions)
        first = offsets[partition]
        for at in range(0, len(data), 900_000):
            producer.produce(cluster.topic("snapshots"), data[at : at + 900_000], f"{market.name}/{at}", partition)
            offsets[partition] += 1
        producer.flush()
        place = SnapshotPlace(first, offsets[partition] - 1, ledger.engine.sequence)
        status = msgspec.Raw(encode(status_of(ledger.engine)))
        checkpoints[partition].markets[market.name] = MarketMark(place.sequence, ledger.head, beginning, place, status)
    for partition, checkpoint in enumerate(checkpoints):
        producer.produce(cluster.topic("checkpoints"), msgspec.json.encode(checkpoint), str(partition), partition)
    producer.flush()


def many_markets(bootstrap, folder):
    """One market is taken to full age in process. A worker recovers a hundred copies, and serves them some auctions."""
    cluster, template = fresh_cluster(bootstrap), with_changes(load_market("nordpool"), timezone="Etc/GMT-1")
    markets = [with_changes(template, name=f"zone-{index}") for index in range(MARKETS)]
    days, feed, (ledger, _) = nord_pool_days(template, YOUNG_DAYS + AUCTIONS + 1), Feed(cluster), Ledger.open(template)
    for events in islice(days, YOUNG_DAYS):
        for event in events:
            ledger.submit(event, b"{}")
    ledger.engine.compress_cold_state()
    install(cluster, ledger, markets)
    sent = ledger.engine.sequence

    def burst(events, worker):
        nonlocal sent
        encoded = [(event.kind, encode_event(event, template)) for event in events]
        feed.send_encoded(
            (kind, market.name, value.replace(b'"nordpool"', orjson.dumps(market.name), 1))
            for market in markets
            for kind, value in encoded
        )
        sent += len(events)
        worker.wait_for(900, 0.5, **{market.name: sent for market in markets})

    def auction(worker):
        forecasts, *results = next(days)
        return timed(lambda: burst([forecasts], worker)), timed(lambda: burst(results, worker))

    def show_auction(label, seconds):
        show(f"{MARKETS} markets' forecasts in s, {label}", seconds[0])
        show(f"{MARKETS} markets' curves and prices in s, {label}", seconds[1])

    with Worker(cluster, markets, folder) as first:
        show(f"{MARKETS} markets' recovery in s", timed(lambda: eventually(lambda: first.ask("/ready"), 900, 0.5)))
        show_auction("one worker", [auction(first) for _ in range(AUCTIONS)][-1])
        show(
            f"{MARKETS} markets at full age, peak memory in GB", peak_memory(first), f"now {memory(first):.2f}", under=2
        )
        with Worker(cluster, markets, folder) as second:
            eventually(lambda: (second.ask("/ready") or {}).get("markets"), 900, 0.5)
            show_auction("two workers", auction(first))
