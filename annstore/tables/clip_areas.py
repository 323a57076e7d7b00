"""Reads the polygons of a clip as one area, in an index's reference system."""

from __future__ import annotations

import numpy as np

from annstore.distances.paths import SHELL, Paths
from annstore.errors import InputError
from annstore.notes import ignore
from annstore.tables.clips import Box, polygons_of
from annstore.tables.columns import systems
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.readers.base import Hints
from annstore.tables.readers.detect import is_geometry
from annstore.tables.sources import Opened

# An edge that is straight in one system is curved in another, so it is first cut into parts of at most this
# share of the clip's diagonal.
_LONGEST_EDGE = 1 / 512
_NO_POLYGONS = "clip must be a box (x0, y0, x1, y1) or hold polygons, but it has none"


def read_area(
    source: object, layer: str | int | None, system: str | None, is_on_sphere: bool
) -> tuple[Box, object]:
    """The box of the polygons among some shapes, and their union. Invalid ones go by the even-odd rule."""
    import shapely

    paths, own_system = _read_shapes([source] if is_geometry(source) else source, layer)
    is_ring, lengths = paths.kinds >= SHELL, np.diff(paths.path_starts)
    numbers = np.arange(is_ring.sum()).repeat(lengths[is_ring])
    rings = shapely.linearrings(paths.vertices[is_ring.repeat(lengths), :2], indices=numbers)
    are_known = all(systems.facts_if_stated(each).is_known for each in (own_system, system))
    if own_system and system and are_known and not systems.are_same(own_system, system):
        rings = _converted(rings, own_system, system)
    polygons = shapely.polygons(rings, indices=np.cumsum(paths.kinds[is_ring] == SHELL) - 1)
    area = shapely.union_all(polygons_of(shapely.make_valid(polygons)))
    if not area.area:
        raise InputError("the polygons of the clip have no area")
    return _narrowest_box(area) if is_on_sphere else area.bounds, area


def _read_shapes(given: object, layer: str | int | None) -> tuple[Paths, str | None]:
    opened = Opened.of(given, Hints(FileOptions(layer=layer), wants_polygons=True))
    source, paths = opened.planned(Request(), Purpose(), True, warn=ignore, inform=ignore), []
    for batch in source.batches(1 << 24):
        for fault in batch.faults.values():
            raise InputError(fault)
        paths += [batch.paths] if batch.paths else []
    if not any((each.kinds == SHELL).any() for each in paths):
        raise InputError(_NO_POLYGONS)
    return Paths.joined(paths), source.plan.axes.system


def _converted(rings: np.ndarray, source: str, target: str) -> np.ndarray:
    """Longitudes run on past 180 if a ring crosses the date line."""
    import shapely

    low, high = shapely.total_bounds(rings).reshape(2, 2)
    rings = shapely.segmentize(rings, _LONGEST_EDGE * float(np.hypot(*(high - low))) or 1)
    vertices, numbers = shapely.get_coordinates(rings, return_index=True)
    transformer = systems.transformer(source, target)
    x, y = transformer.transform(*vertices.T) if transformer else np.full((2, 1), np.inf)

    def has_a_jump(longitudes: np.ndarray) -> bool:
        return bool(((np.abs(np.diff(longitudes)) > 180) & (np.diff(numbers) == 0)).any())

    if not np.isfinite([x, y]).all():
        raise InputError(
            f"the clip is in {systems.facts(source).name}, and cannot be converted to the index's system"
        )
    if systems.facts(target).is_degrees and has_a_jump(x):
        x = x % 360
        if has_a_jump(x):
            raise InputError(
                "the clip goes round a pole, or most of the Earth; give it in longitude and latitude"
            )
    return shapely.linearrings(np.column_stack([x, y]), indices=numbers)


def _narrowest_box(area: object) -> Box:
    """It runs on past 180 for a country that is cut at the date line."""
    import shapely

    parts = shapely.bounds(shapely.get_parts(area))
    moved = parts + np.where(parts[:, 2:3] <= 0, [360, 0, 360, 0], 0)
    boxes = [
        (*each[:, :2].min(axis=0).tolist(), *each[:, 2:].max(axis=0).tolist()) for each in (parts, moved)
    ]
    return boxes[1] if boxes[1][2] - boxes[1][0] < boxes[0][2] - boxes[0][0] - 1 else boxes[0]
