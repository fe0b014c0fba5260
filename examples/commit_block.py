"""Decide whether a generator should run through the evening: python commit_block.py MARKET DAY

A start-up cost is earned back by the block as a whole, so its risk needs joint scenarios: the hours' distributions
alone do not say how often they are all low together.
"""

import sys

import numpy as np

import curvecast

if len(sys.argv) < 3:
    sys.exit(__doc__)

CAPACITY_MW, MARGINAL_COST, START_UP_COST = 100, 45.0, 2_000.0
HOURS = range(16, 21)
TOLERATED_CHANCE_OF_LOSS = 0.2

market = curvecast.load_market(sys.argv[1])
with curvecast.Subscriber(market.name) as subscriber:
    scenarios = subscriber.day_scenarios(sys.argv[2])
if scenarios is None:
    sys.exit(f"{sys.argv[2]} has not been dressed yet")

periods = zip(scenarios.starts, scenarios.ends, strict=True)
hours_run = [(end - start).seconds / 3600 * (start.astimezone(market.zone).hour in HOURS) for start, end in periods]
profit = CAPACITY_MW * (scenarios.paths - MARGINAL_COST) @ np.array(hours_run) - START_UP_COST

chance_of_loss = (profit < 0).mean()
decision = "commit" if profit.mean() > 0 and chance_of_loss <= TOLERATED_CHANCE_OF_LOSS else "stay off"
print(f"{decision}: expected profit {profit.mean():,.0f} {market.currency}, chance of a loss {chance_of_loss:.0%}")
