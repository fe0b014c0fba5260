import ast
import subprocess
import sys

import pytest
from conftest import ROOT

import curvecast

MAY_IMPORT = {
    "schemas": set(),
    "processors": {"schemas"},
    "readers": {"schemas"},
    "verification": {"schemas", "processors"},
    "streams": {"schemas", "processors"},
    "api": {"schemas", "processors", "readers", "verification", "streams"},
}


def imports(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Import):
                yield from ((path, alias.name) for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_the_folders_below_it(folder):
    for path, name in imports(folder):
        if name.startswith("curvecast."):
            used = name.split(".")[1] if name.split(".")[1] in {*MAY_IMPORT, "cli"} else "api"
            assert used in {folder, *MAY_IMPORT[folder]}, f"{path} imports {name}"


def test_processors_have_no_io_clock_or_unseeded_randomness():
    banned = {"os", "sys", "io", "time", "pathlib", "random", "logging", "socket", "asyncio", "threading"}
    assert [(path, name) for path, name in imports("processors") if name.split(".")[0] in banned] == []


def test_every_public_name_resolves():
    assert all(callable(getattr(curvecast, name)) for name in curvecast.__all__)


def test_the_subscriber_and_producer_do_not_load_faust():
    code = "import sys; from curvecast import Producer, Subscriber; print('faust' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
