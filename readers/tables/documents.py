"""JSON and XML as tables: lists of records and parallel lists, wherever they sit in the document."""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import orjson

from curvecast.readers.cells import dates
from curvecast.readers.cells.numbers import UNIT_FLAG, is_number
from curvecast.readers.cells.period_numbers import PERIOD
from curvecast.readers.files.sheets import MAX_VALUES, Numeric, Sheet, chosen_sheets
from curvecast.readers.files.xml import as_json, xml_root
from curvecast.readers.parsing.input_file import InputFile, OtherContent
from curvecast.readers.parsing.table import plain
from curvecast.readers.tables.price_columns import FORECAST
from curvecast.readers.tables.time_columns import ISSUE
from curvecast.schemas.errors import InputError

MAX_JSON_BYTES = 64 * 2**20
MAX_DEPTH = 32
_MOST_AROUND = 100  # plain fields taken from each object around a list
_NUMBERED = r"\b(id|offset seconds)$"
_LABELS = r"unit|currency|area|zone|region|country|market"


class _List(NamedTuple):
    """Records found under the keys of `path`, and the plain fields of the objects around them."""

    path: tuple[str, ...]
    around: dict[str, str]
    records: list[dict[str, Any]]


def parsed(file: InputFile) -> Any:
    """One document, or a list of those on its lines."""
    if len(file.data) > MAX_JSON_BYTES:
        raise _too_large(file, f"{MAX_JSON_BYTES >> 20} MiB")
    if sum(map(file.data.count, (b",", b"[", b"{"))) > MAX_VALUES:
        raise _too_large(file, f"{MAX_VALUES:,} values")
    # Python writes NaN and Infinity, which are not JSON.
    text = re.sub(r"(?<=[:,\[\s])(NaN|-?Infinity)(?=\s*[,\]}])", "null", file.text)
    try:
        try:
            return orjson.loads(text)
        except orjson.JSONDecodeError:
            lines, joints = re.subn(r"\}(?=[ \r]*\n\s*\{)", "},", text)
            return orjson.loads(f"[{lines}]" if joints else text)
    except orjson.JSONDecodeError as error:
        raise OtherContent(f"{file.name}, line {error.lineno}: not valid JSON: {error.msg}") from None


def parsed_xml(file: InputFile) -> Any:
    """An XML document of plain records, as the same in JSON would be parsed."""
    if file.data.count(b"<") > MAX_VALUES:
        raise _too_large(file, f"{MAX_VALUES:,} values")
    try:
        return as_json(xml_root(file.text, file.name), MAX_DEPTH // 2)
    except InputError as error:
        raise OtherContent(str(error)) from None


def sheets(file: InputFile, document: Any, language: str) -> list[Sheet]:
    """A sheet for each sort of record that has a time and a number, but for short ones, which are summaries."""
    file.used("format", language)
    sorts: dict[tuple[bool, frozenset[str]], list[_List]] = defaultdict(list)
    for found in _lists(file, document, (), {}, 0):
        if _has_values(found) and (_is_dated(found) or any(map(dates.is_date, found.around.values()))):
            sorts[bool(re.search(FORECAST, plain(" ".join(found.path)))), frozenset(found.records[0])].append(found)
    # Records that take their date from around them are the periods of a day only if there are many.
    sorts = {key: lists for key, lists in sorts.items() if _is_dated(lists[0]) or _count(lists) >= 12}
    if not sorts:
        values = "values" if file.kind == "drivers" else "prices"
        raise file.other(f"is {language} without a list of times and {values}")
    names = [".".join(lists[0].path) for lists in sorts.values()]
    if file.options.sheet:
        chosen = chosen_sheets(names, file.options.sheet, file.name)
        groups = [lists for name, lists in zip(names, sorts.values(), strict=True) if name in chosen]
    else:
        own = [lists for (is_forecast, _), lists in sorts.items() if is_forecast == (file.kind == "forecasts")]
        groups = own if own and file.kind != "drivers" else list(sorts.values())
    sizes = list(map(_count, groups))
    return [_sheet(file, lists) for lists, size in zip(groups, sizes, strict=True) if size * 4 >= max(sizes)]


def _lists(file: InputFile, node: Any, path: tuple[str, ...], around: dict[str, str], depth: int) -> Iterator[_List]:
    if depth > MAX_DEPTH:
        raise _too_large(file, f"{MAX_DEPTH} levels")
    if isinstance(node, dict):
        # An object like `meta` speaks for the lists beside it.
        inner = (each.items() for each in node.values() if isinstance(each, dict) and not _holds_lists(each))
        labels = ((key, value) for key, value in chain(*inner) if re.search(_LABELS, plain(key)))
        told = ((key, _text(value)) for key, value in chain(node.items(), labels) if _describes(key, value))
        around = around | dict(islice(told, _MOST_AROUND))
        if records := _by_time(node) or _side_by_side(node):
            yield _List(path, around, records)
        for key, value in node.items():
            if isinstance(value, list) and value and all(isinstance(row, list) for row in value):
                yield _List((*path, key), around, _rows(value, node))
            elif isinstance(value, dict | list) and not (records and isinstance(value, dict)):
                # A key that is a day is no name of a series, but tells the day of the records under it.
                keys, day = (path, {"date": key}) if dates.is_date(key) else ((*path, key), {})
                units = node.get(f"{key}_units") or node.get("units")
                yield from _lists(file, _with_units(value, units), keys, around | day, depth + 1)
    elif isinstance(node, list) and node and all(isinstance(row, list) for row in node):
        yield _List(path, around, _rows(node, {}))
    elif isinstance(node, list):
        if records := [_flat(each) for each in node if isinstance(each, dict) and each]:
            yield _List(path, around, records)
        for each in node:
            if isinstance(each, dict) and _holds_lists(each):
                numbered = {key: _text(value) for key, value in each.items() if _numbers_a_period(key, value)}
                yield from _lists(file, each, path, around | numbered, depth + 1)


def _with_units(node: Any, units: Any) -> Any:
    """Parallel lists or records with their units in their names, where an object beside them gives those."""
    if isinstance(node, list) and isinstance(units, dict):
        return [_with_units(each, units) if isinstance(each, dict) else each for each in node]
    if not isinstance(node, dict) or not isinstance(units, dict):
        return node
    return {f"{key} ({units[key]})" if units.get(key) else key: value for key, value in node.items()}


def _holds_lists(record: dict[str, Any], depth: int = 0) -> bool:
    for value in record.values():
        if isinstance(value, list) or (isinstance(value, dict) and (depth > 2 or _holds_lists(value, depth + 1))):
            return True
    return False


def _describes(key: str, value: Any) -> bool:
    """Whether a field beside a list may say whose it is. Numbers there are totals and averages, unless they are ids."""
    if value is None or isinstance(value, bool | dict | list):
        return value is True and bool(re.search(UNIT_FLAG, plain(key)))
    return len(text := _text(value)) <= 200 and (not is_number(text) or bool(re.search(_NUMBERED, plain(key))))


def _numbers_a_period(key: str, value: Any) -> bool:
    return _text(value).isdecimal() and bool(re.search(PERIOD, plain(key)))


def _flat(record: dict[str, Any], depth: int = 0) -> dict[str, Any]:
    """The plain fields, those of inner objects under names like `price.amount`."""
    if not {dict, list} & set(map(type, record.values())):
        return record
    fields: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and depth < 3:
            fields |= {f"{key}.{inner}": each for inner, each in _flat(value, depth + 1).items()}
        elif not isinstance(value, dict | list):
            fields[key] = value
    return fields


def _by_time(node: dict[str, Any]) -> list[dict[str, Any]]:
    """Objects whose keys are times, or as pandas writes them, an object for each column with the same keys."""
    if len(node) > 1 and all(dates.has_clock(key) or dates.is_instant(key) or ":" in key for key in node):
        rows = ((key, _flat(value) if isinstance(value, dict) else {"value": value}) for key, value in node.items())
        return [{"time": key, **fields} for key, fields in rows]
    first = next(iter(node.values()), None)
    if not isinstance(first, dict) or len(first) < 2 or not all(key[:1].isdigit() for key in first):
        return []
    if not all(isinstance(column, dict) and column.keys() == first.keys() for column in node.values()):
        return []
    return [{"index": key} | {name: column[key] for name, column in node.items()} for key in first]


def _side_by_side(node: dict[str, Any]) -> list[dict[str, Any]]:
    lists = {key: value for key, value in node.items() if isinstance(value, list) and len(value) > 1}
    lists = {key: value for key, value in lists.items() if not isinstance(value[0], dict | list)}
    longest = max(map(len, lists.values()), default=0)
    columns = {key: value for key, value in lists.items() if len(value) == longest}
    if len(columns) < 2:
        return []
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _rows(rows: list[list[Any]], beside: dict[str, Any]) -> list[dict[str, Any]]:
    """Lists like `[time, price]`, with the `columns` and `index` that pandas writes beside them."""
    names = beside.get("columns")
    if not isinstance(names, list) or len(names) != len(rows[0]):
        names = [f"item {place + 1}" for place in range(max(map(len, rows)))]
    records = [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if isinstance(index := beside.get("index"), list) and len(index) == len(rows):
        return [{"index": key} | record for key, record in zip(index, records, strict=True)]
    return records


def _has_time(record: dict[str, Any]) -> bool:
    return any(dates.is_date(cell) or dates.is_instant(cell) for cell in map(_text, record.values()))


def _is_dated(found: _List) -> bool:
    return _has_time(found.records[0]) or _has_time(found.records[-1])


def _has_values(found: _List) -> bool:
    cells = [_text(value) for record in (found.records[0], found.records[-1]) for value in record.values()]
    return len(cells) > 2 and any(is_number(cell) or not cell for cell in cells)


def _count(lists: list[_List]) -> int:
    return sum(len(each.records) for each in lists)


def _sheet(file: InputFile, lists: list[_List]) -> Sheet:
    """Lists of one sort as one table. The keys that lead to each become the columns `key1`, `key2` and so on."""
    fields = list({key: None for each in lists for record in each.records for key in record})
    contexts, are_dated = [], _has_time(lists[0].records[0])
    for each in lists:
        around = {key: cell for key, cell in each.around.items() if key not in fields}
        if are_dated:
            # Times around dated records are those of the request, unless they say when the records were made.
            around = {key: at for key, at in around.items() if not dates.is_date(at) or re.search(ISSUE, plain(key))}
        contexts.append(around | {f"key{level}": key for level, key in enumerate(each.path, 1)})
    shared = list({key: None for context in contexts for key in context})
    if (len(fields) + len(shared)) * _count(lists) > MAX_VALUES:
        raise _too_large(file, f"{MAX_VALUES:,} values")
    rows = [fields + shared]
    for each, context in zip(lists, contexts, strict=True):
        rest = [context.get(key, "") for key in shared]
        rows += ([*map(_text, map(record.get, fields)), *rest] for record in each.records)
    return Sheet(rows, range(len(rows)), ".".join(lists[0].path), records=True)


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, bool):
        return str(value).lower()
    return Numeric(repr(value).removesuffix(".0")) if isinstance(value, int | float) else ""


def _too_large(file: InputFile, limit: str) -> InputError:
    return file.fault(f"has more than the limit of {limit} for one document; split it")
