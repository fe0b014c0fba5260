import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick", max_examples=25, derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

ROOT = Path(__file__).parent.parent


def unavailable(reason):
    """Skip on a developer's machine, but never in CI."""
    if os.environ.get("CI") == "true":
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def shared_data():
    folder = Path(os.environ.get("CURVECAST_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "jepx").is_dir():
        unavailable(f"no real market data in {folder}; set CURVECAST_DATA to its folder")
    return folder
