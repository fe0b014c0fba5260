import pytest
from support import find, history, shifted, simulated

from curvecast.readers import ReadOptions
from curvecast.readers.changes import Changes
from curvecast.simulation.plain_files import write_plain_files

ONE, TWO = (find(history(4), "prices", day) for day in ("2016-01-18", "2016-01-19"))


@pytest.fixture
def news(tmp_path):
    """Writes some files, and gives the first price of each event that a run then reads."""
    memo = b""

    def read(**files):
        nonlocal memo
        for name, events in files.items():
            write_plain_files(tmp_path / "prices" / name, events)
        changes = Changes(simulated(), ReadOptions(), memo)
        events, memo = changes.read("prices", [str(tmp_path / "prices")], warn=print), changes.memo
        return [event.price[0] for event in events]

    return read


def test_only_changed_files_are_read_and_the_later_of_two_still_counts(news, tmp_path):
    assert (news(a=[ONE]), news()) == ([ONE.price[0]], [])
    assert news(a=[ONE], b=[TWO]) == [TWO.price[0]]
    assert news(c=[shifted(ONE, 8)]) == [ONE.price[0] + 8]
    assert news(a=[shifted(ONE, 4)]) == []
    (tmp_path / "prices" / "c" / "prices.csv").unlink()
    assert news() == [ONE.price[0] + 4]


def test_a_file_that_has_not_changed_is_not_parsed_again(tmp_path):
    memo, parsed = b"", []
    for name, event in (("a", ONE), ("b", TWO)):
        write_plain_files(tmp_path / name, [event])
        (tmp_path / name / "forecasts.csv").unlink()
        changes = Changes(simulated(), ReadOptions(), memo)
        changes.read("prices", [str(tmp_path)], progress=lambda done, total: parsed.append(total))
        memo = changes.memo
    assert parsed == [1, 1]


def test_a_growing_file_gives_its_new_and_corrected_days(news):
    assert news(a=[ONE]) == [ONE.price[0]]
    assert news(a=[ONE, TWO]) == [TWO.price[0]]
    assert news(a=[shifted(ONE, 4), TWO]) == [ONE.price[0] + 4]
    assert news(a=[ONE, TWO]) == [ONE.price[0]]


def test_a_file_read_for_one_day_does_not_bring_back_another_that_was_corrected(news):
    assert news(a=[ONE, TWO], b=[shifted(ONE, 8)]) == [ONE.price[0] + 8, TWO.price[0]]
    assert news(c=[shifted(TWO, 4)]) == [TWO.price[0] + 4]
