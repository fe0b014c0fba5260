"""One day's forecasts, by source and lead."""

from dataclasses import dataclass

from curvecast.schemas.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Panel:
    """The forecasts that stand for some periods: a row per source, in order of name, and a column per period.

    A value is NaN where its source has none. `leads` says how many auctions ahead each was published, from 0 (after
    gate closure) to `LONGEST_LEAD`.
    """

    sources: tuple[str, ...]
    values: Floats
    leads: Ints
