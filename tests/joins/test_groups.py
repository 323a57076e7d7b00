"""Labels, however they are given."""

import pickle
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import annstore
from annstore import MISSING, CorruptIndexError, InputError, labels
from annstore.construct import groups

SITES = [[0.0], [1.0], [2.0]]


def nearest(index, given):
    return index.query(np.zeros((len(given), 1)), groups=given).ids[:, 0].tolist()


@pytest.mark.parametrize(
    "given",
    [
        [7, 8, 9],
        ["7", "8", "9"],
        ["7.0", 8, 9.0],
        np.array([7, 8, 9], ">i2"),
        np.array([7.0, 8.0, 9.0]),
        np.array([b"7", b"8", b"9"]),
        pd.Series([7, 8, 9], dtype="Int64"),
        pd.Series(["7", "8", "9"], dtype="category"),
        pa.chunked_array([[Decimal(7)], [Decimal(8), Decimal(9)]]),
    ],
)
def test_an_integer_is_the_text_that_spells_it(given):
    with annstore.build(None, SITES, groups=given) as index:
        assert nearest(index, given) == nearest(index, [7, "8", 9.0]) == [0, 1, 2]
        assert nearest(index, ["07", " 8", 10, None, np.nan, "", pd.NA]) == [MISSING] * 7
        assert index.query_table(SITES[::-1], groups=given).read_all()["id"].to_pylist() == [0, 1, 2]


def test_labels_at_the_limits():
    for given in ([-(2**63), 2**63 - 1, 0], np.array([2**64 - 1, 2**63, 0], np.uint64), ["é", "É", "=1\n"]):
        with annstore.build(None, SITES, groups=given) as index:
            assert nearest(index, given) == [0, 1, 2]
            assert index.to_arrow().read_all()["group"].to_pylist() == list(given)
            index.verify()


def test_a_column_of_labels_is_stored_added_to_and_exported():
    shops = pd.DataFrame({"x": [0.0, 1.0], "brand": pd.Categorical(["b", "a"]), "name": ["B", "A"]})
    Path("new.csv").write_text("x,Brand,name\n5,c,C\n")
    with annstore.build("a.ann", shops, coords="x", groups="brand", keep="*") as index:
        index.add("new.csv")
        index.add({"x": [0.5], "make": ["a"]}, groups="make")
        index.backup("b.ann")
    with pickle.loads(pickle.dumps(annstore.open("b.ann"))) as index:
        assert index.info()["columns"] == {"coords": ["x"], "ids": None, "keep": ["name"], "groups": "brand"}
        assert index.to_arrow().read_pandas()["brand"].tolist() == ["b", "a", "c", "a"]
        assert index.query([0], groups="c").ids == 2
        assert index.query(shops, groups="brand").ids.tolist() == [[0], [1]]
        found = index.query_table("new.csv", groups="brand", carry="*").read_all()
        assert found.to_pylist() == [
            {"query": 0, "rank": 0, "id": 2, "distance": 0, "name": "C", "query_name": "C"}
        ]
        assert index.query_self(groups=True).read_all()["id"].to_pylist() == [3, 1]


@pytest.mark.parametrize("added", [[36061000100.0], pa.array([Decimal("36061000100.0")]), [True]])
def test_an_added_label_is_not_changed_by_the_type_that_stores_it(added):
    with annstore.build(None, [[0.0]], groups=["text"]) as index:
        index.add([[1.0]], groups=added)
        assert nearest(index, added) == [1]


def test_labels_that_no_site_has_get_a_note(notes):
    with annstore.build(None, {"x": [0.0], "zone": [1]}, groups="zone") as index:
        assert nearest(index, [1, 2]) == [0, MISSING] and not notes()
        assert index.query({"x": [0.0], "zone": [1]}, groups="Zone").ids == MISSING
        assert "no site has the label" in notes()


def test_text_is_added_to_integer_labels_only_if_it_is_one():
    with annstore.build(None, SITES, groups=[1, 2, 3]) as index:
        with pytest.raises(InputError, match="'x' does not fit"):
            index.add([[4.0]], groups=["x"])
        index.add([[4.0]], groups=["4"])
        assert nearest(index, [1, 4]) == [0, 3]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ([1, None, 2], "row 1 of groups: the value is missing"),
        (["a", "", "b"], "row 1 of groups: the value is missing"),
        ([1, 1.5, 2], "row 1 of groups: .* not 1.5"),
        ([1, "a", 0.5], "row 2 of groups: .* not 0.5"),
        ([1, 2], "groups has 2 rows, but there are 3 sites"),
        ([[1, 2]] * 3, r"shape \(n,\)"),
        (np.array(["2020"] * 3, "M8[D]"), "integers or text, not date"),
        ("brand", "an array, not a table"),
    ],
)
def test_what_is_no_label_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        annstore.build(None, SITES, groups=given)


def test_groups_and_their_absence_are_not_mixed():
    with annstore.build(None, SITES) as plain, annstore.build(None, SITES, groups=[1, 2, 3]) as grouped:
        for call in (plain.query, plain.query_table, plain.explain):
            with pytest.raises(InputError, match="the index has no groups"):
                call([[0]], groups=[1])
        with pytest.raises(InputError, match="have no groups"):
            plain.add([[5]], groups=[1])
        with pytest.raises(InputError, match="have groups, so new ones need them"):
            grouped.add([[5]])
        with pytest.raises(InputError, match="one for each of the 3 points"):
            grouped.query(SITES, groups=[1, 2])
        with pytest.raises(InputError, match="row 1 of groups"):
            grouped.query(SITES, groups=[1, 0.5, 2])


def test_labels_whose_keys_collide_are_never_confused(monkeypatch):
    monkeypatch.setattr(labels, "_pair_of_text", lambda text: (5, 2 * ord(text) + 1))
    with annstore.build(None, SITES, groups=["a"] * 3) as index:
        assert nearest(index, ["b", "a"]) == [MISSING, 0]
    with pytest.raises(InputError, match="same 64-bit hash"):
        annstore.build(None, SITES, groups=["a", "b", "a"])


def test_verify_finds_a_group_that_leads_to_another_tree(monkeypatch):
    encode = groups.directory_payloads
    monkeypatch.setattr(
        groups,
        "directory_payloads",
        lambda first, keys, checks, roots: encode(first, keys, checks, roots[::-1].copy()),
    )
    with (
        annstore.build(None, SITES, groups=[1, 2, 3]) as index,
        pytest.raises(CorruptIndexError, match="labels"),
    ):
        index.verify()


def test_points_of_any_shape():
    points = np.random.default_rng(0).random((2, 3, 4, 1)) * 3
    with annstore.build(None, SITES, groups=[1, 1, 2]) as index:
        assert np.array_equal(
            index.query(points, 2).ids, index.query(points.reshape(-1, 1), 2).ids.reshape(2, 3, 4, 2)
        )
        skip = index.query(points, groups=1).ids
        assert np.array_equal(index.query(points, groups=np.ones((2, 3, 4), int), skip=skip).ids, 1 - skip)
        assert index.count_radius(points, np.inf, skip=skip).tolist() == np.full((2, 3, 4), 2).tolist()
        assert (index.count_radius([0], 1), index.query(np.empty((0, 5, 1))).ids.shape) == (2, (0, 5, 1))


@pytest.mark.parametrize("source", ["own.csv", pa.table({"x": [0.0] * 3, "own": [0, None, 2]})])
def test_a_column_of_ids_to_skip_may_have_blanks(source):
    Path("own.csv").write_text("x,own\n0,0\n0,\n0,2\n")
    with annstore.build(None, {"x": [0.0, 1.0]}) as index:
        assert index.query_table(source, skip="own", carry="*").read_all()[2:].num_columns == 4
        assert index.query_table(source, skip="own").read_all()["id"].to_pylist() == [1, 0, 0]
        assert index.query_table(source, coords="x", skip=[MISSING, 0, None]).read_all()[
            "id"
        ].to_pylist() == [0, 1, 0]
        for blank in ([0, None], pd.Series([0, None], dtype="Int64"), np.ma.masked_equal([0, 1], 1)):
            assert index.query([[0], [1]], skip=blank).ids.tolist() == [[1], [1]]
        with pytest.raises(InputError, match="skip has 2 rows, but there are"):
            index.query_table(source, coords="x", skip=[0, 1]).read_all()


def test_text_that_spells_an_integer_joins_integer_labels():
    with annstore.build("a.ann", {"x": [0.0], "g": [1]}, groups="g"), annstore.Index("a.ann", "r+") as index:
        index.add({"x": [5.0], "g": ["7.0"]})
        assert index.query([[0.0]], groups=[7]).ids.tolist() == [[1]]


def test_unknown_labels_are_noted_only_if_all_of_a_table_are(notes):
    sites, labels = {"x": [0.0], "g": [1]}, np.full(300_000, 9)
    options = {"groups": "g", "how": "inner", "memory": "16MB"}
    queries = {"x": np.zeros(len(labels)), "g": labels}
    assert len(annstore.join(queries | {"g": np.r_[1, labels[1:]]}, sites, **options).read_all()) == 1
    assert "no site has the label" not in notes()
    assert len(annstore.join(queries, sites, **options).read_all()) == 0
    assert "no site has the label" in notes()
