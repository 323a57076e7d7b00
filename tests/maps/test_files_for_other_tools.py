"""`geometry=`, and results as GIS files and workbooks, read back by GeoPandas and openpyxl."""

import datetime
import decimal
import uuid

import geopandas
import numpy as np
import openpyxl
import pyarrow as pa
import pytest
import shapely

import annstore
from annstore.cli import main
from annstore.tables.output import workbook

GIS = ["gpkg", "geojson", "fgb"]
STORES = {"store": ["Paris", "London"], "lon": [2.35, -0.13], "lat": [48.86, 51.51]}
HOMES = {
    "home": ["Calais", "Nowhere", "Lyon"],
    "lon": [1.86, None, 4.83],
    "lat": [50.95, None, 45.7612345678912],
}


def frame_of(stream):
    return geopandas.GeoDataFrame.from_arrow(stream.read_all())


def texts(frame):
    return [shape and shape.wkt for shape in frame.geometry]


@pytest.mark.parametrize(
    "kind, expected",
    [
        ("query", "POINT (1 2)"),
        ("site", "LINESTRING (0 0, 4 0)"),
        ("closest", "POINT (1 0)"),
        ("line", "LINESTRING (1 2, 1 0)"),
    ],
)
@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_the_one_geometry(kind, expected, encoding):
    roads = geopandas.GeoDataFrame(
        {"road": ["A1"]}, geometry=[shapely.LineString([(0, 0), (4, 0)])], crs=27700
    )
    fixes = geopandas.GeoDataFrame({"fix": [7, 8]}, geometry=shapely.points([(1, 2), (90, 90)]), crs=27700)
    tables = [pa.table(frame.to_arrow(geometry_encoding=encoding)) for frame in (fixes, roads)]
    found = frame_of(annstore.join(*tables, geometry=kind, max_distance="10m"))
    assert list(found) == ["query", "rank", "id", "distance", "geometry", "road", "fix"]
    assert found.crs == "EPSG:27700"
    assert texts(found) == [expected, "POINT (90 90)" if kind == "query" else None]


def test_geometries_are_made_from_coordinates_in_their_own_system():
    sites = geopandas.GeoDataFrame(geometry=shapely.points([(530000, 180000, 12)]), crs=27700)
    index = annstore.build(None, sites, distance="geographic")
    flat = annstore.build(None, sites.force_2d().to_frame("geometry"))
    homes = {"lat": [51.5], "lon": [-0.1]}
    for each in (index, flat):
        found = frame_of(each.query_table(homes, geometry="query"))
        assert (found.crs, texts(found)) == ("EPSG:4326", ["POINT (-0.1 51.5)"])
    found = frame_of(index.query_table(sites, geometry="query"))
    assert (found.crs, texts(found)) == ("EPSG:27700", ["POINT Z (530000 180000 12)"])
    assert frame_of(flat.query_table(homes, geometry="line")).crs == "EPSG:27700"
    assert frame_of(annstore.join([[0, 0]], [[1, 1]], geometry="site")).crs is None


def test_geometries_of_other_kinds_of_index():
    mesh = annstore.Mesh([[0, 0, 0], [4, 0, 0], [0, 4, 0]], [[0, 1, 2]])
    assert texts(frame_of(annstore.join([[1, 1, 2]], mesh, geometry="site"))) == [
        "POLYGON Z ((0 0 0, 4 0 0, 0 4 0, 0 0 0))"
    ]
    assert texts(frame_of(annstore.join([[1, 1, 2]], mesh, geometry="line"))) == [
        "LINESTRING Z (1 1 2, 1 1 0)"
    ]
    across = annstore.join([[179, 0]], [[-179, 0]], distance="geographic", geometry="line")
    assert texts(frame_of(across)) == ["LINESTRING (179 0, 181 0)"]
    keyed = annstore.build(None, {"code": ["a", "b"], "at": ["POINT (0 0)", "POINT (1 1)"]}, ids="code")
    found = frame_of(keyed.query_self(geometry="site"))
    assert (found["id"].tolist(), texts(found)) == (["b", "a"], ["POINT (1 1)", "POINT (0 0)"])
    with pytest.raises(annstore.InputError, match="geometry is for 2-D or 3-D"):
        annstore.join([[1]], [[2]], geometry="query")


@pytest.mark.parametrize("extension", [*GIS, "geoparquet"])
def test_a_join_opens_in_geopandas_and_in_annstore(tmp_path, extension):
    path = tmp_path / "a!b;c" / f"out.{extension}"
    path.parent.mkdir()
    assert annstore.write(annstore.join(HOMES, STORES), path) == 3
    copy = path.rename(tmp_path / path.name)
    found = (geopandas.read_parquet if extension == "geoparquet" else geopandas.read_file)(copy)
    assert found.crs == "EPSG:4326" and found["home"].tolist() == HOMES["home"]
    assert shapely.get_coordinates(found.geometry).tolist() == [[1.86, 50.95], [4.83, 45.7612345678912]]
    assert found["store"].fillna("").tolist() == ["London", "", "Paris"]
    again = annstore.join(
        copy, STORES, coords="geometry", site_coords=["lon", "lat"], carry="home"
    ).read_all()
    assert again["store"].to_pylist() == ["London", None, "Paris"]


@pytest.mark.parametrize("extension", GIS)
def test_every_kind_of_result_can_be_written(tmp_path, extension):
    index, path = annstore.build(None, STORES, distance="geographic"), tmp_path / f"out.{extension}"
    stores = ["POINT (2.35 48.86)", "POINT (-0.13 51.51)"]
    counts = index.query_table(STORES, radius=1, count=True)
    made = index.query_self(geometry="query").read_all()
    for stream in (index.to_arrow(), index.query_self(), index.query_table(STORES), counts, made):
        annstore.write(stream, path)
        assert texts(geopandas.read_file(path)) == stores
    annstore.write(index.territories((-5, 45, 5, 55)), path)
    assert shapely.area(geopandas.read_file(path).geometry.to_numpy()).sum() == pytest.approx(100)
    assert annstore.write(index.query_table(STORES, where="lon > 9"), path) == 0
    with pytest.raises(annstore.InputError, match="has none; give geometry"):
        annstore.write(index.query_self().read_all(), path)


def with_columns(**columns):
    count = len(next(iter(columns.values())))
    return annstore.join(
        pa.table({"x": np.zeros(count), "y": np.zeros(count), **columns}), [[1, 1]], coords=["x", "y"]
    )


@pytest.mark.parametrize("extension", GIS)
def test_values_survive_a_gis_file(tmp_path, extension):
    key = uuid.uuid4()
    columns = {
        "fid": [2**62 + 1] * 2,
        "geom": ["=1+1", "é\n"],
        "kind": pa.array(["a", "b"]).dictionary_encode(),
        "open": [True, False],
        "key": pa.array([key.bytes] * 2, pa.uuid()),
        "price": [decimal.Decimal("1.25")] * 2,
        "share": [1 / 3, 1e-300],
        "when": pa.array(
            [datetime.datetime(2020, 1, 2, 3, 4, 5, 6000)] * 2, pa.timestamp("us", "Asia/Tokyo")
        ),
    }
    annstore.write(with_columns(**columns), tmp_path / f"out.{extension}")
    found = geopandas.read_file(tmp_path / f"out.{extension}")
    for name, values in (columns | {"kind": ["a", "b"], "key": [str(key)] * 2}).items():
        assert found[name].tolist() == pa.array(values).to_pylist(), name


@pytest.mark.parametrize(
    "extension, values",
    [
        *((extension, [{"a": 1}]) for extension in (*GIS, "xlsx")),
        ("gpkg", [[1, 2]]),
        ("gpkg", pa.array([2**63], pa.uint64())),
        ("gpkg", ["a\0b"]),
        ("fgb", [decimal.Decimal("1." + "1" * 20)]),
        ("geojson", [b"\xff"]),
        ("xlsx", [b"\xff"]),
        ("xlsx", ["long" * 9000]),
    ],
)
def test_what_a_format_cannot_hold_is_refused_by_name_and_nothing_is_lost(tmp_path, extension, values):
    path = tmp_path / f"out.{extension}"
    path.write_text("earlier")
    with pytest.raises(annstore.InputError, match="'odd'"):
        annstore.write(with_columns(odd=values), path)
    assert path.read_text() == "earlier" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("extension", [*GIS, "xlsx"])
def test_an_error_in_the_stream_keeps_its_cause_and_leaves_no_file(tmp_path, extension):
    queries = np.vstack([np.zeros((300_000, 2)), [[np.nan, 0]]])
    stream = annstore.build(None, [[1, 1]]).query_table(queries, max_distance=0, memory="4MB")
    with pytest.raises(annstore.InputError, match="row 300000"):
        annstore.write(stream, tmp_path / f"out.{extension}")
    assert not list(tmp_path.iterdir())


def test_a_workbook_keeps_text_as_text(tmp_path):
    noon = datetime.datetime(2020, 1, 2, 12)
    columns = {
        "=name": ["=1+1", "007", "http://example.org", "<r><t>x</t></r>", "{=1}"],
        "number": [1, 10**15 - 1, 10**15 + 1, -(2**62), None],
        "share": [0.5, np.inf, None, 1.0, 2.0],
        "day": [datetime.date(2020, 1, 2), datetime.date(1850, 1, 2), None, None, None],
        "zoned": pa.array([noon] * 5, pa.timestamp("s", "UTC")),
        "open": [True] * 5,
    }
    annstore.write(with_columns(**columns), tmp_path / "out.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    found = {header.value: [cell.value for cell in cells] for header, *cells in sheet.columns}
    assert "f" not in {cell.data_type for row in sheet for cell in row}
    assert found["=name"] == columns["=name"] and found["open"] == columns["open"]
    assert found["number"] == [1, 10**15 - 1, str(10**15 + 1), str(-(2**62)), None]
    assert found["share"] == [0.5, "inf", None, 1, 2]
    assert found["day"][:2] == [datetime.datetime(2020, 1, 2), "1850-01-02"]
    assert found["zoned"][0] == "2020-01-02 12:00:00Z"


def test_more_rows_than_a_sheet_holds_are_refused(tmp_path):
    with pytest.raises(annstore.InputError, match="holds 1,048,575 rows"):
        annstore.write(pa.table({"n": np.arange(workbook.MAX_ROWS + 1)}), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    annstore.write(pa.table(STORES | {"w": [1, 2]}), "stores.xlsx")
    annstore.write(pa.table(HOMES), "homes.csv")
    geopandas.GeoDataFrame(geometry=[shapely.Point(1, 50).buffer(3)], crs=4326).to_file("land.fgb")
    for command in (
        "build stores.xlsx -o s.ann --distance geodesic --unit m --weights w --keep store",
        "join homes.csv s.ann --within 200km --plain-distance --bearing --geometry line -o near.gpkg",
        "territories s.ann --clip land.fgb --tolerance 0.01 -o zones.geojson",
        "territories s.ann --clip -5,45,5,55 -o zones.xlsx",
        "plot s.ann --clip land.fgb --size 100 -o map.png",
    ):
        assert main(command.split()) == 0
    near = geopandas.read_file("near.gpkg").iloc[0]
    assert (near.store, near.geometry.wkt) == ("London", "LINESTRING (1.86 50.95, -0.13 51.51)")
    assert near["distance"] == 2 * near.plain_distance == pytest.approx(304_600, abs=100)
    assert geopandas.read_file("zones.geojson")["store"].tolist() == STORES["store"]
    assert openpyxl.load_workbook("zones.xlsx").active["B2"].value.startswith("POLYGON ((")


def test_a_stream_is_not_written_twice(tmp_path):
    stream = annstore.join([[0, 0]], [[1, 1]])
    annstore.write(stream, tmp_path / "a.csv")
    with pytest.raises(annstore.InputError, match="already been read"):
        annstore.write(stream, tmp_path / "b.csv")
    assert not (tmp_path / "b.csv").exists()


def test_the_layers_of_a_geopackage_are_not_lost(tmp_path):
    path, sites = tmp_path / "a.gpkg", geopandas.GeoSeries.from_xy([0, 9], [0, 0], crs=2154)
    for _ in range(2):
        annstore.write(annstore.build(None, sites).territories(), path)
    sites.to_file(path, layer="stores")
    with pytest.raises(annstore.InputError, match="would replace them all"):
        annstore.write(annstore.join(sites, sites), path)
    assert geopandas.list_layers(path).values.tolist() == [["a", "MultiPolygon"], ["stores", "Point"]]


def test_names_that_differ_in_case_get_a_prefix_in_a_gis_file(tmp_path):
    index = annstore.build(None, geopandas.GeoSeries.from_xy([6e5], [68e5], crs=2154))
    annstore.write(index.query_table({"lon": [2], "lat": [48], "ID": ["a"]}, carry="ID"), tmp_path / "a.gpkg")
    assert geopandas.read_file(tmp_path / "a.gpkg")["query_ID"].tolist() == ["a"]
    assert geopandas.list_layers(tmp_path / "a.gpkg")["geometry_type"].tolist() == ["Point"]


def test_a_frame_that_arrow_cannot_hold_is_refused(tmp_path):
    with pytest.raises(annstore.InputError, match="its own methods"):
        annstore.write(geopandas.GeoDataFrame(geometry=[shapely.Point(0, 0)]), tmp_path / "a.gpkg")
