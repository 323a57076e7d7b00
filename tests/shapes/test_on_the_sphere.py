"""Shapes on the sphere, against spherely and against a dense sampling of their edges."""

import numpy as np
import pytest
import shapely
from drawn import KINDS, check_nearest, shapes_of, star
from scipy.spatial import cKDTree

import annstore

EARTH_KM = 6371.0088
CENTRES = {"ordinary": (20, 35), "date line": (180, -10), "north pole": (0, 90), "south pole": (70, -88)}


def unit_vectors(degrees):
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def wrapped_about(centre, shapes):
    """By the gnomonic projection, under which straight edges become great circles."""
    (up,), (north,) = unit_vectors([centre]), unit_vectors([(centre[0], centre[1] + 90)])

    def to_degrees(points):
        x, y, z = (up + (points - 50) / 150 @ [np.cross(north, up), north]).T
        return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))

    return shapely.transform(shapes, to_degrees)


@pytest.mark.parametrize("centre", CENTRES.values(), ids=CENTRES)
@pytest.mark.parametrize(("asking", "offered"), [(a, b) for a in KINDS[:3] for b in KINDS[:3]])
def test_great_circles_equal_spherelys(asking, offered, centre, rng):
    spherely = pytest.importorskip("spherely")
    queries, sites = (
        wrapped_about(centre, shapes_of(rng, kind, n)) for kind, n in ((asking, 25), (offered, 80))
    )
    weights = rng.uniform(0.5, 2, len(sites))
    theirs = [spherely.from_wkb(shapely.to_wkb(shapes)) for shapes in (queries, sites)]
    truth = spherely.distance(theirs[0][:, None], theirs[1], radius=EARTH_KM).astype(float)
    for given, scaled in ((None, truth), (weights, truth * weights)):
        index = annstore.build(None, sites, distance="geographic", edges="spherical", weights=given)
        table = index.query_table(queries, 5, eps=0, edges="spherical").read_all()
        found = type(index.query([0, 0]))(
            *(table[name].to_numpy().reshape(-1, 5) for name in ("distance", "id"))
        )
        check_nearest(found, scaled, tolerance=1e-7)


@pytest.mark.parametrize("is_reversed", [False, True])
@pytest.mark.parametrize("pole", [-90, 90])
def test_a_ring_encloses_its_smaller_side(pole, is_reversed):
    ring = [(lon, np.sign(pole) * 5) for lon in range(-180, 180, 10)][:: -1 if is_reversed else 1]
    index = annstore.build(None, [shapely.Polygon(ring)], distance="geographic", edges="spherical")
    found = index.query([[0, pole], [180, pole / 2], [-33, pole / 9], [0, 0], [0, -pole]]).distances.ravel()
    assert found == pytest.approx(np.radians([0, 0, 0, 5, 95]) * EARTH_KM, abs=2.2)


@pytest.mark.parametrize("pole", [-90, 90])
@pytest.mark.parametrize("spelling", [0, 30, -170])
def test_a_pole_may_be_a_vertex(pole, spelling):
    wedge = shapely.Polygon([(10, pole / 2), (50, pole / 2), (spelling, pole)])
    index = annstore.build(None, [wedge], distance="geographic", edges="spherical")
    points = [(lon, pole * share) for lon in (-170, 9, 11, 30, 49, 51) for share in (0.3, 0.7, 0.999, -0.5)]
    is_inside = [10 < lon < 50 and lat / pole > 0.6 for lon, lat in points]
    assert (index.query(points).distances.ravel() == 0).tolist() == is_inside


def test_a_point_on_the_meridian_of_an_edge_is_placed_rightly(rng):
    corner = shapely.Polygon([(10, 0), (10, 20), (0, 20), (0, 40), (30, 40), (30, 0)])
    index = annstore.build(None, [corner], distance="geographic", edges="spherical")
    latitudes = rng.uniform(-10, 39, 500)
    found = index.query(np.column_stack([np.full(500, 10), latitudes])).distances.ravel()
    assert np.array_equal(found < 1e-9, latitudes >= 0)


@pytest.mark.parametrize("centre", [(20, 35), (180, -10), (350, 0), (-60, 84), (0, -84)])
def test_planar_edges_are_followed_to_within_a_metre(centre, rng):
    polygon = shapely.Polygon(star(rng, centre, 6, 7))
    dense = shapely.get_coordinates(shapely.segmentize(polygon, 5e-5))
    # Far from the edges the samples are close enough together. Points on the edges are tried apart.
    points = np.vstack([centre + rng.uniform(-6, 6, (400, 2)), rng.uniform([-180, -90], [180, 90], (20, 2))])
    chords = cKDTree(unit_vectors(dense), balanced_tree=False, compact_nodes=False).query(
        unit_vectors(points)
    )[0]
    to_edge = 2 * np.arcsin(chords / 2) * EARTH_KM
    is_inside = np.any(
        [shapely.contains_xy(polygon, points[:, 0] + turn, points[:, 1]) for turn in (-360, 0, 360)], axis=0
    )
    index = annstore.build(None, [polygon], distance="geographic")
    points[:, 0] = (points[:, 0] + 180) % 360 - 180
    is_far = to_edge > 0.1
    found = index.query(points).distances.ravel()
    np.testing.assert_allclose(found[is_far], np.where(is_inside, 0, to_edge)[is_far], atol=1e-3)
    assert np.array_equal(found == 0, is_inside)
    outline = annstore.build(None, [polygon], distance="geographic", outlines=True)
    assert outline.query(dense[::97]).distances.max() < 1e-3


def test_shapes_that_touch_in_degrees_touch_on_the_sphere():
    north, south = shapely.box(-120, 49, -95, 60), shapely.box(-110.3, 45, -104.1, 49)
    index = annstore.build(None, [north], distance="geographic")
    assert index.query([south, shapely.Point(-101.37, 49)]).distances.tolist() == [[0], [0]]


def test_closest_points_and_lengths_along_are_in_degrees_and_kilometres():
    line = shapely.LineString([(170, 0), (190, 0)])
    (row,) = annstore.join([[-175, 1]], [line], distance="geographic", closest=True).read_all().to_pylist()
    found = [row[name] for name in ("distance", "closest_x", "closest_y", "along")]
    assert found == pytest.approx([np.radians(1) * EARTH_KM, 185, 0, np.radians(15) * EARTH_KM], abs=1e-9)


@pytest.mark.parametrize("side", [180, -180])
def test_closest_points_along_the_date_line_keep_its_sign(side):
    line = {"geometry": [f"LINESTRING ({side} 10, {side} 50)"]}
    index = annstore.build(None, line, distance="geographic", edges="spherical")
    points = index.closest_points([[179, 30], [-179, 30], [180, 10], [179, 60]])[2]
    assert points[:, 0, 0].tolist() == [side] * 4


def test_real_towns_are_in_the_countries_that_hold_them(real_data):
    import pyarrow.parquet as pq

    towns = pq.read_table(real_data / "places.parquet", columns=["lon", "lat"])[::10]
    countries = shapely.from_wkb(pq.read_table(real_data / "countries.parquet")["geometry"].to_numpy())
    found = annstore.join(
        towns, real_data / "countries.parquet", max_distance=0, ties=True, how="inner"
    ).read_all()
    pairs = shapely.STRtree(shapely.points(towns["lon"], towns["lat"])).query(countries, "intersects")[::-1]
    assert np.array_equal([found["query"], found["id"]], pairs[:, np.lexsort(pairs[::-1])])
    assert "geometry" not in found.column_names
