"""Folders and files as Spark, pandas and their kin leave them."""

import builtins
import itertools
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import deltalake
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from cities import queried

import annstore
from annstore import InputError
from annstore.cli import main


def write(path, options=None, **columns):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path, **(options or {}))
    return path


def exported(index, name):
    return index.to_arrow().read_all()[name].to_pylist()


@pytest.mark.parametrize("partition_by", [None, ["region"]])
def test_a_delta_table_is_read_by_its_log(build, notes, without, partition_by):
    shops = pa.table({"shop": [1, 2], "x": [0.0, 1.0], "region": ["a b", "a b"]})
    deltalake.write_deltalake("shops", shops, partition_by=partition_by)
    deltalake.DeltaTable("shops").delete("shop = 1")
    index = build("shops", coords="x", keep=["shop", "region"])
    assert (exported(index, "shop"), exported(index, "region"), notes()) == ([2], ["a b"], "")
    assert len(build("shops/**/*.parquet", coords="x")) == 3
    assert "is a Delta table, but its log is not read" in notes()
    without("deltalake")
    assert len(build("shops", coords="x")) == 3
    assert "[delta] extra" in notes()


def test_a_partitioned_delta_table_comes_in_the_order_of_its_files(build):
    for part in range(6):
        deltalake.write_deltalake(
            "d", pa.table({"x": [0.5 + part], "p": [part]}), mode="append", partition_by=["p"]
        )
    for source in ("d", deltalake.DeltaTable("d")):
        assert exported(build(source), "x") == [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]


def test_a_delta_table_with_a_later_protocol_is_read_by_deltalake(build, notes):
    later = {"delta.enableDeletionVectors": "true"}
    deltalake.write_deltalake("d", pa.table({"x": [1.0, 2.0]}), configuration=later)
    deltalake.DeltaTable("d").delete("x = 1")
    assert exported(build("d"), "x") == [2]
    assert "no fixed order" in notes()


@pytest.mark.parametrize(("mark", "name"), [("metadata/v1.metadata.json", "Iceberg"), (".hoodie/a", "Hudi")])
def test_other_table_formats_are_named(build, notes, mark, name):
    write("table/data/a.parquet", x=[1.0])
    Path("table", mark).parent.mkdir()
    Path("table", mark).touch()
    assert len(build("table")) == 1
    assert f"{name} table" in notes()


def test_files_that_are_no_part_of_the_data(build, notes):
    write("out/a/1.parquet", x=[1.0])
    write("out/_temporary/0/2.parquet", x=[2.0])
    assert exported(build("out/**/*.parquet"), "x") == [1]
    assert exported(build("out/_temporary/*/*.parquet"), "x") == [2]
    assert not notes()
    assert exported(build(["out", "out/a/1.parquet"]), "x") == [1, 1]
    assert "1.parquet is reached more than once" in notes()


@pytest.mark.parametrize("source", [".", "*"])
def test_an_index_among_the_input_is_passed_over_and_its_lock_file_is_not_opened(build, monkeypatch, source):
    index, opened, real_open = build(write("a.parquet", x=[1.0])), [], open
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: opened.append(path) or real_open(path, *a, **k)
    )
    assert index.query_table(source).read_all().num_rows == 1
    with pytest.raises(InputError, match="an index or its lock file"):
        index.query_table(index.path + "-lock")
    assert main(["export", index.path, "-o", index.path + "-lock", "--format", "csv"]) == 2
    assert not [path for path in opened if str(path).endswith("-lock")]


@pytest.mark.parametrize("save", ["to_parquet", "to_feather"])
def test_a_pandas_index_that_only_metadata_holds(build, notes, save):
    index = build({"shop": [101, 102], "x": [0.0, 1.0]}, ids="shop")
    getattr(pd.DataFrame({"x": [5.0, 6.0]}, pd.RangeIndex(101, 103, name="shop")), save)("moved")
    index.add("moved", replace=True)
    assert (exported(index, "shop"), exported(index, "x"), notes()) == ([101, 102], [5, 6], "")
    index.add({"x": [9.0]}, replace=True)
    assert "replace=True replaces nothing" in notes()


@pytest.mark.parametrize("number", [float, int, Decimal])
def test_struct_fields_are_matched_by_name(build, number):
    one, two = number(1), number(2)
    write("1.parquet", at=[{"a": one, "b": two}], kept=[{"a": 1, "b": 2}])
    write("2.parquet", at=[{"b": two, "a": one}], kept=[{"b": 2, "a": 1}])
    index = build(["1.parquet", "2.parquet"], coords="at", keep="kept")
    index.add("2.parquet")
    assert exported(index, "at") == exported(index, "kept") == [{"a": 1, "b": 2}] * 3
    assert index.query_table("2.parquet", coords="at").read_all()["distance"].to_pylist() == [0]


def test_a_partition_keeps_its_zero(build):
    index = build(write("old/zip=55555/a.parquet", x=[0.0]), keep="zip")
    index.add(write("new/zip=01234/a.parquet", x=[1.0]))
    assert exported(index, "zip") == ["55555", "01234"]


@pytest.mark.parametrize(("stored", "text"), [(5, "01234"), (0.5, "9007199254740993")])
def test_text_that_a_number_would_alter_is_refused(build, stored, text):
    Path("a.csv").write_text(f"x,code\n1,{text}\n")
    with pytest.raises(InputError, match=f"'{text}' does not fit"):
        build({"x": [0.0], "code": [stored]}, keep="code").add("a.csv")


def test_int96_timestamps_beyond_nanoseconds(build, notes):
    times, old = [datetime(2020, 1, 1), datetime(9999, 12, 31)], {"use_deprecated_int96_timestamps": True}
    files = [write(f"{n}.parquet", old, x=[1.0], until=[time]) for n, time in enumerate(times)]
    assert build(files[0], keep="until").get([0]).schema.field("until").type == pa.timestamp("ns")
    assert exported(build(files, keep="until"), "until") == times
    assert "kept in microseconds" in notes()


DRIFTS = {
    "empty lists": ([[], ["a"]], [[], ["a"]]),
    "fractions": ([1, 0.5, ...], [1, 0.5, None]),
    "a new field": ([{"a": 1}, {"a": 0.5, "b": "x"}], [{"a": 1, "b": None}, {"a": 0.5, "b": "x"}]),
    "an absent column": ([..., "a", None], [None, "a", None]),
    "decimals": ([1, Decimal("1.5")], [1, 1.5]),
    "dates": ([date(2020, 1, 2), datetime(2020, 1, 2, 3)], [datetime(2020, 1, 2), datetime(2020, 1, 2, 3)]),
    "flags": ([True, 2], [1, 2]),
    "text": ([1, "01"], ["1", "01"]),
}


@pytest.mark.parametrize(("values", "unified"), DRIFTS.values(), ids=DRIFTS)
def test_schemas_that_drift_are_unified_in_any_order(build, values, unified):
    for n, value in enumerate(values):
        write(f"{n}.parquet", id=[n], x=[1.0], last=[n], **({} if value is ... else {"kept": [value]}))
    for order in itertools.permutations(range(len(values))):
        index = build([f"{n}.parquet" for n in order], coords="x", ids="id", keep=["kept", "last"])
        assert exported(index, "kept") == unified
        assert index.query_table([[1.0]]).schema.names[-2:] == ["kept", "last"]
    with pytest.raises(InputError, match="no column 'kpet'"):
        build("?.parquet", coords="x", keep="kpet")


def test_a_stored_struct_gains_a_field(build):
    index = build({"x": [0.0], "kept": [{"a": 1}]}, keep="kept")
    index.add({"x": [1.0], "kept": [{"b": ["x"], "a": 2}]})
    assert exported(index, "kept") == [{"a": 1, "b": None}, {"a": 2, "b": ["x"]}]


def test_sparks_vectors(build):
    kind = pa.struct(
        {"type": "int8", "size": "int32", "indices": pa.list_(pa.int32()), "values": pa.list_(pa.float64())}
    )
    rows = [(1, None, None, [1.0, 2.0, 3.0]), (0, 3, [0, 2], [4.0, 5.0]), (0, 3, [], [])]
    vectors = pa.array(rows, kind)
    index = build(write("a.parquet", features=vectors))
    assert [queried(index, point) for point in ([1, 2, 3], [4, 0, 5], [0, 0, 0])] == [(0, 0), (1, 0), (2, 0)]
    assert exported(index, "features") == vectors.to_pylist()
    for bad in (
        (0, 3, [3], [1.0]),
        (0, 3, [1, 1], [1.0, 2.0]),
        (0, 3, [0], []),
        (1, None, None, [1.0]),
        None,
    ):
        with pytest.raises(InputError, match="row 3"):
            build({"features": pa.array([*rows, bad], kind)})


def test_paths_and_partitions(build, notes):
    write("a b/w=0.5/1.parquet", x=[0.0])
    write("a b/w=2/1.parquet", x=[3.0])
    Path("a b/w=2/2.csv").touch()
    assert queried(build(Path("a b").resolve().as_uri(), coords="x", weights="w"), [2]) == (0, 1)
    assert "2.csv: it is empty, and is passed over" in notes()
    with pytest.raises(FileNotFoundError, match="No table matches this pattern"):
        annstore.build("b.ann", "a b/*.arrow")
