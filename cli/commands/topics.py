"""`topics`: set the cluster up."""

import click

from curvecast.cli import options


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
