"""Finds sites by id. A few are found through cached records, and many by reading each record once."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.contents.state import State
from annstore.errors import CorruptIndexError
from annstore.search.host import Host, Records
from annstore.storage import ids as id_records
from annstore.storage.ids import among, distinct, distinct_with_inverse
from annstore.storage.manifest import Segment, Tombstones
from annstore.storage.records import damaged

if TYPE_CHECKING:
    from annstore.tables.stored.blocks import FlatColumns

FEW = 16
_BATCH_BYTES = 1 << 22
# The node of an id's block, its row there, the block's number of rows, and the leaf of its site.
Place = tuple[int, int, int, int]


class Picks(NamedTuple):
    """Rows of some blocks of a segment."""

    segment: Segment
    blocks: Ints  # for each: its node, its number of rows, and the first and the end of its part of `rows`
    rows: NDArray[np.int32] | None  # None for every row

    @property
    def kept_blocks(self) -> Ints:
        """`blocks`, but with the node of the first record of kept columns, which follows that of the ids."""
        return self.blocks + np.array([1, 0, 0, 0], np.int64)


class Lookups:
    def __init__(self, state: State, records: Records) -> None:
        self.state, self.records = state, records
        self.host = Host.reading(records)
        self.cached = state.records.get

    def remember(self, key: tuple[int, Hashable], value: object, size: int) -> None:
        """The number of a segment that is not yet committed may be used again, so it is no key."""
        if key[0] < self.state.first_uncommitted:
            self.state.records.put(key, value, size)

    def payload(self, segment: int, node: int) -> bytes:
        payload: bytes | None = self.cached((segment, node))
        if payload is None:
            payload = self.records.read(segment, node)
            self.remember((segment, node), payload, len(payload))
        return payload

    def find_one(self, segment: int, root: int, wanted: int, skips_leaf: bool = False) -> Place | None:
        """In an id lookup, or in a directory of the same form.

        With `skips_leaf` the leaf may be left 0. That spares reading a block of ids that has no gap, as the
        number of rows in its record of flat columns shows.
        """
        node = root
        for level in range(3):  # two directories and a block
            ids, nodes = self.cached((segment, ~node)) or self._load_table(segment, node, has_nodes=True)
            row = bisect_right(ids, wanted) - 1
            if row < 0:
                return None
            block, node = node, nodes[row]
            if skips_leaf and level == 1 and row + 1 < len(ids) and node > 0:
                span = ids[row + 1] - ids[row]
                if span <= id_records.MAX_BLOCK_ROWS and span == id_records.rows_in(
                    self.payload(segment, node + 1)
                ):
                    return node, wanted - ids[row], span, 0
        return (block, row, len(ids), node) if ids[row] == wanted and node else None

    def place_of_live(self, wanted: int, needs_leaf: bool) -> tuple[Segment, Place]:
        """Of the segments that have an id, only the newest can hold it alive.

        Only an index with kept columns may do without the leaf.
        """
        for segment in reversed(self.state.manifest.segments):
            skips_leaf = not needs_leaf and segment.format >= 3
            if place := self.find_one(segment.number, segment.id_root, wanted, skips_leaf):
                return segment, place
        raise _lacking(wanted)

    def _load_table(self, segment: int, node: int, has_nodes: bool) -> Sequence[Sequence[int]]:
        if node < 0:
            raise damaged(segment, 0, "a directory refers to no record")
        table = id_records.read(self.records, segment, node, has_nodes)
        columns = [column.data for column in table]
        self.remember((segment, ~node), columns, table.nbytes + 2 * 300)
        return columns

    def leaves_of(self, segment: Segment, root: int, sorted_ids: Ints) -> Ints:
        """0 for an id that is not there."""
        if len(sorted_ids) > FEW:
            return engine.find_ids(self.host, segment.number, root, sorted_ids)[0]
        places = (self.find_one(segment.number, root, wanted) for wanted in sorted_ids.tolist())
        return np.array([place[3] if place else 0 for place in places], np.int64)

    def are_deleted(self, segment: Segment, ids: Ints) -> np.ndarray:
        if len(ids) > FEW or not segment.tombstones:
            return among(self.state.deleted(self.records, segment), ids)
        return np.array([self.is_deleted(segment, wanted) for wanted in ids.tolist()], bool)

    def is_deleted(self, segment: Segment, wanted: int) -> bool:
        return any(self._is_in_run(run, wanted) for run in segment.tombstones)

    def _is_in_run(self, run: Tombstones, wanted: int) -> bool:
        """A binary search among its records, so that the cost hardly grows with the tombstones."""
        low, high = 0, id_records.records_of(run)
        while low < high:
            node = (low + high) // 2
            (ids,) = self.cached((run.number, ~node)) or self._load_table(run.number, node, has_nodes=False)
            if ids[0] <= wanted <= ids[-1]:
                return ids[bisect_left(ids, wanted)] == wanted
            low, high = (low, node) if wanted < ids[0] else (node + 1, high)
        return False

    def locate(self, sorted_ids: Ints) -> Iterator[tuple[Segment, Ints, Ints]]:
        """For each segment, the positions of the ids that are alive in it, and their leaves."""
        if len(sorted_ids) == 1:  # without NumPy's costs for each segment
            wanted = int(sorted_ids[0])
            for segment in self.state.manifest.segments:
                place = self.find_one(segment.number, segment.id_root, wanted)
                if place and not self.is_deleted(segment, wanted):
                    yield segment, np.zeros(1, np.int64), np.array([place[3]])
            return
        for segment in self.state.manifest.segments:
            leaves = self.leaves_of(segment, segment.id_root, sorted_ids)
            here = leaves.nonzero()[0]
            here = here[~self.are_deleted(segment, sorted_ids[here])] if len(here) else here
            if len(here):
                yield segment, here, leaves[here]

    def are_live(self, ids: Ints) -> np.ndarray:
        """In any order."""
        sought, inverse = distinct_with_inverse(ids)
        is_live = np.zeros(len(sought), bool)
        for _, here, _ in self.locate(sought):
            is_live[here] = True
        return is_live[inverse]

    def present(self, sorted_ids: Ints) -> tuple[Ints, Floats]:
        """Those of the ids that the index has, and their rows."""
        rows = np.empty((len(sorted_ids), self.state.space.stored_width))
        is_found = np.zeros(len(sorted_ids), bool)
        for segment, here, leaves in self.locate(sorted_ids):
            rows[here], is_found[here] = self.rows_in(segment, sorted_ids[here], leaves), True
        return sorted_ids[is_found], rows[is_found]

    def rows_of_live(self, ids: Ints) -> Floats:
        """In that order."""
        wanted, inverse = distinct_with_inverse(ids)
        found, rows = self.present(wanted)
        if len(found) != len(wanted):
            raise _lacking(wanted[~among(found, wanted)][0])
        return rows[inverse]

    def rows_in(self, segment: Segment, sorted_ids: Ints, leaves: Ints) -> Floats:
        rows = np.empty((len(sorted_ids), self.state.space.stored_width))
        is_found = np.zeros(len(sorted_ids), bool)
        for ids, some in self.read_leaves(segment, iter(distinct(leaves).view(np.uint64).tolist())):
            wanted = among(sorted_ids, ids)
            at = np.searchsorted(sorted_ids, ids[wanted])
            rows[at], is_found[at] = some[wanted], True
        if not is_found.all():
            raise CorruptIndexError(
                f"segment {segment.number} is damaged: its id lookup names the wrong leaf"
            )
        return rows

    def read_leaves(self, segment: Segment, nodes: Iterator[int]) -> Iterator[tuple[Ints, Floats]]:
        geometry = self.state.space.geometry
        while some := list(islice(nodes, max(1, _BATCH_BYTES // (512 * geometry.site_width)))):
            yield engine.read_leaves(geometry, self.host, segment.number, some)

    def picks_in(self, segment: Segment, sorted_ids: Ints) -> tuple[Ints, Picks]:
        """The positions of those ids that the segment has, dead or alive, and where their rows are."""
        leaves, rows, blocks = engine.find_ids(self.host, segment.number, segment.id_root, sorted_ids)
        has_all = leaves.all()
        here = np.arange(len(leaves)) if has_all else leaves.nonzero()[0]
        spans = np.searchsorted(here, blocks[:, 1:3])
        blocks = np.column_stack([blocks[:, 0], blocks[:, 3], spans])[spans[:, 0] < spans[:, 1]]
        return here, Picks(segment, blocks, rows if has_all else rows[here])

    def picks_of_live(self, sorted_ids: Ints) -> Iterator[tuple[Ints, Picks]]:
        """`picks_in` each segment, for distinct ids that are all alive."""
        positions = None  # of the ids that are still sought, unless that is all of them
        for segment in reversed(self.state.manifest.segments):
            here, picks = self.picks_in(segment, sorted_ids)
            if len(here):
                yield here if positions is None else positions[here], picks
            if len(here) == len(sorted_ids):
                return
            rest = np.delete(np.arange(len(sorted_ids)), here)
            sorted_ids, positions = sorted_ids[rest], rest if positions is None else positions[rest]
        if len(sorted_ids):
            raise _lacking(sorted_ids[0])

    def flat_columns(self, segment: Segment) -> FlatColumns:
        """Before format 3 all kept columns were stored as the nested ones are now."""
        from annstore.tables.stored.blocks import NO_FLAT_COLUMNS, FlatColumns

        if segment.format < 3:
            return NO_FLAT_COLUMNS
        return FlatColumns.decode(self.payload(segment.number, segment.id_root + 1), self.state.layout)


def _lacking(wanted: int) -> CorruptIndexError:
    return CorruptIndexError(f"the id lookup is damaged: it lacks the id {wanted}")
