"""Random points, lines and polygons, and what shapely says of them."""

import numpy as np
import shapely

KINDS = ("points", "lines", "polygons", "mixed")


def star(rng, centre, radius, corners):
    angles = (np.arange(corners) + rng.uniform(0, 0.9, corners)) * (2 * np.pi / corners)
    return centre + radius * rng.uniform(0.5, 1, (corners, 1)) * np.column_stack(
        [np.cos(angles), np.sin(angles)]
    )


def one_shape(rng, kind, side):
    """It is valid. Now and then it is large, or has many vertices."""
    centre, size = rng.uniform(0, side, 2), side * rng.choice([0.02, 0.05, 0.4], p=[0.6, 0.35, 0.05])
    if kind == "points":
        return shapely.Point(centre)
    if kind == "lines":
        return shapely.LineString(centre + rng.normal(0, size, (rng.integers(2, 8), 2)).cumsum(axis=0))
    if kind == "polygons":
        holes = [star(rng, centre, 0.2 * size, 5)] * (rng.random() < 0.3)
        return shapely.Polygon(star(rng, centre, size, rng.choice([6, 20, 400], p=[0.6, 0.35, 0.05])), holes)
    parts = [one_shape(rng, part, side) for part in rng.choice(KINDS[:3], rng.integers(1, 4))]
    if len({part.geom_type for part in parts}) == 1:
        return shapely.union_all(parts)
    return shapely.GeometryCollection([parts[0], shapely.GeometryCollection(parts[1:])])


def shapes_of(rng, kind, count, side=100.0):
    return np.array([one_shape(rng, kind, side) for _ in range(count)], object)


def on_a_grid(rng, kind, count):
    """With small whole coordinates, so that many touch, overlap and tie."""
    corners = rng.integers(0, 14, (count, 2))
    if kind == "points":
        return shapely.points(corners / rng.integers(1, 3, (count, 1)))
    steps = rng.integers(1, 4, (count, 2)) * rng.choice([-1, 1], (count, 2))
    if kind == "lines":
        return shapely.linestrings(np.stack([corners, corners + steps], axis=1))
    return shapely.polygons(np.stack([corners, corners + steps, corners + steps * [1, 0]], axis=1))


def parts_of(shape):
    parts = shapely.get_parts(shape)
    return parts if shapely.get_type_id(parts).max() < 4 else np.concatenate(list(map(parts_of, parts)))


def distances(queries, sites):
    """From each query to each site. Parts are measured one at a time, since GEOS slips on nested ones."""
    flat = [[parts_of(shape) for shape in shapes] for shapes in (queries, sites)]
    table = shapely.distance(np.concatenate(flat[0])[:, None], np.concatenate(flat[1]))
    for axis, parts in enumerate(flat):
        table = np.minimum.reduceat(table, np.cumsum([0, *map(len, parts[:-1])]), axis)
    return table


def check_nearest(found, truth, ids=None, tolerance=1e-11):
    """`truth` is infinite for the sites that a query must not return."""
    k, ids = found.ids.shape[1], np.arange(truth.shape[1]) if ids is None else np.asarray(ids)
    best = np.pad(np.sort(truth), ((0, 0), (0, k)), constant_values=np.inf)[:, :k]
    np.testing.assert_allclose(found.distances, best, rtol=1e-9, atol=tolerance)
    column_of = {key: column for column, key in enumerate(ids.tolist())}
    for row, (own, keys) in enumerate(zip(found.distances, found.ids.tolist(), strict=True)):
        columns = [column_of[key] for key in keys[: np.isfinite(own).sum()]]
        assert len(set(columns)) == len(columns)
        np.testing.assert_allclose(own[: len(columns)], truth[row, columns], rtol=1e-9, atol=tolerance)
