"""Commits are whole, failures leave the old state, and space is used again."""

import dataclasses
import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import lmdb
import pytest
import stored
from processes import Child, file_size_limit, in_child, pause
from stored import add, create, labels, made_up_segment, names, write_segment

from annstore.errors import Error, InputError, LockTimeoutError
from annstore.storage import batch, header
from annstore.storage import writer as writers
from annstore.storage.manifest import Manifest, Tombstones
from annstore.storage.records import KEY, pack
from annstore.storage.store import Store
from annstore.storage.writer import Writer


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batch, "BATCH_BYTES", 50_000)
    monkeypatch.setattr(batch, "DROPS_AT_ONCE", 25)


def stored_segments(store):
    with store.snapshot() as snapshot:
        return [number for number in range(1, 12) if list(snapshot.nodes(number))]


def test_a_new_file_appears_only_on_commit(tmp_path):
    def write(writer):
        segment = write_segment(writer, "new", count=1500, size=100)
        assert not (tmp_path / "a.ann").exists()
        writer.commit(Manifest({"eps": 0.5}, (segment,), 7))
        assert names(tmp_path) == ["a.ann"]
        with Store(tmp_path / "a.ann").snapshot() as snapshot:
            assert (labels(snapshot), snapshot.manifest) == (["new"], writer.manifest)

    writers.create(tmp_path / "a.ann", False, 1, write)
    assert names(tmp_path) == ["a.ann", "a.ann-lock"]


def test_a_failed_build_leaves_nothing(tmp_path):
    def write(writer):
        write_segment(writer, "new")
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        writers.create(tmp_path / "a.ann", False, 1, write)
    assert names(tmp_path) == []


def test_a_killed_build_is_cleared_by_the_next(tmp_path):
    def build(line):
        writers.create(tmp_path / "a.ann", False, 1, lambda new: (write_segment(new, "killed"), pause(line)))

    with Child(build) as child:
        child.receive()
        with pytest.raises(LockTimeoutError, match=r"a\.ann"):
            writers.create(tmp_path / "a.ann", False, 0.01, print)
    assert len(names(tmp_path)) == 1
    assert Store(create(tmp_path / "a.ann"), immutable=True).read(labels) == ["first"]
    assert names(tmp_path) == ["a.ann"]


def test_one_of_several_builders_wins(tmp_path):
    with ThreadPoolExecutor(4) as pool:
        builds = {label: pool.submit(create, tmp_path / "a.ann", label) for label in "abcd"}
    losers = {label for label, build in builds.items() if isinstance(build.exception(), FileExistsError)}
    assert Store(tmp_path / "a.ann").read(labels) == list(set(builds) - losers)


def test_a_child_forked_during_a_build_can_open_the_result(tmp_path):
    def write(writer):
        segment = write_segment(writer, "new")
        with Child(lambda line: add(Store(line.recv(), writable=True), "more")) as child:
            writer.commit(Manifest({}, (segment,), 0))
            child.send(tmp_path / "a.ann")
            child.receive()

    writers.create(tmp_path / "a.ann", False, 1, write)
    assert Store(tmp_path / "a.ann").read(labels) == ["new", "more"]


def test_bad_destinations(path):
    with pytest.raises(FileExistsError, match="overwrite"):
        create(path)
    with pytest.raises(IsADirectoryError):
        create(path.parent, overwrite=True)
    with pytest.raises(FileNotFoundError, match=r"absent/b\.ann"):
        create(path.parent / "absent" / "b.ann")
    assert names(path.parent) == ["a.ann"]


def test_overwriting_reaches_open_readers(path):
    reader = Store(path)
    before = reader.snapshot()
    create(path, "new", overwrite=True)
    assert (labels(before), reader.read(labels), stored_segments(reader)) == (["first"], ["new"], [2])


@pytest.mark.parametrize("damage", ["foreign", "truncated", "page", "key size"])
def test_a_bad_file_is_replaced_only_with_overwrite(path, damage):
    sound = path.read_bytes()
    middle = len(sound) // 2
    bad = {
        "foreign": b"notes",
        "truncated": sound[:middle],
        "page": sound[:middle] + bytes(4096) + sound[middle + 4096 :],
    }
    bad["key size"] = sound.replace(b"\x0c\0" + KEY.pack(1, 21), b"\x1c\0" + KEY.pack(1, 21))
    assert bad[damage] != sound
    path.write_bytes(bad[damage])
    with pytest.raises(FileExistsError):
        create(path)
    with pytest.raises(ZeroDivisionError):
        writers.create(path, True, 1, lambda _: 1 / 0)
    assert path.read_bytes() == bad[damage]
    store = Store(create(path, "new", overwrite=True))
    store.check_structure()
    assert store.read(labels) == ["new"]


def test_a_failed_write_drops_its_records(store):
    with pytest.raises(ZeroDivisionError), Writer(store, 1) as writer:
        write_segment(writer, "failed", count=200)
        assert stored_segments(store) == [1, 2]
        raise ZeroDivisionError
    assert (store.read(labels), stored_segments(store)) == (["first"], [1])


def test_a_killed_writer_frees_the_lock_and_its_records_are_cleared(store):
    def write(line):
        with Writer(store, 1) as writer:
            write_segment(writer, "killed", count=200)
            write_segment(writer, "killed")
            pause(line)

    with Child(write) as child:
        child.receive()
        with pytest.raises(LockTimeoutError, match=r"another writer .*a\.ann.* 0\.02 s"):
            add(store, "impatient", timeout=0.02)
        assert store.read(labels) == ["first"]
    add(store, "next", count=3)
    assert (store.read(labels), stored_segments(store)) == (["first", "next"], [1, 2])


def test_an_interrupt_just_after_the_commit_loses_nothing(store, monkeypatch):
    seal = header.seal

    def interrupt_once_committed(fd, path):
        if len(store.snapshot().manifest.segments) == 2:
            monkeypatch.setattr(header, "seal", seal)
            raise KeyboardInterrupt
        return seal(fd, path)

    monkeypatch.setattr(header, "seal", interrupt_once_committed)
    with pytest.raises(KeyboardInterrupt):
        add(store, "committed")
    assert store.read(labels) == ["first", "committed"]


def test_an_unsealed_commit_that_left_the_file_short_is_sound(path):
    with lmdb.open(str(path), subdir=False, lock=False) as raw:
        for count in range(1, 200):
            with open(path, "r+b") as file:
                header.seal(file.fileno(), "")
            with raw.begin(write=True) as txn:
                keys = [b"\xff%d" % i for i in range(count)]
                assert all([txn.put(key, bytes(1000)) for key in keys] + [txn.delete(key) for key in keys])
            if path.stat().st_size < (raw.info()["last_pgno"] + 1) * raw.stat()["psize"]:
                break
        else:
            pytest.fail("LMDB never left the file short")
    store = Store(path, writable=True)
    store.check_structure()
    add(store, "next")
    assert Store(path).read(labels) == ["first", "next"]


def test_a_child_forked_under_the_lock_neither_holds_nor_frees_it(store):
    with Writer(store, 1) as writer:
        segment = write_segment(writer, "parent's")

        def meddle(line):
            with pytest.raises(Error, match="parent"):
                writer.commit(writer.manifest)
            writer.__exit__(None, None, None)
            with pytest.raises(LockTimeoutError):
                add(store, "too early", timeout=0)
            pause(line)
            add(store, "child's")

        with Child(meddle) as child:
            child.receive()
            writer.commit(Manifest({}, (segment,), 0))
            writer.__exit__(None, None, None)
            child.send()
            child.receive()
    assert store.read(labels) == ["parent's", "child's"]


def test_writers_take_turns(store):
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda i: add(store, str(i), count=2), range(20)))
    assert sorted(store.read(labels)) == sorted(["first", *map(str, range(20))])


def test_misuse_is_refused(store, path):
    with pytest.raises(InputError, match="r\\+"):
        Writer(Store(path), 1)
    for timeout in (-1, float("nan"), "soon"):
        with pytest.raises(InputError, match="timeout"):
            add(store, "never", timeout=timeout)
    with Writer(store, 1) as writer:
        with pytest.raises(ValueError, match="not reserved"):
            writer.append(1, [(99, pack(1, 99, b""))])
        with pytest.raises(ValueError, match="neither live nor reserved"):
            writer.commit(Manifest({}, (made_up_segment(9, 0, "absent", 0),), 0))
        number = writer.reserve()
        writer.append(number, [(0, pack(number, 0, b""))] * 2)
        with pytest.raises(ValueError, match="twice"):
            writer.commit(Manifest({}, (made_up_segment(number, 1, "twice", 0),), 0))
    assert store.read(labels) == ["first"]


def test_records_out_of_order_are_all_stored(store):
    with Writer(store, 1) as writer:
        numbers = writer.reserve(), writer.reserve()
        for node in reversed(range(200)):
            for number in numbers:
                writer.append(number, [(node, pack(number, node, stored.payload("any", node, 900)))])
        segments = tuple(made_up_segment(number, 200, "any", 900) for number in numbers)
        writer.commit(Manifest({}, segments, 0))
    assert store.read(labels) == ["any", "any"]


def test_tombstone_runs_live_while_referenced_and_numbers_are_not_reused(store):
    with Writer(store, 1) as writer:
        (segment,) = writer.manifest.segments
        run = Tombstones(write_segment(writer, "run").number, 3)
        writer.commit(Manifest({}, (dataclasses.replace(segment, tombstones=(run,)),), 0))
    with Writer(store, 1) as writer:
        assert stored_segments(store) == [1, 2]
        writer.commit(Manifest({}, (), 0))
    add(store, "new")
    assert stored_segments(store) == [3]


def test_a_small_change_is_one_commit_and_space_is_used_again(store):
    sizes = []
    for i in range(200):
        before = header.read_header(store.environment.fd, "").commit
        add(store, str(i), keep=False, count=10)
        assert i == 0 or header.read_header(store.environment.fd, "").commit == before + 1
        sizes.append(store.size())
    assert sizes[-1] <= 1.2 * sizes[20]
    store.check_structure()


def test_backup(store, path):
    add(store, "large", count=400)
    add(store, "small", keep=False, count=100)
    copy = path.with_name("copy.ann")
    with Writer(store, 1) as writer:
        write_segment(writer, "unfinished")
        store.backup(copy)
    with Store(copy) as copied:
        assert (copied.read(labels), stored_segments(copied)) == (["small"], [3])
        assert copied.size() < store.size() / 2
    with pytest.raises(FileExistsError):
        store.backup(copy)
    with pytest.raises(InputError, match="onto itself"):
        store.backup(path, True)
    add(store, "later")
    store.backup(copy, True)
    assert Store(copy).read(labels) == ["small", "later"]


def test_a_disk_too_full_for_the_table_of_readers_is_named(path):
    def open_without_room():
        with file_size_limit(100_000):
            Store(other, writable=True)

    other = create(path.with_name("b.ann"))
    with pytest.raises(OSError, match=r"disk is full.*-lock"):
        in_child(open_without_room)
    assert "b.ann-lock" not in names(path.parent)
    assert Store(other, writable=True).read(labels) == ["first"]


def test_failed_writes_leave_the_old_state(store, path):
    def write_past_the_limit():
        for room in range(0, 200_000, 25_001):
            with file_size_limit(store.size() + room), pytest.raises(OSError, match="disk is full") as caught:
                add(store, "too large", count=3000)
            assert isinstance(caught.value, Error)
            assert store.read(labels) == ["first"]
        with file_size_limit(30_000), pytest.raises(OSError, match="disk is full"):
            create(path.with_name("b.ann"))

    in_child(write_past_the_limit)
    store.check_structure()
    add(store, "fits")
    assert store.read(labels) == ["first", "fits"]
    assert names(path.parent) == ["a.ann", "a.ann-lock"]


ON_A_FULL_DISK = """
import contextlib, pathlib, sys, stored
from annstore.storage.store import Store
path = stored.create(pathlib.Path(sys.argv[1], "a.ann"))
store, other = Store(path, writable=True), stored.create(path.with_name("b.ann"))
try:
    stored.add(store, "too large", count=3000)
except OSError as error:
    print(error.errno, "disk is full" in str(error))
print(store.read(stored.labels), Store(other).read(stored.labels))
store.check_structure()
"""


def test_a_really_full_disk(tmp_path):
    mounted = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=1m tmpfs "$0" && exec "$@"', tmp_path]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True).returncode:
        pytest.skip("cannot mount a private file system here")
    variables = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [*mounted, sys.executable, "-c", ON_A_FULL_DISK, tmp_path]
    output = subprocess.check_output(command, env=variables, text=True).splitlines()
    assert output[0] in (f"{errno.ENOSPC} True", f"{errno.EIO} True")
    assert output[1] == "['first'] ['first']"
