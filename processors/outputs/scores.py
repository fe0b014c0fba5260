"""Scoring each period as it settles, and watching the rolling coverage."""

import numpy as np
from msgspec import Struct, field

from curvecast.processors.book import series
from curvecast.processors.book.series import Series
from curvecast.processors.maths import scoring
from curvecast.processors.outputs.alerts import breaches, chance
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Outbox

COVERAGE_DAYS = 28
# A day's periods miss together, so even a calibrated model's 28-day coverage wanders by about four points.
COVERAGE_BAND = (0.68, 0.92)
AIMED_AT = 0.8
DECIMALS = 6


class Coverage(Struct):
    """For the latest scored days: how many PITs fell between 0.1 and 0.9, and out of how many."""

    days: dict[int, tuple[int, int]] = field(default_factory=dict)

    @property
    def share(self) -> float | None:
        inside, total = (sum(counts[part] for counts in self.days.values()) for part in (0, 1))
        return round(inside / total, DECIMALS) if total else None

    @property
    def drifting(self) -> bool:
        return len(self.days) == COVERAGE_DAYS and not COVERAGE_BAND[0] <= (self.share or 0) <= COVERAGE_BAND[1]

    def record(self, day: int, pits: list[float]) -> None:
        if pits:
            self.days[day] = sum(0.1 <= pit <= 0.9 for pit in pits), len(pits)
            self.days = dict(sorted(self.days.items())[-COVERAGE_DAYS:])


def score(day: int, held: OpenDay, prices: Series, coverage: Coverage, outbox: Outbox) -> None:
    """Publish the score of each period that has a new or corrected price."""
    if not len(prices) or not (judged := held.judged()):
        return
    start, end = np.array([(start, issue.end) for start, issue in judged.items()]).T
    settled = series.average(prices, start, end - start).tolist()
    due = [
        (start, issue, price)
        for (start, issue), price in zip(judged.items(), settled, strict=True)
        if not np.isnan(price) and price != issue.scored_price
    ]
    if not due:
        return
    quantiles, price = np.array([issue.quantiles for _, issue, _ in due]), np.array([price for *_, price in due])
    losses = scoring.pinball(quantiles, price)
    measures = {
        "crps": scoring.crps_of(losses),
        "q10": losses[:, scoring.column(0.1)],
        "q90": losses[:, scoring.column(0.9)],
        "pit": scoring.pit(quantiles, price, scoring.uniforms_of(issue.id for _, issue, _ in due)),
    }
    columns = {name: (np.round(values, DECIMALS) + 0.0).tolist() for name, values in measures.items()}
    columns |= {f"inside{band}": scoring.inside(quantiles, price, band / 100).tolist() for band in (80, 98)}
    happened = [[breaches(rule, price).tolist() for rule in terms.rules] for terms in held.terms]

    for row, (_, issue, paid) in enumerate(due):
        issue.scored_price, issue.pit = paid, columns["pit"][row]
    coverage.record(day, [issue.pit for issue in judged.values() if issue.pit is not None and issue.lead])
    # A record must have a share, so until a timely distribution has settled it is the one aimed at.
    share = AIMED_AT if coverage.share is None else coverage.share
    drifting, limits = coverage.drifting, outbox.market.limits_on(day)
    if drifting:
        outbox.warn(day, "coverage drift", f"the 80% band held {share:.0%} of prices over {COVERAGE_DAYS} days")

    for row, ((start, issue, paid), measured) in enumerate(zip(due, zip(*columns.values(), strict=True), strict=True)):
        terms, flags = held.terms[issue.terms], issue.flags + ["coverage_drift"] * drifting
        if not limits.floor <= paid <= limits.cap:
            flags.append("price_outside_limits")
        outcomes = [chance(rule, each) for rule, each in zip(terms.rules, issue.probabilities, strict=True)]
        for outcome, did in zip(outcomes, happened[issue.terms], strict=True):
            outcome["breached"], outcome["brier"] = did[row], round((outcome["probability"] - did[row]) ** 2, DECIMALS)
        fields = {
            "model": terms.model,
            "model_version": terms.model_version,
            "distribution": issue.id,
            "lead": issue.lead,
            "point": issue.point,
            "price": paid,
            **dict(zip(columns, measured, strict=True)),
            "outcomes": outcomes,
            "rolling_coverage": share,
            "flags": flags,
        }
        outbox.add("scores", day, start, issue.end, fields)
