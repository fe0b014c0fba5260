"""What a series of drivers is called, and whether it can have been known before the auction.

The baseline sums the series whose names begin with load, wind or solar as MW. So power gets such a name, whatever its
heading's language and word order, and nothing else does.
"""

import re
import unicodedata
from pathlib import PurePath
from typing import NamedTuple

from curvecast.readers.parsing import areas
from curvecast.readers.parsing.table import Table, plain
from curvecast.readers.parsing.units import is_other_measure, is_unit, unit_in
from curvecast.readers.tables.price_columns import FORECAST, MONEY, POWER, WEATHER

HINDSIGHT, PRICES, TOTALS = "of actual, intraday or current values", "of the auction's own prices", "that total others"
VARIANTS = "that are bounds or other runs of a forecast"

_AHEAD = rf"{FORECAST}|day ?ahead|\bda\b"
_ACTUAL = (
    r"actual|reali[sz](e|iert)|measured|metered|observed|outturn|real ?time|\b(act|real|ist)\b|実績"
    r"|tatsachlich|gemessen|istwert|hochrechnung|faktisk"
)
_SAME_DAY = r"intra ?day|current|most recent|forecast ?\d ?hour"
_BOUND = r"[pq](?!50)\d\d|estimate\d\d|(min|max)(imum)?|low(er)?|upper|high"
_VARIANT = re.compile(rf"_({_BOUND})(_mw)?$|week_?ahead|_\dpm")
# Generation from these is published only once it has been measured.
_NEVER_FORECAST = r"(lignite|braunkohle|pumped storage|pumpspeicher).* mwh"
_FUEL = r"\b(gas|ttf|nbp|lng|coal|api ?2|oil|brent|co2|eua|carbon|heat)\b"
_TOTAL = ("total", "gesamt")
# Words that say nothing about which series it is.
_FILLER = re.compile(
    r"forecast\w*|\w*progno\w*|dayahead|da|generation|production|erzeugung|power|grid|and|und"
    r"|calculated|original\w*|berechnete|resolutions?|auflosung\w*|[kmg]wh?|values?|quantity|price|bzn|ct[ay]"
    r"|clos(e|ing)|last|settle(ment)?|zuletzt|schluss\w*|ultimo|dernier|histori\w+|dat(a|en)|frame"
)
# The baseline sums a name that begins like power, unless it has one of these words.
_SUMMED = re.compile(r"(?i)(load|wind|solar)(?!.*(speed|gust|direction|radia|factor|capacity|price|share|error))")


class Name(NamedTuple):
    """A series' name, and what its heading says of it.

    `power` is the usual name of load, wind or solar power, else empty. `area` is a bidding area other than the one
    wanted. `left_out` is why the series is no driver, if it is none.
    """

    text: str
    power: str = ""
    area: str = ""
    is_forecast: bool = False
    left_out: str = ""


def name_of(heading: str, table: Table, *, is_daily: bool) -> Name:
    """The name for a heading. One that says no more than `Day-ahead (MW)` takes the title's or the file's name."""
    heading = unicodedata.normalize("NFKC", heading)
    is_one_word = bool(re.fullmatch(r"[\w.-]*\w", heading))
    zone, dot, own = heading.rpartition(".") if is_one_word else ("", "", heading)
    bare = _without_units(own)
    power = "" if is_other_measure(own) or unit_in(own).currencies else power_in(bare)
    is_area = bool(areas.known_area(bare))
    named = areas.areas_in(bare) if (power or is_area) and not zone else []
    area = next((each for each in named if table.file.area and not areas.same_area(each, table.file.area)), "")
    words, description = [] if is_area else _telling_words(bare, power, named), own
    if not power and not words:
        power, text = _from_surroundings(table)
        if not power:
            # A column that is headed by an area alone holds its prices, unless something says otherwise.
            description += " price" if is_area else f" {text}"
    elif is_one_word and not area and own.startswith(power[:4]):
        text = own
    else:
        text = "_".join(filter(None, [power, *words]))
    if not power and _SUMMED.match(text):
        text = f"other_{text}"
    is_forecast = bool(re.search(_AHEAD, plain(own)))
    return Name((zone + dot + text).lower()[:80], power, area, is_forecast, _why_left_out(description, table, is_daily))


def power_in(text: str) -> str:
    """The usual name of the power that a text speaks of, such as `load` or `wind_offshore`. Empty if it is none."""
    words = plain(text)
    if re.search(f"{WEATHER}|{_FUEL}|{MONEY}|factor|capacity|share|error", words):
        return ""
    if re.search(r"residual|\bnet (load|demand)", words):
        return "residual_load"
    load, wind, solar = (re.search(rf"\b({POWER[each]})\b", words) for each in ("load", "wind", "solar"))
    shores = [shore for shore in ("onshore", "offshore") if shore in words]
    if wind and not solar:
        return f"wind_{shores[0]}" if len(shores) == 1 else "wind"
    if solar:
        return "wind_and_solar" if wind else "solar"
    return "load" if load else ""


def without_doubles(names: list[Name]) -> list[Name]:
    """Leave out what would count twice: totals, a forecast's bounds, and unmarked series beside their own forecast."""

    def settled(name: Name) -> Name:
        zone = name.area, name.text.rpartition(".")[0]
        others = [each for each in names if each is not name and not each.left_out]
        others = [each for each in others if (each.area, each.text.rpartition(".")[0]) == zone]
        powers = {each.power for each in others}
        has_forecast = any(each.is_forecast and each.power == name.power for each in others)
        is_bare_total = name.text.lower() in _TOTAL
        if is_bare_total and "residual_load" in powers and "load" not in powers:
            return name._replace(text="load", power="load")
        if name.power and has_forecast and not name.is_forecast and name.text.endswith(name.power):
            return name._replace(left_out=HINDSIGHT)
        central = [each for each in others if not _VARIANT.search(each.text)]
        central = [each for each in central if each.is_forecast or not name.is_forecast]
        if name.power and _VARIANT.search(name.text) and any(each.power == name.power for each in central):
            return name._replace(left_out=VARIANTS)
        is_total = (
            (is_bare_total and any(powers))
            or (name.power == "wind_and_solar" and "solar" in powers and any("wind" in each for each in powers))
            or (name.power == "wind" and {"wind_onshore", "wind_offshore"} <= powers)
            or (name.power in powers - {""} and re.search(r"_(total|sum|in[ck]l\w*)(_|$)", name.text))
        )
        return name._replace(left_out=TOTALS) if is_total else name

    return [name if name.left_out else settled(name) for name in names]


def _without_units(heading: str) -> str:
    for bracket in re.findall(r"[(\[][^(\[]*?[)\]]", heading):
        if is_unit(bracket) or is_other_measure(bracket) or "/" in bracket:
            heading = heading.replace(bracket, " ")
    return heading.strip()


def _telling_words(text: str, power: str, named_areas: list[str]) -> list[str]:
    """A text's words, without fillers and without those that name its power or its areas."""
    words = list(dict.fromkeys(plain(text).replace("day ahead", "").split()))
    words = [word for word in words if not _FILLER.fullmatch(word)]
    if not power:
        return words
    said = "|".join([*POWER.values(), *_TOTAL, r"residual\w*|net"])
    of_areas = plain(" ".join(map(areas.all_names, named_areas))).split()
    return [word for word in words if not re.fullmatch(said, word) and word not in of_areas]


def _from_surroundings(table: Table) -> tuple[str, str]:
    """The power and the name that the title, the sheet's name or the file's gives."""
    stem = _stem(table)
    for text in (table.title, table.sheet.name, stem):
        # ENTSO-E calls all three of its downloads "wind and solar", and adds which one it is.
        specific = re.sub(r"wind (and )?solar", "", plain(text))
        if power := power_in(specific) or power_in(text):
            return power, power
    words = [word for word in _telling_words(stem, "", []) if not word.isdigit()]
    return "", "_".join(words) or "value"


def _stem(table: Table) -> str:
    return re.sub(r"(\.[a-z]\w{1,6})+$", "", PurePath(table.file.name).name, flags=re.IGNORECASE)


def is_hindsight(text: str) -> bool:
    return bool(re.search(f"{_ACTUAL}|{_SAME_DAY}", plain(text)))


def _why_left_out(description: str, table: Table, is_daily: bool) -> str:
    """Why a series is no driver. A title, or a file's or sheet's name, speaks for columns not headed as forecasts."""

    def is_late(around: str) -> bool:
        is_actual = re.search(_ACTUAL, around) and not re.search(_AHEAD, around)
        return bool(is_actual or (re.search("intra ?day", around) and not re.search("day ?ahead", around)))

    heading, sheet = plain(description), "" if table.sheet.records else plain(table.sheet.name)
    around = plain(f"{_stem(table)} {table.title}") + (" actual" if table.find(_NEVER_FORECAST) else "")
    if is_hindsight(description) or ((is_late(around) or is_late(sheet)) and not re.search(_AHEAD, heading)):
        return HINDSIGHT
    is_money = re.search(rf"{MONEY}|spot|auction", heading) or unit_in(description).currencies
    return PRICES if is_money and not is_daily and not re.search(f"{_FUEL}|{FORECAST}", heading) else ""
