"""Checks that a segment's directory of keys leads from each key to its site, and holds nothing else."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.contents.ids import numbers_in
from annstore.contents.rows import SiteReader
from annstore.distances.results import MISSING
from annstore.storage import keys as key_records
from annstore.storage import numbering
from annstore.storage.ids import IdLookup
from annstore.storage.manifest import Segment

if TYPE_CHECKING:
    import pyarrow as pa

Expect = Callable[[object, str], None]


def check_keys_of_block(
    reader: SiteReader, segment: Segment, numbers: Ints, table: pa.Table, expect: Expect
) -> int:
    """Returns what the block adds to a digest of each key's hash and number."""
    from annstore.tables.stored import kept

    keys = kept.keys_of(table)
    expect(None not in keys, "one of its keys is null")
    places = engine.places_of_keys(keys, key_records.SPARE_BITS)
    order = np.argsort(places)
    order = order[~reader.are_deleted(segment, numbers[order])]
    segments = reader.state.manifest.segments
    for older in segments[: segments.index(segment)]:
        found = numbers_in(reader, older, np.array(keys, object)[order], places[order])
        expect(
            reader.are_deleted(older, found[found != MISSING]).all(),
            "one of its keys is alive in another segment too",
        )
    return engine.digest(places, numbers)


def check_directory_of_keys(reader: SiteReader, segment: Segment, digest: int, expect: Expect) -> int:
    """`digest` is the sum over the segment's blocks. Returns the number of records."""
    root = key_records.root_of(segment)
    lookup, ranks = IdLookup(reader.snapshot, segment, root), (1 << key_records.SPARE_BITS) - 1
    last, blocks, ranges = -1, 0, set()
    for _, node in lookup.directory():
        _, places, entries = lookup.block(node)
        before = np.append(last, places[:-1])
        is_in_turn = (places > before) & ((places & ranks == 0) | (places == before + 1))
        is_found = np.array_equal(lookup.find(reader.host, places).leaves, entries)
        expect(is_in_turn.all() and is_found, "its directory of keys is out of order")
        digest -= engine.digest(places & ~ranks, entries - 1)
        last, blocks = places[-1], blocks + 1
        ranges.add(numbering.split(node)[1])
    expect(digest % 2**64 == 0, "its directory of keys and its sites disagree")
    records = blocks + len(ranges) + 1
    expect(
        segment.details.keys and records == segment.details.keys.records,
        "its keys differ from the manifest's",
    )
    return records
