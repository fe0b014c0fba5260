"""Options that several commands share, and what they turn into."""

import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from curvecast.cli.terminal.display import progress_bar, warn
from curvecast.readers import ReadOptions, read
from curvecast.readers.parsing.options import FLAGS
from curvecast.schemas.events import KINDS, Event, Kind
from curvecast.schemas.market import Market
from curvecast.schemas.presets import load_market
from curvecast.schemas.times import instant

Command = TypeVar("Command", bound=Callable[..., Any])
# Like `readers.read`, once it has its market and options.
Reader = Callable[..., list[Event]]
MARKET_HELP = "A zone or preset from `curvecast markets`, such as se3, fr or jepx, or a market file (TOML)."
DATE = click.DateTime(["%Y-%m-%d"])
FOLDER = click.Path(file_okay=False, path_type=Path)

market = click.option("--market", required=True, metavar="M", help=MARKET_HELP)
out = click.option("--out", required=True, type=FOLDER, metavar="DIR", help="Folder to write to.")
since = click.option(
    "--since", metavar="TIME", help="Start at the records written from this time (with its offset) on, or `now`."
)

_PATH_HELP = "a file or folder, or - for standard input. May be repeated."
_INPUTS = {
    "curves": f"Published bid/ask curves: {_PATH_HELP}",
    "prices": f"Settled prices: {_PATH_HELP} LEG=PATH gives one leg of a spread.",
    "forecasts": f"Point forecasts: {_PATH_HELP} LEG=PATH gives one leg of a spread.",
    "drivers": f"Forecasts of load, wind and solar, or fuel prices: {_PATH_HELP} ZONE=PATH gives another zone's.",
}


def kafka(command: Command) -> Command:
    """--bootstrap and --prefix."""
    prefix = "Prefix of the topics' names. [env: CURVECAST_PREFIX; default: curvecast]"
    bootstrap = "The Kafka broker. [env: CURVECAST_BOOTSTRAP; default: 127.0.0.1:9092]"
    command = click.option("--prefix", metavar="NAME", help=prefix)(command)
    return click.option("--bootstrap", metavar="HOST:PORT", help=bootstrap)(command)


def reading(command: Command) -> Command:
    """A flag for each of the readers' options."""
    for option in reversed(FLAGS):
        flag, about, choices = f"--{option.name.replace('_', '-')}", option.metadata["help"], option.metadata["choices"]
        kind, metavar = (click.Choice(choices), None) if choices else (str, option.metadata["metavar"])
        command = click.option(flag, type=kind, metavar=metavar, multiple=option.default == (), help=about)(command)
    return command


def inputs(*required: Kind) -> Callable[[Command], Command]:
    """--curves, --prices, --forecasts and --drivers."""

    def decorate(command: Command) -> Command:
        for kind, about in reversed(_INPUTS.items()):
            option = click.option(f"--{kind}", multiple=True, required=kind in required, metavar="PATH", help=about)
            command = option(command)
        return command

    return decorate


def read_options(given: Mapping[str, Any]) -> ReadOptions:
    shared = sum(bool(given.get(kind)) for kind in KINDS) > 1
    return ReadOptions(**{option.name: given[option.name] for option in FLAGS}, shared=shared)


def read_inputs(
    market: Market, given: Mapping[str, Any], kinds: Sequence[Kind] = KINDS, reader: Reader | None = None
) -> list[Event]:
    """The events in the files that `inputs` names, of some kinds or all. By default they are read by `reader_of`."""
    reader, events = reader or reader_of(market, given), []
    if "prices" in kinds and _seem_swapped(given):
        warn("by the files' names, --prices and --forecasts are swapped")
    for kind in kinds:
        if given.get(kind):
            with progress_bar(f"Reading {kind}") as progress:
                events += reader(kind, list(given[kind]), warn=warn, progress=progress)
    return events


def reader_of(market: Market, given: Mapping[str, Any], **keywords: Any) -> Reader:
    """`readers.read` for a market, with the flags of `reading` and any further keywords."""
    return partial(read, market, options=read_options(given), **keywords)


def _seem_swapped(given: Mapping[str, Any]) -> bool:
    prices, forecasts = given.get("prices"), given.get("forecasts")
    return _named(prices, "forecast") and _named(forecasts, "price") and not _named(forecasts, "forecast")


def _named(paths: Sequence[str] | None, word: str) -> bool:
    return any(word in Path(path).name.lower() for path in paths or ())


def market_name(market: str) -> str:
    """Commands that only read need no definition, so they take a market's name as well as its file."""
    return load_market(market).name if market.endswith(".toml") or Path(market).is_file() else market


def instant_since(since: str | None) -> float | None:
    if since is None:
        return None
    return time.time() if since == "now" else instant(since)
