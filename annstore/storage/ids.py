"""Records of sorted ids: a segment's lookup from id to leaf, and runs of tombstones.

The lookup is a directory of ranges, a directory of blocks for each range, and the blocks. A block
holds ids and their leaves, and the record after it holds their kept columns.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from annstore.arrays import Ints
from annstore.storage import numbering
from annstore.storage.manifest import Segment, Tombstones
from annstore.storage.records import damaged
from annstore.storage.snapshot import Snapshot

TOMBSTONES_PER_RECORD = 1 << 14


def encode(ids: Ints, *columns: Ints) -> bytes:
    """Ascending ids, as differences, and columns beside them, in planes of bytes."""
    words = np.concatenate([ids[:1], ids[1:] - ids[:-1], *columns], dtype="<i8")
    return words.view(np.uint8).reshape(-1, 8).T.tobytes()


def read(snapshot: Snapshot, segment: int, node: int, columns: int = 1) -> Ints:
    payload = snapshot.read(segment, node)
    if not payload or len(payload) % (8 * columns):
        raise damaged(segment, node, "it is not a list of ids")
    table = np.frombuffer(payload, np.uint8).reshape(8, -1).T.copy().view("<i8").reshape(columns, -1)
    ids = np.cumsum(table[0], out=table[0])
    if not (ids[:-1] < ids[1:]).all():
        raise damaged(segment, node, "its ids are out of order")
    return table


def read_tombstones(snapshot: Snapshot, run: Tombstones) -> Ints:
    ids = np.concatenate(
        [read(snapshot, run.number, node)[0] for node in range(-(-run.count // TOMBSTONES_PER_RECORD))]
    )
    if len(ids) != run.count:
        raise damaged(run.number, 0, "it does not hold the number of tombstones that the manifest gives")
    return ids


def among(sorted_ids: Ints, ids: Ints) -> np.ndarray:
    """Which of `ids` are in a sorted array."""
    if not len(sorted_ids):
        return np.zeros(len(ids), bool)
    return sorted_ids.take(np.searchsorted(sorted_ids, ids), mode="clip") == ids


class IdBlock(NamedTuple):
    node: int
    ids: Ints
    leaves: Ints


class IdLookup:
    def __init__(self, snapshot: Snapshot, segment: Segment) -> None:
        self._snapshot, self._segment = snapshot, segment.number
        self._root = numbering.node_id(numbering.IDS, segment.details.id_ranges)

    def block(self, node: int) -> IdBlock:
        return IdBlock(node, *read(self._snapshot, self._segment, node, 2))

    def directory(self) -> Iterator[tuple[int, int]]:
        """The first id and the node of each block, in order."""
        for directory in self._entries(self._root)[1].tolist():
            yield from zip(*self._entries(directory).tolist(), strict=True)

    def blocks_for(self, sorted_ids: Ints, node: int | None = None) -> Iterator[tuple[int, slice]]:
        """The node of each block that may hold some of the ids, and which those are."""
        firsts, children = self._entries(self._root if node is None else node)
        edges = np.append(np.searchsorted(sorted_ids, firsts), len(sorted_ids))
        for at in np.flatnonzero(edges[:-1] < edges[1:]).tolist():
            start, stop = edges[at : at + 2].tolist()
            if node is not None:
                yield int(children[at]), slice(start, stop)
                continue
            for block, part in self.blocks_for(sorted_ids[start:stop], int(children[at])):
                yield block, slice(start + part.start, start + part.stop)

    def leaves_of(self, sorted_ids: Ints) -> Ints:
        """The leaf that holds each id, or 0."""
        leaves = np.zeros(len(sorted_ids), np.int64)
        for node, part in self.blocks_for(sorted_ids):
            block = self.block(node)
            at = np.minimum(np.searchsorted(block.ids, sorted_ids[part]), len(block.ids) - 1)
            leaves[part] = np.where(block.ids[at] == sorted_ids[part], block.leaves[at], 0)
        return leaves

    def _entries(self, node: int) -> Ints:
        table = read(self._snapshot, self._segment, node, 2)
        if (table[1] <= 0).any():
            raise damaged(self._segment, node, "it refers to no record")
        return table
