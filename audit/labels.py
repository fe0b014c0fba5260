"""What any record says of itself, read without trusting it."""

from contextlib import suppress

import msgspec


class Label(msgspec.Struct):
    id: str | None = None
    market: str | None = None
    sequence: int | None = None
    delivery_day: str | None = None
    reason: str | None = None


def label_of(value: bytes) -> Label:
    with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
        return msgspec.json.decode(value, type=Label)
    return Label()
