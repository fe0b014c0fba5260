"""The report's words and tables as HTML. All text passes through `escape` here."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from curvecast.schemas.market import Market, Rule
from curvecast.verification.scoring.breakdown import Row, ranked_sources
from curvecast.verification.scoring.evaluation import Evaluation
from curvecast.verification.scoring.sample import BANDS
from curvecast.verification.scoring.significance import SIGNIFICANT
from curvecast.verification.scoring.verdict import far_off, findings, misses_its_band
from curvecast.verification.scoring.wording import counted, figure, improvement

SIMULATED = (
    '<p class="banner"><strong>Simulated data.</strong> These prices, curves and forecasts were made up by a '
    "simulator. The scores say nothing about any real market.</p>"
)


class Strong(str):
    """A cell's text that should stand out."""


class Faulty(str):
    """A cell's text that should stand out as a warning."""


def verdict(evaluation: Evaluation) -> str:
    return "\n".join(f"<p>{escape(finding)}</p>" for finding in findings(evaluation))


def subject(market: Market) -> str:
    """What the prices are, in a sentence's first words."""
    return escape(f"The price of {' less that of '.join(market.spread)}," if market.spread else "Prices")


def tiles(evaluation: Evaluation) -> str:
    """The best model's headline figures."""
    best, unit = _ranked(evaluation)[0], evaluation.market.price_unit
    facts = {
        "Best model" if len(evaluation.scores) > 1 else "Model": str(best["model"]),
        f"CRPS, {unit}": figure(float(best["crps"])),
        "In the 80% band": f"{best['in80']:.1%}",
        "Days scored": f"{evaluation.sample.days:,}",
    }
    return "".join(f"<div><dt>{escape(name)}</dt><dd>{escape(value)}</dd></div>" for name, value in facts.items())


def scores(evaluation: Evaluation) -> str:
    ranked, names = _ranked(evaluation), ("crps", "q10", "q90", "q99", "mae")
    lowest = {name: min(float(row[name]) for row in ranked) for name in names}
    decimals = int(np.clip(4 - np.trunc(np.log10(lowest["crps"] or 1)), 1, 8))
    header, rows = ["Model", "CRPS", "q10", "q90", "q99", "Point alone"], []
    for row in ranked:
        cells = [_marked(f"{row[name]:,.{decimals}f}", len(ranked) > 1 and row[name] == lowest[name]) for name in names]
        rows.append([str(row["model"]), *cells])
    if len(ranked) > 1:
        header[2:2] = ["Best leads by", "p by day"]
        rows[0][2:2] = ["–", "–"]
        for cells, row in zip(rows[1:], ranked[1:], strict=True):
            cells[2:2] = [f"{improvement(lowest['crps'], float(row['crps'])):.1%}", _p_value(float(row["p_day"]))]
    return _table("Scores", header, rows)


def coverage(evaluation: Evaluation) -> str:
    header = ["Model", *(f"In {percent}%" for percent in BANDS), *(f"Width {percent}%" for percent in BANDS)]
    rows = [
        [str(row["model"]), *(f"{row[f'in{percent}']:.1%}" for percent in BANDS)]
        + [f"{row[f'width{percent}']:,.2f}" for percent in BANDS]
        for row in _ranked(evaluation)
    ]
    return _table("Coverage and width", header, rows)


def risks(evaluation: Evaluation) -> str:
    """What settled at and below zero, and under it what each model expected."""
    unit = evaluation.market.price_unit
    columns = {
        "negative_cost": f"Cost of negative prices, {unit}",
        "within_1_of_zero": "Within 1 of zero",
        "exactly_zero": "Exactly zero",
    }
    if evaluation.market.spread:
        columns["absolute_value"] = f"Size of the spread, {unit}"

    def shown(name: str, value: float) -> str:
        decimals = evaluation.market.decimals - 1
        form, least = (".2%", 0.0001) if name.endswith("zero") else (f",.{decimals}f", 10.0**-decimals)
        return f"< {least:{form}}" if 0 < value < least else format(value, form)

    real = evaluation.best.risks
    rows = [["Settled", *(shown(name, real.measures[name].real) for name in columns), "–"]]
    for model in evaluation.ranking:
        found, wrong = evaluation.models[model].risks, far_off(evaluation, evaluation.models[model])
        cells = []
        for name in columns:
            measure = found.measures[name]
            text = shown(name, measure.forecast) + (f" ({measure.ratio:.2f})" if measure.real else "")
            cells.append(Faulty(text) if name in wrong else text)
        rows.append([model, *cells, _optional(found.brier_over_never, ".2f")])
    return _table("Risk measures", ["Model", *columns.values(), "Brier over never"], rows)


def costs(evaluation: Evaluation) -> str:
    """How well the paths covered the cost of one day and of several, if the market draws any."""
    rows = []
    for model in evaluation.ranking:
        for days, coverage in evaluation.models[model].risks.costs.items():
            in80 = Faulty(f"{coverage.in80:.1%}") if misses_its_band(days, coverage) else f"{coverage.in80:.1%}"
            rows.append([model, str(days), f"{coverage.count:,}", in80, f"{coverage.outside:.1%}"])
    if not rows:
        return ""
    paths = evaluation.market.scenarios
    note = (
        "The cost of a steady load, summed along each path as the scenarios stood at the first day's gate closure. It "
        f"should lie in the paths' 80% band 80% of the time, and outside all {paths:,} about {2 / (paths + 1):.0%}. "
        "Several days need forecasts for the days ahead."
    )
    table = _table("The cost of whole days", ["Model", "Days", "Cases", "In the 80% band", "Outside all paths"], rows)
    return f"<h3>The cost of whole days</h3>{_note(note)}{table}"


def sources(evaluation: Evaluation) -> str:
    """A section of its own, if there is more than one source."""
    models = evaluation.ranking
    ranked = ranked_sources([row for row in evaluation.sources if row["model"] == models[0]])
    if len(ranked) < 2:
        return ""
    weights = {(row["model"], row["source"]): float(row["weight"]) for row in evaluation.sources}
    rows = []
    for row in ranked:
        compared = "–"
        if row["relative_mae"] != "":
            compared = f"{float(row['relative_mae']) - 1:+.1%} on {counted(int(row['shared_days']), 'day')}"
        shares = [_optional(weights.get((model, row["source"]), np.nan), ".1%") for model in models]
        rows.append([str(row["source"]), compared, figure(float(row["mae"])), f"{row['days']:,}", *shares])
    header = ["Source", "Against the others", "Own error", "Own days", *(f"Weight in {model}" for model in models)]
    note = (
        f"Each source's mean absolute error at gate closure, in {evaluation.market.price_unit}. Some days are harder "
        "than others, so sources are ranked by their error against the others' mean on the same days. A weight is the "
        "mean over all scored days, and 0 on those without a forecast. A source with a low error and a low weight "
        "adds little to the others."
    )
    table = _table("Sources", header, rows)
    return f'<section id="sources"><h2>Sources</h2>{_note(note)}{table}</section>'


def drivers(evaluation: Evaluation) -> str:
    """A section of its own, if there are any: what they were worth, and the series."""
    if not evaluation.drivers:
        return ""
    rows = []
    for model in evaluation.ranking:
        if worth := evaluation.models[model].drivers:
            gain = f"{improvement(worth.mae, worth.mae_without):.1%}"
            errors = [figure(worth.mae_without), figure(worth.mae), gain]
            rows.append([model, *errors, _p_value(worth.p_day), f"{worth.days:,}", f"{worth.weight:.1%}"])
    note = (
        f"The mean absolute error of curvecast's own forecast, the baseline, in {evaluation.market.price_unit}: as it "
        "would have been from prices alone, and as it was with the day's drivers. Its weight is among the sources."
    )
    header = ["Model", "Without", "With", "Gain", "p by day", "Days", "Weight"]
    worth_table = _table("What the drivers were worth", header, rows) if rows else ""
    series = [
        [series.name, f"{series.days:,}", "assumed" if series.undated else "given"] for series in evaluation.drivers
    ]
    series_table = _table("Series", ["Series", "Scored days known in time", "Publication time"], series)
    details = f"<details><summary>The series</summary>{series_table}</details>"
    return f'<section id="drivers"><h2>What the drivers were worth</h2>{_note(note)}{worth_table}{details}</section>'


def significance(evaluation: Evaluation) -> str:
    """Every test: the three scores against the best model, and CRPS between each pair."""
    best, *others = ranking = evaluation.ranking
    if not others:
        return '<p class="note">One model has nothing to be tested against. Repeat <code>--model</code> to compare.</p>'
    columns = {
        f"{name} by {unit}": f"p_{unit}{ending}"
        for name, ending in (("CRPS", ""), ("q10", "_q10"), ("q90", "_q90"))
        for unit in ("day", "period")
    }
    against_best = [
        [str(row["model"]), *(_p_value(float(row[column])) for column in columns.values())]
        for row in _ranked(evaluation)[1:]
    ]
    pairs = [
        [one, *("–" if one == other else _p_value(evaluation.p_values[one, other]) for other in ranking)]
        for one in ranking
    ]
    tables = _table("Tests against the best model", [f"Against {best}", *columns], against_best)
    tables += _table("Tests of each pair", ["CRPS by day", *ranking], pairs)
    return f"<details><summary>All p-values, with the paper's test by period</summary>{tables}</details>"


def alerts(evaluation: Evaluation) -> str:
    """A table per rule, in the market's order. The page shows the one that the reader picks."""
    models, parts = list(evaluation.models), []
    for record in evaluation.rules:
        cases, breaches = len(record.happened), int(record.happened.sum())
        summary = f"{_described(record.rule, evaluation.market.price_unit)} "
        if not cases:
            parts.append(f'<div class="rule"><p>{escape(summary)}It has no settled case to score.</p></div>')
            continue
        noun, rate = "period" if record.rule.scope == "period" else "day", breaches / cases
        summary += f"That happened in {breaches:,} of {counted(cases, noun)} ({rate:.1%})."
        if 0 < rate < 1:
            summary += f" Always saying {rate:.1%} would have a Brier score of {rate * (1 - rate):.5f}."
        tallies = {model: record.tally(models.index(model)) for model in evaluation.ranking}
        lowest = min(float(tally["brier"]) for tally in tallies.values())
        rows = [
            [model, _marked(f"{tally['brier']:.5f}", len(models) > 1 and tally["brier"] == lowest)]
            + [_optional(record.skill(models.index(model)), ".0%")]
            + [f"{tally[name]:,}" for name in ("hits", "misses", "false_alarms")]
            for model, tally in tallies.items()
        ]
        table = _table(
            f"Alerts of {record.rule.name}", ["Model", "Brier", "Skill", "Hits", "Misses", "False alarms"], rows
        )
        parts.append(f'<div class="rule"><p>{escape(summary)}</p>{table}</div>')
    return "\n".join(parts)


def _described(rule: Rule, unit: str) -> str:
    subject = {"period": "a period's price", "any_period": "some period of the day", "daily_mean": "the daily mean"}
    hours = f", counting the hours {', '.join(map(str, rule.hours))}" if rule.hours else ""
    event = f"{subject[rule.scope]} is {rule.direction} {rule.threshold:g} {unit}{hours}"
    if rule.lasting_hours:
        event = f"the price stays {rule.direction} {rule.threshold:g} {unit} for {rule.lasting_hours:g} hours{hours}"
    return f'"{rule.name}" fires at a {100 * rule.fire_at:g}% chance that {event}.'


def _ranked(evaluation: Evaluation) -> list[Row]:
    return sorted(evaluation.scores, key=lambda row: float(row["crps"]))


def _p_value(p: float) -> str:
    return _marked("< 0.001" if p < 0.001 else f"{p:.3f}", p < SIGNIFICANT)


def _optional(value: float, form: str) -> str:
    return "–" if np.isnan(value) else format(value, form)


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _marked(text: str, stands_out: bool) -> str:
    return Strong(text) if stands_out else text


def _table(label: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that scrolls sideways, by keyboard too. A screen reader announces it by `label`."""

    def cell(text: str) -> str:
        if isinstance(text, Faulty):
            return f'<td><strong class="critical">{escape(text)} !</strong></td>'
        return f"<td><strong>{escape(text)}</strong></td>" if isinstance(text, Strong) else f"<td>{escape(text)}</td>"

    head = "".join(f'<th scope="col">{escape(name)}</th>' for name in header)
    body = "".join(f'<tr><th scope="row">{escape(name)}</th>{"".join(map(cell, rest))}</tr>' for name, *rest in rows)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
    return f'<div class="scroll" tabindex="0" role="region" aria-label="{escape(label)}">{table}</div>'
