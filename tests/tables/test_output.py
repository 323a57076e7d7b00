import csv
import datetime
import errno
import io
import json
import os
from decimal import Decimal

import duckdb
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet as pq
import pytest
import shapely
from table_checks import open_source, read

from annstore.errors import InputError
from annstore.tables.output import results
from annstore.tables.output.writers import write

TABLE = pa.table(
    {
        "id": [2**60 + 1, 2, 3],
        "point": pa.array([[0.1, 2], [3, 4], [5, -6]], pa.list_(pa.float32(), 2)),
        "name": ['a "b", c\n', "é", "007"],
    }
)


def batches_then(error=None, log=None):
    try:
        yield from TABLE.to_batches(2)
        if error:
            raise error
    finally:
        if log is not None:
            log.append("closed")


def test_result_names_never_clash():
    sites = pa.table({"x": [1.0], "distance": ["far"], "name": ["shop"], "site_distance": [1]})
    queries = pa.table({"x": [1.0], "id": [7], "name": ["home"]})
    own = ["query", "rank", "id", "distance"]
    layout = open_source(sites, coords="x", keep=["distance", "name", "site_distance"]).plan.layout
    carried = open_source(queries, keep=["id", "name", "x"], like=layout, queries=True).plan.layout
    assert results.ResultTable(own, layout.of("keep"), carried.of("keep"), False).schema.names[4:] == [
        *("site_site_distance", "name", "site_distance"),
        *("query_id", "query_name", "x"),
    ]


def test_results_restore_kept_types_and_leave_out_what_was_not_kept():
    kind = pa.DictionaryArray.from_arrays([1, 0], ["a", "b"])
    source = open_source(pa.table({"x": [1, 2**60 + 1], "kind": kind}), keep="kind")
    (batch,) = source.parts(99)[0].batches(999)
    two = np.arange(2)
    table = results.ResultTable(["query", "id"], source.plan.layout.of("keep"), [], False)
    result = table.batch([two, two], None, batch.kept, None)
    assert result.schema.names == ["query", "id", "kind"]
    assert result["kind"] == kind


def test_closing_a_reader_closes_its_generator():
    log = []
    with results.stream(TABLE.schema, batches_then(log=log)) as reader:
        assert isinstance(reader, pa.RecordBatchReader)
        next(reader)
    assert log == ["closed"]
    with pytest.raises(InputError, match="closed"):
        reader.read_all()


def test_a_readers_errors_keep_their_type():
    with pytest.raises(InputError, match="row 3"):
        results.stream(TABLE.schema, batches_then(InputError("row 3"))).read_all()


@pytest.mark.parametrize(
    "consume",
    [
        pa.table,
        lambda reader: pl.DataFrame(reader).to_arrow(),
        lambda reader: pa.table(duckdb.from_arrow(reader)),
        lambda reader: pyarrow.dataset.Scanner.from_batches(reader).to_table(),
        lambda reader: pa.Table.from_pandas(reader.read_pandas()),
    ],
)
def test_other_libraries_read_a_reader(consume):
    batches = [
        pa.record_batch({"kind": pa.array(words).dictionary_encode()}) for words in (["a", "b"], ["c"])
    ]
    table = consume(results.stream(batches[0].schema, (batch for batch in batches)))
    assert table["kind"].to_pylist() == ["a", "b", "c"]


@pytest.mark.parametrize("extension", ["parquet", "arrow", "arrows", "csv", "TSV", "csv.gz", "csv.zst"])
def test_what_is_written_reads_back(tmp_path, extension):
    path = tmp_path / f"out.{extension}"
    assert write(TABLE.to_reader(2), path) == 3
    assert read(path, ids="id", keep="name").restored().to_pylist() == TABLE.to_pylist()
    assert write(TABLE.slice(0, 0).to_reader(), path) == 0
    assert read(path, coords="point").points == []
    assert os.listdir(tmp_path) == [path.name]


@pytest.mark.parametrize("extension", ["parquet", "arrow"])
def test_dictionaries_may_differ_between_batches(tmp_path, extension):
    words = pa.chunked_array([pa.array(some).dictionary_encode() for some in (["a", "b"], ["c", None, "a"])])
    table = pa.table({"x": np.arange(5.0), "word": words})
    write(table.to_reader(), path := tmp_path / f"out.{extension}")
    assert read(path, keep="word").restored().drop_columns("id").to_pylist() == table.to_pylist()


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv", "jsonl.gz"])
@pytest.mark.parametrize("error", [InputError("bad row"), KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, extension, error):
    (path := tmp_path / f"out.{extension}").write_text("old")
    with pytest.raises(type(error)):
        write(results.stream(TABLE.schema, batches_then(error)), path)
    assert path.read_text() == "old" and os.listdir(tmp_path) == [path.name]


def test_parquet_in_a_pipe_has_no_footer_after_a_failure(capsysbinary):
    with pytest.raises(InputError):
        write(results.stream(TABLE.schema, batches_then(InputError("bad row"))), None, format="parquet")
    with pytest.raises(pa.ArrowInvalid):
        pq.read_table(io.BytesIO(capsysbinary.readouterr().out))


def test_unusable_destinations(tmp_path):
    with pytest.raises(InputError, match="extension names no format"):
        write(TABLE.to_reader(), tmp_path / "out.doc")
    with pytest.raises(FileNotFoundError, match=r"absent/out\.csv"):
        write(TABLE.to_reader(), tmp_path / "absent" / "out.csv")


def test_formulas_stay_text_in_csv(capsys):
    formulas = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "\tx", " =1"]
    column = pa.array([*formulas, "-5.5", "a;=1", None]).dictionary_encode()
    write(pa.table({"=name": column, "n": [-1] * 9}).to_reader(), None)
    output = capsys.readouterr().out
    expected = ["'=name", *("'" + formula for formula in formulas), "-5.5", "a;=1", ""]
    assert [row[0] for row in csv.reader(io.StringIO(output))] == expected
    assert output.endswith('"a;=1",-1\n,-1\n')


def test_json_lines_are_strict_json(capsys):
    columns = {
        "f": [1.0, float("nan"), None],
        "price": [Decimal("1.50"), None, None],
        "day": [datetime.date(2020, 1, 2), None, None],
        "bytes": [b"\xff", None, None],
        "nested": [{"a": [float("inf")]}, None, None],
        "flag": [True, None, None],
    }
    write(pa.table(TABLE.to_pydict() | columns).to_reader(), None, format="jsonl")
    rows = [json.loads(line, parse_constant=pytest.fail) for line in capsys.readouterr().out.splitlines()]
    first = {
        "f": 1.0,
        "price": 1.5,
        "day": "2020-01-02",
        "bytes": "ff",
        "nested": {"a": [None]},
        "flag": True,
    }
    assert rows[:2] == [TABLE.to_pylist()[0] | first, TABLE.to_pylist()[1] | dict.fromkeys(columns)]
    assert isinstance(rows[0]["f"], float)


def test_geometries_are_text_in_csv(capsys):
    field = pa.field("at", pa.binary(), metadata={"ARROW:extension:name": "geoarrow.wkb"})
    write(pa.table([[shapely.Point(1, 2.5).wkb]], schema=pa.schema([field])).to_reader(), None)
    assert capsys.readouterr().out == "at\nPOINT (1.0 2.5)\n"


@pytest.mark.parametrize("format", [None, "csv", "jsonl"])
def test_control_characters_do_not_reach_a_terminal(monkeypatch, format):
    class Terminal(io.BytesIO):
        def isatty(self):
            return True

    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(screen := Terminal()))
    write(pa.table({"n": [1, 100], "\x07": ["\x1b[2J\x9b\u202e", "東京"]}).to_reader(), None, format=format)
    shown = screen.getvalue().decode()
    assert shown.replace("\n", "").isprintable() and "東京" in shown
    if format is None:
        assert shown.splitlines() == ["  n  \\u0007", "  1  \\u001b[2J\\u009b\\u202e", "100  東京"]
    with pytest.raises(InputError, match="not for a terminal"):
        write(TABLE.to_reader(), None, format="parquet")
