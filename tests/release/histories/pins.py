"""What releases made of a history, as stored in `tests/fixtures/histories`: a line of text for each journal entry.

A line has the digest of the entry's outputs, `@` and its time of receipt if it has one, and then its body: the number
of a step of the history, or a definition as the release wrote it. The last line has the last hash of the journal that
is rebuilt from these. That is the released one, less the entries' own digests of their outputs.
"""

import hashlib
import json
from pathlib import Path
from typing import NamedTuple

from histories.catalogue import HISTORIES
from histories.inputs import MARKET, Input

FOLDER = Path(__file__).parents[2] / "fixtures" / "histories"


class PinnedEntry(NamedTuple):
    line: bytes
    digest: str
    step: Input


def digest(outputs):
    """Of an entry's outputs, given as (topic, bytes) in order."""
    return hashlib.sha256(b"".join(b"%b %b\n" % (topic.encode(), value) for topic, value in outputs)).hexdigest()[:10]


def path_of(name):
    return FOLDER / f"{name}.txt"


def definitions(name):
    bodies = (line.partition(" ")[2] for line in path_of(name).read_text().splitlines())
    return [json.loads(body) for body in bodies if body.startswith("{")]


def journal(name):
    """The entries that the releases wrote, each with the digest of its outputs."""
    *lines, pinned_head = path_of(name).read_text().splitlines()
    entries, head = rebuilt(name, lines)
    assert head == pinned_head, f"{name} no longer makes the inputs that were pinned; has the time-zone data changed?"
    return entries


def rebuilt(name, lines):
    """The entries that a history's lines stand for, and the last one's hash."""
    steps, entries, head = list(HISTORIES[name]()), [], "0" * 64
    for sequence, line in enumerate(lines):
        pinned, body = line.split(" ", 1)
        outputs, _, received = pinned.partition("@")
        step = steps[int(body)] if body.isdigit() else Input("market", body.encode(), "a definition")
        sealed, head = seal(sequence, head, step, received)
        entries.append(PinnedEntry(sealed, outputs, step))
    return entries, head


def seal(sequence, previous, step, received=""):
    """An entry's bytes and its hash."""
    fields = f'"schema_version":1,"market":"{MARKET}","sequence":{sequence},"previous":"{previous}"'
    fields += f',"received":"{received}"' if received else ""
    rest = b'%b,"kind":"%b","body":%b}' % (fields.encode(), step.kind.encode(), step.body)
    own = hashlib.sha256(rest).hexdigest()
    return b'{"hash":"%b",%b' % (own.encode(), rest), own
