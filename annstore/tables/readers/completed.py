"""A table of changes to some sites, completed with the columns that it leaves as they are."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from annstore.tables.batch import Origin
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Fragment, Input

if TYPE_CHECKING:
    import pyarrow as pa

# From a chunk of ids, its origin and a budget: runs of its rows, each with the stored columns of those sites.
Fetch = Callable[[Chunk, Origin, int], Iterator[tuple[slice, "pa.Table"]]]


@dataclass(eq=False)
class CompletedInput(Input):
    changes: Input
    ids: Column  # of `changes`
    stored: Mapping[str, Column]  # the index's columns that `changes` lacks
    fetch: Fetch

    def __post_init__(self) -> None:
        changes = self.changes
        self.label, self.rows, self.is_text = changes.label, changes.rows, changes.is_text
        self.geometries, self.primary_geometry = changes.geometries, changes.primary_geometry
        self.incidental, self.unlisted = changes.incidental, changes.unlisted
        self.names, self.from_folders = [*changes.names, *self.stored], changes.from_folders

    def _own(self, columns: Sequence[Column]) -> list[Column]:
        return [self.ids, *(column for column in columns if column.name not in self.stored)]

    def describe(self, name: str, role: str) -> Column:
        return (
            replace(self.stored[name], role=role)
            if name in self.stored
            else self.changes.describe(name, role)
        )

    def read_as(self, column: Column, kind: pa.DataType) -> Column:
        return column if column.name in self.stored else self.changes.read_as(column, kind)

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        return self.changes.fragments(self._own(columns), part_bytes)

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        row = fragment.first_row if fragment else 0
        for whole in self.changes.read(self._own(columns), fragment, batch_bytes):
            for rows, stored in self.fetch(whole, Origin(self.label, row, whole.lines), batch_bytes):
                chunk = whole.cut(rows)
                given = iter(chunk.columns[1:])
                chunk.columns = [
                    stored[column.name].combine_chunks() if column.name in self.stored else next(given)
                    for column in columns
                ]
                yield chunk
            row += whole.count
