import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
from table_checks import open_source, read

from annstore.errors import InputError

POINTS = np.arange(12, dtype=np.float32).reshape(6, 2)


def test_arrays_come_back_with_their_types():
    matrices = np.tile(np.eye(2), (6, 1, 1))
    per_site = {"weights": np.arange(1, 7, dtype=np.int16), "precisions": matrices}
    table = read(POINTS, 40, 16, ids=np.arange(6, dtype=np.int32) * 3, per_site=per_site).restored()
    assert table.schema == pa.schema(
        {
            "id": pa.int32(),
            "point": pa.list_(pa.float32(), 2),
            "weight": pa.int16(),
            "precision": pa.list_(pa.float64(), 4),
        }
    )
    assert table.to_pylist()[5] == {"id": 15, "point": [10, 11], "weight": 6, "precision": [1, 0, 0, 1]}


@pytest.mark.parametrize(
    "sites", [POINTS.tolist(), POINTS.astype(">f8"), np.asfortranarray(POINTS), POINTS.astype(object)]
)
def test_any_array_like_gives_contiguous_float64(sites):
    (batch,) = open_source(sites).parts(1000)[0].batches(1000)
    points = batch.numbers["coords"]
    assert points.dtype == np.float64 and points.flags.c_contiguous
    assert points.tolist() == POINTS.tolist()


def test_integers_beyond_float64_come_back_exactly():
    sites = [[2**53 + 1, 0], [1, 2], [2**63 - 1, -(2**63)]]
    assert read(np.array(sites)).restored()["point"].to_pylist() == sites


@pytest.mark.parametrize(
    ("ids", "fault"),
    [
        ([1, 2.5], "not a whole number"),
        ([1, None], "missing"),
        (pa.array([2**60 + 1, None]), "missing"),
        ([1.0, 2.0**53], "too large to be exact"),
        (np.array([1, 2**24], np.float32), "too large to be exact"),
        (np.array([1, 2**63], np.uint64), "does not fit"),
        ([1, 2**70], "does not fit"),
        ([1, -(2**63)], "MISSING"),
    ],
)
def test_a_bad_id_is_a_fault_of_its_row(ids, fault):
    (message,) = read(POINTS[:2], ids=ids).faults
    assert message.startswith("row 1 of ids: ") and fault in message


@pytest.mark.parametrize(
    ("sites", "arguments", "message"),
    [
        ([1.0, 2.0], {}, r"shape \(n, d\)"),
        ([[1, 2], [3]], {}, "row 1 of sites has shape"),
        ([[1, 2], [3, "x"]], {}, "row 1 of sites: 'x' is not a number"),
        (POINTS.astype(complex), {}, "real numbers"),
        (None, {}, "a path or a table, not NoneType"),
        (POINTS, {"ids": [1, 2]}, "ids has 2 rows, but there are 6 sites"),
        (POINTS, {"ids": set(range(6))}, "a set has no order"),
        (POINTS, {"weights": 2.0}, r"shape \(n,\)"),
        (POINTS, {"weights": "w"}, "an array, not a table"),
    ],
)
def test_bad_arguments_are_named(sites, arguments, message):
    with pytest.raises(InputError, match=message):
        open_source(sites, **arguments)


def test_a_masked_row_is_a_fault_and_the_callers_array_is_untouched():
    points = POINTS.astype(np.float64)
    result = read(np.ma.masked_equal(points, 9, copy=False), 32, 16)
    assert result.faults == ["row 4 of sites: the value is missing"]
    assert points.tolist() == POINTS.tolist()


def test_arrays_import_no_pyarrow():
    code = """if True:
        import sys
        import annstore
        with annstore.build(None, [[1, 2]], ids=[4]) as index:
            assert index.add([[0.5, 1]]) == 1 and index.query([0, 1]).ids == 5
        assert not {"pyarrow", "pyproj", "shapely"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
