"""The (1+eps) bound, for every distance, against the oracle."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from probing import check_promise, near_sites, scattered
from scenes import GENERATORS, KINDS, LAYOUTS, MAPPED, NATIVE_SCALING, PERIODIC, WEIGHABLE, make_scene

import annstore


@pytest.mark.parametrize(("d", "eps", "decades"), [(2, 0.1, 0), (2, 0.02, 6), (3, 0.3, 0.5)])
@pytest.mark.parametrize("name", KINDS)
def test_every_distance(index_of, name, d, eps, decades):
    scene = make_scene(name, d=d, decades=decades, seed=d)
    check_promise(scene, index_of(scene, eps=eps))


@pytest.mark.parametrize(("eps", "decades", "costs"), [(0.1, 0, 1), (0, 0.5, 20)])
@pytest.mark.parametrize("name", KINDS)
def test_every_distance_with_costs(index_of, name, eps, decades, costs):
    scene = make_scene(name, n=400, decades=decades, costs=costs)
    check_promise(scene, index_of(scene, eps=eps), m=150)


@pytest.mark.parametrize("layout", [name for name in LAYOUTS if name != "uniform"])
@pytest.mark.parametrize("name", ["euclidean", "minkowski:3", "ellipsoid", "kl-zeros", "itakura-saito"])
def test_awkward_layouts(index_of, name, layout):
    scene = make_scene(name, layout, n=500, decades=0.3 * (layout in ("nested", "duplicates")))
    check_promise(scene, index_of(scene), m=300)


@given(
    name=st.sampled_from(list(KINDS)),
    layout=st.sampled_from(list(LAYOUTS)),
    n=st.sampled_from([300, 1, 2, 17, 65, 130]),
    d=st.sampled_from([2, 1, 3, 4, 5, 9]),
    eps=st.sampled_from([0.1, 0, 1e-6, 0.01, 0.5, 1]),
    k=st.integers(1, 40),
    decades=st.sampled_from([0, 0.01, 1, 6]),
    costs=st.sampled_from([0, 0, 1e-9, 1, 1e3]),
    diagram=st.sampled_from(["auto", False]),
    seed=st.integers(0, 2**32),
)
def test_any_combination(tmp_path_factory, name, layout, n, d, eps, k, decades, costs, diagram, seed):
    scene = make_scene(name, layout, n, d, decades=decades, costs=costs, seed=seed)
    path = tmp_path_factory.mktemp("combination") / "sites.ann"
    with annstore.build(path, scene.sites, eps=eps, diagram=diagram, **scene.build_arguments()) as index:
        check_promise(scene, index, m=100)
        points = scattered(scene, 50)
        scene.oracle.check(points, index.query(points, k), eps)


@pytest.mark.parametrize("name", ["euclidean", "manhattan", "precisions", "kl", "reverse-itakura-saito"])
def test_search_comes_close_to_the_bound(index_of, name):
    """If the probes found only easy queries, a slightly loosened proof would go unnoticed."""
    scene = make_scene(name, "sphere", n=2000, d=3)  # in the plane nearly every leaf is exact
    assert check_promise(scene, index_of(scene, eps=0.2)) > 1.08


@pytest.mark.parametrize(
    ("name", "d"),
    [
        *((name, d) for name in ("euclidean", "kl") for d in (7, 16, 33, 256)),
        *((name, 12) for name in ("minkowski:3", "chebyshev", "reverse-kl-zeros", "itakura-saito")),
        *((name, 8) for name in ("ellipsoid", "one-covariance", "smooth-gauge", "site-gauge", *GENERATORS)),
        *((name, 20) for name in (*MAPPED, *PERIODIC)),
        ("precisions", 64),
        ("squared-diagonals", 65),
    ],
)
def test_high_dimensions(index_of, name, d):
    scene = make_scene(name, n=40 if d == 64 else 600, d=d, decades=0.3 * (d % 2))
    index, points = index_of(scene), scattered(scene, 20 if d >= 64 else 150)
    scene.oracle.check(points, index.query(points), 0.1)
    scene.oracle.check(points, index.query(points, 4, eps=0))


@pytest.mark.parametrize("name", ["euclidean", "minkowski:3", "kl"])
def test_a_smaller_eps_is_honoured(index_of, name):
    scene = make_scene(name, "sphere", n=1500)
    index, points = index_of(scene, eps=1), scattered(scene, 1000)
    for eps in (0.5, 0.01, 0):
        scene.oracle.check(points, index.query(points, eps=eps), eps)


@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "manhattan", "chebyshev"])
@pytest.mark.parametrize("k", [1, 6])
def test_exact_ties_go_to_the_smallest_ids(index_of, name, k):
    scene = make_scene(name, "grid", n=1000)
    points = scene.rng.integers(-8, 72, (1500, 2)) / 64
    found = index_of(scene, eps=0).query(points, k)
    np.testing.assert_array_equal(found.ids, scene.oracle.nearest(points, k)[1])


@pytest.mark.parametrize(
    ("name", "d", "n"),
    [
        *((name, 2, 20_000) for name in ("euclidean", "geographic", "kl")),
        ("euclidean", 3, 8000),
        ("precisions", 2, 4000),
    ],
)
def test_builds_cut_into_many_regions(index_of, name, d, n):
    def crowd_one_corner(sites):
        sites[::2] = sites[0] + (sites[::2] - sites[0]) / 100
        return sites

    scene = make_scene(name, n=n, d=d, decades=1, move=crowd_one_corner)
    index = index_of(scene, memory="1MB", workers=2)
    check_promise(scene, index, m=100)
    crowd = np.vstack([near_sites(scene, 40_000), scene.sites])
    assert (index.query(crowd).distances <= 1.100000001 * index.query(crowd, eps=0).distances).all()


@pytest.mark.parametrize("name", ["euclidean", "sqeuclidean", "geographic", "kl", "torus", *MAPPED])
def test_regions_with_costs(index_of, name):
    scene = make_scene(name, n=8000, costs=3)
    check_promise(scene, index_of(scene, memory="1MB"), m=60)


@pytest.mark.parametrize("name", ["euclidean", "kl", "itakura-saito"])
def test_regions_that_meet_in_a_hollow(index_of, name):
    """In the middle of a ring, the sites of distant regions only just lose, or only just win."""

    def to_a_small_ring(sites):
        angles = 2 * np.pi * np.sqrt(np.linspace(0, 1, len(sites)))
        return 20 + np.column_stack([np.cos(angles), np.sin(angles)])

    scene = make_scene(name, n=6000, move=to_a_small_ring)
    check_promise(scene, index_of(scene, eps=0.01, memory="1MB"), m=200)


@pytest.mark.parametrize("name", [name for name in WEIGHABLE if name not in NATIVE_SCALING] + ["euclidean"])
def test_one_strong_site_reaches_across_all_the_others(index_of, name):
    scene = make_scene(name, n=1500, decades=0.1)
    scene.arguments["weights"][0] = 0.02
    check_promise(scene, index_of(scene), m=300)
