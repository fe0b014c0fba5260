"""The headers and fields of public downloads, with made-up prices. Each is read right, or refused with its cure."""

# ruff: noqa: E501 - a layout reads best on one line
import json
from datetime import UTC, timedelta
from zoneinfo import ZoneInfo

import pytest
from reader_kit import Read, instants, moments, values, write

from curvecast.schemas.errors import InputError

DAY = "2024-10-15"


def rows(form, minutes=60, zone="Europe/Berlin"):
    times = moments(DAY, minutes, zone=ZoneInfo(zone))
    for n, (t, p) in enumerate(zip(times, values(len(times)), strict=True), 1):
        end = t + timedelta(minutes=minutes)
        names = {"t": t, "u": t.astimezone(UTC), "end": end, "uend": end.astimezone(UTC), "iso": t.isoformat()}
        yield form.format(**names, n=n, p=p, s=int(t.timestamp()), ct=f"{p / 10:.3f}".replace(".", ","), kwh=p / 1000)


def records(form, **timing):
    return [json.loads(f"{{{row}}}") for row in rows(form, **timing)]


def market(currency, zone):
    return (
        f'name = "m"\ntimezone = "{zone}"\ncurrency = "{currency}"\nunit = "MWh"\nlimits = [{{floor=-500, cap=5000}}]'
    )


CHICAGO, NEW_YORK, LONDON = "America/Chicago", "America/New_York", "Europe/London"
# The market, the options, the file, and what the refusal says when the options are left out.
LAYOUTS = {
    "OKTE": ("sk", {}, ["Delivery day;Period;Price SK (EUR/MWh);Demand successful (MWh);Flow CZ ➝ SK (MWh);Publication status", *rows("{t:%d.%m.%Y};{n};{p};1,471.3;0.0;Final")], None),
    "OPCOM": ("ro", {}, ['"Mcp and Traded Volume for delivery day: 10/15/2024"', '"","Average Price [Euro/MWh]","Quantity [MWh]"', '"ROPEX_DAM_Base (1-24)","74.64","44048.7"', '"Trading Zone","Interval","Market Clearing Price (MCP) [Euro/MWh]","Traded Volume [MWh]"', *rows('"Romania","{n}","{p}","1475.2"')], None),
    "Ember": ("fr", {}, ["Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)", *rows("France,FRA,{u:%F %T},{t:%F %T},{p}"), *rows("Spain,ESP,{u:%F %T},{t:%F %T},1")], None),
    "ESIOS": ("es", {}, ["id;name;geoid;geoname;value;datetime", *rows("600;Precio mercado SPOT Diario;1;Portugal;1;{iso}"), *rows("600;Precio mercado SPOT Diario;3;España;{p};{iso}")], None),
    "Netztransparenz": ("de-lu", {}, ["Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh", *rows("{u:%d.%m.%Y;%H:%M};UTC;{uend:%H:%M};UTC;{ct}")], None),
    "Energy-Charts": ("de-lu", {}, ["Datum (MEZ),Kernenergie,Erneuerbar,Day Ahead Auktion (DE-LU)", ',Leistung (MW),Leistung (MW),"Preis (EUR/MWh, EUR/tCO2)"', *rows("{iso},5.5,7.5,{p}")], None),
    "ERCOT": (market("USD", CHICAGO), {"where": "SettlementPoint=HB_NORTH"}, ["DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag", *rows("{t:%m/%d/%Y},{n:02}:00,HB_NORTH, {p},N", zone=CHICAGO), *rows("{t:%m/%d/%Y},{n:02}:00,HB_WEST,1.5,N", zone=CHICAGO)], "--where SettlementPoint="),
    "PJM": (market("USD", NEW_YORK), {"price_column": "total_lmp_da"}, ["datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,type,zone,system_energy_price_da,total_lmp_da,row_is_current", *rows("{u:%m/%d/%Y %I:%M:%S %p},{t:%m/%d/%Y %I:%M:%S %p},51288,WESTERN HUB,HUB,,1.5,{p},TRUE", zone=NEW_YORK)], "--price-column"),
    "Elering": ("fi", {}, {"success": True, "data": {"ee": records('"timestamp": {s}, "price": 1'), "fi": records('"timestamp": {s}, "price": {p}')}}, None),
    "SMARD": ("de-lu", {}, {"meta_data": {"version": 1, "created": 1728900000000}, "series": [json.loads(row) for row in rows("[{s}000, {p}]")]}, None),
    "spot-hinta": ("fi", {"price_column": "PriceNoTax", "unit": "EUR/kWh"}, records('"Rank": {n}, "DateTime": "{iso}", "PriceNoTax": {kwh}, "PriceWithTax": 0.1'), "--price-column"),
    "Octopus": (market("GBP", LONDON), {"price_column": "value_exc_vat"}, {"count": 48, "next": None, "results": records('"value_exc_vat": {p}, "value_inc_vat": 1, "valid_from": "{u:%FT%TZ}", "valid_to": "{uend:%FT%TZ}"', minutes=30, zone=LONDON)[::-1]}, "--price-column"),
    "PSE": (market("PLN", "Europe/Warsaw"), {}, {"value": records('"dtime": "{end:%F %T}", "period": "{t:%H:%M} - {end:%H:%M}", "rce_pln": {p}, "dtime_utc": "{uend:%F %T}", "period_utc": "{u:%H:%M} - {uend:%H:%M}", "business_date": "{t:%F}", "publication_ts": "2024-10-14 13:42:15.651", "publication_ts_utc": "2024-10-14 11:42:15.651"', minutes=15)}, None),
}  # fmt: skip


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_public_layout(tmp_path, name):
    definition, options, content, cure = LAYOUTS[name]
    definition = write(tmp_path, [definition], "m.toml") if "=" in definition else definition
    path = write(
        tmp_path, content if isinstance(content, list) and isinstance(content[0], str) else [json.dumps(content)]
    )
    if cure:
        with pytest.raises(InputError, match=cure):
            Read(path, market=definition)
    found = Read(path, market=definition, **options)
    expected = instants(moments(DAY, found.minutes[0], zone=found.market.zone))
    assert (found.start, found.price, found.warnings) == (expected, values(len(expected)), [])
