"""What every kind of input offers: column descriptions, pieces, and chunks of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns.layout import Column
from annstore.tables.readers.csv_options import CsvOptions

# Larger batches are no faster, and a row's size is only ever an estimate.
_MAX_BATCH_ROWS = 1 << 18
SAMPLE_ROWS = 256


class EmptyFileError(InputError):
    """A file has no header and no rows."""


@dataclass(frozen=True)
class Piece:
    """A stretch of an input that can be read alone. `key` means something to that input only."""

    key: Any = None
    first_row: int = 0
    rows: int | None = None
    size: int | None = None


@dataclass
class Chunk:
    """Rows as read: for each column asked for, a NumPy array or an Arrow array of a plain type."""

    count: int
    columns: list[Any]
    lines: np.ndarray | None = None
    # Row -> (the column to blame, if any; the cause).
    faults: dict[int, tuple[str | None, str]] = field(default_factory=dict)


@dataclass(frozen=True)
class Hints:
    """What helps to find the table in a file."""

    options: CsvOptions
    # The column names asked for, by which its header is found.
    wanted: Sequence[str]
    # A row such as `,` has a number among queries and in a join, as it has for pandas, and none in a build.
    counts_blank_rows: bool = False
    # Of a workbook and of a GIS file: a name, or a number from 0.
    sheet: str | int | None = None
    layer: str | int | None = None
    takes_the_only_table: bool = False  # whatever it is called
    # Every column is wanted, so each needs a name of its own.
    names_every_column: bool = False


class Input(ABC):
    """One file, frame or stream."""

    # What messages call it; empty for a table in memory.
    label = ""
    names: list[str]
    rows: int | None = None
    # Pickles small, and can be read again by another process.
    portable = False
    # Headers are typed by hand, so letter case and spaces do not count.
    loose_names = False
    # Its columns' names were made up, since it has no header.
    unnamed = False
    # Each piece's key is a delayed computation.
    is_lazy = False
    # It has timestamps in Parquet's old 96 bits.
    has_int96 = False
    # Columns that are never taken for coordinates unless named.
    incidental: frozenset[str] = frozenset()
    # Columns that its writer added for itself, and that "*" leaves out.
    unlisted: frozenset[str] = frozenset()
    # Columns that have one value, as it was written.
    constants: Mapping[str, str | None] = {}
    # That of its Arrow schema.
    metadata: Mapping[bytes, bytes] = {}

    @abstractmethod
    def describe(self, name: str, role: str) -> Column:
        """The column as it would be read for that role."""

    @abstractmethod
    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]: ...

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return [Piece(rows=self.rows)]

    def reader_of(self, piece_number: int) -> Input:
        """What to read that piece with."""
        return self

    def holds_numbers(self, name: str) -> bool:
        return self.describe(name, "coords").dtype is not None

    def complain(self, cause: str) -> str:
        return f"{self.label}: {cause}" if self.label else cause


def row_bytes(columns: Sequence[Column]) -> int:
    """What a row takes as float64, not counting the text that it keeps."""
    return 8 * max(1, sum(column.width for column in columns))


def batch_rows(batch_bytes: int, bytes_per_row: float) -> int:
    return max(1, min(int(batch_bytes / max(1, bytes_per_row)), _MAX_BATCH_ROWS))


def even_pieces(rows: int, bytes_per_row: int, part_bytes: int) -> list[Piece]:
    step = max(1, part_bytes // bytes_per_row)
    counts = [(start, min(step, rows - start)) for start in range(0, rows, step)]
    return [Piece(None, start, count, count * bytes_per_row) for start, count in counts]


def spans(piece: Piece, step: int) -> Iterator[slice]:
    end = piece.first_row + (piece.rows or 0)
    return (slice(start, min(start + step, end)) for start in range(piece.first_row, end, step))
