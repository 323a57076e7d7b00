"""Points given to `query` and its kin, which may have names, units and a reference system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from annstore.api import arguments
from annstore.api.state import State
from annstore.arrays import Floats, Shape
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.tables.columns import quantities
from annstore.tables.roles.axes import Axes, align


def in_index_axes(state: State, points: Any) -> tuple[Floats, Shape]:
    """The points as (m, dim), and the shape that they came in, without its last axis."""
    dim, names = state.space.dim, names_of(points)
    if names is None:
        rows, shape = arguments.point_rows(points, dim)
        unit = quantities.unit_of(points)
        return _converted(state, rows, Axes(dim, units=(unit,) * dim)) if unit else rows, shape
    try:
        numbers, units = _columns_of(points, names, state.axes)
    except InputError:
        table, is_single = _as_table(points, names)
        rows = _read_table(state, table)
        return rows, () if is_single else (len(rows),)
    rows, shape = arguments.point_rows(numbers, dim)
    is_named = any(isinstance(name, str) for name in names)  # pandas counts columns that have no names
    return _converted(state, rows, Axes(dim, tuple(map(str, names)) * is_named, units=units)), shape


def radii(state: State, r: Any, shape: Shape) -> Floats:
    values, unit = arguments.radii(r, shape), quantities.unit_of(r)
    if unit is None:
        return values
    return values * quantities.factor(
        unit, unit_of_distances(state.space, state.axes), "the radius r", state.say
    )


def unit_of_distances(space: Space, axes: Axes) -> str | None:
    units = set(axes.units) if space.has_unit_of_axes else set()
    return "km" if axes.is_geographic else units.pop() if len(units) == 1 else None


def _converted(state: State, rows: Floats, axes: Axes) -> Floats:
    return align(axes, state.axes, "the query", state.say).judged_by(rows).apply(rows)


def names_of(points: Any) -> list[Any] | None:
    """None for what is not a table."""
    if isinstance(points, np.ndarray):
        return list(points.dtype.names) if points.dtype.names else None
    kind = type(points)
    if isinstance(points, list | tuple):  # perhaps of named tuples, or one itself
        first = points[0] if points and isinstance(points[0], tuple) else points
        return list(getattr(first, "_fields", ())) or None
    if getattr(getattr(points, "dtype", None), "fields", None):  # polars' structs
        return []
    if hasattr(kind, "iat") and points.ndim == 1:  # A Series is one point, or geometries.
        is_named = len(points) and all(isinstance(label, str) for label in points.index[:8])
        return [] if points.dtype.name == "geometry" else list(points.index) if is_named else None
    for attribute in ("column_names", "colnames", "columns"):
        if hasattr(kind, attribute):
            return list(getattr(points, attribute))
    return list(points) if isinstance(points, Mapping) else None


def _columns_of(points: Any, names: list[Any], axes: Axes) -> tuple[Any, tuple[str | None, ...]]:
    """Refuses all but a table that has one column of numbers for each axis, and nothing else."""
    if len(names) != axes.dim or (hasattr(type(points), "iat") and set(points.index.names) & set(axes.names)):
        raise InputError("the table has other columns too")
    if not isinstance(points, np.ndarray | Mapping) and not hasattr(points, "colnames"):
        return arguments.real_array(points, "points"), ()
    columns = [arguments.real_array(points[name], "points") for name in names]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim > 1:
        raise InputError("the columns are not numbers of one length")
    return np.stack(columns, axis=-1), tuple(quantities.unit_of(points[name]) for name in names)


def _as_table(points: Any, names: list[Any]) -> tuple[Any, bool]:
    """A source that holds the points, and whether one was given alone."""
    if isinstance(points, list | tuple):
        is_single = hasattr(points, "_fields")
        columns = zip(*([points] if is_single else points), strict=True)
        return dict(zip(names, columns, strict=True)), is_single
    if names and hasattr(type(points), "iat") and points.ndim == 1:  # a row of a frame
        return points.to_frame().T.infer_objects(), True
    return points, False


def _read_table(state: State, table: Any) -> Floats:
    from annstore.tables.sources import open_source

    source = open_source(table, like=state.layout, axes=state.axes, queries=True)
    blocks = [np.empty((0, state.space.dim))]
    for batch in (batch for part in source.parts(1 << 62) for batch in part.batches(1 << 24)):
        for fault in batch.faults.values():
            raise InputError(fault)
        blocks.append(np.array(batch.numbers["coords"]))
    return np.concatenate(blocks)
