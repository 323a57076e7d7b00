"""The oracle itself: its formulas against 60-digit arithmetic, and its checker against spoiled answers."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from formulas import UserBregman
from oracle import MISSING, Oracle


def kl(q, p):
    return sum(a * mpmath.log(a / b) - a + b for a, b in zip(q, p, strict=True))


def itakura_saito(q, p):
    return sum(a / b - mpmath.log(a / b) - 1 for a, b in zip(q, p, strict=True))


def great_circle(q, p):
    (lon1, lat1), (lon2, lat2) = ([mpmath.radians(x) for x in point] for point in (q, p))
    across = mpmath.cos(lat1) * mpmath.cos(lat2) * mpmath.cos(lon1 - lon2)
    return mpmath.mpf("6371.0088") * mpmath.acos(mpmath.sin(lat1) * mpmath.sin(lat2) + across)


def jensen_shannon(q, p):
    q, p = q / sum(q), p / sum(p)
    return mpmath.sqrt((kl(q, (q + p) / 2) + kl(p, (q + p) / 2)) / 2)


DEFINITIONS = {
    "jensen-shannon": jensen_shannon,
    "hellinger": lambda q, p: mpmath.norm(q.apply(mpmath.sqrt) - p.apply(mpmath.sqrt), 2) / mpmath.sqrt(2),
    "cosine": lambda q, p: 1 - mpmath.fdot(q, p) / (mpmath.norm(q, 2) * mpmath.norm(p, 2)),
    "kl": kl,
    "reverse-kl": lambda q, p: kl(p, q),
    "itakura-saito": itakura_saito,
    "reverse-itakura-saito": lambda q, p: itakura_saito(p, q),
    "geographic": great_circle,
    "manhattan": lambda q, p: mpmath.norm(q - p, 1),
    "euclidean": lambda q, p: mpmath.norm(q - p, 2),
    "sqeuclidean": lambda q, p: mpmath.norm(q - p, 2) ** 2,
    "minkowski:3": lambda q, p: mpmath.norm(q - p, 3),
    "minkowski:5000": lambda q, p: mpmath.norm(q - p, 5000),
    "chebyshev": lambda q, p: mpmath.norm(q - p, mpmath.inf),
}


@pytest.mark.parametrize("distance", DEFINITIONS)
def test_formula_keeps_its_digits_on_near_and_far_pairs(distance):
    rng = np.random.default_rng(0)
    sites = rng.uniform(1, 40, (60, 2))
    points = sites * (1 + rng.uniform(-1, 1, sites.shape) * np.logspace(-14, 0, 60)[:, None])
    with mpmath.workdps(60):
        pairs = zip(points.tolist(), sites.tolist(), strict=True)
        expected = [float(DEFINITIONS[distance](mpmath.matrix(q), mpmath.matrix(p))) for q, p in pairs]
    np.testing.assert_allclose(Oracle(sites, distance).distances(points, range(60)), expected, rtol=1e-13)


def test_a_period_gives_the_nearest_image_without_losing_digits():
    rng, period = np.random.default_rng(0), 0.7
    steps = rng.uniform(-1, 1, (2, 200)) * np.logspace(-25, 0, 200)
    sites, points = steps + period * (rng.integers(2, size=200) / 2 + rng.integers(-2, 3, (2, 200)))
    apart = [(Fraction(q) - Fraction(p)) % Fraction(period) for q, p in zip(points, sites, strict=True)]
    expected = [float(min(x, Fraction(period) - x)) for x in apart]
    found = Oracle(sites[:, None], period=period).distances(points[:, None], range(200))
    np.testing.assert_allclose(found, expected, rtol=1e-15)


def test_ellipsoid_distance_scales_the_query_onto_the_body():
    rng = np.random.default_rng(1)
    sites, points, offsets = rng.normal(size=(3, 50, 3))
    covariance = np.array([[4, 1, 0], [1, 2, 0], [0, 0, 1.0]])
    oracle = Oracle(sites, "ellipsoid", covariances=covariance, offsets=offsets / 5)
    u = (points - sites) / oracle.distances(points, range(50))[:, None] - offsets / 5
    np.testing.assert_allclose(((u @ np.linalg.inv(covariance)) * u).sum(axis=1), 1, rtol=1e-13)


@pytest.mark.parametrize(
    "distance", [*DEFINITIONS, UserBregman(lambda x: (x**4).sum(axis=1), lambda x: 4 * x**3, reverse=True)]
)
@pytest.mark.parametrize("spread", [1, 1e-9])
def test_shortlist_loses_no_neighbour(distance, spread):
    sites, points = 3 + spread * np.random.default_rng(2).uniform(-2, 2, (2, 40, 2))
    oracle = Oracle(sites, distance)
    every = oracle.distances(np.repeat(points, 40, axis=0), np.tile(np.arange(40), 40)).reshape(40, 40)
    np.testing.assert_array_equal(oracle.nearest(points, 3)[1], np.argsort(every, kind="stable")[:, :3])


LINE = Oracle([[1.0], [1.1001], [3.0], [3.0]])


@pytest.mark.parametrize(
    ("distances", "ids", "options", "fault"),
    [
        ([1.1001], [1], {"eps": 0.1}, "bound broken"),
        ([1.00000001], [0], {}, "own distance"),
        ([1.1001, 1.0], [1, 0], {"eps": 1}, "ascending"),
        ([1.0, 1.0 + 1e-12], [0, 0], {"eps": 1}, "twice"),
        ([1.0, np.inf], [0, MISSING], {"eps": 1, "max_distance": 1.2}, "missing"),
        ([1.1001], [1], {"eps": 1, "max_distance": 1.05}, "beyond"),
        ([1.0], [MISSING], {}, "disagree"),
        ([1.0], [0], {"exclude": [0]}, "filtered"),
        ([3.0], [3], {"allow": [2, 3]}, "smaller id"),
    ],
)
def test_checker_refuses_a_spoiled_answer(distances, ids, options, fault):
    limits = {name: value for name, value in options.items() if name != "eps"}
    LINE.check([0.0], LINE.nearest([0.0], len(ids), **limits), **options)
    with pytest.raises(AssertionError, match=fault):
        LINE.check([0.0], (np.array(distances), np.array(ids)), **options)


def test_radius_checker_notices_a_lost_site():
    answer = np.array([0, 0]), np.array([0, 1]), np.array([1.0, 1.1001])
    LINE.check_radius([0.0], 2, answer)
    with pytest.raises(AssertionError, match="lacks id 2"):
        LINE.check_radius([0.0], 4, answer)
