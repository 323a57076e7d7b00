"""Columns of shapes as paths. A column holds geometries, in any encoding, or the faces of a mesh."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from annstore.arrays import Floats
from annstore.distances.paths import POINT, Paths, starts_of
from annstore.errors import CorruptIndexError, InputError
from annstore.tables.columns import geo, geoarrow, geometries, systems
from annstore.tables.columns.arrays import EMPTY_SHAPE, NO_VALUE
from annstore.tables.columns.arrow_types import (
    field_of,
    from_numpy,
    is_bytes,
    is_text,
    plain,
    plain_type,
    serialise,
    to_mask,
    to_numpy,
)
from annstore.tables.columns.conform import conform
from annstore.tables.columns.layout import Column, GeoEntry

# It marks the column of a mesh, so that an export of one is read as a mesh again.
_IS_MESH = b"annstore:mesh"
_MALFORMED = "the geometry is malformed: a line or a ring has too few vertices, or a coordinate is missing"


def mesh_field(name: str, corners: int) -> pa.Field:
    return pa.field(name, pa.list_(pa.list_(pa.float64(), 3), corners), metadata={_IS_MESH: b""})


def describe(column: Column, field: pa.Field) -> Column | None:
    """If its type and its metadata alone say that it holds shapes."""
    kind, encoding = plain_type(field.type), _encoding_of(column)
    if _IS_MESH in (field.metadata or {}) and kind in [mesh_field("", corners).type for corners in (2, 3)]:
        return replace(column, dtype="float64", shape=(3,), shapes="mesh")
    return as_shapes(column) if encoding in geoarrow.DEPTHS and geoarrow.has_form(kind, encoding) else None


def as_shapes(column: Column) -> Column:
    """A column of geometries, even if its first rows are all points."""
    arrow = column.arrow or serialise(pa.field(column.name, pa.string()))  # as a CSV file has them
    return replace(
        column, dtype="float64", shape=(2,), arrow=arrow, verbatim=False, extra=0, shapes="geometries"
    )


def with_edges(column: Column, edges: str) -> Column:
    field = field_of(column)
    encoding = "WKT" if is_text(plain_type(field.type)) else "WKB"
    unmarked: GeoEntry = {"encoding": encoding, "geometry_types": [], "crs": systems.of_column(column)}
    field, entry = geo.with_edges(field, column.geo or unmarked, edges)
    return replace(column, arrow=serialise(field), geo=entry)


def may_be_geometries(column: Column) -> bool:
    kind = plain_type(field_of(column).type)
    return is_bytes(kind) or is_text(kind)


def is_unmarked_binary(column: Column) -> bool:
    return column.geo is None and is_bytes(plain_type(field_of(column).type))


def _encoding_of(column: Column) -> str:
    return str((column.geo or {}).get("encoding"))


def read(array: pa.Array, column: Column) -> tuple[Paths, dict[int, str]]:
    """The array is of a plain type. A row that has a fault has no path."""
    if column.shapes == "mesh":
        paths, faults = _read_mesh(array), dict[int, str]()
    elif is_bytes(array.type) or is_text(array.type):
        paths, faults = geometries.paths_of(array, column.srid)
    else:
        wkb = _as_wkb(geoarrow.parse(array, _encoding_of(column)))
        paths, faults = geometries.paths_of(wkb, None)
        faults |= dict.fromkeys(
            np.flatnonzero(to_mask(wkb.is_null()) & to_mask(array.is_valid())).tolist(), _MALFORMED
        )
    for row in set(np.flatnonzero(np.diff(paths.shape_starts) == 0).tolist()) - faults.keys():
        value = array[row].as_py()
        faults[row] = (
            NO_VALUE
            if value is None or (isinstance(value, bytes | str) and not value.strip())
            else EMPTY_SHAPE
        )
    return paths, faults


def _read_mesh(array: pa.Array) -> Paths:
    is_valid, corners = to_mask(array.is_valid()), array.flatten()
    numbers = (corners.fill_null([np.nan] * 3) if corners.null_count else corners).flatten()
    vertices = np.where(to_mask(numbers.is_valid()), to_numpy(numbers), np.nan).reshape(-1, 3)
    starts = np.arange(0, len(vertices) + 1, array.type.list_size)
    return Paths(vertices, starts, np.full(len(starts) - 1, POINT, np.int8), starts_of(is_valid))


def stored_paths(kept: pa.Table, column: Column) -> Paths:
    """Of the shapes in a table of an index's kept columns. They were checked when they went in."""
    paths, faults = read(plain(kept[column.name]), column)
    for cause in faults.values():
        raise CorruptIndexError(f"a stored shape is damaged: {cause}")
    return paths


def wrapped(paths: Paths, converted: Floats, convert: Callable[[Floats], Floats]) -> list[int]:
    """The shapes with an edge that would go the long way round: its middle is not between its ends."""
    firsts, axes = (np.abs(np.diff(converted, axis=0)) > 180).nonzero()
    middles = convert((paths.vertices[firsts] + paths.vertices[firsts + 1]) / 2)[np.arange(len(firsts)), axes]
    is_outside = (middles - converted[firsts, axes]) * (middles - converted[firsts + 1, axes]) >= 0
    is_edge = ~np.isin(firsts + 1, paths.path_starts)
    return paths.first_of_each_shape(firsts[is_outside & is_edge])[0].tolist()


def as_stored(
    array: pa.Array, column: Column, paths: Paths, home: Column, is_moved: bool
) -> tuple[pa.Array, dict[int, str]]:
    """A column's shapes in the type of the index's. If they are moved, `paths` has their new vertices."""
    kind = plain_type(field_of(home).type)
    if not is_moved and _form_of(array.type, column) == _form_of(kind, home):
        return conform(array, kind)
    if column.shapes == "mesh":
        raise InputError("the faces of one index must be all triangles or all segments")
    import shapely

    sound = array.take(from_numpy(np.arange(len(array)), np.diff(paths.shape_starts) > 0))
    is_encoded = is_bytes(array.type) or is_text(array.type)
    shapes = (
        geometries.parse(sound.to_pylist()) if is_encoded else geoarrow.parse(sound, _encoding_of(column))
    )
    if is_moved:
        # A vertex that could not be moved is a fault already, but GEOS would refuse its ring.
        vertices = shapely.get_coordinates(shapes, include_z=True)
        vertices[:, :2] = np.nan_to_num(paths.vertices)
        shapes = shapely.set_coordinates(shapes, vertices)
    return _written(shapes, home)


def points_as_stored(points: Floats, home: Column) -> tuple[pa.Array, dict[int, str]]:
    import shapely

    return _written(shapely.points(np.nan_to_num(points)), home)


def _written(shapes: np.ndarray, home: Column) -> tuple[pa.Array, dict[int, str]]:
    import shapely

    kind = plain_type(field_of(home).type)
    if is_bytes(kind):
        return conform(_as_wkb(shapes), kind)
    if is_text(kind):
        return pa.array(shapely.to_wkt(shapes, rounding_precision=-1), kind), {}
    array, fits = geoarrow.write(shapes, kind, _encoding_of(home))
    cause = (
        f"the index stores GeoArrow {_encoding_of(home)}s, which cannot hold this shape or its heights; "
        "build it from WKB to mix kinds"
    )
    return array, dict.fromkeys(np.flatnonzero(~fits & ~shapely.is_missing(shapes)).tolist(), cause)


def _as_wkb(shapes: np.ndarray) -> pa.Array:
    import shapely

    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.large_binary())


def _form_of(kind: pa.DataType, column: Column) -> object:
    return "bytes" if is_bytes(kind) else "text" if is_text(kind) else (kind, _encoding_of(column))
