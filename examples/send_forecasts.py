"""Send a day's point forecasts: python send_forecasts.py MARKET DAY

The prices here are simulated. Put your own model's in their place.
"""

import sys
from datetime import datetime, timedelta

import numpy as np

import curvecast

if len(sys.argv) < 3:
    sys.exit(__doc__)

market = curvecast.load_market(sys.argv[1])
midnight = datetime.fromisoformat(sys.argv[2]).replace(tzinfo=market.zone)

# Counting in UTC gives 23 or 25 hours where the clock changes.
first, after = (int(moment.timestamp()) for moment in (midnight, midnight + timedelta(days=1)))
start = np.arange(first, after, 3600).astype("datetime64[s]")
price = 36 + 25 * np.exp(-(((np.arange(len(start)) - 17.5) / 2) ** 2))

with curvecast.Producer(market) as producer:
    producer.send_forecasts(start, price.round(2))
print(f"sent {len(start)} simulated forecasts for {sys.argv[2]}")
