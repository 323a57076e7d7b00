"""Fixtures and settings that every test area shares."""

import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("oracle", "probing")

# The default profile draws the same examples on every run; --hypothesis-profile=explore draws new ones.
_UNTIMED = settings(deadline=None, database=None, print_blob=True, suppress_health_check=list(HealthCheck))
settings.register_profile("repeatable", _UNTIMED, derandomize=True, max_examples=60)
settings.register_profile("explore", _UNTIMED, derandomize=False, max_examples=2000)
settings.load_profile("repeatable")


def pytest_collection_modifyitems(items):
    """Building a wheel takes minutes. At the end of a run it would leave the other worker idle."""
    items.sort(key=lambda item: item.path.name != "test_packaging.py")


@pytest.fixture
def notes(caplog):
    """Returns what annstore has said since it was last asked."""

    def said():
        text = "\n".join(record.getMessage() for record in caplog.records if record.name == "annstore")
        caplog.clear()
        return text

    return said


@pytest.fixture
def without(monkeypatch):
    return lambda package: monkeypatch.setitem(sys.modules, package, None)


@pytest.fixture(scope="session")
def real_data() -> Path:
    """The folder of real data sets, which is not part of the repository."""
    folder = Path(os.environ.get("ANNSTORE_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
    if not (folder / "places.parquet").exists():
        pytest.skip(f"no real data in {folder}; set ANNSTORE_DATA")
    return folder
