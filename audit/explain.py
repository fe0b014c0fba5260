"""Why one period got the distribution it did, found by replaying the journal up to the moment it was issued."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import orjson

from curvecast.audit.replay import Audit, Source, replay
from curvecast.processors.outputs.distributions import RETRACTED
from curvecast.processors.outputs.outbox import Record
from curvecast.schemas.errors import InputError, ServiceError
from curvecast.schemas.times import day_name, instant, local_clock, stamp
from curvecast.schemas.wire import encode


@dataclass(frozen=True)
class Explanation:
    """`detail` is the model's own, for `distribution`. The lists tell the period's whole story."""

    distribution: Record
    detail: dict[str, Any]
    revisions: list[Record]
    alerts: list[Record]
    scores: list[Record]


def explain(
    source: Source,
    start: str,
    revision: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Explanation:
    """Explain a revision, by default the last, of the period that holds `start` (market time, if no offset)."""
    audit, details = Audit(source.manifest.market), []
    story: dict[str, list[Record]] = {"distributions": [], "alerts": [], "scores": [], "rejects": []}
    moment, day = "", 0
    for ledger, outbox in replay(source, audit):
        engine = ledger.engine
        progress(outbox.sequence, source.manifest.sequence or outbox.sequence)
        if not moment:
            at = instant(start, engine.market.zone)
            moment, day = stamp(at), int(local_clock(np.array([at]), engine.market.zone)[0][0])
        for topic, record in outbox.records:
            if topic in story and record["delivery_day"] == day_name(day) and _holds(record, moment):
                story[topic].append(orjson.loads(encode(record)))
                if topic == "distributions":
                    standing = not engine.is_closed(day) and RETRACTED not in record["flags"]
                    details.append(engine.explain(instant(record["start"])) if standing else {})
    if audit.findings:
        raise ServiceError(f"{audit.findings[0].record} is {audit.findings[0].kind}; run `curvecast audit`")

    revisions = story["distributions"]
    if not revisions:
        cause = story["rejects"][-1]["cause"] if story["rejects"] else "the journal has no forecast for it"
        raise InputError(f"{audit.market} issued no distribution for {moment or start}: {cause}")
    chosen = [index for index, record in enumerate(revisions) if revision in (None, record["revision"])]
    if not chosen:
        raise InputError(f"{moment} has revisions 1 to {revisions[-1]['revision']}, not {revision}")
    return Explanation(revisions[chosen[-1]], details[chosen[-1]], revisions, story["alerts"], story["scores"])


def _holds(record: Record, moment: str) -> bool:
    return "start" not in record or record["start"] <= moment < record["end"]
