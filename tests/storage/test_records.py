import json
import random
import struct
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest
import zstandard

from annstore.errors import CorruptIndexError, FormatVersionError, InputError
from annstore.storage import manifest_json, records
from annstore.storage.details import Details, DiagramDetails, TreeDetails
from annstore.storage.manifest import FORMAT, Manifest, Segment, Tombstones
from annstore.storage.records import KEY, pack, unpack

DIAGRAM = DiagramDetails(
    0.1, (0.0, 0.0), (2.0, 2.0), (1.0, 1.0), 1.0, True, (7, 0, 0, 0, 0), 1, 5, 4, 9, 9, 0, 0
)
DETAILS = Details(TreeDetails(6, 1, 0, 0, 1), DIAGRAM, 1, ((0.0, 0.5), (2.0, 1.5)), 1.5, ("a note",))
MANIFEST = Manifest({"name": "é", "eps": 0.1}, (Segment(2, 9, DETAILS, (Tombstones(3, 4),)),), 9, 5, 4)


@pytest.mark.parametrize("size", [0, 1, 1500, 200_000, 3_000_000])
def test_round_trip(size):
    for payload in (random.Random(size).randbytes(size), bytes(size)):
        frame = pack(7, 2**64 - 1, payload)
        assert unpack(7, 2**64 - 1, frame) == payload
        for extra in (1, 1000):
            with pytest.raises(CorruptIndexError):
                unpack(7, 2**64 - 1, frame + bytes(extra))


def test_arrays_are_payloads():
    values = np.arange(12.0).reshape(3, 4)
    assert unpack(1, 2, pack(1, 2, values)) == values.tobytes()


@pytest.mark.parametrize("key", [(1, 3), (2, 2)])
def test_a_record_under_another_key_is_refused(key):
    with pytest.raises(CorruptIndexError, match="another key"):
        unpack(*key, pack(1, 2, b"payload"))


def test_no_flipped_bit_or_cut_changes_a_payload():
    payload = random.Random(0).randbytes(100) + bytes(100)
    frame = pack(1, 2, payload)
    for length in range(len(frame)):
        with pytest.raises(CorruptIndexError):
            unpack(1, 2, frame[:length])
    for bit in range(8 * len(frame)):
        flipped = (int.from_bytes(frame) ^ 1 << bit).to_bytes(len(frame))
        try:
            read = unpack(1, 2, flipped)
        except CorruptIndexError:
            continue
        assert read == payload


@pytest.mark.parametrize("missing", ["write_checksum", "write_content_size"])
def test_a_frame_needs_its_checksum_and_size(missing):
    options = {"write_checksum": True, missing: False}
    with pytest.raises(CorruptIndexError):
        unpack(1, 2, zstandard.ZstdCompressor(**options).compress(b"payload" + KEY.pack(1, 2)))


@pytest.mark.parametrize(("claimed", "blocks"), [(900 << 20, 1), (2**50, 1), (2 << 20, 4000), (5000, 4000)])
def test_a_lying_size_is_not_allocated(claimed, blocks):
    def run_of_zeros(last):
        return (128 << 10 << 3 | 2 | last).to_bytes(3, "little") + b"\0"

    header = zstandard.FRAME_HEADER + struct.pack("<BBQ", 0xC4, 0x48, claimed)
    frame = header + run_of_zeros(0) * (blocks - 1) + run_of_zeros(1) + bytes(4)
    assert zstandard.frame_content_size(frame) == claimed
    tracemalloc.start()
    try:
        with pytest.raises(CorruptIndexError):
            unpack(1, 2, frame)
        assert tracemalloc.get_traced_memory()[1] < 30 << 20
    finally:
        tracemalloc.stop()


def test_an_oversize_record_is_refused(monkeypatch):
    monkeypatch.setattr(records, "MAX_RECORD", 100)
    with pytest.raises(InputError, match="over the limit"):
        pack(1, 2, bytes(101))


def test_threads_pack_and_unpack_at_once():
    def round_trips(seed):
        payload = bytes(random.Random(seed).choices(range(4), k=8000))
        return all(unpack(seed, node, pack(seed, node, payload)) == payload for node in range(300))

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(round_trips, range(8)))


def edited(**changes):
    fields = json.loads(unpack(0, 0, manifest_json.encode(MANIFEST))) | changes
    return pack(0, 0, json.dumps(fields).encode())


def segment(**changes):
    return {"number": 1, "sites": 5, "details": asdict(DETAILS), "tombstones": [], "format": FORMAT} | changes


def with_details(**changes):
    return edited(segments=[segment(details=asdict(DETAILS) | changes)])


def test_manifest_round_trip():
    assert manifest_json.decode(manifest_json.encode(MANIFEST)) == MANIFEST
    assert sorted(MANIFEST.numbers()) == [2, 3]
    assert manifest_json.decode(with_details()).segments == (Segment(1, 5, DETAILS),)


def test_a_newer_format_is_named_whatever_else_changed():
    with pytest.raises(FormatVersionError, match=f"format {FORMAT + 1}"):
        manifest_json.decode(edited(format=FORMAT + 1, segments="of a new kind"))


@pytest.mark.parametrize(
    "frame",
    [
        pack(0, 0, b"\xff"),
        pack(0, 0, b"[]"),
        pack(0, 0, b"[" * 100_000),
        edited(application="other"),
        edited(format=0),
        edited(format=True),
        edited(settings=None),
        edited(next_id=1.5),
        edited(generation=-1),
        edited(segments=[3]),
        edited(segments=[segment(number=0)]),
        edited(segments=[segment(number=4)]),
        edited(segments=[segment(sites=-1)]),
        edited(segments=[segment(format=FORMAT + 1)]),
        edited(segments=[segment(), segment()]),
        edited(segments=[segment(tombstones=[{"number": 1, "count": 1}])]),
        edited(segments=[segment(tombstones=[{"number": 2, "count": 3}, {"number": 3, "count": 3}])]),
        with_details(tree={}),
        with_details(tree=asdict(DETAILS.tree) | {"root": 2**64}),
        with_details(diagram=asdict(DIAGRAM) | {"roots": [-1]}),
        with_details(diagram=asdict(DIAGRAM) | {"eps": float("nan")}),
        with_details(diagram=asdict(DIAGRAM) | {"low": ["0", "0"]}),
        with_details(bounds=[[0.0], [1.0, 1.0]]),
        with_details(id_ranges=0),
        with_details(notes=[1]),
    ],
    ids=lambda frame: f"{len(frame)} bytes",
)
def test_an_invalid_manifest_is_refused(frame):
    with pytest.raises(CorruptIndexError, match="manifest"):
        manifest_json.decode(frame)
