"""Interrupted writes, full disks and damaged files."""

import copy
import os
import signal
from dataclasses import replace

import ledger
import lmdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from processes import Child, file_size_limit, in_child, pause
from stored import names

import annstore
from annstore.storage import header, manifest_json, numbering, records
from annstore.storage.store import Store
from annstore.storage.writer import Writer

SMALL_BUDGET = "1MB"


def build_until_spilled(path, interrupt):
    """Overwrite `path` from an endless stream, and call `interrupt` once there are spill files."""
    rng = np.random.default_rng(1)

    def batches():
        for _ in range(500):
            if any(path.parent.rglob("*.spill")):
                interrupt()
            yield from ledger.as_table(ledger.new_sites(rng, 5000)).to_batches()

    stream = pa.RecordBatchReader.from_batches(ledger.SCHEMA, batches())
    annstore.build(path, stream, **ledger.COLUMNS, memory=SMALL_BUDGET, overwrite=True)


def assert_untouched(path, sites):
    assert names(path.parent) == ["a.ann", "a.ann-lock"]
    with annstore.open(path) as index:
        index.verify()
        ledger.check(index, sites)


def test_spill_files_go_after_success(tmp_path, rng):
    sites = ledger.new_sites(rng, 20_000)
    ledger.build(tmp_path / "a.ann", sites, memory=SMALL_BUDGET).close()
    assert_untouched(tmp_path / "a.ann", sites)


def test_spill_files_go_after_an_error(path, sites):
    def fail():
        raise annstore.InputError("the source broke")

    with pytest.raises(annstore.InputError, match="the source broke"):
        build_until_spilled(path, fail)
    assert_untouched(path, sites)


def test_spill_files_go_after_ctrl_c(path, sites):
    def build():
        signal.signal(signal.SIGINT, signal.default_int_handler)
        build_until_spilled(path, lambda: os.kill(os.getpid(), signal.SIGINT))

    with pytest.raises(KeyboardInterrupt):
        in_child(build)
    assert_untouched(path, sites)


@pytest.mark.parametrize("existing", [True, False])
def test_a_killed_build_spares_readers_and_the_next_one_tidies_up(path, sites, existing):
    with annstore.open(path, cache=0) as reader:
        if not existing:
            path.unlink()
        with Child(lambda line: build_until_spilled(path, lambda: pause(line, "spilled"))) as builder:
            assert builder.receive() == "spilled"
            ledger.check(reader, sites)
        assert ledger.nearest_ids(reader) == ledger.expected_ids(sites)
    assert path.exists() == existing and any(path.parent.rglob("*.spill"))
    ledger.build(path, sites, overwrite=existing).close()
    assert_untouched(path, sites)


@pytest.mark.parametrize("memory", [SMALL_BUDGET, "1GB"], ids=["spilling", "in memory"])
@pytest.mark.parametrize("kind", ["add", "overwrite"])
def test_a_full_disk_leaves_the_old_index_whole(path, sites, rng, kind, memory):
    change = ledger.plan(kind, sites, rng, 15_000, memory=memory)

    def write():
        with annstore.open(path, "r+") as index, file_size_limit(path.stat().st_size + 10_000):
            change.apply(index)

    with pytest.raises(OSError, match="disk is full"):
        in_child(write)
    assert_untouched(path, sites)


def test_wrong_files_are_told_apart_and_left_unchanged(path, sites, monkeypatch):
    folder = path.parent / "wrong"
    folder.mkdir()
    pq.write_table(ledger.as_table(sites), folder / "Parquet")
    (folder / "empty").touch()
    (folder / "truncated").write_bytes(path.read_bytes()[:-5000])
    with monkeypatch.context() as future:
        future.setattr(manifest_json, "FORMAT", 99)
        annstore.open(path).backup(folder / "format 99")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    for file in before:
        error = annstore.FormatVersionError if file.name == "format 99" else annstore.CorruptIndexError
        for mode in ("r", "r+"):
            with pytest.raises(error) as caught:
                annstore.open(file, mode)
            assert file.name in str(caught.value).replace(str(file), "")
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


def rewrite(path, content, key, frame):
    """Write a copy of an index in which one record is replaced, or removed if `frame` is None."""
    path.unlink(missing_ok=True)
    path.write_bytes(content)
    with lmdb.open(str(path), subdir=False, lock=False, sync=False) as raw, raw.begin(write=True) as txn:
        txn.delete(records.KEY.pack(*key))
        if frame is not None:
            txn.put(records.KEY.pack(*key), frame)
    with open(path, "r+b") as file:
        header.seal(file.fileno(), "")


@pytest.fixture
def frames(tmp_path, rng):
    """Every record of an index with a history, which is at tmp_path / "sound.ann"."""
    ledger.build_with_history(tmp_path / "sound.ann", rng)
    with Store(tmp_path / "sound.ann").snapshot() as snapshot:
        keys = [(number, node) for number in snapshot.manifest.numbers() for node in snapshot.nodes(number)]
        return {key: snapshot.frame(*key) for key in keys}


@pytest.mark.parametrize("harm", ["flipped", "missing"])
def test_verify_names_any_record_that_is_damaged(tmp_path, frames, harm):
    content = (tmp_path / "sound.ann").read_bytes()
    for (segment, node), frame in frames.items():
        flipped = frame[:-1] + bytes([frame[-1] ^ 1])
        rewrite(tmp_path / "a.ann", content, (segment, node), flipped if harm == "flipped" else None)
        with annstore.open(tmp_path / "a.ann") as index, pytest.raises(annstore.CorruptIndexError) as caught:
            index.verify()
        assert f"segment {segment}" in str(caught.value)


def test_verify_sees_through_a_valid_checksum_on_the_wrong_content(tmp_path, frames):
    content = (tmp_path / "sound.ann").read_bytes()
    proved = [key for key in frames if numbering.split(key[1])[0] != numbering.DIAGRAM]  # that is sampled
    neighbours = [(key, (key[0], key[1] + 1)) for key in proved if (key[0], key[1] + 1) in frames]
    assert len(neighbours) > 10
    for key, other in neighbours:
        rewrite(tmp_path / "a.ann", content, key, records.pack(*key, records.unpack(*other, frames[other])))
        with annstore.open(tmp_path / "a.ann") as index, pytest.raises(annstore.CorruptIndexError):
            index.verify()


def spoil(path, old, new):
    """Replace some bytes in the first record that holds them, and give it a valid checksum."""
    with Store(path) as store, store.snapshot() as snapshot:
        keys = [(number, node) for number in snapshot.manifest.numbers() for node in snapshot.nodes(number)]
        payloads = {key: bytes(snapshot.read(*key)) for key in keys}
    key = next(key for key, payload in payloads.items() if old in payload)
    rewrite(path, path.read_bytes(), key, records.pack(*key, payloads[key].replace(old, new)))


@pytest.mark.parametrize("longitude", [-3e6, 1e300, np.nan])
def test_a_stored_shape_that_would_wind_round_the_earth_is_damage(tmp_path, longitude):
    path, line = tmp_path / "a.ann", shapely.LineString([(1, 2), (3, 4)])
    annstore.build(path, [line, shapely.Point(0, 0)], distance="geographic").close()
    spoil(path, line.wkb, line.wkb[:-16] + np.array([longitude, 4]).tobytes())
    with annstore.open(path) as index, pytest.raises(annstore.CorruptIndexError, match="longitude"):
        index.verify()


def test_a_manifest_of_shapes_that_lacks_a_field_is_refused_at_open(tmp_path):
    path = tmp_path / "a.ann"
    annstore.build(path, [shapely.box(0, 0, 1, 1)]).close()
    with Store(path, writable=True) as store, Writer(store, 1) as writer:
        settings = copy.deepcopy(writer.manifest.settings)
        del settings["distance"]["shapes"]["outlines"]
        writer.commit(replace(writer.manifest, settings=settings))
    with pytest.raises(annstore.CorruptIndexError, match="outlines"):
        annstore.open(path)


@pytest.mark.parametrize("eps", [-1, 2])
def test_a_manifest_with_an_impossible_eps_is_refused_at_open(tmp_path, eps):
    path = tmp_path / "a.ann"
    annstore.build(path, [[0, 0]]).close()
    with Store(path, writable=True) as store, Writer(store, 1) as writer:
        writer.commit(replace(writer.manifest, settings=writer.manifest.settings | {"eps": eps}))
    with pytest.raises(annstore.CorruptIndexError, match="eps"):
        annstore.open(path)


def test_verify_compares_answers_with_a_scan(tmp_path, rng):
    path, sites = tmp_path / "a.ann", rng.normal(size=(3000, 2))
    sites /= np.linalg.norm(sites, axis=1, keepdims=True)
    with annstore.build(path, sites, eps=1) as index, Store(path, writable=True) as store:
        index.verify()
        with Writer(store, 1) as writer:
            (segment,) = writer.manifest.segments
            boastful = replace(segment.details, diagram=replace(segment.details.diagram, eps=1e-6))
            settings = writer.manifest.settings | {"eps": 1e-6}
            writer.commit(
                replace(writer.manifest, settings=settings, segments=(replace(segment, details=boastful),))
            )
        with pytest.raises(annstore.CorruptIndexError, match="scan"):
            annstore.open(path).verify()


def test_verify_reads_the_file_and_not_the_cache(path, sites):
    with annstore.open(path) as index, Store(path).snapshot() as snapshot:
        ledger.check(index, sites)
        index.verify()
        frame = snapshot.frame(1, next(snapshot.nodes(1)))
        with open(path, "r+b") as file:
            file.seek(path.read_bytes().index(frame) + len(frame) - 4)
            file.write(b"oops")
        with pytest.raises(annstore.CorruptIndexError, match="segment 1"):
            index.verify()
