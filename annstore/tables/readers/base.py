"""What every kind of input offers: its columns, a sample of its first rows, and chunks of all of them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.layout import Column, GeoEntry
from annstore.tables.options import FileOptions

if TYPE_CHECKING:
    import pyarrow as pa

SAMPLE_ROWS = 256
# Larger batches are no faster.
_MAX_BATCH_ROWS = 1 << 18

Values: TypeAlias = "np.ndarray | pa.Array"


class EmptyFileError(InputError):
    """A file has no header and no rows."""


@dataclass(frozen=True)
class Fragment:
    """Consecutive rows of an input that can be read alone. `key` means something to that input only."""

    key: object = None
    first_row: int = 0
    rows: int | None = None
    size: int | None = None


@dataclass
class Chunk:
    """Rows as read: an array for each column that was asked for."""

    count: int
    columns: list[Values]
    lines: Ints | None = None
    # For a column, or for None if the whole row is to blame: why each of some rows could not be read.
    faults: list[tuple[Column | None, dict[int, str]]] = field(default_factory=list)

    def cut(self, rows: slice) -> Chunk:
        kept = range(self.count)[rows]
        faults = [
            (column, {row - kept.start: causes[row] for row in kept if row in causes})
            for column, causes in self.faults
            if causes
        ]
        lines = None if self.lines is None else self.lines[rows]
        return Chunk(len(kept), [values[rows] for values in self.columns], lines, faults)


@dataclass(frozen=True)
class Hints:
    """What helps to find the table in a file, and to read it."""

    files: FileOptions
    # The column names that were asked for, by which a header or a sheet is found.
    wanted: Sequence[str] = ()
    # A row such as `,` has a number among queries and in a join, as it has for pandas, and none in a build.
    counts_blank_rows: bool = False
    # Every column is wanted, so each needs a name of its own.
    names_every_column: bool = False
    # The rows are read after the call has returned, as its result is.
    is_read_late: bool = False
    # Of several layers, the one of polygons is read.
    wants_polygons: bool = False


class Input(ABC):
    """One file, frame or stream."""

    # What messages call it; empty for a table in memory.
    label = ""
    names: list[str]
    rows: int | None = None
    # The columns that it declares to be geometries, and the one of them that it calls primary or active.
    geometries: Mapping[str, GeoEntry] = {}
    primary_geometry: str | None = None
    # Its cells are text under a header that a person typed, so letter case and spaces in names do not count.
    is_text = False
    # Its columns' names were made up, since it has no header.
    unnamed = False
    # Columns that are never taken for coordinates unless named.
    incidental: frozenset[str] = frozenset()
    # Columns that its writer added for itself, and that "*" leaves out.
    unlisted: frozenset[str] = frozenset()
    # Columns that come from the names of its folders, each with its value as it is spelt there.
    from_folders: Mapping[str, str | None] = {}
    # That of its Arrow schema.
    metadata: Mapping[bytes, bytes] = {}
    # It pickles small, and another process can read it.
    portable = False
    # Each fragment's key is a delayed computation.
    is_lazy = False

    @abstractmethod
    def describe(self, name: str, role: str) -> Column:
        """The column as it would be read for that role. This depends on the schema and the sample alone."""

    @abstractmethod
    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        """Without a fragment it gives the first rows, for a sample, and does not use up a stream."""

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        return [Fragment(rows=self.rows)]

    def partition(self, number: int) -> Input:
        """What to read that fragment with."""
        return self

    def read_as(self, column: Column, kind: pa.DataType) -> Column:
        """How to read a kept column that will be stored with that type. Only text leaves a choice."""
        return column

    def holds_numbers(self, name: str) -> bool:
        try:
            return self.describe(name, "coords").dtype is not None
        except InputError:  # Nobody has asked for this column yet.
            return False

    def sample_of(self, columns: Sequence[Column]) -> Floats:
        """The numbers of the first rows, side by side. A cell that cannot be read is NaN."""
        blocks = [np.empty((0, sum(column.width for column in columns)))]
        for chunk in self.read(columns, None, SAMPLE_ROWS * row_bytes(columns)):
            head = chunk.cut(slice(0, SAMPLE_ROWS))
            cells = list(map(cells_of, head.columns, columns))
            blocks.append(np.hstack([each.values for each in cells]))
            blocks[-1][[row for each in cells for row in each.faults]] = np.nan
            if sum(map(len, blocks)) >= SAMPLE_ROWS:
                break
        return np.concatenate(blocks)[:SAMPLE_ROWS]

    def complain(self, cause: str) -> str:
        return f"{self.label}: {cause}" if self.label else cause


def cells_of(values: Values, column: Column) -> arrays.Cells:
    """A column of a chunk as float64 or, if it holds ids, as int64."""
    are_ids = column.role in ("ids", "skip")
    if isinstance(values, np.ndarray):
        cells = arrays.to_ids(values) if are_ids else arrays.to_numbers(values)
        return cells.leading(column.width) if column.extra else cells
    from annstore.tables.columns import vectors

    values = vectors.plain(values)
    return vectors.to_ids(values) if are_ids else vectors.to_numbers(values, column)


def text_keys(name: str) -> Column:
    """A column of a text file, to be read as keys."""
    from annstore.tables.columns.arrow_types import field_of, serialise

    return Column(name, "ids", None, arrow=serialise(field_of(Column(name, "keep", None))), key="text")


def common_length(lengths: Iterable[int | None]) -> int:
    """Of a table's columns. None stands for one that is no array."""
    length, *others = set(lengths) or {None}
    if length is None or others:
        raise InputError("a table needs columns, each an array of the same length")
    return length


def row_bytes(columns: Sequence[Column]) -> int:
    """What a row takes as float64, not counting the text that it keeps."""
    return 8 * max(1, sum(column.width for column in columns))


def batch_rows(batch_bytes: int, bytes_per_row: float) -> int:
    return max(1, min(int(batch_bytes / max(1, bytes_per_row)), _MAX_BATCH_ROWS))
