import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import dask.dataframe as dd
import distributed
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import annstore

# Little memory, so that even these few sites make several regions.
SETTINGS = {"coords": ["x", "y"], "weights": "weight", "keep": ["name"], "memory": "4MB"}
QUERIES = np.random.default_rng(1).uniform(-1, 5, (300, 2))


@pytest.fixture(autouse=True)
def small_parts(monkeypatch):
    monkeypatch.setattr("annstore.construct.segment._PART_BYTES", 1 << 18)


@pytest.fixture(scope="module")
def local(sites, tmp_path_factory):
    with annstore.build(tmp_path_factory.mktemp("local") / "sites.ann", sites, **SETTINGS) as index:
        yield index


def assert_like(index, local, sites):
    table = pq.read_table(sites)
    x, y, weight = (table[name].to_numpy() for name in ("x", "y", "weight"))
    scan = np.hypot(QUERIES[:, :1] - x, QUERIES[:, 1:] - y) * weight
    distances, ids = index.query(QUERIES)
    np.testing.assert_allclose(distances, np.take_along_axis(scan, ids, axis=1), rtol=1e-9)
    assert (distances[:, 0] <= 1.1 * scan.min(axis=1) * (1 + 1e-9)).all()
    np.testing.assert_array_equal(index.query(QUERIES, 3, eps=0), local.query(QUERIES, 3, eps=0))
    assert index.explain((2, 2))["route"] == "diagram"
    assert index.info()["bytes"] == pytest.approx(local.info()["bytes"], rel=0.1)
    assert index.to_arrow().read_all().sort_by("id").drop_columns("id").to_pydict() == table.to_pydict()
    index.verify()


def leftovers(folder):
    return sorted(set(os.listdir(folder)) - {"sites.ann", "sites.ann-lock"})


class Meddling(distributed.Client):
    """A real client, with a hook around each task that it submits."""

    def __init__(self, cluster, meddle):
        super().__init__(cluster)
        self.meddle = meddle

    def submit(self, task, *arguments, **options):
        return self.meddle(task, lambda task: super(Meddling, self).submit(task, *arguments, **options))


def test_workers_read_and_build(client, sites, local, tmp_path, monkeypatch):
    # Workers are other processes, so this stops the driver alone from reading rows.
    monkeypatch.setattr("annstore.tables.parts.Part.batches", None)
    (scratch := tmp_path / "scratch").mkdir()
    with annstore.build(tmp_path / "sites.ann", sites, executor=client, scratch=scratch, **SETTINGS) as index:
        assert_like(index, local, sites)
    assert leftovers(tmp_path) == ["scratch"] and not os.listdir(scratch)


def test_a_dask_frame_is_read_on_the_workers(client, sites, local, tmp_path, monkeypatch):
    monkeypatch.setattr("annstore.tables.parts.Part.batches", None)
    frame = dd.read_parquet(sites).repartition(npartitions=5).persist()
    with annstore.build(tmp_path / "sites.ann", frame, executor=client, **SETTINGS) as index:
        assert_like(index, local, sites)


def test_a_dask_frame_needs_no_executor(sites, local, tmp_path):
    with annstore.build(tmp_path / "sites.ann", dd.read_parquet(sites), **SETTINGS) as index:
        assert_like(index, local, sites)


def test_a_table_in_the_drivers_memory(client, sites, local, tmp_path):
    with annstore.build(tmp_path / "sites.ann", pq.read_table(sites), executor=client, **SETTINGS) as index:
        assert_like(index, local, sites)


@pytest.mark.parametrize(
    "pool",
    [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_standard_executors(pool, sites, local, tmp_path):
    with (
        pool() as executor,
        annstore.build(tmp_path / "sites.ann", sites, executor=executor, **SETTINGS) as index,
    ):
        assert_like(index, local, sites)
    assert leftovers(tmp_path) == []


def test_every_task_can_run_twice(cluster, sites, local, tmp_path):
    def twice(task, submit):
        return submit(lambda *arguments: [task(*arguments), task(*arguments)][1])

    with (
        Meddling(cluster, twice) as client,
        annstore.build(tmp_path / "sites.ann", sites, executor=client, **SETTINGS) as index,
    ):
        assert_like(index, local, sites)


def test_a_killed_worker_costs_only_time(cluster, sites, local, tmp_path, tmp_path_factory):
    killed = tmp_path_factory.mktemp("marker") / "killed"

    def die_once(task, submit):
        def doomed(*arguments):
            result = task(*arguments)
            try:
                killed.touch(exist_ok=False)
            except FileExistsError:
                return result
            os.kill(os.getpid(), signal.SIGKILL)

        return submit(doomed if task.__name__ == "build_tree" else task)

    with Meddling(cluster, die_once) as client:
        with annstore.build(tmp_path / "sites.ann", sites, executor=client, **SETTINGS) as index:
            assert_like(index, local, sites)
        client.wait_for_workers(2)
    assert killed.exists() and leftovers(tmp_path) == []


def fail(submit):
    return submit(lambda *arguments: 1 / 0)


def cancel(submit):
    future = submit(lambda *arguments: distributed.Event("never").wait(1))
    future.cancel()
    return future


def interrupt(submit):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("stop", "error"), [(fail, ZeroDivisionError), (cancel, annstore.Error), (interrupt, KeyboardInterrupt)]
)
def test_a_stopped_build_leaves_the_old_index_and_no_scratch(cluster, sites, tmp_path, stop, error):
    trees = []

    def stop_the_second_tree(task, submit):
        trees.extend([task] if task.__name__ == "build_tree" else [])
        return stop(submit) if len(trees) == 2 else submit(task)

    annstore.build(tmp_path / "sites.ann", [[1.0, 1.0]], ids=[7]).close()
    with Meddling(cluster, stop_the_second_tree) as client, pytest.raises(error):
        annstore.build(tmp_path / "sites.ann", sites, executor=client, overwrite=True, **SETTINGS)
    with annstore.open(tmp_path / "sites.ann") as index:
        assert index.query([0, 0], 2).ids.tolist() == [7, annstore.MISSING]
        index.verify()
    assert leftovers(tmp_path) == []


@pytest.mark.parametrize(("column", "value"), [("x", None), ("y", np.nan), ("weight", -1), ("id", 5)])
def test_a_bad_row_gives_the_local_message(client, sites, tmp_path, column, value):
    rows = pq.read_table(sites).to_pydict()
    rows["id"] = list(range(len(rows["x"])))
    rows[column][17_001] = rows[column][23_000] = value
    pq.write_table(pa.table(rows), source := tmp_path / "bad.parquet", row_group_size=4000)
    messages = []
    for executor in (None, client):
        with pytest.raises(annstore.InputError, match="row 17001") as caught:
            annstore.build(tmp_path / "sites.ann", source, ids="id", executor=executor, **SETTINGS)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
    assert os.listdir(tmp_path) == ["bad.parquet"]
