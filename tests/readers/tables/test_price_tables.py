"""Forecasts and prices as people save them give the clean file's result, or a message that settles it."""

import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from reader_kit import AUTUMN, BERLIN, ORDINARY, SPRING, Read, clean_lines, instants, moments, values, workbook, write

from curvecast.schemas.errors import InputError
from curvecast.schemas.times import instant, stamp

DAYS = [ORDINARY, SPRING, AUTUMN]


def later(moment, minutes):
    return (moment.astimezone(UTC) + timedelta(minutes=minutes)).astimezone(BERLIN)


def serial(moment):
    return (moment.replace(tzinfo=None) - datetime(1899, 12, 30)).total_seconds() / 86400


# Each gives the time's cells from the period's start, its number in the day, and its length.
TIMES = {
    "start": lambda t, n, m: t.isoformat(),
    "Timestamp": lambda t, n, m: f"{t.astimezone(UTC):%Y-%m-%dT%H:%M:%S.000Z}",
    "time": lambda t, n, m: t.astimezone(ZoneInfo("America/New_York")).isoformat(" ", "minutes"),
    "HourUTC": lambda t, n, m: f"{t.astimezone(UTC):%Y-%m-%d %H:%M}",
    "HourUTC,HourDK": lambda t, n, m: f"{t.astimezone(UTC):%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M}",
    "DateTime": lambda t, n, m: f"{t:%Y/%m/%d %H:%M:%S}",
    "Zeit": lambda t, n, m: f"{t:%d.%m.%Y %H:%M}",
    "when": lambda t, n, m: f"{t:%m/%d/%Y %I:%M %p}",
    "delivery": lambda t, n, m: f"{t:%a %d %b %Y %H:%M %Z}",
    "delivery start": lambda t, n, m: f"{t:%d-%b-%y %H:%M}",
    "ds": lambda t, n, m: f"{t:%Y%m%d%H%M}",
    "日時": lambda t, n, m: f"{t.year}年{t.month}月{t.day}日 {t.hour}:{t:%M}",
    "unix time": lambda t, n, m: f"{t.timestamp():.0f}",
    "date": lambda t, n, m: f"{serial(t):.6f}",
    "end": lambda t, n, m: later(t, m).isoformat(),
    "from,to": lambda t, n, m: f"{t:%Y-%m-%d %H:%M},{later(t, m):%Y-%m-%d %H:%M}",
    "start,end": lambda t, n, m: f"{t.isoformat()},{later(t, m).isoformat()}",
    "MTU (CET/CEST)": lambda t, n, m: f"{t:%d.%m.%Y %H:%M} - {later(t, m):%d.%m.%Y %H:%M}",
    "MTU": lambda t, n, m: f"{t:%d/%m/%Y %H:%M:%S (%Z)} - {later(t, m):%d/%m/%Y %H:%M:%S (%Z)}",
    "Date,Time": lambda t, n, m: f"{t:%Y-%m-%d,%H:%M}",
    "Date,Time,Offset": lambda t, n, m: f"{t:%Y-%m-%d,%H:%M,%z}",
    "Datum,von,bis": lambda t, n, m: f"{t:%d.%m.%Y,%H:%M},{later(t, m):%H:%M}",
    "date,interval": lambda t, n, m: f"{t:%Y-%m-%d,%H:%M}-{later(t, m):%H:%M}",
    "date,period": lambda t, n, m: f"{t:%Y-%m-%d},{n + 1}",
    "day,period": lambda t, n, m: f"{t:%Y%m%d},{n}",
    "date,slot": lambda t, n, m: f"{t:%Y-%m-%d},{(t.hour * 60 + t.minute) // m + 1}",
    "Date,Period": lambda t, n, m: f"{f'{t:%Y-%m-%d}' if n == 0 else ''},{n + 1}",
    "date,hour,minute": lambda t, n, m: f"{t:%Y-%m-%d},{t.hour},{t.minute}",
    "Year,Month,Day,Period": lambda t, n, m: f"{t.year},{t.month},{t.day},{n + 1}",
}


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("heading", TIMES)
def test_every_way_to_write_the_time_gives_the_whole_day(tmp_path, heading, day, minutes):
    times = moments(day, minutes)
    rows = [f"{TIMES[heading](t, n, minutes)},{values(100)[n]}" for n, t in enumerate(times)]
    found = Read(write(tmp_path, [f"{heading},price", *rows]))
    assert (found.start, found.price, found.warnings) == (instants(times), values(len(times)), [])
    assert set(found.minutes) == {minutes}


@pytest.mark.parametrize(
    ("day", "labels"),
    [
        (ORDINARY, [f"H{hour:02}" for hour in range(1, 25)]),
        (ORDINARY, [f"{hour:02}:00" for hour in range(1, 25)]),
        (ORDINARY, [f"{hour}-{hour + 1}" for hour in range(24)]),
        (ORDINARY, [f"{hour}.0" for hour in range(24)]),
        (SPRING, [1, 2, *range(4, 25)]),
        (SPRING, range(1, 24)),
        (AUTUMN, [1, 2, "3A", "3B", *range(4, 25)]),
        (AUTUMN, [0, 1, 2, 2, *range(3, 24)]),
        (AUTUMN, range(1, 26)),
    ],
)
def test_hour_labels_in_rows_and_in_columns(tmp_path, day, labels):
    prices = values(len(labels))
    long = ["date,hour,price", *(f"{day},{label},{price}" for label, price in zip(labels, prices, strict=True))]
    wide = [",".join(map(str, row)) for row in (["date", *labels, "Average"], [day, *prices, 9])]
    tall = [f"hour,{day}", *(f"{label},{price}" for label, price in zip(labels, prices, strict=True))]
    for lines in (long, wide, tall):
        found = Read(write(tmp_path, lines))
        assert (found.start, found.price, found.warnings) == (instants(moments(day)), prices, [])


@pytest.mark.parametrize("minutes", [60, 15])
def test_a_row_for_each_day_with_spare_columns_for_the_autumn(tmp_path, minutes):
    width = 25 * 60 // minutes
    counts = [len(moments(day, minutes)) for day in DAYS]
    rows = [[day, *values(count), *[""] * (width - count)] for day, count in zip(DAYS, counts, strict=True)]
    found = Read(write(tmp_path, [";".join(map(str, row)) for row in [["Date", *range(1, width + 1)], *rows]]))
    assert found.start == [start for day in DAYS for start in instants(moments(day, minutes))]
    assert found.price == [price for count in counts for price in values(count)]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1250"])
@pytest.mark.parametrize("delimiter", [";", "\t", "|"])
def test_a_european_spreadsheet_export(tmp_path, encoding, delimiter):
    rows = [[f"{t:%d.%m.%Y %H:%M}", f"1.2{n:02},5", "ü"] for n, t in enumerate(moments(ORDINARY))]
    lines = [["Börse, Januar"], ["Stand", "14.01.2024"], [], ["ZEIT", "Preis (€/MWh)", "Notiz"], *rows, ["", "", ""]]
    found = Read(write(tmp_path, map(delimiter.join, lines), encoding=encoding, newline="\r\n"))
    assert (found.price, found.warnings) == ([1200.5 + n for n in range(24)], [])


def test_a_shift_jis_table(tmp_path):
    lines = ["日付,コマ,実績(円/kWh),予測(円/kWh)", *(f"2024/1/5,{n + 1},9,{n}.5" for n in range(48))]
    found = Read(write(tmp_path, lines, encoding="cp932"), market="jepx", kind="forecasts")
    assert (stamp(found.start[1]), found.price[1], found.warnings) == ("2024-01-04T15:30:00Z", 1.5, [])


def with_prices(tmp_path, cells, heading="price", delimiter=";"):
    rows = [f"{t.isoformat()}{delimiter}{cell}" for t, cell in zip(moments(ORDINARY), cells, strict=False)]
    return write(tmp_path, [f"start{delimiter}{heading}", *rows])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["−3.5", "1,234.5", "1,234"], [-3.5, 1234.5, 1234]),
        (["−3,5", "1.234,5", "1.234"], [-3.5, 1234.5, 1234]),
        (["1\u00a0234,5", "1'234", "+,5"], [1234.5, 1234, 0.5]),
        (["(3.5)", "3.5-", "1.5E+01", "１２.５"], [-3.5, -3.5, 15, 12.5]),
        (["-€3.50", "4.25 EUR/MWh", "5.1 ct/kWh"], [-3.5, 4.25, 51]),
        (["45.123", "46.500"], [45.123, 46.5]),
        (["45,123", "46,500"], [45.123, 46.5]),
    ],
)
def test_numbers(tmp_path, cells, expected):
    assert Read(with_prices(tmp_path, cells)).price == expected


def test_a_decimal_mark_that_nothing_shows_is_asked_for(tmp_path):
    path = with_prices(tmp_path, ["950", "1.234"])
    with pytest.raises(InputError, match=r"table.csv, line 3: '1.234' may be 1.234 or 1234.*--decimal"):
        Read(path)
    assert Read(path, decimal="comma").price == [950, 1234]


@pytest.mark.parametrize(
    ("cells", "delimiter", "message"),
    [
        (["1.5", "2,5"], ";", "line 3: '2,5' has another decimal mark"),
        (["1.5", "about 2"], ";", "line 3: 'about 2' under 'price' is not a number"),
        (["about 2", "1.5"], ";", "line 2: 'about 2' under 'price' is not a number"),
        (["1.5", "#REF!"], ";", "line 3"),
        (["1,5", "2,5"], ",", "line 2: 3 cells under a header of 2"),
        (["1.5", '"2.5', "3.5", "4.5"], ",", "line 3: a quotation mark is not closed"),
    ],
)
def test_faulty_numbers_are_refused_with_their_line(tmp_path, cells, delimiter, message):
    with pytest.raises(InputError, match=message):
        Read(with_prices(tmp_path, cells, delimiter=delimiter))


def test_zero_and_negative_prices_are_prices_and_unpublished_ones_are_not(tmp_path):
    found = Read(with_prices(tmp_path, ["", "0", "inf", "-0.01", "null", "NaN", "-inf", "n/e", "#N/A", "-500"]))
    assert found.price == [0, -0.01, -500]
    assert set(found.minutes) == {60}
    assert found.warned("table.csv, line 2, and 6 more")
    assert found.warned("2024-01-15 has 3 of 24 hours")


@pytest.mark.parametrize(
    ("heading", "price"), [("Price (ct/kWh)", 25), ("price_eur_kwh", 2500), ("c€/kWh", 25), ("SpotPriceEUR", 2.5)]
)
def test_declared_units_are_converted(tmp_path, heading, price):
    assert Read(with_prices(tmp_path, ["2.5", "2.5"], heading)).price == [price, price]


@pytest.mark.parametrize(
    ("heading", "cell"), [("Price (NOK/MWh)", "1"), ("øre/kWh", "1"), ("price", "£1"), ("price;currency", "1;SEK")]
)
def test_another_currency_is_refused(tmp_path, heading, cell):
    with pytest.raises(InputError, match="but epex-de trades in EUR"):
        Read(with_prices(tmp_path, [cell, cell], heading))


def test_day_and_month_are_never_guessed(tmp_path):
    path = write(tmp_path, ["time,price", *(f"{t:%d/%m/%Y %H:%M},1" for t in moments("2024-02-01", days=3))])
    with pytest.raises(InputError, match=r"line 2: .*2024-02-01 \(--date-order dmy\) or 2024-01-02 \(--date-order mdy"):
        Read(path)
    assert Read(path, date_order="dmy").start == instants(moments("2024-02-01", days=3))
    assert stamp(Read(path, date_order="mdy").start[0]) == "2024-01-01T23:00:00Z"


def test_hours_that_may_count_from_0_or_from_1_are_refused(tmp_path):
    rows = [f"{ORDINARY},{hour},1" for hour in range(8, 20)]
    with pytest.raises(InputError, match="hour ending"):
        Read(write(tmp_path, ["date,hour,price", *rows]))
    assert Read(write(tmp_path, ["date,hour ending,price", *rows])).start[0] == instant("2024-01-15T07:00+01:00")
    assert Read(write(tmp_path, ["date,hour beginning,price", *rows])).start[0] == instant("2024-01-15T08:00+01:00")


def test_numbers_of_part_of_a_day_need_the_periods_length(tmp_path):
    path = write(tmp_path, ["date,period,price", *(f"{ORDINARY},{period},1" for period in range(1, 9))])
    with pytest.raises(InputError, match="--period-minutes"):
        Read(path)
    assert Read(path, period_minutes="15").start == instants(moments(ORDINARY, 15))[:8]


def test_a_time_that_the_clock_skips_suggests_another_clock(tmp_path):
    path = write(tmp_path, ["time,price", *(f"{SPRING} {hour:02}:00,{hour}" for hour in range(24))])
    with pytest.raises(InputError, match=r"line 4: .*does not exist in Europe/Berlin.*--timezone"):
        Read(path)
    assert stamp(Read(path, timezone="UTC").start[0]) == "2024-03-31T00:00:00Z"
    padded = Read(path, timezone="Europe/Berlin")
    assert padded.price == [0, 1, *range(3, 24)]
    assert padded.warned("clock skips")


def test_the_autumn_hour_in_a_table_with_the_newest_row_first(tmp_path):
    rows = [f"{t:%Y-%m-%d %H:%M},{price}" for t, price in zip(moments(AUTUMN), values(25), strict=True)]
    assert Read(write(tmp_path, ["time,price", *reversed(rows)])).price == values(25)


def test_the_markets_zone_decides_the_delivery_day_not_the_users(tmp_path, monkeypatch):
    path = write(tmp_path, ["time,price", *(f"{t:%Y-%m-%d %H:%M},1" for t in moments(ORDINARY, days=2))])
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "Pacific/Auckland")
        time.tzset()
        found = Read(path)
    time.tzset()
    assert [stamp(event.start[0]) for event in found.events] == ["2024-01-14T23:00:00Z", "2024-01-15T23:00:00Z"]
    assert stamp(found.events[0].published) == "2024-01-14T11:01:00Z"


def test_a_change_from_hours_to_quarters(tmp_path):
    lines = clean_lines("2025-09-30") + clean_lines("2025-10-01", 15)[1:]
    assert Read(write(tmp_path, lines)).minutes == [60] * 24 + [15] * 96


def test_no_row_is_dropped_unannounced(tmp_path):
    lines = clean_lines()
    found = Read(write(tmp_path, [*lines, lines[0], lines[5], "Total,99", "Source: the exchange"]))
    assert found.price == values(24)
    assert found.warned("line 27")
    assert found.warned("line 28 ('Total 99'), and 1 more")
    for faulty in ("2024-13-45T00:00,1", "yesterday,1", ",1"):
        with pytest.raises(InputError, match="line 2: "):
            Read(write(tmp_path, [lines[0], faulty, *lines[1:]]))
    with pytest.raises(InputError, match=r"line 26: .* is on line 2 too"):
        Read(write(tmp_path, [*lines, lines[1] + "1"]))


def test_a_table_without_a_header(tmp_path):
    assert Read(write(tmp_path, clean_lines()[1:])).price == values(24)


@pytest.mark.parametrize(
    ("heading", "options", "prices", "forecasts"),
    [
        ("price;forecast", {}, 1.5, 2.5),
        ("Price forecast;Actual price", {}, 2.5, 1.5),
        ("a;b", {"price_column": "B", "forecast_column": "2"}, 2.5, 1.5),
        ("FR;DE-LU", {}, 2.5, 2.5),
        ("price_fr;price_de", {"area": "france"}, 1.5, 1.5),
        ("Volume (MWh);value", {}, 2.5, 2.5),
        ("SpotPriceDKK;SpotPriceEUR", {}, 2.5, 2.5),
    ],
)
def test_the_column_of_each_kind(tmp_path, heading, options, prices, forecasts):
    path = with_prices(tmp_path, ["1.5;2.5"] * 24, heading)
    assert set(Read(path, **options).price) == {prices}
    assert set(Read(path, kind="forecasts", **options).price) == {forecasts}


@pytest.mark.parametrize(
    ("heading", "message"),
    [("a;b", "'a', 'b'; name one with --price-column"), ("FR;BE", "--area"), ("forecast;load", "no column of prices")],
)
def test_a_column_in_doubt_is_asked_for(tmp_path, heading, message):
    with pytest.raises(InputError, match=message):
        Read(with_prices(tmp_path, ["1.5;2.5"] * 24, heading))


def test_a_column_of_areas_selects_rows(tmp_path):
    rows = [f"{t.isoformat()},{area},{n}" for t in moments(ORDINARY) for n, area in enumerate(("DK2", "DK1"))]
    assert Read(write(tmp_path, ["start,PriceArea,price", *rows]), market="epex-dk1").price == [1] * 24


def test_forecasts_with_a_time_of_issue_give_an_event_for_each(tmp_path):
    issues = ["2024-10-25T09:00:00Z", "2024-10-26T09:00:00Z"]
    rows = [f"{issue},{t:%Y-%m-%d %H:%M},{n}" for t in moments(AUTUMN) for n, issue in enumerate(issues)]
    found = Read(write(tmp_path, ["issued_at,time,forecast", *rows]), kind="forecasts")
    assert [stamp(event.published) for event in found.events] == issues
    assert (found.price, found.start) == ([0] * 25 + [1] * 25, instants(moments(AUTUMN)) * 2)


def test_a_workbook_with_date_cells(tmp_path):
    times = [t.replace(tzinfo=None) for t in moments(AUTUMN)]
    drifted = [
        [t - timedelta(milliseconds=4 * n), price] for n, (t, price) in enumerate(zip(times, values(25), strict=True))
    ]
    split = [[None, t.date(), t.time(), price] for t, price in zip(times, values(25), strict=True)]
    for rows in ([["Prices"], [], ["Start", "Price"], *drifted], [[None, "Date", "Time", "EUR/MWh"], *split]):
        found = Read(workbook(tmp_path, {"Notes": [["By the desk"]], "Data": rows}))
        assert (found.start, found.price) == (instants(moments(AUTUMN)), values(25))


def test_sheets(tmp_path):
    def rows(price, day=ORDINARY):
        return [["start", "value"], *([t.isoformat(), price] for t in moments(day))]

    named = workbook(tmp_path, {"Forecast": rows(1.234), "Prices": rows(2)})
    assert (Read(named, kind="forecasts").price[0], Read(named).price[0]) == (1.234, 2)
    assert len(Read(workbook(tmp_path, {"Jan": rows(1), "Mar": rows(2, SPRING)})).price) == 47
    rivals = workbook(tmp_path, {"A": rows(1), "B": rows(2)})
    with pytest.raises(InputError, match="--sheet"):
        Read(rivals)
    assert Read(rivals, sheet="b").price[0] == 2


def test_details_above_the_table_are_heeded_and_not_taken_for_data(tmp_path):
    details = ["Exported,2024-01-14,version,2", "Time zone,UTC", "Unit,ct/kWh", ""]
    found = Read(write(tmp_path, [*details, "time,price", *(f"{ORDINARY} {hour:02}:00,1.5" for hour in range(24))]))
    assert (stamp(found.start[0]), found.price) == ("2024-01-15T00:00:00Z", [15] * 24)
    with pytest.raises(InputError, match="prices are in NOK"):
        Read(write(tmp_path, ["Prices in NOK", *clean_lines()]))


def test_a_remark_among_the_rows_hides_none_of_them(tmp_path):
    lines = clean_lines()
    assert Read(write(tmp_path, [*lines[:3], "Time of the outage", lines[0], *lines[3:]])).price == values(24)


def test_a_second_auction_in_a_table_is_left_out(tmp_path):
    found = Read(
        write(
            tmp_path,
            ["start,Sequence,price", *(f"{t.isoformat()},Sequence {n},{n}" for t in moments(ORDINARY) for n in (2, 1))],
        )
    )
    assert found.price == [1] * 24
    assert found.warned("second auctions")
