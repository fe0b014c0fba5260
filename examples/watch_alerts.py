"""Print a market's alerts, going on where the last run stopped: python watch_alerts.py MARKET [IDLE_SECONDS]

It prints those of loaded history too. To notify people, use `curvecast forward --live`, which skips them.
"""

import sys

import curvecast

if len(sys.argv) < 2:
    sys.exit(__doc__)

idle_seconds = float(sys.argv[2]) if len(sys.argv) > 2 else None

with curvecast.Subscriber(sys.argv[1], group="watch-alerts") as subscriber:
    for alert in subscriber.alerts(timeout=idle_seconds):
        print(alert["start"], alert["rule"], alert["state"], alert["message"], flush=True)
