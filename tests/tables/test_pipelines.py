"""Tables through a real index."""

import io

import duckdb
import geopandas
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import annstore
from annstore.tables.output.writers import write

RNG = np.random.default_rng(5)
COUNT = 3000
SITES = pa.table(
    {
        "name": pa.array([f"shop é {row}" for row in range(COUNT)], pa.large_string()),
        "lat": RNG.random(COUNT, np.float32),
        "lon": RNG.integers(0, 2000, COUNT) / 2000,
        "shop": 2**60 + 3 * np.arange(COUNT),
        "pull": RNG.integers(1, 4, COUNT),
        "kind": pa.DictionaryArray.from_arrays(RNG.integers(0, 3, COUNT, np.int8), ["c", "a", "b"]),
    }
)
SETTINGS = {"coords": ["lon", "lat"], "ids": "shop", "weights": "pull", "keep": ["name", "kind"]}
HOMES = pa.table({"id": np.arange(200) * 7, "lon": RNG.random(200), "lat": RNG.random(200)})
POINTS = np.column_stack([HOMES["lon"], HOMES["lat"]])


@pytest.fixture
def index(tmp_path):
    with annstore.build(tmp_path / "shops.ann", SITES, **SETTINGS) as index:
        yield index


def exported(index, key="shop"):
    return index.to_arrow().read_all().sort_by(key)


def test_export_and_get_return_what_went_in(index):
    assert exported(index) == SITES
    assert index.get(SITES["shop"].take([9, 2, 9]).to_numpy()) == SITES.take([9, 2, 9])


@pytest.mark.parametrize("extension", ["parquet", "arrow", "csv"])
def test_an_index_built_from_an_export_gives_the_same_answers(index, tmp_path, extension):
    write(index.to_arrow(), path := tmp_path / f"export.{extension}")
    with annstore.build(tmp_path / "again.ann", path, **SETTINGS) as again:
        assert again.query_table(HOMES, 3, eps=0).read_all().to_pylist() == (
            index.query_table(HOMES, 3, eps=0).read_all().to_pylist()
        )


def test_a_join_agrees_with_one_done_in_sql(index):
    connection = duckdb.connect()
    connection.register("sites", SITES)
    connection.register("homes", HOMES)
    expected = connection.sql("""
        select h.id, s.shop, s.name, s.kind from homes h, sites s
        qualify row_number() over (
            partition by h.id order by s.pull * sqrt((h.lon - s.lon) ^ 2 + (h.lat - s.lat) ^ 2), s.shop) <= 2
    """).fetchall()
    connection.register("joined", index.query_table(pl.DataFrame(HOMES).lazy(), 2, eps=0, carry=["id"]))
    assert sorted(connection.sql("select query_id, id, name, kind from joined").fetchall()) == sorted(
        expected
    )


def test_a_join_leaves_out_missing_neighbours(index):
    distances, ids = index.query(POINTS, 3, max_distance=0.02)
    queries, ranks = np.nonzero(ids != annstore.MISSING)
    joined = index.query_table(POINTS, 3, max_distance=0.02).read_all()
    assert 0 < len(joined) < ids.size
    assert joined.select(range(4)) == pa.table(
        {"query": queries, "rank": ranks, "id": ids[queries, ranks], "distance": distances[queries, ranks]}
    )
    assert index.query_table(HOMES[:0]).read_all() == joined[:0]


def test_bad_queries_stop_a_join_or_are_skipped(index, caplog):
    text = b"LAT;LON;Zip\n0,5;0,25;01\nnan;1;02\n;1;03\n0,1;0,2;04\n"
    with pytest.raises(annstore.InputError, match=r"row 1 \(line 3\), column 'LAT'"):
        index.query_table(io.BytesIO(text)).read_all()
    joined = index.query_table(io.BytesIO(text), carry=["zip"], skip_bad_rows=True).read_all()
    assert joined.select(["query", "zip"]).to_pydict() == {"query": [0, 3], "zip": ["01", "04"]}
    assert joined["id"].to_pylist() == index.query([[0.25, 0.5], [0.2, 0.1]]).ids[:, 0].tolist()
    assert "skipped 2 bad rows" in caplog.text


def test_rows_added_in_other_forms_lose_nothing(index, tmp_path):
    (tmp_path / "more.csv").write_text("Shop;Lon;Lat;Pull;Name;Kind\n1;0,1;0,2;1,5;007;new\n")
    index.add(tmp_path / "more.csv")
    index.add([[0.3, 0.4]], ids=[2], weights=[2])
    index.delete([2**60])
    added = [
        {"name": "007", "lat": 0.2, "lon": 0.1, "shop": 1, "pull": 1.5, "kind": "new"},
        {"name": None, "lat": 0.4, "lon": 0.3, "shop": 2, "pull": 2, "kind": None},
    ]
    for _ in ("before compact", "after"):
        assert exported(index).to_pylist() == added + SITES[1:].to_pylist()
        assert index.query_table([[0.1, 0.2]]).read_all()["kind"].to_pylist() == ["new"]
        index.compact()


def test_a_reader_keeps_its_snapshot(index):
    reader = index.to_arrow()
    index.delete(SITES["shop"].to_numpy())
    assert reader.read_all().sort_by("shop") == SITES
    assert len(exported(index)) == 0


def test_geopandas_in_and_out(tmp_path):
    towns = geopandas.GeoDataFrame(
        {"town": ["a", "b"]}, geometry=shapely.points([[2, 48], [13, 52]]), crs=4326
    )
    with annstore.build(tmp_path / "t.ann", towns, keep=["town", "geometry"], distance="geographic") as index:
        index.add([[-3.0, 40.0]])
        write(index.query_table(towns[::-1], 3), tmp_path / "near.parquet")
    near = geopandas.read_parquet(tmp_path / "near.parquet")
    assert near.crs == towns.crs
    assert near.geometry.x.tolist() == [13, 2, -3, 2, 13, -3]


def test_the_parquet_test_files_build_or_say_why(real_data, tmp_path):
    built = []
    for path in sorted((real_data / "parquet-testing").glob("*.parquet")):
        table = pq.read_table(path)
        numeric = [
            field.name
            for field in table.schema
            if pa.types.is_integer(field.type) or pa.types.is_floating(field.type)
        ]
        coords = [name for name in numeric if not table[name].null_count][:2] or table.column_names[:1]
        keep = [name for name in table.column_names if name not in coords and name != "id"]
        try:
            index = annstore.build(tmp_path / path.stem, path, coords=coords, keep=keep, diagram=False)
        except annstore.InputError as error:
            assert f"{path.name}, row" in str(error) and repr(coords[0]) in str(error)
            continue
        with index:
            back = exported(index, "id_" if "id" in coords else "id")
        assert back.select(coords + keep).to_pylist() == table.select(coords + keep).to_pylist()
        built.append(path.name)
    assert len(built) == 13
