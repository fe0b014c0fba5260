"""The commands that look into one delivery day: what stood, and why."""

from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from curvecast.cli import journals, options
from curvecast.cli.terminal.display import progress_bar, warn
from curvecast.schemas.errors import InputError

if TYPE_CHECKING:
    from curvecast.audit.archive import Archive
    from curvecast.audit.as_of import AsOf, Record
    from curvecast.audit.explain import StoredState
    from curvecast.streams.clients.latest import TopicRecords

_as_of = click.option(
    "--as-of", metavar="T", help="A time, on the market's clock if it has no offset, or a journal sequence number."
)


@click.command()
@journals.options
@click.option(
    "--day", type=options.DATE, metavar="DATE",
    help="The delivery day. [default: the next without prices, or the day after the time in --as-of]",
)  # fmt: skip
@_as_of
@click.option("--periods", is_flag=True, help="List every period, where they are shorter than an hour.")
@click.option("--csv", "as_csv", is_flag=True, help="The distributions as CSV, with the 99 percentiles.")
@click.option("--json", "as_json", is_flag=True, help="The distributions, alerts and scenarios as JSON.")
def show(
    bootstrap: str | None, prefix: str | None, market: str | None, folder: Path | None, day: datetime | None,
    as_of: str | None, periods: bool, as_csv: bool, as_json: bool,
) -> None:  # fmt: skip
    """Print a day's distributions and alerts, as they stand or as they stood at some time.

    It reads that day's published records, and replays nothing.
    """
    from curvecast.audit.as_of import AsOf, View
    from curvecast.schemas.wire import encode

    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    with journals.published(bootstrap, prefix, market, folder) as records:
        point = AsOf.of(as_of, records.timezone())
        delivery_day = day.date().isoformat() if day else _default_day(records, point)
        found = View(records, point).day(records.market, delivery_day)
    for note in found["notes"]:
        warn(note)
    if not found["distributions"]:
        when = "" if as_of is None else f" as of {point}"
        warn(f"{records.market} has no distribution for {delivery_day}{when}")
    if as_json:
        click.echo(encode(found))
    elif as_csv:
        _print_csv(found["distributions"])
    elif found["distributions"]:
        _print_day(found, periods)


@click.command()
@journals.options
@click.option(
    "--start", required=True, metavar="TIME", help="The period, like 2024-01-10T17:00; market time if no offset."
)
@click.option("--revision", type=click.IntRange(1), help="The revision to explain. [default: the last]")
@_as_of
@click.option("--features", is_flag=True, help="List the model's features too, each with its meaning and effect.")
@click.option("--replay", is_flag=True, help="Replay the whole journal, even where a stored state would do.")
@click.option("--json", "as_json", is_flag=True, help="Everything as JSON, with every residual.")
def explain(
    bootstrap: str | None, prefix: str | None, market: str | None, folder: Path | None, start: str,
    revision: int | None, as_of: str | None, features: bool, replay: bool, as_json: bool,
) -> None:  # fmt: skip
    """Say why one period got its distribution, from what was known when it was issued."""
    from curvecast.audit import explain as explaining
    from curvecast.cli.terminal.explanation import show_explanation
    from curvecast.schemas.wire import encode

    if revision is not None and as_of is not None:
        raise click.UsageError("give --revision or --as-of, not both")
    explanation = None
    with journals.one(bootstrap, prefix, market, folder) as journal:
        if not replay and (stored := _stored_state(journal)):
            explanation = explaining.explain_from_state(journal, stored, start, revision, as_of)
        if explanation is None:
            with progress_bar("Replaying the journal") as progress:
                explanation = explaining.explain(journal, start, revision, progress, as_of)
    for note in explanation.notes:
        warn(note)
    if as_json:
        click.echo(encode(asdict(explanation)))
    else:
        show_explanation(explanation, features)


def _stored_state(journal: "journals.AnyJournal") -> "StoredState | None":
    from curvecast.audit.archive import Archive
    from curvecast.audit.run_folder import stored_state

    return stored_state(journal) if isinstance(journal, Archive) else journal.stored_state()


def _default_day(records: "Archive | TopicRecords", as_of: "AsOf") -> str:
    if as_of.sequence is not None:
        raise click.UsageError("with a sequence number in --as-of, give --day too")
    if as_of.time is not None:
        asked = datetime.fromisoformat(as_of.time).astimezone(records.timezone() or UTC)
        return (asked.date() + timedelta(days=1)).isoformat()
    if (day := records.coming_day()) is None:
        raise InputError(
            f"{records.market} has no dressed day to show; name one with --day. If it has had only prices, send it "
            "forecasts or drivers, or set `baseline = true` in its market file"
        )
    return day


def _print_day(found: "Record", periods: bool) -> None:
    from curvecast.cli.terminal.days import show_days
    from curvecast.cli.terminal.reasons import price_decimals
    from curvecast.distribution import Distribution, Scenarios

    newest = max(found["distributions"], key=lambda record: record["sequence"])
    received = f"received {newest['received']}" if newest.get("received") else "with no time of receipt"
    click.echo(f"Last revised by journal entry {newest['sequence']}, {received}.")
    scenarios = [Scenarios(found["scenarios"])] if found["scenarios"] else []
    distributions = [Distribution(record) for record in found["distributions"]]
    show_days(distributions, scenarios, found["alerts"], periods, price_decimals(found["distributions"]))


def _print_csv(distributions: list["Record"]) -> None:
    """Every cell is a time, a number or a list of curvecast's own flags, so none needs quoting."""
    fields = ("start", "end", "sequence", "issued", "received", "revision", "lead", "point", "mean")
    click.echo(",".join([*fields, *(f"q{percent:02}" for percent in range(1, 100)), "flags"]))
    for record in distributions:
        cells = [*(record.get(name, "") for name in fields), *record["quantiles"], " ".join(record["flags"])]
        click.echo(",".join(map(str, cells)))
