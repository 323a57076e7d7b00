"""Finds the kept columns of many sites, reading each block of them once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.contents.state import State
from annstore.errors import CorruptIndexError
from annstore.search.host import Host
from annstore.storage.ids import IdLookup, IdPlaces, among, are_first, sort_with_order
from annstore.storage.manifest import Segment
from annstore.storage.records import damaged
from annstore.storage.snapshot import Snapshot
from annstore.tables.stored import kept

if TYPE_CHECKING:
    import pyarrow as pa

_JOINED_BYTES = 1 << 20


def read_block(
    snapshot: Snapshot,
    segment: Segment,
    node: int,
    rows: int,
    decode: Callable[[bytes], pa.Table] = kept.decode,
) -> pa.Table:
    """The kept columns of the block of ids at `node`."""
    table = decode(snapshot.read(segment.number, node + 1))
    if len(table) != rows:
        raise damaged(segment.number, node + 1, "it does not have a row for each id")
    return table


def _rows_of(ids: Ints, found: list[Ints]) -> Ints:
    """The row of each id. `found` has the positions of those in each segment, whose rows come in turn."""
    rows, count = np.full(len(ids), -1), 0
    for here in found:
        rows[here] = np.arange(count, count + len(here))
        count += len(here)
    if (rows < 0).any():
        raise CorruptIndexError(f"the id lookup is damaged: it lacks the id {ids[rows.argmin()]}")
    return rows


class _TooWideError(Exception):
    pass


class KeptColumns:
    def __init__(self, state: State, snapshot: Snapshot) -> None:
        self._state, self._snapshot, self._host = state, snapshot, Host.reading(snapshot)

    def gather_in_parts(self, ids: Ints, max_bytes: int) -> Iterator[tuple[slice, pa.Table, Ints]]:
        """Runs of the ids, each with its `gather`. They are as long as fits, whatever was estimated."""
        start, step = 0, len(ids)
        while start < len(ids):
            part = slice(start, start + step)
            try:
                table, rows = self.gather(ids[part], max_bytes if step > 1 else inf)
            except _TooWideError:
                step = -(-step // 4)
                continue
            self.bytes_per_site = max(self.bytes_per_site, table.nbytes // len(table))
            yield part, table, rows
            start += step

    def gather(self, ids: Ints, max_bytes: float = inf) -> tuple[pa.Table, Ints]:
        """A table with a row for each distinct id, and which row that is for each. The sites are live."""
        sorted_ids, order = sort_with_order(ids)
        is_first = are_first(sorted_ids)
        distinct = sorted_ids[is_first]
        tables, found = [], []
        for segment in self._state.manifest.segments:
            places = IdLookup(self._snapshot, segment).find(self._host, distinct)
            is_deleted = among(self._state.deleted(self._snapshot, segment), distinct)
            found.append(np.flatnonzero((places.leaves != 0) & ~is_deleted))
            for table in self._read_rows(segment, places, found[-1]):
                tables.append(table)
                max_bytes -= table.get_total_buffer_size()
                if max_bytes < 0:
                    raise _TooWideError
        rows = is_first.astype(np.int64)  # summing as it converts would take several times as long
        rows[:1] = 0
        np.cumsum(rows, out=rows)
        if len(found) != 1 or len(found[0]) != len(distinct):  # or else the rows are in order of id already
            rows = _rows_of(distinct, found)[rows]
        unsorted = sorted_ids  # which is no longer needed
        unsorted[order] = rows
        return kept.concat(tables, self._state.layout), unsorted

    def _read_rows(self, segment: Segment, places: IdPlaces, wanted: Ints) -> Iterator[pa.Table]:
        """The rows of the `wanted` places, in order. Blocks are joined first, as each `take` is costly."""
        rows, spans = places.rows[wanted], np.searchsorted(wanted, places.blocks[:, 1:3]).tolist()
        blocks, start, offset, size, decoder = [], 0, 0, 0, kept.Decoder()
        for (node, _, _, count), (first, end) in zip(places.blocks.tolist(), spans, strict=True):
            if first == end:
                continue
            blocks.append(read_block(self._snapshot, segment, node, count, decoder.decode))
            rows[first:end] += offset
            offset, size = offset + count, size + blocks[-1].get_total_buffer_size()
            if size >= _JOINED_BYTES or offset >= _JOINED_BYTES or end == len(rows):
                yield kept.take(kept.join(blocks, self._state.layout), rows[start:end])
                blocks, start, offset, size = [], end, 0, 0

    @cached_property
    def bytes_per_site(self) -> int:
        """An estimate, from the first block of each segment. It rises when wider rows are met."""
        sizes = [0]
        for segment in self._state.manifest.segments:
            lookup = IdLookup(self._snapshot, segment)
            block = lookup.block(next(lookup.directory())[1])
            sizes.append(
                read_block(self._snapshot, segment, block.node, len(block.ids)).nbytes // len(block.ids)
            )
        return max(sizes)
