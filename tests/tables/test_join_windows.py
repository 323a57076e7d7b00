"""A join gives the same rows, in the queries' order, whatever its memory makes of the windows."""

import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from oracle import Oracle

import annstore

SITES, QUERIES = 9000, 6000


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Two segments, in which some ids were deleted and added again with another name."""
    rng = np.random.default_rng(0)
    ids, points = 3 * rng.permutation(SITES), rng.random((SITES, 2))
    names = np.array([f"site {i}" for i in ids], object)

    def table(rows):
        return pa.table({"id": ids[rows], "x": points[rows, 0], "y": points[rows, 1], "name": names[rows]})

    path = tmp_path_factory.mktemp("join") / "a.ann"
    with annstore.build(path, table(slice(None)), coords=["x", "y"], ids="id", keep=["name"]) as index:
        names[:400] += " again"
        index.add(table(slice(400)), replace=True)
        assert index.info()["segments"] == 2
        yield index, Oracle(points, ids=ids), names


@pytest.fixture
def build_of_names(tmp_path):
    """Site i is at i, on a line."""

    def build(names):
        table = pa.table({"x": np.arange(len(names), dtype=float), "name": names})
        return annstore.build(tmp_path / "a.ann", table, coords=["x"], keep=["name"], diagram=False)

    return build


@pytest.mark.parametrize("memory", ["30KB", "1MB", "1GB"])
@pytest.mark.parametrize(
    "options", [{}, {"k": 3, "max_distance": 0.01, "workers": 2}, {"radius": 0.015}], ids=str
)
def test_rows_do_not_depend_on_memory(world, memory, options):
    index, oracle, names = world
    points = np.random.default_rng(1).random((QUERIES, 2))
    points[::97, 0] = points[1000:1700, 0] = np.nan
    good = np.flatnonzero(~np.isnan(points[:, 0]))
    table = pa.table({"x": points[:, 0], "y": points[:, 1], "tag": np.arange(QUERIES)})
    stream = pa.RecordBatchReader.from_batches(table.schema, table.to_batches(333))
    joined = index.query_table(stream, carry=["tag"], skip_bad_rows=True, memory=memory, **options).read_all()

    if "radius" in options:
        rows, ids, distances = found = index.query_radius(points[good], options["radius"])
        oracle.check_radius(points[good], options["radius"], found)
    else:
        found = index.query(points[good], **options)
        oracle.check(points[good], found, 0.1, max_distance=options.get("max_distance", np.inf))
        rows, ids, distances = (
            column[found.ids != annstore.MISSING] for column in (np.indices(found.ids.shape)[0], *found[::-1])
        )
    expected = {
        "query": good[rows],
        "rank": np.arange(len(rows)) - np.searchsorted(rows, rows),
        "id": ids,
        "distance": distances,
        "name": names[oracle.rows(ids)],
        "tag": good[rows],
    }
    assert joined.to_pydict() == {name: column.tolist() for name, column in expected.items()}


def test_one_query_may_have_more_matches_than_memory(world):
    index = world[0]
    joined = index.query_table([[0.5, 0.5], [9, 9], [0.1, 0.1]], radius=2, memory="30KB").read_all()
    assert np.bincount(joined["query"]).tolist() == [SITES, 0, SITES]


def test_a_small_memory_reads_little_ahead(world):
    taken = []

    def batches():
        for number in range(100):
            taken.append(number)
            yield pa.record_batch({"x": np.full(500, 0.5), "y": np.full(500, 0.5)})

    stream = pa.RecordBatchReader.from_batches(pa.schema({"x": "float64", "y": "float64"}), batches())
    with world[0].query_table(stream, memory="100KB") as reader:
        reader.read_next_batch()
        assert len(taken) < 10


def test_a_join_of_files_does_not_wait_for_pandas(world, tmp_path):
    pq.write_table(pa.table({"x": [0.5], "y": [0.5], "tag": ["a"]}), tmp_path / "q.parquet")
    code = "import sys, annstore.cli; sys.exit(annstore.cli.main(sys.argv[1:]) or 'pandas' in sys.modules)"
    arguments = ["query", world[0].path, "q.parquet", "--carry", "tag", "-o", "out.parquet"]
    subprocess.run([sys.executable, "-c", code, *arguments], cwd=tmp_path, check=True)


def test_a_source_may_reuse_its_memory_and_fail_late(build_of_names):
    index = build_of_names([str(i) for i in range(100_000)])
    points, tags = np.empty(10_000), np.empty(10_000, np.int64)
    schema = pa.schema({"point": pa.list_(pa.float64(), 1), "tag": pa.int64()})

    def batches():
        for start in (0, 10_000, 20_000, np.nan):
            points[:] = start + np.arange(10_000)
            tags[:] = np.nan_to_num(points)
            yield pa.record_batch(
                [pa.FixedSizeListArray.from_arrays(pa.array(points), 1), tags], schema=schema
            )

    found = []
    with pytest.raises(annstore.InputError, match="row 30"):
        for batch in index.query_table(pa.RecordBatchReader.from_batches(schema, batches()), carry=["tag"]):
            found.append(batch)
    joined = pa.Table.from_batches(found)
    assert joined["id"].to_pylist() == joined["tag"].to_pylist() == list(range(30_000))


def test_kept_rows_that_are_wider_than_the_first_stay_within_memory(build_of_names):
    names = [""] * 5000 + [f"{i:5000}" for i in range(5000)]
    index, found = build_of_names(names), []
    before = pa.total_allocated_bytes()
    for batch in index.query_table(np.arange(10_000.0)[::-1, None], memory="8MB"):
        assert pa.total_allocated_bytes() - before < 8e6
        found += batch["name"].to_pylist()
    assert found == names[::-1]
