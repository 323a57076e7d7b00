"""A reader gives the file that was named and the values that it holds, or says why not."""

import datetime
import http.server
import json
import os
import shutil
import sqlite3
import struct
import subprocess
import sys
import threading
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import dask.dataframe as dd
import deltalake
import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from astropy.table import Table
from cities import TO_PARIS, cities, cologne, nearest, places
from processes import in_child

import annstore
from annstore import InputError
from annstore.cli import main
from annstore.plot import save_map

SAVERS = {
    "csv": lambda path: cities().to_csv(path, index=False),
    "parquet": lambda path: cities().to_parquet(path),
    "feather": lambda path: cities().to_feather(path),
    "npy": lambda path: np.save(path, cities().to_records(index=False)),
    "xlsx": lambda path: cities().to_excel(path, index=False),
    "delta": lambda path: deltalake.write_deltalake(
        path, cities().assign(part="a b%20"), partition_by=["part"]
    ),
    **dict.fromkeys(["geojson", "gpkg", "shp"], lambda path: places().to_file(path)),
}


def exported(source, **options):
    with annstore.build(None, source, keep="*", **options) as index:
        return index.to_arrow().read_all()


@pytest.mark.parametrize(
    "stem", ["new!sites", "a;b", "a%20b", "a?b#c {d}", "~[a]", os.fsdecode(b"caf\xe9")], ids=ascii
)
@pytest.mark.parametrize("extension", SAVERS)
def test_a_path_is_only_a_path(stem, extension):
    SAVERS[extension](f"plain.{extension}")
    Path(stem).mkdir()
    for part in Path().glob("plain.*"):
        part.rename(Path(stem, stem + part.suffix))
    places(4326, [0], [0]).to_file("sites.geojson")
    is_refused = not stem.isprintable() and extension in ("delta", "gpkg", "shp")
    if is_refused:
        with pytest.raises(InputError, match="utf-8"):
            nearest(cologne(), f"{stem}/{stem}.{extension}")
    else:
        assert nearest(cologne(), f"{stem}/{stem}.{extension}") == [TO_PARIS]


def test_a_zipped_layer_under_an_awkward_name():
    places().to_file("a.shp")
    with zipfile.ZipFile("a!b;{c.zip", "w") as archive:
        for part in Path().glob("a.*"):
            archive.write(part)
    assert nearest(cologne(), "a!b;{c.zip") == [TO_PARIS]


@pytest.mark.parametrize(("column", "value"), [("cost", "'n/a'"), ("staff", "1.5"), ("staff", "70000")])
def test_a_value_that_does_not_fit_its_column_in_a_geopackage(column, value):
    places().assign(cost=1.5, staff=np.int16(2)).to_file("a.gpkg", SPATIAL_INDEX="NO")
    with sqlite3.connect("a.gpkg") as file:
        file.execute(f"update a set {column} = {value} where fid = 2")
    with pytest.raises(InputError, match=f"column '{column}' is declared .*, but holds {value}"):
        nearest(cologne(), "a.gpkg", costs="cost")
    assert nearest(cologne(), "a.gpkg", keep=[]) == [TO_PARIS]


def test_a_value_that_does_not_fit_its_column_in_a_shapefile():
    places().assign(cost=[1.5, 2.5, 3.5]).to_file("a.shp")
    Path("a.dbf").write_bytes(Path("a.dbf").read_bytes().replace(b"2.5", b"n/a"))
    with pytest.raises(InputError, match=r"does not fit its column.*n/a"):
        nearest(cologne(), "a.shp", costs="cost")
    assert nearest(cologne(), "a.shp", keep=[]) == [TO_PARIS]


@pytest.mark.parametrize("cell", [b"n/a", b"1.5"])
@pytest.mark.parametrize("path", ["a.shp", "a.zip"])
def test_what_is_no_integer_among_those_of_a_shapefile(cell, path):
    places().assign(staff=[111, 222, -333]).to_file("a.shp")
    assert exported("a.shp")["staff"].to_pylist() == [111, 222, -333]
    Path("a.dbf").write_bytes(Path("a.dbf").read_bytes().replace(b"222", cell))
    with zipfile.ZipFile("a.zip", "w") as archive:
        for extension in ("shp", "shx", "dbf", "prj"):
            archive.write(f"a.{extension}", f"layers/a.{extension}")
    with pytest.raises(InputError, match=f"column 'staff' is declared int64, but holds '{cell.decode()}'"):
        exported(path)


def test_a_warning_of_gdal_is_passed_on_unless_it_made_a_value_up(notes):
    places().assign(day=pd.Timestamp("2026-01-02")).to_file("a.gpkg", SPATIAL_INDEX="NO")
    with sqlite3.connect("a.gpkg") as file:
        file.execute("update a set day = '2026/01/03' where fid = 2")
    exported("a.gpkg")
    assert "GDAL says" in notes()
    with sqlite3.connect("a.gpkg") as file:
        file.execute("update a set day = 'soon' where fid = 2")
    with pytest.raises(InputError, match=r"does not fit its column.*soon"):
        exported("a.gpkg")


def test_parts_of_a_shapefile_that_do_not_agree(notes):
    places().assign(name=list("abc")).to_file("p.shp")
    table = Path("p.dbf").read_bytes()
    Path("p.dbf").write_bytes(table[:4] + struct.pack("<I", 2) + table[8:])
    with pytest.raises(InputError, match=r"3 shapes, but its \.dbf file has 2 rows"):
        exported("p.shp")
    Path("p.dbf").rename("p.Dbf")
    assert len(exported("p.shp")) == 3
    assert "p.Dbf is not read; rename it to p.dbf" in notes()


def geojson(features, **members):
    point = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [2.35, 48.86]}, "properties": {}}
    collection = {
        "type": "FeatureCollection",
        "features": [point | feature for feature in features],
        **members,
    }
    Path("a.geojson").write_text(json.dumps(collection))
    return "a.geojson"


def test_the_ids_of_geojson_features():
    assert exported(geojson({"id": key} for key in (1, 2, 3)), ids="id")["id"].to_pylist() == [1, 2, 3]
    assert "id_" not in exported("a.geojson").column_names
    assert exported(geojson({"id": key} for key in (5, "A17", 7)), ids="id")["id"].to_pylist() == [
        "5",
        "A17",
        "7",
    ]
    assert exported(geojson({"id": key} for key in (5, 5, 7)))["id"].to_pylist() == [5, 5, 7]
    with pytest.raises(InputError, match="the id 5 is repeated"):
        exported("a.geojson", ids="id")


@pytest.mark.parametrize(
    ("first", "late", "expected"),
    [
        (1, 0.5, [1, 0.5]),
        (1, "n/a", ["1", "n/a"]),
        (True, 2, ["true", "2"]),
        (2**60 + 1, 0.5, [str(2**60 + 1), "0.5"]),
        (None, [1, 2], [None, [1, 2]]),
        ([], ["a"], [[], ["a"]]),
        ([1.5], [True], ["[1.5]", "[true]"]),
        ([{"a": 1}], [{}], ['[{"a": 1}]', "[{}]"]),
        ("\U0001f600", "cut \ud83d", ["\U0001f600", "cut \ufffd"]),
        ({"a": 1}, {"b": "é"}, ['{"a": 1}', '{"b": "é"}']),
    ],
)
@pytest.mark.parametrize("between", [0, 12_000])
def test_the_properties_of_geojson_features(first, late, expected, between):
    table = exported(geojson({"properties": {"v": value}} for value in [first, *[None] * between, late]))
    assert table["v"].take([0, between + 1]).to_pylist() == expected


def test_no_geojson_feature_is_lost():
    geojson(
        [{}, {"type": "feature"}, {"geometry": {"type": "Point", "coordinates": "here"}}, {"geometry": None}]
    )
    assert [site for site, _ in nearest("a.geojson", cities())] == [0, 0, None, None]
    lines = map(json.dumps, json.loads(Path("a.geojson").read_text())["features"])
    Path("b.geojson").write_text("\x1e" + "\n\x1e".join(lines))
    assert nearest("b.geojson", cities()) == nearest("a.geojson", cities())
    Path("a.geojson").write_text(Path("a.geojson").read_text().removesuffix("]}"))
    with pytest.raises(InputError, match="cannot be read as GeoJSON"):
        exported("a.geojson")


def test_whole_numbers_of_geojson_can_take_a_fraction_later(build):
    index = build(geojson([{"properties": {"v": 1}}]), keep="v")
    index.add(geojson([{"properties": {"v": 1.5}}]))
    assert index.to_arrow().read_all()["v"].to_pylist() == [1, 1.5]


UTM = {"type": "name", "properties": {"name": "http://www.opengis.net/gml/srs/epsg.xml#25832"}}
STORE = {
    "properties": {"features": ["wifi"]},
    "geometry": {"type": "point", "coordinates": [571666, 5539109]},
    "type": "Feature",
}


@pytest.mark.parametrize(
    "content",
    [
        STORE | {"crs": UTM},
        {"crs": UTM, "fields": ["name", "crs"], "features": [STORE], "count": 1234567},
        {
            "spatialReference": {"wkid": 25832},
            "geometryType": "esriGeometryPoint",
            "features": [{"attributes": {}, "geometry": {"x": 571666, "y": 5539109}}],
        },
    ],
    ids=["one feature", "foreign members", "Esri's"],
)
@pytest.mark.parametrize("block", [1, 1 << 20])
def test_only_the_outermost_members_describe_a_geojson_file(content, block, monkeypatch):
    monkeypatch.setattr("annstore.tables.readers.json_stream._BLOCK_CHARACTERS", block)
    Path("a.json").write_text(json.dumps(content, indent=100))
    joined = annstore.join({"lon": [10.0], "lat": [50.0]}, "a.json").read_all()
    assert joined["distance"].to_pylist() == [pytest.approx(0.93, abs=0.01)]


def test_an_error_in_geojson_names_its_line():
    Path("a.geojson").write_text('{"features": [' + f"{json.dumps(STORE)},\n" * 20_000 + '{"type" 1}]}')
    with pytest.raises(InputError, match="Expecting ':' delimiter on line 20,001, at '1"):
        exported("a.geojson")


def test_a_link_in_geojson_is_not_followed(notes):
    requests = []

    class Recorder(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    with http.server.HTTPServer(("127.0.0.1", 0), Recorder) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        link = {"type": "link", "properties": {"href": f"http://127.0.0.1:{server.server_port}/crs"}}
        found = nearest(cologne(), geojson([{}], crs=link))
        server.shutdown()
    assert (found, requests) == ([TO_PARIS], [])
    assert "its crs is a link, which is not followed" in notes()


NOON = datetime.datetime(2026, 1, 2, 12)


@pytest.mark.parametrize("make", [dict, pd.DataFrame])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([NOON.date(), NOON], [NOON.replace(hour=0), NOON]),
        ([1, "A2", None], ["1", "A2", None]),
        ([0.5, True], ["0.5", "True"]),
        (["a", np.nan], ["a", None]),
        ([1, pd.NA], [1, None]),
        ([NOON, pd.NaT], [NOON, None]),
        ([b"a", bytearray(b"b"), "c"], [b"a", b"b", b"c"]),
        ([datetime.timedelta(1), pd.Timedelta(days=2)], [datetime.timedelta(1), datetime.timedelta(2)]),
        ([NOON, 5], [str(NOON), "5"]),
        ([NOON.replace(tzinfo=datetime.UTC), NOON], [f"{NOON}+00:00", str(NOON)]),
    ],
)
def test_python_objects_keep_their_values(make, values, expected):
    table = make({"x": np.zeros(len(values)), "v": np.array(values, object)})
    assert exported(table, coords="x")["v"].to_pylist() == expected


def test_nested_objects_of_a_frame():
    def kept(*values):
        return exported(pd.DataFrame({"x": [0, 1], "v": values}), coords="x")["v"].to_pylist()

    assert kept({"fax": np.nan}, {"fax": "3"}) == [{"fax": None}, {"fax": "3"}]
    assert kept([1, np.nan], (2,)) == [[1, None], [2]]
    for values in ((np.arange(2000), "x"), ([NOON.date()], [NOON])):
        with pytest.raises(InputError, match="column 'v' cannot be read: it mixes"):
            kept(*values)


def test_python_objects_in_polars():
    frame = pl.DataFrame({"x": [0, 1], "v": pl.Series([1, "A2"], dtype=pl.Object)})
    assert exported(frame, coords="x")["v"].to_pylist() == ["1", "A2"]


def test_a_column_that_only_a_delta_tables_schema_has():
    deltalake.write_deltalake("d", pa.table({"x": [0.0]}))
    deltalake.DeltaTable("d").alter.add_columns(deltalake.Field("name", "string"))
    assert exported("d")["name"].to_pylist() == [None]


def test_delta_partitions_have_the_types_of_their_schema():
    table = pa.table(
        {"x": [0.0, 1.0], "open": [False, True], "zip": ["10115", None], "day": [NOON.date()] * 2}
    )
    deltalake.write_deltalake("d", table, partition_by=["open", "zip", "day"])
    assert exported("d").drop_columns("id").to_pylist() == table.to_pylist()


def test_a_delta_table_in_a_forked_child():
    deltalake.write_deltalake("d", pa.table({"x": [0.0]}))

    def read():
        with pytest.raises(InputError, match="forked process"):
            exported("d")

    in_child(read)


@pytest.mark.parametrize("column", ["x", "size"])
def test_a_dask_frame_whose_meta_is_wrong(build, column):
    frame = pd.DataFrame({"x": [1], "size": [1]})
    lying = dd.from_pandas(frame).map_partitions(lambda part: part.assign(**{column: 1.5}), meta=frame[:0])
    with pytest.raises(InputError, match=f"column '{column}': 1.5 does not fit"):
        exported(lying, coords="x")
    with pytest.raises(InputError, match=f"column '{column}': 1.5 does not fit"):
        annstore.dask.query(build({"x": [0.0]}).path, lying, carry="size").compute()


@pytest.mark.parametrize("make", [pl.DataFrame, pl.LazyFrame])
def test_a_polars_column_that_arrow_lacks(build, make):
    frame = make({"x": [0.0], "hash": pl.Series([2**127 - 1], dtype=pl.Int128)})
    assert build(frame).info()["columns"]["coords"] == ["x"]
    assert exported(frame)["hash"].to_pylist() == [str(2**127 - 1)]


def test_a_folder_counts_once_however_it_is_reached():
    Path("data/v1").mkdir(parents=True)
    cities().to_parquet("data/v1/a.parquet")
    Path("data/latest").symlink_to("v1")
    Path("data/v1/up").symlink_to("..")
    assert len(exported("data")) == len(exported("data/*")) == 3


def test_a_time_with_no_zone_is_said_to_be_taken_as_utc(build, notes):
    in_tokyo = pa.array([NOON], pa.timestamp("us", "Asia/Tokyo"))
    for first, later in ((in_tokyo, [NOON]), ([NOON], in_tokyo)):
        build({"x": [0.0], "at": first}, keep="at").add({"x": [1.0], "at": later})
        assert "times with a zone and times with none, which are taken as UTC" in notes()


@pytest.mark.parametrize("run", [duckdb.sql, duckdb.execute])
def test_duckdb_in_and_out_on_its_default_connection(build, run):
    queries, sites = (
        "select i::double as x, 0.0::double as y from range(1000) t(i)",
        "select 0.0::double as x, 0.0::double as y",
    )
    index = build(run(sites))
    for found in (annstore.join(run(queries), duckdb.sql(sites)), index.query_table(run(queries))):  # noqa: B007
        duckdb.sql("select 1").fetchall()
        assert duckdb.sql("select count(*), max(distance) from found").fetchall() == [(1000, 999)]


def test_formats_and_types_that_are_not_read_are_named():
    Table.from_pandas(cities()).write("a.fits")
    with pytest.raises(InputError, match=r"FITS files are not read.*astropy"):
        exported("a.fits")
    kind = pa.int64()
    for _ in range(64):
        kind = pa.list_(kind)
    table = pa.table({"x": [0.0], "deep": pa.nulls(1, kind)})
    with pytest.raises(InputError, match="column 'deep' is nested more than 60 deep"):
        exported(table, coords="x")
    shallower = table.set_column(1, "deep", pa.nulls(1, kind.value_type.value_type.value_type.value_type))
    assert len(exported(shallower, coords="x")) == 1


def test_output_that_is_not_what_it_seems_is_said(build, capsys):
    path = build({"x": [0.0], "phone": ["+44 20 7946"]}, keep="phone").path
    assert main(["export", path, "-o", "out.geoparquet"]) == 0
    assert (
        "out.geoparquet is plain Parquet" in capsys.readouterr().err
        and len(pq.read_table("out.geoparquet")) == 1
    )
    assert main(["export", path, "-o", "out.csv"]) == 0
    assert "such as '+44 20 7946', was given a leading '; --raw-text" in capsys.readouterr().err
    assert main(["export", path, "-o", "out.csv", "--raw-text"]) == 0
    assert (
        "note" not in capsys.readouterr().err
        and exported("out.csv", coords="x", ids="id")["phone"][0].as_py() == "+44 20 7946"
    )


def test_control_characters_stay_out_of_a_picture(build):
    index = build({"x\x01": [0.0, 1.0], "y\x1b": [0.0, 1.0], "name": ["a\x02", "b"]}, keep="name")
    save_map(index, "map.svg", title="Shops\x0b\x00", label="name", size=100)
    assert ElementTree.parse("map.svg").getroot().tag.endswith("svg")


@pytest.mark.skipif(not shutil.which("unshare"), reason="needs unshare")
def test_two_processes_with_one_id(build):
    """Each is the first process of its own PID namespace."""
    apart = ["unshare", "-rpf", sys.executable, "-c"]
    if subprocess.run([*apart, "pass"], capture_output=True).returncode:
        pytest.skip("namespaces are not allowed here")
    path = build([[0.0]]).path
    holding = f"import annstore; index = annstore.open({path!r}); print(len(index), flush=True); input()"
    writing = f"import annstore; annstore.open({path!r}, 'r+').add([[1.0]])"
    with subprocess.Popen([*apart, holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        said = subprocess.run([*apart, writing], capture_output=True, text=True).stderr
        reader.communicate(b"\n")
    assert "annstore.errors.Error" in said and "run them in one PID namespace" in said


@pytest.mark.parametrize(
    "content, name",
    [(b"ply\nformat ascii 1.0\n", "PLY"), (b"LASF" + bytes(400), "LAS"), (b"# .PCD v0.7\n", "PCD")],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_of_point_clouds_is_named(tmp_path, content, name):
    (tmp_path / "cloud").write_bytes(content)
    with pytest.raises(InputError, match=f"{name} files are not read"):
        annstore.build(None, tmp_path / "cloud")


def test_an_archive_of_arrays_is_named(tmp_path):
    np.savez(tmp_path / "mesh.npz", vertices=np.eye(3), faces=[[0, 1, 2]])
    with pytest.raises(InputError, match="several arrays"):
        annstore.build(None, tmp_path / "mesh.npz")


def test_a_dict_may_hold_an_array_of_points():
    points = np.asfortranarray(np.arange(6, dtype=np.float32).reshape(2, 3))
    index = annstore.build(None, {"point": points, "intensity": [7, 9]}, keep="*")
    assert index.nearest([3, 4, 5]) == [{"id": 1, "distance": 0, "intensity": 9}]
