"""What a distance needs in order to measure lines, polygons and meshes.

The row of a shape is its first vertex, its weight and its cost. Searches walk a second tree, of its pieces.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.distances.description import ShapeRules
from annstore.distances.paths import Paths
from annstore.distances.space import Fault, Faults, Space
from annstore.errors import InputError

EDGES = ("planar", "spherical")
# The columns of a piece, after its first vertex and its weight.
_EDGE_COLUMNS, _TRIANGLE_COLUMNS = 5, 6


def refuse_unless_for_shapes(space: Space, is_mesh: bool = False) -> None:
    what, takers = "lines and polygons are", ["euclidean", "geographic"]
    if is_mesh:
        what, takers = "a mesh is", ["euclidean"]
    if space.name not in takers or not space.traits.is_native or space.period:
        cause = "a distance with a period" if space.period else f"the distance {space.name!r}"
        raise InputError(
            f"{cause} takes only points; {what} measured under {' and '.join(map(repr, takers))}"
        )


def with_shapes(plain: Space, rules: ShapeRules) -> Space:
    is_mesh = rules["kind"] == "mesh"
    refuse_unless_for_shapes(plain, is_mesh)
    if rules["kind"] not in ("geometries", "mesh") or rules["edges"] not in EDGES or plain.dim != 2 + is_mesh:
        raise ValueError("its shapes are of no known kind")
    if not isinstance(rules.get("outlines"), bool):
        raise ValueError("it does not say whether its polygons count as outlines")
    space = copy.copy(plain)
    space.shapes, space.pieces = rules, _PieceSpace(plain, is_mesh)
    return space


def _geometry(
    space: Space, kind: engine.PieceKind | None = None, are_points: bool = False
) -> engine.Geometry:
    surface = engine.PieceKind.GLOBE if space.name == "geographic" else engine.PieceKind.PLANE
    is_weighted, longitude_axis = "weights" in space.widths, space.diagram_axes[0]
    return engine.pieces(
        kind or surface, is_weighted, space.has_costs, are_points, longitude_axis, space.units_per_km
    )


class _PieceSpace(Space):
    """Its rows are pieces."""

    accepts = ("weights",)

    def __init__(self, plain: Space, is_mesh: bool) -> None:
        super().__init__(plain.name, plain.widths)
        self.units_per_km = plain.units_per_km
        self.completed_width = _TRIANGLE_COLUMNS if is_mesh else _EDGE_COLUMNS

    @cached_property
    def geometry(self) -> engine.Geometry:
        return _geometry(self, engine.PieceKind.TRIANGLE if self.dim == 3 else None)


def points_as_pieces(space: Space) -> engine.Geometry:
    """It lets shapes search the site tree of an index of points."""
    return _geometry(space, are_points=True)


def is_mesh(space: Space) -> bool:
    return bool(space.shapes and space.shapes["kind"] == "mesh")


def for_engine(space: Space, paths: Paths, edges: str, outlines: bool = False) -> engine.Shapes:
    vertices = paths.vertices[:, ::-1] if space.diagram_axes[0] else paths.vertices
    vertices = _served(space, np.ascontiguousarray(vertices))
    return engine.Shapes(vertices, *paths[1:], space.traits.is_on_sphere, edges == "spherical", outlines)


def as_the_index_reads(space: Space, paths: Paths) -> engine.Shapes:
    assert space.shapes
    return for_engine(space, paths, space.shapes["edges"], space.shapes["outlines"])


def _served(space: Space, vertices: Floats) -> Floats:
    """Magnitudes that are too small count as 0, as those of points do."""
    highs = np.full(space.dim, np.inf)
    if not engine.unserved(vertices, -highs, highs, space.traits.tiny):
        return vertices
    return np.where(np.abs(vertices) < space.traits.tiny, 0.0, vertices)


def faults_of(space: Space, paths: Paths, edges: str) -> Faults:
    """Of the shapes that have a vertex outside the distance's domain, or that cannot be cut."""
    vertices = paths.vertices
    faults: Faults = {}
    if not space.low.max() <= vertices.min(initial=0) <= vertices.max(initial=0) <= space.high.min():
        is_inside = np.abs(vertices) <= space.high
        shapes, firsts = paths.first_of_each_shape(np.flatnonzero(~is_inside) // space.dim)
        of_vertices: Faults = {}
        space.check_points(_served(space, vertices[firsts]), of_vertices)
        faults = {int(shapes[at]): fault._replace(component=None) for at, fault in of_vertices.items()}
        paths = paths._replace(vertices=np.where(is_inside, vertices, 0.0))
    if space.traits.is_on_sphere:
        for shape, cause in for_engine(space, paths, edges).faults():
            faults.setdefault(shape, Fault("coords", None, cause))
    return faults


def cut(
    space: Space, paths: Paths, rows: Floats, batch_rows: int, take: Callable[[Ints, Floats], None]
) -> None:
    """Calls `take` with batches of pieces: which shape each is of, and its row. `rows` are the shapes'."""
    if is_mesh(space):
        take(np.arange(len(rows)), _triangles(space, paths, rows))
    else:
        as_the_index_reads(space, paths).cut(space.searched.geometry, rows, batch_rows, take)


def _triangles(space: Space, paths: Paths, rows: Floats) -> Floats:
    """A segment is a triangle with its last corner twice."""
    corners, terms = _served(space, paths.vertices).reshape(len(rows), -1, 3), rows[:, 3:]
    weights, costs = np.hsplit(terms, [terms.shape[1] - space.has_costs])
    return np.hstack([corners[:, 0], weights, corners[:, 1], corners[:, -1], costs])


def scan(space: Space, host: object, points: Floats, paths: Paths, rows: Floats) -> Floats:
    """The distance from each point to each shape, with no tree."""
    if is_mesh(space):
        return space.searched.scan(points, _triangles(space, paths, rows))
    numbers = space.by_role(rows)
    distances = as_the_index_reads(space, paths).distances(host, points) * space.units_per_km
    return (distances * numbers.get("weights", 1) + numbers.get("costs", 0)).T
