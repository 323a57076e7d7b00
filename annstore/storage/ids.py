"""Records of sorted ids: a segment's lookup from id to leaf, and runs of tombstones.

The lookup is a directory of ranges, a directory of blocks for each range, and the blocks. A block
holds ids and their leaves, and the records after it hold their kept columns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.storage.manifest import Segment, Tombstones
from annstore.storage.records import damaged
from annstore.storage.snapshot import Records

TOMBSTONES_PER_RECORD = 1 << 14
MAX_BLOCK_ROWS = 4096


def read(snapshot: Records, segment: int, node: int, has_nodes: bool = False) -> Ints:
    return engine.decode_ids(segment, node, snapshot.read(segment, node), has_nodes)


def rows_in(flat_columns: bytes) -> int:
    """The payload of a block's flat columns begins with their number of rows."""
    return int.from_bytes(flat_columns[:4], "little")


def records_of(run: Tombstones) -> int:
    return -(-run.count // TOMBSTONES_PER_RECORD)


def read_tombstones(snapshot: Records, run: Tombstones) -> Ints:
    ids = np.concatenate([read(snapshot, run.number, node)[0] for node in range(records_of(run))])
    if len(ids) != run.count:
        raise damaged(run.number, 0, "it does not hold the number of tombstones that the manifest gives")
    return ids


def among(sorted_ids: Ints, ids: Ints) -> np.ndarray:
    """Which of `ids` are in a sorted array."""
    if not len(sorted_ids):
        return np.zeros(len(ids), bool)
    return sorted_ids.take(np.searchsorted(sorted_ids, ids), mode="clip") == ids


def distinct(ids: Ints) -> Ints:
    """Sorted, without repeats. `np.unique` hashes, which takes many times as long."""
    ids = np.sort(ids)
    is_first = are_first(ids)
    return ids if is_first.all() else ids[is_first]


def distinct_with_inverse(ids: Ints) -> tuple[Ints, Ints]:
    """`distinct`, and the position there of each id."""
    if len(ids) < 2:
        return ids, np.zeros(len(ids), np.int64)
    if ranked := engine.rank_dense_ids(ids):
        return ranked
    sorted_ids, order = sort_with_order(ids)
    is_first = are_first(sorted_ids)
    found = sorted_ids[is_first]
    positions = is_first.astype(np.int64)  # summing as it converts would take several times as long
    positions[0] = 0
    np.cumsum(positions, out=positions)
    sorted_ids[order] = positions  # which are no longer needed
    return found, sorted_ids


def are_first(sorted_ids: Ints) -> np.ndarray:
    """Which ids differ from the one before."""
    is_first = np.ones(len(sorted_ids), bool)
    np.not_equal(sorted_ids[1:], sorted_ids[:-1], out=is_first[1:])
    return is_first


def sort_with_order(ids: Ints) -> tuple[Ints, Ints]:
    """The ids sorted, and where each was. If both fit one word, that sorts far faster than `argsort`."""
    bits = len(ids).bit_length()
    if not len(ids) or (int(ids.max()) - int(ids.min())).bit_length() + bits > 63:
        order = np.argsort(ids)
        return ids[order], order
    lowest = ids.min()
    words = ids - lowest
    words <<= bits
    words |= np.arange(len(ids))
    words.sort()
    order = words & (1 << bits) - 1
    words >>= bits
    words += lowest
    return words, order


class IdBlock(NamedTuple):
    node: int
    ids: Ints
    leaves: Ints


class IdPlaces(NamedTuple):
    leaves: Ints  # 0 for an id that the segment lacks
    rows: NDArray[np.int32]  # of each id in its block
    blocks: Ints  # for each: its node, the first and the end of the ids sought in it, and its rows


class IdLookup:
    def __init__(self, snapshot: Records, segment: Segment, root: int | None = None) -> None:
        """With a `root`, another lookup of the same form."""
        self._snapshot, self._segment = snapshot, segment.number
        self._root = root or segment.id_root

    def block(self, node: int) -> IdBlock:
        return IdBlock(node, *read(self._snapshot, self._segment, node, has_nodes=True))

    def directory(self) -> Iterator[tuple[int, int]]:
        """The first id and the node of each block, in order."""
        for directory in self._entries(self._root)[1].tolist():
            yield from zip(*self._entries(directory).tolist(), strict=True)

    def find(self, host: object, sorted_ids: Ints) -> IdPlaces:
        """`host` reads from the same snapshot."""
        return IdPlaces(*engine.find_ids(host, self._segment, self._root, sorted_ids))

    def _entries(self, node: int) -> Ints:
        table = read(self._snapshot, self._segment, node, has_nodes=True)
        if (table[1] <= 0).any():
            raise damaged(self._segment, node, "it refers to no record")
        return table
