import tempfile
from pathlib import Path

import pytest
from stored import create

from annstore.storage.store import Store


@pytest.fixture
def path(tmp_path):
    return create(tmp_path / "a.ann")


@pytest.fixture
def store(path):
    with Store(path, writable=True) as opened:
        yield opened


@pytest.fixture
def public_folder():
    """A folder that an unprivileged user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as name:
        Path(name).chmod(0o755)
        yield Path(name)
