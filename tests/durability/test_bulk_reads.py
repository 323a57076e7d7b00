"""A batch reads its records many at a time. Each is checked as a lone one is, and Ctrl-C gets through."""

import signal
import struct

import lmdb
import numpy as np
import pytest
import zstandard
from processes import in_child

import annstore
from annstore.storage import numbering, readahead, records
from annstore.storage.snapshot import Snapshot

SITES = np.random.default_rng(0).random((30_000, 2))
QUERIES = np.random.default_rng(1).random((20_000, 2))


@pytest.fixture
def path(tmp_path):
    annstore.build(tmp_path / "a.ann", SITES, diagram=False).close()
    return tmp_path / "a.ann"


def content(frame):
    return zstandard.decompress(frame)


def with_a_false_size(frame, _):
    header = b"\x28\xb5\x2f\xfd\xe4" + struct.pack("<Q", 1 << 50)
    return header + frame[zstandard.frame_header_size(frame) :]


# From a record's frame and its neighbour's, what to store instead.
DAMAGE = {
    "missing": lambda frame, other: None,
    "empty": lambda frame, other: b"",
    "flipped": lambda frame, other: frame[:200] + bytes([frame[200] ^ 1]) + frame[201:],
    "cut short": lambda frame, other: frame[:-2],
    "another's": lambda frame, other: other,
    "no checksum": lambda frame, other: zstandard.ZstdCompressor().compress(content(frame)),
    "false size": with_a_false_size,
}


@pytest.mark.parametrize("has_bulk", [True, False])
@pytest.mark.parametrize("damage", DAMAGE)
def test_one_damaged_leaf_among_many_is_named(path, monkeypatch, damage, has_bulk):
    monkeypatch.setattr(records, "_HAS_BULK", has_bulk and records._HAS_BULK)
    with lmdb.open(str(path), subdir=False, map_size=1 << 30) as file, file.begin(write=True) as txn:
        frames = {
            key: frame
            for key, frame in txn.cursor()
            if numbering.split(records.KEY.unpack(key)[1])[0] == numbering.TREE
        }
        *_, (_, other), (key, frame) = list(frames.items())[:100]
        changed = DAMAGE[damage](frame, other)
        assert txn.delete(key) if changed is None else txn.put(key, changed)
    with annstore.open(path) as index:
        for ask in (lambda: index.query(QUERIES, workers=2), lambda: index.query_radius(QUERIES, 0.003)):
            with pytest.raises(annstore.CorruptIndexError, match=f"record {records.KEY.unpack(key)[1]} "):
                ask()


@pytest.mark.parametrize("k", [1, 5])
def test_a_batch_reads_few_records_alone(path, monkeypatch, k):
    alone, read = [], Snapshot.read
    monkeypatch.setattr(Snapshot, "read", lambda *arguments: alone.append(1) or read(*arguments))
    with annstore.open(path, cache=0) as index:
        index.query(QUERIES, k)
        assert 0 < len(alone) < index.info()["tree"]["leaves"] / 5


def test_only_a_dense_batch_that_waits_for_the_disk_reads_ahead(path, monkeypatch):
    advice, faults = [], iter(range(10**9))
    monkeypatch.setattr(readahead, "_madvise", lambda *request: advice.append(request))
    monkeypatch.setattr(readahead, "_major_faults", lambda: 0)
    with annstore.open(path, cache=0) as index:
        expected = index.query(QUERIES).ids
        monkeypatch.setattr(readahead, "_major_faults", faults.__next__)
        index.query(QUERIES[:3])
        assert not advice
        assert np.array_equal(index.query(QUERIES).ids, expected)
    assert advice and len(set(advice)) == len(advice)


@pytest.mark.parametrize(("method", "workers"), [("query", 1), ("query", 2), ("query_radius", 1)])
def test_ctrl_c_stops_a_batch_that_would_take_minutes(tmp_path, method, workers):
    rng = np.random.default_rng(0)
    annstore.build(tmp_path / "a.ann", rng.random((50_000, 64))).close()

    def interrupted():
        queries = np.broadcast_to(rng.random(64), (1_000_000, 64))
        with annstore.open(tmp_path / "a.ann") as index:
            signal.signal(signal.SIGALRM, signal.default_int_handler)
            signal.setitimer(signal.ITIMER_REAL, 1.5)
            with pytest.raises(KeyboardInterrupt):
                options = {"k": 5, "eps": 0} if method == "query" else {"r": 1.5}
                getattr(index, method)(queries, **options, workers=workers)
            return index.query(queries[0]).ids.shape

    assert in_child(interrupted) == (1,)


@pytest.mark.parametrize("places", [1, 3, len(QUERIES)])
def test_threads_that_share_the_sorting_answer_every_query(path, places):
    queries = np.resize(QUERIES[:places], QUERIES.shape)
    with annstore.open(path) as index:
        for alone, shared in zip(index.query(queries), index.query(queries, workers=5), strict=True):
            assert np.array_equal(alone, shared)


def test_a_search_ends_though_each_leaf_fills_a_fetch(tmp_path, monkeypatch):
    """A walk asks for its record's siblings too. They must not crowd that record out."""
    rng, d = np.random.default_rng(0), 48
    sites, roots = rng.random((512, d)), rng.normal(0, 0.02, (512, d, d))
    precisions = np.eye(d) + roots @ roots.transpose(0, 2, 1)
    annstore.build(tmp_path / "a.ann", sites, distance="mahalanobis", precisions=precisions).close()
    fetches, read_some = iter(range(200)), Snapshot.read_some
    monkeypatch.setattr(Snapshot, "read_some", lambda *arguments: (next(fetches), read_some(*arguments))[1])
    with annstore.open(tmp_path / "a.ann", cache=0) as index:
        within = index.query_radius(np.ones(d), 100)
        assert len(within.ids) == len(sites) and index.query(np.ones(d), eps=0).ids[0] == within.ids[0]
