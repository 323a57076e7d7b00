"""Arrow columns of numbers (plain, list, tensor, struct or geometry) to float64 and back."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import replace
from statistics import mode

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.tables.columns import arrays, keys, points, shapes, spark
from annstore.tables.columns.arrays import NO_VALUE, Cells
from annstore.tables.columns.arrow_types import (
    dtype_name,
    from_numpy,
    is_bytes,
    is_list,
    is_number,
    is_text,
    original_field,
    plain,
    plain_type,
    serialise,
    to_mask,
    to_numpy,
    types,
)
from annstore.tables.columns.layout import Column, GeoEntry

# The categories are stored in the manifest, which every commit writes.
_MAX_CATEGORY_BYTES = 16_384


def describe(field: pa.Field, geometry: GeoEntry | None, role: str, sample: Callable[[], pa.Array]) -> Column:
    """`sample` gives the column's first values. It is called only if the type does not say enough."""
    if role == "ids" and (of_keys := keys.describe(field)):
        return of_keys
    kind, categories = plain_type(field.type), None
    if types.is_dictionary(field.type):
        values = field.type.value_type
        if kind.num_fields or isinstance(values, pa.BaseExtensionType):
            field = field.with_type(values)  # Arrow cannot encode these again: pandas' intervals, for one.
        else:
            categories = _categories(sample())
    column = Column(field.name, role, None, arrow=serialise(field), geo=geometry, categories=categories)
    if role == "keep":
        return column
    if role == "coords" and (of_shapes := shapes.describe(column, field)):
        return of_shapes
    if is_bytes(kind) or is_text(kind):
        described = points.describe(column, plain(sample()))
        return column if described.shapes and role != "coords" else described
    if spark.is_vector(kind):
        width = _commonest(spark.sizes(plain(sample())).tolist())
        return replace(column, dtype="float64", shape=(width,), verbatim=True)
    if not (leaves := _leaves(kind)):
        return column
    column = replace(
        column,
        dtype="+".join(sorted({dtype_name(leaf) for leaf in leaves})),
        shape=_shape(kind, lambda: plain(sample())),
        verbatim=role != "ids" and any(map(_may_round, leaves)),
    )
    return column.without_last() if geometry is not None and _has_measure(kind) else column


def _may_round(kind: pa.DataType) -> bool:
    return types.is_decimal(kind) or (types.is_integer(kind) and kind.bit_width == 64)


def _has_measure(kind: pa.DataType) -> bool:
    """GeoArrow names the ordinates in a struct's fields, or in the one field of a list."""
    return "".join(kind.field(i).name for i in range(kind.num_fields)) in ("xym", "xyzm")


def field_names(column: Column) -> tuple[str, ...]:
    kind = plain_type(original_field(column).type)
    if not types.is_struct(kind) or spark.is_vector(kind):
        return ()
    return tuple(kind.field(axis).name for axis in _axes(kind))[: column.width]


def have_one_form(first: Column, second: Column) -> bool:
    """Whether the rows of one can be stored, as they came, in the type of the other."""

    def form(column: Column) -> object:
        kind = plain_type(original_field(column).type)
        if is_bytes(kind) or is_text(kind):
            return is_text(kind)
        return column.extra, [field.name for field in kind] if types.is_struct(kind) else None

    return form(first) == form(second)


def _categories(sample: pa.Array) -> str | None:
    values = plain(getattr(sample, "dictionary", sample))
    if values.nbytes > _MAX_CATEGORY_BYTES or not (is_text(values.type) or types.is_integer(values.type)):
        return None
    return json.dumps(values.drop_null().unique().to_pylist())


def _leaves(kind: pa.DataType) -> list[pa.DataType]:
    """The number types inside a type, or none if it holds anything else."""
    if is_list(kind):
        return _leaves(kind.value_type)
    leaves = [field.type for field in kind] if types.is_struct(kind) else [kind]
    return leaves if all(map(is_number, leaves)) else []


def _commonest(sizes: list[int]) -> int:
    return mode([size for size in sizes if size] or [0])


def _shape(kind: pa.DataType, sample: Callable[[], pa.Array]) -> tuple[int, ...]:
    if types.is_struct(kind):
        return (kind.num_fields,)
    if not is_list(kind):
        return ()
    is_fixed = types.is_fixed_size_list(kind)
    size = kind.list_size if is_fixed else _commonest(sample().value_lengths().to_pylist())
    return (size, *_shape(kind.value_type, lambda: sample().flatten()))


def _axes(kind: pa.StructType) -> list[int]:
    """A struct's fields in the order of its coordinates: {y, x} is still x, then y."""
    names = [field.name.lower() for field in kind]
    if sorted(names) in (["x", "y"], ["x", "y", "z"]):
        return [names.index(name) for name in sorted(names)]
    return list(range(len(names)))


def to_numbers(array: pa.Array, column: Column) -> Cells:
    """A plain array as float64, with a fault for each row that is null or of another shape."""
    if column.shapes:
        paths, faults = shapes.read(array, column)
        return Cells(paths.first_vertices(), faults)
    kind = array.type
    if is_bytes(kind) or is_text(kind):
        return points.to_numbers(array, column)
    if spark.is_vector(kind):
        return _refuse_nulls(spark.to_numbers(array, column.width), array)
    if not column.extra:
        return _to_numbers(array, column.shape)
    cells = _to_numbers(array, column.shape if types.is_struct(kind) else (column.width + column.extra,))
    return cells.leading(column.width)


def _to_numbers(array: pa.Array, shape: tuple[int, ...]) -> Cells:
    kind = array.type
    if is_list(kind):
        cells = _lists_to_numbers(array, shape)
    elif types.is_struct(kind):
        children = array.flatten()
        fields = [_to_numbers(children[axis], ()) for axis in _axes(kind)[: shape[0]]]
        rounded = [field.rounded for field in fields if field.rounded is not None]
        cells = Cells(
            np.hstack([field.values for field in fields]),
            {row: cause for field in fields for row, cause in field.faults.items()},
            np.any(rounded, axis=0) if rounded else None,
        )
    elif types.is_decimal(kind):
        # Arrow's direct cast can miss the nearest float; its parser does not.
        cells = arrays.to_numbers(to_numpy(array.cast(pa.string()).cast(pa.float64())))
        cells.rounded = np.ones(len(array), bool)
    elif types.is_null(kind):
        cells = Cells(np.zeros((len(array), math.prod(shape))))
    else:
        cells = arrays.to_numbers(to_numpy(array))
    return _refuse_nulls(cells, array)


def _refuse_nulls(cells: Cells, array: pa.Array) -> Cells:
    if array.null_count:
        cells.faults.update(dict.fromkeys(np.flatnonzero(to_mask(array.is_null())).tolist(), NO_VALUE))
    return cells


def _lists_to_numbers(array: pa.Array, shape: tuple[int, ...]) -> Cells:
    size, width = shape[0], math.prod(shape)
    lengths = to_numpy(pc.list_value_length(array))
    whole = (lengths == size) & to_mask(array.is_valid())
    rows = np.flatnonzero(whole)
    regular = len(rows) == len(array)
    inner = _to_numbers((array if regular else array.take(from_numpy(rows))).flatten(), shape[1:])
    cells = Cells(inner.values.reshape(len(rows), width))
    if not regular:
        values, cells.values = cells.values, np.zeros((len(array), width))
        cells.values[rows] = values
        cells.refuse(~whole, f"the list has {{}} values, but the others have {size}", lengths)
    for position, cause in inner.faults.items():
        cells.faults.setdefault(int(rows[position // size]), cause)
    if inner.rounded is not None:
        cells.rounded = np.zeros(len(array), bool)
        cells.rounded[rows] = inner.rounded.reshape(len(rows), size).any(axis=1)
    return cells


def to_ids(array: pa.Array) -> Cells:
    if is_number(array.type) and not types.is_decimal(array.type):
        return _refuse_nulls(arrays.to_ids(to_numpy(array)), array)
    try:
        return to_ids(array.cast(pa.int64()))
    except pa.ArrowInvalid:
        return arrays.to_ids(np.array(array.to_pylist(), dtype=object))


def from_numbers(values: np.ndarray, kind: pa.DataType, column: Column) -> pa.Array:
    """Undo `to_numbers`, but for the rows that it marked as rounded."""
    if is_bytes(kind) or is_text(kind):
        return points.from_numbers(values, kind, column.srid)
    if spark.is_vector(kind):
        return spark.from_numbers(values, kind)
    if not column.extra:
        return _from_numbers(values, kind, column.shape)
    padded = np.pad(values, ((0, 0), (0, column.extra)), constant_values=np.nan)
    return _from_numbers(padded, kind, padded.shape[1:])


def _from_numbers(values: np.ndarray, kind: pa.DataType, shape: tuple[int, ...]) -> pa.Array:
    if types.is_struct(kind):
        axes = _axes(kind)
        children = [_from_numbers(values[:, [axes.index(i)]], field.type, ()) for i, field in enumerate(kind)]
        return pa.StructArray.from_arrays(children, fields=list(kind))
    if is_list(kind):
        size, inner_shape = shape[0], shape[1:]
        inner = _from_numbers(values.reshape(-1, math.prod(inner_shape)), kind.value_type, inner_shape)
        if types.is_fixed_size_list(kind):
            return pa.FixedSizeListArray.from_arrays(inner, type=kind)
        lists = pa.ListArray if types.is_list(kind) else pa.LargeListArray
        return lists.from_arrays(from_numpy(np.arange(len(values) + 1) * size), inner, type=kind)
    if types.is_decimal(kind):
        return from_numpy(np.zeros(len(values), np.int8)).cast(pa.string()).cast(kind)
    with np.errstate(all="ignore"):
        return from_numpy(values.astype(dtype_name(kind), copy=False))


def from_ids(ids: np.ndarray, kind: pa.DataType) -> pa.Array:
    if types.is_decimal(kind):
        return from_numpy(ids).cast(pa.string()).cast(kind)
    return from_numpy(ids.astype(dtype_name(kind), copy=False))
