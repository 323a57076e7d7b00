"""Reads whole sites back: by id, in the tree's order, or in order of id."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial
from itertools import takewhile
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.intake import Sites, joined, regrouped
from annstore.contents.lookups import Lookups, Picks
from annstore.contents.state import State
from annstore.errors import CorruptIndexError
from annstore.storage import numbering
from annstore.storage.ids import IdLookup, sort_with_order
from annstore.storage.manifest import Segment
from annstore.storage.scratch import Scratch
from annstore.storage.snapshot import Snapshot
from annstore.tables.columns.layout import Layout

if TYPE_CHECKING:
    import pyarrow as pa

_BLOCKS_AT_ONCE = 128
SpillPath = PathLike[str] | str


class SiteReader(Lookups):
    """The sites of one snapshot. Spill files go beside `spill_path`."""

    def __init__(self, state: State, snapshot: Snapshot, spill_path: SpillPath) -> None:
        super().__init__(state, snapshot)
        self.snapshot, self.spill_path = snapshot, spill_path

    def sites(self, ids: Ints) -> Sites:
        """Live ones, in that order."""
        if not self.state.layout.has_kept:
            return Sites(ids, self.rows_of_live(ids), None)
        from annstore.contents.kept_columns import KeptColumns
        from annstore.tables.stored import kept

        return Sites(ids, self.rows_of_live(ids), kept.take(*KeptColumns(self).gather(ids)))

    def table(self, ids: Ints) -> pa.Table:
        from annstore.tables.output.results import to_table

        return to_table(self.state.restorer.schema, [self.restore(self.sites(ids))])

    def restore(self, sites: Sites) -> pa.RecordBatch:
        return self.state.restorer.batch(sites.ids, self.state.space.by_role(sites.rows), sites.kept)

    def live_sites(
        self, memory: int, kept_names: Sequence[str] | None = None
    ) -> Generator[Sites, None, None]:
        """In order of id within each segment, older ones first. Keys are in that order throughout."""
        segments, layout = self.state.manifest.segments, self.state.layout
        total = sum(segment.sites for segment in segments)
        with ExitStack() as stack:
            streams = []
            for segment in segments:
                share = memory * segment.sites // total if layout.key else memory
                sites = stack.enter_context(closing(self.in_id_order(segment, share, kept_names)))
                streams.append(without(sites, partial(self.are_deleted, segment)))
            yield from _merged(streams, layout) if layout.key else (sites for one in streams for sites in one)

    def in_tree_order(self, segment: Segment) -> Iterator[Sites]:
        """Deleted sites too, without their kept columns."""
        nodes = takewhile(numbering.node_id(numbering.IDS, 0).__gt__, self.snapshot.nodes(segment.number))
        count = 0
        for ids, rows in self.read_leaves(segment, nodes):
            count += len(ids)
            yield Sites(ids, rows, None)
        if count != segment.sites:
            raise CorruptIndexError(
                f"segment {segment.number} is damaged: it has {count} of its {segment.sites} sites"
            )

    def in_id_order(
        self, segment: Segment, memory: int, kept_names: Sequence[str] | None = None
    ) -> Generator[Sites, None, None]:
        """Deleted sites too, with those kept columns or all. Rows that outgrow `memory` are spilled."""
        width = self.state.space.stored_width
        firsts, nodes = np.array(list(IdLookup(self.snapshot, segment).directory())).T
        piece = max(1 << 20, memory // 10)
        step = max(1, len(nodes) * piece // (8 * (1 + width) * segment.sites))
        cuts = np.ascontiguousarray(firsts[step::step])
        ranges = self._by_range(segment, cuts, piece, memory // 4)
        with closing(ranges):
            for number, (ids, rows) in enumerate(ranges):
                ids, order = sort_with_order(ids)
                rows, start = rows.take(order, axis=0, mode="clip"), 0
                if kept_names == [] or not self.state.layout.has_kept:
                    yield Sites(ids, rows, None)
                    continue
                for sites in self.in_blocks(segment, nodes[number * step : (number + 1) * step], kept_names):
                    part = slice(start, start := start + len(sites.ids))
                    if not np.array_equal(ids[part], sites.ids):
                        start = -1
                        break
                    yield sites._replace(rows=rows[part])
                if start != len(ids):
                    raise CorruptIndexError(
                        f"segment {segment.number} is damaged: its id lookup and its site tree disagree"
                    )

    def in_blocks(self, segment: Segment, nodes: Ints, kept_names: Sequence[str] | None) -> Iterator[Sites]:
        """The ids in those blocks, with those kept columns or all, and no rows."""
        from annstore.contents.kept_columns import KeptColumns

        columns = None if kept_names == [] else KeptColumns(self, kept_names)
        for start in range(0, len(nodes), _BLOCKS_AT_ONCE):
            ids, blocks = engine.read_ids(
                self.host, segment.number, nodes[start : start + _BLOCKS_AT_ONCE].tolist()
            )
            for table in columns.read(Picks(segment, blocks, None)) if columns else [None]:
                count = len(ids if table is None else table)
                yield Sites(ids[:count], np.empty((count, 0)), table)
                ids = ids[count:]

    def _by_range(
        self, segment: Segment, cuts: Ints, piece: int, memory: int
    ) -> Generator[tuple[Ints, Floats], None, None]:
        """The ids and rows in each range of ids."""
        names: list[str] = []
        ranges, layout = len(cuts) + 1, self.state.layout
        if ranges == 1:  # They fit in memory.
            yield joined(list(self.in_tree_order(segment)), layout)[:2]
            return
        with Scratch(self.spill_path, memory_bytes=memory) as scratch:
            for ids, rows, _ in regrouped(self.in_tree_order(segment), piece, layout):
                names.append(f"rows-{len(names)}")
                spill.scatter(scratch, names[-1], [ids, rows], engine.ranges_of(cuts, ids), ranges)
            for number in range(ranges):
                rows = spill.gather(scratch, names, 1, number, ranges, np.float64)
                yield (
                    spill.gather(scratch, names, 0, number, ranges),
                    rows.reshape(-1, self.state.space.stored_width),
                )


def without(batches: Iterable[Sites], are_dead: Callable[[Ints], np.ndarray]) -> Iterator[Sites]:
    """The other sites, in batches that are not empty."""
    for sites in batches:
        is_dead = are_dead(sites.ids)
        if not is_dead.all():
            yield sites.take(np.flatnonzero(~is_dead)) if is_dead.any() else sites


def _merged(streams: Sequence[Iterator[Sites]], layout: Layout) -> Iterator[Sites]:
    """Streams that are each in order of id, as one."""
    heads = {stream: head for stream in streams if (head := next(stream, None))}
    while heads:
        last, parts = min(head.ids[-1] for head in heads.values()), []
        for stream, head in list(heads.items()):
            count = int(np.searchsorted(head.ids, last, "right"))
            parts += [head.cut(slice(count))] if count else []
            if rest := head.cut(slice(count, None)) if count < len(head.ids) else next(stream, None):
                heads[stream] = rest
            else:
                del heads[stream]
        sites = joined(parts, layout)
        yield sites.take(np.argsort(sites.ids, kind="stable")) if len(parts) > 1 else sites
