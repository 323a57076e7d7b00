"""Queries that select among the sites: by radius, by `max_distance`, and by `allow` and `exclude`."""

import numpy as np
import pytest
from probing import near_sites, scattered
from scenes import KINDS, make_scene

from annstore import MISSING


def typical_distance(scene, rank):
    distances = scene.oracle.nearest(near_sites(scene, 30), rank)[0]
    return float(np.median(distances[np.isfinite(distances)]))


@pytest.mark.parametrize("name", KINDS)
def test_radius_limit_and_filters_under_every_distance(index_of, name):
    scene = make_scene(name, n=600, decades=1, seed=5)
    index, oracle, points = index_of(scene, eps=0.5), scene.oracle, scattered(scene, 250)
    for r in (0.0, typical_distance(scene, 30)):
        oracle.check_radius(points, r, index.query_radius(points, r))
    limit = typical_distance(scene, 3)
    for k, options in (
        (1, {"max_distance": limit}),
        (4, {"max_distance": limit}),
        (1, {"exclude": oracle.ids[::2]}),
        (3, {"allow": oracle.ids[:40], "exclude": oracle.ids[:10]}),
    ):
        oracle.check(points, index.query(points, k, **options), 0.5, **options)

    # A distance that the index reported must pass as a limit, however its bounds round.
    for point in points[:12]:
        distances, ids = index.query(point, k=3, eps=0)
        for distance, site in zip(distances[ids != MISSING], ids, strict=False):
            assert site in index.query_radius([point], distance).ids
            assert site in index.query(point, k=3, eps=0, max_distance=distance).ids
            assert index.query(point, max_distance=distance).ids[0] != MISSING


@pytest.mark.parametrize("passing", [0, 1, 3, 100, 4999])
@pytest.mark.parametrize("name", ["euclidean", "kl"])
def test_promise_holds_however_few_sites_pass(index_of, name, passing):
    scene = make_scene(name, n=5000, decades=2)
    index, oracle, points = index_of(scene), scene.oracle, scattered(scene, 150)
    for options in ({"allow": oracle.ids[:passing]}, {"exclude": oracle.ids[passing:]}):
        for k, eps in ((1, 0.1), (5, 0)):
            oracle.check(points, index.query(points, k, eps=eps, **options), eps, **options)
        oracle.check_radius(points, 0.02, index.query_radius(points, 0.02, **options), **options)


def test_filters_reach_sites_hidden_behind_a_duplicate(index_of):
    scene = make_scene("euclidean", "duplicates", n=1000)
    index, points = index_of(scene, eps=0), scattered(scene, 200)
    winners = np.unique(index.query(points).ids)
    scene.oracle.check(points, index.query(points, exclude=winners), exclude=winners)


def test_absent_and_repeated_ids_are_ignored_and_exclude_wins(build):
    index = build([[0], [1], [2], [3]], eps=0)
    found = index.query([0], k=4, allow=[3, 99, 1, 1, 0, -5], exclude=[0, 77, 0])
    assert found.ids.tolist() == [1, 3, MISSING, MISSING]
    assert index.query([0], allow=[]).ids.tolist() == [MISSING]
    assert index.query([0], exclude=[]).ids.tolist() == [0]


def test_a_radius_may_hold_every_site(index_of):
    scene = make_scene("euclidean", n=3000)
    points = near_sites(scene, 7)
    found = index_of(scene).query_radius(points, 10, workers=2)
    assert len(found.ids) == 7 * 3000
    scene.oracle.check_radius(points, 10, found)


def test_k_may_rank_every_site(index_of):
    scene = make_scene("manhattan", n=3000, decades=1)
    points = scattered(scene, 10)
    scene.oracle.check(points, index_of(scene).query(points, k=3010), 0.1)
