"""Whose prices a table holds. One that names an area or an auction has to name the market's."""

import re
from dataclasses import replace

import numpy as np

from curvecast.readers.cells.numbers import is_missing, is_number
from curvecast.readers.parsing import areas
from curvecast.readers.parsing.input_file import ZONE_BY_OPTION
from curvecast.readers.parsing.table import Table, distinct, plain
from curvecast.readers.parsing.units import unit_in
from curvecast.readers.tables.price_columns import FORECAST, FREE_TEXT, OTHER_AUCTION
from curvecast.readers.tables.time_columns import holds_dates
from curvecast.readers.tables.time_zone import zone_in

_AREA = (
    r"^((price|bidding|market|delivery|trading) ?)?(area|zone|region)( ?(code|key|(display ?)?name))?$"
    r"|^(bzn|country|map ?code|geo ?name|gebotszone|zona|エリア)$"
)
# Under these, a vendor called SE or Ida is no area or auction, and nor is a Friday.
_NO_AREA = rf"{FREE_TEXT}|lang|locale|day|tag|jour|flag|time|stat(e|us)|quality"


def word_columns(table: Table) -> list[int]:
    """The columns of words, which may tell series apart."""
    columns = (each for each in range(len(table.header)) if not all(map(is_missing, table.sample(each))))
    return [each for each in columns if not any(map(is_number, table.sample(each))) and not holds_dates(table, each)]


def of_area(table: Table) -> Table:
    wanted = table.file.area
    # ENTSO-E's tables name their area in the heading of a column that stays empty.
    headed = [table.header[each] for each in table.find("^bzn .") if not table.sample(each)]
    if headed and areas.choose_area(headed, wanted) is None:
        raise table.other(areas.lacking(headed, wanted))
    columns = [each for each in word_columns(table) if _holds_areas(table, each)]
    if table.chosen & {*columns, *table.find(_AREA)}:
        table.file.used("zone", ZONE_BY_OPTION)
        return table
    is_confirmed = any(areas.choose_area(areas.areas_in(heading), wanted) for heading in table.header if wanted)
    is_confirmed, doubts = is_confirmed or bool(headed), []
    for column in columns:
        cells, which = distinct(table.column(column))
        if (area := areas.choose_area([_area_in(cell) for cell in cells if cell] or [wanted], wanted)) is None:
            doubts.append(column)
        else:
            table = table.where(np.array([not cell or areas.same_area(_area_in(cell), area) for cell in cells])[which])
            is_confirmed = True
    for column in doubts:
        present = list(filter(None, dict.fromkeys(table.column(column))))
        rivals = {areas.known_area(_area_in(cell)) for cell in present} - {None, areas.country_of(wanted)}
        if not is_confirmed or (rivals and wanted):
            raise table.other(f"under {table.listed([column])} it {areas.lacking(present, wanted)}")
    if is_confirmed:
        table.file.used("zone", areas.known_area(wanted) or wanted or "the file's only one")
    elif wanted:
        _check_title(table, wanted)
    return table


def renamed_area_joined(table: Table) -> Table:
    """Join the two columns of a zone that was redrawn, as DE-AT-LU was. No row has a value in both."""
    wanted = [areas.known_area(table.file.area)]
    own = [each for each in table.find("[km]wh") if areas.areas_in(table.header[each]) == wanted]
    own = [each for each in own if any(map(is_missing, table.sample(each))) or not all(table.column(each))]
    if len(own) != 2 or len({unit_in(table.header[each]) for each in own}) > 1 or _names_its_column(table):
        return table
    first, second = own
    if any(not is_missing(row[first]) and not is_missing(row[second]) for row in table.rows):
        return table
    if len({bool(re.search(f"{FORECAST}|{OTHER_AUCTION}", table.names[each])) for each in own}) > 1:
        return table
    rows = [list(row) for row in table.rows]
    for row in rows:
        row[first], row[second] = row[second if is_missing(row[first]) else first], ""
    return replace(table, rows=rows)


def _area_in(cell: str) -> str:
    found = areas.areas_in(cell)
    return found[0] if len(found) == 1 else cell


def _holds_areas(table: Table, column: int) -> bool:
    cells = set(table.sample(column))
    if table.find(_AREA, [column]):
        return not all(map(zone_in, cells))
    if not table.file.area or table.find(_NO_AREA, [column]):
        return False
    # Columns of yes and no abound, and so do systems.
    named = {areas.known_area(cell) or (cell.upper().startswith("BZN|") and cell) for cell in cells}
    return sum(map(bool, named)) > len(named) / 2 and not named <= {"NO", "SI", "SYS", None, False}


def _check_title(table: Table, wanted: str) -> None:
    if _names_its_column(table):
        return
    named = {}
    for line in [*table.title.splitlines(), "" if table.sheet.records else table.sheet.name]:
        # In a line of capitals, a code cannot be told from a word.
        found = set(areas.areas_in(line.lower() if line.isupper() and len(line.split()) > 3 else line)) - {"SYS"}
        if found and not re.match(r"\W*(source|quelle|©|copyright)", line.lower()):
            named[line.strip()] = found
    present = list(set().union(*named.values()))
    if present and not areas.choose_area(present, wanted):
        raise table.other(f"by its title it {areas.lacking(list(named), wanted)}")
    if len(present) == 1:
        table.file.used("zone", areas.known_area(wanted) or wanted)


def day_ahead(table: Table) -> Table:
    title = next((line for line in table.title.splitlines() if re.search(OTHER_AUCTION, plain(line))), None)
    # The top title of a sheet may name the day-ahead auction for the first of its tables alone.
    above = table.title[table.title.find(title) :] if title and table.sheet.is_below else table.title
    is_mixed = re.search(r"day ?ahead|sequence 1", plain(" ".join([above, *table.header])))
    if title and not is_mixed and not _names_its_column(table):
        raise table.other(f"by its title, {title[:80]!r}, it is not of the day-ahead auction; name a column to read it")
    for column in sorted({*word_columns(table), *table.find("^sequence$")} - {*table.chosen, *table.find(FREE_TEXT)}):
        cells, which = distinct(table.column(column))
        is_numbered = set(cells) <= {"", "1", "2", "3"}
        labels = [plain(f"sequence {cell}" if is_numbered else cell) for cell in cells]
        is_other = np.array([bool(re.search(OTHER_AUCTION, label)) for label in labels])[which]
        if is_other.all():
            shown = f"{table.values(column)} under {table.listed([column])}"
            held = f"holds values of an intraday or second auction only ({shown})"
            raise table.other(f"{held}, not of the day-ahead auction; to read them all the same, use --where")
        table.note(is_other, "left out rows of intraday or second auctions")
        table = table.where(~is_other)
    return table


def _names_its_column(table: Table) -> bool:
    options = table.file.options
    by_kind = {"forecasts": options.forecast_column, "drivers": options.driver_column}
    return bool(by_kind.get(table.file.kind, options.price_column))
