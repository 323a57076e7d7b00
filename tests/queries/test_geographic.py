"""Great-circle distance where longitude and latitude mislead: poles, the date line and antipodes."""

import numpy as np
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, routes
from scenes import make_scene


def wrapped(sites):
    return np.column_stack([(sites[:, 0] + 180) % 360 - 180, sites[:, 1]])


REGIONS = {
    "north-pole": lambda x: x * (1, 0.001) + (0, 89.92),
    "south-pole": lambda x: x * (1, 1e-4) - (0, 90),
    "date-line": lambda x: wrapped(x / 200 + (180, 40)),
    "one-street": lambda x: x * 1e-7 + (2.35, 48.86),
    "equator": lambda x: x * (1, 0),
    "whole-degrees": lambda x: np.round(x / 15) * 15,
}


def all_over(rng, m):
    """A fifth of the coordinates lie on a pole or the date line."""
    return np.clip(rng.uniform(-1.25, 1.25, (m, 2)), -1, 1) * (180, 90)


@pytest.mark.parametrize("decades", [0, 1])
@pytest.mark.parametrize("region", REGIONS)
def test_promise_and_one_leaf_over_the_whole_globe(index_of, region, decades):
    scene = make_scene("geographic", n=400, decades=decades, move=REGIONS[region])
    index = index_of(scene)
    check_promise(scene, index, m=200)
    antipodes = wrapped(scene.sites * (1, -1) + (180, 0))
    points = np.vstack([all_over(scene.rng, 400), antipodes[:100]])
    scene.oracle.check(points, index.query(points), 0.1)
    scene.oracle.check(points, index.query(points, 2, eps=0))
    assert routes(index, points[::3]) == {ONE_LEAF}


@pytest.mark.parametrize("centre", [(0, -90), (180, 0), (-77, 39)])
def test_sites_millimetres_apart(index_of, centre):
    scene = make_scene("geographic", n=100, decades=0.3, move=lambda x: x * 1e-9 + centre)
    check_promise(scene, index_of(scene), m=100)


def test_a_grid_with_a_row_of_sites_on_each_pole_reads_one_leaf(build):
    grid = [(lon, lat) for lon in range(-180, 180, 2) for lat in range(-90, 91, 6)]
    points = all_over(np.random.default_rng(0), 200)
    assert routes(build(grid, distance="geographic"), points) == {ONE_LEAF}


def test_longitudes_may_run_from_0_to_360(index_of):
    scene = make_scene("geographic", decades=1)
    scene.sites[:, 0] %= 360
    index, points = index_of(scene), all_over(scene.rng, 1000) * (2, 1)
    scene.oracle.check(points, index.query(points), 0.1)
    scene.oracle.check(points, index.query(points, 2, eps=0))


@pytest.mark.parametrize(("n", "degrees"), [(100, 30), (100, 60), (300, 80)])
def test_cells_so_large_that_the_globe_curves_within_them(index_of, n, degrees):
    scene = make_scene("geographic", "sphere", n, move=lambda x: x / (180, 90) * degrees)
    check_promise(scene, index_of(scene, eps=0))


def test_weighted_arcs_are_ranked_not_weighted_chords(build):
    index = build([[180, 0], [60, 0]], weights=[1, 2.5], distance="geographic", eps=0.1)
    assert index.query([0, 0]).ids.tolist() == [1]  # arcs: 180 against 150; chords: 2 against 2.5


def test_every_name_of_a_point_is_the_same_place(build):
    index = build([[17, 90], [-180, 10], [0, -90]], distance="geographic")
    distances, ids = index.query([[-120, 90], [180, 10], [180, -90]])
    assert ids.ravel().tolist() == [0, 1, 2]
    assert not distances.any()


@pytest.mark.parametrize("distance", ["geographic", "euclidean"])
def test_a_region_keeps_the_far_sites_that_only_just_win_in_it(build, distance):
    """Feeble sites make tiny regions, in which the clumps of a distant ring are all but tied."""
    rng = np.random.default_rng(0)
    turns = np.repeat(np.linspace(0, 2 * np.pi, 40, endpoint=False), 100) + rng.normal(0, 1e-4, 4000)
    sites = np.vstack(
        [rng.uniform(-1e-3, 1e-3, (12_000, 2)), 0.1 * np.column_stack([np.cos(turns), np.sin(turns)])]
    )
    weights = np.repeat([1e9, 1.0], [12_000, 4000])
    index = build(
        sites, distance=distance, weights=weights, eps=0, memory="1MB", convexify=True
    )  # for its larger budget
    points = rng.uniform(-1e-3, 1e-3, (300, 2))
    assert np.mean([index.explain(point)["route"] == "diagram" for point in points]) > 0.2
    Oracle(sites, distance, weights=weights).check(points, index.query(points), eps=0)
