"""From a model's dressing to published distributions: limits, rounding, probabilities and revisions."""

import hashlib
from dataclasses import dataclass

import numpy as np
from msgspec import Struct, field

from curvecast.processors.book.forecasts import Panel
from curvecast.processors.book.series import Series
from curvecast.processors.maths import quantiles as grid
from curvecast.processors.models.interface import Dressing, ForecastDay
from curvecast.processors.models.past import Past
from curvecast.processors.outputs.alerts import Alert, DayAlerts, breach_probability, chance, covers
from curvecast.processors.outputs.outbox import Outbox
from curvecast.schemas.arrays import Bools, Floats
from curvecast.schemas.events import DEFAULT_SOURCE
from curvecast.schemas.market import Market, Rule
from curvecast.schemas.times import day_name, local_clock, stamp
from curvecast.schemas.wire import encode

PROBABILITY_DECIMALS = 6
BASIS_DECIMALS = 4


class Issue(Struct):
    """The current distribution of one period, kept to be revised and scored."""

    id: str
    revision: int
    end: int
    point: float
    published: int
    quantiles: np.ndarray
    probabilities: list[float]
    flags: list[str]
    digest: bytes
    terms: int
    scored_price: float | None = None
    pit: float | None = None


class Terms(Struct, frozen=True):
    """The model and rules under which a distribution was issued. They may have changed by the time it is scored."""

    model: str
    model_version: int
    rules: tuple[Rule, ...]


class OpenDay(Struct):
    """What has been published about a delivery day that can still change."""

    alerts: DayAlerts
    issues: dict[int, Issue]
    terms: list[Terms]
    withdrawn: dict[int, int] = field(default_factory=dict)  # the last revision of each start that has no issue now
    scenarios_revision: int = 0
    settled: bool = False


@dataclass(frozen=True)
class Draft:
    """A day's dressing in the form in which it is published."""

    day: ForecastDay
    forecasts: Series
    terms: Terms
    quantiles: Floats
    probabilities: Floats
    flags: list[list[str]]
    basis: list[dict[str, float | int | str]]


def forecast_day(ordinal: int, forecasts: Series, market: Market) -> ForecastDay:
    start, limits = forecasts["start"].copy(), market.limits_on(ordinal)
    length, minute = forecasts["length"].astype(np.int64), local_clock(start, market.zone)[1]
    point = forecasts["value"].copy()
    panel = Panel((DEFAULT_SOURCE,), point[None], np.ones((1, len(point)), np.int64))
    return ForecastDay(ordinal, start, length, minute, limits.floor, limits.cap, market.price_tick, point, panel)


def draft(day: ForecastDay, forecasts: Series, dressing: Dressing, past: Past, settled: Bools) -> Draft:
    market, last_priced = past.market, past.last_priced_day()
    rounded = np.round(np.clip(dressing.quantiles, day.floor, day.cap), market.decimals)
    # Adding zero turns -0.0 into 0.0, whose sign would otherwise hang on the last bit.
    quantiles = np.maximum.accumulate(rounded, axis=1) + 0.0
    terms = Terms(market.model, market.model_version, tuple(rule for rule in market.rules if rule.scope == "period"))
    chances = np.array([_probability(rule, day, dressing, quantiles) for rule in terms.rules])
    cautions = {
        "after_gate_closure": forecasts["published"] >= market.gate(day.ordinal),
        "already_settled": settled,
        "beyond_next_auction": np.full(len(settled), last_priced is not None and last_priced < day.ordinal - 1),
        "forecast_outside_limits": (day.point < day.floor) | (day.point > day.cap),
    }
    flags = [[*own, *(flag for flag in cautions if cautions[flag][row])] for row, own in enumerate(dressing.flags)]
    known = {"prices_through": day_name(last_priced)} if last_priced else {}
    basis = [
        {"forecast_published": stamp(published)} | known | {key: _rounded(fact) for key, fact in facts.items()}
        for published, facts in zip(forecasts["published"].tolist(), dressing.basis, strict=True)
    ]
    return Draft(day, forecasts, terms, quantiles, chances.reshape(-1, len(settled)).T, flags, basis)


def publish(new: Draft, settled: Bools, held: OpenDay, outbox: Outbox) -> bool:
    """Issue a revision of each period that differs from what stands, with its alerts. Say whether any did."""
    day, rules = new.day, new.terms.rules
    if new.terms not in held.terms:
        held.terms.append(new.terms)
    terms, revised = held.terms.index(new.terms), False
    means = (np.round(grid.mean(new.quantiles), outbox.market.decimals) + 0.0).tolist()
    watching = [covers(rule, day.minute) & ~settled for rule in rules]
    for row, (start, length, point, published) in enumerate(new.forecasts.tolist()):
        end, quantiles, probabilities = start + length, new.quantiles[row], new.probabilities[row].tolist()
        old = held.issues.get(start)
        if old and settled[row] and (old.end, old.point, old.published) == (end, point, published):
            continue
        content = {
            "point": point,
            "quantiles": quantiles[1:-1],
            "q001": float(quantiles[0]),
            "q999": float(quantiles[-1]),
            "mean": means[row],
            "probabilities": [chance(rule, each) for rule, each in zip(rules, probabilities, strict=True)],
            "flags": new.flags[row],
            "basis": new.basis[row],
        }
        described = encode([end, terms, point, probabilities, new.flags[row], new.basis[row]])
        digest = hashlib.blake2b(quantiles.tobytes() + described, digest_size=16).digest()
        if old and old.digest == digest:
            continue
        revision, revised = 1 + (old.revision if old else held.withdrawn.pop(start, 0)), True
        source = outbox.add("distributions", day.ordinal, start, end, {"revision": revision} | content)
        held.issues[start] = Issue(
            source, revision, end, point, published, quantiles, probabilities, new.flags[row], digest, terms
        )
        for rule, covered, probability in zip(rules, watching, probabilities, strict=True):
            if covered[row] and (probability >= rule.fire_at or held.alerts.firing):
                held.alerts.observe(Alert(rule, start, end, new.forecasts[row : row + 1], probability, source), outbox)
    _withdraw_replaced(day, held, outbox)
    return revised


def _withdraw_replaced(day: ForecastDay, held: OpenDay, outbox: Outbox) -> None:
    """Forget the periods that a forecast of another resolution has taken the place of."""
    current = {start: held.issues.pop(start) for start in day.start.tolist()}
    held.withdrawn |= {start: issue.revision for start, issue in held.issues.items()}
    held.issues = current
    held.alerts.drop(lambda alert: alert.rule.scope == "period" and alert.start not in held.issues, "withdrawn", outbox)


def _probability(rule: Rule, day: ForecastDay, dressing: Dressing, quantiles: Floats) -> Floats:
    def exceedance(price: float) -> Floats:
        if not day.floor <= price < day.cap:
            return np.full(len(quantiles), float(price < day.floor))
        return dressing.exceedance(price) if dressing.exceedance else grid.exceedance(quantiles, price)

    return np.round(breach_probability(rule, exceedance), PROBABILITY_DECIMALS)


def _rounded(fact: float | int | str) -> float | int | str:
    return round(float(fact), BASIS_DECIMALS) + 0.0 if isinstance(fact, float) else fact
