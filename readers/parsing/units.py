"""Currencies and energy units, as files declare them."""

import re
import unicodedata
from typing import NamedTuple

from curvecast.schemas.errors import InputError
from curvecast.schemas.market import Market

_CODES = (
    "EUR NOK SEK DKK ISK GBP CHF PLN CZK HUF RON BGN HRK RSD MKD BAM MDL UAH RUB TRY GEL JPY USD AUD CAD NZD INR BRL "
    "CNY KRW MXN CLP COP ZAR SGD PHP"
)
_DOLLARS = "USD/AUD/CAD/NZD/SGD"
_SIGNS = {
    "EUR": "€ ¤ euro euros eura evro ευρώ евро e eu eurocent eurocents ceur eurct",
    "JPY": "¥ 円 yen",
    "GBP": "£ pence p",
    "NOK/SEK/DKK/ISK": "kr øre öre ore",
    f"EUR/{_DOLLARS}": "ct cts cent cents snt c ¢",
    _DOLLARS: "$",
    "PLN": "zł zl zloty",
    "CZK": "kč kc",
    "HUF": "ft forint",
    "RON/MDL": "lei leu",
    "BGN": "лв leva",
    "UAH": "₴ грн",
    "RUB": "₽ руб",
    "TRY": "₺ tl",
    "INR": "₹ rs",
}
_CURRENCIES = {code.lower(): code for code in _CODES.split()}
_CURRENCIES |= {sign: currency for currency, signs in _SIGNS.items() for sign in signs.split()}
_HUNDREDTHS = re.compile("pence|p|[øöo]re|cts?|cents?|snt|c|¢|eurocents?|ceur|eurct")
# These are also ordinary words and letters, so they are money only beside an energy unit.
_DOUBTFUL = {"p", "c", "e", "eu", "ore", "ct", "ft", "rs"}
_POWER = {"kw": 1e-3, "mw": 1.0, "gw": 1e3}
_ENERGY = {f"{power}h": size for power, size in _POWER.items()} | {"wh": 1e-6}
_WORD = re.compile(r"[€¥円£¢$¤₴₽₺₹]|[^\W\d_\u3000-\uffff]+")
# Whatever stands in a currency's place is one, known or not: in brackets, or else short.
_PER_ENERGY = re.compile(r"(?i)(?:[(\[] ?([^\s(\[/]+)|(?<![^\s_])([^\s_(\[/]{1,3})) ?/ ?[kmg]?wh")
_NO_CURRENCY = re.compile(r"(?i)currency|ccy|price|preis|cost|spot|net(to)?|[?\ufffd]+")
_PER = re.compile(r"(?i)(/|per)\W*_?([kmg]w|wh)")
# The units of weather and the like, in brackets: °C, %, mm, km/h, W/m², hPa.
_OTHER_MEASURE = re.compile(
    r"(?i)[(\[] ?(°.?|deg ?c|%|[mck]?m|(?<= \()s|hpa|kpa|kn|mph|inch|k?m/[sh]|\w{1,3}/m[²³23]|m[³3]/s|\w+ code) ?[)\]]"
)


class Unit(NamedTuple):
    """What a text says of a price's unit. A currency may be one of several, as in `NOK/SEK/DKK`."""

    currencies: tuple[str, ...]
    hundredths: bool
    energy: str | None


def unit_in(text: str) -> Unit:
    words = _words(text)
    energy = next((word for word in words if word in _ENERGY), None)
    before = {each for at, word in enumerate(words) if word in _ENERGY for each in words[max(at - 2, 0) : at]}
    money = [word for word in words if word in _CURRENCIES and (word not in _DOUBTFUL or word in before)]
    currencies = tuple(_CURRENCIES[word] for word in money)
    if not money and (placed := _PER_ENERGY.search(text)):
        word = placed[1] or placed[2]
        currencies = () if _NO_CURRENCY.fullmatch(word) else (word.upper(),)
    return Unit(currencies, any(map(_HUNDREDTHS.fullmatch, money)), energy)


def is_unit(text: str) -> bool:
    """Whether a text is a unit and nothing else."""
    words = _words(text)
    known = all(word in _CURRENCIES or word in _ENERGY or word in _POWER or word == "per" for word in words)
    return bool(words) and known and words != ["e"] and not re.search(r"\d", text)


def is_quantity(text: str) -> bool:
    """Whether a text declares power or energy, and no money for it."""
    return bool(volume_unit(text)) and not unit_in(text).currencies and not _PER.search(text)


def is_other_measure(text: str) -> bool:
    """Whether a text declares a unit that is neither money, power nor energy."""
    return bool(_OTHER_MEASURE.search(text))


def power_unit(text: str) -> tuple[float, bool] | None:
    """As `volume_unit`, but None for a price per MWh, or a radiation in kWh/m²."""
    return volume_unit(text) if is_quantity(text) and not is_other_measure(text) else None


def is_other_currency(text: str, market: Market) -> bool:
    return any(market.currency not in currency for currency in unit_in(text).currencies)


def price_factor(text: str, market: Market) -> float:
    """What turns a price in the unit that a text declares into the market's. Another currency is refused."""
    unit = unit_in(text)
    for currency in unit.currencies:
        if market.currency not in currency:
            raise InputError(
                f"prices are in {currency} ({text.strip()[:80]!r}), but {market.name} trades in {market.currency}; "
                f"currencies are not converted, so use a file in {market.currency} or a market file in that currency, "
                "or --unit if the file is mislabelled"
            )
    if unit.hundredths and not unit.energy:
        raise InputError(f"{text.strip()!r} does not say whether its cents are per kWh or per MWh; give --unit")
    per_energy = _ENERGY[market.unit.lower()] / _ENERGY[unit.energy] if unit.energy else 1.0
    return per_energy / 100 if unit.hundredths else per_energy


def volume_unit(text: str) -> tuple[float, bool] | None:
    """The declared unit's size in MW or MWh, and whether it is energy in the period rather than power."""
    words = _words(text.lower().replace("wh/h", "w"))
    sizes = _POWER | _ENERGY
    # Japanese utilities count in ten thousands and thousands of kW.
    multiple = 1e4 if "万k" in text else 1e3 if "千k" in text else 1
    return next(((sizes[word] * multiple, word in _ENERGY) for word in words if word in sizes), None)


def _words(text: str) -> list[str]:
    text = re.sub(r"(?i)(?:(k)ilo|(m)ega)watt[\W_]?(?:hour|stunde)", r"\1\2Wh ", text)
    text = re.sub(r"(?i)(?:(k)ilo|(m)ega)watts?", r"\1\2W ", text)
    spaced = re.sub(r"(?i)([kmg]wh|price|preis|pris)", r" \1 ", unicodedata.normalize("NFKC", text))
    return _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z][A-Za-z]{2})", " ", spaced).lower())
