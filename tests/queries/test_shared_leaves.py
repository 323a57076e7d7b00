"""In the plane one leaf serves both trees, and "auto" builds only a diagram that repays itself."""

import numpy as np
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, near_sites, on_cell_boundaries, routes, scattered
from scenes import LAYOUTS, make_scene

METRICS = ["euclidean", "sqeuclidean", "manhattan", "minkowski:3", "chebyshev", "geographic"]


@pytest.mark.parametrize("memory", [None, "1MB"])
@pytest.mark.parametrize("name", METRICS)
def test_a_site_is_stored_once_but_for_guests(index_of, name, memory):
    scene = make_scene(name, n=6000)
    index = index_of(scene, memory=memory)
    info = index.info()
    assert info["diagram"]["shared_leaves"] >= 0.95 * info["tree"]["leaves"]
    assert info["diagram"]["witnesses"] < 1.8 * len(scene.sites)
    points = np.vstack([scattered(scene, 200), on_cell_boundaries(scene, index, 400)])
    scene.oracle.check(points, index.query(points, eps=0), 0)
    assert routes(index, points[::5]) == {ONE_LEAF}
    assert np.array_equal(index.to_arrow().read_all()["id"], np.sort(scene.oracle.ids))
    index.verify()


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "uniform"])
@pytest.mark.parametrize("name", ["euclidean", "chebyshev", "geographic"])
def test_awkward_sites_across_regions(index_of, name, layout):
    scene = make_scene(name, layout, n=2500)
    index = index_of(scene, memory="1MB")
    points = np.vstack([near_sites(scene, 200), on_cell_boundaries(scene, index, 200)])
    for k in (1, 3):
        scene.oracle.check(points, index.query(points, k, eps=0), 0)
    scene.oracle.check(points, index.query(points), 0.1)


def test_a_guest_is_never_found_twice_and_dies_with_its_site(build):
    rng = np.random.default_rng(0)
    sites, points = rng.random((2000, 2)), rng.random((300, 2))
    index = build(sites)
    assert sorted(index.query(points[0], len(sites)).ids.ravel()) == list(range(len(sites)))
    gone = np.unique(index.query(points).ids)
    index.delete(gone)
    left = np.delete(np.arange(len(sites)), gone)
    Oracle(sites[left], "euclidean", ids=left).check(points, index.query(points, eps=0), 0)


def test_auto_says_why_it_left_a_diagram_out(build):
    rng = np.random.default_rng(0)
    four = build(rng.random((500, 4)))
    assert four.info()["diagram"] is None and "no faster" in four.info()["notes"][0]
    assert build(rng.random((500, 4)), diagram=True).info()["diagram"]

    angle = rng.uniform(0, np.pi, 6000)
    along = np.column_stack([np.cos(angle), np.sin(angle)])
    needles = 1e4 * along[:, :, None] * along[:, None] + np.eye(2)
    sites, points = rng.random((6000, 2)), rng.random((50, 2))
    thin = build(sites, distance="mahalanobis", precisions=needles)
    assert thin.info()["diagram"] is None and "more to build" in thin.info()["notes"][0]
    Oracle(sites, "mahalanobis", precisions=needles).check(points, thin.query(points), 0.1)
    thin.verify()


def test_a_small_segment_adds_no_cells_and_a_note_says_if_only_such_remain(build):
    rng, box = np.random.default_rng(0), ([-9, -9], [9, 9])
    index = build(rng.random((5000, 2)))
    cells = index.cells(*box)
    index.add(rng.random((500, 2)))
    assert np.array_equal(index.cells(*box), cells)
    index.delete(np.arange(5000))
    assert index.info()["diagram"] is None and "compact" in index.info()["notes"][0]
    index.compact()
    assert index.info()["diagram"] and not index.info()["notes"]


def test_sites_at_a_pole_count_as_one_across_regions(build):
    rng = np.random.default_rng(0)
    sites = np.column_stack([rng.uniform(-180, 180, 8000), np.full(8000, 90.0)])
    sites[:50, 1] = rng.uniform(-90, 90, 50)
    index, points = build(sites, distance="geographic", memory="1MB"), rng.uniform(-90, 90, (100, 2))
    assert routes(index, points) == {ONE_LEAF}
    Oracle(sites, "geographic").check(points, index.query(points, eps=0), 0)


@pytest.mark.parametrize(("name", "d", "decades"), [("euclidean", 3, 0), ("euclidean", 3, 1), ("kl", 4, 0)])
def test_auto_keeps_a_diagram_that_pays(index_of, name, d, decades):
    scene = make_scene(name, n=3000, d=d, decades=decades)
    index = index_of(scene)
    assert np.mean([index.explain(point)["route"] == "diagram" for point in scene.sites[:100]]) > 0.9
    check_promise(scene, index, m=100)
