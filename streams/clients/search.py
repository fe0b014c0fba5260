"""Finding a market's records in a partition by their journal sequence, without knowing their offsets.

A market's records stand in the order of their sequence numbers and times of receipt, so they can be found by
bisection. Other markets' records may stand between them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

from kafka import TopicPartition

from curvecast.audit.as_of import AsOf
from curvecast.audit.labels import Label, label_of
from curvecast.streams.clients.reader import Message, Reader

# What a `Reader` for searches should fetch at a time: about one day of distributions, compressed.
FETCH_BYTES = 2**16
# How many offsets a probe reads at most. Records of the topics named are large, and come one to an entry.
_WINDOW, _WINDOWS = 128, {"scenarios": 4, "journal": 8}
# The first probes stay near the end, where most queries are answered, and reach this many times further each time.
_STRIDE = 8
# A probe that meets only other markets' records tells nothing. After this many probes, the rest is simply read.
_MOST_PROBES = 64


class MarketPartition:
    """One market's records in one topic."""

    def __init__(self, reader: Reader, topic: str, partition: int, market: str) -> None:
        self._reader, self._key = reader, market.encode()
        self._partition = TopicPartition(reader.cluster.topic(topic), partition)
        self._window = _WINDOWS.get(topic, _WINDOW)

    def within(self, spans: Sequence[range], as_of: AsOf) -> Iterator[Message]:
        """The records whose sequence numbers lie in some spans, which are in order, up to `as_of` and latest first."""
        if not spans:
            return
        first = self._reader.firsts([self._partition])[self._partition]
        end = self._reader.ends([self._partition])[self._partition]
        for span in reversed(spans):
            is_later = partial(_is_later, span, as_of)
            end = self._bisect(range(first, end), is_later)
            for message in self._backwards(first, end):
                if (label := self._label(message)) is None or is_later(label):
                    continue
                if label.sequence not in span:
                    break
                yield message
                end = message.offset
                # An id ends in its record's number within the entry, so nothing of the span comes before this one.
                if label.sequence == span.start and (label.id or "").endswith(":0"):
                    break

    def _bisect(self, offsets: range, is_later: Callable[[Label], bool]) -> int:
        """An offset from which on all the market's records are later, as early as a few probes can tell."""
        end, unexplored, reach = offsets.stop, [offsets], self._window
        for _ in range(_MOST_PROBES):
            widest = max(unexplored, key=len)
            if len(widest) <= self._window:
                break
            start = max((widest.start + widest.stop) // 2, widest.stop - reach)
            probed, reach = range(start, min(start + self._window, widest.stop)), reach * _STRIDE
            place = unexplored.index(widest)
            before, after = unexplored[:place], unexplored[place + 1 :]
            if (found := self._first_in(probed)) is None:
                unexplored = [*before, range(widest.start, start), range(probed.stop, widest.stop), *after]
            elif is_later(found[1]):
                end, unexplored = start, [*before, range(widest.start, start)]
            else:
                unexplored = [range(found[0] + 1, widest.stop), *after]
        return end

    def _backwards(self, first: int, end: int) -> Iterator[Message]:
        """The records between two offsets, latest first, with no more than a few windows of them in memory."""
        size = self._window
        while end > first:
            start = max(first, end - size)
            yield from reversed(list(self._reader.between({self._partition: start}, {self._partition: end})))
            end, size = start, min(2 * size, _STRIDE * self._window)

    def _first_in(self, offsets: range) -> tuple[int, Label] | None:
        for message in self._reader.between({self._partition: offsets.start}, {self._partition: offsets.stop}):
            if label := self._label(message):
                return message.offset, label
        return None

    def _label(self, message: Message) -> Label | None:
        """A record's label, unless it is another market's, or a refused input with no sequence number."""
        if message.key != self._key:
            return None
        label = label_of(message.value or b"")
        return None if label.sequence is None else label


def _is_later(span: range, as_of: AsOf, label: Label) -> bool:
    return (label.sequence or 0) >= span.stop or as_of.is_surely_before(label)
