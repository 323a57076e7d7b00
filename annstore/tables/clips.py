"""The region that territories fill, and polygons cut to it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from annstore.arrays import Floats
from annstore.errors import InputError

Box = tuple[float, float, float, float]  # x0, y0, x1, y1
# Polygons are cut by only the part of a clip that is near them, once it has more vertices than this.
_MANY_VERTICES = 2000
_ROUNDING = 2.0**-34  # relative to the largest coordinate
_MARGIN = 1e-3  # relative to the shorter side
_POLYGON, _MULTIPOLYGON = 3, 6


@dataclass(frozen=True)
class Clip:
    box: Box  # Longitudes may run on past 180 here, but not in `boxes` or `area`.
    boxes: list[Box]  # that hold it
    area: object  # shapely's geometry, or None if it is those boxes
    is_on_sphere: bool

    @classmethod
    def within(cls, box: Box, area: object, domain: Box, is_on_sphere: bool) -> Clip:
        """On the sphere it is cut at the date line, and each part is put between -180 and 180."""
        x0, y0, x1, y1 = box
        y0, y1 = max(y0, domain[1]), min(y1, domain[3])
        if not is_on_sphere:
            x0, x1 = max(x0, domain[0]), min(x1, domain[2])
        if not (x0 < x1 and y0 < y1):
            raise InputError(f"the clip {box} has no area within the distance's domain")
        boxes = [(x0, y0, x1, y1)]
        if is_on_sphere and not -180 <= x0 < x1 <= 180:
            turns = range(math.floor((x0 + 180) / 360), math.ceil((x1 + 180) / 360))
            shifts = [-360.0 * turn for turn in turns]
            boxes = [(max(x0 + shift, -180.0), y0, min(x1 + shift, 180.0), y1) for shift in shifts]
            area = area and _wrapped(area, shifts)
            if x1 - x0 >= 360:
                x0, x1, boxes = -180.0, 180.0, [(-180.0, y0, 180.0, y1)]
        if area:  # An edge of it that ran along a box's side would be cut unevenly.
            margin = _MARGIN * min(x1 - x0, y1 - y0, 360 - (x1 - x0) if len(boxes) > 1 else math.inf)
            boxes = [_widened(each, margin, domain) for each in boxes]
        return cls((x0, y0, x1, y1), boxes, area, is_on_sphere)

    def cut(self, territories: pa.Array) -> tuple[np.ndarray, pa.Array]:
        """Which of them have some area in it, and those parts. All are WKB."""
        if self.area is None:
            return np.ones(len(territories), bool), territories
        import shapely

        shapes = shapely.from_wkb(territories.to_numpy(zero_copy_only=False))
        shapely.prepare(self.area)
        meets = shapely.intersects(self.area, shapes)
        on_edge = np.flatnonzero(meets)[~shapely.contains_properly(self.area, shapes[meets])]
        parts = polygons_of(_intersections(shapes[on_edge], self.area))
        shapes[on_edge] = self._with_new_vertices_rounded(parts, shapes[on_edge])
        has_area = meets & ~shapely.is_empty(shapes)
        return has_area, pa.array(shapely.to_wkb(shapes[has_area]), pa.binary())

    def _with_new_vertices_rounded(self, parts: np.ndarray, wholes: np.ndarray) -> np.ndarray:
        """GEOS finds where an edge leaves the clip once for each side, and the two may differ in a bit."""
        import shapely

        step = _ROUNDING * 2.0 ** math.frexp(max(map(abs, self.box)))[1]
        old, vertices = shapely.get_coordinates([*wholes, self.area]), shapely.get_coordinates(parts)
        for axis, known in zip(vertices.T, np.sort(old.T), strict=True):
            is_new = known[np.searchsorted(known[:-1], axis)] != axis
            axis[is_new] = step * np.round(axis[is_new] / step)
        rounded = shapely.set_coordinates(parts.copy(), vertices)
        return np.where(shapely.is_valid(rounded), rounded, parts)

    def holds(self, x: Floats, y: Floats) -> np.ndarray:
        """For a picture, whose longitudes may run past 180."""
        if self.is_on_sphere:
            x = x - 360 * np.round(x / 360)
        if self.area is None:
            return np.any(
                [(x0 <= x) & (x <= x1) & (y0 <= y) & (y <= y1) for x0, y0, x1, y1 in self.boxes], axis=0
            )
        import shapely

        shapely.prepare(self.area)
        return shapely.intersects_xy(self.area, x, y)


def _widened(box: Box, margin: float, domain: Box) -> Box:
    x0, y0 = (max(box[k] - margin, domain[k]) for k in (0, 1))
    x1, y1 = (min(box[k] + margin, domain[k]) for k in (2, 3))
    return x0, y0, x1, y1


def _wrapped(area: object, shifts: list[float]) -> object:
    import shapely

    moved = [
        shapely.transform(area, lambda points, shift=shift: points + np.array([shift, 0])) for shift in shifts
    ]
    return shapely.union_all(polygons_of(shapely.intersection(moved, shapely.box(-180, -90, 180, 90))))


def _intersections(shapes: np.ndarray, area: object) -> np.ndarray:
    import shapely

    if len(shapes) <= 2 or shapely.get_num_coordinates(area) <= _MANY_VERTICES:
        return shapely.intersection(shapes, area)
    bounds, found = shapely.bounds(shapes), shapes.copy()
    middles = bounds[:, :2] + bounds[:, 2:]
    for half in np.array_split(np.argsort(middles[:, np.ptp(middles, axis=0).argmax()]), 2):
        low, high = bounds[half, :2].min(axis=0), bounds[half, 2:].max(axis=0)
        margin = (high - low).max() / 8
        near = shapely.intersection(area, shapely.box(*low - margin, *high + margin))
        found[half] = _intersections(shapes[half], polygons_of(np.array([near]))[0])
    return found


def polygons_of(shapes: np.ndarray) -> np.ndarray:
    """Each without the lines and points that an intersection leaves where two things only touch."""
    import shapely

    shapes = shapes.copy()
    for at in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), (_POLYGON, _MULTIPOLYGON))):
        parts = shapely.get_parts(shapely.get_parts(shapes[at]))
        polygons = parts[shapely.get_type_id(parts) == _POLYGON]
        shapes[at] = polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons.tolist())
    return shapes
