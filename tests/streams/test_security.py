"""SASL over TLS for every client, on a broker of its own with a throw-away certificate."""

import os
import subprocess

import local_kafka
import pytest
from conftest import unavailable
from rig import Worker, address, held
from support import curvecast

from curvecast import load_market
from curvecast.streams.cluster import Cluster

PASSWORD = "simulated-secret-4711"


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """The plain address, the secure one, and the environment that opens it."""
    if not local_kafka.can_run():
        unavailable(local_kafka.MISSING)
    folder, port = tmp_path_factory.mktemp("secure"), local_kafka.free_port()
    store = ["keytool", "-keystore", folder / "broker.p12", "-storepass", "throwaway", "-alias", "broker"]
    subprocess.run(
        [*store, "-genkeypair", "-keyalg", "EC", "-dname", "CN=broker", "-ext", "SAN=IP:127.0.0.1"], check=True
    )
    subprocess.run([*store, "-exportcert", "-rfc", "-file", folder / "ca.pem"], check=True)
    properties = {
        "ssl.keystore.location": folder / "broker.p12",
        "ssl.keystore.password": "throwaway",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": (
            f'org.apache.kafka.common.security.plain.PlainLoginModule required user_desk="{PASSWORD}";'
        ),
    }
    login = {"CURVECAST_SASL_USERNAME": "desk", "CURVECAST_SASL_PASSWORD": PASSWORD}
    with local_kafka.LocalKafka(folder, secure_port=port, properties=properties) as broker:
        yield broker.address, f"127.0.0.1:{port}", login | {"CURVECAST_TLS_CA": str(folder / "ca.pem")}


def test_every_client_connects_and_the_password_shows_nowhere(secure, tmp_path):
    plain, bootstrap, environment = secure
    cluster = Cluster(bootstrap, "secure")
    curvecast("demo", "--feed", "--pace=0", "--days=1", *address(cluster), env=environment)
    with Worker(cluster, [load_market("simulated")], tmp_path, env=os.environ | environment) as worker:
        worker.wait_for(simulated=181)
        worker.stop()
    assert curvecast("tail", *address(cluster), "--no-follow", "alerts", env=environment).stdout
    assert "clean" in curvecast("audit", *address(cluster), "--market=simulated", env=environment).stdout
    assert PASSWORD not in worker.log + str(held(Cluster(plain, "secure")))


@pytest.mark.parametrize(
    ("command", "change", "cause"),
    [
        (["worker", "--market=jepx"], {"CURVECAST_SASL_PASSWORD": "wrong-guess"}, "refused the login of 'desk'"),
        (["topics"], {"CURVECAST_TLS_CA": "", "CURVECAST_TLS": "1"}, "certificate verify failed"),
        (["topics"], {"CURVECAST_TLS_CA": ""}, "settings suit this port"),
    ],
)
def test_a_wrong_password_or_certificate_gives_a_plain_message(command, change, cause, secure):
    _, bootstrap, environment = secure
    (line,) = curvecast(*command, "--bootstrap", bootstrap, env=environment | change, status=1).stderr.splitlines()
    assert cause in line
    assert "wrong-guess" not in line


def test_an_unreachable_broker_gives_a_plain_message():
    nobody = f"127.0.0.1:{local_kafka.free_port()}"
    (line,) = curvecast("worker", "--market=jepx", "--bootstrap", nobody, status=1).stderr.splitlines()
    assert line.startswith(f"error: cannot reach Kafka at {nobody}")
