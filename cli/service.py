"""The commands that run and feed the service on Kafka."""

import signal
import sys
import threading
import time
from importlib.resources import files
from typing import Any

import click

from curvecast.cli import options
from curvecast.cli.display import progress_bar, warn
from curvecast.schemas.events import KINDS, in_order
from curvecast.schemas.presets import load_market
from curvecast.schemas.records import OUTPUTS
from curvecast.schemas.times import instant


@click.command()
@options.kafka
@click.option(
    "--partitions", type=click.IntRange(1, 1000), help="The most workers that can share the load. [default: 6]"
)
@click.option("--replicas", type=click.IntRange(1, 9), help="Replication factor. [default: the brokers, up to 3]")
def topics(bootstrap: str | None, prefix: str | None, partitions: int | None, replicas: int | None) -> None:
    """Create the topics, with the retention that audits need."""
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.topics import create_topics

    created = create_topics(Cluster.of(bootstrap, prefix), partitions, replicas)
    click.echo("\n".join(f"created {topic}" for topic in created) or "All topics exist already.")


@click.command()
@options.kafka
@options.market
@options.inputs()
@options.reading
def publish(bootstrap: str | None, prefix: str | None, market: str, **given: Any) -> None:
    """Send files to the input topics.

    Every file is read and checked before anything is sent. Sending the same files again changes nothing.
    """
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.publisher import Publisher

    if not any(given[kind] for kind in KINDS):
        raise click.UsageError("give at least one of --curves, --prices and --forecasts")
    definition, cluster = load_market(market), Cluster.of(bootstrap, prefix)
    events = in_order(options.read_inputs(definition, given))
    with Publisher(cluster) as publisher, progress_bar("Publishing") as progress:
        for done, event in enumerate(events, 1):
            publisher.send(event, definition)
            progress(done, len(events))
    for kind in KINDS:
        if sent := [len(event.start) for event in events if event.kind == kind]:
            click.echo(f"{cluster.topic(kind)}: sent {sum(sent):,} periods")
    click.echo("A worker takes them from here; `curvecast tail rejects` shows any that it refuses.")


@click.command()
@options.kafka
@click.option(
    "--market", "markets", required=True, multiple=True, metavar="M", help=f"{options.MARKET_HELP} May be repeated."
)
@click.option("--web-port", type=click.IntRange(1, 65535), metavar="N", help="Serve the desk page, health and metrics.")
@click.option("--web-host", default="127.0.0.1", show_default=True, metavar="HOST", help="Address to serve on.")
@click.option(
    "--session-timeout",
    type=click.FloatRange(3, 300),
    default=10,
    show_default=True,
    metavar="SECONDS",
    help="How long a silent worker keeps its markets.",
)
def worker(
    bootstrap: str | None, prefix: str | None, markets: tuple[str, ...], web_port: int | None, web_host: str,
    session_timeout: float,
) -> None:  # fmt: skip
    """Run a worker, which dresses each forecast as it arrives.

    Start more with the same options to share the markets. SIGTERM or Ctrl-C stops one cleanly.
    """
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.worker import WebSettings, run_worker

    definitions = [load_market(market) for market in markets]
    web = WebSettings(web_host, web_port, files("curvecast.verification") / "static") if web_port else None
    run_worker(Cluster.of(bootstrap, prefix), definitions, web, session_timeout)


@click.command()
@options.kafka
@click.option("--market", metavar="M", help="Only this market: its name, or its file.")
@options.since
@click.option("--follow/--no-follow", default=True, help="Wait for new records, or stop at the end. [default: follow]")
@click.option("--json", "as_json", is_flag=True, help="Whole records, even on a terminal.")
@click.argument("topic", type=click.Choice([*OUTPUTS, *KINDS, "journal"]))
def tail(
    bootstrap: str | None, prefix: str | None, market: str | None, since: str | None, follow: bool, as_json: bool,
    topic: str,
) -> None:  # fmt: skip
    """Print a topic's committed records, from its beginning.

    A terminal gets a summary of each, and a pipe or file gets JSON, a record a line.
    """
    from curvecast.cli.lines import summary
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.following import Follower

    key, whole = options.market_name(market).encode() if market else None, as_json or not sys.stdout.isatty()
    try:
        with Follower(Cluster.of(bootstrap, prefix), topic, since=_instant(since), key=key) as follower:
            message = None
            for message in follower.follow() if follow else follower.held():
                value = message.value or b""
                click.echo(value.replace(b"\n", b" ") if whole else summary(topic, value))
            if message is None:
                warn(f"no {topic} found" + (f" for a market named {market!r}" if market else ""))
    except KeyboardInterrupt:
        return


@click.command()
@options.kafka
@click.option("--alertmanager", metavar="URL", help="Prometheus Alertmanager, like http://127.0.0.1:9093.")
@click.option(
    "--webhook", metavar="URL", envvar="CURVECAST_WEBHOOK", show_envvar=True, help="An address to POST JSON to."
)
@click.option("--group", metavar="NAME", help="Name under which it keeps its place; give each receiver its own.")
@options.since
@click.option(
    "--resend",
    type=click.FloatRange(0.5, 3600),
    default=30,
    show_default=True,
    metavar="SECONDS",
    help="How often Alertmanager is sent the firing alerts again.",
)
def forward(
    bootstrap: str | None, prefix: str | None, alertmanager: str | None, webhook: str | None, group: str | None,
    since: str | None, resend: float,
) -> None:  # fmt: skip
    """Forward alerts to Alertmanager or a webhook.

    It retries until the receiver takes them, and resumes where it stopped; --since applies to its first start only.
    CURVECAST_FORWARD_AUTHORIZATION, if set, is sent as the Authorization header.
    """
    from curvecast.streams import forwarder
    from curvecast.streams.cluster import Cluster

    if bool(alertmanager) == bool(webhook):
        raise click.UsageError("give one of --alertmanager and --webhook")
    target = forwarder.Alertmanager(alertmanager, resend) if alertmanager else forwarder.Webhook(webhook or "")
    cluster, stopping = Cluster.of(bootstrap, prefix), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    name = group or ("alertmanager" if alertmanager else "webhook")
    forwarder.forward(cluster, target, f"{cluster.prefix}.forward.{name}", _instant(since), stopping)


def _instant(since: str | None) -> float | None:
    if since is None:
        return None
    return time.time() if since == "now" else instant(since)


COMMANDS = (topics, publish, worker, tail, forward)
