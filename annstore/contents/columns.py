"""Some of an index's stored columns, chosen by name: kept ones, or those that have a role."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.construct.intake import Sites
from annstore.contents.kept_columns import KeptColumns
from annstore.contents.lookups import Lookups
from annstore.contents.state import State
from annstore.errors import InputError
from annstore.storage.ids import distinct_with_inverse
from annstore.tables.columns.layout import ROLES, Column, Layout
from annstore.tables.columns.names import listing
from annstore.tables.plan.request import Request
from annstore.tables.stored import kept

if TYPE_CHECKING:
    import pyarrow as pa


def columns_to_return(layout: Layout, keep: Request | None) -> list[Column]:
    """By default the kept ones. With "*", all but the ids and any shapes that are not kept."""
    if keep is None:
        return layout.of("keep")
    if keep.wildcard and "*" not in layout.by_name:
        return [
            column
            for column in layout.by_name.values()
            if column.role != "ids" and column is not layout.shapes
        ]
    names = keep.names.get("keep", ["*"] if keep.wildcard else [])
    if len(names) == 1 and names[0] not in layout.by_name:
        names = [name.strip() for name in names[0].split(",")]
    for name in names:
        if name not in layout.by_name:
            raise InputError(
                f"keep names {name!r:.80}, which is no stored column; the columns are {listing(layout.order)}"
            )
    return [layout.by_name[name] for name in dict.fromkeys(names)]


class StoredColumns:
    """Makes a table of those columns, in their plain types."""

    def __init__(self, state: State, columns: Sequence[Column]) -> None:
        self._state, self._columns = state, columns
        parts = ([one.name] if one.role == "keep" else state.restorer.kept_names(one.name) for one in columns)
        self.kept_names = list(dict.fromkeys(name for names in parts for name in names))
        self.needs_rows = any(column.role in ROLES and not column.shapes for column in columns)
        self._are_all_kept = all(column.role == "keep" for column in columns) and len(self.kept_names) == len(
            columns
        )

    def table(self, sites: Sites) -> pa.Table:
        """The sites need have only `kept_names`, and their rows only if it `needs_rows`."""
        if self._are_all_kept and sites.kept is not None and sites.kept.column_names == self.kept_names:
            return sites.kept
        stored = kept.arrays_of(sites.kept)
        numbers = self._state.space.by_role(sites.rows) if self.needs_rows else {}
        arrays = [
            stored[column.name]
            if column.role == "keep"
            else self._state.restorer.plain_column(column.name, sites.ids, numbers, stored)
            for column in self._columns
        ]
        return kept.table_of(arrays, [column.name for column in self._columns])


class ColumnReader(StoredColumns):
    """Reads them for live sites."""

    def __init__(self, lookups: Lookups, columns: Sequence[Column]) -> None:
        super().__init__(lookups.state, columns)
        self._lookups = lookups
        self._kept = KeptColumns(lookups, self.kept_names) if self.kept_names else None

    @property
    def bytes_per_site(self) -> int:
        numbers = 16 * self._state.space.stored_width if self.needs_rows else 0
        return numbers + (self._kept.bytes_per_site if self._kept else 0)

    def gather_in_parts(self, ids: Ints, max_bytes: int) -> Iterator[tuple[slice, pa.Table, Ints]]:
        """Runs of the ids. Each has a table with a row for each distinct id, and which row that is."""
        if self._kept:
            parts = self._kept.gather_in_parts(ids, max_bytes)
        else:
            parts = iter([(slice(0, len(ids)), None, distinct_with_inverse(ids)[1])] if len(ids) else [])
        for part, table, rows in parts:
            own = np.empty(rows.max() + 1, np.int64)
            own[rows] = ids[part]
            numbers = self._lookups.rows_of_live(own) if self.needs_rows else np.empty((len(own), 0))
            yield part, self.table(Sites(own, numbers, table)), rows
