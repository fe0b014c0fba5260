"""The backtest's CSV files."""

import csv
import os
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from curvecast.schemas.arrays import Floats, Ints
from curvecast.schemas.times import stamps
from curvecast.schemas.wire import encode
from curvecast.verification.scoring.breakdown import Row
from curvecast.verification.scoring.evaluation import Evaluation
from curvecast.verification.track import Track

PERCENTILES = [f"q{percent:02}" for percent in range(1, 100)]
_ROWS_AT_ONCE = 4_096


class Quantiles(NamedTuple):
    """What quantiles.csv needs of a `Track`."""

    model: str
    start: Ints
    quantiles: Floats


def write_quantiles(path: str | os.PathLike[str], tracks: Sequence[Track | Quantiles]) -> None:
    """Write `model,start,q01,...,q99` for every period that each model dressed."""
    with open(path, "w", encoding="utf-8", newline="") as file:
        file.write(",".join(["model", "start", *PERCENTILES]) + "\n")
        for track in tracks:
            model = _quoted(as_text(track.model))
            for first in range(0, len(track.start), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                lines = zip(stamps(track.start[rows]), _number_lines(track.quantiles[rows, 1:-1]), strict=True)
                file.writelines(f"{model},{start},{numbers}\n" for start, numbers in lines)


def write_scores(path: str | os.PathLike[str], evaluation: Evaluation) -> None:
    """Write a row of scores per model."""
    write_rows(path, evaluation.scores)


def write_rows(path: str | os.PathLike[str], rows: Sequence[Row]) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(as_text, rows[0]))
        writer.writerows(map(_cell, row.values()) for row in rows)


def as_text(text: str) -> str:
    """Text that a spreadsheet will not run as a formula, even one that splits lines at semicolons."""
    return re.sub(r'(^|;)(?=[\s"]*[=+\-@])', r"\1'", text)


def _cell(value: str | int | float) -> str:
    return as_text(value) if isinstance(value, str) else f"{value:.10g}"


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if re.search(r'[,"\r\n]', text) else text


def _number_lines(table: Floats) -> list[str]:
    """Each row's numbers with commas between them, in full and without an exponent.

    The `csv` module would take seconds on a backtest, and polars takes a tenth of a daily job to import.
    """
    text = encode(np.ascontiguousarray(table)).decode()
    if "e" in text:
        text = re.sub(r"[-\d.]+e[-+]?\d+", lambda found: np.format_float_positional(float(found[0]), trim="-"), text)
    return [row.replace(".0,", ",").removesuffix(".0") for row in text[2:-2].split("],[")]
