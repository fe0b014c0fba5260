"""A backtest that begins while its curves are read gives what one gives that waits for them. All data is simulated."""

import os
import shutil
import sys
from contextlib import closing
from dataclasses import replace
from datetime import date

import pytest
from support import curvecast, history, simulated

from curvecast import backtest, read
from curvecast.audit.archive import TOPICS, Archive
from curvecast.file_runs.head_start import HeadStart
from curvecast.schemas.events import in_order
from curvecast.schemas.wire import encode_event
from curvecast.simulation.plain_files import write_plain_files

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="processes are forked only on Linux")

MARKET = simulated()
# Two months, so two files of curves.
EVENTS = in_order(history(8, date(2016, 2, 4), points=12))
CURVES = [event for event in EVENTS if event.kind == "curves"]
OTHERS = [event for event in EVENTS if event.kind != "curves"]
FILES = {"curves": "curves", "prices": "prices.csv", "forecasts": "forecasts.csv"}


def bodies(given):
    return [each.body for each in given]


def result_of(job, added, ordered):
    with closing(HeadStart(job, MARKET, OTHERS)) as started:
        for event in added:
            started.add([event])
        return started.result(ordered, lambda done, total: None)


def test_the_job_gets_all_events_in_order_in_another_process():
    process, given = result_of(lambda events: (os.getpid(), bodies(events)), CURVES, EVENTS)
    assert given == [encode_event(event, MARKET) for event in EVENTS]
    assert process != os.getpid()


@pytest.mark.parametrize(
    ("added", "ordered"),
    [
        pytest.param(CURVES[::-1], EVENTS, id="files out of order"),
        pytest.param([replace(CURVES[0]), *CURVES[1:]], EVENTS, id="a day replaced"),
        pytest.param(CURVES, [event for event in EVENTS if event is not OTHERS[-1]], id="a row left out"),
    ],
)
def test_work_on_other_events_than_the_final_ones_is_thrown_away(added, ordered):
    assert result_of(bodies, added, ordered) is None


@pytest.mark.parametrize("job", [lambda events: 1 / 0, lambda events: os._exit(1)], ids=["raises", "dies"])
def test_a_job_that_fails_gives_no_result_and_prints_nothing(job, capfd):
    assert result_of(job, CURVES, EVENTS) is None
    assert capfd.readouterr().err == ""


def test_a_job_that_could_not_be_sent_a_day_gives_no_result():
    unsendable = replace(CURVES[3], ask=lambda: None)
    ordered = [unsendable if event is CURVES[3] else event for event in EVENTS]
    assert result_of(bodies, [*CURVES[:3], unsendable, *CURVES[4:]], ordered) is None


def run_command(folder, **keywords):
    inputs = [f"--{kind}={folder / name}" for kind, name in FILES.items()]
    return curvecast("backtest", "--market=simulated", *inputs, f"--out={folder / 'out'}", **keywords)


def contents(out):
    archive = Archive(out / "journal" / "adaptive")
    records = {topic: [line for _, line in archive.records(topic)] for topic in TOPICS}
    return records, archive.manifest, (out / "quantiles.csv").read_bytes(), (out / "scores.csv").read_bytes()


@pytest.mark.parametrize("january", ["2016-01", "sorts-last"])
def test_the_command_writes_what_the_function_does_in_any_order_of_files(january, tmp_path):
    write_plain_files(tmp_path, EVENTS)
    shutil.move(tmp_path / "curves" / "2016-01.csv.gz", tmp_path / "curves" / f"{january}.csv.gz")
    run_command(tmp_path)
    events = [event for kind, name in FILES.items() for event in read("simulated", kind, tmp_path / name)]
    backtest("simulated", events, out=tmp_path / "expected")
    assert contents(tmp_path / "out") == contents(tmp_path / "expected")


def test_a_bad_last_file_leaves_the_earlier_backtest_whole_and_nothing_behind(tmp_path):
    write_plain_files(tmp_path, EVENTS)
    backtest("simulated", EVENTS, out=tmp_path / "out")
    before, files = contents(tmp_path / "out"), sorted(tmp_path.rglob("*"))
    february = tmp_path / "curves" / "2016-02.csv.gz"
    february.write_bytes(february.read_bytes()[:-40])

    assert "2016-02.csv.gz: the archive is damaged" in run_command(tmp_path, status=2).stderr
    assert contents(tmp_path / "out") == before
    assert sorted(tmp_path.rglob("*")) == files
