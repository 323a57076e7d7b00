"""Geodesics, units and bearings, against pyproj and astropy."""

import astropy.units as u
import geopandas
import numpy as np
import pyproj
import pytest
import shapely
from astropy.coordinates import SkyCoord
from oracle import Oracle

import annstore

GEOD = pyproj.Geod(ellps="WGS84")
KILOMETRES = {"km": 1, "m": 1e-3, "mi": 1.609344, "nmi": 1.852, "ft": 0.0003048}
TOWNS = {"lon": [2.35, -0.13, 4.35], "lat": [48.86, 51.51, 50.85]}


def cloud(rng, lon, lat, spread, count=300):
    points = [lon, lat] + spread * rng.normal(size=(count, 2))
    return np.column_stack([points[:, 0], 90 - np.abs(90 - np.abs(points[:, 1]))]) * [1, np.sign(lat) or 1]


@pytest.mark.parametrize("eps", [0, 0.001, 0.1])
@pytest.mark.parametrize(
    "sites, queries",
    [
        ((0, 90, 2), (0, 90, 3)),
        ((0, -89, 1e-7), (0, -89, 1e-7)),
        ((0, 0, 0.3), (180, 0, 0.3)),
        ((30, 45, 2), (-150, -45, 2)),
        ((180, 0, 1), (180, 0, 1)),
    ],
    ids=["pole", "millimetres", "antipodes on the equator", "antipodes", "date line"],
)
def test_geodesics_keep_the_promise(tmp_path, sites, queries, eps):
    rng = np.random.default_rng(0)
    sites, queries = cloud(rng, *sites), cloud(rng, *queries, count=60)
    oracle = Oracle(sites, "geodesic")
    with annstore.build(tmp_path / "a.ann", sites, distance="geodesic", eps=eps) as index:
        for k in (1, 4):
            oracle.check(queries, index.query(queries, k), eps)
        radius = float(np.median(oracle.nearest(queries, 20)[0]))
        oracle.check_radius(queries, radius, index.query_radius(queries, radius))
        index.verify()


def test_the_ellipsoid_decides_where_the_sphere_disagrees():
    sites = [[1, 0], [-1, 0], [1.001, 0], [-1.001, 0], [0, 1.004]]
    assert annstore.build(None, sites, distance="geographic").query([0, 0], eps=0).ids == 0
    distances, ids = annstore.build(None, sites, distance="geodesic", unit="m").query([0, 0], eps=0)
    assert ids == 4 and distances == pytest.approx(GEOD.inv(0, 0, 0, 1.004)[2], abs=1e-6)


@pytest.mark.parametrize("distance", ["geographic", "geodesic"])
@pytest.mark.parametrize("unit", KILOMETRES)
def test_distances_radii_and_costs_are_in_the_unit(tmp_path, distance, unit):
    km = annstore.build(None, TOWNS, distance=distance, costs=[0, 100, 0]).query([1.86, 50.95], 3)
    costs = np.array([0, 100, 0]) / KILOMETRES[unit]
    annstore.build(tmp_path / "a.ann", TOWNS, distance=distance, unit=unit, costs=costs).close()
    with annstore.open(tmp_path / "a.ann") as index:
        found = index.query([1.86, 50.95], 3)
        assert found.distances * KILOMETRES[unit] == pytest.approx(km.distances, rel=1e-12)
        assert index.info()["unit"] == unit
        for radius in ("240km", "240000 m", 240 * u.km, 240 / KILOMETRES[unit]):
            assert index.count_radius([1.86, 50.95], radius) == (km.distances <= 240).sum() == 2
            assert len(index.nearest([1.86, 50.95], 3, max_distance=radius)) == 2
        schema = index.query_table(TOWNS, plain_distance=True, bearing=True).schema
        assert [schema.field(name).metadata[b"unit"].decode() for name in schema.names[3:]] == [
            unit,
            unit,
            "deg",
        ]


def test_shapes_take_a_unit_too():
    roads = {"road": ["LINESTRING (0 0, 2 0)", "POLYGON ((5 5, 6 5, 6 6, 5 5))"]}
    for queries in ({"lon": [1], "lat": [1]}, {"fence": ["LINESTRING (1 1, 1 2)"]}):
        km, m = (
            annstore.join(queries, roads, 2, distance="geographic", unit=unit, closest=True).read_all()
            for unit in ("km", "m")
        )
        for name in ("distance", "along"):
            assert m[name][0].as_py() == pytest.approx(1000 * km[name][0].as_py(), rel=1e-12)
    found = annstore.join(roads, {"lon": [1], "lat": [1]}, distance="geographic", unit="deg").read_all()
    assert found["distance"][0].as_py() == pytest.approx(1)


def test_a_cross_match_equals_astropys():
    rng = np.random.default_rng(0)
    stars = SkyCoord(rng.uniform(0, 360, 3000), np.degrees(np.arcsin(rng.uniform(-1, 1, 3000))), unit="deg")
    seen = stars.directional_offset_by(rng.uniform(0, 360, 3000) * u.deg, rng.uniform(0, 4, 3000) * u.arcsec)
    ids, apart, _ = seen.match_to_catalog_sky(stars)
    tables = [{"ra": each.ra.deg, "dec": each.dec.deg} for each in (seen, stars)]
    found = annstore.join(*tables, distance="geographic", unit="arcsec", bearing=True).read_all()
    assert found["id"].to_pylist() == ids.tolist()
    assert found["distance"].to_numpy() == pytest.approx(apart.arcsec, abs=1e-8)
    assert found["bearing"].to_numpy() == pytest.approx(seen.position_angle(stars).deg, abs=1e-4)
    for unit in ("arcsec", "km"):
        near = annstore.join(*tables, distance="geographic", unit=unit, max_distance="2arcsec", how="inner")
        assert near.read_all()["query"].to_pylist() == np.flatnonzero(apart.arcsec <= 2).tolist()


@pytest.mark.parametrize("system, unit, expected", [(27700, "m", 1), (2263, "US survey foot", 2)])
def test_a_projection_gives_the_unit(system, unit, expected):
    sites = geopandas.GeoDataFrame(geometry=shapely.points([[1e5, 1e5], [1e5, 1e5 + 1000]]), crs=system)
    index = annstore.build(None, sites)
    assert index.info()["unit"] == unit
    assert index.count_radius([1e5, 1e5], "0.5km") == index.count_radius([1e5, 1e5], 0.5 * u.km) == expected


def test_axes_with_units_give_the_unit():
    index = annstore.build(None, [[0, 0], [3, 0]] * u.pc)
    assert len(index.nearest([0, 0], 2, max_distance=10 * u.lyr)) == 2
    assert len(index.nearest([0, 0], 2, max_distance="9e13km")) == 1


@pytest.mark.parametrize(
    "built, asked, message",
    [
        ({"distance": "euclidean"}, {"max_distance": "5m"}, "unit of this index's distances is not known"),
        ({"distance": "geodesic"}, {"within": "5deg"}, "cannot be converted to km"),
        ({"distance": "geographic", "weights": [1, 2, 3]}, {"max_distance": "5m"}, "give within"),
        ({"distance": "geographic"}, {"max_distance": "5 furlongs"}, "the units are km, m"),
        ({"distance": "geographic"}, {"within": -1}, "at least 0"),
        ({"distance": "geodesic", "unit": "deg"}, {}, "one of km, m, mi, nmi, ft, not 'deg'"),
        ({"distance": "euclidean", "unit": "m"}, {}, "unit needs distance='geographic'"),
    ],
)
def test_wrong_units_are_refused(built, asked, message):
    with pytest.raises(annstore.InputError, match=message):
        annstore.build(None, TOWNS, **built).query([0, 0], **asked)


@pytest.mark.parametrize("distance, geod", [("geodesic", GEOD), ("geographic", pyproj.Geod(a=1, b=1))])
def test_bearings_are_initial_directions(distance, geod):
    rng = np.random.default_rng(0)
    sites, queries = ({"lat": rng.uniform(-90, 90, n), "lon": rng.uniform(-180, 180, n)} for n in (5, 200))
    index = annstore.build(None, sites, coords=["lat", "lon"], distance=distance)
    found = index.query_table(queries, 5, bearing=True).read_all()
    rows, ids = found["query"].to_numpy(), found["id"].to_numpy()
    expected = geod.inv(queries["lon"][rows], queries["lat"][rows], sites["lon"][ids], sites["lat"][ids])[0]
    assert found["bearing"].to_numpy() == pytest.approx(expected % 360, abs=1e-9)


@pytest.mark.parametrize(
    "query, site, options, expected",
    [
        ([[0, 0]], [[0, 1]], {}, 0),
        ([[0, 0]], [[-1, 0]], {"weights": [2], "costs": [1]}, 270),
        ([[0, 0]], [[0, 0]], {"costs": [1]}, None),
        ([[1, 0]], [[9, 0]], {"period": 10}, 270),
        ([[180, 0]], [[-180, 0]], {"distance": "geographic"}, None),
        ([[1, 2]], {"road": ["LINESTRING (0 0, 4 0)"]}, {}, 180),
        ([[1, 1]], {"lot": ["POLYGON ((0 0, 4 0, 0 4, 0 0))"]}, {}, None),
        ({"fence": ["LINESTRING (0 5, 3 0)"]}, {"road": ["LINESTRING (4 -1, 9 -1)"]}, {}, 135),
        ({"fence": ["LINESTRING (0 -3, 0 5)"]}, [[2, 1]], {"weights": [3]}, 90),
    ],
)
def test_bearings_in_special_places(query, site, options, expected):
    (found,) = annstore.join(query, site, bearing=True, **options).read_all()["bearing"].to_pylist()
    assert found == (expected if expected is None else pytest.approx(expected))
