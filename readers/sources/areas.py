"""Bidding areas, under the names and codes that exchanges give them."""

import re
import unicodedata

_ALIASES = {
    "SYS": "system systemprice システム システムプライス",
    "AT": "austria 10YAT-APG------L",
    "BE": "belgium 10YBE----------2",
    "BG": "bulgaria 10YCA-BULGARIA-R",
    "CH": "switzerland 10YCH-SWISSGRIDZ",
    "CZ": "czechia 10YCZ-CEPS-----N",
    "DE-LU": "DE GER DE-AT-LU germany deutschland germany-luxembourg germany-austria 10Y1001A1001A82H 10Y1001A1001A63L",
    "DK1": "10YDK-1--------W",
    "DK2": "10YDK-2--------M",
    "EE": "estonia 10Y1001A1001A39I",
    "ES": "spain españa 10YES-REE------0",
    "FI": "finland 10YFI-1--------U",
    "FR": "france 10YFR-RTE------C",
    "GB": "UK great-britain 10YGB----------A",
    "GR": "greece 10YGR-HTSO-----Y",
    "HR": "croatia 10YHR-HEP------M",
    "HU": "hungary 10YHU-MAVIR----U",
    "IT-NORD": "IT-North 10Y1001A1001A73I",
    "LT": "lithuania 10YLT-1001A0008Q",
    "LV": "latvia 10YLV-1001A00074",
    "NL": "netherlands 10YNL----------L",
    "NO1": "oslo 10YNO-1--------2",
    "NO2": "kr.sand 10YNO-2--------T",
    "NO3": "tr.heim molde 10YNO-3--------J",
    "NO4": "tromsø 10YNO-4--------9",
    "NO5": "bergen 10Y1001A1001A48H",
    "PL": "poland 10YPL-AREA-----S",
    "PT": "portugal 10YPT-REN------W",
    "RO": "romania 10YRO-TEL------P",
    "SE1": "10Y1001A1001A44P",
    "SE2": "10Y1001A1001A45N",
    "SE3": "10Y1001A1001A46L",
    "SE4": "10Y1001A1001A47J",
    "SI": "slovenia 10YSI-ELES-----O",
    "SK": "slovakia 10YSK-SEPS-----K",
    "Hokkaido": "北海道",
    "Tohoku": "東北",
    "Tokyo": "東京",
    "Chubu": "中部",
    "Hokuriku": "北陸",
    "Kansai": "関西",
    "Chugoku": "中国",
    "Shikoku": "四国",
    "Kyushu": "九州",
}


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold()).removeprefix("bzn")


_AREAS = {_key(alias): area for area, aliases in _ALIASES.items() for alias in (area, *aliases.split())}


def known_area(name: str) -> str | None:
    return _AREAS.get(_key(name))


def same_area(one: str, other: str) -> bool:
    return (known_area(one) or _key(one)) == (known_area(other) or _key(other))


def area_in(heading: str) -> str | None:
    """The area that a column's heading names, as in `SE3`, `price_dk1` or `エリアプライス東京(円/kWh)`."""
    words = re.findall(r"[A-Za-zñø]+\d?", heading)
    # In a phrase, two small letters are a word, as in "prix de gros", and a city may name a time zone.
    words = [word for word in words if len(word) > 2 or word.isupper() or " " not in heading]
    japanese = [alias for alias in _AREAS if not alias.isascii() and alias in heading]
    return next(filter(None, map(known_area, [heading, *words, *japanese])), None)


def choose_area(present: list[str], wanted: str) -> str | None:
    """The one of a file's areas that is wanted. A market that names none takes a file's only area."""
    if not wanted and len(present) == 1:
        return present[0]
    return next((area for area in present if wanted and same_area(area, wanted)), None)


def lacking(present: list[str], wanted: str) -> str:
    """Why `choose_area` found none."""
    names = ", ".join(dict.fromkeys(known_area(area) or area for area in present[:30]))
    return f"holds {names or 'no area'}{f', not {wanted}' if wanted else ''}; choose an area with --area"
