"""Two things that go wrong side by side: the workers of a fed installation, and the brokers under it."""

import random
import signal
import socket
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

from kafka import KafkaAdminClient, KafkaConsumer, OffsetSpec
from rig import Worker, committed, messages, patched, untimed
from support import Run, eventually

from curvecast import ServiceError
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.clients.reader import Reader
from curvecast.streams.cluster import Cluster, ReconnectingClient

# Short tails, so that snapshots are written and loaded all through the run.
WORKER = """
from curvecast.streams.worker import shard
shard.TAIL_ENTRIES = 12
"""
# A worker reaches each broker through a relay on loopback, whatever address the cluster advertises.
THROUGH_RELAYS = """
import socket
def relayed(connect):
    return lambda self, to: connect(self, (to[0], {ports}.get(to[1], to[1]), *to[2:]))
socket.socket.connect, socket.socket.connect_ex = relayed(socket.socket.connect), relayed(socket.socket.connect_ex)
"""


class Link:
    """One worker's network path to the brokers. While it is not `up`, nothing passes, and no connection is closed."""

    def __init__(self, cluster):
        self.up, self.ports, self._listeners = threading.Event(), {}, []
        self.up.set()
        for server in cluster.servers:
            host, port = server.rsplit(":", 1)
            self._listeners.append(listener := socket.create_server(("127.0.0.1", 0)))
            self.ports[int(port)] = listener.getsockname()[1]
            threading.Thread(target=self._accept, args=[listener, (host, int(port))], daemon=True).start()

    def close(self):
        self.up.set()
        for listener in self._listeners:
            with suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            listener.close()

    def _accept(self, listener, broker):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._relay, args=[listener.accept()[0], broker], daemon=True).start()

    def _relay(self, worker, broker):
        with suppress(OSError), worker, socket.create_connection(broker) as upstream:
            for end in (worker, upstream):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            answers = threading.Thread(target=self._pass_on, args=[upstream, worker], daemon=True)
            answers.start()
            self._pass_on(worker, upstream)
            answers.join()

    def _pass_on(self, sender, receiver):
        with suppress(OSError):
            while data := sender.recv(2**16):
                self.up.wait()
                receiver.sendall(data)
        self.up.wait()
        with suppress(OSError):
            receiver.shutdown(socket.SHUT_RDWR)


def cluster_of(brokers, prefix="faults"):
    return Cluster(",".join(broker.address for broker in brokers), prefix)


class BrokerFaults:
    """Each fault ends when every replica is in sync again."""

    def __init__(self, brokers, journal):
        self.brokers, self.journal, self.chance, self.counts = brokers, journal, random.Random(5), Counter()

    def kill_leader(self):
        leader = self.leader()
        leader.kill()
        self.wait_for_drop(leader)
        self.restart(leader, "leader killed")

    def freeze_leader(self):
        leader = self.leader()
        leader.process.send_signal(signal.SIGSTOP)
        self.wait_for_drop(leader)
        time.sleep(self.chance.uniform(5, 20))
        leader.process.send_signal(signal.SIGCONT)
        self.heal("broker frozen")

    def rolling_restart(self):
        for broker in self.brokers:
            broker.stop()
            self.restart(broker, "broker restarted")

    def lose_two(self, seconds=30):
        """Neither the quorum nor any partition can take a write until they are back."""
        lost = self.chance.sample(self.brokers, 2)
        for broker in lost:
            broker.kill()
        time.sleep(seconds)
        for broker in lost:
            broker.launch()
        self.heal("two brokers lost")

    def restart(self, broker, fault):
        broker.start()
        self.heal(fault)

    def heal(self, fault):
        eventually(
            lambda: (found := self.partitions(self.brokers)) and all(len(each["isr_nodes"]) == 3 for each in found),
            300,
            1,
        )
        # Kafka would give the broker its share of the leaders back only after five minutes.
        with suppress(ServiceError), ReconnectingClient(cluster_of(self.brokers), KafkaAdminClient) as admin:
            admin.ask(lambda client: client.elect_leaders(0, raise_errors=False), 0)
        self.counts[fault] += 1

    def leader(self):
        leaders = eventually(lambda: {each["leader_id"] for each in self.partitions(self.brokers, self.journal)} - {-1})
        return self.brokers[self.chance.choice(sorted(leaders)) - 1]

    def wait_for_drop(self, broker):
        others = [each for each in self.brokers if each is not broker]

        def dropped():
            found = self.partitions(others, self.journal)
            return found and all(broker.node not in each["isr_nodes"] for each in found)

        eventually(dropped, 300, 0.5)

    def partitions(self, brokers, topic=None):
        with (
            suppress(ServiceError),
            ReconnectingClient(cluster_of(brokers), KafkaAdminClient, request_timeout_ms=1000) as admin,
        ):
            topics = admin.ask(lambda client: client.describe_topics(topic and [topic]), 0)
            return [partition for each in topics for partition in each["partitions"]]
        return []


class FaultRun(ExitStack):
    """Two workers. Each fault strikes while they are busy with a new day of every market."""

    def __init__(self, cluster, markets, events, folder, session, sabotage="", relayed=False):
        super().__init__()
        self.cluster, self.markets, self.events, self.folder, self.session = cluster, markets, events, folder, session
        self.sabotage, self.chance = sabotage, random.Random(7)
        self.publisher, self.sent, self.counts = self.enter_context(Publisher(cluster)), 0, Counter()
        self.admin = self.enter_context(ReconnectingClient(cluster, KafkaAdminClient))
        self.background = self.enter_context(ThreadPoolExecutor(1))
        with Reader(cluster) as reader:
            self.partitions = reader.partitions("journal")
        self.relayed, self.links = relayed, {}
        self.workers = [self.start(), self.start()]

    def start(self):
        arguments, code, link = ("--session-timeout", self.session), WORKER + self.sabotage, None
        if self.relayed:
            link = self.enter_context(closing(Link(self.cluster)))
            code += THROUGH_RELAYS.format(ports=link.ports)
        worker = self.enter_context(Worker(self.cluster, self.markets, self.folder, *arguments, command=patched(code)))
        self.links[worker] = link
        return worker

    def settle(self):
        """Until everything sent so far is done, and both workers have markets."""
        eventually(lambda: all((each.ask("/ready") or {}).get("markets") for each in self.workers), 300, 0.2)
        self.workers[0].wait_for(300, **dict.fromkeys(self.events, self.sent))

    def strike(self, fault):
        worker, burst = self.workers.pop(self.chance.randrange(2)), self.background.submit(self.send_day)
        if fault in ("kill_in_transaction", "freeze", "cut_off"):
            self.stop_in_transaction(worker, burst)
        else:
            time.sleep(self.chance.uniform(0, 0.5))
        getattr(self, fault)(worker)
        burst.result()
        self.settle()

    def stop_in_transaction(self, worker, burst):
        """Transactions are open for milliseconds, so a random moment seldom falls in one. Try to stop it in one."""
        latest, own = dict.fromkeys(self.partitions, OffsetSpec.LATEST), worker.partitions()

        def open_transactions(admin):
            written, stable = (admin.list_partition_offsets(latest, isolation) for isolation in (0, 1))
            return any(stable[each].offset < written[each].offset for each in latest if each.partition in own)

        while not burst.done():
            if self.admin.ask(open_transactions):
                worker.process.send_signal(signal.SIGSTOP)
                time.sleep(0.1)
                if self.admin.ask(open_transactions):
                    return
                worker.process.send_signal(signal.SIGCONT)

    def send_day(self):
        first, self.sent = self.sent, self.sent + 3
        for place in range(first, self.sent):
            for market in self.markets:
                self.publisher.send(self.events[market.name][place], market)

    def kill(self, worker):
        worker.check_alive()
        worker.kill()
        self.workers.append(self.start())
        self.counts["worker killed"] += 1

    kill_in_transaction = kill

    def kill_twice(self, worker):
        """The second kill falls about when the survivor takes over."""
        self.kill(worker)
        time.sleep(self.session + self.chance.uniform(-0.5, 1.5))
        self.kill(self.workers.pop(0))

    def freeze(self, worker):
        worker.process.send_signal(signal.SIGSTOP)
        self.wait_for_takeover()
        worker.process.send_signal(signal.SIGCONT)
        self.workers.append(worker)
        self.counts["worker frozen"] += 1

    def cut_off(self, worker):
        """It runs on, unheard. When the link is back, the brokers get all that it sent meanwhile."""
        self.links[worker].up.clear()
        worker.process.send_signal(signal.SIGCONT)
        self.wait_for_takeover()
        eventually(lambda: not worker.ask("/ready"), 300)
        self.links[worker].up.set()
        self.workers.append(worker)
        self.counts["worker cut off"] += 1

    def wait_for_takeover(self):
        (other,) = self.workers
        eventually(lambda: len(other.partitions()) == len(self.partitions), 300)
        other.wait_for(300, **dict.fromkeys(self.events, self.sent))

    def replace(self, worker):
        self.workers.append(self.start())
        worker.stop()
        self.counts["worker replaced"] += 1

    def differences(self):
        on_kafka = committed(self.cluster)
        return [
            f"{market.name} {topic}"
            for market in self.markets
            for topic, values in Run(market, self.events[market.name][: self.sent], clock=time.time).raw.items()
            if untimed(on_kafka[market.name][topic]) != untimed(values)
        ]

    def pauses(self):
        """Seconds from each input's sending to the writing of its journal entry."""
        sent = [each for kind in ("forecasts", "curves", "prices") for each in messages(self.cluster, kind)]
        journal, pauses = messages(self.cluster, "journal"), []
        for key in (market.name.encode() for market in self.markets):
            before, after = (sorted(each.timestamp for each in side if each.key == key) for side in (sent, journal))
            pauses += [(end - start) / 1000 for start, end in zip(before, after[1:], strict=True)]
        return sorted(pauses)

    def aborted_entries(self):
        with self.cluster.connect(KafkaConsumer, consumer_timeout_ms=5000, check_crcs=False) as uncommitted:
            uncommitted.assign(self.partitions)
            uncommitted.seek_to_beginning()
            return sum(1 for _ in uncommitted) - len(self.markets) * (self.sent + 1)
