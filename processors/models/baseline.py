"""curvecast's own point forecast, for the day after the last one with prices."""

import numpy as np

from curvecast.processors.models.interface import Day, Memory, PricedDay
from curvecast.processors.models.slots import cover, to_slots
from curvecast.schemas.arrays import Floats


def learn(memory: Memory, day: PricedDay) -> Memory:
    prices = to_slots(cover(day), day.price)
    return {"prices": np.where(np.isnan(prices), memory.get("prices", day.price.mean()), prices)}


def forecast(memory: Memory, day: Day) -> Floats:
    """The latest price at each time of day."""
    point: Floats = cover(day) @ memory["prices"]
    return point
