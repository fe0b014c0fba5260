"""Which of a table's columns holds the prices, or the forecasts."""

from curvecast.readers.cells.numbers import is_number
from curvecast.readers.sources import areas
from curvecast.readers.sources.rows import Table
from curvecast.readers.sources.units import is_other_currency, unit_in, volume_unit
from curvecast.schemas.errors import InputError

FORECAST = (
    r"forecast|predic|progno|previs|vorhersage|ennuste|\b(fcst|fcast|fc|pred|yhat|point|p50|q50)\b|予測|予想|προβλεψη"
)
SETTLED = r"actual|settled|reali[sz]ed|observed|outturn|\b(real|ist|true)\b|実績"
PRICE = (
    r"price|preis|pris|prix|precio|preco|prezzo|prijs|cena|hinta|spot|day ?ahead|\b(mcp|smp)\b|価格|プライス|単価|τιμη"
)
_NO_PRICE = (
    r"volum|quantit|\b(load|demand|consumption|generation|wind|solar|temp|temperature|gas|co2|error|residual|std|sd"
    r"|lower|upper|low|high|min|max|[pq](?!50)\d\d?|intraday|ida\d?|imbalance)\b|量"
)
_BOOKKEEPING = (
    r"^(index|no)$|^unnamed|\b(id|nr|row|week|weekday|year|month|day|version|revision|horizon|sequence|offset|duration"
    r"|resolution)$"
)


def price_column(table: Table, taken: set[int]) -> int:
    """The column that an option names, or the only one that fits the kind, the area and the currency."""
    if table.value_column is not None:
        return table.value_column
    source = table.source
    forecasts = source.kind == "forecasts"
    flag = "--forecast-column" if forecasts else "--price-column"
    if wanted := next(iter(source.options.forecast_column), None) if forecasts else source.options.price_column:
        return table.named(wanted, flag)
    free = [each for each in range(len(table.header)) if each not in taken]
    numeric = [each for each in free if any(map(is_number, table.sample(each)))]
    numeric += [each for each in table.find(f"{PRICE}|{FORECAST}", free) if not table.sample(each)]
    columns = [each for each in numeric if not _is_something_else(table, each)]
    own, opposite = (FORECAST, SETTLED) if forecasts else (SETTLED, FORECAST)
    columns = [each for each in columns if each not in table.find(opposite)]
    if not columns:
        raise table.other(f"has no column of {source.kind} among {table.listed()}; name it with {flag}")
    marked = table.find(own, columns)
    columns = _of_area(table, marked or columns, flag)
    columns = [each for each in columns if not is_other_currency(table.header[each], source.market)] or columns
    named = table.find(PRICE, columns) or [each for each in columns if unit_in(table.header[each]).currencies]
    best = named or [each for each in columns if table.header[each]] or columns
    if any(table.column(each) != table.column(best[0]) for each in best[1:]):
        raise InputError(f"{table.at()}: the {source.kind} may be in {table.listed(best)}; name one with {flag}")
    if forecasts and not marked and (others := [each for each in columns if each not in best and table.header[each]]):
        choice = f"{table.listed(best[:1])}, not {table.listed(others)}, in {table.at()}"
        source.notes.add(f"chose a column of forecasts by its name (see {flag})", choice)
    return best[0]


def _is_something_else(table: Table, column: int) -> bool:
    heading = table.header[column]
    is_volume = volume_unit(heading) and not unit_in(heading).currencies and not table.find(PRICE, [column])
    counts_rows = table.column(column) in ([str(row + first) for row in range(len(table.rows))] for first in (0, 1))
    return bool(
        table.find(f"{_NO_PRICE}|{_BOOKKEEPING}", [column])
        or is_volume
        or (counts_rows and column == 0 and not heading)
    )


def _of_area(table: Table, columns: list[int], flag: str) -> list[int]:
    wanted = table.source.area
    named = {each: areas.area_in(table.header[each]) for each in columns}
    own = [each for each in columns if wanted and areas.same_area(named[each] or table.header[each], wanted)]
    present = [area for area in named.values() if area]
    if own or not wanted or not present:
        return own or columns
    unnamed = [each for each in columns if not named[each]]
    if not (general := table.find(f"{PRICE}|{FORECAST}", unnamed)):
        raise table.other(f"{areas.lacking(present, wanted)}, or a column with {flag}")
    return general
