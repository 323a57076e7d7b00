"""Python objects, from a frame or a sheet, as one Arrow column."""

from __future__ import annotations

import datetime
import sys
import uuid
from collections.abc import Sequence
from numbers import Number, Real

import numpy as np
import pyarrow as pa

_LISTS = list | tuple | np.ndarray
_BYTES = bytes | bytearray | memoryview
# Arrow converts among the members of a family with no loss. Across families it would turn True into 1.0, or 5
# into a date.
_FAMILIES = (bool | np.bool_, Real, str | _BYTES, datetime.date, datetime.timedelta, dict, _LISTS)
# Those whose text says all of their value.
_SPELT = str | Number | np.generic | datetime.date | datetime.time | datetime.timedelta | uuid.UUID


def to_arrow(values: Sequence[object], is_nan_null: bool = False) -> pa.Array:
    """The column is text unless one type holds every value unchanged. If text would not, it is an error."""
    kinds = set(map(type, values))
    if is_nan_null or not all(issubclass(kind, Real | None) for kind in kinds):
        values, is_nan_null = _with_nulls(values, kinds), is_nan_null or bool(kinds & _pandas_nulls())
    kinds = set(map(type, values)) - {type(None)}
    try:
        return _in_one_type(values, kinds, is_nan_null)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        if not all(issubclass(kind, _SPELT) for kind in kinds):
            raise
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _pandas_nulls() -> set[type]:
    pandas = sys.modules.get("pandas")
    return {type(pandas.NA), type(pandas.NaT)} if pandas else set()


def _with_nulls(values: Sequence[object], kinds: set[type]) -> Sequence[object]:
    """Among other things than numbers, NaN marks a missing value."""
    marks = {kind for kind in kinds if issubclass(kind, float | np.floating)}
    nulls = kinds & _pandas_nulls()
    if not (marks or nulls):
        return values
    return [None if type(v) in nulls or (type(v) in marks and v != v) else v for v in values]


def _in_one_type(values: Sequence[object], kinds: set[type], is_nan_null: bool) -> pa.Array:
    families = {next((family for family in _FAMILIES if issubclass(kind, family)), kind) for kind in kinds}
    names = sorted(kind.__name__ for kind in kinds)
    if len(families) > 1 and names != ["Decimal", "int"]:
        raise ValueError(f"it mixes {' and '.join(names)}")
    if any(issubclass(kind, datetime.datetime) for kind in kinds):
        if len({getattr(value, "tzinfo", None) is None for value in values if value is not None}) > 1:
            raise ValueError("it mixes times with a zone and times with none")
        values = [_with_time(value) for value in values]
    array = pa.array(values, from_pandas=is_nan_null)
    if pa.types.is_timestamp(array.type) and any(getattr(value, "nanosecond", 0) for value in values):
        array = pa.array(values, pa.timestamp("ns", array.type.tz))  # Arrow's own choice would drop them.
    is_nested = pa.types.is_nested(array.type)
    if is_nested and "date32" in str(array.type) and any(map(_lost_its_time, values, array.to_pylist())):
        raise ValueError("it mixes dates and times within lists or dicts")
    return array


def _with_time(value: object) -> object:
    return datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value


def _lost_its_time(value: object, converted: object) -> bool:
    if isinstance(value, dict) and isinstance(converted, dict):
        return any(_lost_its_time(item, converted.get(key)) for key, item in value.items())
    if isinstance(value, _LISTS) and isinstance(converted, list):
        return any(map(_lost_its_time, value, converted))
    return isinstance(value, datetime.datetime) and type(converted) is datetime.date
