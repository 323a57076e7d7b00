import ledger
import numpy as np
import pytest
from processes import reachable_folder


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def sites(rng):
    return ledger.new_sites(rng, 1200)


@pytest.fixture
def path(tmp_path, sites):
    """A closed index of `sites`."""
    ledger.build(tmp_path / "a.ann", sites).close()
    return tmp_path / "a.ann"


@pytest.fixture
def public_folder():
    with reachable_folder() as folder:
        yield folder
