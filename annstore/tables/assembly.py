"""Turns one chunk that an input has read into a batch of numbers, and finds its bad rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.labels import BLANK
from annstore.tables.columns import arrays
from annstore.tables.columns.arrays import Cells
from annstore.tables.columns.batch import ROLES, Batch, Origin
from annstore.tables.columns.layout import AS_GIVEN, Column, Layout
from annstore.tables.readers.base import Chunk
from annstore.tables.roles.axes import Conversion
from annstore.tables.roles.plan import Pick, describe_given
from annstore.tables.roles.widen import is_stored_alike

_BLANK_CAUSES = (arrays.NO_VALUE, arrays.EMPTY_POINT)


@dataclass(frozen=True)
class Target:
    """What all the parts of a source share."""

    layout: Layout
    # The roles that were given as arrays, whole. The labels of groups are Arrow's, and the rest NumPy's.
    arrays: Mapping[str, Any]
    queries: bool
    # A row whose coordinates are missing is then no fault.
    allows_blanks: bool = False

    def check_lengths(self, rows: int, are_all: bool = True) -> None:
        what = "queries" if self.queries else "sites"
        for role, array in self.arrays.items():
            if len(array) < rows or (are_all and len(array) > rows):
                there = f"{rows} {what}" if are_all else f"more {what} than that"
                raise InputError(f"{role} has {len(array)} rows, but there are {there}")

    @cached_property
    def restorer(self) -> Any:
        from annstore.tables.stored.restore import Restorer

        return Restorer(self.layout)


def _keeps_as_given(home: Column, column: Column) -> bool:
    is_same_type = not home.widened and home.dtype == column.dtype
    return home.verbatim and (is_same_type or bool(home.extra)) and is_stored_alike(home, column)


class Conversions:
    """A plan's conversions, each judged by the first rows that it meets."""

    def __init__(self, planned: Mapping[str, Conversion]) -> None:
        self.planned = planned
        self._judged: dict[str, Conversion] = {}

    def apply(self, role: str, values: np.ndarray) -> np.ndarray:
        if role not in self._judged:
            self._judged[role] = self.planned[role].judged_by(values)
        return self._judged[role].apply(values)


class Assembly:
    """One batch in the making."""

    def __init__(self, target: Target, chunk: Chunk, origin: Origin, conversions: Conversions) -> None:
        self._target, self._chunk, self._origin, self._conversions = target, chunk, origin, conversions
        self._faults: dict[int, str] = {}
        self._blanks: set[int] = set()
        self._rounded: dict[str, tuple[Any, np.ndarray]] = {}

    def batch(self, picks: Sequence[Pick]) -> Batch:
        read: dict[str, list[tuple[Column, Any]]] = {}
        for pick, values in zip(picks, self._chunk.columns, strict=True):
            read.setdefault(pick.column.role, []).append((pick.column, values))
        start, count = self._origin.array_row, self._chunk.count
        for role, array in self._target.arrays.items():
            read[role] = [(describe_given(array[:0], role, role), array[start : start + count])]
        self._take_readers_faults(picks)
        numbers = {role: self._numbers(role, columns) for role, columns in read.items() if role in ROLES}
        ids = self._cells(*read["ids"][0]).values if "ids" in read else None
        skip = self._skip(*read["skip"][0]) if "skip" in read else None
        if self._target.allows_blanks and np.isnan(numbers["coords"]).any():
            self._blanks.update(
                set(np.flatnonzero(np.isnan(numbers["coords"]).any(axis=1)).tolist()) - self._faults.keys()
            )
        labels, groups = self._groups(*read["groups"][0]) if "groups" in read else (None, None)
        kept = self._kept(picks, ids, numbers, labels) if self._target.layout.has_kept else None
        if unread := [*self._faults, *self._blanks]:
            for role, values in numbers.items():
                numbers[role] = values.copy()  # It may be the caller's own memory.
                numbers[role][unread] = np.nan
        faults = {row: self._faults[row] for row in sorted(self._faults.keys() - self._blanks)}
        return Batch(count, ids, numbers, kept, faults, self._origin, sorted(self._blanks), skip, groups)

    def _take_readers_faults(self, picks: Sequence[Pick]) -> None:
        # A column that is kept too is blamed in its other role.
        in_order = sorted((pick.column for pick in picks), key=lambda column: column.role == "keep")
        by_name = {column.name: column for column in reversed(in_order)}
        for row, (name, cause) in self._chunk.faults.items():
            if name is not None:
                self._blame(by_name[name], {row: cause})
            elif cause == arrays.BLANK_ROW:
                self._blanks.add(row)
            else:
                self._faults[row] = f"{self._origin.row(row)}: {cause}"

    def _blame(self, column: Column, faults: Mapping[int, str]) -> None:
        origin = self._origin
        for row, cause in faults.items():
            if column.role == "skip" and cause in (arrays.NO_VALUE, arrays.RESERVED_ID):
                continue
            if column.role == "coords" and self._target.allows_blanks and cause in _BLANK_CAUSES:
                self._blanks.add(row)
            place = (
                origin.where(row, column.role)
                if column.role in origin.arrays
                else origin.row(row, column.name)
            )
            self._faults.setdefault(row, f"{place}: {cause}")

    def _cells(self, column: Column, values: Any) -> Cells:
        if isinstance(values, np.ndarray):
            cells = arrays.to_ids(values) if column.role == "ids" else arrays.to_numbers(values)
            cells = cells.leading(column.width) if column.extra else cells
        else:
            from annstore.tables.columns import vectors

            cells = vectors.to_ids(values) if column.role == "ids" else vectors.to_numbers(values, column)
        self._blame(column, cells.faults)
        return cells

    def _skip(self, column: Column, values: Any) -> np.ndarray:
        """A query that has no id there skips nothing."""
        from annstore.tables.columns import vectors

        cells = arrays.to_ids(values) if isinstance(values, np.ndarray) else vectors.to_ids(values)
        self._blame(column, cells.faults)
        ids = cells.values.copy()
        ids[
            [*cells.faults, *(row for row, (name, _) in self._chunk.faults.items() if name == column.name)]
        ] = MISSING
        return ids

    def _groups(self, column: Column, values: Any) -> tuple[Any, np.ndarray]:
        """The labels in the layout's type, and their pairs. Only a query may lack one."""
        from annstore.tables.columns.labels import pairs_of, spelt_plainly
        from annstore.tables.stored.conform import as_arrow, conform
        from annstore.tables.stored.restore import GROUPS

        labels = as_arrow(values, column)
        pairs, faults = pairs_of(labels)
        self._blame(column, faults)
        if self._target.queries:
            return labels, pairs
        self._blame(column, dict.fromkeys(np.flatnonzero(pairs[:, 1] == BLANK).tolist(), arrays.NO_VALUE))
        kind = self._target.restorer.kept_schema.field(GROUPS).type
        if labels.type != kind:
            given = labels
            labels, faults = conform(spelt_plainly(given, pairs, kind), kind)
            changed = np.flatnonzero((pairs_of(labels)[0] != pairs).any(axis=1)).tolist()
            for row in set(changed) - faults.keys():
                faults[row] = f"{given[row].as_py()!r:.60} does not fit the index's labels, which are {kind}"
            self._blame(column, faults)
        return labels, pairs

    def _numbers(self, role: str, columns: Sequence[tuple[Column, Any]]) -> np.ndarray:
        ours = self._target.layout.of(role)
        aligned = [column.shape for column in ours] == [column.shape for column, _ in columns]
        is_converted, blocks = role in self._conversions.planned, []
        for position, (column, values) in enumerate(columns):
            cells = self._cells(column, values)
            blocks.append(cells.values)
            if cells.rounded is None or self._target.queries or not cells.rounded.any():
                continue
            if aligned and not is_converted and _keeps_as_given(home := ours[position], column):
                from annstore.tables.stored.conform import as_arrow

                self._rounded[home.name] = as_arrow(values, column), cells.rounded
            elif str(column.dtype).endswith("int64"):
                cause = "the integer is too large for the index's column to hold exactly"
                self._blame(column, dict.fromkeys(np.flatnonzero(cells.rounded).tolist(), cause))
        numbers = blocks[0] if len(blocks) == 1 else np.hstack(blocks)
        if not is_converted:
            return numbers
        converted = self._conversions.apply(role, numbers)
        lost = np.flatnonzero(np.isfinite(numbers).all(axis=1) & ~np.isfinite(converted).all(axis=1))
        self._blame(
            columns[0][0], dict.fromkeys(lost.tolist(), "it cannot be converted to the index's system")
        )
        return converted

    def _kept(
        self, picks: Sequence[Pick], ids: np.ndarray | None, numbers: Mapping[str, np.ndarray], labels: Any
    ) -> Any:
        from annstore.tables.stored.conform import as_arrow, conform, kept_table
        from annstore.tables.stored.restore import GROUPS

        layout, restorer, kept = self._target.layout, self._target.restorer, {}
        schema = restorer.kept_schema
        rebuilt = (
            set() if self._target.queries else {c.name for c in layout.entries if c.role not in AS_GIVEN}
        )
        for pick, values in zip(picks, self._chunk.columns, strict=True):
            if pick.column.role == "keep" and pick.name in schema.names and pick.name not in rebuilt:
                array = as_arrow(values, pick.column, self._blanks)
                kept[pick.name], faults = conform(array, schema.field(pick.name).type)
                self._blame(pick.column, faults)
        if GROUPS in schema.names:
            kept[GROUPS] = labels
        return kept_table(restorer, ids, numbers, kept, self._rounded)
