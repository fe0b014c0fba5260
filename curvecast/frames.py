"""pandas and Polars, in and out. Neither is imported until it is asked for, and pyarrow is never needed."""

import re
import sys
from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from curvecast.readers.files.sheets import Numeric
from curvecast.schemas.errors import InputError

if TYPE_CHECKING:
    import polars

Column = np.ndarray | Sequence[Any]

# Whole numbers under these names count rows, tell the time or stand for yes and no.
_COUNTER = re.compile(
    r"(?i)|#|[in]|idx?|index|n[or]|level_\d|unnamed.*|row.?(n[or]|number|index|id)?|count(er)?|.*_id|horizon"
    r"|minute|(hour|day).?of.?\w+|hour|period|quarter|(week)?day|week|month|year|date|(is|has)_\w+|holiday|weekend"
)


class Tabular:
    """A result that converts to a DataFrame."""

    def _columns(self) -> Mapping[str, Column]:
        """Arrays or lists of one length. Times are `datetime64` arrays in UTC, and `datetime64[D]` are dates."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """As a pandas DataFrame, with times in UTC."""
        try:
            import pandas as pd  # type: ignore[import-untyped]
        except ImportError:
            raise ImportError("to_pandas() needs pandas: pip install pandas, or use to_polars()") from None
        columns = dict(self._columns())
        for name, values in columns.items():
            if isinstance(values, np.ndarray) and values.dtype.kind == "M":
                columns[name] = pd.to_datetime(values, utc=True) if _is_time(values) else values.astype(object)
        return pd.DataFrame(columns)

    def to_polars(self) -> "polars.DataFrame":
        """As a Polars DataFrame, with times in UTC."""
        import polars as pl

        return pl.DataFrame(
            pl.Series(name, np.asarray(values, "datetime64[us]")).dt.replace_time_zone("UTC")
            if _is_time(values)
            else pl.Series(name, values)
            for name, values in self._columns().items()
        )


class Frame(NamedTuple):
    """What was given as a Series or DataFrame: times, the columns of numbers by name, and the names of others."""

    start: Column
    end: Column | None
    columns: dict[str, Column]
    left_out: tuple[str, ...] = ()


def is_frame(given: object) -> bool:
    pandas, polars = sys.modules.get("pandas"), sys.modules.get("polars")
    kinds = [*((pandas.Series, pandas.DataFrame) if pandas else ()), *((polars.DataFrame,) if polars else ())]
    return isinstance(given, tuple(kinds))


def taken_apart(frame: Any) -> Frame:
    """The starts are the column `start`, else an index of times, else the only column of times."""
    index = getattr(frame, "index", None)
    if not hasattr(frame, "columns"):
        frame = frame.to_frame("price")
    if len(set(map(str, frame.columns))) < len(frame.columns):
        raise InputError("two columns of the frame have the same name")
    columns = {str(name): frame[name] for name in frame.columns}
    end = columns.pop("end", None)
    timed = [name for name, column in columns.items() if _holds_times(column)]
    if "start" in columns:
        start = columns.pop("start")
    elif index is not None and (_holds_times(index) or (not timed and isinstance(next(iter(index), 0), str))):
        start = index
    elif len(timed) == 1:
        start = columns.pop(timed[0])
    else:
        found = ", ".join(map(repr, columns))
        raise InputError(f"the frame needs an index of times, or a column `start`; its columns are {found}")
    left_out = tuple(name for name, column in columns.items() if _is_bookkeeping(name, column))
    values = {name: _values(name, column) for name, column in columns.items() if name not in left_out}
    return Frame(times_in(start), None if end is None else times_in(end), values, left_out)


def as_rows(frame: Any) -> list[list[str]]:
    """A Series, a DataFrame or a dict of columns as a header and rows of text, like those of a file."""
    if is_frame(frame) and not hasattr(frame, "columns"):
        if frame.name is None:
            raise InputError('the Series needs a name, as with .rename("wind")')
        frame = frame.to_frame()
    if hasattr(frame, "iloc"):
        if frame.index.nlevels > 1 or frame.index.dtype.kind not in "iu":
            frame = frame.rename_axis([name or "time" for name in frame.index.names]).reset_index(allow_duplicates=True)
        columns = list(frame.items())
    elif is_frame(frame) or isinstance(frame, Mapping):
        columns = [(name, frame[name]) for name in getattr(frame, "columns", frame)]
    else:
        raise InputError(f"give a pandas Series, a DataFrame or a dict of columns, not a {type(frame).__name__}")
    cells = [[_heading(name), *_texts(name, column)] for name, column in columns]
    if len(set(map(len, cells))) != 1:
        raise InputError("the frame needs columns, all of one length")
    return [list(row) for row in zip(*cells, strict=True)]


def _heading(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _texts(name: object, column: Any) -> list[str]:
    if isinstance(column, str) or not hasattr(column, "__len__"):
        raise InputError(f"the column {name!r} is no list or array")
    if _is_time(column):
        return list(np.datetime_as_string(column, "s", "UTC"))
    values = column.tolist() if hasattr(column, "tolist") else list(column)
    # pandas holds dates as midnights without a time zone.
    naive = (each for each in values if isinstance(each, datetime) and str(each) != "NaT" and not each.tzinfo)
    if any(each.time() != time() for each in naive):
        raise _no_time_zone(type(column).__module__.partition(".")[0])
    return list(map(_text, values))


def _text(value: object) -> str:
    if isinstance(value, int | float | np.number) and not isinstance(value, bool):
        return Numeric(str(value).removesuffix(".0") if value == value else "")
    if value is None or str(value) == "NaT":
        return ""
    return str(value.date() if isinstance(value, datetime) and not value.tzinfo else value)


def times_in(times: Any) -> Column:
    """A column or index of pandas or Polars as numpy's times in UTC. Anything else is returned as it is."""
    dtype = getattr(times, "dtype", None)
    library = type(times).__module__.partition(".")[0]
    if library not in ("pandas", "polars"):
        return times  # type: ignore[no-any-return]
    if not str(dtype).lower().startswith("datetime"):
        return list(times)
    if getattr(dtype, "tz" if library == "pandas" else "time_zone", None) is None:
        raise _no_time_zone(library)
    return np.asarray(times.to_numpy("datetime64[us]") if library == "pandas" else times.to_numpy())


def _no_time_zone(library: str) -> InputError:
    cures = {"pandas": 'tz_localize("Europe/Berlin")', "polars": 'dt.replace_time_zone("Europe/Berlin")'}
    cure = cures.get(library, 'replace(tzinfo=ZoneInfo("Europe/Berlin"))')
    return InputError(f"the times have no time zone; name the clock that they are on, as with .{cure}")


def _is_bookkeeping(name: str, column: Any) -> bool:
    """Whether a column holds dates, durations, booleans or row numbers, all of which convert to numbers."""
    first = next((each for each in column if each is not None and str(each) not in ("nan", "<NA>", "NaT")), None)
    if isinstance(first, bool | np.bool_ | date | time | timedelta):
        return not isinstance(first, datetime)
    return isinstance(first, int | np.integer) and bool(_COUNTER.fullmatch(name))


def _values(name: str, column: Any) -> Column:
    try:
        if _holds_times(column):
            raise TypeError
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan) if hasattr(column, "iloc") else column, float)
    except (TypeError, ValueError):
        raise InputError(f"the column {name!r} does not hold numbers; give only times and columns of prices") from None


def _holds_times(column: Any) -> bool:
    return str(column.dtype).lower().startswith("datetime") or isinstance(next(iter(column), None), datetime)


def _is_time(values: Column) -> bool:
    return isinstance(values, np.ndarray) and values.dtype.kind == "M" and values.dtype != "datetime64[D]"
