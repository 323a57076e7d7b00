"""The sites that satisfy a `where`."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.construct.intake import Sites
from annstore.contents.columns import StoredColumns
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.storage.ids import IdLookup
from annstore.storage.manifest import Segment

if TYPE_CHECKING:
    import pyarrow.compute as pc


class Condition:
    """A `where`, checked against the columns of an index."""

    def __init__(self, state: State, where: str | pc.Expression) -> None:
        from annstore.tables.filters.predicate import Predicate

        stored = state.layout.by_name
        self._predicate = Predicate.of(where, stored)
        self._columns = StoredColumns(state, [stored[name] for name in self._predicate.names])

    def mask(self, sites: Sites) -> np.ndarray:
        return self._predicate.mask(self._columns.table(sites), len(sites.ids))

    def matching_ids(self, reader: SiteReader, segment: Segment, memory: int) -> Generator[Ints, None, None]:
        """In ascending order, deleted ones too. Only the columns that it names are decoded."""
        names = self._columns.kept_names
        if self._columns.needs_rows:
            batches = reader.in_id_order(segment, memory, names)
        else:
            nodes = np.array([node for _, node in IdLookup(reader.snapshot, segment).directory()])
            batches = (sites for sites in reader.in_blocks(segment, nodes, names))
        with closing(batches):
            for sites in batches:
                yield sites.ids[self.mask(sites)]


def matching_sites(
    reader: SiteReader, where: str | pc.Expression | None, memory: int, needs_kept: bool = True
) -> Generator[Sites, None, None]:
    """The live ones, in the order of `live_sites`. A wrong `where` is refused at once."""
    condition = None if where is None else Condition(reader.state, where)

    def batches() -> Generator[Sites, None, None]:
        with closing(reader.live_sites(memory, None if needs_kept or condition else [])) as live:
            for sites in live:
                matching = sites.take(np.flatnonzero(condition.mask(sites))) if condition else sites
                if len(matching.ids):
                    yield matching

    return batches()
