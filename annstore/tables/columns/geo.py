"""GeoParquet: points in well-known binary (WKB), and the metadata that marks a geometry column."""

from __future__ import annotations

import json
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from annstore.tables.columns.arrays import NO_VALUE, Cells
from annstore.tables.columns.arrow_types import from_numpy, to_mask

_POINT_CODES = {2: 1, 3: 1001}
_HEADER_BYTES = 5
_SHAPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
# PostGIS's extended WKB marks these in the high bits of the type code.
_HAS_Z, _HAS_SRID, _FLAGS = 0x80000000, 0x20000000, 0xE0000000


def column_metadata(schema: pa.Schema, name: str) -> dict[str, Any] | None:
    """A column's GeoParquet entry, from the schema or else from its GeoArrow extension."""
    try:
        return dict(json.loads(schema.metadata[b"geo"])["columns"][name])
    except (KeyError, TypeError, ValueError):
        field = schema.field(name)
    marks = field.metadata or {}
    extension = getattr(field.type, "extension_name", marks.get(b"ARROW:extension:name", b"").decode())
    if extension not in [f"geoarrow.{shape.lower()}" for shape in ("wkb", *_SHAPES)]:
        return None
    try:
        crs = json.loads(marks[b"ARROW:extension:metadata"])["crs"]
    except (KeyError, TypeError, ValueError):
        crs = None
    encoding = "WKB" if extension == "geoarrow.wkb" else extension.removeprefix("geoarrow.")
    return {"encoding": encoding, "geometry_types": [], "crs": crs if isinstance(crs, dict) else None}


def schema_metadata(geometries: Mapping[str, dict[str, Any] | None]) -> dict[bytes, bytes] | None:
    """The metadata of a table with these columns. Its first geometry is the primary one."""
    columns = {
        # A covering names a bounding-box column, which may not have been kept.
        name: {key: value for key, value in entry.items() if key != "covering"}
        for name, entry in geometries.items()
        if entry is not None
    }
    if not columns:
        return None
    described = {"version": "1.1.0", "primary_column": next(iter(columns)), "columns": columns}
    return {b"geo": json.dumps(described).encode()}


def parse_point(data: bytes | None) -> tuple[float, ...] | str:
    """One point's x, y and perhaps z, or why there is none. A measure (m) is no coordinate."""
    if data is None:
        return NO_VALUE
    try:
        order = {0: ">", 1: "<"}[data[0]]
        (code,) = struct.unpack_from(order + "I", data, 1)
        extra, shape = divmod(code & ~_FLAGS, 1000)
        if shape != 1:
            return f"the geometry is a {_SHAPES[shape - 1]}, not a point; use its centroid"
        dim = 3 if code & _HAS_Z or extra in (1, 3) else 2
        point = struct.unpack_from(f"{order}{dim}d", data, _HEADER_BYTES + 4 * bool(code & _HAS_SRID))
    except (KeyError, IndexError, struct.error):
        return "the value is not a point in well-known binary"
    return point


def _record(dim: int) -> np.dtype:
    return np.dtype([("order", "u1"), ("code", "<u4"), ("point", "<f8", (dim,))])


def read_points(array: pa.Array, dim: int) -> Cells:
    """Decode WKB points. `rounded` marks those that `write_points` would spell another way."""
    array = array.cast(pa.large_binary())
    record = _record(dim)
    _, offset_buffer, data = array.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(array) + 1, array.offset * 8)
    usual = (np.diff(offsets) == record.itemsize) & to_mask(array.is_valid())
    cells = Cells(np.zeros((len(array), dim)))
    if usual.any():
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), record.itemsize)
        records = windows[offsets[:-1][usual]].view(record)[:, 0]
        cells.values[usual] = records["point"]
        usual[usual.copy()] = (records["order"] == 1) & (records["code"] == _POINT_CODES[dim])
    for row in np.flatnonzero(~usual).tolist():
        point = parse_point(array[row].as_py())
        if isinstance(point, str):
            cells.faults[row] = point
        elif len(point) != dim:
            cells.faults[row] = f"the point has {len(point)} coordinates, but the others have {dim}"
        else:
            cells.values[row] = point
    cells.refuse(np.isnan(cells.values).all(axis=1), "the point is empty")
    cells.rounded = ~usual
    return cells


def write_points(points: np.ndarray) -> pa.Array:
    count, dim = points.shape
    records = np.empty(count, _record(dim))
    records["order"], records["code"], records["point"] = 1, _POINT_CODES[dim], points
    offsets = from_numpy(np.arange(count + 1, dtype=np.int64) * records.itemsize).buffers()[1]
    return pa.Array.from_buffers(pa.large_binary(), count, [None, offsets, pa.py_buffer(records.tobytes())])
