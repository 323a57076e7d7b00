"""The promise in floating point: offsets, extreme scales and near-equal arguments."""

import numpy as np
import pytest
from probing import check_promise
from scenes import NATIVE_DIVERGENCES, make_scene

SCALING = ["euclidean", "sqeuclidean", "minkowski:3", "minkowski:4000", "one-precision", "ellipsoid"]


def with_outliers(sites):
    sites[:2] = [[1e100, -1e100], [-3e40, 1e-100]]
    return sites


MOVES = {
    "offset": lambda x: x + 1e12,
    "last-bits": lambda x: x * 2e-14 + 1,
    "tiny": lambda x: x * 1e-97,
    "huge": lambda x: (2 * x - 1) * 1e100,
    "flat": lambda x: x * (1e9, 1e-9),
    "outliers": with_outliers,
}


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("name", SCALING)
def test_scaling_distances_at_awkward_magnitudes(index_of, name, move):
    scene = make_scene(name, n=300, decades=1, move=MOVES[move])
    check_promise(scene, index_of(scene), m=120)


@pytest.mark.parametrize("move", ["tiny", "huge", "offset"])
@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "minkowski:3", "precisions", "cornered-gauge"])
def test_weights_over_their_whole_range(index_of, name, move):
    scene = make_scene(name, n=300, decades=60, move=MOVES[move])
    check_promise(scene, index_of(scene), m=120)


POSITIVE_MOVES = {
    "near-equal": lambda x: 0.3 + x * 1e-9,
    "last-bits": lambda x: 7 + x * 1e-13,
    "tiny": lambda x: x * 1e-95,
    "huge": lambda x: x * 1e99,
    "every-magnitude": lambda x: x**30,
}


@pytest.mark.parametrize("move", POSITIVE_MOVES)
@pytest.mark.parametrize("name", [name for name in NATIVE_DIVERGENCES if "zeros" not in name])
def test_divergences_at_awkward_magnitudes(index_of, name, move):
    scene = make_scene(name, n=200, move=POSITIVE_MOVES[move])
    check_promise(scene, index_of(scene), m=100)


@pytest.mark.parametrize("name", ["kl", "reverse-kl"])
def test_kl_serves_vanishing_probabilities(index_of, name):
    scene = make_scene(name, n=400, d=3)
    scene.sites, points = 10 ** -(250 * scene.rng.random((2, 400, 3)) ** 3)
    index = index_of(scene)
    scene.oracle.check(points, index.query(points), 0.1)
    scene.oracle.check(points, index.query(points, 3, eps=0))


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("name", ["precisions", "covariances", "one-covariance"])
def test_matrices_far_from_unit_scale(index_of, name, scale):
    scene = make_scene(name, n=300, d=3)
    scene.arguments["precisions" if name == "precisions" else "covariances"] *= scale
    check_promise(scene, index_of(scene), m=120)


def test_differences_below_float32_decide_an_exact_query(build):
    angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    radii = 1 + 1e-8 * np.random.default_rng(0).permutation(500)
    index = build(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]), eps=0)
    assert index.query([0, 0]).ids.tolist() == [radii.argmin()]
    assert index.query([0, 0], k=20).ids.tolist() == np.argsort(radii)[:20].tolist()
