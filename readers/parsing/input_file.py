"""The file being read, and the readings and warnings that it gives."""

from dataclasses import dataclass, field
from functools import cached_property

from curvecast.readers.files.decoding import decode
from curvecast.readers.files.sheets import Sheet, text_sheet, workbook_sheets
from curvecast.readers.files.unpacking import Unpacked, is_workbook
from curvecast.readers.parsing.areas import choose_area, lacking, same_area
from curvecast.readers.parsing.options import ReadOptions
from curvecast.readers.parsing.units import price_factor
from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import DEFAULT_SOURCE, Kind, Ladder
from curvecast.schemas.market import Market
from curvecast.schemas.times import instant

_HEAD_BYTES = 16384
_ACCOUNTED = ("format", "columns", "clock", "zone", "unit", "series")
ZONE_BY_OPTION = "as --where chose"


class OtherContent(InputError):
    """The file is sound, but holds something else than was asked for. In a folder it is skipped."""


@dataclass(frozen=True, eq=False)
class Reading:
    """Periods in time order with their values, or their ask and bid curves, as one version of one file has them.

    `series` is the source of forecasts, or the name of a driver.
    """

    start: Ints
    end: Ints
    values: Floats | tuple[Ladder, Ladder]
    version: tuple[float, ...] = ()
    issued: int | None = None
    series: str = DEFAULT_SOURCE


@dataclass
class Notes:
    """Warnings by subject, so that a thousand files with the same quirk give one line."""

    subjects: dict[str, tuple[int, str]] = field(default_factory=dict)

    def add(self, subject: str, place: str, count: int = 1) -> None:
        earlier, first = self.subjects.get(subject, (0, place))
        self.subjects[subject] = earlier + count, first

    def extend(self, other: "Notes") -> None:
        for subject, (count, place) in other.subjects.items():
            self.add(subject, place, count)

    def lines(self) -> list[str]:
        return [
            f"{subject}: {place}" + (f", and {count - 1:,} more" if count > 1 else "")
            for subject, (count, place) in self.subjects.items()
        ]


class InputFile:
    """A file being read for one market and kind. `understood` collects the format, columns, clock, zone and unit."""

    def __init__(self, unpacked: Unpacked, market: Market, kind: Kind, options: ReadOptions) -> None:
        self.name, self.data, self.named = unpacked.name, unpacked.data, unpacked.named
        self.market, self.kind, self.options = market, kind, options.for_kind(market, kind)
        self.area = self.options.area or market.area
        self.is_workbook = is_workbook(unpacked.data)
        self.is_parquet = unpacked.data.startswith(b"PAR1")
        self.notes = Notes()
        self.picked: set[str] = set()  # the values of --driver-column that name something here
        self.understood: dict[str, dict[str, None]] = {what: {} for what in _ACCOUNTED}

    def used(self, what: str, value: str) -> None:
        self.understood[what][value] = None

    @property
    def ends_mid_line(self) -> bool:
        """Whether the file is text that may have been cut short. Any other format would then not be readable."""
        return not self.is_workbook and self.data.rstrip(b"\0")[-1:] in b"0123456789.,;"

    @property
    def names_its_zone(self) -> bool:
        return bool(self.understood["zone"].keys() - {ZONE_BY_OPTION})

    def account(self) -> str:
        zone = f"{self.area} (the market's; the file names none)" if self.area else "none named"
        told = self.understood | {"zone": self.understood["zone"] or {zone: None}}
        return "; ".join(f"{what} {', '.join(values)}" for what, values in told.items() if values)

    @cached_property
    def text(self) -> str:
        return decode(self.data, self.name, self.options.encoding)

    @cached_property
    def sheets(self) -> list[Sheet]:
        if self.is_workbook:
            return workbook_sheets(self.data, self.name, self.options.sheet)
        if self.is_parquet:
            from curvecast.readers.files.parquet import parquet_sheet

            return [parquet_sheet(self.data, self.name)]
        return [text_sheet(self.text, self.name)]

    @cached_property
    def head(self) -> str:
        """The beginning, in lower case, by which a format is recognised."""
        if self.is_workbook or self.is_parquet:
            return "\n".join(";".join(row) for sheet in self.sheets for row in sheet.rows[:30]).lower()
        return self.text[:_HEAD_BYTES].lower().replace("\r", "\n")

    def factor(self, unit: str) -> float:
        """What turns the file's prices into the market's unit."""
        self.understood["unit"] = {unit if "/" in unit else f"{self.market.currency}/{unit}": None}
        try:
            return price_factor(unit, self.market)
        except InputError as error:
            raise self.fault(str(error)) from None

    def instant(self, text: str) -> int:
        try:
            return instant(text.strip())
        except InputError as error:
            raise self.fault(str(error)) from None

    def area_among(self, present: list[str]) -> str:
        """The wanted one of the areas that the file holds. A file without it is refused."""
        if (area := choose_area(present, self.area)) is None:
            raise self.other(lacking(present, self.area))
        return area

    def note_system_curves(self) -> None:
        self.used("zone", "the whole system")
        if self.area and not same_area(self.area, "system"):
            self.notes.add(f"the curves are those of the whole system, not of {self.area}", self.name)

    def fault(self, cause: str) -> InputError:
        return InputError(f"{self.name}: {cause}")

    def other(self, cause: str) -> OtherContent:
        return OtherContent(f"{self.name}: {cause}")


Parsed = tuple[InputFile, list[Reading]]
