"""Reads stored sites back: by id, in the tree's order, or in order of id."""

from __future__ import annotations

import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from itertools import islice, takewhile
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.intake import Sites
from annstore.contents.state import State
from annstore.errors import CorruptIndexError, InputError
from annstore.search.host import Host
from annstore.storage import numbering
from annstore.storage.ids import IdBlock, IdLookup, among, distinct, sort_with_order
from annstore.storage.manifest import Segment
from annstore.storage.records import damaged
from annstore.storage.scratch import Scratch
from annstore.storage.snapshot import Snapshot

if TYPE_CHECKING:
    import pyarrow as pa

_BATCH_BYTES = 1 << 22


class SiteReader:
    """The sites of one snapshot."""

    def __init__(self, state: State, snapshot: Snapshot) -> None:
        self.state, self.snapshot = state, snapshot
        self.host = Host.reading(snapshot)

    def is_deleted(self, segment: Segment, ids: Ints) -> np.ndarray:
        return among(self.state.deleted(self.snapshot, segment), ids)

    def locate(self, sorted_ids: Ints) -> Iterator[tuple[Segment, Ints, Ints]]:
        """For each segment, the positions of the ids that are alive in it, and their leaves."""
        for segment in self.state.manifest.segments:
            leaves = IdLookup(self.snapshot, segment).find(self.host, sorted_ids).leaves
            here = np.flatnonzero((leaves != 0) & ~self.is_deleted(segment, sorted_ids))
            if len(here):
                yield segment, here, leaves[here]

    def present(self, sorted_ids: Ints) -> tuple[Ints, Floats]:
        """Those of the ids that the index has, and their rows."""
        space = self.state.space
        rows, is_found = np.empty((len(sorted_ids), space.stored_width)), np.zeros(len(sorted_ids), bool)
        for segment, here, leaves in self.locate(sorted_ids):
            for ids, some in self._read_leaves(segment, iter(distinct(leaves).view(np.uint64).tolist())):
                wanted = among(sorted_ids[here], ids)
                at = np.searchsorted(sorted_ids, ids[wanted])
                rows[at], is_found[at] = some[wanted], True
            if not is_found[here].all():
                raise CorruptIndexError(
                    f"segment {segment.number} is damaged: its id lookup names the wrong leaf"
                )
        return sorted_ids[is_found], rows[is_found]

    def table(self, ids: Ints) -> pa.Table:
        from annstore.tables.output.results import to_table

        wanted, inverse = np.unique(ids, return_inverse=True)
        found, rows = self.present(wanted)
        refuse_absent(wanted[~among(found, wanted)])
        layout = self.state.layout
        sites = Sites(ids, rows[inverse], self.kept(ids) if layout.has_kept else None)
        return to_table(self.state.restorer.schema, [self.restore(sites)])

    def export(self, spill_path: PathLike[str] | str, memory: int) -> Generator[pa.RecordBatch, None, None]:
        """The live sites as they went in: older segments first, and each in order of id."""
        for segment in self.state.manifest.segments:
            deleted = self.state.deleted(self.snapshot, segment)
            with closing(self.in_id_order(segment, deleted, spill_path, memory)) as pieces:
                yield from (self.restore(sites) for sites in pieces if len(sites.ids))

    def restore(self, sites: Sites) -> pa.RecordBatch:
        return self.state.restorer.batch(sites.ids, self.state.space.by_role(sites.rows), sites.kept)

    def kept(self, ids: Ints) -> pa.Table:
        """The kept columns of live sites, a row for each id."""
        from annstore.contents.kept_columns import KeptColumns
        from annstore.tables.stored import kept

        return kept.take(*KeptColumns(self.state, self.snapshot).gather(ids))

    def kept_block(self, segment: Segment, block: IdBlock) -> pa.Table:
        """In the types of the index's layout."""
        from annstore.contents.kept_columns import read_block
        from annstore.tables.stored import kept

        return kept.concat(
            [read_block(self.snapshot, segment, block.node, len(block.ids))], self.state.layout
        )

    def in_tree_order(self, segment: Segment, deleted: Ints) -> Iterator[Sites]:
        """Without their kept columns."""
        nodes = takewhile(numbering.node_id(numbering.IDS, 0).__gt__, self.snapshot.nodes(segment.number))
        count = 0
        for ids, rows in self._read_leaves(segment, nodes):
            count += len(ids)
            alive = ~among(deleted, ids) if len(deleted) else slice(None)
            yield Sites(ids[alive], rows[alive], None)
        if count != segment.sites:
            raise CorruptIndexError(
                f"segment {segment.number} is damaged: it has {count} of its {segment.sites} sites"
            )

    def in_id_order(
        self, segment: Segment, deleted: Ints, path: PathLike[str] | str, memory: int
    ) -> Generator[Sites, None, None]:
        """With their kept columns. Rows are sorted through spill files if they outgrow `memory`."""
        lookup, width = IdLookup(self.snapshot, segment), 1 + self.state.space.stored_width
        firsts, nodes = np.array(list(lookup.directory())).T
        piece = max(1 << 20, memory // 10)
        step = max(1, len(nodes) * piece // (8 * width * segment.sites))
        cuts = np.ascontiguousarray(firsts[step::step])
        with Scratch(path, memory_bytes=memory // 4) as scratch:
            ranges = _by_range(scratch, self.in_tree_order(segment, deleted), cuts, piece, width - 1)
            for number, (ids, rows) in enumerate(ranges):
                ids, order = sort_with_order(ids)
                rows = rows.take(order, axis=0, mode="clip")
                if self.state.layout.has_kept:
                    yield from self._with_kept(
                        segment, deleted, nodes[number * step : (number + 1) * step], ids, rows
                    )
                else:
                    yield Sites(ids, rows, None)

    def _with_kept(
        self, segment: Segment, deleted: Ints, nodes: Ints, ids: Ints, rows: Floats
    ) -> Iterator[Sites]:
        lookup, start = IdLookup(self.snapshot, segment), 0
        for block in map(lookup.block, nodes.tolist()):
            alive = np.flatnonzero(~among(deleted, block.ids))
            part = slice(start, start := start + len(alive))
            if not np.array_equal(ids[part], block.ids[alive]):
                raise damaged(segment.number, block.node, "its ids are not those of the site tree")
            yield Sites(ids[part], rows[part], self.kept_block(segment, block).take(alive))
        if start != len(ids):
            raise CorruptIndexError(f"segment {segment.number} is damaged: its id lookup lacks some sites")

    def _read_leaves(self, segment: Segment, nodes: Iterator[int]) -> Iterator[tuple[Ints, Floats]]:
        geometry = self.state.space.geometry
        while some := list(islice(nodes, max(1, _BATCH_BYTES // (512 * geometry.site_width)))):
            yield engine.read_leaves(geometry, self.host, segment.number, some)


def refuse_absent(absent: Ints) -> None:
    if len(absent):
        more = f", nor {len(absent) - 1:,} more of those given" if len(absent) > 1 else ""
        raise InputError(f"the index has no site with the id {absent[0]}{more}")


def _by_range(
    scratch: Scratch, sites: Iterator[Sites], cuts: Ints, piece: int, width: int
) -> Iterator[tuple[Ints, Floats]]:
    """The ids and rows in each range of ids."""
    names: list[str] = []
    ranges = len(cuts) + 1
    if ranges == 1:  # They fit in memory.
        yield from _regrouped(sites, sys.maxsize)
        return
    for ids, rows in _regrouped(sites, piece):
        names.append(f"rows-{len(names)}")
        spill.scatter(scratch, names[-1], [ids, rows], engine.ranges_of(cuts, ids), ranges)
    for number in range(ranges):
        rows = spill.gather(scratch, names, 1, number, ranges, np.float64)
        yield spill.gather(scratch, names, 0, number, ranges), rows.reshape(-1, width)


def _regrouped(batches: Iterator[Sites], size: int) -> Iterator[tuple[Ints, Floats]]:
    """Ids and rows, in pieces of about that many bytes."""
    ids: list[Ints] = []
    rows: list[Floats] = []
    for sites in batches:
        ids.append(sites.ids)
        rows.append(sites.rows)
        if sum(part.nbytes for part in ids + rows) >= size:
            yield np.concatenate(ids), np.concatenate(rows)
            ids, rows = [], []
    if ids:
        yield np.concatenate(ids), np.concatenate(rows)
