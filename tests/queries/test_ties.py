"""Sites whose reported distances are equal are ranked by id, on every route."""

import itertools

import numpy as np
import pytest
from probing import scattered
from scenes import KINDS, make_scene

import annstore
from annstore import MISSING

ROUTES = [{"eps": 0}, {"eps": 0.1}, {"diagram": False}]


@pytest.mark.parametrize("options", ROUTES, ids=str)
@pytest.mark.parametrize("order", [1, -1])
def test_squares_that_differ_by_an_ulp_tie(build, options, order):
    index = build(np.array([[0.3, 0.4, 0.7], [0.7, 0.4, 0.3]])[::order], **options)
    origin = np.zeros(3)
    distances, ids = index.query(origin, 2, eps=0)
    assert distances[0] == distances[1]
    assert ids.tolist() == [0, 1]
    assert index.query(origin, eps=0).ids.tolist() == [0]
    assert index.query(origin, eps=0, max_distance=distances[0]).ids.tolist() == [0]
    assert index.query_radius([origin], distances[0]).ids.tolist() == [0, 1]


def assert_each_is_a_prefix_of_a_full_ranking(index, points, **options):
    distances, ids = index.query(points, len(index), eps=0, **options)
    ascending = (distances[:, :-1] < distances[:, 1:]) | (ids[:, :-1] < ids[:, 1:]) | (ids[:, 1:] == MISSING)
    assert ascending.all()
    for k in (1, 2, 5, 70):
        found = index.query(points, k, eps=0, **options)
        np.testing.assert_array_equal(found.ids, ids[:, :k])
        np.testing.assert_array_equal(found.distances, distances[:, :k])


@pytest.mark.parametrize("options", ROUTES, ids=str)
@pytest.mark.parametrize("d", [3, 5])
@pytest.mark.parametrize("distance", ["euclidean", "sqeuclidean", "manhattan", "minkowski:3", "kl"])
def test_permuted_coordinates_rank_by_id(build, distance, d, options):
    """From a point on the diagonal, a site's permutations differ by rounding alone."""
    rng = np.random.default_rng(d)
    rows = rng.uniform(0.1, 1, (40 if d == 3 else 3, d))
    sites = rng.permutation([order for row in rows for order in itertools.permutations(row)])
    index = build(sites[::2], distance=distance, **options)
    index.close()
    with annstore.open(index.path, mode="r+") as index:
        index.add(sites[1::2])
        points = np.outer(10 ** rng.uniform(-1, 2, 60), np.ones(d))
        assert_each_is_a_prefix_of_a_full_ranking(index, points)
        assert_each_is_a_prefix_of_a_full_ranking(index, points, exclude=np.arange(0, 100, 3))


@pytest.mark.parametrize("name", KINDS)
def test_every_distance_ranks_a_lattice_alike_at_every_k(index_of, name):
    scene = make_scene(name, "grid", n=150)
    assert_each_is_a_prefix_of_a_full_ranking(index_of(scene, eps=0), scattered(scene, 120))


def test_from_far_away_all_sites_tie(build):
    sites = np.random.default_rng(0).random((500, 2))
    index = build(sites, eps=0)
    assert index.query([[1e17, 0], [-1e18, 1e18], [0, 1e40]]).ids.tolist() == [[0]] * 3
