"""Kept columns of one table, fitted to the types that another table set."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.tables.columns.arrow_types import (
    from_numpy,
    is_number,
    is_text,
    types,
)
from annstore.tables.columns.layout import Column
from annstore.tables.columns.unify import always_fits, unified


def conform(array: pa.Array, kind: pa.DataType) -> tuple[pa.Array, dict[int, str]]:
    """A plain array as another plain type, with a fault for each value that this would change."""
    if array.type == kind:
        return array, {}
    if types.is_floating(array.type) and not types.is_floating(kind):  # NaN then marks a missing value.
        array = pc.if_else(pc.is_nan(array), None, array)
    if array.null_count == len(array):
        return pa.nulls(len(array), kind), {}
    if is_text(array.type) and not is_text(kind):
        array = pc.if_else(pc.equal(array, ""), None, array)
    try:
        fitted = _cast(array, kind)
        if _is_unchanged(array, fitted):
            return fitted, {}
    except pa.ArrowException:
        pass
    if len(array) == 1:
        return pa.nulls(1, kind), {0: _misfit(array[0], kind)}
    half = len(array) // 2
    (left, faults), (right, later) = conform(array[:half], kind), conform(array[half:], kind)
    return pa.concat_arrays([left, right]), faults | {half + row: cause for row, cause in later.items()}


def _cast(array: pa.Array, kind: pa.DataType) -> pa.Array:
    if is_number(array.type) and types.is_temporal(kind):
        raise pa.ArrowInvalid("a number does not say what unit of time it is in")
    if types.is_floating(array.type) and types.is_decimal(kind):
        array = array.cast(pa.string())  # The float 19.99 means its shortest spelling, not its binary value.
    return array.cast(kind)


def _misfit(value: pa.Scalar, kind: pa.DataType) -> str:
    return f"{value.as_py()!r:.60} does not fit the column's type, {kind}"


def _are_lost(cells: pa.Array, kind: pa.DataType) -> pa.Array:
    """Text that a number would not give back: a postcode's zero, or more digits than a float has."""
    pattern = r"^\s*[-+]?(0[\dxX]|\d{16,}\s*$)" if types.is_floating(kind) else r"^\s*[-+]?0[\dxX]"
    return pc.match_substring_regex(cells, pattern)


def lost_as_numbers(cells: pa.Array, kind: pa.DataType) -> dict[int, str]:
    """The faults of such text, for a caller that parses the numbers itself."""
    rows = pc.indices_nonzero(_are_lost(cells, kind)).to_pylist()
    return {row: _misfit(cells[row], kind) for row in rows}


def _is_unchanged(array: pa.Array, fitted: pa.Array) -> bool:
    kind, wide = array.type, fitted.type
    if types.is_floating(kind) and types.is_decimal(wide):
        return True  # The cast from its spelling refuses to drop a digit.
    if is_text(kind):
        return not is_number(wide) or not pc.any(_are_lost(array, wide)).as_py()
    # Towards a unified type, the cast itself refuses what does not fit.
    if always_fits(kind, wide) or (not types.is_decimal(kind) and unified(wide, kind) == wide):
        return True
    return _same(fitted.cast(kind), array)


def _same(first: pa.Array, second: pa.Array) -> bool:
    # NaN differs from itself, but its spelling does not.
    return first.equals(second) or repr(first.to_pylist()) == repr(second.to_pylist())


def as_arrow(values: np.ndarray | pa.Array, column: Column) -> pa.Array:
    if not isinstance(values, np.ndarray):
        return values
    values = values.astype(values.dtype.newbyteorder("="), copy=False)
    flat = pa.array(values.ravel()) if isinstance(values, np.ma.MaskedArray) else from_numpy(values)
    return pa.FixedSizeListArray.from_arrays(flat, column.width + column.extra) if column.shape else flat
