"""The state that a daily job keeps only saves time, so a damaged one must not stop the next run."""

from support import history, simulated

from curvecast import dress
from curvecast.audit.archive import Archive
from curvecast.audit.replay import run_audit

MARKET, EVENTS = simulated(model="conformal"), history(4, points=12)


def test_a_state_that_is_damaged_among_its_records_gives_way_to_a_replay(tmp_path):
    dress(MARKET, EVENTS[:-3], out=tmp_path, resume=True)
    (state,) = tmp_path.glob("journal/.run-*/state")
    sound = state.read_bytes()
    assert b'{"distributions":[' in sound
    state.write_bytes(sound.replace(b'{"distributions":[', b'{"distributions":\0'))
    dress(MARKET, EVENTS, out=tmp_path, resume=True)
    assert run_audit(Archive(tmp_path / "journal")).findings == []
