"""NumPy arrays and Python lists as numbers and ids."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Number
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import quantities
from annstore.tables.columns.layout import Column

NO_VALUE = "the value is missing"
EMPTY_POINT = "the point is empty"
EMPTY_SHAPE = "the geometry is empty"
BLANK_ROW = "the row is blank"
SCALAR_ROLES = ("ids", "skip", "weights", "costs")
_EXACT_INTEGERS = 2**53
_INT64 = np.iinfo(np.int64)
RESERVED_ID = f"the id {_INT64.min} is reserved for annstore.MISSING"


@dataclass
class Cells:
    """One column of a batch: float64 of shape (m, width), or int64 ids of shape (m,)."""

    values: np.ndarray
    faults: dict[int, str] = field(default_factory=dict)
    # The rows that float64 does not hold exactly.
    rounded: np.ndarray | None = None

    def refuse(self, rows: np.ndarray | np.bool_, cause: str, shown: np.ndarray | None = None) -> None:
        """Fault the rows of a mask. `cause` is formatted with each row's entry in `shown`."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, cause if shown is None else cause.format(shown[row]))

    def leading(self, width: int) -> Cells:
        """The first numbers of each row, which then no longer give the row back."""
        return Cells(
            np.ascontiguousarray(self.values[:, :width]), self.faults, np.ones(len(self.values), bool)
        )


def as_array(given: object, argument: str, are_ids: bool = False) -> np.ndarray:
    """An argument as an array of numbers, not copied if it is one already."""
    are_ids = are_ids or argument == "ids"
    value: Any = given
    if hasattr(value, "to_pylist") and (value.null_count or value.type.num_fields):
        value = value.to_pylist()  # NumPy would turn an Arrow array with nulls into floats.
    value = quantities.bare(value, argument)
    is_nullable = getattr(getattr(value, "dtype", None), "na_value", None) is not None  # as in pandas
    if are_ids and is_nullable and value.isna().any():
        value = value.to_numpy(object, na_value=None)
    if isinstance(value, set | frozenset):
        raise InputError(f"{argument} must be in the order of the rows, but a set has no order")
    try:
        array = value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
        if array.dtype == object and not are_ids:
            array = np.asarray(array.tolist())
    except ValueError:
        raise InputError(_ragged(value, argument)) from None
    except TypeError as error:
        raise InputError(f"{argument} must be an array of plain numbers: {error}") from None
    if array.ndim and array.dtype.kind in "OUS":
        _check_elements(np.asarray(value, dtype=object) if array.dtype != object else array, argument)
        return array if are_ids else array.astype(np.float64)
    if array.dtype.kind not in "iuf":
        if array.ndim == 0:
            other = "a path or a table" if argument in ("sites", "queries") else "or a column name"
            raise InputError(f"{argument} must be an array, {other}, not {type(value).__name__}")
        raise InputError(f"{argument} must be an array of real numbers, not of {array.dtype}")
    return array


def _ragged(rows: Iterable[object], argument: str) -> str:
    shapes = [np.asarray(row, dtype=object).shape for row in rows]
    for number, shape in enumerate(shapes):
        if shape != shapes[0]:
            return f"row {number} of {argument} has shape {shape}, but row 0 has shape {shapes[0]}"
    return f"the rows of {argument} are not all of one shape"


def _check_elements(array: np.ndarray, argument: str) -> None:
    for position, element in np.ndenumerate(array):
        if element is not None and (not isinstance(element, Number) or isinstance(element, complex)):
            raise InputError(f"row {position[0]} of {argument}: {element!r:.60} is not a number")


def describe(array: np.ndarray, name: str, role: str) -> Column:
    shape = (math.prod(array.shape[1:]),) if array.ndim > 1 and role not in SCALAR_ROLES else ()
    dtype = array.dtype.name if array.itemsize <= 8 else "float64"
    if role == "ids" and array.dtype.kind not in "iu":
        dtype = "int64"
    large = role not in ("ids", "keep") and _has_large_integers(array)
    return Column(name, role, dtype, shape, verbatim=large)


def _has_large_integers(array: np.ndarray) -> bool:
    if array.dtype.kind not in "iu" or array.itemsize < 8 or not array.size:
        return False
    return bool(array.max() > _EXACT_INTEGERS or array.min() < -_EXACT_INTEGERS)


def fits(array: np.ndarray, dtype: str | None) -> bool:
    """Whether every value survives a trip through another type."""
    try:
        narrow = np.dtype(dtype)
    except (TypeError, ValueError, SyntaxError):
        return False
    if array.dtype == object or (narrow.kind == "u" and array.size and array.min() < 0):
        return False
    step = 1 << 16
    with np.errstate(all="ignore"):
        parts = (array[start : start + step] for start in range(0, len(array), step))
        return all(np.array_equal(part.astype(narrow), part) for part in parts)


def to_numbers(array: np.ndarray) -> Cells:
    """Rows of any number type as float64, which may share the array's memory."""
    flat = array.reshape(len(array), math.prod(array.shape[1:]))
    cells = Cells(np.ascontiguousarray(flat, dtype=np.float64))
    if isinstance(flat, np.ma.MaskedArray):
        cells.refuse(np.asarray(np.ma.getmaskarray(flat).any(axis=1)), NO_VALUE)
    if _has_large_integers(flat):
        with np.errstate(invalid="ignore"):
            changed = (cells.values.astype(flat.dtype) != flat) | (flat == np.iinfo(flat.dtype).max)
        cells.rounded = np.asarray(changed.any(axis=1))
    return cells


def to_ids(array: np.ndarray) -> Cells:
    """Ids as int64. One that may have been rounded on its way here is refused."""
    given = np.asarray(array).reshape(len(array))
    if given.dtype == object:
        cells = _objects_to_ids(given)
    else:
        with np.errstate(invalid="ignore"):
            cells = Cells(np.ascontiguousarray(given, dtype=np.int64))
    if isinstance(array, np.ma.MaskedArray):
        cells.refuse(np.ma.getmaskarray(array), NO_VALUE)
    if given.dtype.kind == "f":
        cells.refuse(np.isnan(given), NO_VALUE)
        cells.refuse(given != np.floor(given), "the id {} is not a whole number", given)
        large = np.abs(given) >= 2.0 ** (np.finfo(given.dtype).nmant + 1)
        cells.refuse(large, "the id {} is a float, too large to be exact; give ids as integers", given)
    elif given.dtype.kind == "u":
        cells.refuse(cells.values < 0, "the id {} does not fit in int64", given)
    cells.refuse(cells.values == _INT64.min, RESERVED_ID)
    return cells


def _objects_to_ids(given: np.ndarray) -> Cells:
    cells = Cells(np.zeros(len(given), np.int64))
    for row, value in enumerate(given):
        if value is None or value != value:
            cells.faults[row] = NO_VALUE
        elif not _INT64.min <= value <= _INT64.max:
            cells.faults[row] = f"the id {value} does not fit in int64"
        elif value != int(value):
            cells.faults[row] = f"the id {value} is not a whole number"
        elif isinstance(value, float) and abs(value) >= _EXACT_INTEGERS:
            cells.faults[row] = f"the id {value} is a float, too large to be exact; give ids as integers"
        else:
            cells.values[row] = int(value)
    return cells
