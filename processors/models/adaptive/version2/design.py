"""From a day's forecasts to the regression's inputs and quantiles."""

from dataclasses import dataclass, replace

import numpy as np

from curvecast.processors.models.adaptive.mean_curve import Outlook
from curvecast.processors.models.adaptive.version2 import curves, features, fitting, history, sources, stretch
from curvecast.processors.models.interface import ForecastDay, Memory
from curvecast.processors.models.ridge import Ridge
from curvecast.processors.models.slots import cover
from curvecast.schemas.arrays import Floats
from curvecast.schemas.market import LONGEST_LEAD

BIAS = Ridge(penalty=15.0, usual_error=1.0)


@dataclass(frozen=True, eq=False)
class Design:
    """`x` has a row per name in `fitting.NAMES`. `errors` are the regression's quantiles in scales about the weighted
    mean, and `regressed` the same in prices."""

    shares: Floats
    mix: sources.Mix
    recent: features.Features
    outlook: Outlook
    x: Floats
    stretch: Floats
    errors: Floats
    regressed: Floats


# A day is learnt from the design with which it was dressed, so those made from the latest memory are kept.
_latest: list[tuple[Memory, dict[object, Design]]] = [({}, {})]


def design(memory: Memory, day: ForecastDay) -> Design:
    """The day as the whole memory sees it."""
    arrays = (day.length, day.minute, day.panel.values, day.panel.leads)
    key = (day.ordinal, day.floor, day.cap, day.tick, day.panel.sources, *(array.tobytes() for array in arrays))
    known, made = _latest[0]
    if known is not memory or len(made) > 2 * LONGEST_LEAD:
        known, made = _latest[0] = memory, {}
    if key not in made:
        made[key] = _design(memory, day, day.ordinal - 1, memory)
    return made[key]


def earlier_design(memory: Memory, day: ForecastDay, lead: int) -> Design:
    """The day as it looked so many auctions ahead. No later day has a part in `x`, so nor have the curves."""
    return _design(memory, day, day.ordinal - lead, {})


def _design(memory: Memory, day: ForecastDay, known_through: int, curve_memory: Memory) -> Design:
    shares, past = cover(day), history.recall(memory, day.ordinal, known_through)
    mix = sources.mix(sources.recall(memory, known_through), day, past, shares)
    recent = features.features(past, day, mix, shares)
    outlook = curves.outlook(curve_memory, day, mix.risk / past.risk if past else 1.0)
    x = np.zeros((len(fitting.NAMES), len(mix.point)))
    x[: len(recent.x)] = recent.x
    if past and past.joins:
        x[len(recent.x)] = BIAS.predict(memory, recent.drivers, shares)
    if outlook.usable.any():
        moves = curves.features(curve_memory, replace(day, point=mix.point), outlook, recent.scale, shares)
        x[fitting.PLAIN :] = features.in_scales(moves, recent.scale, recent.learnt_share)
    stretches = stretch.factors(memory, mix.far, recent.learnt_share)
    errors = fitting.predict(memory, x, outlook.usable, stretches)
    regressed = np.clip(mix.point[:, None] + recent.scale[:, None] * errors, day.floor, day.cap)
    return Design(shares, mix, recent, outlook, x, stretches, errors, regressed)
