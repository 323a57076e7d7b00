import datetime
import struct
from decimal import Decimal

import duckdb
import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from table_checks import open_source, read

from annstore.errors import CorruptIndexError
from annstore.tables.stored import kept

ROWS = [[1, 2], [3, 4], [5, 6], [7, 8]]
NUMBER_TYPES = [
    *map(pa.type_for_alias, ["int8", "uint16", "int32", "int64", "uint64", "float16", "float32", "float64"]),
    pa.decimal128(9, 3),
    pa.decimal256(50, 0),
    pa.dictionary(pa.int8(), pa.int64()),
]
VECTORS = {
    "list": pa.array(ROWS, pa.list_(pa.float32())),
    "large list": pa.array(ROWS, pa.large_list(pa.int64())),
    "list view": pa.array(ROWS, pa.list_view(pa.float64())),
    "fixed-size list": pa.array(ROWS, pa.list_(pa.int16(), 2)),
    "decimals": pa.array(ROWS, pa.list_(pa.decimal128(4, 1))),
    "tensor": pa.FixedShapeTensorArray.from_numpy_ndarray(np.array(ROWS, np.float32)),
    "struct": pa.array([{"a": x, "b": float(y)} for x, y in ROWS]),
    "struct y first": pa.array([{"y": y, "x": x} for x, y in ROWS]),
}
KEPT = {
    "text": pa.array(["a", None, "é" * 30, ""], pa.string_view()),
    "bytes": pa.array([b"\0", None, b"b", b""], pa.binary_view()),
    "ordered": pa.DictionaryArray.from_arrays(
        pa.array([2, None, 0, 2], pa.int8()), ["low", "unused", "high"], ordered=True
    ),
    "when": pa.array([datetime.datetime(2020, 1, 2)] * 4, pa.timestamp("ns", "UTC")),
    "tags": pa.array([["a"], [], None, ["b", "a"]], pa.list_(pa.dictionary(pa.int32(), pa.string()))),
    "record": pa.array([{"a": "x"}, None, {"a": None}, {"a": "y"}], pa.struct({"a": pa.string_view()})),
    "map": pa.array([[("k", 1)], None, [], []], pa.map_(pa.string(), pa.int8())),
    "uuid": pa.array([bytes(16)] * 4, pa.uuid()),
    "runs": pa.RunEndEncodedArray.from_arrays([3, 4], ["x", "y"]),
    "nothing": pa.nulls(4),
    "flag": pa.array([True, False, None, True]),
}


def sliced_and_chunked(table):
    return pa.concat_tables([table.slice(1, 1), table.slice(0, 0), table.slice(2)])


def assert_same(found, expected):
    assert found.schema == expected.schema
    assert found.to_pylist() == expected.to_pylist()


@pytest.mark.parametrize("kind", NUMBER_TYPES, ids=str)
def test_columns_of_any_number_type(kind):
    column = pa.array([Decimal(v) if pa.types.is_decimal(kind) else v for v in (9, 1, 2, 3)], kind)
    table = sliced_and_chunked(pa.table({"y": column, "key": column, "x": column.take([3, 2, 1, 0])}))
    result = read(table, coords=["x", "y"], ids="key")
    assert result.points == [[2, 1], [1, 2], [9, 3]]
    assert result.ids.tolist() == [1, 2, 3]
    assert_same(result.restored(), table)


@pytest.mark.parametrize("form", VECTORS)
def test_one_column_of_vectors(form):
    table = sliced_and_chunked(pa.table({"id": [0, 1, 2, 3], "at": VECTORS[form]}))
    result = read(table, batch_bytes=100, ids="id")
    assert result.points == ROWS[1:]
    assert_same(result.restored(), table)


def test_matrices_as_nested_lists_and_tensors():
    matrices = np.arange(16.0).reshape(4, 2, 2)
    for column in (pa.array(matrices.tolist()), pa.FixedShapeTensorArray.from_numpy_ndarray(matrices)):
        table = pa.table({"id": range(4), "at": VECTORS["list"], "m": column}).slice(1)
        result = read(table, ids="id", per_site={"covariances": "m"})
        assert result.numbers["covariances"].tolist() == matrices[1:].reshape(3, 4).tolist()
        assert_same(result.restored(), table)


@pytest.mark.parametrize("name", KEPT)
def test_kept_columns_of_any_type(name):
    table = sliced_and_chunked(pa.table({"id": range(4), name: KEPT[name], "at": VECTORS["list"]}))
    assert_same(read(table, batch_bytes=64, ids="id", keep=name).restored(), table)


def test_a_dictionary_keeps_its_order_and_unused_values():
    table = pa.table({"at": VECTORS["list"], "level": KEPT["ordered"]})
    assert read(table, keep="level").restored()["level"].equals(table["level"])


def test_small_dictionaries_may_together_outgrow_their_index_type(tmp_path):
    words = [f"word {number}" for number in range(300)]
    kind = pa.dictionary(pa.int8(), pa.string())
    chunks = [pa.array(words[start : start + 100], kind) for start in (0, 100, 200)]
    table = pa.table({"x": np.arange(300.0), "word": pa.chunked_array(chunks)})
    pq.write_table(table, tmp_path / "in.parquet", row_group_size=100)
    for source in (table, tmp_path / "in.parquet"):
        assert read(source, keep="word").restored()["word"].to_pylist() == words


def test_values_that_float64_would_round_come_back_exactly():
    table = pa.table(
        {
            "id": [2**63 - 1, 2**53 + 1],
            "x": [2**60 + 1, 5],
            "y": [Decimal("0.1234567890123456789012"), Decimal("48.8566")],
        }
    )
    result = read(table, coords=["x", "y"], ids="id", keep=["y"])
    assert result.points == [[2.0**60, 0.1234567890123456789012], [5, 48.8566]]
    assert_same(result.restored(), table)


def test_bad_rows_are_named_and_the_others_read():
    table = pa.table({"at": [[9.0], [1, 2], None, [3, None], [], [5, 6]], "w": [1, 1, 1, 1, 1, None]})
    for batch_bytes in (1, 1 << 20):
        result = read(table, batch_bytes=batch_bytes, per_site={"weights": "w"})
        assert result.points == [[1, 2]]
        assert result.faults == [
            "row 0, column 'at': the list has 1 values, but the others have 2",
            "row 2, column 'at': the value is missing",
            "row 3, column 'at': the value is missing",
            "row 4, column 'at': the list has 0 values, but the others have 2",
            "row 5, column 'w': the value is missing",
        ]


FRAME = {"id": [2**60 + 1, 7], "lon": [2.35, -0.13], "lat": [48.86, 51.5], "name": ["Paris", None]}
LIBRARIES = {
    "dict": dict,
    "record batch": pa.record_batch,
    "reader": lambda data: pa.table(data).to_reader(1),
    "pandas": pd.DataFrame,
    "pandas nullable": lambda data: pd.DataFrame(data).convert_dtypes(),
    "pandas indexed": lambda data: pd.DataFrame(data).set_index("id"),
    "pandas objects": lambda data: pd.DataFrame(data | {"junk": [1, "a"]}, index=[5, 3], dtype=object),
    "pandas categories": lambda data: pd.DataFrame(data).astype({"name": "category"}),
    "polars": pl.DataFrame,
    "polars categories": lambda data: pl.DataFrame(data).cast({"name": pl.Categorical}),
    "polars lazy": pl.LazyFrame,
    "duckdb": lambda data: duckdb.from_arrow(pa.table(data)),
    "duckdb decimals": lambda _: duckdb.sql(
        f"from (values ({2**60 + 1}::hugeint, 2.35, 48.86, 'Paris'), (7, -0.13, 51.5, null))"
        " t(id, lon, lat, name)"
    ),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_frames_of_real_libraries(library):
    result = read(LIBRARIES[library](FRAME), ids="id", keep=["name"])
    assert result.points == [[2.35, 48.86], [-0.13, 51.5]]
    assert result.restored().select(["id", "name"]).to_pydict() == {key: FRAME[key] for key in ("id", "name")}


def test_vector_columns_of_real_libraries():
    for frame in (
        pd.DataFrame({"at": list(np.array(ROWS, np.float32))}),
        pd.Series(ROWS),
        pl.DataFrame({"at": ROWS}),
        pl.Series(np.array(ROWS)),
        duckdb.sql("select [2 * i + 1, 2 * i + 2]::float[2] as v from range(4) t(i)"),
    ):
        assert read(frame).points == ROWS


@pytest.fixture(scope="module")
def cities():
    return geopandas.GeoDataFrame({"name": list("abcd")}, geometry=shapely.points(ROWS), crs=4326)


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow", "frame"])
def test_geoparquet_goes_in_and_comes_out(cities, tmp_path, encoding):
    if encoding != "frame":
        cities.to_parquet(tmp_path / "in.parquet", geometry_encoding=encoding, write_covering_bbox=True)
    result = read(cities if encoding == "frame" else tmp_path / "in.parquet", keep="name")
    assert result.points == ROWS
    pq.write_table(result.restored(), tmp_path / "out.parquet")
    back = geopandas.read_parquet(tmp_path / "out.parquet")
    assert back.crs == cities.crs
    assert back.drop(columns="id").equals(cities)


def test_every_spelling_of_a_point_is_read_and_kept():
    spellings = [
        shapely.to_wkb(shapely.Point(1, 2), byte_order=0),
        shapely.to_wkb(shapely.set_srid(shapely.Point(3, 4), 4326), include_srid=True),
        struct.pack("<BI3d", 1, 2001, 5, 6, 99),
        shapely.Point(7, 8).wkb,
    ]
    bad = [shapely.Point().wkb, shapely.Point(1, 2, 3).wkb, b"\x01", None]
    result = read(pa.table({"geom": spellings + bad}), coords="geom")
    assert result.points == ROWS
    assert result.restored()["geom"].to_pylist() == spellings
    causes = ["empty", "3 coordinates", "not a point", "missing"]
    assert all(cause in fault for cause, fault in zip(causes, result.faults, strict=True))


def test_native_lines_are_not_taken_for_vectors(tmp_path):
    roads = geopandas.GeoDataFrame(geometry=[shapely.LineString(ROWS)])
    roads.to_parquet(tmp_path / "roads.parquet", geometry_encoding="geoarrow")
    for source in (tmp_path / "roads.parquet", roads.to_arrow(geometry_encoding="geoarrow")):
        assert open_source(source).plan.has_shapes


def test_pandas_own_types_and_integer_labels():
    frame = pd.DataFrame(ROWS).assign(year=pd.period_range("2020", periods=4), band=pd.cut([1, 2, 3, 9], 2))
    restored = read(frame, coords=[0, 1], keep={"year", "band"}).restored()
    assert restored.drop_columns("id").to_pylist() == pa.table(frame.rename(columns=str)).to_pylist()


def test_a_kept_slice_is_stored_without_the_rest():
    words = pa.array([f"a long enough word {number}" for number in range(10_000)])
    table = pa.table({"a": words.dictionary_encode(), "b": words.cast(pa.string_view()), "c": words})
    rows = table.append_column("x", pa.array(np.zeros(len(table)))).slice(5000, 2)
    (data,) = read(rows, keep=table.column_names).stored
    assert len(data) < 1000
    assert kept.decode(data).to_pylist() == table.slice(5000, 2).to_pylist()


def test_damaged_kept_records_never_crash():
    data = kept.encode(pa.table({"name": ["ab", "cd"], "tags": [[1], [2, 3]]}))
    refused = 0
    for position in range(len(data)):
        try:
            kept.decode(data[:position] + bytes([data[position] ^ 0x81]) + data[position + 1 :]).to_pylist()
        except CorruptIndexError:
            refused += 1
    assert refused > len(data) // 4
    with pytest.raises(CorruptIndexError):
        kept.decode(data[:200])


def test_a_run_of_kept_blocks_may_change_its_types_and_is_checked_throughout():
    tables = [pa.table({"name": names}) for names in (["a", None], ["bc"], [1.5], ["d"], ["e"])]
    decoder = kept.Decoder()
    for table in tables:
        assert decoder.decode(kept.encode(table)).to_pylist() == table.to_pylist()
    for spoiled in (
        kept.encode(tables[0])[:-24],
        kept.encode(pa.table({"name": ["wxyz"]})).replace(b"wx", b"\xff\xff"),
    ):
        with pytest.raises(CorruptIndexError, match="kept columns"):
            decoder.decode(spoiled)
