"""Tables with one row a day: forecasts for that day, or a market's closes on it."""

from datetime import date

import numpy as np

from curvecast.readers.cells import dates
from curvecast.readers.cells.wall_times import UNKNOWN
from curvecast.readers.parsing.table import Table
from curvecast.readers.tables import periods
from curvecast.readers.tables.time_columns import TimeColumns
from curvecast.schemas.arrays import Ints
from curvecast.schemas.times import DAY, EPOCH, HOUR, on_wall

# A close of Monday evening is first known at Tuesday's auction, which is for Wednesday.
CLOSE_DELAY_DAYS = 2
# Long enough for Easter and Christmas. After a longer gap the series is missing.
LONGEST_HOLD_DAYS = 7
_SHORTEST_DAY = DAY - HOUR


def by_trading_day(table: Table, columns: TimeColumns) -> TimeColumns:
    """A close goes by the day on which it was traded, not by its contract's day of delivery."""
    traded = table.find("^trad(e|ing) da", sorted(columns.all))
    if not traded or columns.period is not None or any(map(dates.has_clock, table.sample(columns.date))):
        return columns
    return columns._replace(date=traded[0], end=None)


def days_of_rows(table: Table, columns: TimeColumns) -> Ints | None:
    """Each row's day as an ordinal, if the table has one time a day."""
    if columns.period is not None:
        return None
    times = periods.stamped(table, columns.date)
    walls = np.unique(times.wall)
    steps = walls[1:] - walls[:-1]
    if columns.end is not None:
        steps = periods.stamped(table, columns.end).wall - times.wall
    elif not len(steps) and any(":" in cell for cell in table.sample(columns.date)):
        return None
    if (steps < _SHORTEST_DAY).any() or ((times.length > 0) & (times.length != UNKNOWN)).any():
        return None
    # The market's midnight, written in UTC, is on the day before.
    local = on_wall(times.first_instants(), table.file.market.zone)
    days: Ints = np.where(local % DAY == 0, local, times.wall) // DAY + EPOCH
    return days


def held_closes(days: Ints) -> tuple[Ints, Ints]:
    """Delivery days, and the row whose close counts on each: until the next does, and the last over any weekend."""
    order = np.argsort(days, kind="stable")
    unique, which = np.unique(days[order], return_inverse=True)
    to_next_weekday = {4: 3, 5: 2}.get(date.fromordinal(int(unique[-1])).weekday(), 1)
    counts = np.minimum(np.append(np.diff(unique), to_next_weekday), LONGEST_HOLD_DAYS)[which]
    rows = np.repeat(order, counts)
    return days[rows] + CLOSE_DELAY_DAYS + places_in_runs(counts), rows


def places_in_runs(counts: Ints) -> Ints:
    """0 to `count - 1` for each count, end to end."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
