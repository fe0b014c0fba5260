"""From version 1's state to today's. It reads only what a version 1 snapshot holds, so a replay gives the same."""

import numpy as np

from curvecast.processors.book import series
from curvecast.processors.book.forecasts import Versions
from curvecast.processors.book.pages import Page
from curvecast.processors.engine import Engine
from curvecast.processors.learning import Learning
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.version1.engine import Engine1
from curvecast.schemas.events import DEFAULT_SOURCE
from curvecast.schemas.market import LONGEST_LEAD, Market

# Version 1 kept no count for a closed day. Should one be opened again, its revisions go on above any likely number.
UNKNOWN_REVISION = 1_000


def upgraded(old: Engine1) -> Engine:
    """The model keeps what it has learnt. Days whose curves were let go have no sketch until those are sent again."""
    market, book, learning = old.market, old.book, old.learning
    for day in book.pages:
        page = book.page(day)
        if len(page.forecasts):
            page.sources = {DEFAULT_SOURCE: _versions(page, day, market)}
            if day not in old.open_days:
                page.revision, page.passed_over = UNKNOWN_REVISION, True
        if page.curves:
            page.draw_sketch(page.curves.unpack(market), day, market)
        book.list_day(day, market)
    book.index()
    for day, held in old.open_days.items():
        _upgrade_day(day, held, market)
    closed = {learning.closed_through: learning.closed} if learning.closed_through else {}
    lessons, open_days = Learning(closed | learning.after), dict(sorted(old.open_days.items()))
    return Engine(market, old.sequence, old.clock, book, lessons, open_days, old.coverage)


def _versions(page: Page, day: int, market: Market) -> Versions:
    versions: Versions = {}
    for rows in (page.gate_forecasts, page.forecasts):
        for published in np.unique(rows["published"]).tolist():
            lead = min(market.lead(day, published), LONGEST_LEAD)
            versions[lead] = series.merge(versions.get(lead, series.EMPTY), rows[rows["published"] == published])
    return versions


def _upgrade_day(day: int, held: OpenDay, market: Market) -> None:
    flags = sorted({flag for issue in held.issues.values() for flag in issue.flags})
    for issue in held.issues.values():
        issue.lead = market.lead(day, issue.published)
    for alert in held.alerts.firing.values():
        alert.flags = held.issues[alert.start].flags if alert.rule.scope == "period" else flags
