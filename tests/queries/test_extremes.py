"""Legal input that is extreme in two ways at once, or in depth."""

import subprocess
import sys

import numpy as np
import pytest
from formulas import UserBregman
from oracle import Oracle
from probing import check_promise
from scenes import KINDS, Scene

from annstore.distances import Bregman, Gauge


def softplus(x):
    return np.logaddexp(0, x).sum(axis=1)


def logistic(x):
    return 1 / (1 + np.exp(-x))


@pytest.mark.parametrize("eps", [0, 0.1])
def test_sites_with_one_rounded_gradient_are_not_copies(build, eps):
    distance = Bregman("softplus", softplus, logistic, domain=(-np.inf, np.inf), reverse=True)
    index = build(np.array([[40.0, 80], [80, 40], [-90, -90]]), distance=distance, eps=eps)
    distances, ids = index.query([30, 0])
    assert ids.tolist() == [1]
    assert distances[0] == pytest.approx(19.307, abs=1e-3)


@pytest.mark.parametrize("reverse", [False, True])
def test_many_sites_where_the_gradient_is_flat(build, reverse):
    rng = np.random.default_rng(0)
    sites, points = rng.uniform(-90, 90, (600, 2)), rng.uniform(-30, 30, (400, 2))
    distance = Bregman("softplus", softplus, logistic, domain=(-np.inf, np.inf), reverse=reverse)
    oracle = Oracle(sites, UserBregman(softplus, logistic, reverse))
    oracle.check(points, build(sites, distance=distance).query(points), 0.1)


@pytest.mark.parametrize(("scale", "weight", "place"), [(2e-15, 1e-30, 1e-100), (5e14, 1e30, 5e99)])
def test_a_gauge_at_the_limits_of_size_weight_and_place(build, scale, weight, place):
    def value(v):
        return scale * np.hypot(*v.T)

    def gradient(v):
        return scale * v / np.maximum(np.hypot(*v.T), 1e-300)[:, None]

    sites = place * (1.5 + np.spacing(1.5) * np.array([[0, 0], [3, 1], [40, 0], [-7, 9]]))
    index = build(sites, distance=Gauge("small", value, gradient), weights=np.full(4, weight))
    point = np.nextafter(sites[0], np.inf)
    expected = weight * value(point - sites)
    for rank, nearest in enumerate(np.argsort(expected)):
        found = index.query_radius([point], expected[nearest] * (1 + 1e-12))
        assert found.ids.tolist() == np.argsort(expected)[: rank + 1].tolist()
    np.testing.assert_allclose(index.query(point, 4, eps=0).distances, np.sort(expected), rtol=1e-12)


def test_the_least_weight_beside_a_pole(build):
    latitude = np.nextafter(90, 0)
    sites = np.array([[3e-100, latitude], [1e-100, latitude]])
    index = build(sites, distance="geographic", weights=[1e-30, 1e-30])
    distances, ids = index.query([0, latitude], 2)
    assert ids.tolist() == [1, 0]
    assert distances[1] == pytest.approx(3 * distances[0], rel=1e-9, abs=0)
    assert distances[0] > 0


@pytest.mark.parametrize("variances", [(1, 1e12), (1e12, 1)])
def test_a_build_ends_under_unequal_units_with_an_outlier(index_of, variances):
    sites = np.random.default_rng(0).random((6000, 2))
    sites[0] = 1e9
    scene = Scene(KINDS["one-covariance"], sites, {"covariances": np.diag(variances)})
    check_promise(scene, index_of(scene, memory="600KB"), m=100)


ON_A_SMALL_STACK = """
import sys, threading
from concurrent.futures import ThreadPoolExecutor
import numpy as np
import annstore

def work(distance, d):
    rng = np.random.default_rng(0)
    sites = rng.uniform(1, 2, (6000, d)) * 2.0 ** rng.integers(-320, 320, (6000, 1))
    with annstore.build(sys.argv[1], sites, distance=distance, overwrite=True) as index:
        index.verify()
        if index.info()["diagram"]:
            index.cells(np.full(d, 1e-100), np.full(d, 1e100))
        return all((index.query(sites[:500], k).ids[:, 0] == np.arange(500)).all() for k in (1, 3))

threading.stack_size(256 << 10)
with ThreadPoolExecutor(1) as pool:
    print(pool.submit(work, sys.argv[2], int(sys.argv[3])).result())
"""


@pytest.mark.parametrize(
    ("distance", "d"), [("euclidean", 2), ("manhattan", 2), ("kl", 2), ("euclidean", 40)]
)
def test_exponential_clusters_on_a_small_stack(tmp_path, distance, d):
    command = [sys.executable, "-c", ON_A_SMALL_STACK, tmp_path / "a.ann", distance, str(d)]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "True\n"
