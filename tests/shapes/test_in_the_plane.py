"""Shapes in the plane, against shapely and GeoPandas."""

import geopandas
import numpy as np
import pyarrow.parquet as pq
import pytest
import shapely
from drawn import KINDS, check_nearest, distances, on_a_grid, shapes_of

import annstore


def pairs_of(table):
    return list(zip(table["query"].to_pylist(), table["id"].to_pylist(), strict=True))


def frames(*arrays):
    return (geopandas.GeoDataFrame(geometry=shapes) for shapes in arrays)


@pytest.mark.parametrize("terms", [(), ("weights",), ("costs",), ("weights", "costs")])
@pytest.mark.parametrize("offered", KINDS)
@pytest.mark.parametrize("asking", KINDS)
def test_every_pairing_equals_a_scan(asking, offered, terms):
    rng = np.random.default_rng([KINDS.index(asking), KINDS.index(offered), len(terms)])
    queries, sites = shapes_of(rng, asking, 40), shapes_of(rng, offered, 300)
    numbers = {term: rng.uniform(0.2, 3, len(sites)) for term in terms}
    truth = distances(queries, sites) * numbers.get("weights", 1) + numbers.get("costs", 0)
    index = annstore.build("a.ann", sites, **numbers)
    for k in (1, 3, 40, 301):
        check_nearest(index.query(queries, k, eps=0), truth)
    check_nearest(index.query(queries, 5, eps=0, max_distance=4), np.where(truth <= 4, truth, np.inf))
    matches = index.query_radius(queries, 6)
    assert sorted(zip(matches.queries, matches.ids, strict=True)) == list(
        zip(*np.nonzero(truth <= 6), strict=True)
    )
    assert np.array_equal(index.count_radius(queries, 6), (truth <= 6).sum(axis=1))


@pytest.mark.parametrize("offered", KINDS[:3])
@pytest.mark.parametrize("asking", KINDS[:3])
def test_ties_and_touches_are_those_of_geopandas(asking, offered, rng):
    queries, sites = on_a_grid(rng, asking, 150), on_a_grid(rng, offered, 60)
    left, right = frames(queries, sites)
    touching = left.sjoin(right, predicate="intersects")
    found = annstore.join(left, right, max_distance=0, ties=True, how="inner").read_all()
    assert pairs_of(found) == sorted(zip(touching.index, touching["index_right"], strict=True))

    theirs, truth = left.sjoin_nearest(right), distances(queries, sites)
    ours = set(pairs_of(annstore.join(left, right, ties=True).read_all()))
    differing = ours ^ set(zip(theirs.index, theirs["index_right"], strict=True))
    assert len(differing) < 0.05 * len(ours)
    assert all(0 < truth[row, site] <= truth[row].min() * (1 + 1e-14) for row, site in differing)


@pytest.mark.parametrize(
    "options", [{}, {"distance": "geographic"}, {"distance": "geographic", "edges": "spherical"}]
)
def test_a_shared_edge_or_vertex_is_an_exact_tie(options, rng):
    a, b = rng.uniform(0, 40, (2, 2))
    index = annstore.build(
        None, [shapely.LineString([a, b]), shapely.LineString([b, a]), shapely.Point(b)], **options
    )
    found, ids = index.query(rng.uniform(-20, 60, (500, 2)), k=3)
    by_id = np.take_along_axis(found, ids.argsort(), 1)
    assert np.array_equal(by_id[:, 0], by_id[:, 1])
    is_at_the_end = np.isclose(by_id[:, 0], by_id[:, 2], rtol=1e-12)
    assert is_at_the_end.sum() > 20 and np.array_equal(by_id[is_at_the_end, 0], by_id[is_at_the_end, 2])


@pytest.mark.parametrize("asking", KINDS)
def test_closest_points_lie_on_the_site_at_the_distance(asking, rng):
    queries, sites = shapes_of(rng, asking, 60), shapes_of(rng, "mixed", 200)
    found, ids, points = annstore.build(None, sites).closest_points(queries, 4, max_distance=2)
    assert 0 < np.isinf(found).sum() == np.isnan(points[..., 0]).sum()
    for row, rank in zip(*np.nonzero(np.isfinite(found)), strict=True):
        point = [shapely.Point(points[row, rank])]
        to_site, to_query = distances(point, [sites[ids[row, rank]], queries[row]])[0]
        assert (to_site, to_query) == pytest.approx((0, found[row, rank]), abs=1e-11)


def test_along_is_shapelys_projection(rng):
    points, lines = rng.uniform(0, 100, (300, 2)), shapes_of(rng, "lines", 200)
    table = annstore.join(points, lines, radius=5, closest=True, how="inner", memory="1MB").read_all()
    expected = shapely.line_locate_point(
        lines[table["id"].to_numpy()], shapely.points(points[table["query"].to_numpy()])
    )
    assert len(table) > 1000
    np.testing.assert_allclose(table["along"], expected, atol=1e-9)


def test_the_closest_point_of_a_point_is_itself():
    sites = {"lat": [10.0, 50.0], "lon": [20.0, 60.0]}
    index = annstore.build(None, sites, coords=["lat", "lon"], distance="geographic")
    assert index.closest_points([11, 21]).points.tolist() == [[10, 20]]
    (row,) = index.query_table([shapely.box(55, 45, 65, 55)], closest=True).read_all().to_pylist()
    assert (row["id"], row["distance"], row["closest_x"], row["closest_y"]) == (1, 0, 60, 50)


def test_a_scribble_of_many_vertices_follows_the_even_odd_rule(rng):
    ring, points = rng.normal(0, 1, (3000, 2)).cumsum(axis=0), rng.uniform(-40, 40, (3000, 2))
    (x0, y0), (x1, y1), (x, y) = ring.T, np.roll(ring, -1, axis=0).T, points.T[:, :, None]
    is_inside = (((y0 > y) != (y1 > y)) & (x < x0 + (y - y0) * (x1 - x0) / (y1 - y0))).sum(axis=1) % 2 == 1
    assert 200 < is_inside.sum() < 2800
    assert np.array_equal(
        annstore.build(None, [shapely.Polygon(ring)]).query(points).distances.ravel() == 0, is_inside
    )
    held = annstore.build(None, points).query_radius(shapely.Polygon(ring), 0).ids
    assert np.array_equal(held, np.flatnonzero(is_inside))


def test_answers_do_not_depend_on_memory_cache_or_threads(rng):
    queries, sites = rng.uniform(0, 100, (2000, 2)), shapes_of(rng, "mixed", 1500)
    expected = annstore.build(None, sites).closest_points(queries, 3)
    annstore.build("a.ann", sites, memory="1MB", workers=2).close()
    with annstore.open("a.ann", cache=0) as index:
        assert index.verify()["sites"] == len(sites)
        assert all(map(np.array_equal, index.closest_points(queries, 3, workers=2), expected))
        assert np.array_equal([index.query(point, 3).ids for point in queries[:50]], expected.ids[:50])


def test_one_query_may_open_more_branches_than_the_cache_holds(rng):
    lines = shapely.linestrings(
        rng.uniform(0, 1000, (8000, 1, 2)) + rng.normal(0, 1, (8000, 100, 2)).cumsum(axis=1)
    )
    annstore.build("a.ann", lines).close()
    with annstore.open("a.ann", cache=0) as index:
        assert index.count_radius([[500, 500], [0, 0]], 2000).tolist() == [8000, 8000]


@pytest.mark.parametrize("name", ["roads", "countries"])
def test_real_shapes(name, real_data, rng):
    path = real_data / f"{name}.parquet"
    shapes = shapely.from_wkb(pq.read_table(path)["geometry"].to_numpy())
    vertices = rng.choice(shapely.get_coordinates(shapes), 200)
    points = np.vstack(
        [vertices[:50], vertices[50:] + rng.normal(0, 1e-3 if name == "roads" else 2, (150, 2))]
    )
    tree = shapely.STRtree(shapes)
    with annstore.build(None, path, distance="euclidean") as index:
        truth = tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)[1]
        np.testing.assert_allclose(index.query(points).distances.ravel(), truth, rtol=1e-9, atol=1e-13)
        touching = tree.query(shapely.points(points), "intersects")
        assert np.array_equal(index.query_radius(points, 0)[:2], touching[:, np.lexsort(touching[::-1])])
