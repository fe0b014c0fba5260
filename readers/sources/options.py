"""What a user can tell the readers where a file leaves it open."""

import codecs
import re
from dataclasses import dataclass, field, fields
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from curvecast.schemas.errors import InputError


@dataclass(frozen=True)
class ReadOptions:
    """Each field is the flag `--field-name`. One that does not apply to a format is ignored there."""

    area: str | None = field(
        default=None, metadata={"help": "Bidding area to take from files with several, instead of the market's."}
    )
    date_order: str | None = field(
        default=None, metadata={"help": "Order of day, month and year in dates.", "choices": ("dmy", "mdy", "ymd")}
    )
    decimal: str | None = field(
        default=None, metadata={"help": "Decimal mark, for numbers like 1.234.", "choices": ("point", "comma")}
    )
    encoding: str | None = field(
        default=None, metadata={"help": "Encoding of text files that are not Unicode, such as cp1252 or cp932."}
    )
    timezone: str | None = field(
        default=None, metadata={"help": "Clock of a table's times without an offset, such as UTC or Europe/Lisbon."}
    )
    period_minutes: str | None = field(
        default=None, metadata={"help": "Length of a table's periods.", "choices": ("15", "30", "60")}
    )
    time_column: str | None = field(
        default=None, metadata={"help": "Name or number of the column of period starts, or DATE,HOUR for two columns."}
    )
    price_column: str | None = field(default=None, metadata={"help": "Name or number of the column of settled prices."})
    forecast_column: str | None = field(default=None, metadata={"help": "Name or number of the column of forecasts."})
    sheet: str | None = field(default=None, metadata={"help": "Name or number of the sheet to read in workbooks."})

    def __post_init__(self) -> None:
        for option in fields(self):
            value, choices = getattr(self, option.name), option.metadata.get("choices")
            if choices and value is not None and value not in choices:
                raise InputError(f"--{option.name.replace('_', '-')} is one of {', '.join(choices)}, not {value!r}")
        if self.timezone is not None:
            zone_named(self.timezone)
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, ValueError):
                raise InputError(f"--encoding: {self.encoding!r} is unknown; use a name like cp1252") from None


def zone_named(name: str) -> tzinfo:
    """A time zone from its IANA name, or a fixed one from an offset like `UTC+1` or `+09:00`."""
    if fixed := re.fullmatch(r"(?i)(?:utc|gmt)?\s*(?:([+-])([01]?\d)(?::?([0-5]\d))?)?", name.strip() or "?"):
        sign, hours, minutes = fixed.groups("0")
        return timezone(timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if sign == "-" else 1))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"--timezone: {name!r} is unknown; use a name like Europe/Oslo, UTC or UTC+1") from None
