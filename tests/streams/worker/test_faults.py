"""Two workers, eight markets and real curves, through kills, a freeze, a broker's restart and changes of membership.

`make faults` runs it with CURVECAST_TEST_KILLS=50.
"""

import os
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace

import local_kafka
import pytest
from conftest import unavailable
from kafka import KafkaConsumer
from rig import Worker, address, held
from support import COMMAND, Run, curvecast, eventually

from curvecast import load_market
from curvecast.schemas.market import MODELS
from curvecast.schemas.presets import with_changes
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.clients.reader import Reader
from curvecast.streams.cluster import Cluster
from curvecast.streams.topics import create_topics

KILLS = int(os.environ.get("CURVECAST_TEST_KILLS", 4))
SESSION_SECONDS = 4
DAYS_PER_FAULT = 2

NO_TRANSACTIONS = """
import aiokafka
async def nothing(self): pass
class Plain(aiokafka.AIOKafkaProducer):
    begin_transaction = commit_transaction = nothing
    def __init__(self, transactional_id, **settings): super().__init__(**settings)
from curvecast.streams.worker import shard
shard.AIOKafkaProducer = Plain
from curvecast.cli.main import main
main()
"""


@pytest.fixture
def broker(tmp_path):
    """A broker of its own, since it gets restarted."""
    if not local_kafka.can_run():
        unavailable(local_kafka.MISSING)
    with local_kafka.LocalKafka(tmp_path / "kafka", properties={"group.min.session.timeout.ms": 3000}) as broker:
        yield broker


class FaultRun(ExitStack):
    """Each fault strikes while the workers are busy with a burst of new days."""

    def __init__(self, broker, folder, jepx_events, faults, command=COMMAND):
        super().__init__()
        self.broker, self.folder, self.command, self.chance = broker, folder, command, random.Random(7)
        self.cluster = Cluster(broker.address, "faults")
        create_topics(self.cluster, partitions=4)
        models = [*MODELS, "adaptive", "adaptive"]
        self.markets = [
            with_changes(load_market("jepx"), name=f"zone-{at}", model=each) for at, each in enumerate(models)
        ]
        self.events = {
            market.name: [replace(event, market=market.name) for event in jepx_events(70 * at, faults * DAYS_PER_FAULT)]
            for at, market in enumerate(self.markets)
        }
        self.publisher, self.sent = self.enter_context(Publisher(self.cluster)), 0
        self.reader, self.background = (
            self.enter_context(Reader(self.cluster)),
            self.enter_context(ThreadPoolExecutor(1)),
        )
        self.partitions = self.reader.partitions("journal")
        self.uncommitted = KafkaConsumer(bootstrap_servers=broker.address, consumer_timeout_ms=3000, check_crcs=False)
        self.callback(self.uncommitted.close)
        self.workers = [self.start(), self.start()]

    def start(self):
        arguments = ("--session-timeout", SESSION_SECONDS)
        return self.enter_context(Worker(self.cluster, self.markets, self.folder, *arguments, command=self.command))

    def settle(self):
        """Until the partitions are shared out, and everything sent so far is done."""

        def shared_out():
            shares = [(worker.ask("/ready") or {}).get("partitions") for worker in self.workers]
            return all(shares) and sorted(each for share in shares for each in share) == [0, 1, 2, 3]

        eventually(shared_out, 180, every=0.3)
        self.workers[0].wait_for(**dict.fromkeys(self.events, self.sent))

    def strike(self, fault):
        worker, before = self.workers.pop(self.chance.randrange(2)), self.reader.ends(self.partitions)
        burst = self.background.submit(self.send_burst)
        if fault in ("kill_in_transaction", "freeze"):
            self.stop_in_transaction(worker, burst)
        else:
            eventually(lambda: self.reader.ends(self.partitions) != before, every=0.01)
            time.sleep(self.chance.uniform(0, 0.4))
        getattr(self, fault)(worker)
        burst.result()
        self.settle()

    def stop_in_transaction(self, worker, burst):
        """Transactions are open for milliseconds, so a random moment seldom falls in one. Try to stop it in one."""

        def open_transactions():
            written = self.uncommitted.end_offsets(self.partitions)
            return {
                each: stable for each, stable in self.reader.ends(self.partitions).items() if stable < written[each]
            }

        while not burst.done():
            if seen := open_transactions():
                worker.process.send_signal(signal.SIGSTOP)
                time.sleep(0.2)
                if seen.items() & open_transactions().items():
                    return
                worker.process.send_signal(signal.SIGCONT)

    def send_burst(self):
        first, self.sent = self.sent, self.sent + 3 * DAYS_PER_FAULT
        for market in self.markets:
            for event in self.events[market.name][first : self.sent]:
                self.publisher.send(event, market)

    def kill(self, worker):
        worker.kill()
        self.workers.append(self.start())

    kill_in_transaction = kill

    def kill_twice(self, worker):
        """The second kill falls while the survivor takes over."""
        self.kill(worker)
        time.sleep(SESSION_SECONDS + self.chance.uniform(-0.5, 1.5))
        self.kill(self.workers.pop(0))

    def freeze(self, worker):
        worker.process.send_signal(signal.SIGSTOP)
        eventually(lambda: (self.workers[0].ask("/ready") or {}).get("partitions") == [0, 1, 2, 3])
        self.workers[0].wait_for(**dict.fromkeys(self.events, self.sent))
        worker.process.send_signal(signal.SIGCONT)
        self.workers.append(worker)

    def restart_broker(self, worker):
        self.workers.append(worker)
        self.broker.stop()
        self.broker.start()

    def replace_worker(self, worker):
        self.workers.append(self.start())
        self.workers[-1].wait_ready()
        worker.stop()

    def differences(self):
        on_kafka = held(self.cluster)
        return [
            f"{market.name} {topic}"
            for market in self.markets
            for topic, values in Run(market, self.events[market.name]).raw.items()
            if on_kafka[market.name][topic] != values
        ]

    def aborted_entries(self):
        self.uncommitted.assign(self.partitions)
        self.uncommitted.seek_to_beginning()
        return sum(1 for _ in self.uncommitted) - len(self.markets) * (self.sent + 1)


def test_every_output_comes_once_and_equals_the_undisturbed_runs(broker, jepx_events, tmp_path):
    faults = ["kill_twice", "kill_in_transaction", "kill"] * (KILLS // 4) + ["kill"] * (KILLS % 4)
    faults += ["freeze", "restart_broker", "replace_worker"]
    random.Random(1).shuffle(faults)
    with FaultRun(broker, tmp_path, jepx_events, len(faults)) as run:
        run.settle()
        for fault in faults:
            run.strike(fault)
        for worker in run.workers:
            worker.stop()
        assert run.differences() == []
        print(
            f"{KILLS} kills; {run.sent * 8:,} inputs; {run.aborted_entries()} journal entries in aborted transactions"
        )
        for market in run.markets if KILLS > 4 else run.markets[:2]:
            assert "clean" in curvecast("audit", *address(run.cluster), "--market", market.name).stdout


def test_the_run_fails_when_the_transaction_is_taken_out(broker, jepx_events, tmp_path):
    with FaultRun(broker, tmp_path, jepx_events, 1, command=(sys.executable, "-c", NO_TRANSACTIONS)) as run:
        run.settle()
        run.workers[1].process.send_signal(signal.SIGSTOP)
        run.send_burst()
        run.freeze(run.workers.pop())
        run.settle()
        assert eventually(run.differences, every=1)
