"""Radii, counts, pairs and neighbour graphs, against the oracle."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracle import Oracle
from probing import scattered
from scenes import KINDS, LAYOUTS, make_scene

import annstore

SYMMETRIC = [
    *("euclidean", "sqeuclidean", "manhattan", "chebyshev", "minkowski:3", "one-covariance", "geographic"),
    *("torus", "l3-torus", "hellinger", "jensen-shannon", "cosine"),
]


def typical_radius(scene, neighbours):
    gaps = scene.oracle.nearest(scene.sites[:20], neighbours)[0][:, -1]
    return float(np.median([*gaps[np.isfinite(gaps)], 1e-3]))


def check_pairs(scene, pairs, r, passing=None):
    """Each pair is a match of its first site, and no match with a higher id is lacking."""
    first, second, distances = pairs
    assert (first < second).all()
    ids = scene.oracle.ids if passing is None else passing
    assert np.isin(first, ids).all()
    for site in ids[:: max(1, len(ids) // 40)]:
        own = np.flatnonzero(first == site)
        own = own[np.lexsort((second[own], distances[own]))]
        point, found = (
            scene.sites[scene.oracle.rows(np.array([site]))],
            (0 * own, second[own], distances[own]),
        )
        scene.oracle.check_radius(point, r, found, allow=ids[ids > site])


@pytest.mark.parametrize("neighbours", [3, 120])
@pytest.mark.parametrize("name", KINDS)
def test_unsorted_matches_are_the_sorted_ones(index_of, name, neighbours):
    scene = make_scene(name, n=400, decades=0.3)
    index, points, r = (
        index_of(scene, diagram=False),
        scattered(scene, 300),
        typical_radius(scene, neighbours),
    )
    expected = index.query_radius(points, r)
    scene.oracle.check_radius(points, r, expected)
    found = index.query_radius(points, r, sort=False, workers=2)
    np.testing.assert_array_equal(found.queries, expected.queries)
    order = np.lexsort((found.ids, found.distances, found.queries))
    for column, wanted in zip(found, expected, strict=True):
        np.testing.assert_array_equal(column[order], wanted)


@pytest.mark.parametrize("name", SYMMETRIC)
@pytest.mark.parametrize(("layout", "neighbours"), [("uniform", 5), ("grid", 150), ("duplicates", 2)])
def test_pairs_under_every_symmetric_distance(index_of, name, layout, neighbours):
    scene = make_scene(name, layout, n=500, d=3)
    r = typical_radius(scene, neighbours)
    pairs = index_of(scene, diagram=False).query_pairs(r)
    assert len(pairs.first) > 100
    check_pairs(scene, pairs, r)


def test_pairs_span_segments_and_leave_out_what_is_deleted_or_not_selected(build):
    scene = make_scene("euclidean", n=1500)
    ids, size = scene.arguments["ids"], np.arange(1500) % 7
    table = pa.table({"id": ids, "x": scene.sites[:, 0], "y": scene.sites[:, 1], "size": size})
    index = build(table[:1450], ids="id", keep="size")
    index.add(table[1450:])
    index.delete(ids[::9])
    alive = np.arange(1500) % 9 != 0
    assert index.info()["segments"] == 2
    check_pairs(scene, index.query_pairs(0.1, workers=2), 0.1, ids[alive])
    check_pairs(scene, index.query_pairs(0.1, where="size < 3"), 0.1, ids[alive & (size < 3)])
    chosen = index.query_pairs(0.1, allow=ids[:900], exclude=ids[:300])
    check_pairs(scene, chosen, 0.1, ids[300:900][alive[300:900]])


def test_pairs_of_keys_go_by_when_they_were_added_and_can_keep_to_a_group(build):
    shops = {"code": ["z", "a", "m", "b"], "x": [0, 1, 2, 9], "y": [0, 0, 0, 0], "kind": ["p", "q", "p", "p"]}
    index = build(shops, ids="code", groups="kind")
    index.update({"code": ["z"], "x": [0.5]})
    assert sorted(zip(*index.query_pairs(1.5), strict=True)) == [
        ("a", "m", 1),
        ("z", "a", 0.5),
        ("z", "m", 1.5),
    ]
    assert list(zip(*index.query_pairs(1.5, groups=True), strict=True)) == [("z", "m", 1.5)]
    with index.snapshot() as snapshot:
        assert len(snapshot.query_pairs(np.inf).first) == 6
    index.delete(shops["code"])
    assert [len(column) for column in index.query_pairs(1)] == [0, 0, 0]


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("euclidean", {"decades": 1}, "the sites have weights"),
        ("euclidean", {"costs": 1}, "the sites have costs"),
        ("precisions", {}, "the sites have precisions"),
        *((name, {}, "is not known to be") for name in ("kl", "itakura-saito", "smooth-gauge", "coin")),
    ],
)
def test_pairs_refuse_a_distance_that_may_differ_by_direction(index_of, name, options, cause):
    with pytest.raises(annstore.InputError, match=cause):
        index_of(make_scene(name, n=20, **options)).query_pairs(1)


@pytest.mark.parametrize("r", [-1, np.nan, [1, 2], "near", None])
def test_pairs_refuse_a_bad_radius(build, r):
    with pytest.raises(annstore.InputError, match="radius"):
        build([[0, 0], [1, 1]]).query_pairs(r)


@pytest.mark.parametrize(
    ("name", "decades", "costs"), [("euclidean", 0, 0), ("geographic", 1, 0), ("sqeuclidean", 1, 30)]
)
def test_counts_over_many_regions_segments_and_deletions(build, name, decades, costs):
    scene = make_scene(name, n=9000, decades=decades, costs=costs)
    arguments, ids = scene.arguments, scene.arguments["ids"]
    index = build(
        scene.sites[:8900], distance=name, memory="1MB", **{k: v[:8900] for k, v in arguments.items()}
    )
    index.add(scene.sites[8900:], **{k: v[8900:] for k, v in arguments.items()})
    points = scattered(scene, 12)
    each = np.array([scene.oracle.distances(np.tile(point, (9000, 1)), ids) for point in points])
    radii = np.array([np.quantile(row, 0.37 + 0.05 * i) for i, row in enumerate(each)], float) * (1 + 1e-7)
    radii[:2] = np.inf
    alive = np.ones(9000, bool)
    for gone in ([], [5], range(0, 9000, 7)):
        alive[list(gone)] = False
        index.delete(ids[list(gone)], missing_ok=True)
        np.testing.assert_array_equal(
            index.count_radius(points, radii), ((each <= radii[:, None]) & alive).sum(axis=1)
        )
    index.verify()


@settings(max_examples=40)
@given(
    name=st.sampled_from(["euclidean", "sqeuclidean", "geographic", "manhattan", "kl", "smooth-gauge"]),
    layout=st.sampled_from(list(LAYOUTS)),
    n=st.sampled_from([400, 1, 2, 70]),
    d=st.integers(1, 5),
    k=st.sampled_from([1, 2, 13, 14, 29, 30]),
    eps=st.sampled_from([0, 0.3]),
    decades=st.sampled_from([0, 1]),
    is_limited=st.booleans(),
    seed=st.integers(0, 2**32),
)
def test_a_neighbour_graph_is_the_same_in_any_memory(name, layout, n, d, k, eps, decades, is_limited, seed):
    scene = make_scene(name, layout, n, d, decades=decades, seed=seed)
    ids = scene.arguments["ids"]
    limit = typical_radius(scene, 2) if is_limited else np.inf
    with annstore.build(None, scene.sites, **scene.build_arguments()) as index:
        index.delete(ids[1::11])
        graph = index.query_self(k, eps=eps, max_distance=limit, workers=2).read_all()
        assert graph.equals(index.query_self(k, eps=eps, max_distance=limit, memory=100).read_all())
    asking, found, distances = (graph[column].to_numpy() for column in ("query", "id", "distance"))
    for row in range(0, n, 44):
        own, padding = asking == ids[row], (0, k - np.count_nonzero(asking == ids[row]))
        result = (
            np.pad(distances[own], padding, constant_values=np.inf),
            np.pad(found[own], padding, constant_values=annstore.MISSING),
        )
        scene.oracle.check(scene.sites[row], result, eps, max_distance=limit, exclude=[ids[row], *ids[1::11]])


@pytest.mark.parametrize("name", ["euclidean", "geographic"])
def test_a_walk_that_waits_for_records_gives_the_same_neighbours(build, name):
    scene = make_scene(name, n=60_000, d=3)
    index, points = build(scene.sites, distance=name, diagram=False, eps=0.5), scattered(scene, 3000)
    for k in (1, 12):
        expected = index.query(points, k)
        Oracle(scene.sites, name).check(points[:20], [column[:20] for column in expected], 0.5)
        with annstore.open(index.path, cache=0) as uncached:
            np.testing.assert_array_equal(uncached.query(points, k).ids, expected.ids)
            np.testing.assert_array_equal(uncached.query(points[7], k).ids, expected.ids[7])
