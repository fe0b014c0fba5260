"""Events written as the plain tables that the readers take, for the demo and for tests."""

import gzip
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from curvecast.schemas.events import Curves, Event
from curvecast.schemas.times import stamps


def write_plain_files(folder: Path, events: Iterable[Event]) -> None:
    """Write forecasts.csv, prices.csv, and a file of curves per month in curves/."""
    tables: dict[str, list[str]] = {kind: ["start,price\n"] for kind in ("forecasts", "prices")}
    months: defaultdict[str, list[str]] = defaultdict(lambda: ["start,side,price,volume\n"])
    for event in events:
        starts = stamps(event.start)
        if not isinstance(event, Curves):
            tables[event.kind] += [
                f"{start},{price}\n" for start, price in zip(starts, event.price.tolist(), strict=True)
            ]
            continue
        for period, start in enumerate(starts):
            for side, ladder in (("ask", event.ask), ("bid", event.bid)):
                points = zip(*(values.tolist() for values in ladder[period]), strict=True)
                months[starts[-1][:7]].append("".join(f"{start},{side},{price},{volume}\n" for price, volume in points))
    (folder / "curves").mkdir(parents=True, exist_ok=True)
    for kind, lines in tables.items():
        (folder / f"{kind}.csv").write_text("".join(lines), "utf-8")
    for month, lines in months.items():
        (folder / "curves" / f"{month}.csv.gz").write_bytes(gzip.compress("".join(lines).encode(), 1, mtime=0))
