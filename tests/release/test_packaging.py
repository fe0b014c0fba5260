"""What is installed, as opposed to what is in the checkout."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import click
import pytest
import yaml
from conftest import ROOT

from curvecast.cli.main import curvecast


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """Only the files that the Dockerfile copies, which so proves its list complete."""
    folder = tmp_path_factory.mktemp("source")
    for line in re.findall(r"^COPY ([^-].*) \S+$", (ROOT / "Dockerfile").read_text(), re.M):
        for name in line.split():
            if (ROOT / name).is_dir():
                shutil.copytree(ROOT / name, folder / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
            else:
                shutil.copy(ROOT / name, folder)
    return folder


def run_demo_from(requirement, folder):
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder / "site"]
    subprocess.run([*pip, requirement], check=True)
    options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(folder / "site")}, "text": True}
    where = subprocess.check_output(
        [sys.executable, "-c", "import curvecast.streams as s; print(s.__file__)"], **options
    )
    assert where.startswith(str(folder / "site"))
    printed = subprocess.check_output([folder / "site" / "bin" / "curvecast", "demo"], **options)
    assert "simulated" in printed.splitlines()[0]
    assert "chance that the price is above 50 EUR/MWh" in printed
    assert printed.splitlines()[-1] == f"Report: {folder / 'curvecast-demo' / 'report.html'}"


@pytest.mark.slow
def test_the_wheel_holds_one_package_with_all_its_files_and_runs_the_demo(source, tmp_path):
    shutil.copytree(source, tmp_path / "source", symlinks=True)
    subprocess.run([sys.executable, "-m", "build", "--wheel", "--outdir", tmp_path, tmp_path / "source"], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    names = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = (path.relative_to(source).as_posix() for path in source.glob("*/**/*") if path.is_file())
    assert names == {f"curvecast/{name.removeprefix('curvecast/')}" for name in files}
    run_demo_from(wheel, tmp_path)


@pytest.mark.slow
def test_an_install_from_git_runs_the_demo(source, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository", symlinks=True)
    shutil.copy(ROOT / ".gitignore", repository)
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        subprocess.run([*git, *step], check=True, capture_output=True)
    run_demo_from(f"git+{repository.as_uri()}", tmp_path)


def test_the_compose_files_commands_parse_and_its_ports_are_on_loopback():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    ours = [service["command"] for service in services.values() if "build" in service]
    assert sorted(name for name, *_ in ours) == ["demo", "forward", "topics", "worker", "worker"]
    for name, *arguments in ours:
        assert isinstance(curvecast.commands[name].make_context(name, arguments), click.Context)
    assert all(port.startswith("127.0.0.1:") for service in services.values() for port in service.get("ports", []))
