import io
import pickle

import numpy as np
import pyarrow as pa
import pyarrow.dataset
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
from table_checks import open_source, read

from annstore.errors import InputError
from annstore.tables.columns.layout import Column
from annstore.tables.id_lists import read_ids

TABLE = pa.table({"id": range(100), "x": np.arange(100.0), "y": -np.arange(100.0), "zip": ["01", "2 é"] * 50})
POINTS = [[row, -row] for row in range(100)]


def ipc_stream(table):
    sink = io.BytesIO()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table, 30)
    return sink.getvalue()


WRITERS = {
    "parquet": lambda path: pq.write_table(TABLE, path, row_group_size=7, write_page_checksum=True),
    "ipc file": lambda path: pyarrow.feather.write_feather(TABLE, path, chunksize=30),
    "ipc stream": lambda path: path.write_bytes(ipc_stream(TABLE)),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_content_tells_the_format(tmp_path, kind):
    WRITERS[kind](tmp_path / "sites")
    assert read(tmp_path / "sites", 500, 300, ids="id", keep="zip").restored() == TABLE


@pytest.mark.parametrize("kind", WRITERS)
def test_a_damaged_file_is_named(tmp_path, kind):
    WRITERS[kind](path := tmp_path / "sites")
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="sites: cannot be read as"):
        read(path, keep="zip")


def test_pipes_take_arrow_streams_and_refuse_parquet(tmp_path):
    assert read(io.BytesIO(ipc_stream(TABLE)), ids="id", keep="zip").restored() == TABLE
    WRITERS["parquet"](tmp_path / "sites")
    with pytest.raises(InputError, match="Parquet cannot be read from a stream"):
        read(io.BytesIO((tmp_path / "sites").read_bytes()))


def test_npy_files(tmp_path):
    np.save(tmp_path / "a.npy", np.asfortranarray(POINTS, np.float32))
    np.save(tmp_path / "b.npy", np.array([(1, 2, "é")], [("x", "i4"), ("y", "f4"), ("name", "U3")]))
    np.save(tmp_path / "c.npy", np.array([[{}]]), allow_pickle=True)
    assert read(tmp_path / "a.npy", 500, 100).points == POINTS
    assert read(tmp_path / "b.npy", keep="name").restored().to_pylist() == [
        {"id": 0, "x": 1, "y": 2, "name": "é"}
    ]
    with pytest.raises(InputError, match=r"c\.npy: not a readable \.npy file"):
        read(tmp_path / "c.npy")


def test_folders_globs_and_lists_in_natural_order(tmp_path):
    paths = [tmp_path / f"part.{number}.parquet" for number in range(20)]
    for number, path in enumerate(paths):
        part = TABLE.slice(5 * number, 5)
        pq.write_table(part.select(["y", "zip", "x", "id"]) if number % 2 else part, path)
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / ".part.0.parquet.crc").write_text("x")
    for source in (tmp_path, tmp_path / "*", str(tmp_path / "**" / "*.parquet"), paths):
        assert read(source, 400).points == POINTS
    assert sorted(read(pyarrow.dataset.dataset(tmp_path)).points) == POINTS


def test_hive_partitions_are_columns(tmp_path):
    table = TABLE.append_column("year", pa.array([1999, None] * 50))
    pq.write_to_dataset(table, tmp_path, partition_cols=["zip", "year"])
    assert read(tmp_path, ids="id", keep=["zip", "year"]).restored().sort_by("id") == table


def test_files_of_different_types_and_formats_are_joined(tmp_path):
    pq.write_table(pa.table({"x": pa.array([0.5], pa.float32()), "k": pa.nulls(1)}), tmp_path / "a.parquet")
    (tmp_path / "b.csv").write_text("K,X\n007,0.1\n")
    restored = read(tmp_path, keep="k", per_site={"weights": [1, 2]}).restored()
    assert restored.to_pydict() == {"id": [0, 1], "x": [0.5, 0.1], "k": [None, "007"], "weight": [1, 2]}
    with pytest.raises(InputError, match="weights has 3 rows, but there are 2 sites"):
        read(tmp_path, coords="x", per_site={"weights": [1, 2, 3]})
    (tmp_path / "c.csv").write_text("z\n1\n")
    with pytest.raises(InputError, match=r"c\.csv: there is no column 'x'"):
        read(tmp_path, coords="x")


def test_missing_files_and_empty_folders(tmp_path):
    for name in ("absent.parquet", "*.csv"):
        with pytest.raises(FileNotFoundError):
            open_source(tmp_path / name)
    with pytest.raises(InputError, match="holds no Parquet"):
        open_source(tmp_path)


def test_parts_travel_and_name_rows_as_the_whole_does(tmp_path, monkeypatch):
    WRITERS["parquet"](tmp_path / "sites.parquet")
    monkeypatch.chdir(tmp_path)
    parts = open_source("sites.parquet", coords=["x", "y"]).parts(300)
    monkeypatch.chdir("/")
    assert len(parts) > 5 and all(part.portable for part in parts)
    *_, last = pickle.loads(pickle.dumps(parts[-1])).batches(32)
    assert last.where(last.count - 1, "coords", 1) == "sites.parquet, row 99, column 'y'"
    assert last.where(last.count - 1, "coords") == "sites.parquet, row 99, columns 'x', 'y'"


def test_one_giant_row_group_is_read_in_bounded_memory(tmp_path):
    rng = np.random.default_rng(0)
    notes = pa.DictionaryArray.from_arrays(np.zeros(600_000, np.int32), ["a note " * 15])
    table = pa.table({"x": rng.random(len(notes)), "y": rng.random(len(notes)), "note": notes})
    pq.write_table(table, tmp_path / "big.parquet", row_group_size=len(notes), store_schema=False)
    before, peak = pa.total_allocated_bytes(), 0
    for _ in open_source(tmp_path / "big.parquet", keep="note").parts(1 << 20)[0].batches(1 << 20):
        peak = max(peak, pa.total_allocated_bytes() - before)
    assert peak < 8 << 20


def test_lists_of_ids(tmp_path):
    for text in (
        "5\n-7\n\n9007199254740993\n",
        "key\n5\n-7\n9007199254740993",
        "a,ID\n,5\n,-7\n,9007199254740993",
    ):
        (tmp_path / "ids.txt").write_text(text)
        assert read_ids(tmp_path / "ids.txt", Column("id", "ids", "int64")).tolist() == [5, -7, 2**53 + 1]
    assert read_ids(pa.table({"id": [1], "shop": [2]}), Column("shop", "ids", "int64")).tolist() == [2]
    (tmp_path / "ids.txt").write_text("5\nsix\n")
    with pytest.raises(InputError, match=r"line 2.*'six' is not an integer"):
        read_ids(tmp_path / "ids.txt", Column("id", "ids", "int64"))


def test_every_numeric_column_of_the_parquet_test_files(real_data):
    usable = refused = 0
    for path in sorted((real_data / "parquet-testing").glob("*.parquet")):
        table = pq.read_table(path)
        for name in table.column_names:
            try:
                result = read(path, coords=name)
            except InputError as error:
                assert f"{path.name}: column {name!r} holds" in str(error)
                refused += 1
                continue
            assert all(f"column {name!r}" in fault for fault in result.faults)
            restored, expected = result.restored()[name], table[name].take(result.ids)
            assert restored.type == expected.type
            assert repr(restored.to_pylist()) == repr(expected.to_pylist())
            usable += 1
    assert usable > 100 and refused > 30


@pytest.mark.parametrize("name", ["delta_binary_packed", "delta_encoding_optional_column"])
def test_parquet_test_files_agree_with_their_csv(real_data, name):
    folder = real_data / "parquet-testing"
    coords = pq.read_schema(folder / f"{name}.parquet").names[:9]
    from_parquet = read(folder / f"{name}.parquet", coords=coords)
    assert read(folder / f"{name}_expect.csv", coords=coords).points == from_parquet.points
