"""The published figures, from the command line and an independent scorer."""

import subprocess
import sys

import pytest
from support import curvecast


def scores(shared_data, out, *arguments):
    scorer = [sys.executable, shared_data.parent / "tools" / "score.py", out / "quantiles.csv", *arguments]
    lines = (line.split() for line in subprocess.check_output(scorer, text=True).splitlines())
    return {model: dict(zip(rest[::2], map(float, rest[1::2]), strict=True)) for model, *rest in lines}


@pytest.mark.accuracy
def test_jepx_gives_the_reference_scores_and_adaptive_beats_them(shared_data, tmp_path):
    reference = {"gaussian": 1.6941, "empirical": 1.5133, "paper": 2.3877, "paper-net": 1.4228, "conformal": 1.3907}
    jepx, models = shared_data / "jepx", [f"--model={model}" for model in (*reference, "adaptive")]
    files = ["--curves", jepx / "curves", "--prices", jepx / "prices", "--forecasts", jepx / "forecasts.csv"]
    curvecast("backtest", "--market", "jepx", *files, *models, "--out", tmp_path)
    found = scores(
        shared_data, tmp_path, *sorted((jepx / "prices").iterdir()), "--from", "2022-09-29", "--to", "2024-07-31"
    )

    assert {model: found[model]["crps"] for model in reference} == pytest.approx(reference, rel=0.002)
    adaptive = found["adaptive"]
    assert adaptive["crps"] <= 1.330
    assert adaptive["q99"] < 0.0887
    assert 0.785 <= adaptive["in80"] <= 0.815
    assert 0.973 <= adaptive["in98"] <= 0.987


@pytest.mark.accuracy
def test_adaptive_beats_the_peers_in_germany_without_curves(shared_data, tmp_path):
    prices, forecasts = (shared_data / "germany" / name for name in ("prices.csv", "forecasts.csv"))
    curvecast("backtest", "--market", "epex-de", "--prices", prices, "--forecasts", forecasts, "--out", tmp_path)
    assert scores(shared_data, tmp_path, prices, "--from", "2020-01-01", "--deciles")["adaptive"]["crps"] <= 11.15
