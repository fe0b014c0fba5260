"""One open day, from its page to its records: distributions, alerts and scenarios."""

from dataclasses import replace
from functools import partial

import numpy as np

from curvecast.processors.book import forecasts, series
from curvecast.processors.book.book import Book
from curvecast.processors.book.series import Series
from curvecast.processors.learning import Lesson
from curvecast.processors.models import copula
from curvecast.processors.models.benchmarks import NoHistoryError
from curvecast.processors.models.days import forecast_day, plain_day
from curvecast.processors.models.past import Past
from curvecast.processors.models.registry import model_of
from curvecast.processors.outputs import cautions, distributions
from curvecast.processors.outputs.open_day import OpenDay
from curvecast.processors.outputs.outbox import Outbox
from curvecast.processors.outputs.scenarios import publish_scenarios
from curvecast.schemas.records import RETRACTED
from curvecast.schemas.times import QUARTER


def dress(day: int, book: Book, lesson: Lesson, held: OpenDay, outbox: Outbox, new_scenarios: bool = False) -> None:
    """Issue whatever differs from what stands. Raises `NoHistoryError` if the model has nothing to go on.

    1. Form the consensus of the day's sources, and take back the periods that have lost theirs.
    2. Have the model dress it, and publish the distributions with their alerts.
    3. Publish the scenarios, with the alerts on the whole day.
    """
    market, page = outbox.market, book.page(day)
    if not np.array_equal(page.baseline, baseline := lesson.baseline_for(day, market)):
        page.baseline = baseline
        page.settle(market)
    priced = [page] if len(page.prices) else book.last_priced(day, 1)
    resolution = priced[0].prices["length"].min() if priced else QUARTER
    consensus = forecasts.consensus(page.sources, page.baseline, 0, resolution)
    new_scenarios |= _retract_the_rest(day, consensus, held, outbox)
    page.forecasts = consensus
    settled = page.settled()
    held.settled = bool(settled.all())
    if not len(consensus):
        return

    given, past, before = forecast_day(day, page, market), Past(market, day, lesson.model, book), dict(held.issues)
    try:
        dressing = model_of(market).dress(given, past)
    except NoHistoryError:
        _retract_the_rest(day, series.EMPTY, held, outbox)
        raise
    weights = given.panel.plain_weights() if dressing.weights is None else dressing.weights
    weighted = consensus.copy()
    weighted["value"] = point = given.panel.mean(weights, market.decimals)
    draft = distributions.draft(replace(given, point=point), weighted, dressing, past, settled)
    revised = distributions.publish(cautions.annotated(draft, weights, book, outbox), settled, held, outbox)
    held.keep_what_stood(before)
    held.weights = dict(zip(given.panel.sources, weights.mean(axis=1).tolist(), strict=True))

    if (revised or new_scenarios) and market.scenarios:
        whole_day = series.merge(series.whole_day(day, QUARTER, market), consensus)
        publish_scenarios(given, whole_day, settled, partial(lesson.draw, market, given), held, outbox)


def _retract_the_rest(day: int, consensus: Series, held: OpenDay, outbox: Outbox) -> bool:
    """Take back what was issued for periods that `consensus` does not cover, and say whether there was any."""
    starts = np.array(list(held.issues), np.int64)
    if not (gone := starts[series.covering(consensus, starts) < 0].tolist()):
        return False
    if not len(consensus) and outbox.market.scenarios:
        ends = np.array([issue.end for issue in held.issues.values()])
        periods = series.series(starts, ends, np.zeros(len(starts)), 0)
        last = plain_day(day, periods, outbox.market)
        draw = partial(copula.draw, {}, last)
        publish_scenarios(last, periods, np.ones(len(starts), np.bool_), draw, held, outbox, RETRACTED)
    distributions.retract(day, gone, held, outbox)
    held.at_gate = {start: issue for start, issue in held.at_gate.items() if start not in gone}
    held.alerts.drop(
        lambda alert: alert.start in gone if alert.rule.scope == "period" else not held.issues, "withdrawn", outbox
    )
    return True
