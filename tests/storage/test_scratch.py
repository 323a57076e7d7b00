import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from processes import Child, drop_privileges, file_size_limit, in_child, pause, read_only
from stored import names

from annstore.storage.scratch import Scratch

ROWS = np.zeros(3, dtype=[("id", "i8"), ("point", "f8", 2)])
BLOBS = [b"text", b"", np.arange(6.0).reshape(2, 3), np.arange(6)[::2], np.empty((0, 2)), ROWS]
BYTES = [bytes(memoryview(blob)) for blob in BLOBS]


@pytest.mark.parametrize("memory", [0, 1 << 20])
def test_blobs_come_back(tmp_path, memory):
    with Scratch(tmp_path / "a.ann", memory_bytes=memory) as scratch:
        assert names(tmp_path) == []
        scratch.put("../part/1", [b"replaced"])
        scratch.put("../part/1", BLOBS)
        scratch.put("none", [])
        assert len(names(tmp_path)) == (0 if memory else 1)
        assert list(scratch.all("../part/1")) == BYTES
        assert [scratch.get("../part/1", i) for i in range(len(BLOBS))] == BYTES
        assert list(scratch.all("none")) == []
        with pytest.raises(IndexError):
            scratch.get("none", 0)
        scratch.drop("none")
        scratch.drop("none")
        with pytest.raises(FileNotFoundError):
            scratch.get("none", 0)
    assert names(tmp_path) == []


def test_memory_is_bounded_and_given_back(tmp_path):
    with Scratch(tmp_path / "a.ann", memory_bytes=2500) as scratch:
        for name in "abc":
            scratch.put(name, [name.encode() * 1000])
        scratch.drop("a")
        scratch.put("d", [b"d" * 1000])
        assert [path.name for path in tmp_path.rglob("*.spill")] == ["c.spill"]
        assert [scratch.get(name, 0)[:1] for name in "bcd"] == [b"b", b"c", b"d"]
        with pytest.raises(TypeError, match="another process"):
            pickle.dumps(scratch)


def test_retried_puts_are_atomic(tmp_path):
    with Scratch(tmp_path / "a.ann") as scratch, ThreadPoolExecutor(4) as pool:

        def put_and_read(i):
            scratch.put("same", [bytes([i]) * 50_000] * 3)
            return len(set(b"".join(scratch.all("same"))))

        assert set(pool.map(put_and_read, range(40))) == {1}


def test_copies_share_the_folder_but_do_not_own_it(tmp_path):
    (tmp_path / "shared").mkdir()
    with Scratch(tmp_path / "a.ann", folder=tmp_path / "shared") as scratch:
        with pickle.loads(pickle.dumps(scratch)) as copy:
            in_child(lambda: copy.put("part", [b"from a worker"]))
        in_child(lambda: scratch.__exit__(None, None, None))
        assert scratch.get("part", 0) == b"from a worker"
        assert names(tmp_path) == ["shared"]
    with pytest.raises(FileNotFoundError, match="scratch folder is gone"):
        copy.put("late", [b""])
    assert names(tmp_path / "shared") == []


def test_an_interrupt_removes_the_folder(tmp_path):
    with pytest.raises(KeyboardInterrupt), Scratch(tmp_path / "a.ann") as scratch:
        scratch.put("part", BLOBS)
        raise KeyboardInterrupt
    assert names(tmp_path) == []


def test_only_a_dead_owners_folder_is_cleared(tmp_path):
    def spill(line):
        with Scratch(tmp_path / "a.ann") as scratch:
            scratch.put("part", BLOBS)
            pause(line)

    with Child(spill) as child:
        child.receive()
        with Scratch(tmp_path / "a.ann") as scratch:
            scratch.put("other", BLOBS)
        assert [path.name for path in tmp_path.rglob("*.spill")] == ["part.spill"]
    with Scratch(tmp_path / "a.ann"):
        assert names(tmp_path) == []


def test_a_full_disk_and_a_missing_folder_are_named(tmp_path):
    def overfill():
        with Scratch(tmp_path / "a.ann") as scratch, file_size_limit(1000):
            scratch.put("part", [bytes(5000)])

    with pytest.raises(OSError, match=r"disk is full.*scratch"):
        in_child(overfill)
    assert names(tmp_path) == []
    with pytest.raises(FileNotFoundError, match="scratch folder"):
        Scratch(tmp_path / "a.ann", folder=tmp_path / "absent")


@pytest.mark.parametrize("damage", [lambda data: data[:-1], lambda data: data[:-1] + b"?"])
def test_a_damaged_spill_file_is_not_believed(tmp_path, damage):
    with Scratch(tmp_path / "a.ann") as scratch:
        scratch.put("part", [b"sites"])
        (file,) = tmp_path.rglob("*.spill")
        file.write_bytes(damage(file.read_bytes()))
        with pytest.raises(OSError, match="spill file"):
            scratch.get("part", 0)


def test_beside_a_read_only_index_the_temporary_folder_is_used(public_folder):
    def spill():
        drop_privileges()
        with Scratch(public_folder / "a.ann") as scratch:
            scratch.put("part", [b"sites"])
            return scratch.get("part", 0)

    with read_only(public_folder):
        assert in_child(spill) == b"sites"
