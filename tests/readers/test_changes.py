from support import find, history, shifted, simulated

from curvecast.readers import ReadOptions
from curvecast.readers.changes import Changes
from curvecast.simulation.plain_files import write_plain_files


def test_only_changed_files_are_read_and_the_later_of_two_still_counts(tmp_path):
    memo, (one, two) = b"", (find(history(4), "prices", day) for day in ("2016-01-18", "2016-01-19"))

    def write(name, event):
        write_plain_files(tmp_path / "prices" / name, [event])

    def first_prices():
        nonlocal memo
        changes = Changes(simulated(), ReadOptions(), memo)
        events, memo = changes.read("prices", [str(tmp_path / "prices")], warn=print), changes.memo
        return [event.price[0] for event in events]

    write("a", one)
    assert (first_prices(), first_prices()) == ([one.price[0]], [])
    write("a", one)
    write("b", two)
    assert first_prices() == [two.price[0]]
    write("c", shifted(one, 8))
    assert first_prices() == [one.price[0] + 8]
    write("a", shifted(one, 4))
    assert first_prices() == [one.price[0] + 8]
    (tmp_path / "prices" / "c" / "prices.csv").unlink()
    assert first_prices() == [one.price[0] + 4]
