"""Points given to `query` and its kin: an array, which may have a unit, a table, or geometries."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from annstore.arrays import Floats, Shape
from annstore.contents.state import State
from annstore.distances.paths import Paths
from annstore.errors import InputError
from annstore.options import arguments
from annstore.tables.columns import quantities
from annstore.tables.options import FileOptions
from annstore.tables.plan.conversions import Conversion
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.readers.base import Hints
from annstore.tables.readers.detect import are_geometries, is_geometry
from annstore.tables.readers.ndarray import ColumnsInput
from annstore.tables.sources import Opened, Source

_Units = tuple[str | None, ...]


class GivenPoints(NamedTuple):
    rows: Floats  # of shape (m, dim)
    shape: Shape  # that they came in, without its last axis
    # If they are lines or polygons. `rows` are then their first vertices.
    paths: Paths | None = None
    edges: str = "planar"


def in_index_axes(state: State, points: object) -> GivenPoints:
    if is_geometry(points) or are_geometries(points):
        return _read(state, [points] if is_geometry(points) else points, is_geometry(points))
    dim, names = state.space.dim, names_of(points)
    numbers: object = points
    units = (quantities.unit_of(points),) * dim
    if names is not None:
        try:
            numbers, units = _columns_of(points, names, state)
        except InputError:
            return _read(state, *_as_table(points, names))
    rows, shape = arguments.point_rows(numbers, dim)
    # pandas counts columns that have no names.
    if names and any(isinstance(name, str) for name in names) and len(set(map(str, names))) == dim:
        return GivenPoints(
            _conversion_of_frame(state, rows, tuple(map(str, names)), units).apply(rows), shape
        )
    if any(units):
        pairs = zip(units, state.axes.units, strict=True)
        rows = rows * [quantities.factor(unit, wanted, "the query", state.warn) for unit, wanted in pairs]
    return GivenPoints(rows, shape)


def _conversion_of_frame(state: State, rows: Floats, names: tuple[str, ...], units: _Units) -> Conversion:
    """Planning takes longer than a small query, so the result is kept unless the numbers have a say."""
    if (conversion := state.conversions.get((names, units))) is None:
        frame = ColumnsInput(dict(zip(names, rows.T, strict=True)), dict(zip(names, units, strict=True)))
        (plan,) = _planned(state, frame, is_whole_frame=True).plan.tables
        order = [names.index(pick.column.name) for pick in plan.picks]
        conversion = replace(plan.conversions.get("coords", Conversion()), order=order)
        if state.axes.system is None:
            state.conversions = {(names, units): conversion}
    return conversion


def names_of(points: Any) -> list[object] | None:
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
        if points.dtype.name == "geometry":
            return []
        is_named = len(points) and all(isinstance(label, str) for label in points.index[:8])
        return list(points.index) if is_named else None
    for attribute in ("column_names", "colnames", "columns"):
        if hasattr(kind, attribute):
            return list(getattr(points, attribute))
    return list(points) if isinstance(points, Mapping) else None


def _columns_of(points: Any, names: list[object], state: State) -> tuple[Floats, _Units]:
    """Refuses all but a table that has one column of numbers for each axis, and nothing else."""
    has_axis_in_index = hasattr(type(points), "iat") and set(points.index.names) & set(state.axes.names)
    if len(names) != state.space.dim or has_axis_in_index:
        raise InputError("the table has other columns too")
    if not isinstance(points, np.ndarray | Mapping) and not hasattr(points, "colnames"):
        return arguments.real_array(points, "points"), (None,) * len(names)
    columns = [arguments.real_array(points[name], "points") for name in names]
    if len({column.shape for column in columns}) != 1 or columns[0].ndim > 1:
        raise InputError("the columns are not numbers of one length")
    return np.stack(columns, axis=-1), tuple(quantities.unit_of(points[name]) for name in names)


def _as_table(points: Any, names: list[object]) -> tuple[object, bool]:
    """A source that holds the points, and whether one was given alone."""
    if isinstance(points, list | tuple):
        is_single = hasattr(points, "_fields")
        columns = zip(*([points] if is_single else points), strict=True)
        return dict(zip(names, columns, strict=True)), is_single
    if names and hasattr(type(points), "iat") and points.ndim == 1:  # a row of a frame
        return points.to_frame().T.infer_objects(), True
    return points, False


def _planned(state: State, table: object, is_whole_frame: bool = False) -> Source:
    purpose = Purpose(are_queries=True, layout=state.layout, axes=state.axes, is_whole_frame=is_whole_frame)
    # These calls have no `edges` of their own.
    is_spherical = state.space.shapes and state.space.shapes["edges"] == "spherical"
    opened = Opened.of(table, Hints(FileOptions(edges="spherical" if is_spherical else None)))
    return opened.planned(Request(), purpose, warn=state.warn, inform=state.inform)


def _read(state: State, table: object, is_single: bool) -> GivenPoints:
    source, blocks, paths = _planned(state, table), [np.empty((0, state.space.dim))], []
    for batch in source.batches(1 << 24):
        for fault in batch.faults.values():
            raise InputError(fault)
        blocks.append(np.array(batch.numbers["coords"]))
        paths += [batch.paths] if batch.paths else []
    rows, edges = np.concatenate(blocks), source.plan.edges or "planar"
    return GivenPoints(rows, () if is_single else (len(rows),), Paths.joined(paths) if paths else None, edges)
