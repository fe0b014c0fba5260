"""Reading a long table, against the first release, which is taken from git."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from common import show

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "25bcad5"
ROUNDS = 4


def long_table(folder):
    """`read` on ten years of simulated quarter-hours, start-up and printing included."""
    zone, random = ZoneInfo("Europe/Berlin"), np.random.default_rng(0)
    starts = range(*(int(datetime(year, 1, 1, tzinfo=zone).timestamp()) for year in (2015, 2025)), 900)
    rows = (f"{datetime.fromtimestamp(start, zone).isoformat()},{random.normal(80, 50):.2f}\n" for start in starts)
    (folder / "prices.csv").write_text("start,price\n" + "".join(rows))
    sites = {"release": _installed_release(folder), "this": None}
    runs = {name: [] for name in sites}
    for _ in range(ROUNDS):
        for name, site in sites.items():
            runs[name].append(_read(folder, site, folder / f"{name}.csv"))
    assert (folder / "release.csv").read_bytes() == (folder / "this.csv").read_bytes()
    before, now = (np.min(runs[name], axis=0) for name in sites)
    show(
        f"read, ten years of quarter-hours: times as fast as {RELEASE}",
        before[0] / now[0],
        f"{now[0]:.2f} s",
        at_least=5,
    )
    show("the same in CPU time", before[1] / now[1], f"{now[1]:.2f} s; {now[2]:.0f} MB against {before[2]:.0f}")


def _installed_release(folder):
    source, site = folder / "source", folder / "site"
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE]))) as archive:
        archive.extractall(source, filter="data")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", site, source], check=True)
    return site


def _read(folder, site, out):
    """Seconds on the clock, seconds of CPU, and peak megabytes."""
    words = [sys.executable, "-m", "curvecast.cli", "read", "--market", "epex-de", "--kind", "prices", "prices.csv"]
    # Both run from compiled bytecode after the first round, as an installed package does.
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}
    environment, began = environment | ({"PYTHONPATH": str(site)} if site else {}), time.perf_counter()
    with out.open("wb") as stream:
        process = subprocess.Popen(words, cwd=folder, env=environment, stdout=stream, stderr=subprocess.DEVNULL)
        _, status, used = os.wait4(process.pid, 0)
    assert status == 0
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        long_table(Path(scratch))
