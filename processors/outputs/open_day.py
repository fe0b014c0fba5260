"""What has been published about a delivery day that can still change, kept to be revised and scored."""

import numpy as np
from msgspec import Struct, field

from curvecast.processors.outputs.alerts import DayAlerts
from curvecast.schemas.market import Rule


class Issue(Struct):
    """One distribution of one period. `lead` is 0 if it came after gate closure."""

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
    lead: int = 1

    @property
    def in_time(self) -> bool:
        """Whether anyone could have bid on it."""
        return self.lead > 0 and "already_settled" not in self.flags


class Terms(Struct, frozen=True):
    """The model and rules under which a distribution was issued. They may have changed by the time it is scored."""

    model: str
    model_version: int
    rules: tuple[Rule, ...]


class OpenDay(Struct):
    """`issues` are the current ones, by start. `at_gate` keeps those that stood at gate closure and were revised after.

    `withdrawn` has the last revision of each start that has no issue now, and `earlier_revision` the highest from
    before the day was closed and opened again. `weights` are the sources' in the latest dressing.
    """

    alerts: DayAlerts
    issues: dict[int, Issue]
    terms: list[Terms]
    withdrawn: dict[int, int] = field(default_factory=dict)
    scenarios_revision: int = 0
    settled: bool = False
    at_gate: dict[int, Issue] = field(default_factory=dict)
    earlier_revision: int = 0
    weights: dict[str, float] = field(default_factory=dict)

    @property
    def highest_revision(self) -> int:
        revisions = (issue.revision for issue in self.issues.values())
        return max(self.earlier_revision, self.scenarios_revision, *revisions, *self.withdrawn.values())

    def judged(self) -> dict[int, Issue]:
        """The issues to score: those that stood at gate closure, and the current ones where none did."""
        if not self.at_gate:
            return self.issues
        return dict(sorted((self.at_gate | apart_from(self.issues, self.at_gate)).items()))

    def keep_what_stood(self, before: dict[int, Issue]) -> None:
        """After a revision, hold on to the timely issues of `before` that no timely one has replaced."""
        timely = {start: issue for start, issue in self.issues.items() if issue.in_time}
        stood = self.at_gate | {start: issue for start, issue in before.items() if issue.in_time}
        self.at_gate = apart_from(stood, timely) if len(timely) < len(self.issues) else {}


def apart_from(issues: dict[int, Issue], others: dict[int, Issue]) -> dict[int, Issue]:
    """Those of `issues` that overlap none of `others`."""
    return {
        start: issue
        for start, issue in issues.items()
        if start not in others and not any(at < issue.end and start < other.end for at, other in others.items())
    }
