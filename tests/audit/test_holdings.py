"""What `retract --dry-run` counts is what the retraction then takes back."""

from dataclasses import replace

import numpy as np
import pytest
from support import Run, history, retraction, simulated

from curvecast import InputError
from curvecast.audit.holdings import would_forget
from curvecast.schemas.events import Drivers, in_order

EVENTS = [event for event in history(4, points=12) if event.kind != "curves"]
DAYS = ("2016-01-19", "2016-01-20")


def drivers_beside(forecast):
    """Load for the whole day, and wind for its first six hours."""
    values = np.ones((2, len(forecast.start)))
    values[1, 6:] = np.nan
    periods = {"start": forecast.start, "end": forecast.end}
    return Drivers(market="simulated", published=forecast.published, names=("load", "wind"), values=values, **periods)


def taken_back(run, retracted):
    step, _ = run.ledger.submit(retracted)
    return step.outbox.applied if step else 0


@pytest.mark.parametrize(
    ("kind", "source", "names", "periods"),
    [("drivers", None, "load, wind", 96), ("drivers", "wind", "wind", 24), ("forecasts", None, "default", 24)],
)
def test_drivers_and_forecasts_share_a_topic_but_are_counted_apart(kind, source, names, periods):
    drivers = [drivers_beside(event) for event in EVENTS if event.kind == "forecasts"]
    run = Run(simulated(model="conformal"), in_order([*drivers, *EVENTS]))
    run.feed(retraction("drivers", DAYS[0], DAYS[0]), retraction("forecasts", DAYS[0], DAYS[0]))
    counts = would_forget(run.source(), retracted := retraction(kind, *DAYS, source))
    assert counts == {(retracted.last, names): periods}
    assert taken_back(run, retracted) == periods


def test_a_spread_holds_nothing_of_its_legs_under_its_own_name():
    legs = [replace(event, market=leg) for event in EVENTS for leg in ("north", "south")]
    own = replace(EVENTS[-1], source="desk")
    run = Run(simulated(model="conformal", spread=("north", "south")), in_order([*legs, own]))
    retracted = retraction("forecasts", "2016-01-19", "2016-01-21")
    assert would_forget(run.source(), retracted) == {(retracted.last, "desk"): 24}
    assert taken_back(run, retracted) == 24


def test_a_journal_whose_start_has_expired_is_refused_by_name():
    run = Run(simulated(model="conformal"), EVENTS)
    del run.raw["journal"][:2]
    with pytest.raises(InputError, match="journal of simulated starts at entry 2"):
        would_forget(run.source(), retraction("prices", *DAYS))
