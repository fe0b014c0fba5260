"""Nord Pool's prices: the yearly Elspot tables, and the JSON of its data portal."""

from dataclasses import replace
from typing import Any

import numpy as np

from curvecast.readers.parsing.input_file import InputFile, Reading
from curvecast.readers.parsing.table import plain
from curvecast.readers.tables import documents
from curvecast.readers.tables.layout import table_in
from curvecast.readers.tables.price_table import from_table
from curvecast.schemas.times import stamp


def read_table(file: InputFile) -> list[Reading]:
    """An ordinary table, but with a known clock and order of dates."""
    file.options = replace(file.options, timezone="Europe/Oslo", time_column=None, price_column=None)
    return from_table(table_in(file, file.sheets[0]), "dmy")


def read_json(file: InputFile) -> list[Reading]:
    """One answer of DayAheadPrices or DayAheadPriceIndices, or a list of them."""
    parsed = documents.parsed(file)
    try:
        return [_answer(file, answer) for answer in (parsed if isinstance(parsed, list) else [parsed])]
    except KeyError as error:
        raise file.fault(f"Nord Pool's field {error} is missing") from None
    except (TypeError, AttributeError):
        raise file.fault("a field has another type than in Nord Pool's DayAheadPrices") from None


def _answer(file: InputFile, answer: dict[str, Any]) -> Reading:
    if not plain(answer["market"]).replace(" ", "").endswith("dayahead"):
        raise file.other(f"holds prices of {answer['market']}, not of the day-ahead auction")
    entries = answer["multiIndexEntries"] if "multiIndexEntries" in answer else answer["multiAreaEntries"]
    present = list(dict.fromkeys(area for entry in entries for area in entry["entryPerArea"] or {}))
    if not present:
        raise file.other("holds no prices yet")
    area = file.area_among(present)
    if file.market.currency != answer["currency"].strip().upper():
        cause = f"prices are in {answer['currency']}, but {file.market.name} trades in {file.market.currency}"
        raise file.fault(f"{cause}; currencies are not converted, so download them in {file.market.currency}")
    for state in answer.get("areaStates") or []:
        if area in state["areas"] and state["state"] != "Final":
            file.notes.add(f"prices marked {state['state']}, not Final", file.name)
    periods = sorted(filter(None, (_period(file, entry, area) for entry in entries)))
    start, end = (np.array([period[each] for period in periods], np.int64) for each in (0, 1))
    price = np.array([period[2] for period in periods], np.float64) * file.factor("MWh")
    updated = file.instant(answer["updatedAt"]) if answer.get("updatedAt") else 0
    version = answer.get("version")
    return Reading(start, end, price.round(9), (updated, version if isinstance(version, int) else 0))


def _period(file: InputFile, entry: dict[str, Any], area: str) -> tuple[int, int, float] | None:
    start, end = file.instant(entry["deliveryStart"]), file.instant(entry["deliveryEnd"])
    value = (entry["entryPerArea"] or {}).get(area)
    try:
        price = np.nan if value in (None, "", "-") else float(str(value))
    except ValueError:
        raise file.fault(f"period {stamp(start)}: the price {value!r} is not a number") from None
    if not np.isfinite(price):
        file.notes.add("left out periods of prices without a value", f"{file.name}, period {stamp(start)}")
        return None
    return start, end, price
