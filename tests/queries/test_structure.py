"""The shape of the two trees, as `info`, `explain` and `cells` report it."""

import logging
import os

import numpy as np
import pytest
from probing import ONE_LEAF, check_promise, far_outside, near_sites, routes, scattered
from scenes import LAYOUTS, NATIVE_SCALING, Scene, directions, make_scene

import annstore


@pytest.mark.parametrize("layout", LAYOUTS)
def test_both_trees_are_logarithmically_deep(index_of, layout):
    info = index_of(make_scene("euclidean", layout, n=20_000)).info()
    for tree in (info["tree"], info["diagram"]):
        assert np.log2(tree["leaves"]) <= tree["depth"] <= 3 * np.log2(tree["leaves"]) + 4


def test_centroid_shrinks_flatten_what_midpoint_splits_would_make_deep(index_of):
    def over_300_octaves(sites):
        return sites * 0.5 ** (np.arange(len(sites)) % 300)[:, None]

    scene = make_scene("euclidean", n=6000, decades=0.1, move=over_300_octaves)
    index = index_of(scene)
    info = index.info()
    assert info["tree"]["shrinks"] > 0
    assert max(info["tree"]["depth"], info["diagram"]["depth"]) <= 40
    check_promise(scene, index, m=100)


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("name", NATIVE_SCALING)
def test_one_leaf_answers_at_any_distance(index_of, name, d):
    scene = make_scene(name, n=500, d=d, decades=1)
    index = index_of(scene)
    assert index.info()["diagram"]["search_leaves"] == 0
    assert routes(index, np.vstack([far_outside(scene, 100), near_sites(scene, 50)])) == {ONE_LEAF}


def test_explain_tells_the_routes_apart(index_of):
    scene = make_scene("euclidean", n=20_000)
    index, tree_only = index_of(scene), index_of(scene, diagram=False)
    assert tree_only.info()["diagram"] is None
    for point in near_sites(scene, 30):
        plan = index.explain(point)
        assert 1 <= plan["evaluations"] <= plan["planes"] <= 256
        for searched in (index.explain(point, k=200), tree_only.explain(point, k=200)):
            assert searched["route"] == "tree"
            assert 1 < searched["leaves"] < index.info()["tree"]["leaves"] / 4
            assert 200 <= searched["evaluations"] < 5000


def test_info_counts_what_was_built(index_of):
    scene = make_scene("manhattan", n=1000, d=3)
    index = index_of(scene, eps=0.25)
    info = index.info()
    assert (info["sites"], info["dim"], info["distance"], info["eps"]) == (1000, 3, "manhattan", 0.25)
    assert info["bytes"] == os.path.getsize(index.path)
    assert info["diagram"]["witnesses"] >= 1000  # each site is the only answer at its own position
    np.testing.assert_array_equal(info["bounds"], [scene.sites.min(axis=0), scene.sites.max(axis=0)])


def test_cells_cover_the_box_around_the_sites(index_of):
    scene = make_scene("euclidean", "nested", n=3000)
    index = index_of(scene)
    cells = index.cells([-1e100] * 2, [1e100] * 2)
    assert len(cells) <= index.info()["diagram"]["leaves"]
    points = np.clip(scattered(scene, 500), *index.info()["bounds"])[:, None]
    assert ((cells[:, 0] <= points) & (points <= cells[:, 1])).all(axis=2).any(axis=1).all()
    around = index.cells(scene.sites[0], scene.sites[0] + 1e-9)
    assert 0 < len(around) < len(cells) / 2
    assert (around[:, 0] <= scene.sites[0] + 1e-9).all() and (around[:, 1] >= scene.sites[0]).all()


@pytest.mark.parametrize(("name", "d"), [("euclidean", 2), ("geographic", 2), ("precisions", 3), ("kl", 9)])
def test_without_a_diagram_the_cells_are_the_site_trees(index_of, name, d):
    scene = make_scene(name, n=1000, d=d)
    index = index_of(scene, diagram=False)
    cells, sites = index.cells([-1e100] * d, [1e100] * d), scene.sites[:, None]
    assert len(cells) == index.info()["tree"]["leaves"]
    assert ((cells[:, 0] <= sites) & (sites <= cells[:, 1])).all(axis=2).any(axis=1).all()
    assert 0 < len(index.cells(scene.sites[0], scene.sites[0])) < len(cells)


@pytest.mark.parametrize(("layout", "d", "decades"), [("uniform", 2, 1), ("sphere", 2, 0), ("sphere", 3, 0)])
@pytest.mark.parametrize("name", ["minkowski:3", "smooth-gauge"])
def test_convexified_leaves_keep_the_promise(index_of, name, layout, d, decades):
    scene = make_scene(name, layout, n=400, d=d, decades=decades)
    index = index_of(scene, convexify=True)
    assert index.info()["diagram"]["convexified"] > 0
    check_promise(scene, index)


@pytest.mark.parametrize(("name", "convexify"), [("minkowski:3", False), ("cornered-gauge", "auto")])
def test_leaves_stay_witness_lists_when_told_to_or_without_curvature(index_of, name, convexify):
    assert index_of(make_scene(name, "sphere"), convexify=convexify).info()["diagram"]["convexified"] == 0


def test_envelope_thinning_keeps_a_sphere_of_sites_small(index_of):
    sphere = directions(np.random.default_rng(0), 1000, 3)
    scene = Scene(NATIVE_SCALING["euclidean"], sphere)
    index = index_of(scene, eps=0.003, diagram=True)
    diagram = index.info()["diagram"]
    assert diagram["search_leaves"] == 0
    assert diagram["witnesses"] <= 10 * len(sphere)
    inside = sphere[:300] * scene.rng.random((300, 1)) ** 2
    assert routes(index, inside) == {ONE_LEAF}
    assert max(index.explain(point)["planes"] for point in inside) <= 256
    scene.oracle.check(inside, index.query(inside), 0.003)
    check_promise(scene, index, m=150)


@pytest.mark.parametrize(
    ("name", "layout", "d", "eps"),
    [
        ("euclidean", "uniform", 5, 0.5),
        ("ellipsoid", "duplicates", 2, 0.1),
        ("smooth-gauge", "uniform", 2, 0.1),
        ("kl", "uniform", 2, 0.1),
        ("reverse-itakura-saito", "uniform", 2, 0.1),
    ],
)
def test_a_demanded_diagram_has_no_search_leaves(index_of, name, layout, d, eps):
    scene = make_scene(name, layout, n=400, d=d)
    index = index_of(scene, eps=eps, diagram=True)
    assert index.info()["diagram"]["search_leaves"] == 0
    assert routes(index, scattered(scene, 100)) == {ONE_LEAF}
    check_promise(scene, index, m=200)


def test_an_exact_diagram_serves_until_rounding_could_make_ties(index_of):
    scene = make_scene("euclidean", "sphere", n=400)
    index = index_of(scene, eps=0, diagram=True)
    assert index.info()["diagram"]["search_leaves"] == 0
    assert routes(index, scene.rng.uniform(-5, 5, (100, 2))) == {ONE_LEAF}
    assert index.explain([1e17, 0])["route"] == "tree"
    check_promise(scene, index, m=200)


@pytest.mark.parametrize(
    ("name", "layout", "d", "eps", "cause"),
    [
        ("chebyshev", "grid", 3, 0, "more space than its budget"),
        ("softmax", "uniform", 2, 0.1, "the edge of its domain"),
        ("reverse-kl", "uniform", 2, 0.1, "the edge of its domain"),
    ],
)
def test_a_diagram_that_cannot_be_complete_is_refused(index_of, tmp_path, name, layout, d, eps, cause):
    with pytest.raises(annstore.InputError, match=f"diagram=True.*{cause}"):
        index_of(make_scene(name, layout, n=400, d=d), eps=eps, diagram=True)
    assert not list(tmp_path.iterdir())


def test_high_dimension_is_given_as_the_reason_for_searching(index_of, caplog):
    scene = make_scene("euclidean", d=16)
    with pytest.raises(annstore.InputError, match=r"dimension|16-D"):
        index_of(scene, diagram=True)
    with caplog.at_level(logging.INFO, logger="annstore"):
        index = index_of(scene)
    assert index.explain(scene.sites[0])["route"] == "tree"
    assert any("dimension" in note and note in caplog.text for note in index.info()["notes"])


def test_tau_grows_as_a_distance_gets_less_admissible(index_of):
    def tau(name, **options):
        return index_of(make_scene(name, **options), diagram=False).info()["tau"]

    assert 1 <= tau("euclidean") <= 2.01
    assert tau("precisions") > 2 * tau("euclidean")
    assert tau("kl", move=lambda x: x**5) > 3 * tau("kl", move=lambda x: 1 + x / 100)


def test_far_outliers_leave_no_search_leaves_in_a_build_of_many_regions(index_of):
    scene = make_scene("euclidean", n=20_000)
    scene.sites[:3] = [[1e15, 0], [-1e30, 5], [3, 1e9]]
    index = index_of(scene, memory="1MB")
    assert index.info()["diagram"]["search_leaves"] == 0
    check_promise(scene, index, m=100)
