"""JSON of any shape and Parquet go through the same columns' logic as other tables, within limits."""

import json
from contextlib import suppress
from datetime import UTC

import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reader_kit import AUTUMN, Read, instants, moments, values, write

from curvecast.readers.files import parquet
from curvecast.readers.tables import documents
from curvecast.schemas.errors import InputError

TIMES, PRICES = moments(AUTUMN), values(25)
PAIRS = [(time.isoformat(), price) for time, price in zip(TIMES, PRICES, strict=True)]
RECORDS = [{"start": time, "price": price} for time, price in PAIRS]
OTHERS = [record | {"price": 99} for record in RECORDS]
FRAME = pd.DataFrame({"price": PRICES}, pd.date_range(AUTUMN, periods=25, freq="h", tz="Europe/Berlin"))
SHAPES = {
    "records": RECORDS,
    "deep, beside a summary": {"a": [{"b": {"total": 25, "from": PAIRS[0][0], "peak": RECORDS[:1], "c": RECORDS}}]},
    "today and tomorrow": {"today": RECORDS[:9], "tomorrow": RECORDS[9:]},
    "parallel lists": {"data": {"t": instants(TIMES), "eur": PRICES, "tags": ["a", "b"]}},
    "pairs": {"meta": {"created": 1}, "series": [[t * 1000, p] for t, p in zip(instants(TIMES), PRICES, strict=True)]},
    "keyed by time": {"prices": dict(PAIRS)},
    "keyed by zone": {"data": {"fr": OTHERS, "de": RECORDS}},
    "an entry for each zone": [{"area": "FR", "prices": OTHERS}, {"area": "DE-LU", "prices": RECORDS}],
    "beside forecasts": {"forecast": OTHERS, "actual": RECORDS},
    "inner objects": [{"period": {"from": t}, "price": {"value": str(p / 10), "unit": "ct/kWh"}} for t, p in PAIRS],
    "unit beside": {"unit": "EUR/kWh", "data": [{"start": t, "value": p / 1000} for t, p in PAIRS]},
    "numbered hours": {"date": AUTUMN, "hours": [{"hour": n, "price": p} for n, p in enumerate(PRICES, 1)]},
    **{
        kind: json.loads(FRAME.to_json(orient=kind, date_format="iso"))
        for kind in ("columns", "index", "split", "table")
    },
}


def document(folder, content):
    return write(folder, [json.dumps(content)], "a.json")


@pytest.mark.parametrize("shape", SHAPES)
def test_json_of_every_shape(tmp_path, shape):
    found = Read(document(tmp_path, SHAPES[shape]))
    assert (found.start, found.price) == (instants(TIMES), PRICES)


def test_json_lines_with_pythons_nan(tmp_path):
    lines = map(json.dumps, [RECORDS[0] | {"price": float("nan")}, *RECORDS[1:]])
    assert Read(write(tmp_path, lines)).price == PRICES[1:]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"unit": "SEK/MWh", "data": RECORDS}, "SEK"),
        ({"meta": {"currency": "NOK"}, "data": RECORDS}, "NOK"),
        ({"data": {"fi": RECORDS}}, "holds 'fi', not DE-LU"),
        ({"zone": "FR", "data": RECORDS}, "holds FR, not DE-LU"),
        ({"a": RECORDS, "b": OTHERS}, "'key1' .'a', 'b'.; choose one, as with --where key1=a"),
        ({"data": [*RECORDS[:2], {"start": "soon", "price": 1}]}, "list 'data', record 3: 'soon' under 'start'"),
        ({"error": "no such day"}, "JSON without a list of times and prices"),
    ],
)
def test_json_that_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        Read(document(tmp_path, content))


def test_limits_on_json(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 32 levels"):
        Read(write(tmp_path, ['{"a":' * 50 + "[]" + "}" * 50]))
    monkeypatch.setattr(documents, "MAX_VALUES", 200)
    for content in ([[]] * 200, [record | {str(n): 1} for n, record in enumerate(RECORDS)]):
        with pytest.raises(InputError, match="limit of 200 values"):
            Read(document(tmp_path, content))


KEYS = st.sampled_from(["start", "price", "columns", "index", "unit", "date", PAIRS[0][0], PAIRS[1][0], "0", "1", ""])
ATOMS = st.sampled_from([None, True, 1, 2.5, "", "EUR", AUTUMN, PAIRS[0][0], PAIRS[1][0], instants(TIMES)[0]])


@settings(max_examples=150)
@given(st.recursive(ATOMS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(KEYS, inner, max_size=4)))
def test_any_json_is_read_or_refused_but_never_crashes(tmp_path, content):
    with suppress(InputError):
        Read(document(tmp_path, content))


def saved(folder, frame):
    frame.write_parquet(folder / "a.parquet")
    return folder / "a.parquet"


def test_parquet_with_types_of_every_sort(tmp_path):
    frame = pl.DataFrame({"t": [time.astimezone(UTC) for time in TIMES], "price": [0.1, None, *PRICES[2:]]})
    frame = frame.with_columns(
        pl.col("t").dt.convert_time_zone("Asia/Tokyo"),
        pl.col("price").cast(pl.Float32),
        zone=pl.lit("DE-LU", pl.Categorical),
        bands=pl.lit([1, 2]),
        raw=pl.lit(b"a"),
    )
    found = Read(saved(tmp_path, frame))
    assert (found.start[1:], found.price) == (instants(TIMES)[2:], [0.1, *PRICES[2:]])


def test_a_small_parquet_file_that_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 4,000,000 values"):
        Read(saved(tmp_path, pl.select(start=pl.repeat(0, 3_000_000), price=pl.repeat(0, 3_000_000))))
    monkeypatch.setattr(parquet, "MAX_FILE_BYTES", 2**20)
    for notes in (pl.repeat("a" * 2**16, 1000), pl.repeat("a" * 2**21, 1)):
        with pytest.raises(InputError, match="limit of 1 MiB"):
            Read(saved(tmp_path, pl.select(note=notes)))


def test_a_parquet_file_that_is_cut_short(tmp_path):
    path = saved(tmp_path, pl.DataFrame(RECORDS))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="damaged or cut short"):
        Read(path)
