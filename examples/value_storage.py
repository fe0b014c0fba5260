"""Value a battery in one market, and a cable to another: python value_storage.py MARKET OTHER_MARKET DAY

Both earn from differences, between hours and between markets, so both need paths that hang together.
"""

import sys

import numpy as np

import curvecast

if len(sys.argv) < 4:
    sys.exit(__doc__)

BATTERY_MW, STORAGE_HOURS, EFFICIENCY, CABLE_MW = 10, 2, 0.88, 100


def scenarios_of(market):
    with curvecast.Subscriber(market) as subscriber:
        return subscriber.day_scenarios(sys.argv[3]) or sys.exit(f"{market} has not dressed {sys.argv[3]} yet")


here, there = curvecast.line_up([scenarios_of(market) for market in sys.argv[1:3]]).values()
hours = np.array([(end - start).seconds / 3600 for start, end in zip(here.starts, here.ends, strict=True)])

# One cycle, bid before the auction: buy in the periods expected to be cheapest, and sell in the dearest.
ranked, periods = np.argsort(here.paths.mean(axis=0)), round(STORAGE_HOURS / hours[0])
plan = np.zeros(len(hours))
plan[ranked[:periods]], plan[ranked[-periods:]] = -1, EFFICIENCY
earnings = {
    "battery": BATTERY_MW * here.paths @ (plan * hours),
    "cable": CABLE_MW * np.abs(there.paths - here.paths) @ hours,
}
for asset, by_path in earnings.items():
    low, high = np.quantile(by_path, [0.1, 0.9])
    print(f"{asset}: {by_path.mean():,.0f} {here.record['currency']} expected, 80% between {low:,.0f} and {high:,.0f}")
