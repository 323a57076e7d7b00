"""`within` and `plain_distance`: the distance before weights and costs."""

from dataclasses import replace

import numpy as np
import pytest
import scenes
import shapely

import annstore


@pytest.mark.parametrize("decades, costs", [(0, 0), (2, 0), (1, 3)])
@pytest.mark.parametrize("name", scenes.KINDS)
def test_within_keeps_the_promise_among_the_near_sites(tmp_path, name, decades, costs):
    scene = scenes.make_scene(name, n=400, decades=decades, costs=costs)
    bare = {key: value for key, value in scene.arguments.items() if key not in ("weights", "costs")}
    plain = replace(scene, arguments=bare).oracle
    queries = scene.kind.domain.legal(scene.kind.domain.place(scene.rng.random((12, 2))))
    lengths, ids = plain.nearest(queries, 400)
    within = 1.0001 * float(np.median(lengths[np.isfinite(lengths[:, 6]), 6]))
    with annstore.build(tmp_path / "a.ann", scene.sites, **scene.build_arguments()) as index:
        found = {
            (k, eps): index.query(queries, k, eps=eps, within=within) for k, eps in ((1, 0), (1, 0.1), (9, 0))
        }
        counts = index.count_radius(queries, np.inf, within=within)
        table = index.query_table(queries, 3, within=within, plain_distance=True).read_all()
    assert counts.tolist() == (lengths <= within).sum(axis=1).tolist()
    for row, query in enumerate(queries):
        for (_, eps), (distances, winners) in found.items():
            scene.oracle.check(
                query, (distances[row], winners[row]), eps, allow=ids[row, lengths[row] <= within]
            )
    expected = plain.distances(queries[table["query"].to_numpy()], table["id"].to_numpy()).astype(float)
    assert table["plain_distance"].to_numpy() == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "name", ["euclidean", "geographic", "manhattan", "torus", "one-precision", "precisions"]
)
def test_within_prunes(name):
    scene = scenes.make_scene(name, n=20_000, decades=1 if name == "precisions" else 6)
    with annstore.build(None, scene.sites, **scene.build_arguments()) as index:
        point = scene.kind.domain.place(np.array([0.4, 0.6]))
        assert index.query(point, within=1e-7).ids == annstore.MISSING
        assert index.explain(point, 10, within=1e-7)["leaves"] <= 3


def test_within_beside_filters_groups_deletions_and_segments():
    rng = np.random.default_rng(0)
    x, y, w, kind = rng.random(3000), rng.random(3000), rng.uniform(1, 9, 3000), rng.integers(40, size=3000)
    part = lambda rows: {"x": x[rows], "y": y[rows], "w": w[rows], "kind": kind[rows], "g": kind[rows] % 2}  # noqa: E731
    index = annstore.build(None, part(slice(2000)), coords=["x", "y"], weights="w", groups="g", keep="kind")
    index.add(part(slice(2000, None)))
    index.delete(np.arange(0, 3000, 7))
    numbers = np.arange(3000)
    limits = [({}, True), ({"where": "kind = 3"}, kind == 3), ({"where": "kind > 3"}, kind > 3)]
    limits += [({"groups": 1}, kind % 2 == 1), ({"allow": numbers[:90]}, numbers < 90)]
    for point in rng.random((10, 2)):
        lengths = np.hypot(x - point[0], y - point[1])
        for options, passes in limits:
            near = np.flatnonzero(passes & (lengths <= 0.1) & (numbers % 7 > 0))
            expected = near[np.argsort((w * lengths)[near])][:4]
            assert [
                site["id"] for site in index.nearest(point, 4, within=0.1, eps=0, **options)
            ] == expected.tolist()


@pytest.mark.parametrize("sites_are_lines, queries_are_lines", [(True, False), (False, True), (True, True)])
def test_within_among_shapes(sites_are_lines, queries_are_lines):
    rng = np.random.default_rng(0)

    def draw(count, are_lines):
        starts = rng.random((count, 1, 2))
        return (
            shapely.linestrings(starts + 0.02 * rng.random((count, 3, 2)))
            if are_lines
            else shapely.points(starts[:, 0])
        )

    sites, queries = draw(600, sites_are_lines), draw(40, queries_are_lines)
    weights, costs, lengths = (
        rng.uniform(1, 9, 600),
        0.1 * rng.random(600),
        shapely.distance(queries[:, None], sites),
    )
    scores = np.where(lengths <= 0.02, lengths * weights + costs, np.inf)
    found = annstore.join(
        queries, sites, weights=weights, costs=costs, within=0.02, plain_distance=True, how="inner"
    )
    found, rows = found.read_all(), np.flatnonzero(np.isfinite(scores.min(axis=1)))
    assert found["query"].to_pylist() == rows.tolist() and 0 < len(rows) < 40
    assert found["id"].to_pylist() == scores.argmin(axis=1)[rows].tolist()
    assert found["plain_distance"].to_numpy() == pytest.approx(lengths[rows, scores.argmin(axis=1)[rows]])


def test_a_site_at_exactly_that_distance_is_within():
    index = annstore.build(None, [[3, 4], [30, 40]], weights=[7, 0.1], costs=[1e9, 0])
    assert index.query([0, 0], within=5).ids == 0
    assert index.query([0, 0], within=np.nextafter(5, 0)).ids == annstore.MISSING
    assert index.query_table([[0, 0]], 2, plain_distance=True).read_all()["plain_distance"].to_pylist() == [
        50,
        5,
    ]


def test_nearest_gives_the_plain_distance_and_the_bearing():
    stores = {"x": [3.0, 0.0, 0.0], "y": [0.0, 4.0, 0.0], "w": [2.0, 1.0, 1.0], "bearing": ["a", "b", "c"]}
    index = annstore.build(None, stores, coords=["x", "y"], weights="w", keep="bearing")
    index.nearest([0, 0])  # Later plain calls take the quick path.
    rows = index.nearest([0, 0], k=4, plain_distance=True, bearing=True)
    assert rows == [
        {"id": 2, "distance": 0, "plain_distance": 0, "bearing": None, "site_bearing": "c"},
        {"id": 1, "distance": 4, "plain_distance": 4, "bearing": 0, "site_bearing": "b"},
        {"id": 0, "distance": 6, "plain_distance": 3, "bearing": 90, "site_bearing": "a"},
    ]
    assert index.nearest([9, 9], max_distance=1, plain_distance=True) == []


def test_a_column_that_makes_way_for_the_bearing_does_not_replace_another():
    store = {"x": [3.0], "y": [0.0], "bearing": ["a"], "site_bearing": ["b"]}
    index = annstore.build(None, store, coords=["x", "y"], keep=["bearing", "site_bearing"])
    assert index.nearest([0, 0], bearing=True) == [
        {"id": 0, "distance": 3, "bearing": 90, "site_site_bearing": "a", "site_bearing": "b"}
    ]


def test_within_is_limit_enough_for_a_count():
    index = annstore.build(None, [[3, 0], [0, 4], [9, 9]], weights=[100, 1, 0.01])
    assert index.query_table([[0, 0]], within=5, count=True).read_all()["count"].to_pylist() == [2]
