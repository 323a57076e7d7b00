"""Eps is spent only where it saves work, and the index says where that was."""

import numpy as np
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, far_outside, near_sites, routes, scattered
from scenes import make_scene

import annstore


def probes(scene):
    return np.vstack([near_sites(scene, 200), scattered(scene, 400)])


@pytest.mark.parametrize("layout", ["uniform", "nested"])
@pytest.mark.parametrize(
    ("name", "decades"), [("euclidean", 0), ("euclidean", 1), ("geographic", 0), ("minkowski:3", 0)]
)
def test_default_answers_in_the_plane_are_nearly_all_the_nearest(index_of, name, decades, layout):
    scene = make_scene(name, layout, n=4000, decades=decades)
    index, queries = index_of(scene), probes(scene)
    assert index.info()["diagram"]["exact_share"] > (0.9 if layout == "uniform" else 0.5)
    for k in (1, 5):
        exact = index.query(queries, k, eps=0)
        scene.oracle.check(queries, exact, 0)
        differ = (index.query(queries, k).distances != exact.distances).any(axis=1)
        assert differ.mean() <= (
            0.01 if layout == "uniform" else 0.02
        )  # from afar, a tiny cluster nearly ties


@pytest.mark.parametrize(
    ("layout", "d", "k"), [("sphere", 2, 1), ("uniform", 3, 1), ("sphere", 2, 5), ("uniform", 8, 3)]
)
def test_an_answer_that_is_called_exact_is(index_of, layout, d, k):
    scene = make_scene("euclidean", layout, n=6000, d=d)
    index = index_of(scene, eps=0.5)
    queries = np.vstack([probes(scene), scene.sites.mean(axis=0) + scene.rng.normal(0, 1e-3, (50, d))])
    is_called_exact = np.array([index.explain(point, k)["exact"] for point in queries])
    is_exact = (index.query(queries, k).distances == index.query(queries, k, eps=0).distances).all(axis=1)
    assert not is_exact.all() and is_exact[is_called_exact].all()
    assert d > 2 or is_called_exact.mean() > 0.3


def ellipses(rng, count, aspect):
    angle, ratio = rng.uniform(0, np.pi, count), aspect ** rng.random(count)
    turn = np.stack([np.cos(angle), -np.sin(angle), np.sin(angle), np.cos(angle)], 1).reshape(-1, 2, 2)
    return turn * np.stack([ratio, 1 / ratio], 1)[:, None] @ turn.transpose(0, 2, 1)


@pytest.mark.parametrize("memory", ["1MB", None])
def test_many_ellipses_about_one_point_take_few_planes(tmp_path, memory):
    rng, hub = np.random.default_rng(0), np.array([0.4, 0.6])
    sites = np.vstack([np.tile(hub, (6000, 1)), rng.random((500, 2))])
    precisions = ellipses(rng, len(sites), 10)
    queries = np.vstack([hub, hub + rng.normal(0, 1, (300, 2)) * 10 ** rng.uniform(-12, 6, (300, 1))])
    with annstore.build(
        tmp_path / "a.ann", sites, distance="mahalanobis", precisions=precisions, memory=memory
    ) as index:
        assert max(index.explain(point)["planes"] for point in queries) <= 256
        for eps in (0.1, 0):
            Oracle(sites, "mahalanobis", precisions=precisions).check(
                queries, index.query(queries, eps=eps), eps
            )


@pytest.mark.parametrize("each", [False, True])
def test_the_units_of_the_axes_do_not_change_the_diagram_much(tmp_path, each):
    rng = np.random.default_rng(0)
    sites, queries = rng.random((2000, 2)), rng.normal(0.5, 1, (300, 2)) * 10 ** rng.integers(0, 3, (300, 1))
    shapes, leaves = ellipses(rng, len(sites), 2), []
    for units in (np.ones(2), np.array([1, 1000]), np.array([1e6, 1])):
        covariances = shapes * units * units[:, None]
        one = annstore.distances.Mahalanobis(covariance=covariances[0])
        options = {"distance": "mahalanobis", "covariances": covariances} if each else {"distance": one}
        oracle = Oracle(
            sites * units, "mahalanobis", covariances=covariances if each else covariances[[0] * len(sites)]
        )
        with annstore.build(tmp_path / "a.ann", sites * units, **options, overwrite=True) as index:
            assert routes(index, queries * units) == {ONE_LEAF}
            for k in (1, 4):
                oracle.check(queries * units, index.query(queries * units, k), 0.1)
            assert max(index.explain(point, 4)["leaves"] for point in sites[:20] * units) <= 12
            leaves.append(index.info()["diagram"]["leaves"])
    assert max(leaves) <= 2 * min(leaves)


def test_an_axis_gets_no_unit_that_suits_only_a_majority(tmp_path):
    rng = np.random.default_rng(0)
    sites, queries = rng.random((20_000, 2)), rng.random((200, 2))
    is_tall = rng.random((len(sites), 1, 1)) < 0.6
    covariances = np.where(is_tall, np.diag([1.0, 100]), np.diag([100, 1.0]))
    with annstore.build(
        tmp_path / "a.ann", sites, distance="mahalanobis", covariances=covariances, diagram=False
    ) as index:
        # It is about 2.4, and 6.4 in the units of the tall sites.
        assert np.mean([index.explain(point)["leaves"] for point in queries]) <= 3.5


def test_units_are_chosen_again_only_when_every_site_is_rebuilt(tmp_path):
    rng, tall, wide = np.random.default_rng(0), np.diag([1.0, 1e6]), np.diag([1e6, 1.0])
    sites, queries = rng.random((9000, 2)), rng.random((100, 2))
    covariances = np.array([tall] * 2000 + [wide] * 7000)
    path = tmp_path / "a.ann"
    with annstore.build(
        path, sites[:2000], distance="mahalanobis", covariances=covariances[:2000], diagram=False
    ) as index:
        for start, end in ((2000, 2100), (2100, 8900), (8900, 9000)):
            index.add(sites[start:end], covariances=covariances[start:end])
            oracle = Oracle(sites[:end], "mahalanobis", covariances=covariances[:end])
            oracle.check(queries, index.query(queries, 3, eps=0), 0)
            index.verify()


def test_one_city_is_served_from_one_leaf_all_over_the_globe(tmp_path):
    rng = np.random.default_rng(0)
    sites = rng.normal([2.35, 48.86], 0.03, (5000, 2))
    near = sites[:300] + rng.normal(0, 1, (300, 2)) * 10 ** rng.uniform(-4, 1, (300, 1))
    queries = np.vstack([near, rng.uniform(-1, 1, (200, 2)) * [180, 90]])
    with annstore.build(tmp_path / "a.ann", sites, distance="geographic", eps=0.01) as index:
        assert routes(index, queries) == {ONE_LEAF}
        assert index.info()["diagram"]["witnesses"] < 3 * len(sites)
        Oracle(sites, "geographic").check(queries, index.query(queries, eps=0), 0)


@pytest.mark.parametrize(("name", "decades"), [("euclidean", 0), ("euclidean", 1), ("sqeuclidean", 1)])
def test_euclidean_leaves_are_convexified_on_demand(index_of, name, decades):
    scene = make_scene(name, n=600, decades=decades)
    index = index_of(scene, convexify=True)
    assert index.info()["diagram"]["convexified"] > index.info()["diagram"]["leaves"] / 4
    assert not index.info()["notes"]
    assert routes(index, far_outside(scene, 30)) == {ONE_LEAF}
    check_promise(scene, index)


@pytest.mark.parametrize("name", ["chebyshev", "geographic", "kl"])
def test_a_note_says_when_nothing_can_be_convexified(index_of, name):
    assert any("curvature" in note for note in index_of(make_scene(name), convexify=True).info()["notes"])
