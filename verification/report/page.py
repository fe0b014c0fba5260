"""The report: one HTML file that holds its own data, scripts and styles, and so works offline."""

import base64
import hashlib
import os
import zlib
from html import escape
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import numpy as np
import orjson

from curvecast.schemas.arrays import Floats
from curvecast.schemas.times import day_name
from curvecast.verification.report import markup
from curvecast.verification.report.diagnostics import Figure, diagnostics
from curvecast.verification.scoring.evaluation import Evaluation
from curvecast.verification.scoring.rules import RuleRecord, reliability
from curvecast.verification.scoring.sample import group_means, quantile_at

FAN_LEVELS = (0.025, 0.1, 0.2, 0.5, 0.8, 0.9, 0.975)
PIT_BINS = 20
_CHARTED = ("crps", "q10", "q90", "in80")
_SCRIPTS = ("vendor/chart.js", "charts.js", "report.js", "volumes.js")
_EPOCH = np.datetime64("0000-12-31")


def write_report(path: str | os.PathLike[str], evaluation: Evaluation, simulated: bool = False) -> None:
    """Write the report. With `simulated`, or for the market of that name, it says that the data is not real."""
    market, sample = evaluation.market, evaluation.sample
    simulated = simulated or market.name == "simulated"
    # The library's last line points browsers' developer tools to a file that is not there.
    scripts = [_static(name).split("//# sourceMappingURL")[0] for name in _SCRIPTS]
    style = _static("style.css")
    data = orjson.dumps(_data(evaluation), default=_listed).decode()
    page = Template(_static("report.html")).substitute(
        policy=f"default-src 'none'; img-src data:; style-src {_digest(style)}; script-src "
        + " ".join(map(_digest, scripts)),
        style=style,
        market=escape(market.name),
        label=" (simulated data)" if simulated else "",
        banner=markup.SIMULATED if simulated else "",
        dates=f"{day_name(sample.day[0])} to {day_name(sample.day[-1])}",
        subject=markup.subject(market),
        unit=escape(market.price_unit),
        timezone=escape(market.timezone),
        verdict=markup.verdict(evaluation),
        tiles=markup.tiles(evaluation),
        scores=markup.scores(evaluation),
        coverage=markup.coverage(evaluation),
        risks=markup.risks(evaluation),
        costs=markup.costs(evaluation),
        drivers=markup.drivers(evaluation),
        sources=markup.sources(evaluation),
        significance=markup.significance(evaluation),
        alerts=markup.alerts(evaluation),
        data=data.replace("<", "\\u003c"),
        scripts="\n".join(f"<script>{script}</script>" for script in scripts),
    )
    Path(path).write_text(page, "utf-8", newline="\n")


def _data(evaluation: Evaluation) -> Figure:
    market, sample, ranking = evaluation.market, evaluation.sample, evaluation.ranking
    month, hour = (_EPOCH + sample.day).astype("datetime64[M]"), sample.minute // 60
    models = {
        model: {
            "pit": np.histogram(scores.by_period["pit"], PIT_BINS, (0, 1))[0] / len(sample),
            "hour": {name: group_means(hour, scores.by_period[name]) for name in _CHARTED},
            "month": {name: group_means(month.astype(np.int64), scores.by_period[name]) for name in _CHARTED},
        }
        for model, scores in evaluation.models.items()
    }
    return {
        "unit": market.price_unit,
        "decimals": market.decimals - 2,
        "timezone": market.timezone,
        "ranking": ranking,
        "models": models,
        "leads": [{name: row[name] for name in ("model", "lead", "crps", "in80")} for row in evaluation.leads],
        "hours": np.unique(hour),
        "months": [*map(str, np.unique(month))],
        "rules": [_rule(record, list(models)) for record in evaluation.rules],
        "fan": _fan(evaluation),
        "volumes": diagnostics(market, evaluation.best.track, sample, evaluation.curves),
    }


def _rule(record: RuleRecord, models: list[str]) -> Figure:
    rule, happened = record.rule, record.happened
    return {
        "name": rule.name,
        "threshold": rule.threshold,
        "scope": rule.scope,
        "models": {
            model: {"all": reliability(probability, happened), "likely": reliability(probability, happened, 0.1)}
            for model, probability in zip(models, record.probabilities, strict=True)
        },
    }


def _fan(evaluation: Evaluation) -> Figure:
    """Every period's price, point forecast and bands, as whole multiples of `step`.

    A model's first row is its point forecast, and each level follows as its rise over the row before.
    """
    dressed, sample, market = evaluation.dressed, evaluation.sample, evaluation.market
    extremes = [abs(limit) for limits in market.limits for limit in (limits.floor, limits.cap)]
    extremes += [float(np.abs(track.point).max()) for track in evaluation.tracks]
    step = max(10.0 ** (2 - market.decimals), max(*extremes, float(np.abs(sample.price).max())) / 2**29)
    forecasts = {}
    for track, rows in zip(evaluation.tracks, dressed.rows, strict=True):
        levels = np.array([track.point, *(quantile_at(track.quantiles, level) for level in FAN_LEVELS)])
        forecasts[track.model] = _packed(np.diff(np.rint(levels[:, rows] / step), axis=0, prepend=0))
    days, firsts = np.unique(dressed.day, return_index=True)
    minutes = np.diff(dressed.start // 60, prepend=0), (dressed.end - dressed.start) // 60
    price = np.rint(np.nan_to_num(dressed.price) / step)
    return {
        "step": step,
        "days": [day_name(day) for day in days.tolist()],
        "firsts": firsts,
        "periods": _packed(np.array([*minutes, price, np.isnan(dressed.price)])),
        "forecasts": forecasts,
        "highest": day_name(sample.day[sample.price.argmax()]),
        "lowest": day_name(sample.day[sample.price.argmin()]),
        "worst": {
            model: day_name(np.unique(sample.day)[group_means(sample.day, scores.by_period["crps"]).argmax()])
            for model, scores in evaluation.models.items()
        },
    }


def _packed(whole_numbers: Floats) -> str:
    """32-bit integers, deflated with their first bytes together, then their second, and so on: most are zero."""
    planes = whole_numbers.astype("<i4").ravel().view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()


def _listed(value: Any) -> Any:
    """An array as a list, its fractions cut to what a chart can show."""
    return [float(f"{number:.6g}") for number in value.tolist()] if value.dtype.kind == "f" else value.tolist()


def _static(name: str) -> str:
    return (files("curvecast.verification.report") / "static" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"
