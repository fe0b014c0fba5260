"""Pins the histories that have no file yet, by running the releases that they name. For a new release:

1. Add it to `tests/released.py`, and its histories to `catalogue.py`.
2. If its ledger takes inputs in a new way, add that to `_enter`. If its entries have a new field, add that to `pins`.
3. Run `PYTHONPATH=tests:tests/release python -m histories.record`.
"""

import json
import sys
from datetime import datetime
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from histories import pins
from histories.catalogue import DEFINITION, FIRST, HISTORIES, SECOND, Define, Pause, RunBy
from histories.inputs import Input


def record(name):
    """The text of a history's file. Each of its releases runs in a process of its own."""
    from released import RELEASES

    releases, lines = {release.commit: release for release in RELEASES}, []
    with TemporaryDirectory() as folder:
        for step in HISTORIES[name]():
            if isinstance(step, RunBy):
                printed = releases[step.commit].python("-m", __spec__.name, name, step.commit, Path(folder, "snapshot"))
                lines += printed.splitlines()
    return "\n".join([*lines, pins.rebuilt(name, lines)[1], ""])


def _run_as_release(name, commit, snapshot_file):
    """Print the lines for this release's part of a history, going on from the snapshot if there is one."""
    import msgspec

    from curvecast.processors import snapshot
    from curvecast.processors.ledger import Ledger
    from curvecast.schemas.journal import parse_entry
    from curvecast.schemas.market import Market

    ledger = snapshot.load(snapshot_file.read_bytes()) if snapshot_file.exists() else None
    definition, running, published = DEFINITION, None, 0
    for number, step in enumerate(HISTORIES[name]()):
        if isinstance(step, RunBy):
            running = step
            continue
        if isinstance(step, Define):
            definition = definition | step.changes
        if isinstance(step, Input):
            published = datetime.fromisoformat(json.loads(step.body)["published"]).timestamp()
        if running.commit != commit:
            continue
        if ledger and running.delay:
            ledger.clock = partial(sum, [published, running.delay])
        market = msgspec.json.decode(json.dumps(definition), type=Market)
        if ledger is None:
            ledger, first = Ledger.open(market)
            entered = [first]
        elif isinstance(step, Define):
            entered = [ledger.redefine(market)]
        elif isinstance(step, Pause):
            entered = [ledger.catch_up()]
        else:
            entered = _enter(ledger, step, market, commit)
        for each in filter(None, entered):
            entry = parse_entry(each.entry)
            received = f"@{entry.received}" if getattr(entry, "received", None) else ""
            body = bytes(entry.body).decode() if entry.kind == "market" else number
            print(f"{pins.digest(each.outputs)}{received} {body}")
    snapshot_file.write_bytes(snapshot.dump(ledger))


def _enter(ledger, step, market, commit):
    """The ledger's steps for an input, as that release's worker takes them. A refused input leaves none."""
    from curvecast.schemas.errors import InputError
    from curvecast.schemas.wire import decode_event

    event = decode_event(step.kind, step.body, market)
    if commit == FIRST:
        return [ledger.submit(event, step.body)]
    must_refit_before = ledger.engine.must_relearn_before if commit == SECOND else ledger.engine.must_refit_before
    caught_up = ledger.catch_up() if must_refit_before(event) else None
    try:
        return [caught_up, ledger.submit(event, step.body).step]
    except InputError:
        return [caught_up]


if __name__ == "__main__":
    if sys.argv[1:]:
        _run_as_release(sys.argv[1], sys.argv[2], Path(sys.argv[3]))
    else:
        for missing in [name for name in HISTORIES if not pins.path_of(name).exists()]:
            pins.path_of(missing).write_text(record(missing))
            print("pinned", missing)
