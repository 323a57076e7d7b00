"""Stored numbers and kept columns, made back into the table that they came from."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pyarrow as pa

from annstore.tables.columns import geo, keys, vectors
from annstore.tables.columns.arrow_types import (
    dress,
    field_of,
    from_numpy,
    original_field,
    plain,
    plain_type,
    to_mask,
)
from annstore.tables.columns.layout import AS_GIVEN, Column, Layout

# In the kept table, the prefix of a column that holds the rows that float64 would change, null elsewhere.
VERBATIM = "annstore:verbatim:"
GROUPS = "annstore:groups"
KEY = "annstore:key"


def kept_schema(layout: Layout) -> pa.Schema:
    """Of the table that is stored beside the numbers."""
    if "kept schema" not in layout.derived:
        layout.derived["kept schema"] = _kept_schema(layout)
    return layout.derived["kept schema"]


def _kept_schema(layout: Layout) -> pa.Schema:
    stored = [pa.field(KEY, plain_type(field_of(c).type)) for c in layout.of("ids") if c.key]
    stored += [pa.field(c.name, plain_type(field_of(c).type)) for c in layout.of("keep")]
    stored += [pa.field(GROUPS, plain_type(field_of(c).type)) for c in layout.of("groups")]
    if layout.shapes and layout.shapes.name not in layout.names("keep"):
        stored.append(pa.field(layout.shapes.name, plain_type(field_of(layout.shapes).type)))
    verbatim = {VERBATIM + c.name: plain_type(original_field(c).type) for c in layout.entries if c.verbatim}
    return pa.schema([*stored, *verbatim.items()])


class Restorer:
    """Gives rows back as they went in: their names, types, order and GeoParquet metadata."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        # A column with several roles is restored from the first, and those stored as given come last.
        self._columns: dict[str, Column] = {}
        for column in layout.entries:
            self._columns.setdefault(column.name, column)
        self._fields = {name: keys.marked(field_of(column), column) for name, column in self._columns.items()}
        self.schema = pa.schema(
            [self._fields[name] for name in layout.order],
            geo.schema_metadata({name: column.geo for name, column in self._columns.items()}),
        )
        self.kept_schema = kept_schema(layout)
        self.kept_types = dict(zip(self.kept_schema.names, self.kept_schema.types, strict=True))

    def kept_table(
        self,
        ids: np.ndarray | None,
        numbers: Mapping[str, np.ndarray],
        kept: Mapping[str, pa.Array],
        rounded: Mapping[str, tuple[pa.Array, np.ndarray]],
    ) -> pa.Table:
        """Gathers the `kept` arrays, and the marked rows of each `rounded` array. What is absent is null."""
        count, stored = len(numbers["coords"]), dict(kept)
        for name, (array, is_marked) in rounded.items():
            rows = from_numpy(np.arange(count), is_marked)
            stored[VERBATIM + name] = array.take(rows).cast(self.kept_types[VERBATIM + name])
        for name, kind in self.kept_types.items():
            # A kept column that is also a coordinate, say, is filled even when its rows came as arrays.
            if name in self._columns and self._columns[name].role not in AS_GIVEN:
                stored[name] = self.plain_column(name, ids, numbers, stored)
            elif name not in stored:
                stored[name] = pa.nulls(count, kind)
        return pa.Table.from_arrays([stored[name] for name in self.kept_types], schema=self.kept_schema)

    def batch(
        self, ids: np.ndarray, numbers: Mapping[str, np.ndarray], kept: pa.Table | None
    ) -> pa.RecordBatch:
        stored = {} if kept is None else dict(zip(kept.column_names, map(plain, kept.columns), strict=True))
        restored = [
            dress(
                self.plain_column(field.name, ids, numbers, stored),
                field.type,
                self._columns[field.name].categories,
            )
            for field in self.schema
        ]
        return pa.RecordBatch.from_arrays(restored, schema=self.schema)

    def kept_names(self, name: str) -> list[str]:
        """The columns of the kept table from which `plain_column` restores that one."""
        column = self._columns[name]
        if column.role in AS_GIVEN or column.key or column.shapes:
            return [KEY if column.key else GROUPS if column.role == "groups" else name]
        return [VERBATIM + name] if column.verbatim else []

    def plain_column(
        self,
        name: str,
        ids: np.ndarray | None,
        numbers: Mapping[str, np.ndarray],
        stored: Mapping[str, pa.Array],
    ) -> pa.Array:
        column, kind = self._columns[name], plain_type(self._fields[name].type)
        if column.role in AS_GIVEN or column.shapes:
            return stored[GROUPS if column.role == "groups" else name]
        if column.key:
            return stored[KEY]
        if column.role == "ids":
            return pa.nulls(len(numbers["coords"]), kind) if ids is None else vectors.from_ids(ids, kind)
        siblings = self.layout.of(column.role)
        start = sum(sibling.width for sibling in siblings[: siblings.index(column)])
        values = numbers[column.role]
        values = (values[:, None] if values.ndim == 1 else values)[:, start : start + column.width]
        array = vectors.from_numbers(values, kind, column)
        verbatim = stored.get(VERBATIM + name)
        if verbatim is None or (column.widened and not column.extra) or verbatim.null_count == len(verbatim):
            return array
        rows = np.arange(len(array)) + len(array) * to_mask(verbatim.is_valid())
        return pa.concat_arrays([array, verbatim.cast(kind, safe=False)]).take(from_numpy(rows))
