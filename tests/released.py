"""The first release, out of git, to test both promises against. It runs on this environment's dependencies."""

import io
import os
import subprocess
import sys
import tarfile
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

COMMIT = "25bcad5"
ROOT = Path(__file__).parent.parent
FOLDERS = ("cli", "processors", "readers", "schemas", "streams", "verification")
PYTHON = (sys.executable, "-P")
COMMAND = (*PYTHON, "-m", "curvecast.cli")


@cache
def _site():
    folder = TemporaryDirectory(prefix="curvecast-released-")
    for paths in ([f"{COMMIT}:api"], [COMMIT, *FOLDERS]):
        archive = subprocess.run(["git", "-C", ROOT, "archive", *paths], capture_output=True)
        if archive.returncode:
            return None
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(Path(folder.name, "curvecast"), filter="data")
    return folder


def package():
    """Its folder, laid out as it installs."""
    if _site() is None:
        from conftest import unavailable

        unavailable(f"commit {COMMIT} is not in this checkout; fetch the whole history")
    return Path(_site().name, "curvecast")


def environment():
    return os.environ | {"PYTHONPATH": str(package().parent)}


def run(*arguments):
    """Python, with the release in place of this checkout."""
    done = subprocess.run([*PYTHON, *map(str, arguments)], env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return done.stdout
