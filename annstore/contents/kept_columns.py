"""Reads some of the kept columns of many sites, and each block of them once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.contents.lookups import Lookups, Picks
from annstore.storage.ids import IdLookup, distinct_with_inverse
from annstore.storage.manifest import Segment
from annstore.storage.records import damaged
from annstore.tables.stored import kept
from annstore.tables.stored.blocks import arrow_records
from annstore.tables.stored.restore import kept_schema

if TYPE_CHECKING:
    import pyarrow as pa

_TABLE_BYTES = 1 << 20


class _TooWideError(Exception):
    pass


class KeptColumns:
    def __init__(self, lookups: Lookups, names: Sequence[str] | None = None) -> None:
        """`names` are among those of `kept_schema`, and default to all. There must be at least one."""
        layout = lookups.state.layout
        self._lookups = lookups
        self.schema = kept_schema(layout) if names is None else kept.select(layout, names)

    def read(self, picks: Picks) -> Iterator[pa.Table]:
        """Those rows in order, in the types of the index's layout, about a megabyte at a time."""
        segment, flat, names = picks.segment, self._lookups.flat_columns(picks.segment), self.schema.names
        flat_names = [name for name in names if name in flat.positions]
        layout, schemas = self._lookups.state.layout, {}
        # The flat columns come first, in the formats that have them.
        for offset, held in enumerate(arrow_records(layout, flat), segment.format >= 3):
            if wanted := [name for name in names if name in held]:
                schemas[offset] = kept.select(layout, wanted)
        blocks = picks.kept_blocks
        while len(blocks):
            tables, done, enough = list["pa.Table"](), len(blocks), _TABLE_BYTES
            for offset, schema in schemas.items():
                table, done = self._read_arrow(picks._replace(blocks=blocks[:done]), offset, schema)
                tables, enough = [*(earlier[: len(table)] for earlier in tables), table], 1 << 62
            if flat_names:
                host = self._lookups.host
                table, done = flat.read(host, segment.number, blocks[:done], picks.rows, flat_names, enough)
                tables.append(table)
            yield kept.concat_as(
                [kept.side_by_side(tables, names) if len(tables) > 1 else table], self.schema
            )
            blocks = blocks[done:]

    def _read_arrow(self, picks: Picks, offset: int, schema: pa.Schema) -> tuple[pa.Table, int]:
        """From the first blocks, and how many those are. They are joined first, as each `take` is costly."""
        segment, decoder = picks.segment, kept.Decoder()
        batches, rows, count, size = [], [], 0, 0
        for node, length, first, end in picks.blocks:
            node += offset
            batches.append(decoder.decode(self._lookups.records.read(segment.number, int(node))))
            if len(batches[-1]) != length:
                raise damaged(segment.number, node, "it does not have a row for each id")
            if picks.rows is not None:
                rows.append(picks.rows[first:end] + count)
            count, size = count + length, size + batches[-1].get_total_buffer_size()
            if max(count, size) >= _TABLE_BYTES:
                break
        table = kept.join(batches, schema)
        return kept.take(table, np.concatenate(rows)) if rows else table, len(batches)

    def gather(self, ids: Ints, max_bytes: float = inf) -> tuple[pa.Table, Ints]:
        """A table with a row for each distinct id, and which row that is for each. The sites are live."""
        distinct, inverse = distinct_with_inverse(ids)
        tables, found = [], []
        for here, picks in self._lookups.picks_of_live(distinct):
            found.append(here)
            for table in self.read(picks):
                tables.append(table)
                max_bytes -= table.get_total_buffer_size()
                if max_bytes < 0:
                    raise _TooWideError
        if len(found) > 1:  # or else the rows are in order of id already
            rows = np.empty(len(distinct), np.int64)
            rows[np.concatenate(found)] = np.arange(len(distinct))
            inverse = rows[inverse]
        return kept.concat_as(tables, self.schema), inverse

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
            self._widest = max(self._widest, table.get_total_buffer_size() // len(table))
            yield part, table, rows
            start += step

    _widest = 0

    @property
    def bytes_per_site(self) -> int:
        """An estimate, which rises when wider rows are met."""
        return max(self._widest, self._usual_bytes)

    @cached_property
    def _usual_bytes(self) -> int:
        return max(map(self.bytes_per_site_of, self._lookups.state.manifest.segments), default=0)

    def bytes_per_site_of(self, segment: Segment) -> int:
        """From the manifest if that says it, and otherwise from the first block."""
        layout = self._lookups.state.layout
        if segment.details.kept_bytes and len(self.schema) == len(kept_schema(layout)):
            return segment.details.kept_bytes // segment.sites
        lookup = IdLookup(self._lookups.records, segment)
        block = lookup.block(next(lookup.directory())[1])
        table = next(self.read(Picks(segment, np.array([[block.node, len(block.ids), 0, 0]]), None)))
        return table.get_total_buffer_size() // len(table)
