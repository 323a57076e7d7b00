"""A temporary index does only the work that one use needs, and is an index all the same."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from processes import Child, file_size_limit, in_child, pause, wait_until
from scenes import KINDS, make_scene

import annstore
from annstore.storage import watcher

POINTS = np.random.default_rng(0).random((3000, 3))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def has_diagram(index):
    return index.info()["diagram"] is not None


@pytest.mark.parametrize("name", KINDS)
def test_every_distance_answers_alike_from_memory_and_from_its_file(name, folder):
    scene = make_scene(name, n=700, d=2, decades=1, seed=1)
    points = scene.kind.domain.legal(scene.sites[::20] * 1.01)
    with annstore.build(None, scene.sites, **scene.build_arguments()) as index:
        held = index.query(points, 3)
        scene.oracle.check(points, held, 0.1)
        scene.oracle.check(points, index.query(points, eps=0))
        assert not os.listdir(folder)
        with pickle.loads(pickle.dumps(index)) as copy:
            assert np.array_equal(copy.query(points, 3), held) and copy.verify()["sites"] == 700
    assert not os.listdir(folder)


def test_records_are_read_from_memory(folder):
    sites = {"code": ["a", "b"], "x": [0.0, 1.0], "kind": ["p", "q"], "size": [5, 6]}
    with annstore.build(None, sites, coords="x", ids="code", groups="kind", keep="size") as index:
        for _ in range(3):
            assert index.nearest([0.0], where="size > 5")[0]["id"] == "b"
            assert index.query([0.0], groups="q").ids.tolist() == ["b"]
        assert index.get(["a"])["size"].to_pylist() == [5] and not os.listdir(folder)


def test_it_does_not_follow_the_array_that_it_was_built_from():
    points, ids = POINTS.copy(), np.arange(len(POINTS))
    with annstore.build(None, points, ids=ids) as index:
        points[:], ids[:] = 0, 0
        assert index.query(POINTS[7]).ids == 7 and index.verify()["sites"] == len(POINTS)


def test_small_calls_see_a_commit_by_another_handle():
    with annstore.build(None, [[0.0], [5.0]]) as index:
        assert [index.query([1.0]).ids[0] for _ in range(3)] == [0] * 3 and index._small_calls
        version = index.version
        with annstore.open(index.path, "r+") as other:
            assert other.version == version
            other.delete([0])
        assert index.query([1.0]).ids == 1


def test_a_forked_child_shares_it():
    with annstore.build(None, [[0.0]]) as index:
        in_child(lambda: index.add([[1.0]]))
        assert len(index) == 2


def test_threads_give_it_one_file(folder):
    with annstore.build(None, POINTS) as index, ThreadPoolExecutor(4) as threads:
        list(threads.map(lambda number: index.add(POINTS[:1] + number), range(4)))
        assert len(index) == len(POINTS) + 4 and len(os.listdir(folder)) == 1


def test_it_outlives_a_failure_to_write_its_file():
    with annstore.build(None, POINTS) as index:
        with file_size_limit(20_000), pytest.raises(OSError):
            index.add(POINTS[:1])
        assert index.query(POINTS[7]).ids == 7
        assert index.add(POINTS[:1]) == 1 and index.verify()["sites"] == len(POINTS) + 1


def test_once_closed_it_makes_no_file(folder):
    index = annstore.build(None, POINTS)
    index.close()
    with pytest.raises(annstore.InputError, match="closed"):
        index.query(POINTS)
    assert "closed" in repr(index) and not os.listdir(folder)


def test_what_exceeds_its_memory_is_not_held(folder):
    with annstore.build(None, POINTS, memory="1MB") as index:
        assert os.listdir(folder) and index.verify()["sites"] == len(POINTS) and not has_diagram(index)


def test_only_what_is_kept_is_synced(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    monkeypatch.delattr("fcntl.F_FULLFSYNC", raising=False)
    annstore.join(POINTS, POINTS).read_all()
    with annstore.build(None, POINTS) as index:
        index.add(POINTS)
        index.compact()
        assert not synced and not index._store.environment._lmdb.flags()["sync"]
        index.backup(tmp_path / "kept.ann")
    with annstore.open(tmp_path / "kept.ann", "r+") as kept:
        assert synced and kept._store.environment._lmdb.flags()["sync"]
        kept.compact()
        assert has_diagram(kept)


@pytest.mark.parametrize("dim", [2, 3])
def test_it_has_no_diagram_through_any_change(dim):
    points = POINTS[:, :dim]
    with annstore.build(None, points) as index:
        for change in (
            len,
            lambda _: index.add(points + 1),
            lambda _: index.delete(range(4000)),
            type(index).compact,
        ):
            change(index)
            assert not has_diagram(index) and "temporary" in index.info()["notes"][0]


@pytest.mark.parametrize("options", [{"diagram": True}, {"convexify": True}])
def test_it_has_a_diagram_that_is_asked_for(options):
    with annstore.build(None, POINTS[:200, :2], **options) as index:
        assert has_diagram(index)
        index.compact()
        assert has_diagram(index)


@pytest.mark.parametrize(("count", "expected"), [(100, False), (1500, True)])
def test_a_python_distance_has_a_diagram_unless_its_sites_are_few(count, expected):
    gauge = annstore.distances.Gauge(
        "round", lambda v: np.linalg.norm(v, axis=-1), lambda v: v / np.linalg.norm(v, axis=-1, keepdims=True)
    )
    with annstore.build(None, POINTS[:count, :2], distance=gauge) as index:
        assert has_diagram(index) == expected


def test_one_watcher_serves_a_process(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: (started.append(a), popen(*a, **k))[1])

    def build_some():
        paths = {
            annstore.build(None, [[0.0]], scratch=place).path for place in (None, tempfile.gettempdir(), None)
        }
        return len(paths), len(started)

    assert in_child(build_some) == (3, 1)


def test_a_killed_process_leaves_nothing_though_its_child_lives(tmp_path, folder):
    (odd := tmp_path / " a\\n*\n'$b\n").mkdir()
    (odd / "annstore-other").touch()

    def work(line):
        indexes = [annstore.build(None, [[0.0]], scratch=place) for place in (folder, odd, odd)]
        if not (child := os.fork()):
            signal.pause()
        pause(line, (child, len(indexes)))

    with annstore.build(None, [[0.0]], scratch=folder) as own, Child(work) as parent:
        child, _ = parent.receive()
        try:
            assert len(os.listdir(folder)) == 2 and len(os.listdir(odd)) == 3
            parent.kill()
            wait_until(lambda: len(os.listdir(folder)) == len(os.listdir(odd)) == 1)
        finally:
            os.kill(child, signal.SIGKILL)
        assert Path(own.path).exists() and (odd / "annstore-other").exists()


def test_a_watcher_that_has_gone_is_replaced(folder):
    def work(line):
        script, watcher._WATCH = watcher._WATCH, ":"
        first = annstore.build(None, [[0.0]], scratch=folder)
        wait_until(lambda: not watcher._watchers[str(folder)].is_alive())
        watcher._WATCH = script
        with first, annstore.build(None, [[0.0]], scratch=folder):
            pause(line)

    with Child(work) as child:
        child.receive()
        assert os.listdir(folder)
    wait_until(lambda: not os.listdir(folder))


def test_a_watcher_heeds_nothing_that_comes_down_its_pipe(tmp_path, folder, monkeypatch):
    """Its `rm` is replaced by a log, so that a failure here removes nothing."""
    log = tmp_path / "removed"
    monkeypatch.setattr(watcher, "_WATCH", f'rm() {{ echo "$@" >>"{log}"; }}\n{watcher._WATCH}')

    def work():
        os.close(0)
        os.close(1)
        with annstore.build(None, [[0.0]], scratch=folder):
            (own,) = watcher._watchers.values()
            os.write(own._pipe, f"{tmp_path}/precious\n\n".encode())
            return own._pipe, own.starts

    pipe, (start,) = in_child(work)
    wait_until(lambda: log.exists() and log.read_text())
    assert pipe > 2
    assert log.read_text() == f"-rf -- {start}*\n"


def test_a_file_that_takes_the_number_of_a_watchers_pipe_is_left_alone(tmp_path, folder):
    def work():
        annstore.build(None, [[0.0]], scratch=folder).close()
        number = watcher._watchers[str(folder)]._pipe
        os.dup2(os.open(tmp_path / "own", os.O_CREAT | os.O_WRONLY), number)
        annstore.build(None, [[0.0]], scratch=folder).close()
        os.write(number, b"mine")

    in_child(work)
    assert (tmp_path / "own").read_text() == "mine"


def test_watchers_of_folders_that_are_empty_again_do_not_pile_up(tmp_path):
    def work():
        for number in range(5):
            (place := tmp_path / str(number)).mkdir()
            annstore.build(None, [[0.0]], scratch=place).close()
        return len(watcher._watchers)

    assert in_child(work) == 1


def test_it_unpickles_in_another_process_and_exits_quietly():
    script = (
        "import annstore, pickle, sys; print(len(pickle.load(sys.stdin.buffer))); "
        "own = annstore.build(None, [[0]]); own.path"
    )
    with annstore.build(None, POINTS) as index:
        command = [sys.executable, "-X", "dev", "-c", script]
        ran = subprocess.run(command, input=pickle.dumps(index), capture_output=True, check=True)
    assert (ran.stdout, ran.stderr) == (b"3000\n", b"")


def test_bare_arrays_keep_their_own_types():
    for dtype, dim in [(np.float32, 2), (np.float64, 2), (np.float32, 3), (np.float32, 2)]:
        with annstore.build(None, POINTS[:5, :dim].astype(dtype)) as index:
            stored = np.stack(index.get([0])["point"].to_numpy())
            assert (stored.dtype, stored.shape) == (dtype, (1, dim))
