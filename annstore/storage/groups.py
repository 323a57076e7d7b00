"""A segment's directory of groups. It is an id lookup, whose ids are the groups' keys and whose leaves are
the roots of their trees. The record after each block holds the checks of its keys."""

from collections.abc import Iterator

import numpy as np

from annstore.arrays import Ints
from annstore.storage.ids import IdBlock, IdLookup
from annstore.storage.manifest import Segment
from annstore.storage.records import damaged
from annstore.storage.snapshot import Snapshot


class GroupDirectory:
    def __init__(self, snapshot: Snapshot, segment: Segment) -> None:
        if segment.details.groups is None:
            raise damaged(0, 0, f"segment {segment.number} has no directory of groups")
        self._snapshot, self._segment = snapshot, segment.number
        self._lookup = IdLookup(snapshot, segment, segment.details.groups.root)

    def find(self, host: object, sorted_keys: Ints) -> tuple[Ints, Ints]:
        """Each key's root, or 0, and its check."""
        places = self._lookup.find(host, sorted_keys)
        checks = np.zeros(len(sorted_keys), np.int64)
        for node, first, end, count in places.blocks.tolist():
            checks[first:end] = self._checks(node, count)[places.rows[first:end]]
        return places.leaves, checks

    def blocks(self) -> Iterator[tuple[IdBlock, Ints]]:
        for _, node in self._lookup.directory():
            block = self._lookup.block(node)
            yield block, self._checks(node, len(block.ids))

    def _checks(self, block: int, count: int) -> Ints:
        payload = self._snapshot.read(self._segment, block + 1)
        if len(payload) != 8 * count:
            raise damaged(self._segment, block + 1, "it does not have a check for each group")
        return np.frombuffer(payload, "<i8")
