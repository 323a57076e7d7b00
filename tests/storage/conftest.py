import pytest
from processes import reachable_folder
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
    with reachable_folder() as folder:
        yield folder
