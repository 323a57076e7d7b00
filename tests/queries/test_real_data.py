"""Real data sets, and the answers that other projects publish for theirs."""

import json
import re

import numpy as np
import pyarrow.parquet as pq
import pytest
from oracle import Oracle
from probing import ONE_LEAF, check_promise, far_outside, routes
from scenes import KINDS, Scene


def read_column(table, name):
    return table[name].combine_chunks().flatten().to_numpy().reshape(len(table), -1).astype(np.float64)


def split(folder, data, name, weighted, n):
    """A scene of n random rows, and 500 other rows to query."""
    table = pq.read_table(folder / f"{data}.parquet")
    table = table.take(np.random.default_rng(0).permutation(len(table))[: n + 500])
    points = (
        np.column_stack([table["lon"], table["lat"]]) if data == "places" else read_column(table, "point")
    )
    arguments = {"ids": table["id"].to_numpy()[500:]}
    if weighted:
        arguments["weights"] = table["weight"].to_numpy()[500:]
    if name == "precisions":
        arguments["precisions"] = read_column(table, "matrix")[500:].reshape(-1, 3, 3)
    return Scene(KINDS[name], points[500:], arguments), points[:500]


@pytest.mark.parametrize(
    ("data", "name", "weighted", "n"),
    [
        ("places", "euclidean", False, 50_000),
        ("places", "euclidean", True, 100_000),
        ("places", "geographic", True, 20_000),
        ("places", "minkowski:3", True, 20_000),
        ("places", "manhattan", False, 8000),
        ("places", "chebyshev", False, 8000),
        ("scan", "euclidean", False, 20_000),
        ("scan", "minkowski:3", False, 1500),
    ],
)
def test_scaling_distances_read_one_leaf_everywhere(real_data, index_of, data, name, weighted, n):
    scene, points = split(real_data, data, name, weighted, n)
    index = index_of(scene)
    assert index.info()["diagram"]["search_leaves"] == 0
    assert routes(index, np.vstack([points, far_outside(scene, 100)])) == {ONE_LEAF}
    assert (index.query(points).distances <= 1.100000001 * index.query(points, eps=0).distances).all()
    scene.oracle.check(points[:100], index.query(points[:100]), 0.1)
    check_promise(scene, index, m=40)


def test_histograms_under_kl_read_one_leaf_near_the_data(real_data, index_of):
    scene, points = split(real_data, "hist4", "kl", False, 8000)
    index = index_of(scene)
    assert np.mean([routes(index, [point]) == {ONE_LEAF} for point in points]) >= 0.99
    scene.oracle.check(points, index.query(points), 0.1)
    check_promise(scene, index, m=200)


@pytest.mark.parametrize(
    ("data", "name"),
    [
        ("hist4", "reverse-kl"),
        ("hist4", "coin"),
        ("hist8_edges", "kl"),
        ("hist16", "kl"),
        ("spectra8", "itakura-saito"),
        ("spectra8", "reverse-itakura-saito"),
    ],
)
def test_divergences_on_histograms_and_spectra(real_data, index_of, data, name):
    scene, points = split(real_data, data, name, False, 3000 if data == "hist4" else 20_000)
    index = index_of(scene)
    scene.oracle.check(points, index.query(points), 0.1)
    scene.oracle.check(points, index.query(points, 5, eps=0))


def test_neighbours_published_with_ann(real_data, build):
    folder = real_data / "peers" / "ann" / "sample"
    published = np.array(re.findall(r"\t0\t(\d+)\t(\S+)", (folder / "sample.save").read_text()), float)
    distances, ids = build(np.loadtxt(folder / "data.pts"), eps=0).query(np.loadtxt(folder / "query.pts"))
    assert ids.ravel().tolist() == published[:, 0].tolist()
    np.testing.assert_allclose(distances.ravel(), published[:, 1], rtol=1e-5)


@pytest.mark.parametrize("name", ["test1", "test2"])
def test_the_runs_of_anns_own_tests(real_data, build, name):
    folder = real_data / "peers" / "ann" / "test"
    sites, points = (np.loadtxt(folder / f"{name}-{part}.pts") for part in ("data", "query"))
    index = build(sites)
    for eps in (0, 0.1, 0.5):
        Oracle(sites).check(points, index.query(points, 3, eps=eps), eps)


def test_answers_published_with_bann(real_data, build):
    cases = json.loads((real_data / "peers" / "bann" / "cases.json").read_text())
    forward = {"kl": "kl", "is": "itakura-saito", "se": "sqeuclidean"}
    names = forward | {"dkl": "reverse-kl", "dis": "reverse-itakura-saito"}
    swapped = {"kl": "dkl", "dkl": "kl", "is": "dis", "dis": "is", "se": "se"}

    def answer(case, divergence):
        index = build(cases["arrays"][case["data"]], distance=names[divergence], eps=case["eps"])
        return index.query(cases["arrays"][case["query"]], case.get("k", 1))

    assert len(cases["knn"]) == len(cases["hausdorff"]) == 10
    for case in cases["knn"]:
        assert answer(case, case["div"]).ids.tolist() == case["expected"]
    for case in cases["hausdorff"]:
        assert answer(case, swapped[case["div"]]).distances.max() == pytest.approx(case["expected"], rel=1e-9)
