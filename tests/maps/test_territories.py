"""Territories: valid polygons that fill the clip, and that agree with brute force."""

import geopandas
import numpy as np
import pyarrow.parquet as pq
import pytest
import scenes
import shapely
from coverages import check_coverage, check_owners, points_to_try, read

import annstore
from annstore.territories import forms, pools

UNIT_BOX = 0, 0, 1, 1


def check(index, box, sites=None, tolerance=None, winners_of=None):
    ids, polygons = read(index.territories(box, tolerance=tolerance))
    tolerance = tolerance or 1e-4 * np.hypot(box[2] - box[0], box[3] - box[1])
    check_coverage(polygons, shapely.box(*box))
    assert (np.diff(ids) > 0).all()
    winners_of = winners_of or (lambda points: index.query(points, eps=0).ids[:, 0])
    points = points_to_try(polygons, box, tolerance, np.random.default_rng(1))
    check_owners(ids, polygons, points, winners_of(points), tolerance)
    if sites is not None:
        inside = sites[shapely.intersects_xy(shapely.box(*box), *sites.T)]
        assert set(index.query(inside, eps=0).ids[:, 0]) <= set(ids)
    return ids, polygons


@pytest.mark.parametrize("decades, costs", [(0, 0), (1, 0), (0.5, 2)])
@pytest.mark.parametrize("name", scenes.KINDS)
def test_every_distance_in_the_plane(name, decades, costs):
    kind = scenes.KINDS[name]
    if decades and not costs and name not in scenes.WEIGHABLE:
        decades, costs = 0, 0.3
    is_slow = name in (*scenes.GAUGES, *scenes.GENERATORS, "geodesic", "jensen-shannon")
    scene = scenes.make_scene(name, n=12 if is_slow else 60, decades=decades, costs=costs)
    box = tuple(kind.domain.legal(kind.domain.place(np.array([[0.26, 0.26], [1.0, 1.0]]))).ravel().tolist())
    tolerance = 3e-3 * (box[2] - box[0]) if is_slow else None
    with annstore.build(None, scene.sites, **scene.build_arguments()) as index:
        # Among multiples of one site, the oracle's rounding and not the id would choose.
        winners_of = (
            None if name == "jensen-shannon" else lambda points: scene.oracle.nearest(points)[1][:, 0]
        )
        check(index, box, None if costs else scene.sites, tolerance, winners_of)


@pytest.mark.parametrize("decades", [0, 2])
@pytest.mark.parametrize("layout", scenes.LAYOUTS)
@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "geographic"])
def test_awkward_layouts(name, layout, decades):
    scene = scenes.make_scene(name, layout, n=300, decades=decades, costs=name == "sqeuclidean")
    box = (-180, -90, 180, 90) if name == "geographic" else UNIT_BOX
    with annstore.build(None, scene.sites, **scene.build_arguments()) as index:
        crowds_a_pole = name == "geographic" and layout in ("sphere", "halving")
        check(index, box, None if name == "sqeuclidean" else scene.sites, 8 if crowds_a_pole else None)


@pytest.mark.parametrize("apart", [1e-4, 1e-8])
@pytest.mark.parametrize(
    "distance, terms",
    [
        ("euclidean", "weights"),
        ("euclidean", "costs"),
        ("minkowski:3", "weights"),
        ("geographic", "weights"),
        ("geographic", "costs"),
        ("cosine", "weights"),
        ("jensen-shannon", "weights"),
        ("hellinger", "costs"),
    ],
)
def test_sites_that_almost_coincide_share_a_territory(distance, terms, apart):
    rng = np.random.default_rng(0)
    sites = rng.random((4, 2))
    sites = np.vstack([sites, sites + apart * rng.normal(size=(4, 2))])
    index = annstore.build(None, sites, distance=distance, **{terms: np.tile(rng.uniform(1, 1.1, 4), 2)})
    check(index, UNIT_BOX, tolerance=5e-3)


@pytest.mark.parametrize("y", [0.13, 0.37, 0.81])
def test_a_narrow_bump_in_a_generator_bends_the_boundary(y):
    centre, width = np.array([0.49, y]), 0.01

    def bump(x):
        return 0.9 * np.exp(-((x - centre) ** 2).sum(axis=1) / (2 * width**2))

    generator = annstore.distances.Bregman(
        "bumpy",
        lambda x: (x**2).sum(axis=1) / 2 + width**2 * bump(x),
        lambda x: x - (x - centre) * bump(x)[:, None],
        reverse=True,
    )
    index = annstore.build(None, [[0.3, 0.5], [0.7, 0.5]], distance=generator)
    ids, polygons = read(index.territories(UNIT_BOX, tolerance=5e-4))
    points = centre + np.random.default_rng(0).uniform(-0.03, 0.03, (4000, 2))
    check_owners(ids, polygons, points, index.query(points, eps=0).ids[:, 0], 5e-4)
    with pytest.raises(annstore.InputError, match="tolerance must be at least"):
        index.territories(UNIT_BOX, tolerance=1e-6)


def test_a_generator_is_measured_throughout_a_small_box():
    def gradients(points):
        return points * (1 + (np.hypot(*(points - [0.3, 0.6]).T) < 0.1))[:, None]

    errors = forms.gradient_errors(gradients, np.zeros(2), np.ones(2), 0.05)
    assert errors == pytest.approx((0.375, 0.675), abs=0.03)


@pytest.mark.parametrize(
    "sites, options, box",
    [
        ([[-175, 0], [180, 1]], {"distance": "geographic"}, (-180, -5, -170, 5)),
        ([[175, 0], [-180, 1]], {"distance": "geographic"}, (170, -5, 180, 5)),
        ([[0.5, 0.5], [1.2, -3.8]], {"period": 1}, UNIT_BOX),
    ],
)
def test_a_tiny_territory_is_found_at_an_image_of_its_site(sites, options, box):
    index = annstore.build(None, sites, weights=[1, 1e6], **options)
    assert check(index, box)[0].tolist() == [0, 1]


@pytest.mark.parametrize("distance", ["geographic", "geodesic"])
def test_about_the_antipodes(distance):
    index = annstore.build(None, [[10, 20], [10.1, 20.1]], distance=distance)
    check(index, (-171, -21, -169, -19), tolerance=0.002)


def test_a_small_budget_makes_small_row_groups(tmp_path):
    index, counts = annstore.build(None, np.random.default_rng(0).random((40_000, 2))), []
    for memory in ("32MB", "1GB"):
        annstore.write(index.territories(memory=memory), tmp_path / "a.parquet")
        counts.append(pq.read_metadata(tmp_path / "a.parquet").num_row_groups)
    assert counts[0] > counts[1] == 1


@pytest.mark.parametrize("offset, step", [(0, 1), (0.3, 0.1), (5e6, 0.1)])
def test_a_grid_gives_squares(offset, step):
    sites = offset + step * np.array(list(np.ndindex(12, 12)), float)
    low, high = offset - step / 2, offset + 11.5 * step
    with annstore.build(None, sites) as index:
        _, polygons = check(index, (low, low, high, high), sites)
    assert shapely.get_num_coordinates(polygons).tolist() == [5] * 144
    assert shapely.area(polygons) == pytest.approx(step**2, rel=1e-6)


@pytest.mark.parametrize("count", [1, 2, 3, 2000])
def test_euclidean_ones_equal_shapelys(count):
    sites, clip = np.random.default_rng(count).random((count, 2)), shapely.box(-1, -1, 2, 2)
    ids, polygons = read(annstore.build(None, sites).territories(clip.bounds))
    cells = shapely.get_parts(
        shapely.voronoi_polygons(shapely.multipoints(sites), extend_to=clip, ordered=True)
    )
    expected = shapely.intersection(cells, clip) if count > 1 else [clip]
    assert ids.tolist() == list(range(count))
    assert shapely.equals_exact(shapely.normalize(polygons), shapely.normalize(expected), 1e-9).all()


def test_a_light_site_gets_the_circle_of_apollonius_as_a_hole_in_the_other():
    index = annstore.build(None, [[0, 0], [3, 0]], weights=[1, 2])
    _, (outer, inner) = read(index.territories((-5, -5, 10, 5), tolerance=1e-6))
    assert np.hypot(*(shapely.get_coordinates(inner) - [4, 0]).T) == pytest.approx(2, abs=1e-7)
    assert inner.area == pytest.approx(4 * np.pi, abs=4 * np.pi * 1e-6)
    assert len(outer.interiors) == 1


def test_a_territory_may_have_several_parts():
    index = annstore.build(None, [[0, 0], [5, 0]], weights=[1, 2])
    _, polygons = check(index, (-1, -1, 20, 1))
    assert shapely.get_num_geometries(polygons).tolist() == [2, 1]


@pytest.mark.parametrize("weight", [1e3, 1e9, 1e25])
def test_a_tiny_territory_is_not_lost(weight):
    sites = np.array([[0.2, 0.2], [0.7, 0.6], [1, 1]])
    with annstore.build(None, sites, weights=[1, weight, weight]) as index:
        ids, polygons = check(index, UNIT_BOX, sites)
    assert ids.tolist() == [0, 1, 2]
    assert shapely.distance(polygons, shapely.points(sites)).max() <= (1e-12 if weight > 1e12 else 0)


def test_a_twin_that_wins_only_at_its_place_gets_a_speck():
    index = annstore.build(None, [[0.5, 0.5]] * 3, weights=[2, 1, 1])
    ids, polygons = check(index, UNIT_BOX)
    assert ids.tolist() == [0, 1] and polygons[0].area < 1e-24


@pytest.mark.parametrize("distance", ["manhattan", "chebyshev"])
def test_a_tied_area_goes_to_the_smaller_id(distance):
    sites = np.random.default_rng(0).integers(12, size=(25, 2)).astype(float)
    with annstore.build(None, sites, distance=distance) as index:
        # At these points no distance is rounded, so a query breaks ties by id alone.
        check(
            index,
            (-4, -4, 16, 16),
            sites,
            0.01,
            lambda points: index.query(np.round(points * 2**20) / 2**20, eps=0).ids[:, 0],
        )


@pytest.mark.parametrize("distance", ["kl", "reverse-kl", "itakura-saito", "beta:0.5", "jensen-shannon"])
def test_the_clip_is_cut_to_the_domain(distance):
    sites = np.random.default_rng(0).random((30, 2))
    _, polygons = read(annstore.build(None, sites, distance=distance).territories((-1, -1, 1, 1)))
    check_coverage(polygons, shapely.box(*UNIT_BOX))


def test_nobody_owns_what_is_infinitely_far_from_all():
    ids, polygons = read(annstore.build(None, [[0.5, 0]], distance="kl").territories(UNIT_BOX))
    assert ids.tolist() == [0] and polygons[0].area < 1e-20


@pytest.mark.parametrize("weights", [None, "w"])
def test_they_do_not_depend_on_how_the_index_came_about(tmp_path, monkeypatch, weights):
    rng = np.random.default_rng(0)
    table = {
        "id": np.arange(3000),
        "x": rng.random(3000),
        "y": rng.random(3000),
        "w": rng.uniform(1, 2, 3000),
    }
    part = lambda rows: {name: values[rows] for name, values in table.items()}  # noqa: E731
    options = {"ids": "id", "coords": ["x", "y"], "weights": weights}
    monkeypatch.setattr(pools, "_CHUNK_BYTES", 1 << 15)  # so that there are many tiles
    fresh = annstore.build(None, part(slice(100, None)), **options)
    with annstore.build(tmp_path / "a.ann", part(slice(0, None, 2)), diagram=True, **options) as grown:
        grown.add(part(slice(1, None, 2)))
        grown.delete(np.arange(100))
        assert grown.territories(memory="100kB").read_all().equals(fresh.territories().read_all())
        check(grown, UNIT_BOX)
    assert [path.name for path in tmp_path.iterdir() if "scratch" in path.name] == []


def test_many_copies_are_one_site(monkeypatch):
    monkeypatch.setattr(pools, "_CHUNK_BYTES", 1 << 15)
    sites = np.tile([[0.1, 0.2], [0.8, 0.7], [0.3, 0.9]], (2000, 1))
    assert check(annstore.build(None, sites), UNIT_BOX)[0].tolist() == [0, 1, 2]


def test_keys_kept_columns_and_where(caplog):
    shops = {"code": ["b", "a", "c"], "x": [0, 2, 1], "y": [0, 0, 0], "open": [True, True, False]}
    index = annstore.build(None, shops, ids="code", keep="open")
    table = index.territories((0, -1, 2, 1), where="open").read_all()
    assert table.column_names == ["id", "geometry", "open"]
    assert table["id"].to_pylist() == ["b", "a"]
    assert shapely.area(shapely.from_wkb(table["geometry"].to_pylist())).tolist() == [2, 2]
    assert index.territories(where="x > 9").read_all().num_rows == 0
    assert "no site satisfies where" in caplog.text


@pytest.mark.parametrize("first", ["lon", "lat"])
@pytest.mark.parametrize(
    "clip", [None, (170, -25, 190, -10), (170, -25, -170, -10), shapely.box(170, -25, 190, -10)]
)
def test_they_are_cut_at_the_date_line(clip, first):
    rng = np.random.default_rng(0)
    sites = {"lon": (rng.uniform(172, 188, 30) + 180) % 360 - 180, "lat": rng.uniform(-24, -11, 30)}
    coords = ["lon", "lat"] if first == "lon" else ["lat", "lon"]
    index = annstore.build(None, sites, coords=coords, distance="geographic", weights=rng.uniform(1, 2, 30))
    frame = geopandas.GeoDataFrame.from_arrow(index.territories(clip))
    polygons = frame.geometry.to_numpy()
    assert frame.crs == "EPSG:4326" and frame.total_bounds[[0, 2]].tolist() == [-180, 180]
    assert shapely.intersects_xy(polygons, sites["lon"], sites["lat"]).all()
    if clip is None:
        assert frame.geometry.map(lambda shape: shape.area).sum() < 300
    else:
        check_coverage(polygons, shapely.box(170, -25, 180, -10) | shapely.box(-180, -25, -170, -10))


@pytest.mark.parametrize("vertices", [4, 2000])
def test_a_clip_of_polygons_in_another_system(tmp_path, vertices):
    rng = np.random.default_rng(0)
    mainland = shapely.Point(3, 47).buffer(2, quad_segs=vertices) - shapely.box(2, 46, 3, 47)
    land = mainland | shapely.box(6, 45, 7, 46)
    parts = geopandas.GeoDataFrame(geometry=list(land.geoms), crs=4326)
    parts.segmentize(0.005).to_crs(2154).to_file(tmp_path / "land.gpkg")
    sites = {"lon": rng.uniform(0, 8, 200), "lat": rng.uniform(44, 50, 200)}
    index = annstore.build(None, sites, distance="geographic", weights=rng.uniform(1, 2, 200))
    for clip in (land, parts, tmp_path / "land.gpkg"):
        check_coverage(read(index.territories(clip))[1], land)


@pytest.mark.parametrize(
    "sites, arguments, message",
    [
        ([[0, 0, 0]], {}, "points in 3-D"),
        ({"road": ["LINESTRING (0 0, 1 1)"]}, {}, "holds shapes"),
        ([[0, 0]], {"clip": (0, 0, 1)}, "four finite numbers"),
        ([[0, 0]], {"clip": (1, 0, 0, 1)}, "x0 < x1"),
        ([[0, 0]], {"clip": shapely.LineString([(0, 0), (1, 1)])}, "hold polygons"),
        ([[0, 0]], {"clip": (1e9, 0, 1e9 + 1e-5, 1)}, "too narrow"),
        ([[0, 0]], {"clip": UNIT_BOX, "tolerance": 0}, "tolerance must be at least"),
        ([[0, 0]], {"where": "size > 1"}, "size"),
    ],
)
def test_refusals(sites, arguments, message):
    with pytest.raises(annstore.InputError, match=message):
        annstore.build(None, sites).territories(**arguments)


@pytest.mark.parametrize(
    "system, box", [(2154, (1e5, 6.1e6, 1.2e6, 7.1e6)), (3460, (1.8e6, 3.7e6, 2.3e6, 4.1e6))], ids=str
)
def test_a_converted_clip_keeps_its_long_edges_also_across_the_date_line(system, box):
    clip = geopandas.GeoSeries([shapely.box(*box)], crs=system)
    sites = geopandas.GeoSeries(geopandas.points_from_xy(box[::2], box[1::2]), crs=system).to_crs(4326)
    rows = annstore.build(None, sites, distance="geodesic").territories(clip).read_all()
    found = (
        geopandas.GeoSeries.from_wkb(rows["geometry"].to_numpy(), crs=4326).segmentize(0.01).to_crs(system)
    )
    assert found.area.sum() == pytest.approx(clip.area.sum(), rel=1e-5)


def test_the_clip_is_the_layer_of_polygons(tmp_path):
    path, index = tmp_path / "project.gpkg", annstore.build(None, [[0, 0], [9, 0]])
    for name, shape in (("stores", shapely.Point(0, 0)), ("west", shapely.box(0, 0, 1, 1))):
        geopandas.GeoSeries([shape], crs=2154).to_file(path, layer=name)
    assert index.territories(path).read_all()["id"].to_pylist() == [0]
    geopandas.GeoSeries([shapely.box(8, 0, 9, 1)], crs=2154).to_file(path, layer="east")
    with pytest.raises(annstore.InputError, match="choose one with layer"):
        index.territories(path)
    assert index.territories(path, layer="east").read_all()["id"].to_pylist() == [1]


def test_a_clip_or_a_tolerance_in_the_wrong_unit_is_reported(caplog):
    index = annstore.build(None, [[6e5, 68e5], [7e5, 69e5]], weights=[1, 2])
    assert len(index.territories((2, 48, 3, 49)).read_all()) == 1 and "far from the sites" in caplog.text
    with pytest.raises(annstore.InputError, match="more than the clip's diagonal"):
        index.territories((2, 48, 3, 49), tolerance=50)
