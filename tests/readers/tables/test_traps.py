"""Tables that say that they hold something else, or that hide their times."""

import json
from zoneinfo import ZoneInfo

import pytest
from reader_kit import AUTUMN, ORDINARY, Read, clean_lines, instants, moments, values, workbook, write

from curvecast import InputError

TIMES = moments(ORDINARY)
HOURS = ";".join(map(str, range(1, 25)))
NESTED = [{"hour": hour, "zones": [{"zone": "DE", "price": price}]} for hour, price in enumerate(values(24))]


def lines(header, row, *title):
    return [*title, header, *(row.format(t=time, p=price) for time, price in zip(TIMES, values(24), strict=True))]


def across(label, shift=0):
    return ";".join([label, *(str(price + shift) for price in values(24))])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lines("time,Taupunkt (°C)", "{t},{p}"), "no price"),
        (lines("time,Photovoltaik Prognose", "{t},{p}"), "no price"),
        (lines("time,type,forecast", "{t},Solar,{p}"), "Solar"),
        (lines("time,value,unit", "{t},{p},m/s"), "unit"),
        (lines("time,value", "{t},{p}", "Load forecast"), "load forecast"),
        (["Traded volumes (MWh)", f"date;{HOURS}", across(ORDINARY)], "power or energy"),
        (lines("time,Preis inkl. MwSt", "{t},{p}"), "VAT"),
        (lines("time,Price incl. VAT excl. fees", "{t},{p}"), "VAT"),
        (lines("time,hinta (alv 24%)", "{t},{p}"), "VAT"),
        (lines("time,price", "{t},{p}", "Prices including VAT"), "VAT"),
        ([json.dumps({"include_vat": True, "prices": [[str(time), 1.5] for time in TIMES]})], "VAT"),
        (lines("time,Bruttopreis", "{t},{p}"), "VAT"),
        ([*lines("time,price", "{t},{p}"), "Prices include VAT"], "VAT"),
        (lines("time,Production forecast", "{t},{p}"), "no price"),
        (lines("time,Residuallast", "{t},{p}"), "no price"),
        *((lines(f"time,{name}", "{t},{p}"), "no price") for name in ("dewpoint_2m", "t2m_forecast", "weathercode")),
        (lines("time,watts", "{t},{p}"), "no column"),
        (lines("time,forecast,unit", "{t},{p},degC"), "unit"),
        (lines("time,forecast", "{t},{p} MW"), "power or energy"),
        (lines("time,forecast,measure", "{t},{p},MW"), "power or energy"),
        ([*lines("time,forecast", "{t},{p}"), "All values in MW"], "power or energy"),
        (["<all>", *lines("", '<row><at>{t}</at><value unit="MW">{p}</value></row>'), "</all>"], "power or energy"),
        *(
            (lines(f"time,{name}", "{t},{p}"), "VAT")
            for name in ("price inclusive of GST", "price_gross", "cena s DPH")
        ),
        (lines("time,Preis inkl. gesetzl. MwSt.", "{t},{p}"), "VAT"),
        (lines("time,price,incl_vat", "{t},{p},True"), "VAT"),
        ([*lines("time,price", "{t},{p}"), "Prices incl. VAT as of 14.01.2024"], "VAT"),
        ([f"{ORDINARY};{HOURS}", across("Price"), "Prices incl. VAT"], "VAT"),
        (lines("hour;Price 15.01.2024", "{t:%H:%M};{p}", "Delivery 16.01.2024"), "its own day"),
        (lines("hour;Price 15 Jan", "{t:%H:%M};{p}", "Delivery 16.01.2024"), "its own day"),
        (lines("time,aFRR price", "{t},{p}"), "another auction"),
        (lines("hour;price", "{t:%H:%M};{p}", "Auction date: 14.01.2024"), "no title gives the delivery day"),
        (["<all>", *lines("", "<Volumes><at>{t}</at><DE>{p}</DE></Volumes>"), "</all>"], "Volumes"),
        (lines("block;hour;Mon 15/01", "a;{t:%H:%M};{p}", "Week to 2024-01-17"), "without a year"),
        (lines("hour;Price Tue 16/01", "{t:%H:%M};{p}", "Report of 2024-01-15"), "without a year"),
    ],
)
def test_the_one_column_left_is_no_price_if_the_file_says_otherwise(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        Read(write(tmp_path, content), kind="forecasts")


@pytest.mark.parametrize(
    "content",
    [
        lines("time,Price excl. VAT", "{t},{p}"),
        lines("time,Price(s) excl. VAT 25%", "{t},{p}"),
        lines("time,hinta (alv 0%)", "{t},{p}"),
        lines("time,Price incl. VAT (EUR/MWh),Price excl. VAT (EUR/MWh)", "{t},9,{p}"),
        lines("time,price", "{t},{p}", "Prices do not include VAT"),
        *([*lines("time,price", "{t},{p}"), note] for note in ("VAT 25% is not included", "Prices before VAT 24%")),
        [*lines("time,price", "{t},{p}"), "Prices are exclusive of VAT 25%"],
        [*lines("time,price", "{t},{p}"), "Also available in NOK"],
        lines("time,price,vendor,original currency", "{t},{p},Ron,SEK"),
        lines("time,price,incl_vat", "{t},{p},False"),
        lines("hour;Price (auction of 14.01.2024)", "{t:%H:%M};{p}", "Delivery 15.01.2024"),
        [ORDINARY, f"Hour;{HOURS}", across("Price")],
        ["Day-ahead", *clean_lines(), "Intraday", *clean_lines(shift=9)],
        ["Day-ahead", *clean_lines(), "Intraday", *clean_lines("2024-01-16")],
        [*lines("time,spot,total*", "{t},{p},9"), "* including VAT"],
        lines("time,vendor,value", "{t},WindCast,{p}"),
        lines("time,value", "{t},{p}", "Price forecast from wind and load"),
        lines("hour;15 January", "{t:%H:%M};{p}", "Week to 2024-01-21"),
        ["Issued: 14.01.2024;Delivery: 15.01.2024", f";{HOURS}", across("Volume (MWh)", 9), across("Price")],
        [f"{ORDINARY};{HOURS}", "Prices", across("France", 9), across("Germany"), "Volumes", across("Germany", 9)],
        [";".join(["time", *map(str, TIMES)]), across("price")],
        ["France (EUR/MWh)", *clean_lines(shift=9), "Germany (EUR/MWh)", *clean_lines()],
        [*clean_lines(), "Once more (EUR/MWh)", *clean_lines()],
        [*clean_lines(), "", "date,base", f"{ORDINARY},9"],
        ["<rows>", *lines("", '<row at="{t}"><price>{p}</price></row>'), "</rows>"],
        [json.dumps({"date": ORDINARY, "hours": NESTED})],
    ],
)  # fmt: skip
def test_a_layout_gives_its_prices(tmp_path, content):
    found = Read(write(tmp_path, content))
    assert (found.start, found.price) == (instants(TIMES), values(24))


@pytest.mark.parametrize(
    ("month", "number"), [("marraskuuta", 11), ("Mar", 3), ("maalisk.", 3), ("juil.", 7), ("März", 3)]
)
def test_a_month_goes_by_its_whole_name(tmp_path, month, number):
    found = Read(write(tmp_path, lines("day;time;price", f"15 {month} 2024;{{t:%H:%M}};{{p}}")))
    assert found.start == instants(moments(f"2024-{number:02}-15"))


def test_a_file_named_for_wind_gets_a_warning(tmp_path):
    path = write(tmp_path, lines("time,value", "{t},{p}"), "wind_forecast.csv")
    assert Read(path, kind="forecasts").warned("suggests drivers")


def test_a_word_that_only_begins_like_a_month_is_none(tmp_path):
    with pytest.raises(InputError):
        Read(write(tmp_path, lines("day;time;price", "15 market 2024;{t:%H:%M};{p}")))


@pytest.mark.parametrize(
    ("heading", "no", "yes"),
    [("RepeatedHourFlag", "N", "Y"), ("is_dst", False, True), ("fold", 0.0, 1.0), ("Sommerzeit", "nein", "ja")],
)
def test_a_flag_tells_the_doubled_hours_apart_in_any_order(tmp_path, heading, no, yes):
    times = moments(AUTUMN)
    flags = [yes if (time.dst() if heading in ("is_dst", "Sommerzeit") else time.fold) else no for time in times]
    rows = [f"{time:%F %T},{price},{flag}" for time, price, flag in zip(times, values(25), flags, strict=True)]
    rows[2], rows[3] = rows[3], rows[2]
    assert Read(write(tmp_path, [f"time,price,{heading}", *rows])).price == values(25)


@pytest.mark.parametrize("heading", ["Settlement Date", "Settlement Date (AEST)"])
def test_a_settlement_date_with_a_time_ends_its_period(tmp_path, heading):
    path = write(tmp_path, lines(f"{heading},Spot Price", "{t:%d/%m/%Y %H:%M},{p}")[:9])
    assert Read(path).start[0] == TIMES[0].timestamp() - 3600
    assert Read(path, stamps="start").start[0] == TIMES[0].timestamp()


@pytest.mark.parametrize("cut", range(5))
def test_a_file_cut_inside_its_last_number_gets_a_warning(tmp_path, cut):
    path = write(tmp_path, lines("time,price", "{t},46.38"))
    path.write_bytes(path.read_bytes()[: -1 - cut])
    assert Read(path).warned("may be cut short") == (cut > 0)


@pytest.mark.parametrize(("heading", "rest"), [("time,price,volume", ",7"), ("time,price,", ",")])
def test_so_does_one_cut_inside_a_price_that_is_not_last_in_its_row(tmp_path, heading, rest):
    path = write(tmp_path, lines(heading, "{t},46.38" + rest))
    path.write_bytes(path.read_bytes()[:-1])
    assert not Read(path).warned("may be cut short")
    path.write_bytes(path.read_bytes()[: -len(rest) - 4])
    assert Read(path).warned("may be cut short")


@pytest.mark.parametrize("order", [1, -1])
def test_forecasts_and_settled_prices_one_below_the_other_are_told_apart_by_their_titles(tmp_path, order):
    tables = [["Actual prices", *clean_lines(), ""], ["Forecast", *clean_lines("2024-01-16", shift=100), ""]]
    path = write(tmp_path, [line for table in tables[::order] for line in table])
    prices, forecasts = Read(path), Read(path, kind="forecasts")
    assert (prices.price, forecasts.price) == (values(24), [price + 100 for price in values(24)])
    assert prices.warned("skipped tables whose title says that they hold no prices")


@pytest.mark.parametrize("remark", ["Retail is in ct/kWh", "Retail prices incl. VAT differ", "Convert to øre/kWh"])
def test_a_remark_on_other_prices_changes_nothing(tmp_path, remark):
    assert Read(write(tmp_path, [*clean_lines(), remark])).price == values(24)


def test_vat_may_be_the_last_of_several_costs_that_are_left_out(tmp_path):
    assert Read(write(tmp_path, [*clean_lines(), "Prices excl. grid fees and VAT 25 %"])).price == values(24)
    with pytest.raises(InputError, match="includes VAT"):
        Read(write(tmp_path, [*clean_lines(), "Prices excl. fees incl. levies and VAT 25 %"]))


def test_a_remark_that_rescales_the_prices_is_named(tmp_path):
    assert Read(write(tmp_path, [*clean_lines(), "Prices in ct/kWh"])).warned("took the unit from a remark")
    assert not Read(write(tmp_path, [*clean_lines(), "Prices in EUR/MWh"])).warned("took the unit")
    assert not Read(write(tmp_path, ["Prices in ct/kWh", *clean_lines()])).warnings


@pytest.mark.parametrize(
    ("heading", "rest"),
    [("value,value-units", ",megawatts"), *((name, "") for name in ("ws100", "forecast m/s", "hydro_forecast"))],
)
def test_power_and_weather_in_other_words_are_no_forecast_of_prices(tmp_path, heading, rest):
    with pytest.raises(InputError, match=r"no price|not a price"):
        Read(write(tmp_path, lines(f"time,{heading}", "{t},1000" + rest)), kind="forecasts")


def test_an_option_cannot_name_the_hours_as_the_prices(tmp_path):
    path = write(tmp_path, ["Results of 15.01.2024", "Hour,A,B", *(f"{hour},5,6" for hour in range(1, 25))])
    with pytest.raises(InputError, match="is its column of times"):
        Read(path, price_column="2")


def test_but_it_can_name_a_column_that_only_looks_like_hours(tmp_path):
    assert Read(write(tmp_path, lines("time,hour", "{t},7")), price_column="hour").price == [7] * 24


def records(key, **beside):
    rows = [{"time": time.isoformat(), "value": price} for time, price in zip(TIMES, values(24), strict=True)]
    return [json.dumps({key: rows} | beside)]


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        ([*lines("time,price", "{t},{p}"), "All prices in ct/kWh"], 10),
        ([*lines("time,price", "{t},{p}"), "That is 6.1 ct/kWh on average"], 1),
        ([*lines("time,price (EUR/MWh)", "{t},{p}"), "Our tariffs are in ct/kWh"], 1),
        (lines("time,price per kWh", "{t},{p}", "Prices in ct/kWh"), 10),
        (lines("time,price,unit", "{t},{p},EUR/MWh", "Converted from ct/kWh"), 1),
        (lines("time,price (EUR per kilowatt hour)", "{t},{p}"), 1000),
        (lines("time,series,value", "{t},Spot (ct/kWh),{p}"), 10),
        ([*lines("time,price", "{t},{p}"), "Grid fees are billed in ct/kWh"], 1),
        ([*lines("time,price", "{t},{p}"), "Fees come on top of these prices in ct/kWh"], 10),
        ([*lines("time,price", "{t},{p}"), "Converted from ct/kWh to EUR/MWh"], 1),
        ([*lines("time,price", "{t},{p}"), "Prices in ct/kWh as of 2024-01-14 13:00"], 10),
        ([f"{ORDINARY};{HOURS}", across("Price"), "Prices in ct/kWh"], 10),
        (lines("time,price,retail,retail_unit", "{t},{p},9,ct/kWh"), 1),
        (lines("time,price,unit,currency,price_in_cents", "{t},{p},kWh,EUR,True"), 10),
        (lines("time,price,unit,currency,price_in_cents", "{t},{p},kWh,EUR,False"), 1000),
        (records("data", unit="kWh", currency="EUR", use_cent=True), 10),
        (records("prices_ct_per_kwh"), 10),
        (records("data", description="Spot prices in cent/kWh"), 10),
        (records("data", units={"value": "ct/kWh"}), 10),
    ],
)
def test_a_unit_counts_wherever_it_is_named_and_a_columns_own_comes_first(tmp_path, content, factor):
    assert Read(write(tmp_path, content)).price == [price * factor for price in values(24)]


def test_a_heading_may_repeat_the_titles_day_without_its_year(tmp_path):
    content = lines("hour;Price Mon 15/01", "{t:%H:%M};{p}", "Report of 2024-01-15")
    assert Read(write(tmp_path, content)).start == instants(TIMES)


def test_a_column_of_the_titles_day_can_be_named_beside_one_of_another(tmp_path):
    content = lines("hour;Price 14.01.2024;Price 15.01.2024", "{t:%H:%M};9;{p}", "Delivery 15.01.2024")
    found = Read(write(tmp_path, content), price_column="Price 15.01.2024")
    assert (found.start, found.price) == (instants(TIMES), values(24))


def test_a_flag_for_cents_holds_for_its_own_rows(tmp_path):
    rows = [f"{time},{'5.5,True' if time.hour < 12 else '0.055,False'}" for time in TIMES]
    assert Read(write(tmp_path, ["time,EUR/kWh,in_cents", *rows])).price == [55] * 24


def test_a_sheets_name_gives_a_unit_or_a_currency(tmp_path):
    rows = [["time", "price"], *([time.isoformat(), 1.5] for time in TIMES)]
    assert Read(workbook(tmp_path, {"ct per kWh": rows})).price == [15] * 24
    with pytest.raises(InputError, match="NOK"):
        Read(workbook(tmp_path, {"Prices NOK": rows}))


@pytest.mark.parametrize(
    ("heading", "settled", "forecast"),
    [("type", "actual", "forecast"), ("is_forecast", "0", "1"), ("isActual", "True", "False")],
)
def test_rows_marked_as_forecasts_are_no_prices_and_the_reverse(tmp_path, heading, settled, forecast):
    later = moments("2024-01-16")
    first_day = lines(f"time,{heading},price", f"{{t}},{settled},{{p}}")
    path = write(tmp_path, [*first_day, *(f"{time},{forecast},7" for time in later)])
    assert Read(path, kind="forecasts").price == [7] * 24
    assert Read(path).start == instants(TIMES)
    assert Read(path, kind="forecasts").start == instants(later)


@pytest.mark.parametrize(
    ("heading", "footnotes", "zone"),
    [
        ("time", ["All times in UTC"], "UTC"),
        ("Time (GMT/BST)", [], "Europe/London"),
        ("Time (EEST)", [], "Europe/Athens"),
    ],
)
def test_a_footnote_or_a_summer_name_gives_the_clock(tmp_path, heading, footnotes, zone):
    times = moments("2024-06-15")
    rows = (f"{time.astimezone(ZoneInfo(zone)):%F %R},1" for time in times)
    assert Read(write(tmp_path, [f"{heading},price", *rows, *footnotes])).start == instants(times)


@pytest.mark.parametrize("heading", ["Periodenende", "Endzeit", "Sluttid"])
def test_a_compound_word_heads_the_ends_of_periods(tmp_path, heading):
    assert Read(write(tmp_path, lines(f"{heading};price", "{t};{p}"))).start[0] == TIMES[0].timestamp() - 3600
