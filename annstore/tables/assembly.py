"""Turns one chunk that an input has read into a batch of numbers, and finds its bad rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.distances.paths import Paths
from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.labels import BLANK, with_words_as_booleans
from annstore.tables.batch import Batch, Origin
from annstore.tables.columns import arrays
from annstore.tables.columns.layout import AS_GIVEN, ROLES, Column, Layout
from annstore.tables.plan.layouts import TablePlan, describe_array, is_stored_alike
from annstore.tables.readers.base import Chunk, Values, cells_of

if TYPE_CHECKING:
    import pyarrow as pa

    from annstore.tables.stored.restore import Restorer

_BLANK_CAUSES = (arrays.NO_VALUE, arrays.EMPTY_POINT, arrays.EMPTY_SHAPE)
_NOT_CONVERTED = "it cannot be converted to the index's system"
_WRAPPED = (
    "in longitude and latitude it crosses the date line, which a planar edge cannot; "
    "give edges='spherical' (--edges) under 'geographic', or divide the shape there"
)


@dataclass(frozen=True)
class Target:
    """What all the parts of a source share."""

    layout: Layout
    arrays: Mapping[str, Values]  # as in a Request
    are_queries: bool
    # A row whose coordinates are missing is then no fault.
    allows_blanks: bool = False
    # The edges of its shapes will be straight in longitude and latitude.
    has_flat_degrees: bool = False

    def check_lengths(self, rows: int, are_all: bool = True) -> None:
        what = "queries" if self.are_queries else "sites"
        for role, array in self.arrays.items():
            if len(array) < rows or (are_all and len(array) > rows):
                there = f"{rows} {what}" if are_all else f"more {what} than that"
                raise InputError(f"{role} has {len(array)} rows, but there are {there}")

    @cached_property
    def restorer(self) -> Restorer:
        from annstore.tables.stored.restore import Restorer

        return Restorer(self.layout)


class Assembly:
    """One batch in the making."""

    def __init__(self, target: Target, plan: TablePlan, chunk: Chunk, origin: Origin) -> None:
        self._target, self._plan, self._chunk, self._origin = target, plan, chunk, origin
        self._faults: dict[int, str] = {}
        # The rows whose coordinates are missing, and those in which they are wrong. A blank hides no wrong
        # one.
        self._blanks: set[int] = set()
        self._wrong: set[int] = set()
        # By name, each column that float64 changes, with the mask of the rows that it changes.
        self._rounded: dict[str, tuple[pa.Array, np.ndarray]] = {}
        self._unread_skips: list[int] = []
        self._without_ids: set[int] = set()
        self._paths: Paths | None = None
        self._stored_shapes: pa.Array | None = None
        self._unprojected: Floats | None = None

    def batch(self) -> Batch:
        read: dict[str, list[tuple[Column, Values]]] = {}
        for pick, values in zip(self._plan.picks, self._chunk.columns, strict=True):
            read.setdefault(pick.column.role, []).append((pick.column, values))
        start, count = self._origin.array_row, self._chunk.count
        for role, array in self._target.arrays.items():
            read[role] = [(describe_array(array[:0], role, role), array[start : start + count])]
        for column, faults in self._chunk.faults:
            self._blame(column, faults)
        numbers = {role: self._numbers(role, columns) for role, columns in read.items() if role in ROLES}
        if self._target.layout.shapes and self._paths is None:
            from annstore.tables.columns import shapes

            self._stored_shapes, faults = shapes.points_as_stored(
                numbers["coords"], self._target.layout.shapes
            )
            self._blame(read["coords"][0][0], faults)
        has_keys = "ids" in read and self._target.layout.key is not None
        ids = self._cells(*read["ids"][0]).values if "ids" in read and not has_keys else None
        keys = self._keys(*read["ids"][0]) if has_keys else None
        skip = self._skip(*read["skip"][0]) if "skip" in read else None
        if (
            self._target.allows_blanks
            and self._paths is None
            and (is_nan := np.isnan(numbers["coords"])).any()
        ):
            self._blanks.update(np.flatnonzero(is_nan.any(axis=1)).tolist())
        blanks = self._blanks - self._wrong
        labels, groups = self._groups(*read["groups"][0]) if "groups" in read else (None, None)
        kept = self._kept(ids, numbers, labels, keys) if self._target.layout.has_kept else None
        if unread := [*self._faults, *blanks]:
            for role, values in numbers.items():
                numbers[role] = values.copy()  # It may be the caller's own memory.
                numbers[role][unread] = np.nan
        faults = {row: self._faults[row] for row in sorted(self._faults.keys() - blanks)}
        without_ids = sorted(self._without_ids)
        return Batch(
            count,
            ids,
            numbers,
            kept,
            faults,
            self._origin,
            sorted(blanks),
            skip,
            groups,
            without_ids,
            self._paths,
            read["coords"][0] if self._target.are_queries and read["coords"][0][0].is_geometry else None,
            self._unprojected,
        )

    def _blame(self, column: Column | None, faults: Mapping[int, str]) -> None:
        """Without a column, the whole row is to blame."""
        origin, role = self._origin, column.role if column else "coords"
        may_be_blank = role == "coords" and self._target.allows_blanks
        for row, cause in faults.items():
            if role == "ids" or column is None:
                self._without_ids.add(row)
            if role == "skip" and cause in (arrays.NO_VALUE, arrays.RESERVED_ID):
                self._unread_skips.append(row)
            elif cause == arrays.BLANK_ROW or (may_be_blank and cause in _BLANK_CAUSES):
                self._blanks.add(row)
            elif row not in self._faults:
                if column is None:
                    place = origin.row(row)
                else:
                    place = origin.where(row, role) if role in origin.arrays else origin.row(row, column.name)
                self._faults[row] = f"{place}: {cause}"
                if role == "coords":
                    self._wrong.add(row)

    def _cells(self, column: Column, values: Values) -> arrays.Cells:
        cells = cells_of(values, column)
        self._blame(column, cells.faults)
        return cells

    def _keys(self, column: Column, values: Values) -> pa.Array:
        from annstore.tables.columns import keys
        from annstore.tables.columns.arrow_types import plain, to_mask
        from annstore.tables.columns.conform import as_arrow
        from annstore.tables.stored.restore import KEY

        key, given = self._target.layout.key, plain(as_arrow(values, column))
        assert key
        if given.null_count:
            self._blame(
                column, dict.fromkeys(np.flatnonzero(to_mask(given.is_null())).tolist(), arrays.NO_VALUE)
            )
        stored, faults = keys.as_stored(given, key, self._target.restorer.kept_types[KEY])
        self._blame(column, faults)
        return stored

    def _skip(self, column: Column, values: Values) -> Values:
        """A query that has no id there skips nothing."""
        if column.key:
            return values
        ids = self._cells(column, values).values.copy()
        ids[self._unread_skips] = MISSING
        return ids

    def _groups(self, column: Column, values: Values) -> tuple[pa.Array, Ints]:
        """The labels in the layout's type, and their pairs. Only a query may lack one."""
        from annstore.tables.columns.conform import as_arrow, conform
        from annstore.tables.columns.labels import pairs_of, spelt_plainly
        from annstore.tables.stored.restore import GROUPS

        given = as_arrow(values, column)
        pairs, faults = pairs_of(given)
        self._blame(column, faults)
        if self._target.are_queries:
            return given, pairs
        self._blame(column, dict.fromkeys(np.flatnonzero(pairs[:, 1] == BLANK).tolist(), arrays.NO_VALUE))
        kind = self._target.restorer.kept_types[GROUPS]
        if given.type == kind:
            return given, pairs
        if str(kind) == "bool":
            pairs = with_words_as_booleans(pairs)
        labels, faults = conform(spelt_plainly(given, pairs, kind), kind)
        changed = np.flatnonzero((pairs_of(labels)[0] != pairs).any(axis=1)).tolist()
        for row in set(changed) - faults.keys():
            faults[row] = f"{given[row].as_py()!r:.60} does not fit the index's labels, which are {kind}"
        self._blame(column, faults)
        return labels, pairs

    def _shapes(self, column: Column, values: pa.Array) -> Floats:
        """Their first vertices."""
        from annstore.tables.columns import shapes

        paths, faults = shapes.read(values, column)
        self._blame(column, faults)
        if conversion := self._plan.conversions.get("coords"):
            converted = conversion.apply(paths.vertices)
            lost = paths.first_of_each_shape(_lost_rows(paths.vertices, converted))[0]
            self._blame(column, dict.fromkeys(lost.tolist(), _NOT_CONVERTED))
            if self._target.has_flat_degrees:
                self._blame(
                    column, dict.fromkeys(shapes.wrapped(paths, converted, conversion.apply), _WRAPPED)
                )
            paths = paths._replace(vertices=converted)
        if home := self._target.layout.shapes:
            self._stored_shapes, faults = shapes.as_stored(values, column, paths, home, bool(conversion))
            self._blame(column, faults)
        self._paths = paths
        return paths.first_vertices()

    def _numbers(self, role: str, columns: Sequence[tuple[Column, Values]]) -> Floats:
        if columns[0][0].shapes:
            return self._shapes(*columns[0])
        ours, conversion, blocks = self._target.layout.of(role), self._plan.conversions.get(role), []
        is_aligned = [column.shape for column in ours] == [column.shape for column, _ in columns]
        for position, (column, values) in enumerate(columns):
            cells = self._cells(column, values)
            blocks.append(cells.values)
            if cells.rounded is None or self._target.are_queries or not cells.rounded.any():
                continue
            if is_aligned and not conversion and _keeps_as_given(ours[position], column):
                from annstore.tables.columns.conform import as_arrow

                self._rounded[ours[position].name] = as_arrow(values, column), cells.rounded
            elif str(column.dtype).endswith("int64"):
                cause = "the integer is too large for the index's column to hold exactly"
                self._blame(column, dict.fromkeys(np.flatnonzero(cells.rounded).tolist(), cause))
        numbers = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if conversion is None:
            return numbers
        if conversion.projection and self._target.are_queries:
            self._unprojected = replace(conversion, projection=None).apply(numbers)
        converted = conversion.apply(numbers)
        lost = set(_lost_rows(numbers, converted).tolist()) - self._blanks
        self._blame(columns[0][0], dict.fromkeys(lost, _NOT_CONVERTED))
        return converted

    def _kept(
        self, ids: Ints | None, numbers: Mapping[str, Floats], labels: pa.Array | None, keys: pa.Array | None
    ) -> pa.Table:
        from annstore.tables.columns.conform import as_arrow, conform
        from annstore.tables.stored.restore import GROUPS, KEY

        restorer, kept = self._target.restorer, {GROUPS: labels, KEY: keys}
        if self._target.layout.shapes:
            kept[self._target.layout.shapes.name] = self._stored_shapes
        # A column that has another role too is made again from its numbers, as they are stored.
        have_numbers = {column.name for column in self._target.layout.entries if column.role not in AS_GIVEN}
        for pick, values in zip(self._plan.picks, self._chunk.columns, strict=True):
            kind = restorer.kept_types.get(pick.name)
            if pick.column.role == "keep" and kind is not None and pick.name not in have_numbers:
                kept[pick.name], faults = conform(as_arrow(values, pick.column), kind)
                self._blame(pick.column, faults)
        return restorer.kept_table(ids, numbers, kept, self._rounded)


def _lost_rows(points: Floats, converted: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(points).all(axis=1) & ~np.isfinite(converted).all(axis=1))


def _keeps_as_given(home: Column, column: Column) -> bool:
    is_same_type = not home.widened and home.dtype == column.dtype
    return home.verbatim and (is_same_type or bool(home.extra)) and is_stored_alike(home, column)
