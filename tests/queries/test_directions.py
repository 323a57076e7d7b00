"""The Hellinger, Jensen-Shannon and cosine distances."""

import numpy as np
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, routes
from scenes import MAPPED, make_scene
from scipy.spatial.distance import cdist

import annstore
from annstore import InputError
from annstore.distances.catalogue import space_for

SCIPY = {
    "jensen-shannon": lambda q, p: cdist(q, p, "jensenshannon"),
    "cosine": lambda q, p: cdist(q, p, "cosine"),
    "hellinger": lambda q, p: cdist(np.sqrt(q), np.sqrt(p)) / np.sqrt(2),
}
SCALE_FREE = ["cosine", "jensen-shannon"]


@pytest.mark.parametrize("d", [3, 8])
@pytest.mark.parametrize("name", MAPPED)
def test_it_agrees_with_scipy_on_counts_with_zeros(build, name, d):
    sites, points = np.random.default_rng(0).poisson(1.5, (2, 400, d)) + np.eye(d, dtype=int)[0]
    index = build(sites, distance=name)
    with np.errstate(invalid="ignore"):
        expected = np.sort(np.nan_to_num(SCIPY[name](points, sites)))[:, :5]
    np.testing.assert_allclose(index.query(points, 5, eps=0).distances, expected, atol=3e-8)
    assert index.get(range(400))["point"].to_pylist() == sites.tolist()


@pytest.mark.parametrize("d", [2, 3, 7])
@pytest.mark.parametrize("name", MAPPED)
def test_near_pairs_keep_their_digits(build, name, d):
    rng = np.random.default_rng(d)
    sites, points = rng.uniform(1, 2, d) * (
        1 + rng.normal(size=(2, 300, d)) * np.logspace(-16, -2, 300)[:, None]
    )
    points *= 3 if name in SCALE_FREE else 1
    oracle, index = Oracle(sites, name), build(sites, distance=name, eps=0)
    for k in (1, 4):
        oracle.check(points, index.query(points, k))


@pytest.mark.parametrize("name", SCALE_FREE)
def test_multiples_of_a_row_tie_at_zero(build, name):
    index = build([[7, 14, 35], [3, 6, 15], [1, 2, 5], [1, 2, 6]], distance=name, eps=0)
    assert index.query_radius([[11, 22, 55]], 0).ids.tolist() == [0, 1, 2]
    assert index.query([1, 2, 5]).ids.tolist() == [0]


@pytest.mark.parametrize("name", SCALE_FREE)
def test_a_query_of_zeros_is_refused_on_every_path(build, name):
    index, zero = build([[1, 2], [2, 1]], distance=name), [0.0, 0.0]
    for ask in (
        lambda: index.query(zero),
        lambda: index.query(np.array([[1.0, 1.0]] * 200 + [zero])),
        lambda: index.query_radius([zero], 1),
        lambda: index.count_radius([zero], 1),
        lambda: index.query_table([zero]).read_all(),
        lambda: annstore.join([zero], index).read_all(),
    ):
        with pytest.raises(InputError, match="zero"):
            ask()


@pytest.mark.parametrize("name", SCALE_FREE)
def test_a_tiny_coordinate_counts_as_zero_only_beside_an_ordinary_one(build, name):
    index = build([[1, 1e-200], [0, 1]], distance=name)
    assert index.query([[2, 1e-150]]).distances.tolist() == [[0]]
    with pytest.raises(InputError, match="magnitude below"):
        index.query([1e-99, 9e-101])


@pytest.mark.parametrize("name", MAPPED)
def test_rows_of_any_size(index_of, name):
    def rescale(sites):
        return sites * 10.0 ** np.random.default_rng(0).integers(-90, 90, (len(sites), 1))

    scene = make_scene(name, n=300, d=3, move=rescale)
    check_promise(scene, index_of(scene), m=100)


@pytest.mark.parametrize("name", MAPPED)
def test_the_diagram_answers_and_can_be_proved_again(index_of, name):
    scene = make_scene(name, n=1500, d=3, move=lambda sites: sites + 0.01)
    index = index_of(scene)
    assert routes(index, scene.sites[:200]) == {ONE_LEAF}
    counts = index.verify(full=True)
    assert counts["proved_leaves"] > 10 and counts["undecided_leaves"] == 0


def test_hellingers_cells_are_in_the_given_coordinates(build):
    rng = np.random.default_rng(0)
    index, points = (
        build(rng.uniform(0, 100, (2000, 2)), distance="hellinger"),
        rng.uniform(20, 30, (99, 1, 2)),
    )
    low, high = index.cells([20, 20], [30, 30]).swapaxes(0, 1)
    assert ((low <= points) & (points <= high)).all(axis=2).any(axis=1).all()
    assert ((low <= 30) & (high >= 20)).all()


def test_a_whole_diagram_reaches_the_largest_rows_under_hellinger(build):
    rng = np.random.default_rng(0)
    sites, points = rng.random((1500, 2)), rng.random((300, 2)) * 10.0 ** rng.integers(-5, 99, (300, 2))
    index = build(sites, distance="hellinger", diagram=True)
    assert routes(index, points) == {ONE_LEAF}
    for eps in (0, 0.1):
        Oracle(sites, "hellinger").check(points, index.query(points, eps=eps), eps)


def test_a_whole_diagram_under_jensen_shannon_names_the_eps_that_it_needs(build):
    sites, points = np.random.default_rng(0).random((2, 1000, 3))
    with pytest.raises(InputError, match=r"use an eps above 0\.21"):
        build(sites, distance="jensen-shannon", diagram=True)
    index = build(sites, distance="jensen-shannon", diagram=True, eps=0.22)
    assert routes(index, points[:100]) == {ONE_LEAF}


RAY = np.array([1.0, 2, 3])
ON_THE_RAY = [RAY, 0.1 * RAY, np.array([1 + 1e-13, 2, 3])]
OFF_THE_RAY = [[1 + 1e-9, 2, 3], [1.001, 2, 3], [3, 1, 0.2], [1, 0, 0]]


@pytest.mark.parametrize("diagram", [False, "auto"])
@pytest.mark.parametrize("name", SCALE_FREE)
def test_exact_multiples_cost_about_what_duplicates_do(build, name, diagram):
    sites = np.outer(np.random.default_rng(0).permutation(100_000) + 1, RAY)
    index = build(sites, distance=name, diagram=diagram)
    for point in ON_THE_RAY + OFF_THE_RAY:
        for k in (1, 5):
            assert index.explain(point, k)["leaves"] <= 10
    assert index.query(RAY, 5, eps=0).ids.tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("diagram", [False, "auto"])
@pytest.mark.parametrize("name", SCALE_FREE)
def test_rounded_multiples_are_passed_over_from_beside_their_ray(build, name, diagram):
    index = build(
        np.outer(np.random.default_rng(0).uniform(1, 9, 20_000), RAY), distance=name, diagram=diagram
    )
    for point in OFF_THE_RAY:
        for k in (1, 5):
            assert index.explain(point, k)["leaves"] <= 2


@pytest.mark.parametrize("has_one_place", [False, True])
@pytest.mark.parametrize("name", SCALE_FREE)
def test_rounded_multiples_do_not_become_one_huge_leaf(build, name, has_one_place):
    sites = np.random.default_rng(0).uniform(0.5, 50, (100_000, 1)) * RAY
    if has_one_place:  # Then the diagram's box reaches well beyond the ray.
        places = space_for(name, {"coords": 3}).places(sites)
        sites = sites[(places == np.median(places, axis=0)).all(axis=1)]
    index = build(sites, distance=name)
    for point in OFF_THE_RAY:
        assert index.explain(point)["evaluations"] <= 128
    assert index.explain(RAY)["route"] == "tree"


@pytest.mark.parametrize("extra", [None, "weights", "costs"])
@pytest.mark.parametrize("name", SCALE_FREE)
def test_multiples_are_ranked_as_a_scan_ranks_them(build, name, extra):
    rng = np.random.default_rng(0)
    factors = rng.permutation(3000) + 1.0
    factors[:20] *= 0.1  # so that a few are rounded off the ray
    sites = np.vstack([np.outer(factors, RAY), np.outer(factors[20:], [5, 1, 1]), rng.random((200, 3))])
    columns = {extra: np.where(np.arange(len(sites)) % 1000 == 999, 0.5, 1)} if extra else {}
    index = build(sites, distance=name, eps=0, **columns)
    points = np.vstack([*ON_THE_RAY, *OFF_THE_RAY, sites[:20], [0.5, 0.1, 0.1]])
    every = index.query(points, len(sites))
    for k in (1, 5):
        np.testing.assert_array_equal(index.query(points, k).ids, every.ids[:, :k])
    index.verify(full=True)
