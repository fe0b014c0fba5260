"""The demo: the engine on a simulated market, from files or fed to a broker."""

import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click

from curvecast.cli import options
from curvecast.cli.terminal.display import progress_bar
from curvecast.cli.terminal.results import show_backtest, show_dressed
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import day_name, local_clock

WARM_UP_DAYS = 40
MODELS = ("adaptive", "paper", "empirical", "gaussian")
BACKLOG_DAYS = 60


@click.command()
@click.option(
    "--out", type=options.FOLDER, default="curvecast-demo", show_default=True, metavar="DIR", help="Folder to write to."
)
@click.option(
    "--feed", is_flag=True, help="Feed the market to a broker instead, for `curvecast worker --market simulated`."
)
@click.option(
    "--pace", type=click.FloatRange(0), default=3, show_default=True, metavar="SECONDS", help="Per day, when feeding."
)
@click.option("--days", type=click.IntRange(1, 1000), default=100, show_default=True, help="Days to feed at that pace.")
@options.kafka
def demo(out: Path, feed: bool, pace: float, days: int, bootstrap: str | None, prefix: str | None) -> None:
    """See it work on a simulated market, with no broker or data."""
    market = load_market("simulated")
    click.secho("All data here is simulated: a hydro market like the paper's, running into a cold spell.", bold=True)
    if feed or bootstrap:
        _feed(market, bootstrap, prefix, pace, days)
    else:
        _from_files(market, out)


def _from_files(market: Market, out: Path) -> None:
    from curvecast import daily, runs
    from curvecast.simulation.hydro_market import simulate
    from curvecast.simulation.plain_files import write_plain_files

    events = list(simulate(market))
    first = datetime.fromtimestamp(int(events[0].start[0]), market.zone).date() + timedelta(WARM_UP_DAYS)
    with progress_bar("Learning from history") as progress:
        write_plain_files(out / "simulated", events)
        dressed = daily.dress(market, events, out=out / "dress", progress=progress)
    show_dressed(dressed, market)
    with progress_bar("Comparing models") as progress:
        result = runs.backtest(market, events, models=MODELS, score_from=first, out=out, progress=progress)
    show_backtest(result, market)
    click.echo(f"\nSimulated input files, to try the other commands on: {out / 'simulated'}")
    click.echo(f"Report: {(out / 'report.html').resolve()}")


def _feed(market: Market, bootstrap: str | None, prefix: str | None, pace: float, days: int) -> None:
    """A backlog at once, and then a day at a time until tomorrow's forecast."""
    from curvecast.simulation.hydro_market import simulate
    from curvecast.streams.clients.publisher import Publisher
    from curvecast.streams.cluster import Cluster
    from curvecast.streams.topics import create_topics

    cluster, tomorrow = Cluster.of(bootstrap, prefix), datetime.now(UTC).date() + timedelta(1)
    create_topics(cluster)
    with Publisher(cluster) as publisher:
        for event in simulate(market, BACKLOG_DAYS + days, last_day=tomorrow):
            publisher.send(event, market)
            day = int(local_clock(event.start, market.zone)[0][0])
            if day > tomorrow.toordinal() - days and event.kind != "curves":
                click.echo(f"sent simulated {event.kind} for {day_name(day)}")
                time.sleep(pace * (2 / 3 if event.kind == "forecasts" else 1 / 3))
