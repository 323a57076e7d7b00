"""Distances given as Python functions: spot checks at build and open, and how they are called."""

import itertools

import numpy as np
import pytest
from formulas import UserBregman, UserGauge
from oracle import Oracle
from probing import check_promise
from scenes import KINDS, Kind, Scene, coin_gradient, coin_value, drift_gradient, drift_value

import annstore
from annstore.distances import Bregman, Gauge
from annstore.distances.gauge_floors import floors_of_mixtures

SITES = np.random.default_rng(0).uniform(0.05, 0.95, (400, 2))


def length(v):
    return np.linalg.norm(v, axis=1)


def star(v):
    return np.sqrt(np.abs(v)).sum(axis=1) ** 2


def star_gradient(v):
    return np.sqrt(star(v))[:, None] * np.sign(v) / np.sqrt(np.abs(v) + 1e-300)


def unit_bregman(value, gradient):
    return Bregman("f", value, gradient, domain=(0, 1))


# distance, the cause that the message must give, whether one point shows it
FAULTY = {
    "gauge-gradient": (
        Gauge("f", length, lambda v: v[:, ::-1] / length(v)[:, None]),
        "gradient|convex",
        True,
    ),
    "gauge-gradient-scale": (Gauge("f", drift_value, lambda v: 1.02 * drift_gradient(v)), "gradient", True),
    "not-homogeneous": (Gauge("f", lambda v: length(v) ** 2, lambda v: 2 * v), "homogene", True),
    "not-convex": (Gauge("f", star, star_gradient), "convex", True),
    "not-positive": (Gauge("f", lambda v: v[:, 0], lambda v: v * 0 + (1, 0)), "positive", True),
    "understated-curvature": (Gauge("f", drift_value, drift_gradient, curvature=0.5), "curvature", True),
    "gauge-shape": (Gauge("f", lambda v: np.abs(v), np.sign), "shape", False),
    "generator-gradient": (unit_bregman(coin_value, np.log), "gradient|convex", True),
    "concave": (unit_bregman(lambda x: -coin_value(x), lambda x: -coin_gradient(x)), "convex", True),
    "not-finite": (unit_bregman(lambda x: coin_value(x) * np.nan, coin_gradient), "finite", False),
    "generator-shape": (unit_bregman(coin_value, coin_value), "shape", False),
}


@pytest.mark.parametrize("fault", FAULTY)
def test_build_refuses_a_faulty_function(build, tmp_path, fault):
    distance, cause, shows_point = FAULTY[fault]
    with pytest.raises(annstore.InputError, match=cause) as refusal:
        build(SITES, distance=distance)
    assert not shows_point or refusal.match(r"[\[(] *-?\d.*\d.*[\])]")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "changed"),
    [
        (
            "smooth-gauge",
            Gauge("drift_value", lambda v: 1.001 * drift_value(v), lambda v: 1.001 * drift_gradient(v)),
        ),
        ("coin", Bregman("coin_value", lambda x: (x * x).sum(axis=1), lambda x: 2 * x, domain=(0, 1))),
        ("coin", KINDS["reverse-coin"].distance),
        ("coin", KINDS["smooth-gauge"].distance),
        ("smooth-gauge", "euclidean"),
    ],
)
def test_queries_need_the_functions_of_the_build(build, name, changed):
    distance = KINDS[name].distance
    index = build(SITES, distance=distance)
    with pytest.raises(annstore.InputError, match="distance"), annstore.open(index.path) as bare:
        bare.query(SITES)
    with pytest.raises(annstore.InputError):
        annstore.open(index.path, distance=changed)
    with annstore.open(index.path, distance=distance) as reopened:
        np.testing.assert_array_equal(reopened.query(SITES / 2).ids, index.query(SITES / 2).ids)


@pytest.mark.parametrize("family", ["gauge", "bregman"])
def test_functions_are_called_on_whole_arrays(build, family):
    calls = []

    def counted(function):
        return lambda x: calls.append(len(x)) or function(x)

    if family == "gauge":
        distance = Gauge("f", counted(drift_value), counted(drift_gradient))
    else:
        distance = unit_bregman(counted(coin_value), counted(coin_gradient))
    sites, points = np.random.default_rng(1).uniform(0.01, 0.99, (2, 8000, 2))
    index = build(sites, distance=distance)
    assert len(calls) < 500
    calls.clear()
    index.query(points[:5000])
    index.query(points[:5000], k=3)
    assert 0 < len(calls) < 100
    assert sum(calls) < 10_000 * 200


def test_an_error_in_a_function_reaches_the_caller_and_spares_the_index(build):
    broken = False

    def value(v):
        if broken:
            raise ZeroDivisionError("mine")
        return drift_value(v)

    index = build(SITES, distance=Gauge("f", value, drift_gradient))
    broken = True
    with pytest.raises(ZeroDivisionError, match="mine"):
        index.query(SITES / 2, k=2, workers=2)
    broken = False
    Oracle(SITES, UserGauge(drift_value)).check(SITES / 2, index.query(SITES / 2), 0.1)


def test_a_needle_between_sampled_directions_is_not_missed(index_of):
    """A sampled minimum is no bound: this body is 300 times as long as it is wide, at an odd angle."""
    along = np.array([np.cos(0.61234), np.sin(0.61234)])
    axes = np.array([along / 300, along[::-1] * (1, -1)])
    distance = Gauge("needle", lambda v: np.abs(v @ axes.T).sum(axis=1), lambda v: np.sign(v @ axes.T) @ axes)
    scene = Scene(Kind(distance, UserGauge(lambda v: np.abs(v @ axes.T).sum(axis=1))), SITES)
    check_promise(scene, index_of(scene), m=300)


def test_a_gradient_need_not_exist_at_the_origin(build):
    index = build(SITES, distance=Gauge("f", length, lambda v: v / length(v)[:, None]))
    points = np.vstack([SITES, SITES / 2])
    Oracle(SITES).check(points, index.query(points), 0.1)


def test_domain_may_differ_by_axis_and_is_open(build):
    def value(x):
        return x[:, 0] ** 2 - np.log(x[:, 1])

    def gradient(x):
        return np.column_stack([2 * x[:, 0], -1 / x[:, 1]])

    distance = Bregman("mixed", value, gradient, domain=([-np.inf, 0], [np.inf, 2]))
    index, points = build(SITES, distance=distance), SITES * (-5, 2)
    Oracle(SITES, UserBregman(value, gradient)).check(points, index.query(points, 2), 0.1)
    for edge in (0, 2):
        with pytest.raises(annstore.InputError, match="row 1"):
            index.query([[0, 1], [0, edge]])
        with pytest.raises(annstore.InputError, match="row 1"):
            build([[0, 1], [0, edge]], distance=distance)


def test_a_gauge_may_round_differently_in_each_call(build):
    def value(v):
        return np.hypot(*v.T) * (1 + 1e-12 * next(calls))

    calls = itertools.count()
    sites, points = np.random.default_rng(0).random((2, 300, 2))
    index = build(sites, distance=Gauge("restless", value, lambda v: v / np.hypot(*v.T)[:, None]))
    for eps in (0, 1e-12):  # the second is too small for any bound to prove, so every search widens
        Oracle(sites).check(points, index.query(points, 2, eps=eps), eps)


def test_a_gauges_floor_allows_for_a_gradient_that_is_too_large():
    def gradient(v):
        return np.eye(2)[np.abs(v).argmax(axis=1)] * np.sign(v) * (1 + 1e-12)

    space = Gauge("square", lambda v: np.abs(v).max(axis=1), gradient)._space({"coords": 2})
    floor = space.parameters[-1]
    assert 0.999 < floor <= 1


def test_a_gauge_whose_gradient_rounds_up_loses_no_site(build):
    gauge = Gauge("line", lambda v: np.abs(v[:, 0]), lambda v: np.sign(v) * (1 + 1e-12))
    index = build(np.array([[0.0], [5.0]]), distance=gauge)
    assert index.query_radius([[2.0]], 2).ids.tolist() == [0]


@pytest.mark.parametrize("has_params", [False, True])
@pytest.mark.parametrize("drop", [0, 9e-10])
def test_a_gauge_at_the_edge_of_its_checks_loses_no_site(build, has_params, drop):
    """Its gradient is too large, and its value may drop away from the cube on which it is tabulated."""

    def value(v, *_):
        return length(v) * np.where(np.abs(v).max(axis=1) == 0.5, 1 - drop, 1)

    gauge = Gauge("steep", value, lambda v, *_: v / length(v)[:, None] * (1 + 5e-10))
    site = np.array([[1, 1 / 8 if has_params else 1 / 512]])
    index = build(site, distance=gauge, **({"params": [[0.0]]} if has_params else {}))
    assert index.query_radius([[0, 0]], 2 * value(site / 2)[0]).ids.tolist() == [0]


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(("centre", "noise"), [(1, 2e-11), (0, 2e-15)])
def test_a_generator_at_the_edge_of_its_checks_loses_no_site(build, reverse, centre, noise):
    def value(x):
        return (x * x).sum(axis=1) + noise * np.sin(1e15 * x[:, 0])

    sites, points = centre + noise**0.5 * np.random.default_rng(0).random((2, 1000, 1))
    index = build(sites, distance=Bregman("rough", value, lambda x: 2 * x, reverse=reverse), diagram=False)
    every = index.query(points[:50], len(sites), eps=0).distances
    radii = every[:, 300]
    assert index.count_radius(points[:50], radii).tolist() == (every <= radii[:, None]).sum(axis=1).tolist()


def ellipsoid_value(v, matrices):
    return np.sqrt(np.einsum("ni,nij,nj->n", v, matrices.reshape(-1, v.shape[1], v.shape[1]), v))


def ellipsoid_gradient(v, matrices):
    products = np.einsum("nij,nj->ni", matrices.reshape(-1, v.shape[1], v.shape[1]), v)
    return products / ellipsoid_value(v, matrices)[:, None]


def discs(count, dim, thinness):
    """Matrices of bodies that are thin along one random direction."""
    normals = np.random.default_rng(0).normal(size=(count, dim))
    normals /= length(normals)[:, None]
    return np.eye(dim) + (thinness**2 - 1) * normals[:, :, None] * normals[:, None, :]


def test_thin_gauges_are_searched_without_a_scan(build):
    evaluated = []

    def value(v, matrices):
        evaluated.append(len(v))
        return ellipsoid_value(v, matrices)

    sites, points = np.split(np.random.default_rng(1).random((2100, 3)), [2000])
    matrices = discs(2000, 3, 10).reshape(-1, 9)
    index = build(sites, distance=Gauge("discs", value, ellipsoid_gradient), params=matrices)
    assert any("table of its own" in note for note in index.info()["notes"])
    assert sum(index.explain(point)["leaves"] for point in points) < 50 * len(points)
    every = np.array([ellipsoid_value(point - sites, matrices) for point in points])
    for k, limit in ((1, np.inf), (5, np.inf), (5, 0.15)):
        evaluated.clear()
        expected = np.sort(np.where(every <= limit, every, np.inf))[:, :k]
        np.testing.assert_allclose(index.query(points, k, eps=0, max_distance=limit).distances, expected)
        assert sum(evaluated) < 6 * k * len(points)


@pytest.mark.parametrize("dim", [1, 2, 3, 4])
@pytest.mark.parametrize("thinness", [1, 10, 1e4])
def test_a_gauges_floor_from_mixtures_is_below_the_body_and_near_it(dim, thinness):
    matrices = discs(40, dim, thinness)
    # The least value on the planes v_k = 1 and v_k = -1 is at these multiples of the inverse's columns.
    inverses = np.linalg.inv(matrices)
    true = 1 / np.sqrt(np.einsum("nkk->nk", inverses).max(axis=1))
    at_random = np.random.default_rng(1).normal(size=(40, 30, dim))

    def floors(v, excess=0.0):
        gradients = ellipsoid_gradient(v.reshape(-1, dim), np.repeat(matrices, v.shape[1], axis=0))
        return floors_of_mixtures((1 + excess) * gradients.reshape(v.shape), excess)

    assert (floors(at_random) <= true * (1 + 1e-6)).all()
    assert (floors(at_random[:, :dim]) <= true * (1 + 1e-6)).all()
    tight = floors(np.concatenate([at_random, inverses, -inverses], axis=1), excess=1e-5)
    assert (tight <= true * (1 + 1e-6)).all() and (tight > 0.5 * true).all()
