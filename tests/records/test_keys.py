"""Ids that are text, bytes or UUIDs."""

import pickle
import subprocess
import sys
import uuid
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import annstore
from annstore import InputError

POINTS = [[0, 0], [1, 0], [3, 0]]
XY = {"x": [0.0, 1.0, 3.0], "y": [0.0, 0.0, 0.0]}
WORDS = ["007", "7", "é"]
UUIDS = [uuid.UUID(int=n << 100) for n in (9, 1, 5)]


def ids_of(source, **options):
    with annstore.build(None, source, **options) as index:
        index.verify()
        return index.query([-1, 0], len(index)).ids.tolist()


@pytest.mark.parametrize("make", [list, tuple, np.array, pd.Series, pl.Series, pa.array, pd.Categorical])
def test_an_array_of_keys(make):
    assert ids_of(POINTS, ids=make(WORDS)) == WORDS
    with annstore.build(None, POINTS, ids=WORDS) as index:
        assert index.get(make(WORDS[::-1]))["id"].to_pylist() == WORDS[::-1]
        assert index.query([0, 0], exclude=make(WORDS[:2])).ids.tolist() == ["é"]
        assert index.query(POINTS, skip=make(WORDS)).ids.tolist() == [["7"], ["007"], ["7"]]
        assert index.query_table(POINTS, skip=make(WORDS)).read_all()["id"].to_pylist() == ["7", "007", "7"]


@pytest.mark.parametrize(
    "make", [dict, pd.DataFrame, pl.DataFrame, pa.table, lambda columns: duckdb.from_arrow(pa.table(columns))]
)
@pytest.mark.parametrize("keys", [WORDS, [b"\0", b"\0\0", b"\xff"]])
def test_a_column_of_keys(make, keys):
    assert ids_of(make({"code": keys, **XY}), ids="code") == keys


@pytest.mark.parametrize(
    "kind", [pa.large_string(), pa.string_view(), pa.dictionary(pa.int8(), pa.string())], ids=str
)
def test_arrows_other_types_of_text(kind):
    with annstore.build(None, pa.table({"code": pa.array(WORDS, kind), **XY}), ids="code") as index:
        index.add({"code": [f"new {n}" for n in range(300)], "x": [9.0] * 300, "y": [0.0] * 300})
        assert index.query_self().read_all().select(["query", "id"])[:1].to_pylist() == [
            {"query": "007", "id": "7"}
        ]
        assert index.to_arrow().read_all()["code"][:3].to_pylist() == WORDS


def test_uuids():
    pq.write_table(pa.table({"id": pa.array([key.bytes for key in UUIDS], pa.uuid()), **XY}), "a.parquet")
    for source in ("a.parquet", {"id": UUIDS, **XY}, pd.DataFrame({"id": UUIDS, **XY})):
        assert ids_of(source, ids="id") == UUIDS
    with annstore.build(None, POINTS, ids=UUIDS) as index:
        assert all(key in index for key in (UUIDS[0], str(UUIDS[0]).upper(), UUIDS[0].bytes))
        assert not any(key in index for key in (uuid.uuid4(), "word", 0, None, UUIDS))
        assert index.nearest([0, 0], where=f"id > '{UUIDS[1]}'", exclude=UUIDS[0]) == [
            {"id": UUIDS[2], "distance": 3}
        ]
        assert index.query_table([[0, 0]]).read_all().schema.field("id").type == pa.uuid()
        with pytest.raises(InputError, match=r"row 0.*are UUIDs, and 'word' is not"):
            index.add({"id": ["word"], "point": [[0, 0]]})


def test_one_key_in_a_list_is_no_name_of_a_column():
    with annstore.build(None, [[0, 0]], ids=["first"]) as index:
        index.add({"point": [[1, 0]]}, ids=["second"])
        index.add({"point": [[2, 0]], "code": ["third"]}, ids=["code"])
        assert index.query([0, 0], 4).ids.tolist() == ["first", "second", "third", None]


def test_keys_go_by_when_they_were_first_added(tmp_path):
    with annstore.build(
        tmp_path / "a.ann", np.zeros((3000, 2)), ids=[f"k{3000 - n}" for n in range(3000)]
    ) as index:
        index.add([[0, 0], [0, 0]], ids=["a", "k2999"], replace=True)
        index.update({"id": ["k3000"], "point": [[0, 0]]})
        index.delete("k2998")
        index.add([[0, 0]], ids=["k2998"])
        for _ in range(2):
            exported = index.to_arrow().read_all()["id"].to_pylist()
            assert exported[:3] + exported[-2:] == ["k3000", "k2999", "k2997", "a", "k2998"]
            assert (
                index.query([0, 0], 3001).ids.tolist()
                == index.query_radius([0, 0], 0).ids.tolist()
                == exported
            )
            index.compact()


@pytest.mark.parametrize(("count", "memory"), [(10, None), (5000, None), (5000, "100KB")])
def test_a_repeated_or_null_key_is_named_with_its_row(count, memory):
    keys, points = [f"k{n}" for n in range(count)], np.random.default_rng(0).random((count, 2))
    points[1] = np.nan
    repeated, options = [*keys[:-1], "k4"], {"memory": memory, "skip_bad_rows": True}
    cause = f"the id 'k4' is repeated, in row 4 and row {count - 1}"
    with pytest.raises(InputError, match=cause):
        annstore.build(None, points, ids=repeated, **options)
    for stored in ("k4", "other"):
        with annstore.build(None, np.zeros((3000, 2)), ids=[stored, *map(str, range(2999))]) as index:
            for call in (lambda *given, **more: index.add(*given, replace=True, **more), index.sync):
                with pytest.raises(InputError, match=cause):
                    call(points, ids=repeated, **options)
            assert len(index) == 3000
    with pytest.raises(InputError, match="row 2, column 'code': the value is missing"):
        annstore.build(None, {"code": ["a", "b", None], **XY}, ids="code")


def test_ids_of_the_wrong_kind_are_refused(shops):
    numbered = annstore.build(None, POINTS)
    for call, cause in [
        (lambda: shops.get([5]), "ids are text, and 5 is not"),
        (lambda: shops.query([0, 0], allow=[b"S-0000"]), "ids are text"),
        (lambda: shops.delete("absent"), "no site with the id 'absent'"),
        (
            lambda: shops.add({"code": ["S-0007"], "x": [0], "y": [0]}),
            "already has a site with the id 'S-0007'",
        ),
        (
            lambda: shops.add({"code": [5], "x": [0], "y": [0]}),
            "holds numbers, but the other sites' ids are text",
        ),
        (lambda: shops.add([[0, 0]], ids=[5]), "holds numbers"),
        (lambda: shops.add([[0, 0]]), "new ones need them too"),
        (lambda: numbered.get(["0"]), "int64 ids"),
        (lambda: numbered.add({"point": [[0, 0]], "id": ["5"]}, ids="id"), "holds text"),
        (lambda: numbered.query_table(POINTS, skip=WORDS), "holds text"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def csv_of(*codes, name="a.csv"):
    Path(name).write_text("code,x,y\n" + "".join(f"{code},{row},0\n" for row, code in enumerate(codes)))
    return name


def test_the_ids_of_a_csv_file(notes):
    assert ids_of(csv_of("S-1", "NA", "1.5"), ids="code") == ["S-1", "NA", "1.5"]
    assert ids_of(csv_of("1", "2.0"), ids="code") == [1, 2] and "--types" not in notes()
    assert ids_of(csv_of("007", "8"), ids="code") == [7, 8]
    assert "drops their leading zeros; if the ids are text, build with --types code:string" in notes()
    assert ids_of(csv_of("007", "7"), ids="code", csv={"types": "code:string"}) == ["007", "7"]
    assert ids_of(csv_of("1", "A17"), ids="code") == ["1", "A17"]
    assert "are read as text, since 'A17' is no integer" in notes()
    for codes in (("1", "1.5"), (*map(str, range(100_000)), "A17")):
        with pytest.raises(InputError, match=rf"'{codes[-1]}' is not an integer.*--types code:string"):
            ids_of(csv_of(*codes), ids="code")
    assert ids_of(csv_of("n/a", "1"), ids="code", skip_bad_rows=True) == [1]
    with pytest.raises(InputError, match=r"line 3.*the value is missing"):
        ids_of(csv_of("a", " "), ids="code")


def test_later_csv_files_are_read_as_the_keys_so_far():
    with annstore.build(None, [csv_of("a"), csv_of("01", name="b.csv")], ids="code") as index:
        index.add(csv_of("1", "001"))
        assert index.to_arrow().read_all()["code"].to_pylist() == ["a", "01", "1", "001"]
        assert index.query_table("a.csv", skip="code").read_all()["id"].to_pylist() == ["a", "a"]


def test_a_query_with_no_neighbour_has_a_null_key(shops):
    points = {"x": [-50.0, 0.0, None], "y": [0.0, 0.0, 0.0]}
    assert shops.query_table(points, how="left", max_distance=1).read_all()["id"].to_pylist() == [
        None,
        "S-0000",
        None,
    ]
    assert shops.query_table(points, how="left", where="false").read_all()["id"].to_pylist() == [None] * 3
    assert shops.query_self(radius=1, count=True).read_all()[:1].to_pylist() == [
        {"query": "S-0000", "count": 1}
    ]


def test_a_pickle_and_a_backup(shops):
    shops.backup("copy.ann")
    for copy in (pickle.loads(pickle.dumps(shops)), annstore.open("copy.ann")):
        assert copy.query([1, 0]).ids.tolist() == ["S-0007"]


def test_queries_of_arrays_import_no_pyarrow(shops):
    program = """if True:
        import sys, annstore
        index = annstore.open("shops.ann")
        assert index.query([[0, 0]] * 200, exclude=["S-0000"]).ids[0, 0] == "S-0007"
        assert index.query([1, 0]).ids[0] == "S-0007"
        assert "S-0007" in index and "pyarrow" not in sys.modules"""
    subprocess.run([sys.executable, "-c", program], check=True)
