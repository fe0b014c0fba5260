"""The `curvecast` command. Each subcommand imports what it needs when it runs, so that help comes at once."""

import io
import sys

import click

from curvecast.cli.commands.audits import audit, explain
from curvecast.cli.commands.demo import demo
from curvecast.cli.commands.forward import forward
from curvecast.cli.commands.publish import publish
from curvecast.cli.commands.read import read
from curvecast.cli.commands.runs import backtest, dress, tune
from curvecast.cli.commands.tail import tail
from curvecast.cli.commands.topics import topics
from curvecast.cli.commands.worker import worker
from curvecast.schemas.errors import InputError, ServiceError


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="curvecast")
def curvecast() -> None:
    """Turn day-ahead electricity point forecasts into price distributions and alerts.

    Start with `curvecast demo`, which needs no broker and no data.

    Exit status: 0 on success, 1 for a difference found or a failure at run time, 2 for bad input.
    """


for _command in (demo, read, dress, backtest, tune, topics, publish, worker, tail, forward, audit, explain):
    curvecast.add_command(_command)


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Not every terminal's code page has Δ or a market's name.
        sys.stdout.reconfigure(errors="replace")
    try:
        curvecast()
    except InputError as error:
        _fail(str(error), 2)
    except ServiceError as error:
        _fail(str(error), 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)


def _fail(message: str, status: int) -> None:
    click.echo(f"error: {message}", err=True)
    sys.exit(status)
