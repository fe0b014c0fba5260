"""Each output exactly once, whatever becomes of workers and brokers. `make faults` sets CURVECAST_TEST_FAULTS=200."""

import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import pytest
from conftest import needs_local_kafka, new_cluster
from fault_run import BrokerFaults, FaultRun, cluster_of
from local_kafka import three_brokers
from rig import Worker, address, in_process, patched
from support import curvecast, eventually, history, simulated

from curvecast import load_market
from curvecast.schemas.presets import with_changes
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.groups import coordinator_of, protocol_client
from curvecast.streams.topics import create_topics, find_harmful_settings

FAULTS = int(os.environ.get("CURVECAST_TEST_FAULTS", 12))
WORKER_FAULTS = ["kill_in_transaction", "kill_twice", "kill", "freeze", "kill_in_transaction", "kill_twice", "replace"]

NO_TRANSACTIONS = """
import aiokafka
async def nothing(self): pass
class Plain(aiokafka.AIOKafkaProducer):
    begin_transaction = commit_transaction = nothing
    def __init__(self, transactional_id, **settings): super().__init__(**settings)
from curvecast.streams.worker import writer
writer.AIOKafkaProducer = Plain
"""
# Wherever Kafka's clients pick a broker at random, they pick this one.
WORST_LUCK = """
import random
random.shuffle = lambda nodes: nodes.sort(key=lambda node: node != {node})
random.choice = lambda nodes: {node} if {node} in nodes else nodes[0]
"""


def small_run(bootstrap, folder, sabotage="", relayed=False):
    markets = [simulated(name=name) for name in ("north", "south", "east", "west")]
    events = {market.name: history(4, name=market.name) for market in markets}
    return FaultRun(new_cluster(bootstrap, partitions=2), markets, events, folder, 6, sabotage, relayed)


@pytest.mark.slow
def test_a_worker_that_freezes_in_a_transaction_and_wakes_repeats_and_loses_nothing(bootstrap, tmp_path):
    with small_run(bootstrap, tmp_path) as run:
        run.send_day()
        run.settle()
        run.strike("freeze")
        run.send_day()
        run.settle()
        assert run.differences() == []


@pytest.mark.faults
def test_the_run_fails_when_the_transaction_is_taken_out(bootstrap, tmp_path):
    with small_run(bootstrap, tmp_path, NO_TRANSACTIONS) as run:
        run.settle()
        run.workers[1].process.send_signal(signal.SIGSTOP)
        run.send_day()
        run.freeze(run.workers.pop())
        run.settle()
        assert eventually(run.differences, every=1)


@pytest.fixture
def brokers(tmp_path):
    needs_local_kafka()
    with three_brokers(tmp_path, {"group.min.session.timeout.ms": 3000}) as brokers:
        yield brokers


@pytest.mark.faults
def test_commands_succeed_and_24_partitions_resume_within_30_s_when_a_broker_freezes(brokers, tmp_path):
    cluster, markets = cluster_of(brokers), [simulated(name=f"m{at}", model="gaussian") for at in range(12)]
    create_topics(cluster, partitions=24)
    # The worst one to lose: the workers' group depends on it, and a worker dies at the same moment.
    with protocol_client(cluster) as client:
        frozen = brokers[client.ask(partial(coordinator_of, cluster.workers_group)) - 1]

    def send_day(day, markets):
        with Publisher(cluster) as publisher:
            for market in markets:
                for event in history(4, name=market.name)[3 * day : 3 * day + 3]:
                    publisher.send(event, market)
        return {market.name: 3 * day + 3 for market in markets}

    with (
        Worker(cluster, markets, tmp_path, command=patched(WORST_LUCK.format(node=frozen.node))) as one,
        Worker(cluster, markets, tmp_path) as other,
        ThreadPoolExecutor(5) as pool,
    ):
        eventually(lambda: len(one.partitions()) == len(other.partitions()) == 12)
        one.wait_for(**send_day(0, markets))
        frozen.process.send_signal(signal.SIGSTOP)
        other.kill()
        commands = [["topics"], ["tail", "--no-follow", "alerts"], ["audit", "--market=m1"]]
        early = [pool.submit(curvecast, *command, *address(cluster)) for command in commands]
        # This sender may itself wait on the frozen broker, so the worker is timed on the other markets.
        sending = pool.submit(send_day, 1, markets[:6])
        BrokerFaults(brokers, cluster.topic("journal")).wait_for_drop(frozen)
        dropped = time.monotonic()
        one.wait_for(**send_day(1, markets[6:]))
        eventually(lambda: len(one.partitions()) == 24)
        resumed = time.monotonic() - dropped
        print(f"all 24 partitions were taken over and at work {resumed:.0f} s after the drop")
        assert resumed < 30
        one.wait_for(**sending.result())
        for command in early:
            command.result()
        for command in commands * 3:
            in_process(*command, *address(cluster))

        with Worker(cluster, markets, tmp_path) as late:
            one.stop()
            late.wait_for(**send_day(2, markets))


@pytest.mark.faults
def test_a_worker_cut_off_from_the_brokers_and_the_loss_of_two_brokers_of_three_repeat_and_lose_nothing(
    brokers, tmp_path
):
    with small_run(cluster_of(brokers).bootstrap, tmp_path, relayed=True) as run:
        run.settle()
        run.strike("cut_off")

        # The brokers go with inputs on them that the workers have not finished.
        for worker in run.workers:
            worker.process.send_signal(signal.SIGSTOP)
        run.send_day()
        for worker in run.workers:
            worker.process.send_signal(signal.SIGCONT)
        BrokerFaults(brokers, run.cluster.topic("journal")).lose_two()
        run.settle()
        run.send_day()
        run.settle()
        assert run.differences() == []


@pytest.mark.faults
def test_every_output_comes_once_and_equals_the_undisturbed_runs_on_three_brokers(brokers, jepx_events, tmp_path):
    cluster, models = cluster_of(brokers), ("adaptive", "paper", "paper-net", "conformal")
    create_topics(cluster, partitions=4)
    assert find_harmful_settings(cluster) == []
    markets = [with_changes(load_market("jepx"), name=f"zone-{at}", model=each) for at, each in enumerate(models)]
    events = {
        market.name: [replace(event, market=market.name) for event in jepx_events(70 * at, FAULTS + 100)]
        for at, market in enumerate(markets)
    }
    faults, enough, began = BrokerFaults(brokers, cluster.topic("journal")), threading.Event(), time.monotonic()

    def strike_brokers():
        for fault in itertools.cycle([faults.kill_leader, faults.freeze_leader, faults.rolling_restart]):
            fault()
            if "broker restarted" in faults.counts and enough.wait(10):
                return

    with FaultRun(cluster, markets, events, tmp_path, session=3) as run, ThreadPoolExecutor(1) as beside:
        run.settle()
        striking = beside.submit(strike_brokers)
        try:
            for fault in itertools.cycle(WORKER_FAULTS):
                run.strike(fault)
                if (run.counts + faults.counts).total() >= FAULTS:
                    enough.set()
                if striking.done():
                    break
        finally:
            enough.set()
        striking.result()
        for worker in run.workers:
            worker.stop()
        counts = run.counts + faults.counts
        print(f"\n{counts.total()} faults in {time.monotonic() - began:.0f} s: {dict(counts)}")
        assert run.differences() == []
        pauses = run.pauses()
        print(f"{len(pauses):,} inputs; {run.aborted_entries()} journal entries in aborted transactions")
        print(f"pauses: median {pauses[len(pauses) // 2]:.1f} s, worst {pauses[-1]:.1f} s")
    for market in markets:
        assert "clean" in in_process("audit", *address(cluster), "--market", market.name).stdout
