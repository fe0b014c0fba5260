"""Another zone, currency, unit or auction is never taken for the market's, and periods land where they belong."""

from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest
from reader_kit import ORDINARY, Read, instants, moments, values, workbook, write

from curvecast.schemas.errors import InputError

HOURS, PRICES = moments(ORDINARY), values(96)


def table(folder, heading, cells="1.5", title=()):
    return write(folder, [*title, f"start;{heading}", *(f"{time.isoformat()};{cells}" for time in HOURS)])


@pytest.mark.parametrize(
    ("heading", "cells", "quoted", "override"),
    [
        ("Österreich [€/MWh]", "1.5", "Österreich", {"area": "AT"}),
        ("Italien (Nord) [€/MWh]", "1.5", "Italien", {"area": "it-nord"}),
        ("price_se_3", "1.5", "price_se_3", {"price_column": "2"}),
        ("Area;price", "BZN|Atlantis;1.5", "Atlantis", {"area": "atlantis"}),
        ("region;price", "NSW1;1.5", "NSW1", {"where": "region=NSW1"}),
        ("market;price", "fr;1.5", "'fr'", {"area": "FR"}),
        ("geoname;value", "España;1.5", "España", {"area": "ES"}),
        ("price;BZN|FR", "1.5;", "BZN.FR", {"area": "FR"}),
        ("Cena [zł/MWh]", "1.5", "zł/MWh", {"unit": "EUR/MWh"}),
        ("Price (Xq/MWh)", "1.5", "Xq/MWh", {"unit": "EUR/MWh"}),
        ("PTF TL", "1.5", "TRY", {"unit": "EUR/MWh"}),
        ("spotpricedkk", "1.5", "DKK", {"unit": "EUR/MWh"}),
        ("price;currency", "1.5;XYZ", "XYZ", {"unit": "EUR/MWh"}),
        ("Day-ahead (MW)", "1.5", "MW", {"price_column": "2"}),
        ("value;unit", "1.5;MW", "MW", {"price_column": "value"}),
        ("price;Sequence", "1.5;2", "'2' under 'Sequence'", {"where": "sequence=2"}),
        ("price;run", "1.5;SIDC IDA1", "IDA1", {"where": "run=SIDC IDA1"}),
        ("Intraday price", "1.5", "another auction", {"price_column": "2"}),
    ],
)
def test_another_series_is_quoted_and_refused_until_an_option_overrides(tmp_path, heading, cells, quoted, override):
    path = table(tmp_path, heading, cells)
    with pytest.raises(InputError, match=quoted):
        Read(path)
    assert Read(path, **override).price == [1.5] * 24


@pytest.mark.parametrize("title", ["Day-ahead prices, France", "BZN|NO2", "Intraday auction results", "Preise in Kč"])
def test_a_title_counts_too(tmp_path, title):
    with pytest.raises(InputError, match=title.split()[-1].replace("|", ".")):
        Read(table(tmp_path, "price", title=[title]))


@pytest.mark.parametrize(
    ("heading", "cells", "title"),
    [
        ("Nord Pool price", "1.5", ""),
        ("prix de gros", "1.5", "Times in Europe/Paris"),
        ("price_no_tax", "1.5", "Source: Energinet, Denmark"),
        ("price;holiday;weekday;vendor", "1.5;NO;FR;SE", "EPEX SPOT SE"),
        ("price;country;zone", "1.5;Sweden;SE3", ""),
        ("Schweden 3 [€/MWh];Schweden 4 [€/MWh]", "1.5;2", ""),
        ("Price (â‚¬/MWh)", "1.5", "Day-ahead and intraday"),
        ("Price [Currency/MWh];Currency;BZN|SE3", "1.5;EUR;", ""),
        ("Price per MWh;seq", "1.5;2", ""),
        ("Price (net/MWh);author;notes", "1.5;Ida;balancing was dear", ""),
        ("price;fetched_utc;gate closure (CET)", "1.5;2024-01-14 13:07:11;2024-01-14 12:00", ""),
    ],
)
def test_what_only_looks_like_another_series_is_read(tmp_path, heading, cells, title):
    assert Read(table(tmp_path, heading, cells, [title]), market="se3").price == [1.5] * 24


def test_a_country_of_several_zones_is_none_of_them(tmp_path):
    with pytest.raises(InputError, match="'Sweden', not SE3"):
        Read(table(tmp_path, "Country;price", "Sweden;1.5"), market="se3")


def test_a_zone_under_its_old_and_its_new_name(tmp_path):
    rows = (f"{t.isoformat()};{'-;1,5' if t.day == 30 else '2,5;-'}" for t in moments("2018-09-30", days=2))
    path = write(tmp_path, ["Datum von;Deutschland/Luxemburg [€/MWh];DE/AT/LU [€/MWh]", *rows])
    assert Read(path).price == [1.5] * 24 + [2.5] * 24


def test_a_workbook_with_a_sheet_for_each_zone(tmp_path):
    sheets = {name: [["start", "price"], *([t.isoformat(), n] for t in HOURS)] for n, name in enumerate(("FR", "DE"))}
    assert Read(workbook(tmp_path, sheets)).price == [1] * 24


def test_several_values_for_a_period_name_the_columns_that_tell_them_apart(tmp_path):
    rows = [
        f"{t.isoformat()},{node},{part},{n}.5" for t in HOURS for node in "AB" for n, part in enumerate(("x", "y z"))
    ]
    path = write(tmp_path, ["start,node,part,price", *rows])
    with pytest.raises(InputError, match=r"'node' \('A', 'B'\) and 'part' \('x', 'y z'\).*--where node=A"):
        Read(path)
    assert Read(path, where=["node=B", "part=y z"]).price == [1.5] * 24


def clock(time, minutes=0, form="%Y-%m-%d %H:%M", zone=None):
    return f"{(time + timedelta(minutes=minutes)).astimezone(zone or time.tzinfo):{form}}"


def span(time, minutes, zone=None):
    return f"{clock(time, 0, '%H:%M', zone)} - {clock(time, minutes, '%H:%M', zone)}"


LONDON, HELSINKI = ZoneInfo("Europe/London"), ZoneInfo("Europe/Helsinki")
PLACED = {
    "settlement time": (15, lambda t, n: clock(t, 15)),
    "dtime_utc": (15, lambda t, n: clock(t, 15, zone=UTC)),
    "dtime,period": (60, lambda t, n: f"{clock(t, 60)},{span(t, 60)}"),
    "time,period": (60, lambda t, n: f"{clock(t)},{span(t, 60)}"),
    "time,hour": (60, lambda t, n: f"{clock(t, 60)},{n + 1}"),
    "date,hour": (60, lambda t, n: f"{clock(t)},{n + 1}"),
    "time_utc": (60, lambda t, n: clock(t, zone=UTC)),
    "date,period (Europe/London)": (60, lambda t, n: f"{ORDINARY},{span(t, 60, LONDON)}"),
    "date,period (EET)": (15, lambda t, n: f"{ORDINARY},{span(t, 15, HELSINKI)}"),
    "date,UK time,CET time": (60, lambda t, n: f"{ORDINARY},{span(t, 60, LONDON)},{span(t, 60)}"),
    "Datum,von,Zeitzone von,bis": (
        60,
        lambda t, n: f"{clock(t, 0, '%d.%m.%Y,%H:%M', UTC)},UTC,{clock(t, 60, '%H:%M', UTC)}",
    ),
}


@pytest.mark.parametrize("heading", PLACED)
def test_all_that_the_columns_say_places_the_periods(tmp_path, heading):
    minutes, cells = PLACED[heading]
    times = moments(ORDINARY, minutes)
    found = Read(write(tmp_path, [f"{heading},price", *(f"{cells(t, n)},{PRICES[n]}" for n, t in enumerate(times))]))
    assert (found.start, found.price, set(found.minutes)) == (instants(times), PRICES[: len(times)], {minutes})


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("time,period", lambda t, n: f"{clock(t)},{span(t + timedelta(hours=3), 60)}"),
        ("time (UTC),time (CET)", lambda t, n: f"{clock(t)},{clock(t)}"),
        ("time,hour", lambda t, n: f"{clock(t)},{n if n != 5 else 7}"),
    ],
)
def test_columns_that_disagree_are_refused_until_one_is_named(tmp_path, heading, cells):
    path = write(tmp_path, [f"{heading},price", *(f"{cells(t, n)},1" for n, t in enumerate(HOURS))])
    with pytest.raises(InputError, match=r"line \d+: .* disagrees with .*--time-column"):
        Read(path)
    assert len(Read(path, time_column="1").start) == 24


def test_hours_that_run_to_midnight_get_a_warning_and_an_option(tmp_path):
    path = write(tmp_path, ["time,price", *(f"{clock(t, 60)},1" for t in HOURS)])
    assert Read(path).warned("--stamps")
    assert Read(path, stamps="end").start == instants(HOURS)


def test_hourly_prices_on_a_grid_of_quarters_up_to_the_day_of_the_change(tmp_path):
    times = moments("2025-09-30", 15, 2)
    rows = (f"{t.isoformat()},{'-' if t.day == 30 and t.minute else 1}" for t in times)
    found = Read(write(tmp_path, ["start,price", *rows]))
    assert (found.minutes, found.warnings) == ([60] * 24 + [15] * 96, [])


def test_a_zone_whose_own_clock_is_not_the_auctions_warns_of_bare_times(tmp_path):
    path = write(tmp_path, ["time,price", *(f"{clock(t, zone=HELSINKI)},1" for t in HOURS)])
    assert Read(path, market="fi").warned("--timezone Europe/Helsinki")
    found = Read(path, market="fi", timezone="Europe/Helsinki")
    assert (found.start, found.warnings) == (instants(HOURS), [])


def rows(form):
    return [form.format(t=t, end=t + timedelta(hours=1), n=n + 1, p=PRICES[n]) for n, t in enumerate(HOURS)]


@pytest.mark.parametrize(
    "lines",
    [
        ["start,Area,price", *rows("{t},BZN|DE-LU,{p}")],
        ['"start,""price"""', *rows('"{t},""{p}"""')],
        ["start,price;;", *rows("{t},{p};;")],
        [",0", *rows("{t},{p}")],
        ["Date,Hour,Price", *rows("{t:%F},{n},{p}"), f"{ORDINARY},Min,1", f"{ORDINARY},Mittelwert,2"],
        ["Zeit;Preis", *rows("{t};{p}"), "Höchstwert;5", "Stand:;14.01.2024 14:05", "Quelle: a; b; c 2024"],
        ["Exported 14.01.2024", "Results of 15.01.2024", ",Mean", "Base,5", "Hour,Price", *rows("{n},{p}"), "Sum,9"],
        ["start\xa0,\xa0price", *rows("{t}\xa0,{p}\xa0"), "\xa0,\xa0"],
    ],
)
def test_what_surrounds_a_table_is_no_cause_to_refuse_it(tmp_path, lines):
    found = Read(write(tmp_path, lines))
    assert (found.start, found.price) == (instants(HOURS), PRICES[:24])


def test_the_date_of_an_export_is_not_the_delivery_day(tmp_path):
    with pytest.raises(InputError, match="no title gives the delivery day"):
        Read(write(tmp_path, ["Exported 14.01.2024", "Hour,Price", *rows("{n},{p}")]))


def test_the_end_of_a_days_last_period_shows_the_order_of_dates(tmp_path):
    times = moments("2024-02-05")
    form = "%m/%d/%Y %H:%M"
    lines = ["from,to,price", *(f"{clock(t, 0, form)},{clock(t, 60, form)},1" for t in times)]
    assert Read(write(tmp_path, lines)).start == instants(times)
