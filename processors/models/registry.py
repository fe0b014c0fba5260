"""Every released model, by name and version. An entry's numbers never change: a better model is a new entry."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from curvecast.processors.models import benchmarks, conformal
from curvecast.processors.models.adaptive.version1 import model as adaptive1
from curvecast.processors.models.adaptive.version2 import model as adaptive2
from curvecast.processors.models.adaptive.version2 import shuffle
from curvecast.processors.models.interface import Dressing, ForecastDay, Memory, SettledDay
from curvecast.processors.models.paper import model as paper
from curvecast.processors.models.past import Past
from curvecast.schemas.arrays import Floats
from curvecast.schemas.market import Market, ModelName


@dataclass(frozen=True)
class Model:
    """`dress` makes a day's distributions, `explain` adds detail on one period, and `learn` runs when prices settle.

    A model without `paths` of its own has its periods joined by the copula. One that `sketches` learns from the
    sketch of a day's curves even while the curves themselves are held.
    """

    dress: Callable[[ForecastDay, Past], Dressing]
    explain: Callable[[ForecastDay, Past, int], dict[str, object]] = lambda day, past, row: {}
    learn: Callable[[Memory, SettledDay], Memory] | None = None
    paths: Callable[[Memory, ForecastDay, Floats, int], Floats] | None = None
    sketches: bool = False


_MODELS: dict[tuple[ModelName, int], Model] = {
    ("adaptive", 1): Model(
        lambda day, past: adaptive1.dress(past.memory, day),
        lambda day, past, row: adaptive1.explain(past.memory, day, row),
        adaptive1.learn,
    ),
    ("adaptive", 2): Model(
        lambda day, past: adaptive2.dress(past.memory, day),
        lambda day, past, row: adaptive2.explain(past.memory, day, row),
        adaptive2.learn,
        shuffle.paths,
        sketches=True,
    ),
    ("conformal", 1): Model(conformal.dress),
    ("empirical", 1): Model(benchmarks.empirical),
    ("gaussian", 1): Model(benchmarks.gaussian),
    ("paper", 1): Model(partial(paper.dress, "ask"), partial(paper.explain, "ask")),
    ("paper-net", 1): Model(partial(paper.dress, "net"), partial(paper.explain, "net")),
}


def model_of(market: Market) -> Model:
    return _MODELS[market.model, market.model_version]
