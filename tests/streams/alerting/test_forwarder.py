"""Alerts to a real Alertmanager, and to a webhook that fails now and then."""

import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import orjson
import pytest
from conftest import ROOT, unavailable
from local_kafka import free_port
from rig import Process, Worker, address, get, held, publish
from support import COMMAND, eventually, history, shifted, simulated

from curvecast.schemas.market import Rule

MARKET = simulated(model="gaussian", rules=(Rule("high", 0.5, 0.3, above=200),))
EVENTS = history(6)
RISKY, SETTLED, RISKY_AGAIN = shifted(EVENTS[-4], 500), EVENTS[-2], shifted(EVENTS[-1], 500)


class Receiver(BaseHTTPRequestHandler):
    def do_POST(self):
        body = orjson.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.answers.pop(0) if self.server.answers else 200
        if status == 200:
            self.server.bodies.append(body)
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()

    def log_message(self, *arguments):
        pass


@pytest.fixture
def receiver():
    with ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.answers, server.bodies, server.url = [], [], f"http://127.0.0.1:{server.server_port}/secret-path"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def worker(cluster, tmp_path):
    publish(cluster, MARKET, [*EVENTS[:-4], RISKY])
    with Worker(cluster, [MARKET], tmp_path) as worker:
        worker.wait_for(simulated=len(EVENTS) - 3)
        yield worker


def test_a_webhook_gets_one_notification_a_day_through_failures_and_a_restart(cluster, worker, receiver, tmp_path):
    command = [*COMMAND, "forward", *address(cluster), "--webhook", receiver.url]
    receiver.answers = [500, 302]
    with Process(command, tmp_path / "first.log") as forwarder:
        eventually(lambda: receiver.bodies)
        forwarder.stop()
    assert [body["text"] for body in receiver.bodies] == ["simulated 2016-01-20: high firing (24)"]
    assert "secret-path" not in forwarder.log

    publish(cluster, MARKET, [SETTLED])
    with Process(command, tmp_path / "second.log"):
        eventually(lambda: len(receiver.bodies) > 1)
    delivered = [alert for body in receiver.bodies for alert in body["alerts"]]
    assert delivered == list(map(orjson.loads, held(cluster)["simulated"]["alerts"]))


def test_alertmanager_shows_alerts_firing_then_resolved_and_misses_none_across_restarts(
    cluster, worker, receiver, tmp_path
):
    if not (program := shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")):
        unavailable("no Alertmanager (Debian: apt install prometheus-alertmanager)")
    settings = (
        (ROOT / "examples" / "alertmanager.yml").read_text().replace("http://127.0.0.1:8080/notify", receiver.url)
    )
    (tmp_path / "alertmanager.yml").write_text(
        settings.replace("group_wait: 30s", "group_wait: 1s\n  group_interval: 1s")
    )
    listen = f"127.0.0.1:{free_port()}"
    flags = {"config.file": tmp_path / "alertmanager.yml", "storage.path": tmp_path, "web.listen-address": listen}
    alertmanager = [program, *(f"--{name}={value}" for name, value in flags.items()), "--cluster.listen-address="]
    forward = [*COMMAND, "forward", *address(cluster), "--alertmanager", f"http://{listen}", "--resend=1"]

    def firing():
        status, body = get(f"http://{listen}/api/v2/alerts")
        return sorted(alert["labels"]["delivery_day"] for alert in orjson.loads(body)) if status == 200 else None

    with Process(forward, tmp_path / "forward.log") as forwarder, Process(alertmanager, tmp_path / "first.log"):
        (notification, *_) = eventually(lambda: receiver.bodies)
        assert (notification["status"], len(notification["alerts"]), len(receiver.bodies)) == ("firing", 24, 1)
        assert notification["alerts"][0]["annotations"]["probability"] == "1.0"
        assert "probability" not in notification["alerts"][0]["labels"]
        forwarder.stop()

    # Both are down. Alertmanager forgets its alerts, and the next day's fire meanwhile.
    publish(cluster, MARKET, [shifted(RISKY_AGAIN, 2000)])
    with Process(forward, tmp_path / "forward.log") as forwarder:
        eventually(lambda: "delivery failed" in forwarder.log)
        for _ in range(2):
            with Process(alertmanager, tmp_path / "second.log"):
                eventually(lambda: firing() == ["2016-01-20"] * 24 + ["2016-01-21"] * 24)
        with Process(alertmanager, tmp_path / "third.log"):
            eventually(lambda: len(firing() or []) == 48)
            receiver.bodies.clear()
            publish(cluster, MARKET, [SETTLED])
            eventually(lambda: firing() == ["2016-01-21"] * 24)
