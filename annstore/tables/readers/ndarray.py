"""NumPy arrays, in memory or mapped from .npy files. A structured array is a table."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from tokenize import TokenError

import numpy as np
from numpy.typing import ArrayLike

from annstore.errors import InputError
from annstore.tables.columns import arrays, quantities
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import Chunk, Fragment, Input, Values, batch_rows, common_length, row_bytes


class ColumnsInput(Input):
    """Named arrays of one length. Those of numbers keep astropy's units and masks, and need no pyarrow."""

    rows: int
    _units: Mapping[str, str | None] = {}

    def __init__(self, columns: Mapping[str, ArrayLike], units: Mapping[str, str | None] = {}) -> None:
        """`units` has those of the columns that do not carry their own."""
        self._columns, self._units, self.names = columns, units, list(columns)
        self.rows = common_length(next(iter(np.shape(values)), None) for values in columns.values())

    def _given(self, name: str) -> object:
        return self._columns[name]

    def _column(self, name: str) -> np.ndarray:
        return np.asanyarray(quantities.bare(self._given(name), f"column {name!r}"))

    def describe(self, name: str, role: str) -> Column:
        values = self._column(name)
        if values.dtype.kind in "iuf":
            unit = quantities.unit_of(self._given(name)) or self._units.get(name)
            return replace(arrays.describe(values, name, role), unit=unit)
        import pyarrow as pa

        from annstore.tables.columns import keys
        from annstore.tables.columns.arrow_types import kept_column

        try:
            kind = pa.from_numpy_dtype(values.dtype.newbyteorder("="))
        except pa.ArrowException:
            raise InputError(
                self.complain(f"column {name!r} holds {values.dtype}, not real numbers")
            ) from None
        return (keys.describe(pa.field(name, kind)) if role == "ids" else None) or kept_column(
            name, kind, role
        )

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        step = max(1, part_bytes // row_bytes(columns))
        counts = [(start, min(step, self.rows - start)) for start in range(0, self.rows, step)]
        return [Fragment(None, start, count, count * row_bytes(columns)) for start, count in counts]

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        whole = [self._column(column.name) for column in columns]
        step = batch_rows(batch_bytes, row_bytes(columns) + sum(values.itemsize for values in whole))
        first, end = (
            (fragment.first_row, fragment.first_row + (fragment.rows or 0)) if fragment else (0, self.rows)
        )
        for start in range(first, end, step):
            rows = slice(start, min(start + step, end))
            yield Chunk(rows.stop - start, [_as_values(values[rows]) for values in whole])


def _as_values(array: np.ndarray) -> Values:
    if array.dtype.kind in "iuf":
        return array
    import pyarrow as pa

    return pa.array(array.astype(array.dtype.newbyteorder("="), copy=False))


class ArrayInput(ColumnsInput):
    """A structured array, or one of shape (n, d) as the column `point`."""

    def __init__(self, array: np.ndarray, called: str) -> None:
        if array.ndim != (1 if array.dtype.names else 2):
            advice = (
                "; use reshape(1, -1) for one point, reshape(-1, 1) for 1-D points" if array.ndim == 1 else ""
            )
            raise InputError(f"{called} must have shape (n, d), one point a row, not {array.shape}{advice}")
        self._array: np.ndarray | None = array
        self.names, self.rows = list(array.dtype.names or ["point"]), len(array)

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
