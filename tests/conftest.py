import os
import shutil
import uuid
from pathlib import Path

import local_kafka
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent


def unavailable(reason):
    """Skip on a developer's machine, but never in CI."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("CURVECAST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "jepx").is_dir():
        unavailable(f"no real market data in {folder}; set CURVECAST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def bootstrap(tmp_path_factory):
    """A real Apache Kafka: the one named in the environment, else one in Docker, else one from Maven's jars."""
    if named := os.environ.get("CURVECAST_TEST_BOOTSTRAP"):
        yield named
    elif docker_answers():
        from testcontainers.kafka import KafkaContainer

        settings = local_kafka.as_environment(local_kafka.broker_settings())
        with KafkaContainer().with_kraft().with_envs(**settings) as container:
            yield container.get_bootstrap_server()
    elif local_kafka.can_run():
        broker = local_kafka.LocalKafka(tmp_path_factory.mktemp("kafka")).start()
        yield broker.address
        broker.kill()
    else:
        unavailable(f"no broker: set CURVECAST_TEST_BOOTSTRAP, or start Docker; {local_kafka.MISSING}")


def needs_local_kafka():
    if not local_kafka.can_run():
        unavailable(local_kafka.MISSING)


def program(*names, package):
    """The path of the first of these that is installed."""
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        unavailable(f"no {names[0]} (Debian: apt install {package})")
    return found


def docker_answers():
    import docker

    try:
        return docker.from_env(timeout=3).ping()
    except (docker.errors.DockerException, OSError):
        return False


@pytest.fixture
def cluster(bootstrap):
    return new_cluster(bootstrap)


def new_cluster(bootstrap, partitions=3):
    """Fresh topics under a prefix of their own."""
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.topics import create_topics

    cluster = Cluster(bootstrap, f"test-{uuid.uuid4().hex[:8]}")
    create_topics(cluster, partitions=partitions)
    return cluster


@pytest.fixture
def page():
    """A page in headless Chromium."""
    from playwright.sync_api import sync_playwright

    names = (os.environ.get("CURVECAST_TEST_BROWSER", "chromium"), "chromium-browser", "google-chrome")
    if not (executable := next(filter(None, map(shutil.which, names)), None)):
        unavailable("no browser: install Chromium (Debian: apt install chromium), or set CURVECAST_TEST_BROWSER")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=["--disable-gpu", "--disable-quic"])
        yield browser.new_page()
        browser.close()


@pytest.fixture(scope="session")
def jepx_events(shared_data):
    """The real JEPX events of some delivery days, counted from the first with curves, in order of publication."""
    from curvecast import read
    from curvecast.schemas.events import in_order

    folder = shared_data / "jepx"
    curve_files = sorted((folder / "curves").rglob("*.xz"))
    forecasts = read("jepx", "forecasts", folder / "forecasts.csv")
    prices = {int(event.start[0]): event for event in read("jepx", "prices", folder / "prices")}

    def events(first, days):
        chosen = forecasts[first : first + days]
        curves = read("jepx", "curves", *curve_files[first : first + days])
        return in_order([*chosen, *curves, *(prices[int(event.start[0])] for event in chosen)])

    return events
