"""Files of drivers: their series' names, their units, and what may not be known before the auction."""

import json
from collections import defaultdict

import numpy as np
import pytest
from click.testing import CliRunner
from reader_kit import AUTUMN, ORDINARY, SPRING, Read, instants, moments, workbook, write

from curvecast import InputError
from curvecast.cli.main import curvecast
from curvecast.schemas.times import instant, stamp


class Drivers(Read):
    """Each series' values by the start of their period."""

    def __init__(self, *paths, market="de-lu", **options):
        super().__init__(*paths, market=market, kind="drivers", **options)
        self.series = defaultdict(dict)
        for event in self.events:
            for name, values in zip(event.names, event.values, strict=True):
                known = np.isfinite(values)
                self.series[name] |= dict(zip(event.start[known].tolist(), values[known].tolist(), strict=True))

    @property
    def first(self):
        return {name: values[min(values)] for name, values in self.series.items()}


def table(folder, *headings, name="table.csv", day=ORDINARY, minutes=60, days=1):
    """Column `n`, from 1, starts at 100 n and rises by one."""
    rows = [
        ";".join([time.isoformat(), *(str(100 * column + row) for column in range(1, len(headings) + 1))])
        for row, time in enumerate(moments(day, minutes, days))
    ]
    return write(folder, [";".join(["start", *headings]), *rows], name)


@pytest.mark.parametrize(
    ("headings", "first"),
    [
        ("load;wind_north;fr.solar;TTF", {"load": 100, "wind_north": 200, "fr.solar": 300, "ttf": 400}),
        ("Demand;OffshoreWind;PV;total_load_fr", {"load": 100, "wind_offshore": 200, "solar": 300, "fr.load": 400}),
        ("Wind North (GW);Wind South (GW)", {"wind_north": 100_000, "wind_south": 200_000}),
        ("Day-ahead Total Load Forecast [MW] - Germany (DE);Actual Total Load [MW] - Germany (DE)", {"load": 100}),
        (
            "Generation - Solar  [MW] Day Ahead/ BZN|DE-LU;Generation - Solar  [MW] Intraday / BZN|DE-LU;"
            "Generation - Wind Onshore  [MW] Current / BZN|DE-LU;Generation - Wind Onshore  [MW] Day Ahead/ BZN|DE-LU",
            {"solar": 100, "wind_onshore": 400},
        ),
        ("Gesamt (Netzlast) [MWh] Originalauflösungen;Residuallast [MWh]", {"load": 100, "residual_load": 200}),
        ("Gesamt[MWh];Residuallast[MWh]", {"load": 100, "residual_load": 200}),
        (
            "Total [MWh];Photovoltaics and wind [MWh];Wind offshore [MWh];Photovoltaics [MWh];Other [MWh]",
            {"wind_offshore": 300, "solar": 400, "other": 500},
        ),
        ("Photovoltaik und Wind [MWh]", {"wind_and_solar": 100}),
        ("wind;wind_onshore;wind_offshore", {"wind_onshore": 200, "wind_offshore": 300}),
        ("wind_p10;wind_p50;wind_p90;wind_lower_saxony", {"wind_p50": 200, "wind_lower_saxony": 400}),
        ("Wind 11AM forecast;Wind 6PM forecast;Wind week-ahead forecast", {"wind_11am": 100}),
        ("Wind Prognose;Wind Hochrechnung;Net demand", {"wind": 100, "residual_load": 300}),
        ("需要 (万kW)", {"load": 1000}),
        ("load;load_forecast;wind_actual", {"load_forecast": 200}),
        ("wind (m/s);wind_speed (km/h);Solar (W/m²)", {"other_wind": 100, "wind_speed": 200, "other_solar": 300}),
        ("price;DE-LU;Spot (EUR/MWh);gas_price;wind", {"gas_price": 400, "wind": 500}),
    ],
)  # fmt: skip
def test_series_are_named_so_that_only_power_is_summed_and_only_once(tmp_path, headings, first):
    found = Drivers(table(tmp_path, *headings.split(";")))
    assert found.first == first
    assert found.warned("left out series") == (len(first) <= headings.count(";"))


@pytest.mark.parametrize(
    ("name", "series"),
    [
        ("GUI_WIND_SOLAR_GENERATION_FORECAST_OFFSHORE_202401142300-202401152300.csv", "wind_offshore"),
        ("GUI_WIND_SOLAR_GENERATION_FORECAST_SOLAR_202401142300-202401152300 (1).csv", "solar"),
        ("nuclear_2024-01-15.csv", "nuclear"),
    ],
)
def test_a_heading_that_says_nothing_takes_the_files_name(tmp_path, name, series):
    assert Drivers(table(tmp_path, "Day-ahead (MW)", "Actual (MW)", name=name)).first == {series: 100}


@pytest.mark.parametrize("name", ["Realisierte_Erzeugung_2024.csv", "Prognostizierte_Erzeugung_Intraday.csv"])
def test_a_file_named_for_actual_values_is_refused_until_a_column_is_named(tmp_path, name):
    path = table(tmp_path, "Wind Onshore [MWh]", name=name)
    with pytest.raises(InputError, match=r"actual, intraday or current.*--driver-column"):
        Drivers(path)
    found = Drivers(path, driver_column="2")
    assert (found.first, found.warned("as --driver-column says")) == ({"wind_onshore": 100}, True)


def test_actual_values_are_left_out_by_their_sheet_their_key_or_their_type(tmp_path):
    times, kinds = [time.isoformat() for time in moments(ORDINARY)], {"forecast": 1, "actual": 2}
    sheets = {kind: [["time", "wind"], *([time, value] for time in times)] for kind, value in kinds.items()}
    lists = {kind: [{"time": time, "wind": value} for time in times] for kind, value in kinds.items()}
    assert Drivers(workbook(tmp_path, sheets)).first == {"wind": 1}
    assert Drivers(write(tmp_path, [json.dumps(lists)])).first == {"wind": 1}
    with pytest.raises(InputError, match="actual, intraday or current"):
        Drivers(write(tmp_path, ["time,type,load", *(f"{time},Actual,2" for time in times)]))


def test_a_footnote_gives_the_unit_of_power(tmp_path):
    rows = (f"{time},2" for time in moments(ORDINARY))
    assert Drivers(write(tmp_path, ["time,wind", *rows, "All values in GW"])).first == {"wind": 2000}


@pytest.mark.parametrize("day", [ORDINARY, SPRING, AUTUMN])
def test_energy_becomes_megawatts_and_a_day_is_one_event_for_each_resolution(tmp_path, day):
    quarters = table(tmp_path, "Netzlast [MWh]", name="a.csv", day=day, minutes=15)
    found = Drivers(quarters, table(tmp_path, "wind", name="b.csv", day=day), table(tmp_path, "solar", day=day))
    assert found.first == {"load": 400, "wind": 100, "solar": 100}
    assert [event.names for event in found.events] == [("load",), ("solar", "wind")]
    assert (list(found.series["load"]), found.warnings) == (instants(moments(day, 15)), [])
    assert all(
        event.undated and event.published < found.market.gate(moments(day)[0].toordinal()) for event in found.events
    )


def test_another_zones_file_needs_its_label_and_a_real_path_keeps_its_equals_sign(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{time.isoformat()},{area},{area[-1]}" for time in moments(ORDINARY) for area in ("DK1", "DK2")]
    write(tmp_path, ["start,PriceArea,load", *rows], "dk.csv")
    with pytest.raises(InputError, match="ZONE=PATH"):
        Drivers("dk.csv")
    assert Drivers("dk1=dk.csv", "dk2=dk.csv").first == {"dk1.load": 1, "dk2.load": 2}
    table(tmp_path, "wind", name="dk1=dk.csv")
    assert Drivers("dk1=dk.csv").first == {"wind": 100}


def test_driver_column_picks_and_renames_and_leaves_other_files_whole(tmp_path):
    paths = table(tmp_path, "a", "b", "c", name="one.csv"), table(tmp_path, "load")
    assert Drivers(*paths, driver_column=["a", "c=wind"]).first == {"a": 100, "wind": 300, "load": 100}
    with pytest.raises(InputError, match="'d' names no column"):
        Drivers(*paths, driver_column=["d"])
    with pytest.raises(InputError, match="would each be the series 'wind'"):
        Drivers(table(tmp_path, "Wind (MW)", "Wind power (MW)"))


def test_each_time_of_publication_is_an_event(tmp_path):
    rows = [
        f"{time.isoformat()},{day},{day * 2},2024-01-{day}T06:00Z" for day in (13, 14) for time in moments(ORDINARY)
    ]
    found = Drivers(write(tmp_path, ["start,wind,load,published", *rows]))
    assert [(stamp(event.published), event.undated, event.values[:, 0].tolist()) for event in found.events] == [
        ("2024-01-13T06:00:00Z", False, [26, 13]),
        ("2024-01-14T06:00:00Z", False, [28, 14]),
    ]


def test_a_close_is_first_used_at_the_next_days_auction_and_holds_over_weekends(tmp_path):
    closes = ["4/5/24,34,1,2,1,4.25K,1%", "4/2/24,33,1,2,1,,1%", "3/28/24,32,1,2,1,,1%", "3/27/24,31,1,2,1,,1%"]
    found = Drivers(write(tmp_path, ["Date,Price,Open,High,Low,Vol.,Change %", *closes], "ttf_gas.csv"))
    midnights = [time for time in moments("2024-03-29", days=12) if not time.hour]
    values = [31, *[32] * 5, *[33] * 3, *[34] * 3]
    assert found.series == {"ttf_gas": dict(zip(instants(midnights), values, strict=True))}
    assert (found.minutes[:3], found.warned("as closes")) == ([1440, 1440, 1380], True)


@pytest.mark.parametrize(
    "lines",
    [
        ["date,temperature", "2024-01-15,3", "2024-01-16,4"],
        ["start,gas", "2024-01-14T23:00Z,3", "2024-01-15T23:00Z,4"],
        ["date,gas,published", "2024-01-15,3,2024-01-13T18:00Z", "2024-01-16,4,2024-01-14T18:00Z"],
    ],
)
def test_a_daily_value_that_was_made_for_its_day_stays_on_it(tmp_path, lines):
    found = Drivers(write(tmp_path, lines))
    assert (found.start, found.minutes) == ([instant("2024-01-14T23:00Z"), instant("2024-01-15T23:00Z")], [1440, 1440])


def test_a_contract_counts_from_its_day_of_trading(tmp_path):
    found = Drivers(write(tmp_path, ["Trade Date,Delivery Date,Settlement", "2024-01-15,2024-01-16,30.5"], "gas.csv"))
    assert found.series == {"gas": {instant("2024-01-17T00:00+01:00"): 30.5}}


def test_whole_numbers_show_that_a_point_groups_thousands(tmp_path):
    rows = [f"{time:%d.%m.%Y;%H:%M};{'2.300' if time.hour else '700'};41.234" for time in moments(ORDINARY)]
    found = Drivers(write(tmp_path, ["Datum;Uhrzeit;Photovoltaik[MWh];Wind Onshore[MWh]", *rows]))
    assert (found.first, max(found.series["solar"].values())) == ({"solar": 700, "wind_onshore": 41_234}, 2300)


def test_values_at_steps_of_three_hours_hold_for_each(tmp_path):
    found = Drivers(table(tmp_path, "Wind (MWh)", minutes=180))
    assert list(found.series["wind"].values())[:4] == pytest.approx([100 / 3] * 3 + [101 / 3])


@pytest.mark.parametrize("form", ["json", "csv"])
def test_weather_is_at_its_stated_offset_whatever_zone_it_names(tmp_path, form):
    times = [f"{SPRING}T{hour:02}:00" for hour in range(24)]
    about = {"latitude": 50.5, "utc_offset_seconds": 3600, "timezone": "Europe/Berlin"}
    hourly = {"time": times, "wind_speed_10m": list(range(24))}
    lines = [json.dumps(about | {"hourly_units": {"wind_speed_10m": "km/h"}, "hourly": hourly})]
    if form == "csv":
        lines = [",".join(about), ",".join(map(str, about.values())), "", "time,rain (mm)", f"{SPRING}T10:15,9"]
        lines += ["", "time,wind_speed_10m (km/h)"]
        lines += [f"{time},{hour}" for hour, time in enumerate(times)]
        lines += ["", "time,rain_sum (mm)", f"{SPRING},2.5"]
    found = Drivers(write(tmp_path, lines)).series
    assert found["wind_speed_10m"] == {instant(f"{time}+01:00"): hour for hour, time in enumerate(times)}
    assert list(found["rain_sum"].values()) == [2.5] * (form == "csv")


def entsoe(kind, process, *technologies):
    series = "".join(
        f"<TimeSeries><inBiddingZone_Domain.mRID>10Y1001A1001A82H</inBiddingZone_Domain.mRID><curveType>A03</curveType>"
        f"<MktPSRType><psrType>{code}</psrType></MktPSRType><Period><timeInterval><start>2024-01-14T23:00Z</start>"
        f"<end>2024-01-15T23:00Z</end></timeInterval><resolution>PT15M</resolution>"
        f"<Point><position>1</position><quantity>{code[1:]}</quantity></Point></Period></TimeSeries>"
        for code in technologies
    )
    head = f"<type>{kind}</type><process.processType>{process}</process.processType>"
    return [f"<GL_MarketDocument>{head}{series}</GL_MarketDocument>"]


def test_entsoes_wind_and_solar_document_gives_a_series_for_each_technology(tmp_path):
    found = Drivers(write(tmp_path, entsoe("A69", "A01", "B16", "B18", "B19")))
    assert (found.first, found.minutes) == ({"solar": 16, "wind_offshore": 18, "wind_onshore": 19}, [15] * 96)
    for kind, process, cause in (("A69", "A40", "intraday"), ("A65", "A16", "actual"), ("A75", "A16", "not A65")):
        with pytest.raises(InputError, match=cause):
            Drivers(write(tmp_path, entsoe(kind, process, "B16")))


def test_what_read_prints_reads_as_the_same(tmp_path):
    def printed(*paths):
        return CliRunner().invoke(curvecast, ["read", "--market", "de-lu", "--kind", "drivers", *paths]).stdout

    gas = write(tmp_path, ["date,gas", "2024-10-24,40.5", "2024-10-25,41.5"], "gas.csv")
    text = printed(str(table(tmp_path, "load", "wind_speed", day=AUTUMN)), f"nl={gas}")
    assert text.splitlines()[:2] == ["start,end,series,value", "2024-10-25T22:00:00Z,2024-10-26T22:00:00Z,nl.gas,40.5"]
    assert printed(str(write(tmp_path, text.splitlines(), "again.csv"))) == text


@pytest.mark.parametrize(
    ("name", "market", "first", "days"),
    [
        ("entsoe_load.csv", "hr", {"load": 2034.12}, 7),
        ("entsoe_wind_onshore.csv", "hr", {"wind_onshore": 76.26}, 7),
        ("entsoe_a65_load.xml", "dk2", {"load": 1554}, 4),
        ("energinet_wind.csv", "dk2", {"wind_onshore": 285.541656}, 20),
        ("smard_generation.csv", "de-lu", {"wind_offshore": 3478.25, "wind_onshore": 35515.5, "solar": 0}, 14),
        ("open_meteo.json", "de-lu", {"wind_speed_10m": 4.3, "wind_direction_10m": 95, "wind_gusts_10m": 8.3}, 3),
        ("ttf_gas.csv", "nl", {"ttf_gas": 45.545}, 175),
    ],
)
def test_real_downloads(shared_data, name, market, first, days):
    found = Drivers(shared_data / "formats" / "drivers" / name, market=market)
    main = {series: value for series, value in found.first.items() if series.startswith(("load", "wind", "sol", "ttf"))}
    assert (main, len(found.events)) == (first, days)
    assert all(event.undated for event in found.events)
