"""GeoArrow's own encodings of lines and polygons, which are nested lists of coordinates."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from annstore.arrays import Floats
from annstore.distances.paths import starts_of
from annstore.tables.columns.arrow_types import from_numpy, is_list, to_mask, to_numpy, types

# How many lists lie around the coordinates.
DEPTHS = {"linestring": 1, "multipoint": 1, "polygon": 2, "multilinestring": 2, "multipolygon": 3}


def has_form(kind: pa.DataType, encoding: str) -> bool:
    for _ in range(DEPTHS[encoding]):
        if not is_list(kind):
            return False
        kind = kind.value_type
    is_interleaved = types.is_fixed_size_list(kind) and kind.list_size >= 2
    is_separate = types.is_struct(kind) and kind.names[:2] == ["x", "y"]
    return (is_interleaved or is_separate) and all(
        kind.field(k).type == pa.float64() for k in range(kind.num_fields)
    )


def parse(array: pa.Array, encoding: str) -> np.ndarray:
    """shapely's geometries, with None for each value that is null or malformed."""
    import shapely

    offsets, inner = list[np.ndarray](), array
    for _ in range(DEPTHS[encoding]):
        offsets.insert(0, starts_of(to_numpy(inner.value_lengths()) * to_mask(inner.is_valid())))
        inner = inner.flatten()
    try:
        with np.errstate(invalid="ignore"):
            shapes = shapely.from_ragged_array(
                shapely.GeometryType[encoding.upper()], _vertices(inner), offsets
            )
    except (shapely.errors.ShapelyError, ValueError):  # One such value makes shapely refuse them all.
        half = len(array) // 2
        return (
            np.concatenate([parse(array[:half], encoding), parse(array[half:], encoding)])
            if half
            else np.array([None])
        )
    shapes[to_mask(array.is_null())] = None
    return shapes


def _vertices(points: pa.Array) -> Floats:
    is_separate, dim = types.is_struct(points.type), _dimension_of(points.type)
    axes = points.flatten()[:dim] if is_separate else [points.flatten()]
    if points.null_count or any(axis.null_count for axis in axes[:2]):
        raise ValueError("a coordinate is null")
    if is_separate:
        return np.column_stack(list(map(to_numpy, axes)))
    return np.array(to_numpy(axes[0]).reshape(-1, points.type.list_size)[:, :dim], order="C")


def _dimension_of(point: pa.DataType) -> int:
    """3 if it has a height."""
    return 2 + (point.names[2:3] == ["z"] if types.is_struct(point) else point.list_size > 2)


def write(shapes: np.ndarray, kind: pa.DataType, encoding: str) -> tuple[pa.Array, np.ndarray]:
    """The array, and which of the shapes it can hold. Measures, and heights that are missing, are NaN."""
    import shapely

    names = {encoding.upper(), encoding.upper().removeprefix("MULTI")}
    fits = np.isin(shapely.get_type_id(shapes), [shapely.GeometryType[name] for name in names])
    kinds = [kind]
    for _ in range(DEPTHS[encoding]):
        kinds.append(kinds[-1].value_type)
    point = kinds[-1]
    dim = _dimension_of(point)
    fits &= 2 + shapely.has_z(shapes) <= dim
    # An empty one of the column's own kind makes shapely choose that kind.
    empty = shapely.from_wkt(f"{encoding.upper()} EMPTY")
    _, vertices, offsets = shapely.to_ragged_array(
        np.append(np.where(fits, shapes, empty), empty), include_z=dim == 3
    )
    width = point.num_fields if types.is_struct(point) else point.list_size
    vertices = np.pad(vertices, ((0, 0), (0, width - dim)), constant_values=np.nan)
    if types.is_struct(point):
        array = pa.StructArray.from_arrays(list(map(from_numpy, vertices.T)), fields=list(point))
    else:
        array = pa.FixedSizeListArray.from_arrays(from_numpy(vertices), type=point)
    for starts in offsets:
        array = pa.LargeListArray.from_arrays(from_numpy(starts.astype(np.int64)), array)
    return array[:-1].cast(kind), fits
