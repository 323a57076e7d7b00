"""What territories promise, checked by shapely and against exact queries."""

import numpy as np
import shapely


def read(stream):
    table = stream.read_all()
    return np.array(table["id"].to_pylist()), shapely.from_wkb(
        table["geometry"].to_numpy(zero_copy_only=False)
    )


def check_coverage(polygons, clip):
    assert shapely.is_valid(polygons).all(), set(shapely.is_valid_reason(polygons))
    assert set(shapely.get_type_id(polygons)) <= {3, 6} and (shapely.area(polygons) > 0).all()
    assert shapely.coverage_is_valid(polygons)
    assert np.isclose(shapely.area(polygons).sum(), clip.area, rtol=1e-9, atol=0)
    assert shapely.union_all(polygons).symmetric_difference(clip).area <= 1e-9 * clip.area


def check_owners(ids, polygons, points, winners, tolerance):
    """A point that is not in its winner's polygon is within the tolerance of a boundary."""
    own = dict(zip(ids.tolist(), polygons, strict=True))
    shapely.prepare(polygons)
    is_inside = shapely.intersects_xy([own.get(winner) for winner in winners.tolist()], *points.T)
    strays = shapely.points(points[~is_inside])
    if len(strays):
        gaps = shapely.distance(
            strays, shapely.multilinestrings(shapely.get_parts(shapely.boundary(polygons)))
        )
        assert gaps.max() <= tolerance, f"{strays[gaps.argmax()]} is {gaps.max()} from a boundary"


def points_to_try(polygons, box, tolerance, rng, count=4000):
    """Half are anywhere in the box, and half are a little over the tolerance from a vertex or an edge."""
    low, high = np.reshape(box, (2, 2))
    vertices = shapely.get_coordinates(polygons)
    at = rng.integers(len(vertices) - 1, size=count // 2)
    on_edges = vertices[at] + rng.random((len(at), 1)) * (vertices[at + 1] - vertices[at])
    near = on_edges + 2 * tolerance * rng.normal(size=on_edges.shape)
    points = np.vstack([rng.uniform(low, high, (count // 2, 2)), near])
    return points[((low < points) & (points < high)).all(axis=1)]
