"""Folders into which vendors drop files, and what has been sent from them.

Files seldom say when they were published, so for the engine the last one sent wins. Hence two rules: nothing is sent
twice, for that would undo a correction made since, and no period is sent that a newer file has been sent for.
"""

import errno
import hashlib
import os
import re
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from curvecast.readers import delivery_days
from curvecast.readers.files.unpacking import Found, UnreadableError, natural_order, split_label
from curvecast.readers.load import find, read_file
from curvecast.readers.parsing.options import FLAGS, ReadOptions
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import Curves, Event, Kind, in_order
from curvecast.schemas.market import Market
from curvecast.schemas.times import day_name

# How long a file must rest before it is read, and before it is sent if it looks cut short.
REST_SECONDS, LONG_REST_SECONDS = 2.0, 20.0
_UNFINISHED = re.compile(r"(?i)(\.(part|partial|filepart|crdownload|download|te?mp|swp)|~)$")

_Signature = tuple[int, int, int]
# A kind of input, a leg, a source or series, a delivery day, and any time of publication.
_Day = tuple[Kind, str, str, int, int | None]
# A kind of input, and a path with any `LABEL=` before it.
_Key = tuple[Kind, str]


class _Sent(msgspec.Struct, omit_defaults=True):
    """What a file gave of a delivery day, for one `source` of forecasts, or the driver of that name.

    `modified` is the file's time then, in nanoseconds. `leg` is set for a leg of a spread.
    """

    source: str
    day: int
    published: int | None
    version: tuple[float, ...]
    modified: int
    digest: str
    spans: list[tuple[int, int]]
    leg: str = ""


class _Receipt(msgspec.Struct):
    """The stored record of one file. Its `signature` is its time, size and inode when it was last read.

    `reading` stands for the options, since two watchers may each take a column of one file.
    """

    schema_version: Literal[1]
    kind: Kind
    path: str
    signature: _Signature
    sent: list[_Sent]
    reading: str = ""

    def day_of(self, sent: _Sent) -> _Day:
        return self.kind, sent.leg, sent.source, sent.day, sent.published


@dataclass
class _Delivery:
    """A file that is whole, and its events with what is to be remembered of each once it is `sent`."""

    receipt: _Receipt
    days: list[tuple[_Sent, Event]]
    notes: list[str]
    sent: dict[_Day, _Sent] = field(default_factory=dict)


class DropFolder:
    """A watcher of files and folders. Call `look` every second or so. The folder `state` gets each file's receipt."""

    def __init__(
        self,
        market: Market,
        paths: Mapping[Kind, Sequence[str]],
        options: ReadOptions,
        state: Path,
        warn: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._market, self._options, self._state, self._warn, self._clock = market, options, state, warn, clock
        self._roots = [(kind, _absolute(path)) for kind in paths for path in paths[kind]]
        for kind, path in self._roots:
            find(kind, [path])
        _make_folder(state)
        chosen = {flag.name: value for flag in FLAGS if (value := getattr(options, flag.name))}
        if market.read:
            chosen["read"] = msgspec.json.encode(market.read)
        self._reading = hashlib.sha256(ascii(chosen).encode()).hexdigest()[:16] if chosen else ""
        stored = list(map(_loaded, sorted(state.glob("*.json"))))
        self._receipts = {(each.kind, each.path): each for each in stored if each.reading == self._reading}
        self._others = [each for each in stored if each.reading != self._reading]
        self._seen: dict[_Key, tuple[_Signature, float]] = {}
        self._refused: dict[_Key, _Signature] = {}
        self._unsaved: set[_Key] = set()
        self._troubles: set[str] = set()
        self._earlier_troubles: set[str] = set()

    def look(self, send: Callable[[list[Event]], None]) -> None:
        """Send what is new. If `send` fails, nothing counts as sent, and the next look tries again."""
        self._earlier_troubles, self._troubles = self._troubles, set()
        if deliveries := list(filter(None, (self._delivery(*each) for each in self._at_rest()))):
            self._deliver(deliveries, send)
        self._save_receipts()

    def _trouble(self, text: str) -> None:
        """Warn of a trouble that may pass, once for as long as it lasts."""
        if text not in self._troubles | self._earlier_troubles:
            self._warn(text)
        self._troubles.add(text)

    def _deliver(self, deliveries: list[_Delivery], send: Callable[[list[Event]], None]) -> None:
        claims: dict[_Day, list[tuple[str, _Sent]]] = defaultdict(list)
        for receipt in [*self._others, *self._receipts.values()]:
            for sent in receipt.sent:
                claims[receipt.day_of(sent)].append((receipt.path, sent))
        # The newest go first, so that they bar the rest.
        days = [(each, *day) for each in deliveries for day in each.days]
        days.sort(key=lambda day: (day[1].version, day[1].modified, natural_order(day[0].receipt.path)), reverse=True)
        events = [_unsent_part(each, sent, event, claims[each.receipt.day_of(sent)]) for each, sent, event in days]
        if news := [event for event in reversed(events) if event is not None]:
            send(in_order(delivery_days.merged(news, self._market)))
        for delivery in deliveries:
            receipt = delivery.receipt
            receipt.sent = [*({receipt.day_of(old): old for old in receipt.sent} | delivery.sent).values()]
            self._receipts[receipt.kind, receipt.path] = receipt
            self._unsaved.add((receipt.kind, receipt.path))
            for note in delivery.notes[:10]:
                self._warn(note)

    def _at_rest(self) -> list[tuple[Kind, Found, _Signature, float]]:
        """The files with news that have stopped changing, and for how long."""
        seen, resting, now = {}, [], self._clock()
        for kind, root in self._roots:
            mixed = {("prices", root), ("forecasts", root)} <= set(self._roots)
            try:
                files = [each for each in find(kind, [root], mixed=mixed) if not each.skipped]
            except InputError as error:
                self._trouble(str(error))
                continue
            for found in files:
                key, signature = (kind, _name(found)), _signature(str(found))
                if signature is None or key in seen or (not found.named and _UNFINISHED.search(key[1])):
                    continue
                before, since = self._seen.get(key, (None, now))
                seen[key] = signature, since if before == signature else now
                done = self._receipts[key].signature if key in self._receipts else None
                if signature not in (done, self._refused.get(key)) and (rest := now - seen[key][1]) >= REST_SECONDS:
                    resting.append((kind, found, signature, rest))
        self._seen = seen
        return resting

    def _delivery(self, kind: Kind, found: Found, signature: _Signature, rest: float) -> _Delivery | None:
        path, key = str(found), (kind, _name(found))
        try:
            outcome = read_file(found, self._market, kind, self._options)
            if not outcome.pieces:
                raise InputError(outcome.skipped[0] if outcome.skipped else f"{path}: holds no {kind}")
            if self._reads_as_the_other_kind(kind, found, outcome.pieces[0].event):
                raise InputError(f"{path}: could be prices or forecasts; say which in its name, or use two folders")
        except UnreadableError as error:
            self._trouble(f"not sent yet as {kind}: {error}; trying again")
            return None
        except InputError as error:
            if _signature(path) == signature:
                self._refused[key] = signature
                self._warn(f"not sent as {kind}: {error}")
            return None
        by_day = defaultdict(list)
        for piece in outcome.pieces:
            leg = "" if piece.event.market == self._market.name else piece.event.market
            by_day[leg, piece.series, piece.day].append(piece)
        # A time in the future would bar every file until then.
        days, modified = [], min(signature[0], time.time_ns())
        for (leg, series, day), pieces in by_day.items():
            version = max(piece.version for piece in pieces)
            for event in delivery_days.events(pieces, self._market, outcome.notes):
                dated = None if event.undated else event.published
                days.append((_Sent(series, day, dated, () if dated else version, modified, "", [], leg), event))
        is_incomplete = any(subject.startswith(delivery_days.INCOMPLETE) for subject in outcome.notes.subjects)
        is_cut = outcome.ends_mid_line or is_incomplete
        if _signature(path) != signature or (is_cut and rest < LONG_REST_SECONDS):
            return None
        earlier = self._receipts[key].sent if key in self._receipts else []
        return _Delivery(_Receipt(1, *key, signature, earlier, self._reading), days, outcome.notes.lines())

    def _reads_as_the_other_kind(self, kind: Kind, found: Found, event: Event) -> bool:
        """Whether a file in a folder for both reads alike as prices and as forecasts. Prices close a day for good."""
        other: Kind = "prices" if kind == "forecasts" else "forecasts"
        if kind not in ("prices", "forecasts") or (other, _name(found)) not in self._seen:
            return False
        try:
            pieces = read_file(found, self._market, other, self._options).pieces
        except UnreadableError:
            raise
        except InputError:
            return False
        return any(_digest(piece.event) == _digest(event) for piece in pieces[:1])

    def _save_receipts(self) -> None:
        """Write the new receipts. Any that the disk refuses count all the same, and are tried again."""
        try:
            for key in sorted(self._unsaved):
                _write(self._receipts[key], self._state)
                self._unsaved.remove(key)
        except OSError as error:
            cause = f"what has been sent cannot be noted in {self._state}: {error.strerror or error}"
            self._trouble(f"{cause}; going on, but a restart before that is mended sends those files again")


def _absolute(given: str) -> str:
    label, path = split_label(given)
    return _name(Found(Path(os.path.abspath(path)), True, label=label))


def _name(found: Found) -> str:
    return f"{found.label}={found}" if found.label else str(found)


def _make_folder(state: Path) -> None:
    """Refuse a folder for receipts that can never be written. A full disk may get room again."""
    try:
        state.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return
    if not state.is_dir() or not os.access(state, os.W_OK):
        raise InputError(f"{state}: cannot be written to; name another folder with --state")


def _write(receipt: _Receipt, state: Path) -> None:
    # A name that is not valid Unicode has to survive JSON.
    stored = msgspec.structs.replace(receipt, path=os.fsencode(receipt.path).decode("latin-1"))
    name = hashlib.sha256(f"{receipt.kind} {stored.path}{stored.reading}".encode()).hexdigest()[:32]
    draft = state / f"{name}.{os.getpid()}.tmp"
    state.mkdir(parents=True, exist_ok=True)
    try:
        with draft.open("wb") as stream:
            stream.write(msgspec.json.encode(stored))
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(state / f"{name}.json")
    finally:
        with suppress(OSError):
            draft.unlink()


def _unsent_part(delivery: _Delivery, sent: _Sent, event: Event, claims: list[tuple[str, _Sent]]) -> Event | None:
    """What is left to send of a file's day. `claims` are what each file has sent for that day; this one is added."""
    path, digest = delivery.receipt.path, _digest(event)
    # The same day in a file that has grown, or in one that was only moved.
    if any(old.digest == digest and (name == path or old.modified == sent.modified) for name, old in claims):
        return None
    kept = np.ones(len(event.start), bool)
    for name, old in claims:
        versions = (old.version, sent.version) if len(old.version) == len(sent.version) else ((), ())
        if (versions[0], old.modified, natural_order(name)) > (versions[1], sent.modified, natural_order(path)):
            first, after = np.array(old.spans).T
            if (barred := kept & ((event.start[:, None] < after) & (first < event.end[:, None])).any(axis=1)).any():
                delivery.notes.append(f"{path}: {day_name(sent.day)} is held back where the newer {name} has it")
                kept &= ~barred
    if not kept.any():
        return None
    event = delivery_days.part(event, np.flatnonzero(kept))
    breaks = np.flatnonzero(event.start[1:] != event.end[:-1])
    spans = zip(event.start[[0, *breaks + 1]].tolist(), event.end[[*breaks, -1]].tolist(), strict=True)
    sent.digest, sent.spans = _digest(event), list(spans)
    delivery.sent[delivery.receipt.day_of(sent)] = sent
    claims.append((path, sent))
    return event


def _digest(event: Event) -> str:
    arrays: list[np.ndarray] = [event.start, event.end]
    if isinstance(event, Curves):
        arrays += [part for side in (event.ask, event.bid) for part in (side.prices, side.volumes, side.bounds)]
    else:
        arrays.append(delivery_days.values_of(event))
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest()[:32]


def _signature(path: str) -> _Signature | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


def _loaded(path: Path) -> _Receipt:
    try:
        receipt = msgspec.json.decode(path.read_bytes(), type=_Receipt)
        return msgspec.structs.replace(receipt, path=os.fsdecode(receipt.path.encode("latin-1")))
    except (msgspec.DecodeError, UnicodeError):
        cause = "is not a receipt that this release reads; upgrade curvecast, or delete it to have its file sent again"
        raise InputError(f"{path}: {cause}") from None
