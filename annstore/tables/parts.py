"""Parts of a source, which turn the chunks that an input reads into batches of numbers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.arrays import Cells
from annstore.tables.columns.batch import Batch, Origin
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.readers.base import Chunk, Piece, row_bytes
from annstore.tables.roles.axes import Conversion
from annstore.tables.roles.plan import Pick, Plan
from annstore.tables.roles.widen import is_stored_alike


@dataclass(frozen=True)
class Stretch:
    """A piece of an input, and the columns to read from it."""

    plan: Plan
    piece: Piece


@dataclass(frozen=True)
class Target:
    """What all the parts of a source share."""

    layout: Layout
    # The roles that were given as arrays, whole.
    arrays: Mapping[str, np.ndarray]
    queries: bool

    @cached_property
    def restorer(self) -> Any:
        from annstore.tables.stored.restore import Restorer

        return Restorer(self.layout)


class Part:
    """Consecutive rows of a source. A portable part can be pickled, and read again, anywhere."""

    def __init__(self, target: Target, stretches: Sequence[Stretch], first_row: int = 0) -> None:
        self._target, self._stretches, self._first_row = target, stretches, first_row
        self.portable = not target.arrays and all(stretch.plan.source.portable for stretch in stretches)
        counts = [stretch.piece.rows for stretch in stretches]
        self.rows = None if None in counts else sum(filter(None, counts))

    def batches(self, batch_bytes: int) -> Iterator[Batch]:
        target, array_row = self._target, self._first_row
        called = {role: role for role in target.arrays}
        if "coords" in called:
            called["coords"] = "queries" if target.queries else "sites"
        beside = sum(8 * array[:1].size for array in target.arrays.values())
        for stretch in self._stretches:
            plan, source, row = stretch.plan, stretch.plan.source, stretch.piece.first_row
            columns, conversions = [pick.column for pick in plan.picks], _Conversions(plan.conversions)
            behind: dict[str, list[str]] = {}
            for column in columns:
                behind.setdefault(column.role, []).extend([column.name] * column.width)
            # The arrays beside the input take their share of each batch.
            share = row_bytes(columns) / (row_bytes(columns) + beside)
            for chunk in source.read(columns, stretch.piece, int(batch_bytes * share)):
                origin = Origin(source.label, row, chunk.lines, behind, called, array_row)
                yield _Assembly(target, chunk, origin, conversions).batch(plan.picks)
                row, array_row = row + chunk.count, array_row + chunk.count
        if self.rows is None:
            check_lengths(target.arrays, array_row)


class LazyPart(Part):
    """A partition of a Dask frame. `lazy` computes it, which `batches` does unless it is bound."""

    @property
    def lazy(self) -> Any:
        return self._stretches[0].piece.key

    def bind(self, frame: Any) -> Part:
        """This part with its partition computed. `bind(None)` pickles small, to be bound on a worker."""
        (stretch,) = self._stretches
        return LazyPart(self._target, [replace(stretch, piece=replace(stretch.piece, key=frame))])


def _keeps_as_given(home: Column, column: Column) -> bool:
    is_same_type = not home.widened and home.dtype == column.dtype
    return home.verbatim and (is_same_type or bool(home.extra)) and is_stored_alike(home, column)


def check_lengths(given: Mapping[str, np.ndarray], rows: int) -> None:
    for role, array in given.items():
        if len(array) != rows:
            raise InputError(f"{role} has {len(array)} rows, but there are {rows} sites")


class _Conversions:
    """A plan's conversions, each judged by the first rows that it meets."""

    def __init__(self, planned: Mapping[str, Conversion]) -> None:
        self.planned = planned
        self._judged: dict[str, Conversion] = {}

    def apply(self, role: str, values: np.ndarray) -> np.ndarray:
        if role not in self._judged:
            self._judged[role] = self.planned[role].judged_by(values)
        return self._judged[role].apply(values)


class _Assembly:
    """One batch in the making."""

    def __init__(self, target: Target, chunk: Chunk, origin: Origin, conversions: _Conversions) -> None:
        self._target, self._chunk, self._origin, self._conversions = target, chunk, origin, conversions
        self._faults = {
            row: f"{origin.row(row) if name is None else origin.row(row, name)}: {cause}"
            for row, (name, cause) in chunk.faults.items()
        }
        self._rounded: dict[str, tuple[Any, np.ndarray]] = {}

    def batch(self, picks: Sequence[Pick]) -> Batch:
        read: dict[str, list[tuple[Column, Any]]] = {}
        for pick, values in zip(picks, self._chunk.columns, strict=True):
            read.setdefault(pick.column.role, []).append((pick.column, values))
        start, count = self._origin.array_row, self._chunk.count
        for role, array in self._target.arrays.items():
            if len(values := array[start : start + count]) < count:
                raise InputError(f"{role} has {len(array)} rows, but there are more sites than that")
            read[role] = [(arrays.describe(values[:0], role, role), values)]
        numbers = {
            role: self._numbers(role, columns)
            for role, columns in read.items()
            if role not in ("ids", "keep")
        }
        ids = self._cells(*read["ids"][0]).values if "ids" in read else None
        kept = self._kept(picks, ids, numbers) if self._target.layout.has_kept else None
        if self._faults:
            for role, values in numbers.items():
                numbers[role] = values.copy()  # It may be the caller's own memory.
                numbers[role][list(self._faults)] = np.nan
        blanks = [row for row, (_, cause) in self._chunk.faults.items() if cause == arrays.BLANK_ROW]
        faults = {row: self._faults[row] for row in sorted(self._faults.keys() - blanks)}
        return Batch(count, ids, numbers, kept, faults, self._origin, blanks)

    def _blame(self, column: Column, faults: Mapping[int, str]) -> None:
        origin = self._origin
        for row, cause in faults.items():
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

    def _kept(self, picks: Sequence[Pick], ids: np.ndarray | None, numbers: Mapping[str, np.ndarray]) -> Any:
        from annstore.tables.stored.conform import as_arrow, conform, kept_table

        layout, restorer, kept = self._target.layout, self._target.restorer, {}
        schema = restorer.kept_schema
        rebuilt = set() if self._target.queries else {c.name for c in layout.entries if c.role != "keep"}
        for pick, values in zip(picks, self._chunk.columns, strict=True):
            if pick.column.role == "keep" and pick.name in schema.names and pick.name not in rebuilt:
                kept[pick.name], faults = conform(as_arrow(values, pick.column), schema.field(pick.name).type)
                self._blame(pick.column, faults)
        return kept_table(restorer, ids, numbers, kept, self._rounded)
