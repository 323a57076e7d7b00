"""A run of input rows as numbers, and the words that say where a row came from."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from annstore.distances.paths import Paths
from annstore.tables.columns.layout import Column

if TYPE_CHECKING:
    import pyarrow as pa


@dataclass
class Origin:
    """Where a batch lies in its input."""

    label: str
    first_row: int
    lines: np.ndarray | None = None
    # For each role read from the table, the column behind each of its numbers.
    columns: dict[str, list[str]] = field(default_factory=dict)
    # For each role given as an array, the argument's name. Arrays run on across files.
    arrays: dict[str, str] = field(default_factory=dict)
    array_row: int = 0

    def row(self, row: int, *columns: str) -> str:
        words = f"row {self.first_row + row}"
        if self.label:
            words = f"{self.label}, {words}"
        if self.lines is not None:
            words += f" (line {self.lines[row]})"
        if columns:
            noun = "columns" if len(columns) > 1 else "column"
            words += f", {noun} {', '.join(map(repr, columns))}"
        return words

    def where(self, row: int, role: str, component: int | None = None) -> str:
        if role in self.arrays:
            return f"row {self.array_row + row} of {self.arrays[role]}"
        columns = self.columns.get(role, [])
        if component is not None:
            columns = columns[component : component + 1]
        return self.row(row, *dict.fromkeys(columns))


@dataclass
class Batch:
    """Rows of any source. A row listed in `faults` could not be read, and holds NaN."""

    count: int
    ids: np.ndarray | None
    numbers: dict[str, np.ndarray]
    kept: pa.Table | None
    faults: dict[int, str]
    origin: Origin
    # Rows that have no coordinates, where that is no fault. They hold NaN too.
    blanks: list[int] = field(default_factory=list)
    # Of queries: an id or a key for each to skip, and the pair of its group's label.
    skip: np.ndarray | pa.Array | None = None
    groups: np.ndarray | None = None
    # Bad rows that may be those of any site: their id is missing or bad, or their fields are out of place.
    without_ids: list[int] = field(default_factory=list)
    # If the rows are shapes. Their coordinates in `numbers` are then their first vertices.
    paths: Paths | None = None
    # Of queries, as they came: their column of geometries, or else any numbers that were then projected.
    geometries: tuple[Column, pa.Array] | None = None
    unprojected: np.ndarray | None = None

    def where(self, row: int, role: str, component: int | None = None) -> str:
        """Name a row's file, number and column, however the input was cut into parts."""
        return self.origin.where(int(row), role, component)
