"""Start-up, the whole backtest, and the time per period against other packages."""

import contextlib
import lzma
import shutil
import statistics
import subprocess
import sys
import time
import warnings
from datetime import date

import numpy as np
import psutil
from common import JEPX, JEPX_PATHS, jepx_events, show, timed
from support import COMMAND, curvecast

from curvecast import load_market
from curvecast.simulation.hydro_market import simulate
from curvecast.simulation.plain_files import write_plain_files
from curvecast.verification.backtest import run

FIRST_RUN_DAYS = 326
RESUMED_DAYS = 400
LEVELS = np.arange(1, 100) / 100
SAMPLE_PERIODS, SAMPLE_DAYS, WINDOW_DAYS = (6, 17, 26, 37), 50, 56


def start_up(folder):
    commands = ([*COMMAND, "--help"], [sys.executable, "-c", "import numpy"])
    rounds = [[timed(lambda each=each: subprocess.check_output(each)) for each in commands] for _ in range(15)]
    ours, bare = map(statistics.median, zip(*rounds, strict=True))
    show("--help / a bare start with numpy", ours / bare, f"{ours:.2f} s / {bare:.2f} s", under=5)


def start(name, paths, out, *arguments):
    inputs = [f"--{kind}={path}" for kind, path in paths.items()]
    return subprocess.Popen(
        [*COMMAND, name, "--market=jepx", *inputs, "--out", out, *arguments], stdout=subprocess.DEVNULL
    )


def command(*words):
    """Its seconds from start to end."""
    began = time.perf_counter()
    assert start(*words).wait() == 0
    return time.perf_counter() - began


def peak_memory(process):
    """In GB, with the processes that it starts. Pages that they share count once."""
    first, peak = psutil.Process(process.pid), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, sum(each.memory_full_info().pss for each in [first, *first.children()]))
        time.sleep(0.05)
    assert process.returncode == 0
    return peak / 1e9


def four_models(folder):
    models = [f"--model={model}" for model in ("adaptive", "paper-net", "paper", "conformal")]
    one, four = (command("backtest", JEPX_PATHS, folder, *chosen) for chosen in (models[:1], models))
    show("backtest of four models / of one", four / one, f"{four:.1f} s / {one:.1f} s")


def first_run(folder):
    """`dress` and `explain` on simulated quarter-hours, and `explain` again on a history three times as long."""
    market, path, tomorrow = ["--market", "se3"], folder / "prices.csv", "--start=2026-01-21T17:00"

    def write_prices(days):
        events = simulate(load_market("se3"), days + 1, last_day=date(2026, 1, 21), minutes=15, points=12)
        write_plain_files(folder, [event for event in events if event.kind == "prices"])

    def seconds(*words):
        return statistics.median(timed(lambda: curvecast(*words)) for _ in range(3))

    write_prices(FIRST_RUN_DAYS)
    reading = seconds("read", *market, "--kind=prices", path)
    dressing = seconds("dress", *market, "--prices", path, "--out", folder / "young")
    explaining = seconds("explain", "--journal", folder / "young", tomorrow)
    show("a first dress / read", dressing / reading, f"{dressing:.2f} s / {reading:.2f} s", under=8)
    show("explain of tomorrow / read", explaining / reading, f"{explaining:.2f} s / {reading:.2f} s", under=3)
    write_prices(3 * FIRST_RUN_DAYS)
    curvecast("dress", *market, "--prices", path, "--out", folder / "old")
    older = seconds("explain", "--journal", folder / "old", tomorrow)
    show(
        "explain at three times the age / before", older / explaining, f"{older:.2f} s / {explaining:.2f} s", under=1.2
    )


def resume(folder):
    """A file of curves is added, and a day's rows at the end of the prices and of the forecasts."""
    curves, paths = sorted(JEPX_PATHS["curves"].rglob("*.xz")), {"curves": folder / "curves"}
    paths |= {kind: folder / f"{kind}.csv" for kind in ("prices", "forecasts")}
    paths["curves"].mkdir()

    def lay_out(days):
        write_plain_files(folder, [event for event in jepx_events()[: 3 * days + 1] if event.kind != "curves"])
        for path in curves[len(list(paths["curves"].iterdir())) : days]:
            shutil.copy(path, paths["curves"])

    lay_out(RESUMED_DAYS - 3)
    command("dress", paths, folder / "daily", "--resume")
    steps = []
    for days in range(RESUMED_DAYS - 2, RESUMED_DAYS + 1):
        lay_out(days)
        steps.append(command("dress", paths, folder / "daily", "--resume"))
    step, whole = statistics.median(steps), command("dress", paths, folder / "whole")
    assert (folder / "daily" / "quantiles.csv").read_bytes() == (folder / "whole" / "quantiles.csv").read_bytes()
    show("dress --resume with one new day / a whole run", step / whole, f"{step:.2f} s / {whole:.1f} s", under=0.15)


def backtest(folder):
    files = sorted(JEPX_PATHS["curves"].rglob("*.xz"))

    def decompress():
        return timed(lambda: sum(len(lzma.decompress(path.read_bytes())) for path in files))

    # Before and after, since the machine's speed wanders.
    before, ours, after = decompress(), command("backtest", JEPX_PATHS, folder), decompress()
    unpacking = (before + after) / 2
    show("backtest / decompressing its curves", ours / unpacking, f"{ours:.1f} s / {unpacking:.1f} s", under=4)
    show("backtest, peak memory in GB", peak_memory(start("backtest", JEPX_PATHS, folder)), under=1)


def against_peers(folder):
    """Ours is the whole engine over every period. The peers get four periods of each of the last days."""
    events, tracks = jepx_events(), []
    ours = timed(lambda: tracks.append(run(JEPX, events))) / len(tracks[0].start)
    point, price = (values.reshape(-1, 48) for values in (tracks[0].point, tracks[0].price))
    days = range(len(point) - SAMPLE_DAYS, len(point))
    settled = np.array([price[day, period] for period in SAMPLE_PERIODS for day in days])

    def crps(quantiles):
        miss = settled[:, None] - np.sort(quantiles, axis=1)
        return 2 * np.maximum(LEVELS * miss, (LEVELS - 1) * miss).mean()

    own = crps([tracks[0].quantiles[48 * day + period, 1:-1] for period in SAMPLE_PERIODS for day in days])
    for name, peer, target in (("ReModels' QRA", remodels_qra, 100), ("ondil's online update", ondil_update, 1)):
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(None):
            seconds, quantiles = zip(
                *(each for period in SAMPLE_PERIODS for each in peer(point[:, [period]], price[:, period], days)),
                strict=True,
            )
        # The median leaves out numba's compiling.
        theirs = statistics.median(seconds)
        detail = f"{1e3 * theirs:.1f} ms / {1e3 * ours:.2f} ms; CRPS {crps(quantiles):.3f} against our {own:.3f}"
        show(f"{name} / our time per period", theirs / ours, detail, at_least=target)


def remodels_qra(point, price, days):
    from remodels.qra import QRA

    for day in days:
        began, window = time.perf_counter(), slice(day - WINDOW_DAYS, day)
        fits = [QRA(level, fit_intercept=True).fit(point[window], price[window]) for level in LEVELS]
        quantiles = [fit.predict(point[[day]])[0] for fit in fits]
        yield time.perf_counter() - began, quantiles


def ondil_update(point, price, days):
    """Student's t with its location and scale linear in the forecast, and a memory about as long as QRA's window."""
    from ondil.distributions import StudentT
    from ondil.estimators import OnlineDistributionalRegression

    model = OnlineDistributionalRegression(StudentT(), {0: "all", 1: "all", 2: "intercept"}, forget=1 / WINDOW_DAYS)
    model.fit(point[: days[0]], price[: days[0]])
    for day in days:
        began = time.perf_counter()
        quantiles = model.predict_quantile(point[[day]], LEVELS).ravel()
        model.update(point[[day]], price[[day]])
        yield time.perf_counter() - began, quantiles
