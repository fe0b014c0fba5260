"""Keeping a market's order while some of its records lie behind another producer's open transaction.

A reader of committed records cannot see past an open transaction, so a price on a free partition could overtake its
forecast on a blocked one. The hidden records' keys are read uncommitted, and only those markets are held.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, field

from curvecast.schemas.checkpoint import Positions
from curvecast.schemas.events import Kind

Source = tuple[Kind, int]  # an input topic and one of its partitions
Offsets = dict[Source, int]


@dataclass(eq=False)
class Lane:
    """The offsets of one market's records: those `waiting` their turn, and those `hidden` by an open transaction.

    Records before `start` were applied earlier.
    """

    start: Positions
    waiting: defaultdict[Source, deque[int]] = field(default_factory=lambda: defaultdict(deque))
    hidden: defaultdict[Source, deque[int]] = field(default_factory=lambda: defaultdict(deque))

    def __len__(self) -> int:
        return sum(map(len, self.waiting.values()))

    @property
    def lag(self) -> int:
        return len(self) + sum(map(len, self.hidden.values()))

    def heads(self) -> list[tuple[Source, int]]:
        return [(source, offsets[0]) for source, offsets in self.waiting.items() if offsets]


@dataclass(frozen=True)
class _Hold:
    """Records before `ripe` may go on. Those before `seen` may once the scan has passed all of `awaited`.

    Waiting for the lane to have nothing hidden would starve a market whose producer always has a transaction open.
    """

    ripe: Offsets
    seen: Offsets
    awaited: Offsets


class Ripeness:
    """A record is ripe when whatever its market was sent before it, on any topic, is in the lane too."""

    def __init__(self, lanes: list[Lane], start: Offsets) -> None:
        self._lanes, self._ripe = lanes, start
        self._holds: dict[Lane, _Hold] = {}

    @property
    def holding(self) -> bool:
        return bool(self._holds)

    def advance(self, seen: Offsets, scanned: Offsets) -> None:
        """Everything written when `seen` had been scanned has since been scanned, or noted as hidden."""
        for lane in self._lanes:
            for source, offsets in lane.hidden.items():
                while offsets and offsets[0] < scanned[source]:
                    offsets.popleft()
            hold = self._holds.pop(lane, None)
            if awaited := {source: offsets[-1] for source, offsets in lane.hidden.items() if offsets}:
                if hold is None:
                    hold = _Hold(self._ripe, seen, awaited)
                elif all(offset < scanned[source] for source, offset in hold.awaited.items()):
                    hold = _Hold(hold.seen, seen, awaited)
                self._holds[lane] = hold
        self._ripe = seen

    def is_ripe(self, source: Source, offset: int) -> bool:
        """Of a record at the head of its lane."""
        for lane, hold in self._holds.items():
            if (source, offset) in lane.heads():
                return offset < hold.ripe[source]
        return offset < self._ripe[source]
