"""What stood at a time or an entry, from a folder and from Kafka. The engine's own state is the oracle."""

import csv
import io
from datetime import datetime

import msgspec
import orjson
import pytest
import zstandard
from rig import address, in_process, librdkafka_producer
from support import curvecast, day_of, find, history, part, retraction, shifted, simulated, with_vendors
from timed_run import MARKET, TimedRun, published_at

from curvecast import InputError, Subscriber
from curvecast.audit import record_files
from curvecast.audit.archive import TOPICS, Archive
from curvecast.audit.as_of import AsOf, View
from curvecast.processors.status import status_of
from curvecast.schemas.checkpoint import Checkpoint, MarketMark, zero_positions
from curvecast.schemas.times import as_date, stamp
from curvecast.schemas.wire import encode
from curvecast.streams.clients import day_index
from curvecast.streams.clients.latest import TopicRecords
from curvecast.streams.clients.reader import Reader
from curvecast.streams.topics import home

TOMORROW, GAP_DAY = "2016-01-21", "2016-01-15"
EVENTS = [event for event in history(12, points=12) if event.kind != "curves"]


def with_gap(events, day):
    return [part(e, slice(0, 20)) if (e.kind, day_of(e)) == ("forecasts", day) else e for e in events]


def state_of(engine):
    """By day: the ids of the distributions that stand, and how many alerts fire."""
    return {
        day: ([issued.id for issued in own.distributions.values()], len(own.alerts.firing))
        for day, own in engine.open_days.items()
    }


def test_every_point_of_a_run_is_answered_as_the_engine_stood_then(tmp_path, monkeypatch):
    monkeypatch.setattr(record_files, "FRAME_BYTES", 100_000)
    events = with_vendors(with_gap(EVENTS[-13:], "2016-01-19"), ["a"], leads=2)
    events.insert(-1, retraction("forecasts", TOMORROW, TOMORROW))
    run, points = TimedRun(), []
    for event in events:
        run.now += 1
        run.feed(event)
        points.append((run.ledger.engine.sequence, stamp(run.now), state_of(run.ledger.engine)))
    archive = run.write(tmp_path)
    assert any(alerts for *_, state in points for _, alerts in state.values())
    for sequence, time, state in points:
        for day in ("2016-01-19", TOMORROW):
            for view in (View(archive, AsOf.of(sequence)), View(archive, AsOf.of(time))):
                ids = [record["id"] for record in view.distributions([day])]
                assert (ids, len(view.alerts(day))) == state.get(as_date(day).toordinal(), ([], 0))
                assert view.notes == []
                assert (view.scenarios(day) or {"sequence": 0})["sequence"] <= sequence
                assert bool(view.scenarios(day)) == bool(ids)


def test_a_folder_reads_only_the_days_frames_and_any_zstd_reader_reads_all(tmp_path, monkeypatch):
    monkeypatch.setattr(record_files, "FRAME_BYTES", 1)
    archive = TimedRun(events=EVENTS).write(tmp_path)
    path = tmp_path / "distributions.jsonl.zst"
    with zstandard.open(path, "rb") as file:
        assert file.read().splitlines() == [line for _, line in archive.records("distributions")]
    path.write_bytes(b"damaged" + path.read_bytes()[7:])
    assert len(View(archive).distributions([TOMORROW])) == 24


def test_a_file_that_an_earlier_release_began_is_read_to_its_start(tmp_path):
    archive = TimedRun(events=EVENTS).write(tmp_path)
    lines, path = [line for _, line in archive.records("distributions")], tmp_path / "distributions.jsonl.zst"
    expected = View(archive).distributions([GAP_DAY, TOMORROW])
    path.write_bytes(zstandard.compress(b"\n".join([*lines[:-24], b""])))
    writer = record_files.RecordWriter(path.open("ab"))
    writer.write(lines[-24:], [TOMORROW])
    writer.close()
    assert View(archive).distributions([GAP_DAY, TOMORROW]) == expected != []


@pytest.fixture(scope="module")
def revised(tmp_path_factory):
    """Tomorrow was dressed at 10:00 UTC, and revised at 19:00 by a forecast that claims 10:30."""
    first = published_at(EVENTS[-1], "2016-01-20T10:00:00Z")
    run = TimedRun(events=[*EVENTS[:-1], first])
    run.feed(shifted(first, 5, later=1800), at="2016-01-20T19:00:00Z")
    return run.write(tmp_path_factory.mktemp("revised")).folder


def test_show_goes_by_the_time_of_receipt_and_not_by_the_time_claimed(revised):
    def shown(*arguments):
        return orjson.loads(in_process("show", "--journal", revised, "--json", *arguments).stdout)

    now, then = shown(), shown("--as-of", "2016-01-20T11:45")
    assert (now["delivery_day"], then["delivery_day"], then["as_of"]) == (TOMORROW, TOMORROW, "2016-01-20T10:45:00Z")
    assert {record["revision"] for record in [*then["distributions"], then["scenarios"]]} == {1}
    assert {record["revision"] for record in [*now["distributions"], now["scenarios"]]} == {2}
    by_sequence = shown("--day", TOMORROW, "--as-of", then["scenarios"]["sequence"])
    assert by_sequence | {"as_of": then["as_of"]} == then
    assert shown("--day", TOMORROW, "--as-of", "2016-01-20T10:00:04Z")["distributions"] == []

    period = ["--start", "2016-01-21T00:00", "--as-of", "2016-01-20T11:45", "--json"]
    explained = orjson.loads(in_process("explain", "--journal", revised, *period).stdout)
    assert explained["distribution"] == then["distributions"][0]


def test_show_prints_a_day_for_people_and_as_csv(revised):
    assert "received 2016-01-20T19:00:00Z" in in_process("show", "--journal", revised).stdout
    rows = list(csv.DictReader(io.StringIO(in_process("show", "--journal", revised, "--csv").stdout)))
    records = View(Archive(revised)).distributions([TOMORROW])
    assert [(row["start"], float(row["q50"])) for row in rows] == [(r["start"], r["quantiles"][49]) for r in records]
    assert "issued_late" in rows[0]["flags"]


def test_show_names_what_a_market_with_only_prices_lacks(tmp_path):
    TimedRun(events=[event for event in EVENTS if event.kind == "prices"]).write(tmp_path)
    assert "`baseline = true`" in curvecast("show", "--journal", tmp_path, status=2).stderr


def test_records_without_a_time_of_receipt_answer_by_sequence_and_say_so(tmp_path):
    first = published_at(EVENTS[-1], "2016-01-20T10:00:00Z")
    archive = TimedRun(events=[*EVENTS[:-1], first, shifted(first, 5, later=1800)], timed=False).write(tmp_path)
    by_time = View(archive, AsOf.of("2016-01-20T10:15:00Z"))
    records = by_time.distributions([TOMORROW])
    assert ({record["revision"] for record in records}, len(by_time.notes)) == ({1}, 1)
    by_sequence = View(archive, AsOf.of(records[0]["sequence"]))
    assert (by_sequence.distributions([TOMORROW]), by_sequence.notes) == (records, [])


@pytest.mark.parametrize("given", [-1, "-1", True, 1.5, 1_700_000_000, "9" * 5000, "noon", "", datetime(2016, 1, 20)])
def test_what_is_neither_a_time_nor_an_entry_is_refused(given):
    with pytest.raises(InputError):
        AsOf.of(given)


@pytest.fixture(scope="module")
def long_run():
    """80 days. The forecasts of the first 20 come before any of their prices, as in a backfill."""
    events = with_gap([event for event in history(80, points=12) if event.kind != "curves"], "2015-12-20")
    return TimedRun(events=[*sorted(events[:40], key=lambda event: event.kind), *events[40:]])


def copy_to(cluster, run, indexed_from=0):
    """The run's records at offsets that no worker gave them, between another market's in the same partition."""
    producer, partition = librdkafka_producer(cluster, **{"batch.num.messages": 24}), home(b"simulated", 3)
    for number, step in enumerate(run.steps):
        for topic, value in [("journal", step.entry), *step.outputs]:
            producer.produce(cluster.topic(topic), value, b"simulated", partition)
        for topic in TOPICS:
            for _ in range(2_000 if number == 100 else number % 3):
                producer.produce(cluster.topic(topic), b'{"sequence":7}', b"another", partition)
    mark, engine = MarketMark(0, "", zero_positions(3)), run.ledger.engine
    if indexed_from:
        mark.sequence = indexed_from - 1
    mark.days = day_index.extended(mark, [step.outbox for step in run.steps[indexed_from:]])
    mark.sequence, mark.head, mark.status = engine.sequence, run.ledger.head, msgspec.Raw(encode(status_of(engine)))
    checkpoint = Checkpoint(1, 3, zero_positions(3), markets={"simulated": mark})
    producer.produce(cluster.topic("checkpoints"), msgspec.json.encode(checkpoint), b"0", partition)
    producer.flush()


@pytest.mark.slow
def test_a_copy_of_the_topics_answers_as_the_folder_does_and_reads_little(long_run, cluster, tmp_path, monkeypatch):
    copy_to(cluster, long_run)
    archive, between, read = long_run.write(tmp_path), Reader.between, []

    def counted(*arguments):
        for message in between(*arguments):
            read.append(message.key == b"simulated")
            yield message

    monkeypatch.setattr(Reader, "between", counted)
    subscriber = Subscriber("simulated", bootstrap=cluster.bootstrap, prefix=cluster.prefix)
    total = sum(1 for _ in archive.records("distributions"))
    for day, as_of in [
        (TOMORROW, None), ("2015-12-20", None), ("2015-11-20", None), ("2015-11-20", 45),
        ("2015-12-28", "2015-12-27T11:00:00Z"), ("2015-12-28", "2015-12-26T11:00:00Z"), ("2016-02-01", None),
    ]:  # fmt: skip
        view = View(archive, AsOf.of(as_of))
        read.clear()
        assert [found.record for found in subscriber.day(day, as_of)] == view.distributions([day])
        assert sum(read) < total / 4, (day, as_of)
        scenarios = subscriber.day_scenarios(day, as_of)
        assert (scenarios and scenarios.record) == view.scenarios(day)
    assert len(subscriber.day("2015-12-20")) == 20
    asked = ["--day", "2015-12-28", "--as-of", "2015-12-27T12:00", "--json"]
    on_kafka = in_process("show", *address(cluster), "--market", "simulated", *asked).stdout
    assert on_kafka == in_process("show", "--journal", tmp_path, *asked).stdout


def test_days_are_found_from_before_the_index_began_and_with_no_checkpoint(cluster, tmp_path):
    run = TimedRun(simulated(model="conformal", scenarios=10), with_gap(EVENTS, GAP_DAY), timed=False)
    copy_to(cluster, run, indexed_from=18)
    subscriber = Subscriber(MARKET.name, bootstrap=cluster.bootstrap, prefix=cluster.prefix)
    for day in (GAP_DAY, TOMORROW):
        assert [found.record for found in subscriber.day(day)] == View(run.write(tmp_path)).distributions([day]) != []
    with Reader(cluster) as reader:
        without_checkpoint = View(TopicRecords(reader, home(b"simulated", 3), "simulated", None))
        assert without_checkpoint.distributions([GAP_DAY]) == [found.record for found in subscriber.day(GAP_DAY)]
    with pytest.warns(UserWarning, match="by journal sequence"):
        assert subscriber.day(GAP_DAY, as_of=stamp(find(EVENTS, "forecasts", GAP_DAY).published - 1)) == []
