"""Points in well-known binary (WKB) and text (WKT), and in PostGIS's extended forms of both."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from statistics import mode

import numpy as np
import pyarrow as pa

from annstore.arrays import Floats
from annstore.tables.columns import geometries
from annstore.tables.columns.arrays import EMPTY_POINT, NO_VALUE, Cells
from annstore.tables.columns.arrow_types import from_numpy, is_text, to_mask
from annstore.tables.columns.layout import Column

_WKB_CODES = {2: 1, 3: 1001}  # of a point, by its dimension
ADVICE_ON_SHAPES = "shapes=True reads a table, or builds an index, that has lines and polygons too"


def describe(column: Column, sample: pa.Array) -> Column:
    """A column of bytes or text as geometries, if its metadata or its first values say that it is that.

    It is described as points. If some of those values are other shapes, `shapes` says so, and `points` says
    whether any is a point.
    """
    has_shapes, has_points = False, True
    dim, srid = next((dim for dim in _WKB_CODES if _read_plain(sample, dim)[1].all()), 0), 0
    if not dim or not len(sample):
        import shapely

        shapes = _parse(sample.to_pylist())
        kinds = shapely.get_type_id(shapes)
        points = shapes[(kinds == 0) & ~shapely.is_empty(shapes)]
        has_points = len(points) > 0
        # Among points, an empty shape is just a blank.
        has_shapes = bool(((kinds > 0) & ~(has_points & shapely.is_empty(shapes))).any())
        if not has_shapes:  # Long values have not been looked at.
            paths = geometries.paths_of(sample.take(from_numpy(np.flatnonzero(kinds < 0))), None)[0]
            has_shapes = len(paths.vertices) > int(np.count_nonzero(np.diff(paths.shape_starts)))
        is_wkt = is_text(sample.type) and shapely.is_geometry(shapes).any()
        if not (has_points or has_shapes or is_wkt or column.geo is not None):
            return column
        dim = mode((2 + shapely.has_z(points)).tolist() or [2])
        srid = mode(_srids(points if has_points else shapes) or [0])
    column = replace(column, dtype="float64", shape=(dim,), verbatim=True, points=True, srid=srid or None)
    return replace(column, shapes="geometries", points=has_points) if has_shapes else column


def _srids(shapes: np.ndarray) -> list[int]:
    import shapely

    return [srid for srid in shapely.get_srid(shapes).tolist() if srid > 0]


def _parse(values: Sequence[geometries.Value]) -> np.ndarray:
    """No point is long, so the long values are passed over."""
    return geometries.parse([value if value and len(value) <= geometries.SHORT else None for value in values])


def _record(dim: int) -> np.dtype:
    return np.dtype([("order", "u1"), ("code", "<u4"), ("point", "<f8", (dim,))])


def _read_plain(array: pa.Array, dim: int) -> tuple[Floats, np.ndarray]:
    """The little-endian WKB points that nearly all files hold, and their mask. shapely is far slower."""
    values, record = np.zeros((len(array), dim)), _record(dim)
    if is_text(array.type) or not len(array):
        return values, np.zeros(len(array), bool)
    array = array.cast(pa.large_binary())
    _, offset_buffer, data = array.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64, len(array) + 1, array.offset * 8)
    is_plain = (np.diff(offsets) == record.itemsize) & to_mask(array.is_valid())
    if is_plain.any():
        windows = np.lib.stride_tricks.sliding_window_view(np.frombuffer(data, np.uint8), record.itemsize)
        records = windows[offsets[:-1][is_plain]].view(record)[:, 0]
        values[is_plain] = records["point"]
        is_plain[is_plain.copy()] = (records["order"] == 1) & (records["code"] == _WKB_CODES[dim])
    return values, is_plain


def to_numbers(array: pa.Array, column: Column) -> Cells:
    """`rounded` marks the points that `from_numbers` would spell another way."""
    values, is_plain = _read_plain(array, column.width)
    cells = Cells(values, rounded=~is_plain)
    if len(rows := np.flatnonzero(~is_plain)):
        others = _read_others(array.take(from_numpy(rows)).to_pylist(), column)
        values[rows] = others.values
        cells.faults = {int(rows[row]): cause for row, cause in others.faults.items()}
    cells.refuse(np.isnan(values).all(axis=1), EMPTY_POINT)
    return cells


def _read_others(values: list[bytes | str | None], column: Column) -> Cells:
    import shapely

    shapes, dim = _parse(values), column.width
    is_point = shapely.get_type_id(shapes) == 0
    cells, has_numbers = Cells(np.zeros((len(shapes), dim))), is_point & ~shapely.is_empty(shapes)
    cells.values[has_numbers] = shapely.get_coordinates(shapes[has_numbers], include_z=dim == 3)
    for row in np.flatnonzero(~is_point).tolist():
        cells.faults[row] = _why_no_point(values[row], shapes[row])
    cells.refuse(shapely.is_empty(shapes), EMPTY_POINT)
    dims, srids = 2 + shapely.has_z(shapes), shapely.get_srid(shapes)
    is_other_dim = (dims < dim) | (dims > dim + column.extra)
    cells.refuse(is_other_dim, f"the point has {{}} coordinates, but the others have {dim}", dims)
    if column.srid:
        cause = f"the point has the SRID {{}}, but the others have {column.srid}"
        cells.refuse((srids > 0) & (srids != column.srid), cause, srids)
    return cells


def _why_no_point(value: bytes | str | None, shape: object) -> str:
    if value is None or (isinstance(value, str) and not value.strip()):
        return NO_VALUE
    if shape is not None:
        kind = type(shape).__name__.upper() if isinstance(value, str) else type(shape).__name__
        return f"the geometry is a {kind}, not a point; {ADVICE_ON_SHAPES}"
    if len(value) > geometries.SHORT:
        return f"the value is too long to be a point; {ADVICE_ON_SHAPES}"
    return f"{value!r:.60} is not a point" if isinstance(value, str) else "the value is not a point in WKB"


def _spelt(numbers: Sequence[float], marks: str, srid: int | None) -> str:
    """shapely's own text drops the last digit of some floats."""
    words = ["POINT", marks, f"({' '.join(map(repr, numbers))})"]
    text = " ".join(filter(None, words))
    return f"SRID={srid};{text}" if srid and srid > 0 else text


def wkb_as_text(values: list[bytes | None]) -> list[str | None]:
    """Points as WKT, and other geometries as hexadecimal WKB."""
    import shapely

    shapes, texts = _parse(values), [None if value is None else value.hex() for value in values]
    is_point, is_empty = shapely.get_type_id(shapes) == 0, shapely.is_empty(shapes)
    for row in np.flatnonzero(is_point & is_empty).tolist():
        texts[row] = "POINT EMPTY"
    rows = np.flatnonzero(is_point & ~is_empty)
    points = shapes[rows]
    ordinates = [get(points).tolist() for get in (shapely.get_x, shapely.get_y, shapely.get_z, shapely.get_m)]
    details = [get(points).tolist() for get in (shapely.has_z, shapely.has_m, shapely.get_srid)]
    for row, x, y, z, m, has_z, has_m, srid in zip(rows.tolist(), *ordinates, *details, strict=True):
        further = {mark: value for mark, value, has in (("Z", z, has_z), ("M", m, has_m)) if has}
        texts[row] = _spelt([x, y, *further.values()], "".join(further), srid)
    return texts


def from_numbers(points: Floats, kind: pa.DataType, srid: int | None) -> pa.Array:
    count, dim = points.shape
    if is_text(kind):
        return pa.array([_spelt(point, "Z" if dim == 3 else "", srid) for point in points.tolist()], kind)
    records = np.empty(count, _record(dim))
    records["order"], records["code"], records["point"] = 1, _WKB_CODES[dim], points
    buffers = [None, pa.py_buffer(records.tobytes())]
    return pa.Array.from_buffers(pa.binary(records.itemsize), count, buffers).cast(kind)
