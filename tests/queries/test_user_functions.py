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
def test_open_needs_the_functions_of_the_build(build, name, changed):
    distance = KINDS[name].distance
    index = build(SITES, distance=distance)
    with pytest.raises(annstore.InputError, match="distance"):
        annstore.open(index.path)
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
    Oracle(sites).check(points, index.query(points, 2, eps=0))


def test_a_gauge_whose_gradient_rounds_up_loses_no_site(build):
    gauge = Gauge("line", lambda v: np.abs(v[:, 0]), lambda v: np.sign(v) * (1 + 1e-12))
    index = build(np.array([[0.0], [5.0]]), distance=gauge)
    assert index.query_radius([[2.0]], 2).ids.tolist() == [0]
