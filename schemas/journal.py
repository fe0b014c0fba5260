"""Journal entries: a market's inputs and definitions in the order applied, each chained to the one before.

An entry is one line of JSON that opens with `{"hash":"<64 hex digits>",`. The hash is the SHA-256 of every byte
after that opening, which includes the previous entry's hash.
"""

import hashlib
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Raw, Struct

from curvecast.schemas.errors import InputError
from curvecast.schemas.wire import encode

JOURNAL_VERSION = 1
GENESIS = "0" * 64
_OPENING = len('{"hash":"') + 64 + len('",')

EntryKind = Literal["market", "forecasts", "curves", "prices"]
Digest = Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]


class Entry(Struct, frozen=True):
    """One input as it was received, or the market's whole definition."""

    hash: Digest
    schema_version: int
    market: str
    sequence: int
    previous: Digest
    kind: EntryKind
    body: Raw


def seal(market: str, sequence: int, previous: str, kind: EntryKind, body: bytes) -> tuple[bytes, str]:
    """An entry's bytes and its hash."""
    head = {"schema_version": JOURNAL_VERSION, "market": market, "sequence": sequence, "previous": previous}
    rest = b'%b,"body":%b}' % (encode(head | {"kind": kind})[1:-1], body)
    digest = hashlib.sha256(rest).hexdigest()
    return b'{"hash":"%b",%b' % (digest.encode(), rest), digest


def parse_entry(line: bytes) -> Entry:
    try:
        entry = msgspec.json.decode(line, type=Entry)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(f"not a journal entry: {error}") from None
    if entry.schema_version > JOURNAL_VERSION:
        raise InputError(f"journal version {entry.schema_version} is newer than this release reads; upgrade curvecast")
    return entry


def is_intact(line: bytes, entry: Entry) -> bool:
    return hashlib.sha256(memoryview(line)[_OPENING:]).hexdigest() == entry.hash


def hash_of(line: bytes) -> str:
    """The hash that an entry claims."""
    return line[_OPENING - 66 : _OPENING - 2].decode()
