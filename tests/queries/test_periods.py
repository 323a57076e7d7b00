"""Axes that wrap around."""

import numpy as np
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, routes
from scenes import PERIODIC, make_scene
from scipy.spatial import cKDTree

import annstore
from annstore import MISSING, InputError
from annstore.distances import Minkowski


@pytest.mark.parametrize("p", [1, 2, 3, np.inf])
def test_it_agrees_with_scipy(build, p):
    rng, box = np.random.default_rng(0), np.array([1, 2, 0.5])
    sites, points = rng.random((2, 2000, 3)) * box
    distances, ids = cKDTree(sites, boxsize=box).query(points, 3, p=p)
    index = build(sites + box * rng.integers(-3, 4, sites.shape), distance=Minkowski(p), period=box, eps=0)
    for k in (1, 3):
        found = index.query(points - box, k)
        np.testing.assert_allclose(found.distances, distances[:, :k], atol=1e-14)
        assert p == np.inf or np.array_equal(found.ids, ids[:, :k])


@pytest.mark.parametrize(
    ("site", "point", "distance"),
    [(1e-20, -1e-20, 2e-20), (1e-20, 24, 1e-20), (12 - 2**-49, -12 + 2**-49, 2**-48), (24 * 2.0**60, 1, 1)],
)
def test_near_pairs_keep_their_digits(build, site, point, distance):
    index = build([[site]], period=24)
    assert index.query([point]).distances.tolist() == [distance]
    assert index.get([0])["point"].to_pylist() == [[site]]


def test_no_site_is_found_twice(build):
    index = build([[0.1, 0.1], [0.9, 0.9]], period=1)
    assert index.query([0, 0.01], 3).ids.tolist() == [0, 1, MISSING]
    assert index.query_radius([[0, 0.01]], 50).ids.tolist() == [0, 1]


@pytest.mark.parametrize("none", [0, np.inf, None])
def test_an_axis_may_stay_unwrapped(build, none):
    index = build([[23, 23]], distance="manhattan", period=[24, none])
    assert index.query([1, 1]).distances == 2 + 22 and index.info()["period"] == [24, 0]
    assert build([[23, 23]], period=none).info()["period"] is None


@pytest.mark.parametrize(
    ("options", "distance"),
    [({"period": [0, 360]}, 2), ({"distance": "mahalanobis", "covariances": [[1, 358**2]]}, 1)],
)
def test_numbers_for_each_axis_need_coords_where_the_guess_reorders_them(build, options, distance):
    sites, points = {"lat": [0.0], "lon": [179.0]}, {"lat": [0.0], "lon": [-179.0]}
    for attempt in (lambda: build(sites, **options), lambda: annstore.join(points, sites, **options)):
        with pytest.raises(InputError, match="in the order 'lon', 'lat', which is not the table's"):
            attempt()
    joined = annstore.join(points, sites, coords=["lat", "lon"], **options).read_all()
    assert joined["distance"].to_pylist() == pytest.approx([distance])
    assert build(sites, period=360).query(points).distances == 2


def test_whole_matrices_get_a_note_where_the_guess_reorders_the_axes(build, caplog):
    build({"y": [0.0], "x": [1.0]}, distance="mahalanobis", covariances=[np.eye(2)])
    assert "matrices and vectors are read in that order" in caplog.text


def test_the_file_remembers_it(tmp_path):
    annstore.build(tmp_path / "a.ann", [[23]], distance=Minkowski(3), period=24).close()
    for distance in (None, "minkowski:3", Minkowski(3)):
        with annstore.open(tmp_path / "a.ann", distance=distance) as index:
            assert index.query([1]).distances == 2 and "periodic" in repr(index)
    with pytest.raises(InputError, match="period is for a table of sites"):
        annstore.join([[1]], tmp_path / "a.ann", period=24)


@pytest.mark.parametrize("n", [1, 3, 1000])
@pytest.mark.parametrize("name", PERIODIC)
def test_a_whole_diagram_serves_every_image(index_of, name, n):
    scene = make_scene(name, n=n, decades=0.3)
    index = index_of(scene, diagram=True)
    assert routes(index, scene.rng.uniform(-50, 50, (200, 2))) == {ONE_LEAF}
    assert index.verify(full=True)["undecided_leaves"] == 0
    check_promise(scene, index, m=100)


def test_cells_repeat_across_the_box(build):
    rng = np.random.default_rng(0)
    index, points = build(rng.random((2000, 2)), period=1), rng.uniform(0.2, 2.7, (300, 1, 2))
    low, high = index.cells([0.2, 0.2], [2.7, 2.7]).swapaxes(0, 1)
    assert ((low <= points) & (points <= high)).all(axis=2).any(axis=1).all()
    assert ((low <= 2.7) & (high >= 0.2)).all()
    with pytest.raises(InputError, match="at most 4,096 periods"):
        index.cells([0, 0], [1e100, 1])


@pytest.mark.parametrize("distance", ["euclidean", "manhattan"])
def test_a_whole_diagram_reaches_the_ends_of_an_unwrapped_axis(build, distance):
    rng = np.random.default_rng(0)
    sites, points = rng.random((1500, 2)), rng.normal(size=(300, 2))
    points[:, 1] *= 10.0 ** rng.integers(0, 99, 300)
    index = build(sites, distance=distance, period=[1, 0], diagram=True)
    assert routes(index, points) == {ONE_LEAF}
    for eps in (0, 0.1):
        Oracle(sites, distance, period=[1, 0]).check(points, index.query(points, eps=eps), eps)
