"""`publish`: send files to the service."""

from typing import Any

import click

from curvecast.cli import options
from curvecast.cli.terminal.display import progress_bar
from curvecast.schemas.events import KINDS, in_order
from curvecast.schemas.presets import load_market


@click.command()
@options.kafka
@options.market
@options.inputs()
@options.reading
def publish(bootstrap: str | None, prefix: str | None, market: str, **given: Any) -> None:
    """Send files to the input topics.

    Every file is read and checked before anything is sent. Sending the same files again changes nothing.
    """
    from curvecast.streams.clients.publisher import Publisher
    from curvecast.streams.cluster import Cluster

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
