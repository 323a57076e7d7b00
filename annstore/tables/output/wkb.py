"""The column of well-known binary (WKB) that a result has as its one geometry."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from annstore.arrays import Floats, Ints
from annstore.tables.columns import geo, geoarrow, geometries, systems, vectors
from annstore.tables.columns.arrow_types import (
    from_numpy,
    is_bytes,
    is_text,
    plain,
    plain_type,
    serialise,
    to_mask,
    types,
)
from annstore.tables.columns.layout import Column, GeoEntry

NAME = "geometry"
POLYGONS = "Polygon", "MultiPolygon"
_POINT, _LINE, _POLYGON, _WITH_Z = 1, 2, 3, 1000


def column(system: str | None, *kinds: str, edges: str | None = None) -> Column:
    """`kinds` are GeoParquet's names for the geometries that it holds, if they are known."""
    field = geo.wkb_field(NAME, system and systems.as_projjson(system), edges or "planar")
    entry = (geo.entry_of(field) or {}) | {"geometry_types": list(kinds)}
    return Column(NAME, "keep", None, arrow=serialise(field), geo=entry)


def column_like(given: Column, system: str | None, edges: str | None = None) -> Column:
    is_flat_points = not given.shapes and given.width + given.extra == 2
    declared = (given.geo or {}).get("edges")
    kinds = ["Point"] if is_flat_points else []
    return column(system, *kinds, edges=edges or (str(declared) if declared else None))


def described(field: pa.Field, entry: GeoEntry) -> Column:
    """A column of geometries in any table, for `from_column`."""
    kind = plain_type(field.type)
    width = kind.num_fields if types.is_struct(kind) else getattr(kind, "list_size", 2)
    return Column(field.name, "coords", "float64", (min(width, 3),), geo=entry)


def from_column(given: Column, values: pa.Array | pa.ChunkedArray, is_valid: np.ndarray | None) -> pa.Array:
    """Geometries in any encoding. Those that are not valid become null, and are not looked at."""
    import shapely

    values, encoding = plain(values), str((given.geo or {}).get("encoding"))
    if is_valid is not None:
        values = values.take(from_numpy(np.arange(len(values)), is_valid))
    if is_bytes(values.type) and not given.srid:
        return values.cast(pa.binary())
    if is_bytes(values.type) or is_text(values.type):
        shapes = geometries.parse(values.to_pylist())
    elif encoding in geoarrow.DEPTHS:
        shapes = geoarrow.parse(values, encoding)
    elif given.shapes == "mesh":
        return _faces(values)
    else:
        return points(vectors.to_numbers(values, given).values, to_mask(values.is_valid()))
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())


def as_multipolygons(polygons: pa.Array) -> pa.Array:
    import shapely

    shapes = shapely.from_wkb(polygons.to_numpy(zero_copy_only=False))
    are_single = shapely.get_type_id(shapes) == _POLYGON
    shapes[are_single] = shapely.multipolygons(shapes[are_single, None])
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())


def points(numbers: Floats, is_valid: np.ndarray | None) -> pa.Array:
    return _encode([_POINT], numbers[:, None], is_valid)


def lines(starts: Floats, ends: Floats, is_valid: np.ndarray | None) -> pa.Array:
    return _encode([_LINE, 2], np.stack([starts, ends], axis=1), is_valid)


def from_bytes(data: np.ndarray, ends: Ints) -> pa.Array:
    buffers = [None, pa.py_buffer(np.append(0, ends)), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_binary(), len(ends), buffers).cast(pa.binary())


def _faces(values: pa.Array) -> pa.Array:
    is_valid = to_mask(values.is_valid())
    corners = np.zeros((len(values), values.type.list_size, 3))
    corners[is_valid] = values.flatten().flatten().to_numpy().reshape(-1, *corners.shape[1:])
    if corners.shape[1] == 2:
        return lines(corners[:, 0], corners[:, 1], is_valid)
    return _encode([_POLYGON, 1, 4], corners[:, [0, 1, 2, 0]], is_valid)


def _encode(header: list[int], vertices: Floats, is_valid: np.ndarray | None) -> pa.Array:
    """Geometries of one size, many times as fast as shapely makes them. `header` is their kind and counts."""
    form = np.dtype(
        [("order", "u1"), ("header", "<u4", (len(header),)), ("vertices", "<f8", vertices.shape[1:])]
    )
    records = np.empty(len(vertices), form)
    records["order"], records["vertices"] = 1, vertices
    records["header"] = [header[0] + _WITH_Z * (vertices.shape[2] == 3), *header[1:]]
    array = from_bytes(records.view(np.uint8), form.itemsize * np.arange(1, len(records) + 1))
    return array if is_valid is None else array.take(from_numpy(np.arange(len(array)), is_valid))
