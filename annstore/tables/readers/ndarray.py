"""NumPy arrays, in memory or mapped from .npy files. A structured array is a table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from tokenize import TokenError
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays, quantities
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Input, Piece, batch_rows, even_pieces, row_bytes, spans


class ColumnsInput(Input):
    """Named arrays of one length."""

    rows: int

    def __init__(self, columns: Mapping[str, Any]) -> None:
        self._columns, self.names = columns, list(columns)
        lengths = {len(values) if np.ndim(values) else -1 for values in columns.values()}
        if len(lengths) != 1 or -1 in lengths:
            raise InputError("a table needs columns, each an array of the same length")
        self.rows = lengths.pop()

    def _given(self, name: str) -> Any:
        return self._columns[name]

    def _column(self, name: str) -> np.ndarray:
        return np.asanyarray(quantities.bare(self._given(name), f"column {name!r}"))

    def describe(self, name: str, role: str) -> Column:
        values = self._column(name)
        if values.dtype.kind in "iuf":
            return replace(arrays.describe(values, name, role), unit=quantities.unit_of(self._given(name)))
        import pyarrow as pa

        from annstore.tables.columns.arrow_types import serialise

        try:
            return Column(
                name,
                role,
                None,
                arrow=serialise(pa.field(name, pa.from_numpy_dtype(values.dtype.newbyteorder("=")))),
            )
        except pa.ArrowException:
            raise InputError(
                self.complain(f"column {name!r} holds {values.dtype}, not real numbers")
            ) from None

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return even_pieces(self.rows, row_bytes(columns), part_bytes)

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        whole = [self._column(column.name) for column in columns]
        size = row_bytes(columns) + sum(values.itemsize for values in whole)
        for rows in spans(piece, batch_rows(batch_bytes, size)):
            yield Chunk(rows.stop - rows.start, [values[rows] for values in whole])


class ArrayInput(ColumnsInput):
    """A structured array, or one of shape (n, d) as the column `point`."""

    def __init__(self, array: np.ndarray, label: str) -> None:
        if array.ndim != (1 if array.dtype.names else 2):
            raise InputError(
                f"{label} must have shape (n, d), one point a row, not {array.shape}"
                + ("; use reshape(1, -1) for one point, reshape(-1, 1) for 1-D points" * (array.ndim == 1))
            )
        self._array: np.ndarray | None = array
        self.names = list(array.dtype.names or ["point"])
        self.rows = len(array)

    def _whole(self) -> np.ndarray:
        assert self._array is not None
        return self._array

    def _given(self, name: str) -> np.ndarray:
        array = self._whole()
        return array[name] if array.dtype.names else array


class NpyInput(ArrayInput):
    portable = True

    def __init__(self, path: str) -> None:
        self.label, self._path = path, os.path.abspath(path)
        array = self._whole()
        self.unnamed = array.dtype.names is None
        super().__init__(array[:, None] if self.unnamed and array.ndim == 1 else array, path)
        self._array = None  # Mapped again for each use, so that a pickle holds the path alone.

    def _whole(self) -> np.ndarray:
        try:
            return np.asarray(np.load(self._path, mmap_mode="r", allow_pickle=False))
        except (ValueError, EOFError, SyntaxError, TokenError) as error:
            raise InputError(self.complain(f"not a readable .npy file of numbers: {error}")) from None
