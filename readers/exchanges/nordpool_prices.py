"""Nord Pool's prices: the yearly Elspot tables, and the JSON of its data portal."""

from dataclasses import replace
from typing import Any

import numpy as np

from curvecast.readers.sources import areas
from curvecast.readers.sources.rows import plain
from curvecast.readers.sources.source import Reading, Source
from curvecast.readers.tables import documents
from curvecast.readers.tables.layout import table_in
from curvecast.readers.tables.price_table import from_table
from curvecast.schemas.errors import InputError
from curvecast.schemas.times import instant, stamp


def read_table(source: Source) -> list[Reading]:
    """An ordinary table, but with a known clock and order of dates."""
    source.options = replace(source.options, timezone="Europe/Oslo", time_column=None, price_column=None)
    return from_table(table_in(source, source.sheets[0]), "dmy")


def read_json(source: Source) -> list[Reading]:
    """One answer of DayAheadPrices or DayAheadPriceIndices, or a list of them."""
    parsed = documents.parsed(source)
    try:
        return [_answer(source, answer) for answer in (parsed if isinstance(parsed, list) else [parsed])]
    except KeyError as error:
        raise source.fault(f"Nord Pool's field {error} is missing") from None
    except (TypeError, AttributeError):
        raise source.fault("a field has another type than in Nord Pool's DayAheadPrices") from None


def _answer(source: Source, answer: dict[str, Any]) -> Reading:
    if not plain(answer["market"]).replace(" ", "").endswith("dayahead"):
        raise source.other(f"holds prices of {answer['market']}, not of the day-ahead auction")
    entries = answer["multiIndexEntries"] if "multiIndexEntries" in answer else answer["multiAreaEntries"]
    present = list(dict.fromkeys(area for entry in entries for area in entry["entryPerArea"] or {}))
    if not present:
        raise source.other("holds no prices yet")
    if (area := areas.choose_area(present, source.area)) is None:
        raise source.other(areas.lacking(present, source.area))
    if source.market.currency != answer["currency"].strip().upper():
        raise source.fault(
            f"prices are in {answer['currency']}, but {source.market.name} trades in {source.market.currency}; "
            f"currencies are not converted, so download them in {source.market.currency}"
        )
    for state in answer.get("areaStates") or []:
        if area in state["areas"] and state["state"] != "Final":
            source.notes.add(f"prices marked {state['state']}, not Final", source.name)
    periods = sorted(filter(None, (_period(source, entry, area) for entry in entries)))
    start, end = (np.array([period[each] for period in periods], np.int64) for each in (0, 1))
    price = np.array([period[2] for period in periods], np.float64) * source.factor("MWh")
    updated = _instant(source, answer["updatedAt"]) if answer.get("updatedAt") else 0
    version = answer.get("version")
    return Reading(start, end, price.round(9), (updated, version if isinstance(version, int) else 0))


def _period(source: Source, entry: dict[str, Any], area: str) -> tuple[int, int, float] | None:
    start, end = _instant(source, entry["deliveryStart"]), _instant(source, entry["deliveryEnd"])
    value = (entry["entryPerArea"] or {}).get(area)
    try:
        price = np.nan if value in (None, "", "-") else float(str(value))
    except ValueError:
        raise source.fault(f"period {stamp(start)}: the price {value!r} is not a number") from None
    if not np.isfinite(price):
        source.notes.add("left out periods of prices without a value", f"{source.name}, period {stamp(start)}")
        return None
    return start, end, price


def _instant(source: Source, text: str) -> int:
    try:
        return instant(text.strip())
    except InputError as error:
        raise source.fault(str(error)) from None
