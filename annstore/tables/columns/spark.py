"""Spark's vectors, dense or sparse, as it writes them to Parquet."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.tables.columns.arrays import Cells
from annstore.tables.columns.arrow_types import from_numpy, is_list, to_numpy, types

_SPARSE, _DENSE = 0, 1


def is_vector(kind: pa.DataType) -> bool:
    names = [field.name for field in kind] if types.is_struct(kind) else []
    return names == ["type", "size", "indices", "values"] and is_list(kind[2].type) and is_list(kind[3].type)


def _integers(array: pa.Array, null: int = 0) -> np.ndarray:
    return to_numpy(array.cast(pa.int64()).fill_null(null))


def sizes(array: pa.Array) -> np.ndarray:
    form, size, _, values = array.flatten()
    return np.where(_integers(form) == _DENSE, _integers(pc.list_value_length(values)), _integers(size))


def to_numbers(array: pa.Array, width: int) -> Cells:
    form, _, indices, values = array.flatten()
    is_sparse, counts = _integers(form) == _SPARSE, _integers(pc.list_value_length(values))
    cells = Cells(np.zeros((len(array), width)), rounded=is_sparse)
    cells.refuse(
        sizes(array) != width, f"the vector has {{}} values, but the others have {width}", sizes(array)
    )
    is_paired = is_sparse & (_integers(pc.list_value_length(indices)) == counts)
    rows = np.repeat(np.arange(len(array)), counts)
    places = np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]
    places[is_paired[rows]] = _integers(indices.take(from_numpy(np.flatnonzero(is_paired))).flatten(), -1)
    is_astray = (places < 0) | (places >= width)
    is_astray[1:] |= (rows[1:] == rows[:-1]) & (places[1:] <= places[:-1])
    is_bad = is_sparse & ~is_paired
    is_bad[rows[is_astray]] = True
    cells.refuse(is_bad, "the sparse vector's indices do not fit its values")
    numbers = to_numpy(values.flatten().cast(pa.float64()).fill_null(np.nan))
    cells.values[rows[~is_astray], places[~is_astray]] = numbers[~is_astray]
    return cells


def from_numbers(values: np.ndarray, kind: pa.DataType) -> pa.Array:
    count, width = values.shape
    lists = pa.LargeListArray.from_arrays(from_numpy(np.arange(count + 1) * width), from_numpy(values))
    children = [from_numpy(np.full(count, _DENSE)), pa.nulls(count), pa.nulls(count), lists]
    return pa.StructArray.from_arrays(
        [child.cast(field.type) for child, field in zip(children, kind, strict=True)], fields=list(kind)
    )
