"""Kept columns of one table, fitted to the types that another table set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.tables.columns.arrow_types import (
    dtype_name,
    field_of,
    from_numpy,
    is_list,
    is_text,
    map_children,
    plain_type,
    roomy,
    serialise,
    types,
)
from annstore.tables.columns.layout import Column
from annstore.tables.stored.restore import VERBATIM, Restorer


def widen_kept(column: Column, other: Column | None) -> Column:
    """A kept column that also takes the rows of `other`, or nulls if there is none."""
    field = field_of(column)
    if other is None:
        wide = field.with_nullable(True)
    else:
        theirs = field_of(other)
        wide = field.with_nullable(field.nullable or theirs.nullable)
        kind = plain_type(field.type)
        if types.is_null(kind):
            return replace(other, name=column.name)
        if (common := _common_type(kind, plain_type(theirs.type))) != kind:
            wide = wide.with_type(common)
        elif _may_outgrow_dictionary(field.type, column, other):
            wide = wide.with_type(roomy(field.type))
    return column if wide.equals(field) else replace(column, arrow=serialise(wide), widened=False)


def _may_outgrow_dictionary(kind: pa.DataType, column: Column, other: Column) -> bool:
    same_values = column.categories is not None and column.categories == other.categories
    return types.is_dictionary(kind) and kind.index_type.bit_width < 32 and not same_values


def _common_type(ours: pa.DataType, theirs: pa.DataType) -> pa.DataType:
    """A type that holds all of our values and, where it can, theirs."""
    if types.is_null(ours):
        return theirs
    if is_list(ours) and is_list(theirs):
        return map_children(ours, lambda inner: _common_type(inner, theirs.value_type))
    if types.is_floating(ours) and is_text(theirs):
        return pa.float64()
    if all(types.is_integer(kind) or types.is_floating(kind) for kind in (ours, theirs)):
        wide = pa.from_numpy_dtype(np.result_type(dtype_name(ours), dtype_name(theirs)))
        return ours if types.is_integer(ours) and ours.bit_width == 64 else wide
    if types.is_decimal(ours) and types.is_decimal(theirs):
        scale = max(ours.scale, theirs.scale)
        digits = max(kind.precision - kind.scale for kind in (ours, theirs)) + scale
        return pa.decimal128(digits, scale) if ours.precision < digits <= 38 else ours
    return ours


def conform(array: pa.Array, kind: pa.DataType) -> tuple[pa.Array, dict[int, str]]:
    """A plain array as another plain type, with a fault for each value that this would change."""
    if array.type == kind:
        return array, {}
    if array.null_count == len(array):
        return pa.nulls(len(array), kind), {}
    if is_text(array.type) and not is_text(kind):
        array = pc.if_else(pc.equal(array, ""), None, array)
    try:
        fitted = array.cast(kind)
        if is_text(array.type) or _same(fitted.cast(array.type), array):
            return fitted, {}
    except pa.ArrowException:
        pass
    if len(array) == 1:
        return pa.nulls(1, kind), {0: f"{array[0].as_py()!r:.60} does not fit the column's type, {kind}"}
    half = len(array) // 2
    (left, faults), (right, later) = conform(array[:half], kind), conform(array[half:], kind)
    return pa.concat_arrays([left, right]), faults | {half + row: cause for row, cause in later.items()}


def _same(first: pa.Array, second: pa.Array) -> bool:
    # NaN differs from itself, but its spelling does not.
    return first.equals(second) or repr(first.to_pylist()) == repr(second.to_pylist())


def as_arrow(values: np.ndarray | pa.Array, column: Column) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return values
    if values.dtype.kind not in "iuf":
        return pa.array(values)
    flat = from_numpy(values)
    return pa.FixedSizeListArray.from_arrays(flat, column.width) if column.shape else flat


def kept_table(
    restorer: Restorer,
    ids: np.ndarray | None,
    numbers: Mapping[str, np.ndarray],
    kept: Mapping[str, pa.Array],
    rounded: Mapping[str, tuple[pa.Array, np.ndarray]],
) -> pa.Table:
    """Gather the `kept` arrays, and the marked rows of each `rounded` array. What is absent is null."""
    layout, count = restorer.layout, len(numbers["coords"])
    schema, stored = restorer.kept_schema, dict(kept)
    for name, (array, marked) in rounded.items():
        rows = pa.array(np.arange(count), mask=~marked)
        stored[VERBATIM + name] = array.take(rows).cast(schema.field(VERBATIM + name).type)
    # A kept column that is also a coordinate, say, is filled even when its rows came as arrays.
    known = {c.name for c in layout.entries if c.role in numbers or c.role == "ids"}
    for field in schema:
        if field.name in known and field.name not in kept:
            stored[field.name] = restorer.plain_column(field.name, ids, numbers, stored)
        elif field.name not in stored:
            stored[field.name] = pa.nulls(count, field.type)
    return pa.Table.from_arrays([stored[name] for name in schema.names], schema=schema)
