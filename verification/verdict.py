"""The verdict in plain words."""

from collections.abc import Mapping, Sequence

import numpy as np

from curvecast.schemas.arrays import Floats
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_name
from curvecast.verification.rules import RuleRecord
from curvecast.verification.sample import Sample, group_means
from curvecast.verification.significance import SIGNIFICANT

ENOUGH_DAYS = 30
# Coverage this close to 80% is as good as a desk needs, however surely a long history shows the gap.
_COVERAGE_SLACK = 0.03


def findings(
    market: Market,
    sample: Sample,
    measures: Mapping[str, Mapping[str, Floats]],
    p_values: Mapping[tuple[str, str], float],
    records: Sequence[RuleRecord],
) -> list[str]:
    """Short paragraphs, the weightiest first: who won, by how much, whether its bands hold, and its alerts."""
    crps = {model: float(own["crps"].mean()) for model, own in measures.items()}
    best, *others = sorted(crps, key=crps.__getitem__)
    days = len(np.unique(sample.day))
    stretch = f"{counted(len(sample), 'period')} on {counted(days, 'day')}"
    stretch += f" ({day_name(sample.day[0])} to {day_name(sample.day[-1])})" if days > 1 else ""
    score = f"a CRPS of {figure(crps[best])} {market.price_unit} over {stretch}"
    opening = f"{best} scores best of {len(crps)} models, with {score}." if others else f"{best} has {score}."
    found = [f"{opening} {_against_point(crps[best], float(np.abs(sample.price - sample.point).mean()))}"]
    if others:
        found.append(_against_others(best, others, crps, p_values))
    found.append(_calibration(best, sample, measures[best]))
    if alerts := _alerts(records, list(measures).index(best)):
        found.append(alerts)
    if days < ENOUGH_DAYS:
        found.append(f"This is too short a history to rely on: verify on at least {ENOUGH_DAYS} days before bidding.")
    return found


def figure(value: float) -> str:
    """Four significant digits, and no exponent."""
    return np.format_float_positional(value, precision=4, unique=False, fractional=False, trim="-")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _against_point(crps: float, error: float) -> str:
    if error == 0:
        return "The point forecast was exact in every period: check that it is not the settled price."
    side = "better" if crps <= error else "worse"
    return f"That is {abs(1 - crps / error):.0%} {side} than the point forecast alone, which scores {figure(error)}."


def _against_others(
    best: str, others: Sequence[str], crps: Mapping[str, float], p_values: Mapping[tuple[str, str], float]
) -> str:
    beaten = [model for model in others if p_values[best, model] < SIGNIFICANT]
    leads = [f"{model} by {1 - crps[best] / crps[model]:.1%}" for model in beaten]
    level = [f"{model} (p = {p_values[best, model]:.2f})" for model in others if model not in beaten]
    sentences = [f"It beats {_listed(leads)}, which is more than chance explains."] if leads else []
    if level:
        sentences.append(f"These days cannot tell it apart from {_listed(level)}.")
    return " ".join(sentences)


def _calibration(model: str, sample: Sample, own: Mapping[str, Floats]) -> str:
    """Judged on the PIT, since a band that ends on an atom rightly holds more than its share."""
    central = ((own["pit"] >= 0.1) & (own["pit"] <= 0.9)).astype(np.float64)
    gap, daily = float(central.mean()) - 0.8, group_means(sample.day, central)
    chance = 2 * max(float(daily.std()), 0.1) / np.sqrt(len(daily) - 1) if len(daily) > 1 else 1.0
    if abs(gap) <= _COVERAGE_SLACK:
        judgement = "about as it should"
    elif abs(gap) <= chance:
        judgement = "which so few days cannot tell from 80%"
    else:
        judgement = "so it is too wide and overstates the risk" if gap > 0 else "so it is too narrow and hides risk"
    held = float(own["in80"].mean())
    ties = f" ({gap + 0.8:.0%} with prices on its edge shared out)" if abs(held - 0.8 - gap) >= 0.01 else ""
    outside = f"{1 - own['in98'].mean():.1%} fell outside its 98% band, where 2% should."
    return f"The 80% band of {model} held {held:.0%} of prices{ties}, {judgement}; {outside}"


def _alerts(records: Sequence[RuleRecord], model: int) -> str:
    """The three rules with the most breaches: the report's table has them all."""
    parts = []
    for record in sorted(records, key=lambda each: -each.happened.sum())[:3]:
        if breaches := int(record.happened.sum()):
            tally, cases = record.tally(model), counted(breaches, "period" if record.rule.scope == "period" else "day")
            false_alarms = counted(int(tally["false_alarms"]), "false alarm")
            parts.append(f'"{record.rule.name}" caught {tally["hits"]:,} of {cases}, with {false_alarms}')
    return f"Of its alerts, {'; '.join(parts)}." if parts else ""


def _listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
