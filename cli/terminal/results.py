"""The results of file runs, as readable tables."""

import shutil
import textwrap
from collections import defaultdict
from datetime import datetime
from typing import TYPE_CHECKING

import click

from curvecast.cli.terminal.display import heading, table, warn
from curvecast.schemas.market import Market

if TYPE_CHECKING:
    from curvecast.daily import Dressed
    from curvecast.runs import Backtest

MOST_PERIODS = 100


def show_dressed(dressed: "Dressed", market: Market) -> None:
    for warning in dressed.warnings:
        warn(warning)
    if not dressed.distributions:
        warn("every forecast already has a price, so there is nothing to dress; `curvecast backtest` scores the past")
        return
    shown, digits = dressed.distributions[:MOST_PERIODS], market.decimals - 2
    heading(f"Distributions in {market.price_unit}, times in {market.timezone}, model {shown[0].record['model']}")
    chances = shown[0].record["probabilities"]
    odds = [f"P({'>' if each['direction'] == 'above' else '<'}{each['threshold']:g})" for each in chances]
    rows = [
        [
            f"{each.start.astimezone(market.zone):%m-%d %H:%M}",
            *(f"{price:.{digits}f}" for price in (each.point, *map(each.quantile, (0.1, 0.5, 0.9, 0.99)))),
            *(f"{chance['probability']:.0%}" for chance in each.record["probabilities"]),
        ]
        for each in shown
    ]
    table(["start", "point", "10%", "median", "90%", "99%", *odds], rows)
    if more := len(dressed.distributions) - len(shown):
        click.echo(f"and {more:,} more periods")
    if flags := sorted({flag for each in dressed.distributions for flag in each.flags}):
        click.echo(f"Flags: {', '.join(flags)}")
    _show_alerts(dressed, market)


def show_backtest(result: "Backtest", market: Market) -> None:
    for warning in result.warnings:
        warn(warning)
    heading(f"Scores in {market.price_unit}; lower is better. CRPS is over the 99 percentiles.")
    rows = [
        [
            row["model"],
            f"{row['n']:,}",
            *(f"{row[name]:.4f}" for name in ("crps", "q10", "q90", "q99")),
            f"{row['in80']:.1%}",
            f"{row['p_day']:.4f} vs {row['against']}" if row["against"] else "",
        ]
        for row in sorted(result.scores, key=lambda row: float(row["crps"]))
    ]
    table(["model", "periods", "CRPS", "q10", "q90", "q99", "in 80%", "p, day-wise"], rows, text=(0, 7))
    _show_breakdown(result)
    for paragraph in result.verdict.splitlines():
        click.echo("\n" + textwrap.fill(paragraph, min(100, shutil.get_terminal_size().columns)))


def _show_breakdown(result: "Backtest") -> None:
    if any(row["lead"] != 1 for row in result.leads):
        heading("By days ahead")
        rows = [[r["model"], r["lead"], f"{r['n']:,}", f"{r['crps']:.4f}", f"{r['in80']:.1%}"] for r in result.leads]
        table(["model", "days", "periods", "CRPS", "in 80%"], rows)
    best = min(result.scores, key=lambda row: float(row["crps"]))["model"]
    if len(sources := [row for row in result.sources if row["model"] == best]) > 1:
        heading(f"Sources, as {best} weighed them")
        rows = [[row["source"], f"{row['n']:,}", f"{row['mae']:.4f}", f"{row['weight']:.1%}"] for row in sources]
        table(["source", "periods", "mean absolute error", "weight"], rows)


def _show_alerts(dressed: "Dressed", market: Market) -> None:
    heading("Alerts" if dressed.alerts else "No alerts")
    by_rule = defaultdict(list)
    for alert in dressed.alerts:
        by_rule[alert["delivery_day"], alert["rule"], alert["severity"]].append(alert)
    rows = []
    for about, alerts in by_rule.items():
        spans: list[list[str]] = []
        for alert in alerts:
            if spans and spans[-1][1] == alert["start"]:
                spans[-1][1] = alert["end"]
            else:
                spans.append([alert["start"], alert["end"]])
        hours = [
            "-".join(f"{datetime.fromisoformat(at).astimezone(market.zone):%H:%M}" for at in span) for span in spans
        ]
        when = ", ".join(hours) if alerts[0]["scope"] == "period" else "the day"
        rows.append([*about, when, max(alerts, key=lambda alert: alert["probability"])["message"]])
    if rows:
        table(["day", "rule", "severity", "when", "at its highest"], rows, text=range(5))
