"""The bidding zones of `markets/zones.tsv`, under the names and codes that files give them."""

import re
import unicodedata
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Zone(NamedTuple):
    """A row of the table. One without a `market` is listed only so that its prices are not taken for another's.

    The market starts from the preset `extends`, with the price limits of the preset `limits` if there is one. `clock`
    is the zone's civil time. `names` count within a phrase, and one like `+1` follows a name of the zone's country.
    `codes` count only on their own, since some are also words.
    """

    area: str
    market: str
    extends: str
    limits: str
    clock: str
    title: str
    names: str
    codes: str

    @property
    def country(self) -> str | None:
        """The country, where it has several zones."""
        return self.area[:2] if "+" in self.names else None

    @property
    def timezone(self) -> str:
        """The coupled auction's delivery day is Central European, also where the civil clock is not."""
        shifts = {ZoneInfo(name).utcoffset(datetime(2024, 1, 1)) for name in (self.clock, "Europe/Brussels")}
        return self.clock if self.extends == "jepx" or len(shifts) == 1 else "Europe/Brussels"


@cache
def zones() -> dict[str, Zone]:
    _, *lines = (files("curvecast.schemas") / "markets" / "zones.tsv").read_text("utf-8").splitlines()
    rows = (Zone(*("" if cell == "-" else cell for cell in line.split("\t"))) for line in lines)
    return {zone.area: zone for zone in rows}


def zone_called(name: str, *, in_phrase: bool = False) -> Zone | None:
    return _index(in_phrase).get(name_key(name))


def name_key(name: str) -> str:
    """A name without case, accents and punctuation, and without ENTSO-E's `BZN|`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", name).casefold()).removeprefix("bzn")


@cache
def _index(in_phrase: bool) -> dict[str, Zone]:
    def names(zone: Zone) -> list[str]:
        own = [zone.area, zone.title, *zone.names.split()]
        country = names(zones()[zone.country]) if zone.country else []
        return [first + name for name in own for first in (country if name.startswith("+") else [""])]

    def codes(zone: Zone) -> list[str]:
        return [] if in_phrase else [*zone.codes.split(), *zone.market.split()]

    return {name_key(name): zone for zone in zones().values() for name in names(zone) + codes(zone)}
