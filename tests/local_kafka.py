"""A real single-node Apache Kafka on loopback, from Maven's jars. `make broker` runs this file."""

import fcntl
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

KAFKA_VERSION = "4.4.0"
HOME = Path(__file__).parent.parent / ".kafka"
MISSING = "a local Kafka needs Java 17 or later and Maven (Debian: apt install default-jre-headless maven)"

POM = f"""<project xmlns="http://maven.apache.org/POM/4.0.0">
  <modelVersion>4.0.0</modelVersion>
  <groupId>curvecast</groupId><artifactId>broker</artifactId><version>1</version>
  <dependencies>
    <dependency><groupId>org.apache.kafka</groupId><artifactId>kafka_2.13</artifactId>
      <version>{KAFKA_VERSION}</version></dependency>
    <dependency><groupId>org.slf4j</groupId><artifactId>slf4j-simple</artifactId><version>1.7.36</version></dependency>
  </dependencies>
</project>
"""


def can_run():
    return bool(shutil.which("java") and shutil.which("mvn"))


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def classpath():
    jars = HOME / KAFKA_VERSION
    HOME.mkdir(exist_ok=True)
    with (HOME / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not jars.exists():
            (HOME / "pom.xml").write_text(POM)
            fetch = ["mvn", "-q", "-B", "dependency:copy-dependencies", "-DoutputDirectory=partial"]
            subprocess.run(fetch, cwd=HOME, check=True)
            (HOME / "partial").rename(jars)
    return f"{jars}/*"


class LocalKafka:
    """`secure_port` adds a SASL_SSL listener, whose keys and users go in `properties`."""

    def __init__(self, folder, port=None, secure_port=None, properties=()):
        self.folder, self.port, self.process = Path(folder), port or free_port(), None
        self.address = f"127.0.0.1:{self.port}"
        controller = f"127.0.0.1:{free_port()}"
        listeners = f"PLAINTEXT://{self.address}" + (f",SASL_SSL://127.0.0.1:{secure_port}" if secure_port else "")
        self.settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
            "log.dirs": self.folder / "data",
            "auto.create.topics.enable": "false",
            "group.initial.rebalance.delay.ms": 0,
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 2,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 2,
            "log.cleaner.dedupe.buffer.size": 2**24,
            **dict(properties),
        }

    def start(self):
        self.folder.mkdir(parents=True, exist_ok=True)
        config, log = self.folder / "server.properties", self.folder / "broker.log"
        config.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
        java = ["java", "-Xmx1g", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", classpath()]
        java.append("-Dorg.slf4j.simpleLogger.defaultLogLevel=warn")
        with log.open("a") as output:
            if not (self.folder / "data" / "meta.properties").exists():
                storage = ["kafka.tools.StorageTool", "format", "-t", "Y3VydmVjYXN0LWxvY2FsMQ", "-c", config]
                subprocess.run([*java, *storage], stdout=output, stderr=output, check=True)
            self.process = subprocess.Popen([*java, "kafka.Kafka", config], stdout=output, stderr=output)
        deadline = time.monotonic() + 120
        while not self.listening():
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.stop()
                raise RuntimeError(f"Kafka did not start:\n{log.read_text()[-2000:]}")
            time.sleep(0.1)
        return self

    def listening(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def stop(self):
        self.process.terminate()
        try:
            self.process.wait(30)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *error):
        self.stop()


def main():
    if not can_run():
        sys.exit(MISSING)
    broker = LocalKafka(HOME / "broker", port=9092)
    if broker.listening():
        sys.exit(f"something already listens on {broker.address}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with broker:
        print(
            f"Apache Kafka {KAFKA_VERSION} is on {broker.address}, with its data in {broker.folder}. Ctrl-C stops it."
        )
        sys.stdout.flush()
        try:
            broker.process.wait()
        except KeyboardInterrupt:
            print("Stopping.")


if __name__ == "__main__":
    main()
