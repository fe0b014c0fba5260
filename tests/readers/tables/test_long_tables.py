"""Long tables, and forecasts of several vendors."""

import pytest
from click.testing import CliRunner
from reader_kit import ORDINARY, Read, moments, write

from curvecast import InputError, read
from curvecast.cli.main import curvecast

HOURS = [time.isoformat() for time in moments(ORDINARY)]


def long_table(folder, vendors=("alder", "birch")):
    rows = [f"{hour},{vendor},{price}" for hour in HOURS for price, vendor in enumerate(vendors)]
    return write(folder, ["start,vendor,forecast", *rows])


def wide_table(folder, heading="a,b", cells="1,2", name="table.csv"):
    return write(folder, [f"start,{heading}", *(f"{hour},{cells}" for hour in HOURS)], name)


def sources(path, **options):
    return {event.source: event.price[0] for event in read("epex-de", "forecasts", path, **options)}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"forecast_column": "b"}, {"default": 2}),
        ({"forecast_column": ["b"], "source": "mine"}, {"mine": 2}),
        ({"forecast_column": ["a", 3]}, {"a": 1, "b": 2}),
        ({"forecast_column": ["a", "b"], "source": ["x", "y"]}, {"x": 1, "y": 2}),
    ],
)
def test_a_column_for_each_source(tmp_path, options, expected):
    assert sources(wide_table(tmp_path), **options) == expected


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"source_column": "vendor"}, {"alder": 0, "birch": 1}),
        ({"where": "Vendor=BIRCH"}, {"default": 1}),
        ({"where": {"vendor": "birch"}, "source": "b"}, {"b": 1}),
        ({"where": {"vendor": ["birch"]}, "source_column": "vendor"}, {"birch": 1}),
    ],
)
def test_a_row_for_each_source(tmp_path, options, expected):
    assert sources(long_table(tmp_path), **options) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "vendor=brich"}, "no row has 'brich' under 'vendor', only 'alder', 'birch'"),
        ({"where": "vendr=birch"}, "'vendr' is none of its columns"),
        ({"where": "birch"}, "COLUMN=VALUE"),
        ({"source": ["a", "b"]}, "give --source once"),
        ({"source": "a", "source_column": "vendor"}, "no --source"),
        ({"sorce": "a"}, "use source"),
        ({"source": 1.5}, "takes text"),
    ],
)
def test_a_wrong_choice_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        sources(long_table(tmp_path), **options)


def test_a_vendor_called_baseline_has_a_way_out(tmp_path):
    path = wide_table(tmp_path, "baseline,b")
    with pytest.raises(InputError, match="a --source for each --forecast-column"):
        sources(path, forecast_column=["baseline", "b"])
    assert sources(path, forecast_column=["baseline", "b"], source=["naive", "b"]) == {"naive": 1, "b": 2}
    with pytest.raises(InputError, match="--where 'vendor=baseline' --source NAME"):
        sources(long_table(tmp_path, ["baseline"]), source_column="vendor")


def test_versions_and_incomplete_days_go_by_source(tmp_path):
    wide_table(tmp_path, name="1.csv")
    wide_table(tmp_path, "b", "3", "2.csv")
    write(tmp_path, ["start,c", *(f"{hour},4" for hour in HOURS[:6])], "3.csv")
    found = Read(tmp_path, kind="forecasts", forecast_column=["a", "b", "c"])
    assert {event.source: event.price[0] for event in found.events} == {"a": 1, "b": 3, "c": 4}
    assert all(event.undated for event in found.events)
    assert found.warned("incomplete days of forecasts from 'c'")
    assert found.warned("forecasts from 'b' that differ")


def test_read_prints_the_source_only_where_there_are_several(tmp_path):
    words = ["read", "--market", "epex-de", "--kind", "forecasts", str(wide_table(tmp_path)), "--forecast-column", "a"]
    assert CliRunner().invoke(curvecast, words).stdout.startswith("start,end,price\n")
    lines = CliRunner().invoke(curvecast, [*words, "--forecast-column", "b"]).stdout.splitlines()
    assert [line.split(",", 2)[2] for line in lines[:3]] == ["price,source", "1.0,a", "2.0,b"]
