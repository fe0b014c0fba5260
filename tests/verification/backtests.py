"""Small backtests that the verification tests share."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import ndtri

from curvecast.processors.maths.quantiles import LEVELS
from curvecast.schemas.events import Drivers
from curvecast.schemas.presets import load_market, with_changes
from curvecast.schemas.times import instant
from curvecast.simulation.hydro_market import simulate
from curvecast.verification.backtest import run
from curvecast.verification.scoring.evaluation import evaluate
from curvecast.verification.scoring.verdict import findings
from curvecast.verification.track import Track

SIMULATED = load_market("simulated")
PLAIN = with_changes(SIMULATED, name="plain", timezone="UTC", rules=())


def tracks_of(market, events, *models):
    return [run(with_changes(market, model=model), events) for model in models]


def verdict(evaluation):
    return "\n".join(findings(evaluation))


@cache
def simulated():
    """Three models on 60 simulated days: the events, and their evaluation."""
    events = list(simulate(SIMULATED, 60))
    return events, evaluate(SIMULATED, tracks_of(SIMULATED, events, "gaussian", "paper", "empirical"), events, None)


def gaussian_track(price, model="model", sigma=1.0, first="2024-01-01T00:00Z", chances=None, days=None):
    """Hourly N(0, σ²) forecasts of the prices given."""
    count = len(price)
    start, quantiles = instant(first) + 3600 * np.arange(count), np.tile(sigma * ndtri(LEVELS), (count, 1))
    uniform = np.random.default_rng(0).random(count)
    price = np.asarray(price, float)
    return Track(model, start, start + 3600, np.zeros(count), price, quantiles, uniform, chances or {}, days or {})


def windy_history(days=60):
    """A market and its simulated prices, which follow undated forecasts of load and wind."""
    market, random, events = SIMULATED, np.random.default_rng(0), []
    for prices in (event for event in simulate(market, days) if event.kind == "prices"):
        load = 40_000 + 8_000 * np.sin(np.arange(24) / 7.5) + random.normal(0, 500, 24)
        wind = random.uniform(2_000, 25_000) + random.normal(0, 500, 24)
        at = prices.published - 120
        events.append(
            Drivers(market.name, at, prices.start, prices.end, ("load", "wind"), np.array([load, wind]), assumed=at)
        )
        events.append(replace(prices, price=np.round((load - wind) / 600 + random.normal(0, 1, 24), 2)))
    return market, events


def spread_history(days=30):
    """A spread and its legs' simulated events. The legs have the same price half of the time."""
    market = with_changes(PLAIN, name="east-west", timezone=SIMULATED.timezone, spread=("east", "west"), baseline=True)
    random, events = np.random.default_rng(0), []
    for event in simulate(SIMULATED, days):
        events.append(replace(event, market="east"))
        if event.kind == "prices":
            apart = np.round(random.normal(0, 10, 24) * (np.arange(24) % 2), 2)
            events.append(replace(event, market="west", price=event.price - apart))
    return market, events
