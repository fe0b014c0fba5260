"""What releases have stored, of simulated data. It must audit clean for ever: add fixtures, and never redo one."""

import os
import subprocess
import sys

import numpy as np
import orjson
import pytest
from conftest import ROOT
from support import curvecast

from curvecast.audit.archive import Archive
from curvecast.schemas.checkpoint import parse_checkpoint

FIXTURES = ROOT / "tests" / "fixtures"
JOURNAL = FIXTURES / "simulated-journal-1"
OLDEST_NUMPY = ("numpy==2.0.2", "scipy==1.13.1")


def test_the_first_journal_format_covers_every_model_and_audits_clean():
    issued = (orjson.loads(value) for _, value in Archive(JOURNAL).records("distributions"))
    assert {record["model"] for record in issued} == {
        "adaptive",
        "conformal",
        "empirical",
        "gaussian",
        "paper",
        "paper-net",
    }
    assert ": clean" in curvecast("audit", "--journal", JOURNAL).stdout


def test_the_first_checkpoint_format_opens():
    checkpoint = parse_checkpoint((FIXTURES / "simulated-checkpoint-1.json").read_bytes(), "fixture")
    assert checkpoint.markets["simulated"].head == Archive(JOURNAL).manifest.head


def test_it_audits_clean_without_simd_and_on_another_blas_kernel():
    plain = " ".join(np._core._multiarray_umath.__cpu_dispatch__)
    environment = {"NPY_DISABLE_CPU_FEATURES": plain, "OPENBLAS_CORETYPE": "Nehalem"}
    assert ": clean" in curvecast("audit", "--journal", JOURNAL, env=environment).stdout


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="numpy 2.0 has no wheels for this Python")
def test_it_audits_clean_on_the_oldest_numpy_supported(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", tmp_path, *OLDEST_NUMPY],
        check=True,
    )
    environment = {"PYTHONPATH": str(tmp_path)}
    used = subprocess.check_output(
        [sys.executable, "-c", "import numpy; print(numpy.__version__)"], env=os.environ | environment, text=True
    )
    assert used.strip() == "2.0.2" != np.__version__
    assert ": clean" in curvecast("audit", "--journal", JOURNAL, env=environment).stdout
