"""Finding a checkpoint's positions again in a copy of the topics, such as MirrorMaker makes.

A copy keeps each record's key, value, partition and order, and as a rule its headers and timestamp. Offsets differ.

A position follows its anchor, the last record that was consumed. Where that is not to be found, as in a checkpoint of
an earlier release, the position follows the last record that the journal or the rejects account for. Repeats after
that record are then read again, which changes nothing unless another partition has corrected them since.
"""

import math
from collections import defaultdict
from collections.abc import AsyncIterator, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from typing import NamedTuple

import msgspec
import orjson
from aiokafka import TopicPartition

from curvecast.schemas.checkpoint import Anchor, Checkpoint, Cursor
from curvecast.schemas.errors import InputError
from curvecast.schemas.events import InputTopic
from curvecast.schemas.journal import parse_entry
from curvecast.schemas.wire import unframe
from curvecast.streams.clients.reader import Message
from curvecast.streams.clients.receipts import ORIGIN_HEADER
from curvecast.streams.worker.batch import UNKNOWN_MARKET
from curvecast.streams.worker.fetcher import Fetcher
from curvecast.streams.worker.inbox import anchor_name, anchor_of, home_of_record
from curvecast.streams.worker.recovery.positions import InputOffsets, StoredCheckpoint, ids_of
from curvecast.streams.worker.watermarks import InputPartition

# How far a producer's clock may be ahead of a worker's, when their timestamps are compared.
SKEW_MS = 60_000


class InputRecord(NamedTuple):
    """What is kept of an input record to recognise it. `content` is a hash that its journal entry shares."""

    offset: int
    key: bytes | None
    anchor: Anchor
    content: int


InputIndex = dict[InputPartition, list[InputRecord]]


def is_copy(stored: StoredCheckpoint, topic_ids: dict[InputTopic, str], journal_id: str | None) -> bool:
    """Whether a checkpoint was written to other topics than those that now hold it.

    Earlier releases stored no id of the journal, and the first stored none at all. A worker only writes in
    transactions, so a checkpoint without a commit marker is a copy.
    """
    checkpoint = stored.checkpoint
    if checkpoint.journal_id and journal_id:
        return checkpoint.journal_id != journal_id
    all_ids_differ = bool(checkpoint.topic_ids and topic_ids) and not checkpoint.topic_ids.items() & topic_ids.items()
    return all_ids_differ or not stored.transactional


def keeps_timestamps(stored: StoredCheckpoint) -> bool:
    """Whether the copy kept the records' timestamps. A checkpoint's id holds the time of its writing."""
    _, _, nanoseconds = dict(stored.record.headers).get("ce_id", b"").partition(b":")
    return nanoseconds.isdigit() and abs(int(nanoseconds) // 10**6 - int(stored.record.timestamp)) < 1_000


async def index_inputs(fetcher: Fetcher, inputs: InputOffsets) -> InputIndex:
    """Read all input topics once."""
    index: InputIndex = {}
    for kind, topic in inputs.items():
        for number, (first, end) in enumerate(zip(topic.firsts, topic.ends, strict=True)):
            index[kind, number] = records = []
            previous: dict[bytes | None, Anchor] = {}
            async for batch in fetcher.batches(TopicPartition(topic.name, number), first, end):
                for message in batch:
                    previous[message.key] = anchor = anchor_of(message, previous.get(message.key))
                    records.append(InputRecord(message.offset, message.key, anchor, _content_hash(message.value)))
    return index


class Relocation:
    """The search for one partition's positions in the input topics that `index` describes."""

    def __init__(
        self, fetcher: Fetcher, partition: int, inputs: InputOffsets, index: InputIndex, timestamps_kept: bool
    ) -> None:
        self._fetcher, self._partition, self._inputs, self._index = fetcher, partition, inputs, index
        self._timestamps_kept = timestamps_kept
        self._consumed: _Consumed | None = None

    async def relocate(self, checkpoint: Checkpoint) -> None:
        for cursor in checkpoint.cursors():
            await self.relocate_cursor(cursor)
        checkpoint.topic_ids = ids_of(self._inputs)

    async def relocate_cursor(self, cursor: Cursor) -> None:
        for (kind, number), everything in self._index.items():
            records = [record for record in everything if self._belongs(record, cursor, kind, number)]
            last = self._find_anchor(records, cursor.anchors.pop(anchor_name(kind, number), None))
            if last is None and records:
                self._consumed = self._consumed or await _Consumed.read(self._fetcher, self._partition)
                last = self._consumed.last_of(records, cursor, (kind, number), self._timestamps_kept)
            if last:
                cursor.anchors[anchor_name(kind, number)] = last.anchor
            cursor.positions[kind][number] = last.offset + 1 if last else self._inputs[kind].firsts[number]

    def _belongs(self, record: InputRecord, cursor: Cursor, kind: InputTopic, number: int) -> bool:
        if cursor.key is None:
            return home_of_record(record.key, number, len(self._inputs[kind].ends)) == self._partition
        return record.key == cursor.key.encode()

    def _find_anchor(self, records: list[InputRecord], anchor: Anchor | None) -> InputRecord | None:
        if anchor is None:
            return None
        alike = [record for record in records if record.anchor.checksum == anchor.checksum]
        same_time = [record for record in alike if record.anchor.timestamp == anchor.timestamp]
        if same_time:
            return min(same_time, key=lambda record: abs(record.anchor.rank - anchor.rank))
        return alike[0] if len(alike) == 1 and not self._timestamps_kept else None


class _Consumed:
    """The inputs that one partition's journal and rejects account for, as hashes, in the order of consumption."""

    def __init__(self) -> None:
        # By market and topic. Each comes with its partition, where the entry's headers give that.
        self._applied: defaultdict[tuple[str, str], list[tuple[int, int | None]]] = defaultdict(list)
        # By the key, or None for a stray, then topic and partition.
        self._rejected: defaultdict[tuple[str | None, str, int], list[int]] = defaultdict(list)
        self._latest_timestamp = 0

    @classmethod
    async def read(cls, fetcher: Fetcher, partition: int) -> "_Consumed":
        consumed = cls()
        async for message in consumed._messages(fetcher, "journal", partition):
            with suppress(InputError):
                entry = parse_entry(message.value or b"")
                origin = dict(message.headers).get(ORIGIN_HEADER)
                number = int(origin.split(b":")[1]) if origin else None
                consumed._applied[entry.market, entry.kind].append((_content_hash(bytes(entry.body)), number))
        async for message in consumed._messages(fetcher, "rejects", partition):
            with suppress(ValueError, LookupError, TypeError):
                reject = orjson.loads(message.value or b"")
                kind, number = reject["origin"]["topic"].rpartition(".")[2], reject["origin"]["partition"]
                key = None if reject["cause"].startswith(UNKNOWN_MARKET) else reject["market"]
                value = msgspec.convert(reject["value_base64"], bytes)
                consumed._rejected[key, kind, number].append(_content_hash(value))
        return consumed

    def last_of(
        self, records: list[InputRecord], cursor: Cursor, partition: InputPartition, timestamps_kept: bool
    ) -> InputRecord | None:
        """The last of a cursor's records in a partition that is known to have been consumed."""
        kind, number = partition
        sent_by = self._latest_timestamp + SKEW_MS if timestamps_kept else math.inf
        records = [record for record in records if record.anchor.timestamp <= sent_by]
        entries = self._applied[cursor.market or "", kind]
        applied = [content for content, origin in entries if origin in (None, number)]
        # A leg's rejects are not the spread's.
        rejected = self._rejected[cursor.key, kind, number] if cursor.key == cursor.market else []
        found = filter(None, (_last_match(records, applied), _last_match(records, rejected)))
        return max(found, key=lambda record: record.offset, default=None)

    async def _messages(self, fetcher: Fetcher, topic: str, partition: int) -> AsyncIterator[Message]:
        on_kafka = TopicPartition(fetcher.cluster.topic(topic), partition)
        async for batch in fetcher.batches(on_kafka, 0, await fetcher.end(on_kafka)):
            for message in batch:
                self._latest_timestamp = max(self._latest_timestamp, message.timestamp)
                yield message


def _last_match(records: Sequence[InputRecord], contents: Sequence[int]) -> InputRecord | None:
    """Align records with the contents consumed, as a diff does. The first may have expired, and some are repeats."""
    known = set(contents)
    records = [record for record in records if record.content in known]
    matcher = SequenceMatcher(a=[record.content for record in records], b=contents, autojunk=False)
    *blocks, _end = matcher.get_matching_blocks()
    return records[blocks[-1].a + blocks[-1].size - 1] if blocks else None


def _content_hash(value: bytes | None) -> int:
    """A hash of an input that leaves out the two fields that admission may change."""
    try:
        fields = msgspec.json.decode(unframe(value), type=dict[str, msgspec.Raw])
    except (InputError, msgspec.DecodeError):
        return hash(value or b"")
    return hash(frozenset((name, bytes(raw)) for name, raw in fields.items() if name not in ("published", "undated")))
