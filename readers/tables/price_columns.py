"""Which of a table's columns holds the prices, or the forecasts."""

import re
from pathlib import PurePath

from curvecast.readers.cells.numbers import is_missing, is_number, units_beside
from curvecast.readers.parsing import areas
from curvecast.readers.parsing.table import Table, plain
from curvecast.readers.parsing.units import is_other_currency, is_other_measure, is_quantity, unit_in
from curvecast.schemas.errors import InputError

FORECAST = (
    r"forecast|predic|progno|previs|vorhersage|ennuste|\b(fcst|fcast|fc|pred|yhat|(?<!settlement )point|p50|q50)\b"
    r"|予測|予想|προβλεψη"
)
SETTLED = r"actual|settled|reali[sz]ed|observed|outturn|\b(real|ist|true)\b|実績"
MONEY = (
    r"price|preis|pris|prix|precio|preco|prezzo|prijs|cena|hinta|fiyat|\b(mcp|smp|rrp|lb?mp)\b|価格|プライス|単価|τιμη"
)
_DAY_AHEAD = r"day ?ahead"
PRICE = rf"{MONEY}|spot|{_DAY_AHEAD}"
OTHER_AUCTION = (
    r"intra ?d|infragiorn|sequence [2-9]|balancing|imbalance|real ?time|regulating (power|price)"
    r"|\b(s?ida ?\d?|[cl]r?ida ?\d?|id[c13]|mi ?a? ?[1-7]|rtm|xbid|a07|[am] ?frr|fcr|re ?bap)\b|ausgleichsenergie"
)
POWER = {
    "load": r"load|demanda?|consum(ption|o)|consommation|\w*verbrauch|(netz|gesamt)last|lastprognose|forbru[gk]|需要",
    "wind": r"wind(?!ow)\w*|o(n|ff)shore|eoli\w+|vind\w*|tuuli\w*|風力",
    "solar": r"solar\w*|solaire|pv|(ph|f)otovolta\w+|sol(kraft|celler)|太陽光",
}
WEATHER = (
    r"speed|gust|direction|radia|irradi|geschwindigkeit|richtung|strahlung|temperat|humid|precipit|pressure|cloud"
    r"|niederschlag|moisture|weather ?code|visibility|uv index|feels like"
    r"|\b(temp|dew(point)?|[td]2m|rain|snow(fall)?|sunshine|ghi|dni|[hc]dd|deg ?c|celsius)\b"
)
_NO_PRICE = (
    r"volum|quantit|demand|\b(load|consumption|generation|wind|solar|temp|temperature|gas|co2|eua|error|residual|std|sd"
    r"|lower|upper|low|high|min|max|[pq](?!50)\d\d?|spread|watts|renewables|net position|anrainer|neighbou?r\w*)\b|量"
)
_SOMETHING_ELSE = rf"\b({'|'.join(POWER.values())})\b|{WEATHER}|erzeugung|residuallast|(generation|production) forecast"
# These count in a heading only, since a title may use them of anything.
_NO_MONEY = (
    r"\b(produ[ck]tion|nuclear|hydro|(in)?flows?|capacity|frequency|emissions?|intensity|share|net (ex|im)ports?"
    r"|stromlast|kulutus\w*|lampotila|watt hours|height|ws ?\d+|m s)\b"
)
_TAX = r"\b(vat|gst|mwst|ust|moms|mva|alv|btw|iva|tva|tax|taxes|steuern)\b"
_OF_TAX = rf"( \d+| of| gesetzl\w*)* {_TAX}"
_GROSS = r"brutto|gross price|price gross|\b(ttc|verollinen|com iva|m mva|s dph|z vat)\b"
_WITH_TAX = rf"\b(in[ck]l?\w*|with|after|mit|med|sis|con){_OF_TAX}|{_TAX}( [1-9]| in[ck]l)|{_GROSS}"
_WITHOUT = r"ex[ck]?|ex[ck]l\w*|ekskl\w*|without|before|ohne|no|(not|nicht|ei) (in[ck]l\w*|sis)|zzgl|ut[ae]n|hors|sin"
_OTHER_COSTS = r"(( (?!in[ck]l)\w+){1,3} (and|und|og|och))?"
_WITHOUT_TAX = rf"\b({_WITHOUT}){_OTHER_COSTS}{_OF_TAX}|{_TAX}( \d+| is)* (not incl|excluded)|\bnet(to)?\b"
_IS_QUANTITY = "is power or energy, as in MW, and not a price"
_AVERAGE = r"hourly|60 ?min|daily|average|\b(avg|mean)\b"
FREE_TEXT = r"vendor|source|provider|supplier|model|author|note|comment|remark"
YES_OR_NO = r"^(is|has) | flag$"
_BOOKKEEPING = (
    r"^(index|no|rank)$|^unnamed|^index level|\b(id|nr|row|week|weekday|year|month|day|version|revision|horizon"
    r"|sequence|offset|duration|resolution)$|^(geo|pt)id$|^utc offset"
)


def price_column(table: Table, taken: set[int]) -> int:
    """The column that an option names, or the only one that fits the kind, the auction, the area and the currency."""
    if table.value_column is not None:
        if table.reshaped:
            _check_surroundings(table, table.value_column, is_alone=True)
        return table.value_column
    file = table.file
    forecasts = file.kind == "forecasts"
    flag = "--forecast-column" if forecasts else "--price-column"
    if wanted := next(iter(file.options.forecast_column), None) if forecasts else file.options.price_column:
        return table.named(wanted, flag)
    free = [each for each in range(len(table.header)) if each not in taken]
    empty = [each for each in free if _is_empty(table, each)]
    numeric = [each for each in free if each not in empty and has_number(table, each)]
    numeric += table.find(f"{PRICE}|{FORECAST}", empty)
    own, opposite = (FORECAST, SETTLED) if forecasts else (SETTLED, FORECAST)
    unfit = {each: _why_not(table, each) for each in numeric if each not in table.find(opposite)}
    if not (columns := [each for each, cause in unfit.items() if cause is None]):
        causes = "".join([f" ({table.listed([each])} {cause})" for each, cause in unfit.items() if cause][:2])
        raise table.other(f"has no column of {file.kind} among {table.listed()}{causes}; name it with {flag}")
    marked = table.find(own, columns)
    columns = _of_area(table, marked or columns, flag)
    columns = [each for each in columns if not is_other_currency(table.header[each], file.market)] or columns
    best = _likeliest(table, columns, empty)
    if any(table.column(each) != table.column(best[0]) for each in best[1:]):
        several = ", or repeat it for each source" if forecasts else ""
        raise InputError(f"{table.at()}: the {file.kind} may be in {table.listed(best)}; name one with {flag}{several}")
    _check_surroundings(table, best[0], is_alone=len(numeric) == 1)
    others = [each for each in columns if each not in best + empty and table.header[each]]
    if forecasts and not marked and others:
        choice = f"{table.listed(best[:1])}, not {table.listed(others)}, in {table.at()}"
        file.notes.add(f"chose a column of forecasts by its name (see {flag})", choice)
    return best[0]


def kind_in(title: str) -> str | None:
    """Whether a title speaks of "forecasts" or of settled "prices", if of only one of them."""
    kinds = [kind for kind, words in (("forecasts", FORECAST), ("prices", SETTLED)) if re.search(words, plain(title))]
    return kinds[0] if len(kinds) == 1 else None


def _likeliest(table: Table, columns: list[int], empty: list[int]) -> list[int]:
    """Some columns, narrowed down by one preference after another. One that none of them meets is passed over."""
    named = table.find(PRICE, columns) or [each for each in columns if unit_in(table.header[each]).currencies]
    best = named or [each for each in columns if table.header[each]] or columns
    if set(best) & set(empty):
        best = table.find(_DAY_AHEAD, best) or best
        best = [each for each in best if each not in empty] or best
    if any(_has_tax(table.names[each]) for each in best):
        # Retail prices are seldom per MWh, so one without a unit is left for the user to name.
        untaxed = [each for each in best if not _has_tax(table.names[each])]
        best = [each for each in untaxed if unit_in(table.header[each]).energy] or best
    if table.file.kind != "forecasts":
        best = [each for each in best if each not in table.find(_AVERAGE)] or best
    return best


def _is_empty(table: Table, column: int) -> bool:
    return all(map(is_missing, table.sample(column))) and all(map(is_missing, set(table.column(column))))


def has_number(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return any(map(is_number, cells)) or (all(map(is_missing, cells)) and any(map(is_number, table.column(column))))


def _why_not(table: Table, column: int) -> str | None:
    """None for a column that may hold prices. Otherwise the cause, or nothing where it is plain to see."""
    heading = table.header[column]
    if table.find(OTHER_AUCTION, [column]):
        return "is of another auction"
    if table.find(f"{_NO_PRICE}|{_BOOKKEEPING}|{YES_OR_NO}", [column]):
        return ""
    if column == 0 and not heading and table.rows[0][0] in ("0", "1"):
        first = int(table.rows[0][0])
        if all(cell == str(row) for row, cell in enumerate(table.column(0), first)):
            return ""
    is_money = table.find(MONEY, [column]) and not re.search(r"(?i)[(\[][kmg]w[)\]]", heading)
    if not is_money and is_quantity(heading):
        return _IS_QUANTITY
    if is_other_measure(heading) or (not is_money and table.find(f"{_SOMETHING_ELSE}|{_NO_MONEY}", [column])):
        return "is no price, by its name or its unit"
    return _IS_QUANTITY if not is_money and is_quantity(_stated_unit(table, column)) else None


def _stated_unit(table: Table, column: int) -> str:
    """All the text that may give a column's unit: its heading, its first cell, any column of units, and the title."""
    return " ".join([table.header[column], *table.sample(column)[:1], *units_beside(table), table.title])


def _check_surroundings(table: Table, column: int, *, is_alone: bool) -> None:
    """Refuse a column if the title, the sheet's name, its unit or a label in all rows says that it is no price."""
    stated, title = _stated_unit(table, column), plain(f"{table.title} {table.sheet.name}")
    way_out = "" if table.reshaped else f"; to read it all the same, name it with --{table.file.kind[:-1]}-column"
    subject = "its table" if table.reshaped else table.listed([column])
    heading = table.names[column]
    # Among several columns of numbers, a footnote may speak of another.
    around = " ".join([stated, *table.captions(column)]) if is_alone else stated
    if _has_tax(heading) or (_has_tax(plain(around)) and not re.search(_WITHOUT_TAX, heading)):
        raise table.other(f"{subject} includes VAT, unlike the auction's price{way_out}")
    if re.search(f"{MONEY}|spot", f"{heading} {title}") or unit_in(stated).currencies:
        return
    is_power = is_quantity(stated) or (is_quantity(around) and not re.search(PRICE, plain(around)))
    if is_power or is_other_measure(stated):
        raise table.other(f"{subject} {_IS_QUANTITY if is_power else 'is no price, by its unit'}{way_out}")
    beside = set(range(len(table.header))) - {*table.chosen, *table.find(FREE_TEXT)}
    for texts in [{title}, *(set(table.sample(each)) for each in sorted(beside))]:
        if texts and all(re.search(f"{_SOMETHING_ELSE}|volum|quantit", plain(text)) for text in texts):
            raise table.other(f"{subject} is no price: the file says {min(texts)[:60]!r}{way_out}")
    # A file's name decides nothing, but it may be all that tells a forecast of wind from one of prices.
    name = plain(PurePath(table.file.name).name)
    if re.search(_SOMETHING_ELSE, name) and not re.search(PRICE, name):
        table.file.notes.add(f"took for {table.file.kind} a file whose name suggests drivers", table.at())


def _has_tax(words: str) -> bool:
    return bool(re.search(_WITH_TAX, words)) and not re.search(_WITHOUT_TAX, words)


def _of_area(table: Table, columns: list[int], flag: str) -> list[int]:
    """The columns that are headed by the wanted area, or failing that by none."""
    if not (wanted := table.file.area):
        return columns
    named = {each: areas.areas_in(table.header[each]) for each in columns}
    said = {each: named[each] or [table.header[each]] for each in columns}
    own = [each for each in columns if all(areas.same_area(area, wanted) for area in said[each])]
    present = [table.header[each] for each in columns if named[each]]
    if own:
        table.file.used("zone", areas.known_area(wanted) or wanted)
    if own or not present:
        return own or columns
    unnamed = [each for each in columns if not named[each]]
    if not (general := table.find(f"{PRICE}|{FORECAST}", unnamed)):
        raise table.other(f"{areas.lacking(present, wanted)}, or a column with {flag}")
    return general
