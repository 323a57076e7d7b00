"""Wrong and damaged files are refused before LMDB can crash on them or change them."""

import os
import random
import struct

import lmdb
import pytest
from processes import in_child
from stored import add, create, labels, names

from annstore.errors import CorruptIndexError, Error, FormatVersionError, InputError
from annstore.storage import header, manifest_json
from annstore.storage.store import Store

PAGE = os.sysconf("SC_PAGE_SIZE")
COMMIT_FIELD = 144


def assert_refused(path, error, message):
    before = path.read_bytes(), names(path.parent)
    for options in ({}, {"writable": True}, {"immutable": True}):
        with pytest.raises(error, match=message) as caught:
            Store(path, **options)
        assert path.name in str(caught.value)
    assert (path.read_bytes(), names(path.parent)) == before


def patch(path, offset, data):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(data)


@pytest.fixture
def updated(path):
    with Store(path, writable=True) as store:
        for label in "abcde":
            add(store, label, count=2)
    return path


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "is empty"), (b"PAR1" + bytes(9000), "Parquet"), (b"x,y\n1,2\n", "not an annstore index")],
    ids=["empty", "parquet", "text"],
)
def test_foreign_files(tmp_path, content, message):
    (tmp_path / "a.ann").write_bytes(content)
    assert_refused(tmp_path / "a.ann", CorruptIndexError, message)


@pytest.mark.parametrize("keys", [[], [b"key"]])
def test_another_programs_lmdb_file(tmp_path, keys):
    with (
        lmdb.open(str(tmp_path / "a.ann"), subdir=False, lock=False) as other,
        other.begin(write=True) as txn,
    ):
        for key in keys:
            txn.put(key, b"value")
    assert_refused(tmp_path / "a.ann", CorruptIndexError, "not an annstore index")


@pytest.mark.parametrize("length", [30, 2000, PAGE + 10, 2 * PAGE, 5 * PAGE, -1])
def test_truncated_files(path, length):
    path.write_bytes(path.read_bytes()[:length])
    assert_refused(path, CorruptIndexError, "truncated")


def test_a_newer_format(tmp_path, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(manifest_json, "FORMAT", 99)
        path = create(tmp_path / "a.ann")
    assert_refused(path, FormatVersionError, "format 99")


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(FileNotFoundError):
        Store(tmp_path / "absent", writable=True)
    with pytest.raises(IsADirectoryError):
        Store(tmp_path)
    with pytest.raises(InputError, match="not a file path"):
        Store(None)
    assert names(tmp_path) == []
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(CorruptIndexError, match="not a regular file"):
        Store(tmp_path / "pipe")


def test_the_default_lmdb_version_does_not_change_the_format(tmp_path, monkeypatch):
    monkeypatch.setenv("LMDB_DEFAULT_LIB_VERSION", "1")
    assert Store(create(tmp_path / "a.ann")).read(labels) == ["first"]


def test_no_flipped_meta_bit_rolls_a_commit_back(updated):
    sound = updated.read_bytes()
    with open(updated, "rb") as file:
        newest = header.inspect(file.fileno(), "")
        refused = 0
        for offset in (start + i for start in (0, PAGE) for i in [*range(152), *range(512, 532)]):
            for bit in range(8):
                patch(updated, offset, bytes([sound[offset] ^ 1 << bit]))
                try:
                    commit = header.read_header(file.fileno(), "").commit
                except CorruptIndexError:
                    refused += 1
                else:
                    assert (commit, header.inspect(file.fileno(), "")) == (newest[0], newest)
            patch(updated, offset, sound[offset : offset + 1])
    assert refused >= 152 * 8  # the older page may be as a failed commit left it


@pytest.mark.parametrize(("slot", "commit"), [(0, 4), (1, 7)])
def test_a_plausible_commit_number_does_not_roll_back(updated, slot, commit):
    content = updated.read_bytes()
    assert [struct.unpack_from("=Q", content, start + COMMIT_FIELD)[0] for start in (0, PAGE)] == [6, 5]
    patch(updated, slot * PAGE + COMMIT_FIELD, struct.pack("=Q", commit))
    assert_refused(updated, CorruptIndexError, "meta page")


def test_a_meta_page_whose_write_was_lost_does_not_roll_back(updated):
    before = updated.read_bytes()
    add(Store(updated, writable=True), "acknowledged")
    patch(updated, PAGE, before[PAGE : 2 * PAGE])
    assert_refused(updated, CorruptIndexError, "no longer matches commit 7")


def test_an_older_manifest_in_place_of_the_newest_does_not_roll_back(path):
    with Store(path, writable=True) as store:
        old = manifest_json.encode(store.snapshot().manifest)
        add(store, "acknowledged")
        new = manifest_json.encode(store.snapshot().manifest)
    content = path.read_bytes()
    source, target = (content.index(frame) // PAGE * PAGE for frame in (old, new))
    patch(path, target + 8, content[source + 8 : source + PAGE])
    assert_refused(path, CorruptIndexError, "manifest is not that of commit 2")


def test_a_damaged_record_is_named(store, path):
    with store.snapshot() as snapshot:
        payload = snapshot.read(1, 17)
    patch(path, path.read_bytes().index(payload[:50]), b"oops")
    with store.snapshot() as snapshot:
        with pytest.raises(CorruptIndexError, match=r"a\.ann: record 17 of segment 1 is damaged"):
            snapshot.read(1, 17)
        with pytest.raises(CorruptIndexError, match="missing"):
            snapshot.read(1, 99)
        assert len(snapshot.read(1, 16)) == 1500
    with pytest.raises(CorruptIndexError, match="record 17"):
        store.backup(path.with_name("copy.ann"))
    assert names(path.parent) == ["a.ann", "a.ann-lock"]


def test_the_structure_check_flags_damaged_pages_and_what_it_passes_is_safe_to_read(path):
    sound = path.read_bytes()

    def flagged_copies():
        rng, flagged = random.Random(1), 0
        for _ in range(150):
            path.write_bytes(sound)
            patch(path, rng.randrange(2, len(sound) // PAGE) * PAGE + rng.randrange(24), rng.randbytes(1))
            try:
                with Store(path) as store:
                    store.check_structure()
                    assert store.read(labels) == ["first"]
            except Error:
                flagged += 1
        return flagged

    assert in_child(flagged_copies) > 75
