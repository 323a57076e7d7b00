"""Many handles, threads and processes on one file."""

import contextlib
import gc
import itertools
import os
import resource
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from processes import Child, drop_privileges, in_child, pause, read_only, wait_until
from stored import add, create, labels, names

from annstore.errors import Error, InputError
from annstore.storage import environment, forks, reader_table
from annstore.storage.failures import StaleSnapshotError
from annstore.storage.store import Store

MODES = [{}, {"writable": True}, {"immutable": True}]


def churn(store, rounds=6):
    """Drop every record and reuse its pages, unless a reader holds them."""
    for i in range(rounds):
        add(store, f"churn {i}", keep=False)


def churn_elsewhere(path):
    in_child(lambda: churn(Store(path, writable=True)))


@pytest.mark.parametrize("modes", list(itertools.permutations(MODES)), ids=str)
def test_handles_in_any_mix_of_modes(path, modes):
    stores, snapshots = [], []
    for mode in modes:
        stores.append(Store(path, **mode))
        snapshots.append(stores[-1].snapshot())
    churn(stores[modes.index({"writable": True})])
    assert [labels(snapshot) for snapshot in snapshots] == [["first"]] * 3
    while stores:
        assert [store.read(labels) for store in stores] == [["churn 5"]] * len(stores)
        stores.pop(0).close()


def test_the_manifest_is_one_object_until_a_commit(store, path):
    before = store.snapshot().manifest
    assert store.snapshot().manifest is before
    for generation in (2, 3):
        watched, commit = store.environment.watch(before)
        assert watched[0] < commit
        in_child(lambda: add(store, "more"))
        assert watched[0] >= commit
        assert store.snapshot().manifest.generation == generation
        assert store.environment.watch(before) is None
        before = store.snapshot().manifest


def descriptors_beside(path):
    """Of files in the index's folder only, since other tests' threads may still close sockets."""
    files = [entry.stat() for entry in os.scandir(os.path.dirname(path))]
    count = 0
    for descriptor in map(int, os.listdir("/dev/fd")):
        with contextlib.suppress(OSError):  # it has been closed since
            count += any(os.path.samestat(os.fstat(descriptor), file) for file in files)
    return count


def test_closing(path):
    gc.collect()
    descriptors = descriptors_beside(path)
    store = Store(path)
    snapshot = store.snapshot()
    assert store.environment.watch(snapshot.manifest)
    assert descriptors_beside(path) > descriptors
    store.close()
    store.close()
    with pytest.raises(InputError, match="closed"):
        store.snapshot()
    assert labels(snapshot) == ["first"]
    snapshot.close()
    with pytest.raises(InputError, match="closed"):
        snapshot.read(1, 0)
    assert descriptors_beside(path) == descriptors
    Store(path).snapshot()
    assert descriptors_beside(path) == descriptors


def test_handles_left_open_at_exit_are_silent(path):
    script = (
        "import os, sys, lmdb; from annstore.storage import environment, store; "
        "os.kept = lmdb.kept = [opened := store.Store(sys.argv[1]), opened.snapshot(), environment, store]"
    )
    ended = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (0, "")


def test_a_symbolic_link_shares_the_reader_table(store, path):
    path.with_name("link").symlink_to(path)
    in_child(lambda: add(Store(path.with_name("link"), writable=True), "linked"))
    assert store.read(labels) == ["first", "linked"]
    assert names(path.parent) == ["a.ann", "a.ann-lock", "link"]


def test_writing_under_two_hard_links_is_refused(path):
    other = path.with_name("b.ann")
    os.link(path, other)

    def write_late(line):
        store = Store(other, writable=True)
        pause(line)
        add(store, "late")

    with Child(write_late) as child:
        child.receive()
        add(Store(path, writable=True), "early")
        child.send()
        with pytest.raises(Error, match="another name"):
            child.receive()
    assert Store(path).read(labels) == ["first", "early"]


@pytest.mark.parametrize("how", ["deleted", "moved over"])
def test_a_path_reused_under_old_handles(store, path, how):
    add(store, "second")  # the old reader table now points at the other meta page

    def old_reader(line):
        store.read(labels)
        pause(line)
        return store.read(labels)

    with Child(old_reader) as old, Child(lambda line: Store(line.recv()).read(labels)) as new:
        old.receive()
        if how == "deleted":
            path.unlink()
            create(path, "new")
        else:
            create(path.with_name("b.ann"), "new").rename(path)
        new.send(path)
        assert new.receive() == ["new"]
        add(Store(path, writable=True), "newer")
        old.send()
        assert old.receive() == store.read(labels) == ["first", "second"]
    assert in_child(lambda: store.read(labels)) == ["first", "second"]
    with pytest.raises(FileNotFoundError, match="replaced while open"):
        add(store, "lost")
    assert Store(path).read(labels) == ["new", "newer"]


def test_a_stale_table_in_use_by_this_process_is_replaced(store, path):
    add(store, "second")
    create(path.with_name("b.ann"), "new").rename(path)
    add(Store(path, writable=True), "newer")
    assert (Store(path).read(labels), store.read(labels)) == (["new", "newer"], ["first", "second"])


def test_a_garbled_table_is_replaced(path):
    path.with_name("a.ann-lock").write_bytes(b"junk")
    add(Store(path, writable=True), "second")
    assert Store(path).read(labels) == ["first", "second"]


def test_a_child_leaves_its_parents_snapshot_pinned(store, path):
    snapshot, count = store.snapshot(), forks.count

    def use_and_close():
        seen = labels(snapshot), forks.count
        snapshot.close()
        store.close()
        return seen

    assert in_child(use_and_close) == (["first"], count + 1)
    churn_elsewhere(path)
    assert labels(snapshot) == ["first"]


def test_forking_while_threads_read_and_write(store):
    stop = threading.Event()

    def repeat(action):
        while not stop.is_set():
            action()

    with ThreadPoolExecutor(3) as pool:
        busy = [pool.submit(repeat, lambda: store.read(labels)) for _ in range(2)]
        busy.append(pool.submit(repeat, lambda: add(store, "first", keep=False)))
        try:
            for _ in range(25):
                assert in_child(lambda: store.read(labels)) == ["first"]
        finally:
            stop.set()
        for future in busy:
            future.result()


def test_threads_share_a_snapshot(store):
    with store.snapshot() as snapshot, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(labels, [snapshot] * 16)) == [["first"]] * 16


def test_the_slots_of_killed_readers_are_reclaimed(store):
    def hog(line):
        held = [store.snapshot() for _ in range(reader_table.SLOTS)]
        with pytest.raises(Error, match="too many reads"):
            store.snapshot()
        pause(line, len(held))

    with Child(hog) as child:
        assert child.receive() == reader_table.SLOTS
    assert store.read(labels) == ["first"]


def test_a_killed_reader_does_not_make_the_file_grow(store):
    churn(store)
    size = store.size()
    with Child(lambda line: [store.snapshot(), pause(line)]) as child:
        child.receive()
    churn(store, 30)
    assert store.size() < 1.5 * size


def test_hundreds_of_indexes_open_at_once(path):
    def open_many():
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(limit, 4096), limit))
        copies = [path.with_name(f"{i}.ann") for i in range(300)]
        for copy in copies:
            copy.write_bytes(path.read_bytes())
        stores = [Store(copy) for copy in copies]
        return sum(store.environment.protected and len(store.snapshot().read(1, 0)) for store in stores)

    assert in_child(open_many) == 300 * 1500


def test_maps_grow_under_open_snapshots(path, monkeypatch):
    monkeypatch.setattr(environment, "MIN_MAP_BYTES", 0)
    monkeypatch.setattr(environment, "_MAP_SLACK", 1 << 20)
    reader = Store(path)
    before = reader.snapshot()

    def grow():
        store = Store(path, writable=True)
        own = store.snapshot()
        add(store, "large", count=300, size=60_000)
        return labels(own)

    assert in_child(grow) == ["first"]
    assert reader.read(labels) == ["first", "large"]
    churn_elsewhere(path)
    assert labels(before) == ["first"]


@pytest.mark.skipif(not os.path.exists("/proc/self/statm"), reason="needs Linux")
def test_limited_address_space(path):
    def limited():
        with open("/proc/self/statm") as file:
            used = int(file.read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + (1 << 30),) * 2)
        store = Store(path, writable=True)
        add(store, "second")
        return store.read(labels)

    assert in_child(limited) == ["first", "second"]


def test_immutable_takes_no_lock_and_cannot_write(path):
    assert Store(path, immutable=True).read(labels) == ["first"]
    assert names(path.parent) == ["a.ann"]
    with pytest.raises(InputError, match="immutable"):
        Store(path, immutable=True, writable=True)


@pytest.mark.parametrize("with_table", [False, True])
def test_a_read_only_folder(public_folder, with_table):
    path = create(public_folder / "a.ann")
    if with_table:
        Store(path).close()

    def read():
        drop_privileges()
        store = Store(path)
        with pytest.raises(PermissionError):
            Store(path, writable=True)
        store.check_structure()
        return store.read(labels)

    with read_only(public_folder):
        assert in_child(read) == ["first"]


def test_a_reader_who_cannot_write_the_index_leaves_no_table(public_folder):
    path = create(public_folder / "a.ann")
    path.chmod(0o444)
    public_folder.chmod(0o777)
    assert in_child(lambda: drop_privileges() or Store(path).read(labels)) == ["first"]
    assert names(public_folder) == ["a.ann"]


def test_a_read_without_locks_survives_adds_and_restarts_after_a_rewrite(path):
    reader = Store(path, immutable=True)
    snapshot = reader.snapshot()
    in_child(lambda: [add(Store(path, writable=True), label) for label in "abcd"])
    assert labels(snapshot) == ["first"]
    calls = []

    def overtaken_once(snapshot):
        if not calls:
            churn_elsewhere(path)
        calls.append(snapshot.manifest.generation)
        return labels(snapshot)

    assert reader.read(overtaken_once) == ["churn 5"]
    assert calls == [5, 11]
    for step in (lambda: snapshot.read(1, 0), lambda: list(snapshot.nodes(1))):
        with pytest.raises(StaleSnapshotError):
            step()


@pytest.mark.parametrize("immutable", [False, True], ids=["locked", "unlocked"])
def test_opening_and_reading_beside_a_busy_writer(path, immutable):
    def write(line):
        store = Store(path, writable=True)
        for i in range(150):
            add(store, f"round {i}", keep=i % 5 > 0, count=3)
        pause(line)

    def read():
        with Store(path, immutable=immutable) as store:
            if not immutable:
                store.check_structure()
            return store.read(labels)

    with Child(write) as child:
        wait_until(lambda: read() == [f"round {i}" for i in range(145, 150)])
        child.receive()
