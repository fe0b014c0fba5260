"""ENTSO-E: day-ahead prices, and forecasts of load, wind and solar, in the XML of the Transparency Platform.

Prices are documents of type A44, load of A65, and wind and solar of A69. Under the curve type A03, an omitted point
repeats the one before, to the end of its series and no further.
"""

import re
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from curvecast.readers.files.xml import xml_root
from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import DEFAULT_SOURCE, FIRST_INSTANT, LAST_INSTANT
from curvecast.schemas.times import DAY, HOUR, instant, stamp

_RESOLUTIONS = {"PT15M": 900, "PT30M": 1800, "PT60M": 3600, "PT1H": 3600}
_COUPLED_IN_QUARTERS = instant("2025-09-30T22:00Z")
_LONGEST_INTERVAL = 400 * DAY
_MAX_PERIODS = 2_000_000
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_CONTENTS = {"prices": {"A44": "prices"}, "drivers": {"A65": "load", "A69": "wind and solar"}}
_TECHNOLOGIES = {"B16": "solar", "B18": "wind_offshore", "B19": "wind_onshore"}
_DAY_AHEAD = "A01"


def read(file: InputFile) -> list[Reading]:
    root = xml_root(file.text, file.name)
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        raise file.other(f"is ENTSO-E's answer that it has no data: {_text(root, 'Reason/{*}text')[:200]}")
    code, contents = _text(root, "type"), _CONTENTS.get(file.kind, {})
    if code not in contents:
        known = "".join(f" ({each[code]})" for each in _CONTENTS.values() if code in each)
        wanted = " or ".join(f"{each} ({content})" for each, content in contents.items()) or file.kind
        raise file.other(f"is an ENTSO-E document of type {code!r}{known}, not {wanted}")
    created, revision = _text(root, "createdDateTime"), _text(root, "revisionNumber")
    version = file.instant(created) if created else 0, int(revision[:9]) if revision.isdecimal() else 0
    of_area = _of_area(file, root.findall("{*}TimeSeries"))
    named = _drivers(file, root, of_area) if file.kind == "drivers" else _day_ahead(file, of_area)
    readings, count = [], 0
    for name, series in named:
        for period in series.findall("{*}Period"):
            readings.append(replace(_period(file, series, period), version=version, series=name))
            if (count := count + len(readings[-1].start)) > _MAX_PERIODS:
                raise file.fault(f"has more than the limit of {_MAX_PERIODS:,} periods")
    readings = [reading for reading in readings if len(reading.start)]
    return readings if file.kind == "drivers" else _coupled(file, readings)


def _text(element: Element, path: str) -> str:
    return element.findtext(f"{{*}}{path}", "").strip()


def _of_area(file: InputFile, series: list[Element]) -> list[Element]:
    def domain(each: Element) -> str:
        return "".join(_text(each, f"{tag}_Domain.mRID") for tag in ("in", "inBiddingZone", "outBiddingZone"))

    area = file.area_among(list(dict.fromkeys(map(domain, series))))
    return [each for each in series if domain(each) == area]


def _drivers(file: InputFile, root: Element, series: list[Element]) -> list[tuple[str, Element]]:
    """The series of a day-ahead forecast, with their names. Load has no technology."""
    if (process := _text(root, "process.processType")) != _DAY_AHEAD:
        raise file.other(f"holds actual, intraday or long-term values (process {process!r}), not day-ahead ones (A01)")
    codes = [_text(each, "MktPSRType/{*}psrType") for each in series]
    found = [_TECHNOLOGIES.get(code, code) or "load" for code in codes]
    picks = [option.partition("=") for option in file.options.driver_column if option.partition("=")[0] in found]
    file.picked.update("".join(pick) for pick in picks)
    names = {old: new or old for old, _, new in picks} or {name: name for name in found}
    return [(names[name], each) for name, each in zip(found, series, strict=True) if name in names]


def _day_ahead(file: InputFile, own: list[Element]) -> list[tuple[str, Element]]:
    """The series of the coupled auction: contract type A01, and sequence 1 where there are several."""
    daily = [each for each in own if _text(each, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)]
    coupled = [each for each in daily if _text(each, _SEQUENCE) in ("", "1")]
    if not coupled:
        auctions = "a second auction (sequence 2 or later)" if daily else "intraday auctions"
        raise file.other(f"holds prices of {auctions} only, not of the coupled day-ahead auction")
    if len(coupled) < len(own):
        file.notes.add("left out series of intraday or second auctions", file.name, len(own) - len(coupled))
    return [(DEFAULT_SOURCE, each) for each in coupled]


def _period(file: InputFile, series: Element, period: Element) -> Reading:
    first, after = (file.instant(_text(period, f"timeInterval/{{*}}{edge}")) for edge in ("start", "end"))
    if not (FIRST_INSTANT <= first < after <= min(first + _LONGEST_INTERVAL, LAST_INSTANT)):
        raise file.fault("a series must end after it starts, within 400 days, between 1990 and 2100")
    place = f"{file.name}, series from {stamp(first)}"
    if (length := _RESOLUTIONS.get(_text(period, "resolution"))) is None:
        raise InputError(f"{place}: the resolution {_text(period, 'resolution')!r} is not 15, 30 or 60 minutes")
    start = np.arange(first, after - length + 1, length)
    price, given = np.full(len(start), np.nan), np.zeros(len(start), bool)
    for position, amount in _points(period, place, "quantity" if file.kind == "drivers" else "price.amount").items():
        if position > len(start):
            file.notes.add("left out points beyond the end of their series", f"{place}, position {position}")
        else:
            price[position - 1], given[position - 1] = amount, True
    if _text(series, "curveType") == "A03":
        price = price[np.maximum.accumulate(np.where(given, np.arange(len(start)), 0))]
    known = np.isfinite(price)
    if not known.all():
        file.notes.add(f"left out periods of {file.kind} without a value", place, int((~known).sum()))
    values = (price[known] * _factor(file, series, length, place)).round(9)
    return Reading(start[known], start[known] + length, values)


def _factor(file: InputFile, series: Element, length: int, place: str) -> float:
    """What turns a series' values into the market's unit, or into MW."""
    if file.kind == "drivers":
        unit = _text(series, "quantity_Measure_Unit.name") or "MAW"
        if unit not in ("MAW", "MWH"):
            raise InputError(f"{place}: the unit {unit[:20]!r} is neither MAW (megawatts) nor MWH")
        return HOUR / length if unit == "MWH" else 1
    if (currency := _text(series, "currency_Unit.name")) != file.market.currency:
        cause = f"prices are in {currency or 'no stated currency'}, but {file.market.name} trades in"
        raise InputError(f"{place}: {cause} {file.market.currency}; currencies are not converted")
    return file.factor(_text(series, "price_Measure_Unit.name") or "MWh")


def _points(period: Element, place: str, tag: str) -> dict[int, float]:
    points: dict[int, float] = {}
    for point in period.findall("{*}Point"):
        position, amount = _text(point, "position"), _text(point, tag)
        if not re.fullmatch(r"0*[1-9]\d{0,8}", position) or int(position) in points:
            raise InputError(f"{place}: the position {position[:40]!r} is repeated or is no number from 1")
        try:
            points[int(position)] = np.nan if amount.lower() in ("", "null") else float(amount.replace("−", "-"))
        except ValueError:
            raise InputError(f"{place}, position {position}: {amount[:40]!r} is not a number") from None
    return points


def _coupled(file: InputFile, readings: list[Reading]) -> list[Reading]:
    """Where unnumbered series cover the same time in hours and in quarters, those in the auction's own periods."""

    def is_own(reading: Reading) -> bool:
        return bool((reading.end[0] - reading.start[0] == HOUR) == (reading.start[0] < _COUPLED_IN_QUARTERS))

    def overlaps_own(reading: Reading) -> bool:
        return any(first < reading.end[-1] and reading.start[0] < after for first, after in own)

    own = [(reading.start[0], reading.end[-1]) for reading in readings if is_own(reading)]
    kept = [reading for reading in readings if is_own(reading) or not overlaps_own(reading)]
    if len(kept) < len(readings):
        file.notes.add("left out series of intraday or second auctions", file.name, len(readings) - len(kept))
    return kept
