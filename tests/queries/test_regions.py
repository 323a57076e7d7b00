"""Filters and deletions that leave whole subtrees dead, which a search remembers and skips."""

import numpy as np
import pytest
from probing import near_sites
from scenes import make_scene

import annstore


@pytest.mark.parametrize(
    ("name", "d"), [("euclidean", 2), ("geographic", 2), ("kl", 3), ("smooth-gauge", 2), ("euclidean", 6)]
)
def test_regions_keep_the_promise_and_leave_no_trace(index_of, name, d):
    scene = make_scene(name, n=6000, d=d, decades=0.3)
    index, oracle = index_of(scene), scene.oracle
    bands = np.array_split(oracle.ids[np.argsort(scene.sites[:, 0])], 6)
    points = near_sites(scene, 150)
    radius = float(np.median(index.query(points, 30).distances[:, -1]))
    # The last two are long and short lists to allow. A short one gets a tree of its own.
    filters = [{"exclude": bands[2]}, {}, {"allow": np.concatenate(bands[3:5])}, {"allow": bands[3][::5]}]
    distance = None if isinstance(scene.kind.distance, str) else scene.kind.distance
    with annstore.open(index.path, "r+", distance=distance) as writer:
        writer.delete(bands[3][:900])
    assert index.info()["deleted"] == 900
    for given in filters:
        truth = given | {"exclude": np.concatenate([given.get("exclude", bands[0][:0]), bands[3][:900]])}
        for k, eps in ((1, 0.1), (1, 0), (4, 0.1)):
            found = index.query(points, k, eps=eps, workers=2, **given)
            oracle.check(points, found, eps, **truth)
            with annstore.open(index.path, distance=distance) as fresh:
                assert np.array_equal(fresh.query(points[::-7], k, eps=eps, **given).ids, found.ids[::-7])
        oracle.check_radius(points, radius, index.query_radius(points, radius, **given), **truth)


def test_sites_added_to_dead_ground_are_found(build):
    sites = np.random.default_rng(0).random((20_000, 2))
    doomed = np.flatnonzero(sites[:, 0] < 0.15)
    with annstore.open(build(sites).path, "r+") as index:
        index.delete(doomed)
        assert not np.isin(index.query(sites[doomed]).ids, doomed).any()
        index.add(sites[doomed[:50]], ids=doomed[:50])
        assert np.array_equal(index.query(sites[doomed[:50]]).ids[:, 0], doomed[:50])


@pytest.mark.parametrize("name", ["kl", "reverse-kl"])
def test_the_few_sites_that_are_not_infinitely_far_are_found(index_of, name):
    scene = make_scene(name, n=5000, d=3)
    points = near_sites(scene, 50) + 0.01
    if name == "kl":
        scene.sites[7:, 1] = 0
    else:
        scene.sites[:7, 1] = points[:, 1] = 0
    found = index_of(scene, diagram=False).query(points, 9)
    scene.oracle.check(points, found, 0.1)
    assert np.isfinite(found.distances).sum(axis=1).min() == 7
