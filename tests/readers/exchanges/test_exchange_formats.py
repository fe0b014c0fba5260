"""Each exchange's format, on days and in layouts of which there is no real sample."""

import json
from datetime import UTC, timedelta

import pytest
from reader_kit import AUTUMN, ORDINARY, SPRING, Read, instants, moments, values, workbook, write

from curvecast.schemas.errors import InputError
from curvecast.schemas.times import stamp

DAYS = [ORDINARY, SPRING, AUTUMN]
JEPX_CURVES = "電力受渡日,商品コード,入札価格(円/kWh),売入札量累積(MW),買入札量累積(MW),分断エリア連番"
GERMANY, SPAIN = "10Y1001A1001A82H", "10YES-REE------0"


def jepx_lines():
    points = [
        "0.00,0.0,90.0,",
        "0.00,10.0,90.0,",
        "{},80.0,90.0,",
        "60.00,80.0,50.0,",
        "999.99,80.0,0.0,",
        "1.00,5,5,0",
    ]
    return [JEPX_CURVES, *(f"20240110,{n},{point.format(n)}" for n in range(1, 49) for point in points)]


@pytest.mark.parametrize(("encoding", "delimiter"), [("utf-8", ","), ("cp932", ","), ("utf-16", "\t"), ("cp932", ";")])
def test_jepx_curves(tmp_path, encoding, delimiter):
    path = write(tmp_path, [line.replace(",", delimiter) for line in jepx_lines()], encoding=encoding, newline="\r\n")
    found = Read(path, market="jepx", kind="curves")
    assert (stamp(found.start[0]), found.price, found.warnings) == ("2024-01-09T15:00:00Z", list(range(1, 49)), [])
    assert [side.tolist() for side in found.events[0].ask[2]] == [[0, 3], [10, 80]]


@pytest.mark.parametrize("row", ["20240110,49,1,1,1,", "20240110,1,x,1,1,", "20240110,1,1,", "20240110,1,1,inf,1,"])
def test_a_faulty_jepx_row_is_named(tmp_path, row):
    with pytest.raises(InputError, match="line 290: "):
        Read(write(tmp_path, [*jepx_lines(), row]), market="jepx", kind="curves")


def test_jepx_prices_by_area(tmp_path):
    header = "受渡日,時刻コード,約定総量(kWh),システムプライス(円/kWh),エリアプライス東京(円/kWh)"
    path = write(tmp_path, [header, *(f"2024/01/10,{n},100,1.5,2.5" for n in range(1, 49))], encoding="cp932")
    assert Read(path, market="jepx").price == [1.5] * 48
    assert Read(path, market="jepx", area="tokyo").price == [2.5] * 48
    with pytest.raises(InputError, match="prices are in JPY"):
        Read(path)


def nord_pool_column(label, price, flow):
    head = [("Reference time", label), ("Currency for the values", "EUR"), ("Volume for accepted blocks buy", "10")]
    head += [("Volume for accepted blocks sell", 30), ("Volume for net flows", flow)]
    rows = [(f"Bid curve chart data ({name})", value) for name, value in head]
    for side, points in (("Buy", [(0, price + 20 + flow), (200, price + 20 + flow)]), ("Sell", [(0, 0), (200, 200)])):
        rows += [(f"{side} curve", None)]
        rows += [row for p, v in points for row in (("Price value", f"{p}.000"), ("Volume value", v))]
    return rows


@pytest.mark.parametrize("day", DAYS)
def test_nord_pool_curves_with_blocks_and_flow(tmp_path, day):
    times = moments(day)
    labels = [f"{t:%d.%m.%Y %H:%M:%S}{' +' * t.fold}" for t in times]
    columns = [nord_pool_column(label, n + 1, 5 if n % 2 else -5) for n, label in enumerate(labels)]
    rows = [[cell for pair in row for cell in pair] for row in zip(*columns, strict=True)]
    found = Read(workbook(tmp_path, {"Sheet1": rows}), market="nordpool", kind="curves")
    assert (found.start, found.warnings) == (instants(times), [])
    assert found.price == pytest.approx(range(1, len(times) + 1))


def test_nord_pool_yearly_table_served_as_html(tmp_path):
    rows = [["Elspot Prices in EUR/MWh"], ["", "Hours", "SYS", "Oslo"]]
    rows += [["02-01-2016", f"{n:02}&nbsp;-&nbsp;{(n + 1) % 24:02}", f"{n},5", "−1,25"] for n in range(24)]
    cells = ["<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows]
    path = write(tmp_path, ["<html><body><table>", *cells, "</table></body></html>"], "elspot.xls")
    assert Read(path, market="nordpool").start == instants(moments("2016-01-02"))
    assert Read(path, market="nordpool", area="NO1").price == [-1.25] * 24


def nord_pool_json(tmp_path, name, prices, **fields):
    entries = [
        {"deliveryStart": stamp(start), "deliveryEnd": stamp(start + 900), "entryPerArea": {"DK2": 1, "DK1": price}}
        for start, price in zip(instants(moments(AUTUMN, 15)), prices, strict=True)
    ]
    answer = {"version": 1, "market": "DayAhead", "currency": "EUR", "multiAreaEntries": entries}
    return write(tmp_path, [json.dumps(answer | fields)], name)


def test_nord_pool_json(tmp_path):
    found = Read(nord_pool_json(tmp_path, "a.json", [None, float("inf"), *values(98)]), market="epex-dk1")
    assert found.price == values(98)
    assert found.warned("without a value")
    for fields, message in (({"currency": "DKK"}, "in DKK"), ({"market": "SIDC_IntradayAuction1"}, "not of the day")):
        with pytest.raises(InputError, match=message):
            Read(nord_pool_json(tmp_path, "a.json", values(100), **fields), market="epex-dk1")


def test_nord_pools_later_version_counts_whatever_its_name(tmp_path):
    nord_pool_json(tmp_path, "a.json", [3] * 100, version=3)
    nord_pool_json(tmp_path, "b.json", [2] * 100, version=2)
    assert Read(tmp_path, market="epex-dk1").price == [3] * 100


def crossing_at(price):
    return [("Sell", 0, 0), ("Sell", 200, 200), ("Purchase", 0, price), ("Purchase", 200, price), ("Purchase", 200, 0)]


@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("day", DAYS)
def test_epex_curves(tmp_path, day, minutes):
    times, quarter = moments(day, minutes), "Quarter hour," * (minutes == 15)
    lines = ["# 01/01/2024 13:00:01 PM : Aggregated Curves - Spot Market Auction - germany_luxembourg"]
    lines += [f"Date,Week,Week Day,Hour,{quarter}Price,Volume,Sale/Purchase"]
    for n, t in enumerate(times, 1):
        period = f"{t.hour + 1}{'B' * t.fold}" + (f",{t.minute // 15 + 1}" if quarter else "")
        lines += [f"{t:%d/%m/%Y},1,1,{period},{price},{volume},{side}" for side, price, volume in crossing_at(n)]
    found = Read(write(tmp_path, lines), kind="curves")
    assert found.start == instants(times)
    assert found.price == pytest.approx(range(1, len(times) + 1))
    with pytest.raises(InputError, match="holds DE-LU, not DK1"):
        Read(write(tmp_path, lines), market="epex-dk1", kind="curves")
    with pytest.raises(InputError, match="intraday"):
        Read(write(tmp_path, [lines[0].replace("Spot Market", "Intraday"), *lines[1:]]), kind="curves")


@pytest.mark.parametrize(("day", "minutes"), [(SPRING, 60), (AUTUMN, 15)])
def test_henex_curves(tmp_path, day, minutes):
    times = moments(day, minutes)
    rows = [["TARGET", "SIDE_DESCR", "DDAY", "SORT", "DELIVERY_DURATION", "QUANTITY", "UNITPRICE", "VER"]]
    for n, t in enumerate(times, 1):
        rows += [["DAM", side, f"{t:%Y%m%d}", n, minutes, volume, price, 1] for side, price, volume in crossing_at(n)]
    found = Read(workbook(tmp_path, {"EL-DAM_AggrCurves": rows}), market="henex", kind="curves")
    assert found.start == instants(times)
    assert found.price == pytest.approx(range(1, len(times) + 1))


def marginal(tmp_path, day, prices, version=1):
    rows = [f"{day.replace('-', ';')};{n};7;{price};" for n, price in enumerate(prices, 1)]
    return write(tmp_path, ["MARGINALPDBC;", *rows, "*"], f"marginalpdbc_{day.replace('-', '')}.{version}")


@pytest.mark.parametrize(("day", "minutes"), [(SPRING, 60), (AUTUMN, 60), ("2026-03-29", 15), ("2025-10-26", 15)])
def test_omie_prices(tmp_path, day, minutes):
    times = moments(day, minutes)
    path = marginal(tmp_path, day, values(len(times)))
    found = Read(path, market="omie-es")
    assert (found.start, found.price, found.warnings) == (instants(times), values(len(times)), [])
    assert set(Read(path, market="omie-pt").price) == {7}


def test_omies_later_version_counts_in_any_order(tmp_path):
    found = Read(marginal(tmp_path, ORDINARY, [2] * 24, 2), marginal(tmp_path, ORDINARY, [1] * 24), market="omie-es")
    assert found.price == [2] * 24
    assert found.warned("marginalpdbc_20240115.2 replaces")


OFFERED = ["V;1.000,0;10,00;O", "V;500,0;20,00;O", "V;500,0;30,00;O", "V;500,0;90,00;O", "C;1.200,0;1.500,00;O"]


@pytest.mark.parametrize(
    ("orders", "price"),
    [
        (["V;1.000,0;10,00;C", "V;200,0;30,00;C", "C;1.200,0;1.500,00;C"], 30),
        (["C;900,0;45,00;O", "V;1.000,0;10,00;C", "V;500,0;30,00;C", "C;1.200,0;1.500,00;C", "C;300,0;45,00;C"], 45),
        (["V;1.000,0;10,00;C", "V;400,0;30,00;C", "C;1.200,0;1.500,00;C"], 30),
    ],
    ids=["a withdrawn offer", "a bid sets the price", "an export"],
)
def test_omie_curves_cross_at_the_matched_price(tmp_path, orders, price):
    header = "Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;Ofertada (O)/Casada (C);"
    periods = [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in range(1, 5)]
    rows = [f"{period};26/10/2025;MI;;{order};" for period in periods for order in OFFERED + orders]
    found = Read(write(tmp_path, [header, *rows], encoding="latin-1"), market="omie-es", kind="curves")
    assert (found.start, found.price) == (instants(moments("2025-10-26", 15)), [price] * 100)
    assert found.events[0].ask[0][0][-1] == 90


def series(points, day=ORDINARY, minutes=60, curve="A03", area=GERMANY, contract="A01", sequence=None):
    times = [t.astimezone(UTC) for t in moments(day, minutes)]
    tag = "classificationSequence_AttributeInstanceComponent.position"
    return (
        f"<TimeSeries><in_Domain.mRID>{area}</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        f"<contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type><curveType>{curve}</curveType>"
        + (f"<{tag}>{sequence}</{tag}>" if sequence else "")
        + f"<Period><timeInterval><start>{times[0]:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{times[-1] + timedelta(minutes=minutes):%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in points.items())
        + "</Period></TimeSeries>"
    )


def document(tmp_path, *all_series, prologue='<?xml version="1.0"?>'):
    opening = '<Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">'
    return write(tmp_path, [prologue, opening, "<type>A44</type>", *all_series, "</Publication_MarketDocument>"])


def test_omitted_a03_points_fill_forward_to_the_end_and_no_further(tmp_path):
    found = Read(document(tmp_path, series({1: 5, 4: 0, 98: -1}, AUTUMN, 15)))
    assert (found.start, found.price) == (instants(moments(AUTUMN, 15)), [5] * 3 + [0] * 94 + [-1] * 3)


def test_omitted_a01_points_stay_missing(tmp_path):
    found = Read(document(tmp_path, series({1: 5, 4: 6}, curve="A01")))
    assert found.start == instants(moments(ORDINARY))[0:4:3]
    assert found.warned("without a value")


@pytest.mark.parametrize(
    ("wanted", "other"),
    [
        ({"sequence": 1}, {"sequence": 2, "minutes": 15}),
        ({"sequence": 1}, {"sequence": 2}),
        ({}, {"minutes": 15}),
        ({}, {"contract": "A07"}),
        ({}, {"area": SPAIN}),
    ],
)
def test_another_auction_is_never_taken_for_the_day_ahead_price(tmp_path, wanted, other):
    both = series({1: 1}, **wanted), series({1: 2}, **other)
    assert Read(document(tmp_path, *both)).price == Read(document(tmp_path, *both[::-1])).price == [1] * 24


@pytest.mark.parametrize(
    ("other", "message"),
    [({"sequence": 2}, "second auction"), ({"contract": "A07"}, "intraday"), ({"area": SPAIN}, "holds ES.*--area")],
)
def test_another_auction_alone_is_refused(tmp_path, other, message):
    with pytest.raises(InputError, match=message):
        Read(document(tmp_path, series({1: 2}, **other)))


def test_xml_entities_are_refused(tmp_path):
    with pytest.raises(InputError, match="entities"):
        Read(document(tmp_path, series({1: "&a;"}), prologue='<!DOCTYPE x [<!ENTITY a "1">]>'))


@pytest.mark.parametrize(
    ("day", "price", "warns"), [("2009;12;31", 25, 1), ("2010;01;01", 2.5, 1), ("2010;06;01", 2.5, 0)]
)
def test_omie_prices_are_in_cents_before_2010(tmp_path, day, price, warns):
    path = write(tmp_path, ["MARGINALPDBC;", *(f"{day};{hour};2.5;2.5;" for hour in range(1, 25)), "*"])
    found = Read(path, market="es")
    assert (found.price, len(found.warnings)) == ([price] * 24, warns)
