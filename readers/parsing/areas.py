"""Bidding areas in a file's cells, headings and titles."""

import re
import unicodedata

from curvecast.schemas.zones import name_key, zone_called, zones

_LONGEST_NAME = 4  # in words
# These name a clock or a firm.
_NO_AREA = re.compile(r"(?i)\b(europe|asia)/\w+|\w+[ _]time\b|spot se\b|nord ?pool")


def known_area(name: str) -> str | None:
    """The area that a text names, and nothing besides."""
    return zone.area if (zone := zone_called(name)) else None


def same_area(one: str, other: str) -> bool:
    return (known_area(one) or name_key(one)) == (known_area(other) or name_key(other))


def country_of(area: str) -> str | None:
    """The country, if the area is one of several in it."""
    return zone.country if (zone := zone_called(area)) else None


def all_names(area: str) -> str:
    """An area's code and names, as one text."""
    return f"{zone.area} {zone.title} {zone.names}" if (zone := zone_called(area)) else area


def areas_in(text: str) -> list[str]:
    """The areas that a heading names, as in `price_dk1`, `Dänemark 1 [€/MWh]` or `エリアプライス東京(円/kWh)`."""
    if declared := re.search(r"(?i)\bbzn ?\| ?([\w-]+(\(\w+\))?)", text):
        return [known_area(declared[1]) or declared[1]]
    if whole := known_area(text) or known_area(re.sub(r"(?i)[(\[][^(\[]*(/|€|eur).*|price|prezzo", "", text)):
        return [whole]
    text = _NO_AREA.sub(" ", unicodedata.normalize("NFC", text))
    words = re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{3})(?=[A-Z]{2})", " ", text))
    # Japanese has no spaces, so its names are looked for anywhere.
    found = [zone.area for zone in zones().values() for name in zone.names.split() if name > "\u3000" and name in text]
    at = 0
    while at < len(words):
        for count in range(min(_LONGEST_NAME, len(words) - at), 0, -1):
            name = "".join(words[at : at + count])
            # In a phrase, small letters that could be a code are a word, as in "prix de gros" or "no tax".
            is_word = len(name) == 2 and not name.isupper() and (" " in text or name.lower() in ("no", "it", "al"))
            if (zone := zone_called(name, in_phrase=True)) and not is_word:
                found.append(zone.area)
                break
        at += count
    countries = set(map(country_of, found))
    return [area for area in dict.fromkeys(found) if area not in countries]


def choose_area(present: list[str], wanted: str) -> str | None:
    """The one of a file's areas that is wanted. A market that names none takes a file's only area."""
    if not wanted and len(present) == 1:
        return present[0]
    return next((area for area in present if wanted and same_area(area, wanted)), None)


def lacking(present: list[str], wanted: str) -> str:
    """Why `choose_area` found none. Names are quoted as the file has them, unless they are mere codes."""
    shown = [area if known_area(area) == area else f"{area[:60]!r}" for area in present[:30]]
    shown = [(area[:1].isdigit() and known_area(area)) or each for area, each in zip(present, shown, strict=False)]
    names = ", ".join(dict.fromkeys(shown))
    return f"holds {names or 'no area'}{f', not {wanted}' if wanted else ''}; choose an area with --area"
