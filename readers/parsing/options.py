"""What a user can tell the readers where a file leaves it open."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import timedelta, timezone, tzinfo
from difflib import get_close_matches
from typing import Any, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from curvecast.readers.parsing.units import unit_in
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Kind, check_source
from curvecast.schemas.market import Market


def _flag(metavar: str, about: str, *, repeated: bool = False) -> Any:
    """A `metavar` with bars lists the choices."""
    choices = metavar.split("|") if "|" in metavar else None
    return field(default=() if repeated else None, metadata={"metavar": metavar, "help": about, "choices": choices})


@dataclass(frozen=True)
class ReadOptions:
    """Each field but `shared` is the flag `--field-name`. One that does not apply to a format is ignored there.

    `shared` says that the options serve files of several kinds, which cannot all have the columns of `where`.
    """

    area: str | None = _flag("NAME", "Bidding area to take from the files, instead of the market's.")
    date_order: str | None = _flag("dmy|mdy|ymd", "Order of day, month and year in dates.")
    decimal: str | None = _flag("point|comma", "Decimal mark, for numbers like 1.234.")
    encoding: str | None = _flag("NAME", "Encoding of text files that are not Unicode, such as cp1252 or cp932.")
    timezone: str | None = _flag("NAME", "Clock of a table's times without an offset, such as UTC or Europe/Lisbon.")
    period_minutes: str | None = _flag("15|30|60", "Length of a table's periods.")
    stamps: str | None = _flag("start|end", "Whether a table's times start or end their periods.")
    unit: str | None = _flag("UNIT", "Unit of a table's prices, such as ct/kWh, whatever the table says.")
    time_column: str | None = _flag("COLUMN", "Name or number of the column of period starts, or DATE,HOUR for two.")
    price_column: str | None = _flag("COLUMN", "Name or number of the column of settled prices.")
    forecast_column: Sequence[str] = _flag(
        "COLUMN", "Name or number of the column of forecasts. Repeat it to make each column a source.", repeated=True
    )
    driver_column: Sequence[str] = _flag(
        "COLUMN[=NAME]", "Take only this column of drivers, under NAME if one is given. May be repeated.", repeated=True
    )
    sheet: str | None = _flag("NAME", "Name or number of the sheet to read in workbooks.")
    where: Sequence[str] = _flag("COLUMN=VALUE", "Take only the rows with this value. May be repeated.", repeated=True)
    source: Sequence[str] = _flag(
        "NAME", "Whose forecasts these are. With several --forecast-column, give one for each.", repeated=True
    )
    source_column: str | None = _flag("COLUMN", "The column that names each forecast's source.")
    shared: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Self:
        """From keywords, which may be misspelt."""
        names = [option.name for option in FLAGS]
        if name := min(given.keys() - set(names), default=None):
            raise InputError(f"`{name}` is no option; use {', '.join(get_close_matches(name, names, 1) or names)}")
        return cls(**given)

    def for_kind(self, market: Market, kind: Kind) -> Self:
        """These options, and where they are silent those of the market file's table `read` for a kind."""
        stated = getattr(market.read, kind, None)
        if stated is None:
            return self
        unset = [option.name for option in FLAGS if not getattr(self, option.name)]
        try:
            return replace(self, **{name: getattr(stated, name) for name in unset})
        except InputError as error:
            raise InputError(f"[read.{kind}] in the market file of {market.name}: {error}") from None

    def __post_init__(self) -> None:
        if isinstance(self.driver_column, Mapping):
            object.__setattr__(self, "driver_column", [f"{old}={new}" for old, new in self.driver_column.items()])
        if isinstance(self.where, Mapping):
            pairs = [f"{key}={each}" for key, value in self.where.items() for each in _texts("--where", value)]
            object.__setattr__(self, "where", pairs)
        for option in FLAGS:
            flag, choices = f"--{option.name.replace('_', '-')}", option.metadata["choices"]
            values = _texts(flag, getattr(self, option.name))
            if option.default is None and len(values) > 1:
                raise InputError(f"{flag} takes one value, not {len(values)}")
            if choices and values and values[0] not in choices:
                raise InputError(f"{flag} is one of {', '.join(choices)}, not {values[0]!r}")
            object.__setattr__(self, option.name, next(iter(values), None) if option.default is None else values)
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(f"--encoding: {self.encoding!r} is unknown; use a name like cp1252") from None
        if self.unit is not None and not (unit_in(self.unit).currencies and unit_in(self.unit).energy):
            raise InputError(f"--unit is money for energy, like EUR/MWh or ct/kWh, not {self.unit!r}")
        for condition in self.where:
            if condition.find("=") < 1:
                raise InputError(f"--where takes COLUMN=VALUE, like vendor=birch, not {condition!r}")
        self._check_sources()

    def _check_sources(self) -> None:
        for name in self.source:
            check_source(name)
        if self.source_column and (self.source or len(self.forecast_column) > 1):
            raise InputError("--source-column names the sources, so it goes with no --source and one --forecast-column")
        if self.source and not len(self.source) == len(set(self.source)) == max(len(self.forecast_column), 1):
            raise InputError("give --source once, or with another name for each --forecast-column, in their order")


FLAGS = tuple(option for option in fields(ReadOptions) if option.metadata)


def _texts(flag: str, value: object) -> tuple[str, ...]:
    """One value or several as a tuple of text. Columns and minutes may be given as numbers."""
    if value is None:
        return ()
    values = list(value) if hasattr(value, "__iter__") and not isinstance(value, str | bytes) else [value]
    if not all(isinstance(each, str | int | ZoneInfo) and not isinstance(each, bool) for each in values):
        raise InputError(f"{flag} takes text, not {value!r:.60}")
    return tuple(map(str, values))


def zone_named(name: str) -> tzinfo:
    """A time zone from its IANA name, or a fixed one from an offset like `UTC+1` or `+09:00`."""
    if fixed := re.fullmatch(r"(?i)(?:utc|gmt)?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", name.strip() or "?"):
        sign, hours, minutes = fixed.groups("0")
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone: {name!r} is unknown; use a name like Europe/Oslo, UTC or UTC+1") from None
