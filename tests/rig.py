"""Real processes and real Kafka clients, for the service's tests and benchmarks."""

import signal
import subprocess
import urllib.error
import urllib.request
from collections import defaultdict

import confluent_kafka
import orjson
from local_kafka import free_port
from support import COMMAND, eventually

from curvecast.schemas.presets import dump_market
from curvecast.schemas.records import OUTPUTS
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.clients.reader import Reader


def address(cluster):
    return ["--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix]


def publish(cluster, market, events):
    with Publisher(cluster) as publisher:
        for event in events:
            publisher.send(event, market)


def messages(cluster, topic):
    """Every committed record of a topic."""
    with Reader(cluster) as reader:
        partitions = reader.partitions(topic)
        return list(reader.between(dict.fromkeys(partitions, 0), reader.ends(partitions)))


def held(cluster, topics=("journal", *OUTPUTS)):
    """Committed values by market and topic."""
    found = defaultdict(lambda: defaultdict(list))
    for topic in topics:
        for message in messages(cluster, topic):
            found[message.key and message.key.decode()][topic].append(message.value)
    return found


def librdkafka_producer(cluster, **settings):
    return confluent_kafka.Producer({"bootstrap.servers": cluster.bootstrap, "message.max.bytes": 2**25} | settings)


def get(url):
    """The status and body, or (None, b"") while nothing listens."""
    try:
        with urllib.request.urlopen(url, timeout=20) as response:
            return response.status, response.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()
    except OSError:
        return None, b""


class Process:
    """A command in the background, with its log in a file."""

    def __init__(self, command, log, **options):
        self._log = log
        with log.open("w") as output:
            self.process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output, **options)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.kill()
        if failure:
            print(self.log[-4000:])

    @property
    def log(self):
        return self._log.read_text()

    def check_alive(self):
        assert self.process.poll() is None, f"exited with {self.process.returncode}:\n{self.log[-4000:]}"

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(60) == 0, self.log[-4000:]


class Worker(Process):
    def __init__(self, cluster, markets, folder, *arguments, command=COMMAND, **options):
        port = free_port()
        self.url, given = f"http://127.0.0.1:{port}", []
        for index, market in enumerate(markets):
            (path := folder / f"market-{port}-{index}.toml").write_text(dump_market(market), "utf-8")
            given += ["--market", path]
        arguments = ["worker", *address(cluster), *given, "--web-port", port, *arguments]
        super().__init__([*command, *arguments], folder / f"worker-{port}.log", **options)

    def ask(self, route):
        """A route's JSON, or None unless it answers 200."""
        self.check_alive()
        status, body = get(self.url + route)
        return orjson.loads(body) if status == 200 else None

    def wait_ready(self):
        return eventually(lambda: self.ask("/ready"))

    def wait_for(self, seconds=180, every=0.2, **sequences):
        """Until the markets' journals have reached these entries."""

        def reached():
            now = {
                each["market"]: each["sequence"] for each in (self.ask("/api/markets") or {"markets": []})["markets"]
            }
            return all(now.get(name, -1) >= sequence for name, sequence in sequences.items())

        eventually(reached, seconds, every)
