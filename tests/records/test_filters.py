"""`where` on every query, under every distance, whatever is cached."""

import numpy as np
import pyarrow.compute as pc
import pytest
from scenes import KINDS, make_scene

import annstore


@pytest.mark.parametrize("name", KINDS)
def test_every_distance(name, tmp_path):
    scene = make_scene(name, n=600, d=2, decades=1, seed=1)
    arguments, draws = scene.build_arguments(), np.random.default_rng(0).random(600)
    ids = arguments.pop("ids")
    table = {"id": ids, "point": list(scene.sites), "draw": draws}
    with annstore.build(
        tmp_path / "a.ann", table, coords="point", ids="id", keep="draw", **arguments
    ) as index:
        index.delete(ids[::9])
        oracle, points = scene.oracle, scene.kind.domain.legal(scene.sites[::20] * 1.01)
        for share in (0.5, 0.03, 0):  # through the trees in the file, in trees of their own, and none
            where, limits = f"draw < {share}", {"allow": ids[draws < share], "exclude": ids[::9]}
            oracle.check(points, index.query(points, where=where), index.info()["eps"], **limits)
            found = index.query(points, 3, eps=0, where=where)
            oracle.check(points, found, **limits)
            radius = float(np.median(found.distances)) if share else 1.0
            oracle.check_radius(points, radius, index.query_radius(points, radius, where=where), **limits)


@pytest.mark.parametrize("where", ["size between 100 and 104", "kind = 'pharmacy' and size > 99"])
def test_every_call(shops, table, where):
    first, second = table["code"][100].as_py(), table["code"][101 if "between" in where else 103].as_py()
    points = {"x": [0.0], "y": [0.0]}
    assert shops.query([0, 0], 2, where=where).ids.tolist() == [first, second]
    assert shops.query([0, 0], where=where, exclude=first).ids.tolist() == [second]
    assert shops.query([0, 0], where=where, allow=[second, "S-0000"]).ids.tolist() == [second]
    assert shops.query([0, 0], where=where, skip=first).ids.tolist() == [second]
    assert shops.query_radius([0, 0], 100, where=where).ids.tolist() == [first]
    assert shops.count_radius([0, 0], 100, where=where) == 1
    assert shops.explain([0, 0], where=where)["route"] == "tree"
    assert shops.query_table(points, where=where).read_all()["id"].to_pylist() == [first]
    assert shops.query_self(where=where).read_all()["id"][0].as_py() == first
    assert shops.to_arrow(where=where).read_all()["code"][:2].to_pylist() == [first, second]
    for sites, options in ((shops, {}), ("shops.ann", {}), (table, {"ids": "code"})):
        joined = annstore.join(points, sites, where=where, keep="open", **options).read_all()
        assert joined.select(["id", "open"]).to_pylist() == [{"id": first, "open": True}]
        assert "kind" not in joined.column_names


@pytest.mark.parametrize("share", [0.4, 0.02])
def test_an_approximate_answer_does_not_depend_on_the_cache(share):
    rng = np.random.default_rng(0)
    sites, points = {"point": list(rng.random((20_000, 5))), "draw": rng.random(20_000)}, rng.random((100, 5))
    annstore.build("a.ann", sites, coords="point", keep="draw", eps=1).close()
    answers = []
    for cache in (0, "20KB", "256MB"):
        with annstore.open("a.ann", cache=cache) as index:
            answers.append(index.query(points, where=f"draw < {share}").ids.tolist())
            answers.append(
                [index.query(point, where=f"draw < {share}").ids.tolist() for point in points[:10]]
                + answers[-1][10:]
            )
    assert all(answer == answers[0] for answer in answers)


@pytest.mark.parametrize("spacing", [1, 10**9])
def test_matches_in_many_runs(spacing, monkeypatch):
    monkeypatch.setattr("annstore.contents.rows._BLOCKS_AT_ONCE", 1)
    rows = np.arange(3000)
    sites = {
        "id": (rows - 1000) * spacing,
        "x": rows * 1.0,
        "y": rows * 0.0,
        "v": rows % 3 * (rows // 400 != 2),
    }
    with annstore.build(None, sites, coords=["x", "y"], ids="id", keep="v") as index:
        assert np.array_equal(
            index.query_radius([0, 0], 3000, where="v > 0").ids, sites["id"][sites["v"] > 0]
        )


def test_a_filter_scans_each_segment_once(shops, monkeypatch):
    from annstore.contents.matching import Condition

    scanned, scan = [], Condition.matching_ids
    monkeypatch.setattr(
        Condition, "matching_ids", lambda *given: scanned.append(given[2].sites) or scan(*given)
    )
    for _ in range(3):
        shops.query([0, 0], where=pc.field("size") > 10)
    shops.add({"code": ["new"], "x": [0.0], "y": [0.0], "size": [11]})
    assert shops.query([0, 0], where=pc.field("size") > 10).ids.tolist() == ["new"]
    assert scanned == [3000, 1]


def test_a_rolled_back_segment_leaves_nothing_in_the_cache(shops):
    def site(size):
        return {"code": [f"new {size}"], "x": [0.0], "y": [0.0], "size": [size]}

    with pytest.raises(KeyError), shops.transaction() as change:
        change.add(site(-1))
        assert "new -1" in change and change.delete(where="size = -2") == 0
        raise KeyError
    shops.add(site(-2))
    assert "new -1" not in shops and shops.nearest([0, 0], where="size = -1") == []
    assert shops.nearest([0, 0], where="size = -2", keep="size") == [
        {"id": "new -2", "distance": 0, "size": -2}
    ]


def test_a_column_that_widens_is_filtered_in_its_new_type():
    index = annstore.build(
        None, {"x": np.arange(3000.0), "y": np.zeros(3000), "v": np.full(3000, 0.1, "f4")}, keep="v"
    )
    assert index.count_radius([0, 0], 1, where="v = 0.1") == 2
    index.add({"x": [0.5], "y": [0.0], "v": [0.1]})
    assert index.query_radius([0, 0], 1, where="v = 0.1").ids.tolist() == [3000]


def test_many_filters_stay_within_the_cache(table):
    annstore.build("a.ann", table, coords=["x", "y"], ids="code", keep="*").close()
    with annstore.open("a.ann", cache="1MB") as index:
        for size in range(0, 3000, 20):
            assert index.nearest([0, 0], where=f"size between {size} and {size + 5}")[0]["size"] == size
            assert 0 < index._state.records.bytes <= 500_000
