import itertools

import pytest

import annstore


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def build():
    """Builds exact indexes, and closes them afterwards."""
    opened, numbers = [], itertools.count()

    def built(sites, **options):
        opened.append(annstore.build(f"{next(numbers)}.ann", sites, eps=0, **options))
        return opened[-1]

    yield built
    for index in opened:
        index.close()
