"""Points in well-known binary (WKB) and text (WKT), and in PostGIS's extended forms of both."""

from __future__ import annotations

import re
import struct
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from annstore.tables.columns.arrays import EMPTY_POINT, NO_VALUE, Cells
from annstore.tables.columns.arrow_types import from_numpy, is_text, to_mask
from annstore.tables.columns.layout import Column

SHAPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")
_COLLECTION = 7
_POINT_CODES = {2: 1, 3: 1001}
_HEADER_BYTES = 5
# Extended WKB marks these in the high bits of the type code.
_HAS_Z, _HAS_M, _HAS_SRID = 0x80000000, 0x40000000, 0x20000000
_HEXADECIMAL = re.compile(r"(?:\\x|0x)?(0[01](?:[0-9a-f]{2}){8,})", re.I)
_TEXT = re.compile(
    rf"(?:SRID=(-?\d{{1,9}});\s*)?({'|'.join(SHAPES)}|GeometryCollection)\s*(Z?M?)\s*(?:EMPTY|\((.*)\))",
    re.I | re.S,
)


class Point(NamedTuple):
    coordinates: tuple[float, ...]  # x, y and perhaps z
    measure: float | None = None
    srid: int | None = None

    def __str__(self) -> str:
        measure = () if self.measure is None else (self.measure,)
        marks = "Z" * (len(self.coordinates) == 3) + "M" * len(measure)
        numbers = " ".join(map(repr, self.coordinates + measure))
        return f"SRID={self.srid};" * bool(self.srid) + f"POINT {marks}{' ' * bool(marks)}({numbers})"


def parse_point(value: bytes | str | None) -> Point | str:
    """A point, or why there is none."""
    if isinstance(value, str):
        return _parse_text(value.strip())
    if value is None:
        return NO_VALUE
    try:
        order = {0: ">", 1: "<"}[value[0]]
        (code,) = struct.unpack_from(order + "I", value, 1)
        marks, shape = divmod(code & ~(_HAS_Z | _HAS_M | _HAS_SRID), 1000)
        if marks > 3 or not 1 <= shape <= _COLLECTION:
            raise KeyError(code)
        if shape != 1:
            return _not_a_point((*SHAPES, "GeometryCollection")[shape - 1])
        dim, has_measure = 2 + bool(code & _HAS_Z or marks & 1), bool(code & _HAS_M or marks & 2)
        has_srid = bool(code & _HAS_SRID)
        numbers = struct.unpack(f"{order}{has_srid:d}i{dim + has_measure}d", value[_HEADER_BYTES:])
    except (KeyError, IndexError, struct.error):
        return "the value is not a point in well-known binary"
    return _point(numbers[has_srid:], dim, numbers[0] if has_srid else 0)


def _parse_text(text: str) -> Point | str:
    if digits := _HEXADECIMAL.fullmatch(text):
        return parse_point(bytes.fromhex(digits[1]))
    unreadable = f"{text!r:.60} is not a point" if text else NO_VALUE
    if not (match := _TEXT.fullmatch(text)):
        return unreadable
    srid, shape, marks, inside = match.groups()
    if shape.lower() != "point":
        return _not_a_point(shape)
    if inside is None:
        return EMPTY_POINT
    try:
        numbers = tuple(map(float, inside.split()))
    except ValueError:
        return unreadable
    if len(numbers) not in ((2 + len(marks),) if marks else (2, 3, 4)):
        return unreadable
    return _point(numbers, 2 if marks.upper() == "M" else min(len(numbers), 3), int(srid or 0))


def _point(numbers: tuple[float, ...], dim: int, srid: int) -> Point:
    """An SRID of 0 or less means that none is known."""
    return Point(numbers[:dim], numbers[dim] if len(numbers) > dim else None, srid if srid > 0 else None)


def _not_a_point(shape: str) -> str:
    return f"the geometry is a {shape}, not a point; use its centroid"


def is_geometry_text(text: str) -> bool:
    found = _parse_text(text.strip())
    return isinstance(found, Point) or found == EMPTY_POINT or found.startswith("the geometry is")


def _record(dim: int) -> np.dtype:
    return np.dtype([("order", "u1"), ("code", "<u4"), ("point", "<f8", (dim,))])


def read_points(array: pa.Array, column: Column) -> Cells:
    """`rounded` marks the points that `write_points` would spell another way."""
    dim = column.width
    cells = Cells(np.zeros((len(array), dim)))
    usual = np.zeros(len(array), bool) if is_text(array.type) else _read_usual(array, cells.values)
    others = np.flatnonzero(~usual)
    points = map(parse_point, array.take(from_numpy(others)).to_pylist())
    for row, point in zip(others.tolist(), points, strict=True):
        if isinstance(point, str):
            cells.faults[row] = point
        elif not dim <= len(point.coordinates) <= dim + column.extra:
            cells.faults[row] = (
                f"the point has {len(point.coordinates)} coordinates, but the others have {dim}"
            )
        elif point.srid and column.srid and point.srid != column.srid:
            cells.faults[row] = f"the point has the SRID {point.srid}, but the others have {column.srid}"
        else:
            cells.values[row] = point.coordinates[:dim]
    cells.refuse(np.isnan(cells.values).all(axis=1), EMPTY_POINT)
    cells.rounded = ~usual
    return cells


def _read_usual(array: pa.Array, values: np.ndarray) -> np.ndarray:
    """Fills in the rows that are plain little-endian points, and returns their mask."""
    array, record = array.cast(pa.large_binary()), _record(values.shape[1])
    _, offset_buffer, data = array.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(array) + 1, array.offset * 8)
    usual = (np.diff(offsets) == record.itemsize) & to_mask(array.is_valid())
    if usual.any():
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), record.itemsize)
        records = windows[offsets[:-1][usual]].view(record)[:, 0]
        values[usual] = records["point"]
        usual[usual.copy()] = (records["order"] == 1) & (records["code"] == _POINT_CODES[values.shape[1]])
    return usual


def write_points(points: np.ndarray, kind: pa.DataType, srid: int | None) -> pa.Array:
    if is_text(kind):
        return pa.array([str(Point(tuple(point), None, srid)) for point in points.tolist()], kind)
    count, dim = points.shape
    records = np.empty(count, _record(dim))
    records["order"], records["code"], records["point"] = 1, _POINT_CODES[dim], points
    offsets = from_numpy(np.arange(count + 1, dtype=np.int64) * records.itemsize).buffers()[1]
    buffers = [None, offsets, pa.py_buffer(records.tobytes())]
    return pa.Array.from_buffers(pa.large_binary(), count, buffers).cast(kind)
