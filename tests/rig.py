"""Real processes and real Kafka clients, for the service's tests and benchmarks."""

import signal
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import confluent_kafka
import orjson
from click.testing import CliRunner
from kafka import KafkaAdminClient
from kafka.admin import ConfigResource
from local_kafka import free_port
from support import COMMAND, eventually, without_receipts

from curvecast.schemas.presets import dump_market
from curvecast.schemas.records import OUTPUTS
from curvecast.streams.clients.publisher import Publisher
from curvecast.streams.clients.reader import Reader
from curvecast.streams.topics import settings_of, topic_layouts


def address(cluster):
    return ["--bootstrap", cluster.bootstrap, "--prefix", cluster.prefix]


def publish(cluster, market, events):
    with Publisher(cluster) as publisher:
        for event in events:
            publisher.send(event, market)


def messages(cluster, topic):
    """Every committed record of a topic."""
    with Reader(cluster) as reader:
        return _whole(reader, topic)


def _whole(reader, topic):
    partitions = reader.partitions(topic)
    return list(reader.between(dict.fromkeys(partitions, 0), reader.ends(partitions)))


def committed(cluster, topics=("journal", *OUTPUTS)):
    """Committed values by market and topic."""
    found = defaultdict(lambda: defaultdict(list))
    with Reader(cluster) as reader:
        for topic in topics:
            for message in _whole(reader, topic):
                found[message.key and message.key.decode()][topic].append(message.value)
    return found


def untimed(records):
    """Records, or such lists by topic, without their times of receipt and the hashes over those."""
    if isinstance(records, dict):
        return {topic: untimed(values) for topic, values in records.items() if values}
    return list(map(without_receipts, records))


def patched(code):
    """The command, with some Python run first."""
    return sys.executable, "-c", f"{code}\nfrom curvecast.cli.main import main\nmain()"


def librdkafka_producer(cluster, **settings):
    usual = {"bootstrap.servers": cluster.bootstrap, "message.max.bytes": 2**25, "enable.idempotence": True}
    return confluent_kafka.Producer(usual | settings)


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
        self.files = [folder / f"market-{port}-{index}.toml" for index in range(len(markets))]
        for market, path in zip(markets, self.files, strict=True):
            path.write_text(dump_market(market), "utf-8")
            given += ["--market", path]
        arguments = ["worker", *address(cluster), *given, "--web-port", port, *arguments]
        super().__init__([*command, *arguments], folder / f"worker-{port}.log", **options)

    def ask(self, route):
        """A route's JSON, or None unless it answers 200."""
        self.check_alive()
        status, body = get(self.url + route)
        return orjson.loads(body) if status == 200 else None

    def partitions(self):
        """Those that it serves, or none while it is not ready."""
        return (self.ask("/ready") or {}).get("partitions", ())

    def metric(self, name):
        """The sum over its labels."""
        lines = get(f"{self.url}/metrics")[1].decode().splitlines()
        return sum(float(line.rpartition(" ")[2]) for line in lines if line.startswith(f"curvecast_{name}"))

    def wait_for_notice(self, words):
        def notices():
            return [each for each in (self.ask("/api/markets") or {}).get("notices", ()) if words in each]

        return eventually(notices)[0]

    def wait_ready(self):
        return eventually(lambda: self.ask("/ready"))

    def wait_for(self, seconds=120, every=0.2, **sequences):
        """Until the markets' journals have reached these entries."""

        def reached():
            now = {
                each["market"]: each["sequence"] for each in (self.ask("/api/markets") or {"markets": []})["markets"]
            }
            return all(now.get(name, -1) >= sequence for name, sequence in sequences.items())

        eventually(reached, seconds, every)


class Webhook(ThreadingHTTPServer):
    """Gives the statuses in `answers`, then those that `judge` picks, and keeps the bodies that it took."""

    def __init__(self, judge=lambda body: 200):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answers, self.bodies, self.judge = [], [], judge
        self.url = f"http://127.0.0.1:{self.server_port}/secret-path"
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def __exit__(self, *error):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = orjson.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answers.pop(0) if self.server.answers else self.server.judge(body)
        if status == 200:
            self.server.bodies.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *arguments):
        pass


def in_process(*arguments):
    """A command that ends by itself, without the cost of a new interpreter."""
    from curvecast.cli.main import curvecast

    done = CliRunner().invoke(curvecast, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output[-2000:]
    return done


def admin_of(cluster):
    return cluster.connect(KafkaAdminClient)


def configure(cluster, name, **settings):
    """Change a topic's settings, written with _ for each dot, and wait until they show."""
    changes = {key.replace("_", "."): str(value) for key, value in settings.items()}
    with admin_of(cluster) as admin:
        admin.alter_configs([ConfigResource("topic", cluster.topic(name), changes)], raise_on_unknown=False)
        eventually(lambda: changes.items() <= settings_of(cluster, [name], admin)[name].items())


def delete_topic(cluster, name):
    with admin_of(cluster) as admin:
        admin.delete_topics([cluster.topic(name)])
        eventually(lambda: not topic_layouts(cluster, [name], admin))
