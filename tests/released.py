"""The releases, out of git, to test both promises against. They run on this environment's dependencies."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).parent.parent
PYTHON = (sys.executable, "-P")
COMMAND = (*PYTHON, "-m", "curvecast.cli")


@dataclass(frozen=True)
class Release:
    """A released commit: the folder with its public API, its other folders, and the versions that it starts with."""

    commit: str
    api: str
    folders: tuple[str, ...]
    rules: int
    adaptive: int

    def __str__(self):
        return self.commit

    @cached_property
    def _site(self):
        site = TemporaryDirectory(prefix="curvecast-released-")
        for paths in ([f"{self.commit}:{self.api}"], [self.commit, *self.folders]):
            archive = subprocess.run(["git", "-C", ROOT, "archive", *paths], capture_output=True)
            if archive.returncode:
                from conftest import unavailable

                unavailable(f"commit {self.commit} is not in this checkout; fetch the whole history")
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                no_links = [member for member in files if not member.issym()]
                files.extractall(Path(site.name, "curvecast"), no_links, filter="data")
        return site

    @property
    def package(self):
        """Its folder, laid out as it installs."""
        return Path(self._site.name, "curvecast")

    @property
    def environment(self):
        """In it, Python imports the release in place of this checkout, and the modules of `tests/release`."""
        return os.environ | {"PYTHONPATH": os.pathsep.join([self._site.name, str(ROOT / "tests" / "release")])}

    def schema(self, topic):
        """Its JSON Schema for a topic's records."""
        return json.loads((self.package / "schemas" / "contracts" / f"{topic}.schema.json").read_bytes())

    def python(self, *arguments):
        """Run Python on the release, and give what it prints."""
        done = subprocess.run([*PYTHON, *map(str, arguments)], env=self.environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-2000:]
        return done.stdout

    def curvecast(self, *arguments):
        """Run one of the release's commands, and give what it prints."""
        return self.python("-m", "curvecast.cli", *arguments)


_FOLDERS = ("cli", "processors", "readers", "schemas", "streams", "verification")
FIRST = Release("25bcad5", "api", _FOLDERS, rules=1, adaptive=1)
SECOND = Release("2c99c71", "curvecast", (*_FOLDERS, "audit", "simulation"), rules=2, adaptive=2)
THIRD = Release("2c8c8a3", "curvecast", (*SECOND.folders, "file_runs"), rules=3, adaptive=3)
RELEASES = (FIRST, SECOND, THIRD)
