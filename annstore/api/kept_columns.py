"""Finds the kept columns of many sites, reading each block of them once."""

from collections.abc import Iterator
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from annstore.arrays import Ints
from annstore.errors import CorruptIndexError
from annstore.storage.ids import IdLookup, are_first, sort_with_order
from annstore.storage.manifest import Segment
from annstore.storage.records import damaged
from annstore.storage.snapshot import Snapshot
from annstore.tables import kept

if TYPE_CHECKING:
    from annstore.api.rows import SiteReader


def read_block(snapshot: Snapshot, segment: Segment, node: int, rows: int) -> Any:
    """The kept columns of the block of ids at `node`."""
    table = kept.decode(snapshot.read(segment.number, node + 1))
    if len(table) != rows:
        raise damaged(segment.number, node + 1, "it does not have a row for each id")
    return table


class _TooWideError(Exception):
    pass


class KeptColumns:
    def __init__(self, reader: "SiteReader") -> None:
        self._reader, self._state, self._snapshot = reader, reader.state, reader.snapshot

    def gather_in_parts(self, ids: Ints, max_bytes: int) -> Iterator[tuple[slice, Any, Ints]]:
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

    def gather(self, ids: Ints, max_bytes: float = inf) -> tuple[Any, Ints]:
        """A table with a row for each distinct id, and which row that is for each. The sites are live."""
        sorted_ids, order = sort_with_order(ids)
        is_first = are_first(sorted_ids)
        distinct = sorted_ids[is_first]
        tables, position, count = [], np.full(len(distinct), -1), 0
        for segment in self._state.manifest.segments:
            places = IdLookup(self._snapshot, segment).find(self._reader.host, distinct)
            here = np.flatnonzero((places.leaves != 0) & ~self._reader.is_deleted(segment, distinct))
            rows, spans = places.rows[here], np.searchsorted(here, places.blocks[:, 1:3]).tolist()
            for (node, _, _, size), (first, end) in zip(places.blocks.tolist(), spans, strict=True):
                if first < end:
                    tables.append(kept.take(read_block(self._snapshot, segment, node, size), rows[first:end]))
                    max_bytes -= tables[-1].get_total_buffer_size()
                    if max_bytes < 0:
                        raise _TooWideError
            position[here] = np.arange(count, count + len(here))
            count += len(here)
        if (position < 0).any():
            raise CorruptIndexError(
                f"the id lookup is damaged: it lacks the id {distinct[position.argmin()]}"
            )
        rows = np.empty_like(order)
        rows[order] = position[np.cumsum(is_first) - 1]
        return kept.concat(tables, self._state.layout), rows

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
