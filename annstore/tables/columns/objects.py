"""Python objects, from a frame, a sheet or a JSON file, as one Arrow column."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from numbers import Real

import numpy as np
import pyarrow as pa

# Arrow converts among the members of a family with no loss. Across families it would turn True into 1.0, or 5
# into a date.
_FAMILIES = (bool | np.bool_, Real, str, datetime.date, list | tuple | np.ndarray)


def to_arrow(values: Sequence[object]) -> pa.Array:
    """The column is text unless one type holds every value unchanged."""
    kinds = set(map(type, values)) - {type(None)}
    families = {next((family for family in _FAMILIES if issubclass(kind, family)), kind) for kind in kinds}
    if any(issubclass(kind, datetime.datetime) for kind in kinds):
        if len({getattr(value, "tzinfo", None) is None for value in values if value is not None}) > 1:
            return _to_text(values)
        values = [_with_time(value) for value in values] if len(families) == 1 else values
    is_integers_and_decimals = {kind.__name__ for kind in kinds} == {"int", "Decimal"}
    try:
        if len(families) <= 1 or is_integers_and_decimals:
            return pa.array(values)
    except (pa.ArrowException, OverflowError, TypeError, ValueError):
        pass
    return _to_text(values)


def _with_time(value: object) -> object:
    return datetime.datetime.combine(value, datetime.time()) if type(value) is datetime.date else value


def _to_text(values: Sequence[object]) -> pa.Array:
    return pa.array([None if value is None else str(value) for value in values], pa.string())
