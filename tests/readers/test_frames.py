"""DataFrames in and out, and arguments of the wrong type."""

from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from reader_kit import AUTUMN, instants, moments, values

import curvecast
from curvecast import Distribution, InputError
from curvecast.distribution import Distributions

TIMES, PRICES = moments(AUTUMN), values(25)
INDEX = pd.date_range(AUTUMN, periods=25, freq="h", tz="Europe/Berlin")
IN_UTC = [time.astimezone(UTC) for time in TIMES]


@pytest.mark.parametrize("make", [curvecast.prices, curvecast.forecasts])
@pytest.mark.parametrize(
    "given",
    [
        (pd.Series(PRICES, INDEX),),
        (pd.DataFrame({"mine": PRICES}, INDEX).iloc[::-1],),
        (pd.DataFrame({"when": INDEX, "mine": pd.array(PRICES, "Float64")}),),
        (pd.DataFrame({"start": [time.isoformat() for time in TIMES], "price": PRICES}),),
        (pd.DataFrame({"start": INDEX, "end": INDEX + pd.Timedelta("1h"), "price": PRICES}),),
        (pl.DataFrame({"t": IN_UTC, "p": PRICES}).with_columns(pl.col("t").dt.convert_time_zone("Asia/Tokyo")),),
        (INDEX, pd.Series(PRICES)),
        (pl.Series(IN_UTC), pl.Series(PRICES)),
    ],
)
def test_a_series_or_a_frame_gives_the_events_of_arrays(make, given):
    (event,) = make("epex-de", *given)
    assert (event.start.tolist(), event.price.tolist(), event.undated) == (instants(TIMES), PRICES, True)
    assert set(event.end - event.start) == {3600}
    assert getattr(event, "source", "default") == "default"


@pytest.mark.parametrize("library", [pd, pl])
def test_each_column_is_a_source_with_its_own_gaps_and_resolution(library):
    start = [time.astimezone(UTC) for time in moments(AUTUMN, 15)]
    columns = {"a": [None, *[1.0] * 99], "hourly": [2.0, None, None, None] * 25, "absent": [np.nan] * 100}
    events = curvecast.forecasts("epex-de", library.DataFrame({"start": start, **columns}))
    found = {event.source: (len(event.price), set(event.end - event.start)) for event in events}
    assert found == {"a": (99, {900}), "hourly": (25, {3600})}


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        ((pd.Series(PRICES, INDEX.tz_localize(None)),), {}, "no time zone.*tz_localize"),
        ((pl.DataFrame({"start": [datetime(2024, 1, 1)], "p": [1]}),), {}, "no time zone.*replace_time_zone"),
        ((pd.Series(PRICES),), {}, "index of times"),
        ((pd.DataFrame({"a": PRICES, "zone": "DE"}, INDEX),), {}, "'zone' does not hold numbers"),
        ((pd.DataFrame({"a": PRICES, "baseline": PRICES}, INDEX),), {}, "rename"),
        ((pd.DataFrame({"a": PRICES, "b": PRICES}, INDEX),), {"source": "c"}, "give no `source`"),
        ((pd.Series(np.nan, INDEX),), {}, "holds no prices"),
        ((pd.Series([1, 2], pd.DatetimeIndex([pd.NaT, INDEX[0]])),), {}, "NaT.* is not a time"),
        (([pd.NaT], [1]), {}, "NaT is not a time"),
        (([None], [1]), {}, "None is not a time"),
        ((None, None), {}, "give `price`"),
        ((TIMES[0], 1), {}, "list or an array of times"),
        ((TIMES, [None] * 25), {}, "not a finite number"),
        ((TIMES, PRICES), {"published": pd.NaT}, "is not a time"),
        ((TIMES, PRICES), {"published": date(2024, 1, 1)}, "is not a time"),
        ((TIMES, PRICES), {"minutes": "60"}, "`minutes`"),
        ((TIMES, PRICES), {"source": ["a"]}, "`source` is a name"),
    ],
)
def test_wrong_arguments_get_a_clear_error(arguments, keywords, message):
    with pytest.raises(InputError, match=message):
        curvecast.forecasts("epex-de", *arguments, **keywords)


@pytest.mark.parametrize(
    "call",
    [
        lambda: curvecast.read("epex-de", "prices", None),
        lambda: curvecast.read("epex-de", "prices"),
        lambda: curvecast.read("epex-de", ["prices"], "a.csv"),
        lambda: curvecast.curves("epex-de", TIMES, None, None),
        lambda: curvecast.curves("epex-de", TIMES[:1], [1], [1], minutes=60),
        lambda: curvecast.prices("epex-de", pd.DataFrame({"a": PRICES, "b": PRICES}, INDEX)),
    ],
)
def test_no_call_fails_with_a_raw_error(call):
    with pytest.raises(InputError):
        call()


@pytest.mark.parametrize("count", [0, 2])
def test_distributions_convert_to_both_libraries(count):
    record = {"schema_version": 1, "id": "a", "market": "m", "revision": 1, "flags": ["a", "b"], "point": 3}
    record |= {"delivery_day": AUTUMN, "start": "2024-10-26T22:00:00Z", "end": "2024-10-26T23:00:00Z"}
    record |= {"quantiles": list(range(1, 100)), "q001": 0, "q999": 100, "probabilities": []}
    found = Distributions([Distribution(record)] * count)
    expected = {"start": IN_UTC[0], "delivery_day": date(2024, 10, 27), "q01": 1, "q99": 99, "flags": "a b"}
    for rows in (found.to_pandas().to_dict("records"), found.to_polars().to_dicts()):
        assert [{name: row[name] for name in expected} for row in rows] == [expected] * count


@pytest.mark.parametrize("library", [pd, pl])
def test_dates_booleans_and_row_numbers_are_no_vendors(library):
    others = {"day": [time.date() for time in TIMES], "is_peak": [True] * 25, "index": range(25)}
    with pytest.warns(UserWarning, match="'day', 'is_peak', 'index'"):
        events = curvecast.forecasts(
            "de-lu", library.DataFrame({"start": IN_UTC, "a": PRICES, "b": range(25), **others})
        )
    assert [event.source for event in events] == ["a", "b"]


@pytest.mark.parametrize("name", ["hour_of_day", "dayofweek", "is_weekend", "horizon", "forecast_id"])
def test_whole_numbers_of_the_calendar_are_no_vendor(name):
    with pytest.warns(UserWarning, match=name):
        (event,) = curvecast.forecasts("epex-de", pd.DataFrame({"mine": PRICES, name: 1}, INDEX))
    assert event.price.tolist() == PRICES
