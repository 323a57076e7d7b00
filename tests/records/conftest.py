import numpy as np
import pyarrow as pa
import pytest

import annstore


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def table():
    """3,000 shops along the x axis, whose keys are in no order."""
    rows = np.arange(3000)
    return pa.table(
        {
            "code": [f"S-{number:04d}" for number in rows * 7 % 3000],
            "x": rows * 1.0,
            "y": np.zeros(len(rows)),
            "kind": np.array(["baker", "pharmacy", "grocer"])[rows % 3],
            "open": rows % 2 == 0,
            "size": rows,
        }
    )


@pytest.fixture
def shops(table):
    with annstore.build("shops.ann", table, coords=["x", "y"], ids="code", keep="*") as index:
        yield index
