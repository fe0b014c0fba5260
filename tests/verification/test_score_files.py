import csv
import runpy
from datetime import date

import numpy as np
import pytest
from backtests import PLAIN, gaussian_track, simulated, tracks_of

from curvecast.readers import read
from curvecast.schemas.events import in_order
from curvecast.schemas.market import Rule
from curvecast.schemas.presets import load_market, with_changes
from curvecast.schemas.times import instant, stamps
from curvecast.verification.report.csv_files import Quantiles, write_quantiles, write_scores
from curvecast.verification.scoring.evaluation import evaluate


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_quantiles_csv_holds_every_dressed_period_exactly(tmp_path):
    tracks = [*simulated()[1].tracks[:2], gaussian_track(np.zeros(5000))]
    write_quantiles(tmp_path / "quantiles.csv", tracks)
    header, *rows = rows_of(tmp_path / "quantiles.csv")
    assert (header[:3], header[-1], len(header)) == (["model", "start", "q01"], "q99", 101)
    assert [row[:2] for row in rows] == [[track.model, start] for track in tracks for start in stamps(track.start)]
    written = np.array([row[2:] for row in rows], float)
    assert np.array_equal(written, np.concatenate([track.quantiles[:, 1:-1] for track in tracks]))


def test_quantiles_are_written_without_exponents_or_trailing_zeros(tmp_path):
    numbers = ["-0.0000025", "0.0000001", "0.00001", "52", "100.05", "10000000000000000"]
    row = [*numbers, *["7"] * 93]
    quantiles = np.array([[0, *row, 0]] * 2, float)
    write_quantiles(tmp_path / "quantiles.csv", [Quantiles("adaptive", np.array([0, 900]), quantiles)])
    assert [line[2:] for line in rows_of(tmp_path / "quantiles.csv")[1:]] == [row, row]


@pytest.mark.parametrize("name", ["=1+1", "<script>", '@a,"=1+1', "-1;=1+1"])
def test_names_stay_text_in_a_spreadsheet(tmp_path, name):
    market = with_changes(PLAIN, name=name, rules=(Rule(name, 0.5, 0.1, above=0),))
    track = gaussian_track([1, -1], name, chances={name: np.array([0.5, 0.5])})
    write_scores(tmp_path / "scores.csv", evaluate(market, [track], [], None))
    write_quantiles(tmp_path / "quantiles.csv", [track])
    header, row = rows_of(tmp_path / "scores.csv")
    assert row[[each.replace("'", "") for each in header].index(f"hits_{name}")] == "1"
    for cell in (*header, *row, rows_of(tmp_path / "quantiles.csv")[1][0]):
        assert not any(part.startswith(("=", "+", "-", "@")) for part in cell.split(";"))


def test_scores_agree_with_the_independent_scorer_on_jepx(shared_data, tmp_path):
    if not (script := shared_data.parent / "tools" / "score.py").exists():
        pytest.skip(f"no independent scorer at {script}")
    scorer, market, folder = runpy.run_path(str(script)), load_market("jepx"), shared_data / "jepx"
    events = read(market, "prices", [folder / "prices"]) + read(market, "forecasts", [folder / "forecasts.csv"])
    events = in_order(event for event in events if event.start[0] < instant("2022-08-01T00:00+09:00"))
    tracks = tracks_of(market, events, "gaussian", "conformal")
    write_quantiles(tmp_path / "quantiles.csv", tracks)
    write_scores(tmp_path / "scores.csv", evaluate(market, tracks, events, date(2022, 7, 1)))

    prices = scorer["read_prices"](sorted((folder / "prices").iterdir()), "2022-07-01", "2022-07-31")
    quantiles = scorer["read_quantiles"](tmp_path / "quantiles.csv")
    header, *rows = rows_of(tmp_path / "scores.csv")
    for row in rows:
        assert int(row[1]) == len(prices) == 31 * 48
        for name, value in scorer["score"](quantiles[row[0]], prices).items():
            assert float(row[header.index(name)]) == pytest.approx(value, rel=1e-9)
