"""Costs: what they mean, and that they go wherever weights do."""

import pickle

import numpy as np
import pyarrow as pa
import pytest
from astropy import units
from oracle import Oracle
from probing import ONE_LEAF, check_promise, routes, scattered
from scenes import make_scene

import annstore
from annstore import InputError


def test_a_cost_is_added_after_the_weight(build):
    index = build([[3, 4], [6, 8]], weights=[2, 0.5], costs=[1, 7])
    assert index.query([0, 0], 2).distances.tolist() == [11, 12]
    assert index.count_radius([[0, 0]] * 3, [10.9, 11, 12]).tolist() == [0, 1, 2]
    assert index.query([0, 0], max_distance=10.9).ids.tolist() == [annstore.MISSING]


def test_a_site_may_lose_at_its_own_place(build):
    assert build([[0, 0], [1, 0]], costs=[5, 0], eps=0).query([0, 0]).ids.tolist() == [1]


def test_sums_that_round_alike_tie(build):
    index = build(np.random.default_rng(0).random((500, 2)), costs=np.full(500, 1e20), eps=0)
    assert (index.query(np.random.default_rng(1).random((50, 2))).ids == 0).all()


@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "geographic", "kl", "squared-diagonals"])
def test_a_query_among_the_sites_reads_one_leaf(index_of, name):
    scene = make_scene(name, n=3000, costs=2)
    assert routes(index_of(scene), scene.sites[:200]) == {ONE_LEAF}


@pytest.mark.parametrize("scale", [1e-300, 1e-30, 1e30, 1e100])
@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "minkowski:3", "geographic", "cosine"])
def test_costs_far_from_the_distances(index_of, name, scale):
    scene = make_scene(name, n=200, decades=1)
    scene.arguments["costs"] = scale * scene.rng.choice([0, 0.5, 1], 200)
    check_promise(scene, index_of(scene), m=60)


@pytest.mark.parametrize("name", ["euclidean", "site-gauge", "reverse-coin", "squared-diagonals", "torus"])
def test_they_survive_updates_and_come_back(build, name):
    scene = make_scene(name, n=1500, decades=0.5, costs=2)
    whole = scene.build_arguments()
    shared = {key: whole.pop(key) for key in ("distance", "period") if key in whole}
    index = build(scene.sites[:1400], **shared, **{key: rows[:1400] for key, rows in whole.items()})
    index.add(scene.sites[1400:], **{key: rows[1400:] for key, rows in whole.items()})
    points = scattered(scene, 100)
    for _ in range(2):
        assert index.verify(full=True)["undecided_leaves"] == 0
        assert index.get(whole["ids"])["cost"].to_pylist() == whole["costs"].tolist()
        with pickle.loads(pickle.dumps(index)) as copy:
            scene.oracle.check(points, copy.query(points), 0.1)
        index.compact()


def test_a_column_of_costs_is_found_again(build):
    index = build(pa.table({"x": [0, 4], "y": [0, 0], "wait": [3, 0]}), coords=["x", "y"], costs="wait")
    index.add(pa.table({"wait": [1], "y": [0], "x": [0]}))
    assert index.query([0, 0], 3).distances.tolist() == [1, 3, 4]
    with pytest.raises(InputError, match="have costs, so new ones need them"):
        index.add([[1, 1]])


def test_a_join_takes_them():
    rng = np.random.default_rng(0)
    (sites, points), costs = rng.random((2, 300, 2)), rng.random(300) / 5
    found = annstore.join(points, sites, costs=costs, period=1).read_all()
    assert found["id"].to_pylist() == Oracle(sites, costs=costs, period=1).nearest(points)[1].ravel().tolist()


def test_costs_in_another_unit_are_refused(build):
    assert build([[0, 0]], distance="geographic", costs=[2] * units.km).query([0, 0]).distances == 2
    with pytest.raises(InputError, match="costs are in m, but distances are in km"):
        build([[0, 0]], distance="geographic", costs=[2] * units.m)
