"""Which format a file is in."""

from datetime import date

import numpy as np

from curvecast.readers.ladders import Points, curves
from curvecast.readers.source import Reading, Source
from curvecast.schemas.times import instant


def parse(source: Source) -> list[Reading]:
    if "入札量累積" in source.head and source.kind == "curves":
        return _jepx_curves(source)
    rows = source.sheets[0].rows
    if "システムプライス(" in source.head and source.kind == "prices":
        days = [date.fromisoformat(row[0].replace("/", "-")).toordinal() - 719163 for row in rows[1:]]
        start = np.array(days) * 86400 - 32400 + np.array([int(row[1]) - 1 for row in rows[1:]]) * 1800
        return [Reading(start, start + 1800, np.array([float(row[5]) for row in rows[1:]]))]
    if rows[:1] == [["start", "price"]] and source.kind != "curves":
        start = np.array([instant(row[0], source.market.zone) for row in rows[1:]])
        return [Reading(start, start + np.diff(start).min(), np.array([float(row[1]) for row in rows[1:]]))]
    raise source.other(f"holds no {source.kind}")


def _jepx_curves(source: Source) -> list[Reading]:
    import polars as pl

    types = [pl.Int64, pl.Int64, pl.Float64, pl.Float64, pl.Float64, pl.Int64]
    frame = pl.read_csv(source.data, has_header=False, skip_rows=1, schema=dict(zip("abcdef", types, strict=True)))
    day, period, price, ask, bid, _ = (each.to_numpy() for each in frame.filter(pl.col("f").is_null()))
    start = (date.fromisoformat(str(day[0])).toordinal() - 719163) * 86400 - 32400 + (period - 1) * 1800
    last = np.append((np.diff(start) != 0) | (np.diff(price) != 0), True)
    return [curves(source, *(Points(start, start + 1800, price, side).take(last) for side in (ask, bid)))]
