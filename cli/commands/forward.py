"""`forward`: pass alerts on to those who act on them."""

import signal
import threading

import click

from curvecast.cli import options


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
    from curvecast.streams.alerting import forwarder
    from curvecast.streams.cluster import Cluster

    if bool(alertmanager) == bool(webhook):
        raise click.UsageError("give one of --alertmanager and --webhook")
    target = forwarder.Alertmanager(alertmanager, resend) if alertmanager else forwarder.Webhook(webhook or "")
    cluster, stopping = Cluster.of(bootstrap, prefix), threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopping.set())
    name = group or ("alertmanager" if alertmanager else "webhook")
    forwarder.forward(cluster, target, f"{cluster.prefix}.forward.{name}", options.instant_since(since), stopping)
