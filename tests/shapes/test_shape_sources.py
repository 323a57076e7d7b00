"""Where shapes come from, when geometries are read as shapes, and what is refused."""

import json
import struct
from pathlib import Path

import duckdb
import geopandas
import numpy as np
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from drawn import check_nearest, distances, shapes_of
from shapely import LineString, Point, box

import annstore
from annstore import cli

LINE = LineString([(0, 0), (4, 0)])


def saved(name, write):
    def source(frame):
        write(frame, name)
        return name

    return source


def as_wkb(frame, **options):
    return pa.table(
        {"name": frame["name"].tolist(), "geometry": shapely.to_wkb(frame.geometry.array, **options)}
    )


SOURCES = {
    "GeoDataFrame": lambda frame: frame,
    "GeoSeries": lambda frame: frame.geometry,
    "GeometryArray": lambda frame: frame.geometry.array,
    "array": lambda frame: frame.geometry.to_numpy(),
    "list": lambda frame: frame.geometry.tolist(),
    "dict": lambda frame: {"geometry": frame.geometry.tolist()},
    "WKB": as_wkb,
    "big-endian WKB": lambda frame: as_wkb(frame, byte_order=0),
    "hexadecimal WKB": lambda frame: as_wkb(frame, hex=True),
    "polars": lambda frame: polars.from_arrow(as_wkb(frame)),
    "DuckDB": lambda frame: duckdb.from_arrow(as_wkb(frame)),
    "GeoArrow": lambda frame: pa.table(frame.to_arrow(geometry_encoding="geoarrow")),
    "GeoParquet": saved("a.parquet", geopandas.GeoDataFrame.to_parquet),
    "native GeoParquet": saved(
        "a.parquet", lambda frame, name: frame.to_parquet(name, geometry_encoding="geoarrow")
    ),
    "Feather": saved("a.arrow", geopandas.GeoDataFrame.to_feather),
    "CSV": saved("a.csv", lambda frame, name: frame.to_csv(name, index=False)),
    "workbook": saved(
        "a.xlsx", lambda frame, name: frame.to_wkt(rounding_precision=-1).to_excel(name, index=False)
    ),
    "GeoJSON": saved("a.geojson", lambda frame, name: Path(name).write_text(frame.to_json())),
    "GeoPackage": saved("a.gpkg", geopandas.GeoDataFrame.to_file),
    "Shapefile": saved("a.shp", geopandas.GeoDataFrame.to_file),
}


def geometries_of(table):
    if table.schema.field("geometry").type.num_fields:
        return geopandas.GeoDataFrame.from_arrow(table).geometry.to_numpy()
    values = table["geometry"].to_numpy()
    return (shapely.from_wkt if isinstance(values[0], str) and values[0][0] != "0" else shapely.from_wkb)(
        values
    )


@pytest.mark.parametrize("kind", ["lines", "polygons"])
@pytest.mark.parametrize("source", SOURCES.values(), ids=SOURCES)
def test_every_source_gives_sites_and_queries_and_gets_its_shapes_back(source, kind, rng):
    shapes = shapely.transform(shapes_of(rng, kind, 20, 40), lambda vertices: np.round(vertices * 256) / 256)
    points = rng.uniform(0, 40, (15, 2))
    frame = geopandas.GeoDataFrame({"name": list("abcdefghijklmnopqrst")}, geometry=shapes, crs=4326)
    truth = distances(shapely.points(points), shapes)
    index = annstore.build(None, source(frame), distance="euclidean")
    check_nearest(index.query(points, 2), truth)
    assert shapely.equals(geometries_of(index.to_arrow().read_all()), shapes).all()
    found = annstore.join(source(frame), points, distance="euclidean").read_all()
    np.testing.assert_allclose(found["distance"], truth.min(axis=0), atol=1e-12)

    # Rows in another encoding are stored in the index's.
    assert index.add({"geometry": [shapely.to_wkt(shapes[3], -1)]}) + index.add(shapes[4:5]) == 2
    assert shapely.equals(geometries_of(index.get([20, 21])), shapes[3:5]).all()
    assert index.verify()["sites"] == 22


def test_bytes_come_back_unchanged_with_their_heights_and_their_srid():
    line = shapely.set_srid(LineString([(0, 0, 7), (4, 0, 9)]), 32629)
    wkb = [shapely.to_wkb(line, include_srid=True, byte_order=order) for order in (0, 1)]
    index = annstore.build(None, {"road": wkb})
    assert index.to_arrow().read_all()["road"].to_pylist() == wkb
    assert (index.info()["crs"], index.query([1, 2]).distances) == ("EPSG:32629", 2)


def test_a_shape_is_in_results_only_if_it_is_named():
    sites = geopandas.GeoDataFrame({"name": ["a"]}, geometry=[LINE], crs=32629)
    own = ["query", "rank", "id", "distance"]
    assert annstore.join([[0, 1]], sites).schema.names == [*own, "name"]
    assert annstore.join([[0, 1]], sites, keep="*").schema.names == [*own, "name"]
    for options in (
        {},
        {"where": "name = 'a'"},
        {"distance": "geographic"},
        {"distance": "geographic", "where": "name = 'a'"},
    ):
        named = annstore.join([[0, 1]], sites, keep="geometry", **options).read_all()
        assert geopandas.GeoDataFrame.from_arrow(named).geometry.geom_equals(sites.geometry).all()
    index = annstore.build(None, sites, keep="*")
    assert index.nearest([0, 1], keep="*") == [{"id": 0, "distance": 1, "name": "a"}]
    assert index.nearest([0, 1], keep="geometry")[0]["geometry"] == LINE.wkb
    assert annstore.build(None, sites, keep="geometry").nearest([0, 1])[0]["geometry"] == LINE.wkb


def test_other_columns_are_read_without_the_shapes(monkeypatch):
    from annstore.tables.stored import kept

    index = annstore.build(
        None, {"name": ["a"], "tags": [[1, 2]], "geometry": [LINE]}, coords="geometry", keep="*"
    )
    decode, decoded = kept.Decoder.decode, []

    def noted(self, data):
        decoded.extend((batch := decode(self, data)).schema.names)
        return batch

    monkeypatch.setattr(kept.Decoder, "decode", noted)
    assert index.query_table([[0, 1]], closest=True).read_all()["tags"].to_pylist() == [[1, 2]]
    assert set(decoded) == {"tags"}
    assert index.get([0]).to_pylist() == [{"id": 0, "name": "a", "tags": [1, 2], "geometry": LINE.wkb}]


def test_shapes_in_another_system_are_converted():
    roads = geopandas.GeoDataFrame(geometry=[LineString([(-8.6, 41.1), (-8.59, 41.1)])], crs=4326)
    plots = geopandas.GeoDataFrame(geometry=[box(-8.596, 41.101, -8.594, 41.102)], crs=4326)
    for queries, sites in ((plots, roads.to_crs(32629)), (plots.to_crs(32629), roads)):
        found = annstore.join(queries, sites, distance="geographic").read_all()
        assert found["distance"][0].as_py() == pytest.approx(0.1112, abs=1e-3)
    index = annstore.build(None, roads.to_crs(32629))
    index.add(plots)
    assert shapely.equals_exact(geometries_of(index.get([1])), plots.to_crs(32629).geometry[0], 1e-6).all()


@pytest.mark.parametrize("encode", [shapely.to_wkt, shapely.to_wkb])
def test_points_beside_shapes_are_read_unless_the_shapes_are_named(encode):
    table = {"x": [10.0], "y": [0.0], "plot": encode([box(0, 0, 1, 1)])}
    for options, expected in (({}, 7), ({"coords": "plot"}, 2), ({"shapes": True}, 2)):
        assert annstore.build(None, table, **options).query([3, 0]).distances == expected


def test_a_declared_geometry_says_that_it_passes_over_points(notes):
    frame = geopandas.GeoDataFrame({"x": [10.0], "y": [0.0]}, geometry=[box(0, 0, 1, 1)])
    assert annstore.build(None, frame).query([3, 0]).distances == 2
    assert "and not 'x', 'y'" in notes()


@pytest.mark.parametrize("name", ["a.parquet", "a.csv"])
def test_a_late_shape_among_points_needs_shapes(name):
    def write(shapes):
        frame = geopandas.GeoDataFrame({"n": range(len(shapes))}, geometry=shapes)
        frame.to_csv(name, index=False) if name == "a.csv" else frame.to_parquet(name)

    write([Point(9, 9)] * 20_000 + [LINE])
    with pytest.raises(annstore.InputError, match=r"row 20000.*shapes=True"):
        annstore.build(None, name)
    assert annstore.build(None, name, shapes=True).query([1, 1]).distances == 1
    assert annstore.join(name, [[1, 1]], shapes=True).read_all()["distance"][-1].as_py() == 1

    write([Point(9, 9), Point(8, 8), LINE])
    assert len(annstore.build(None, name)) == 3
    assert len(annstore.build(None, name, skip_bad_rows=True)) == 2
    assert len(annstore.build(None, name, skip_bad_rows=True, shapes=True)) == 3


def test_heights_count_for_points_and_not_for_shapes():
    points = [Point(0, 0, 3), Point(9, 9, 9)]
    assert annstore.build(None, points).query([0, 4, 0]).distances == 5
    assert annstore.build(None, points, shapes=True).query([0, 4]).distances == 4


def test_the_first_of_several_files_decides():
    pq.write_table(pa.table({"geometry": [LINE.wkb]}), "lines.parquet")
    pq.write_table(pa.table({"geometry": [Point(1, 5).wkb]}), "points.parquet")
    assert annstore.build(None, ["lines.parquet", "points.parquet"]).query([1, 4], 2).distances.tolist() == [
        1,
        4,
    ]
    with pytest.raises(annstore.InputError, match=r"lines.parquet, row 0.*shapes=True"):
        annstore.build(None, ["points.parquet", "lines.parquet"])


def test_the_layer_of_points_comes_before_one_of_shapes():
    for layer, shape in (("roads", LINE), ("stops", Point(1, 5))):
        geopandas.GeoDataFrame(geometry=[shape], crs=32629).to_file("a.gpkg", layer=layer)
    assert annstore.build(None, "a.gpkg").query([1, 1]).distances == 4
    assert annstore.build(None, "a.gpkg", layer="roads").query([1, 1]).distances == 1


def test_declared_edges_are_the_default_and_must_agree():
    table = pa.table(
        geopandas.GeoDataFrame(geometry=[LineString([(-30, 60), (30, 60)])], crs=4326).to_arrow()
    )
    geo = {
        "version": "1.1.0",
        "primary_column": "geometry",
        "columns": {"geometry": {"encoding": "WKB", "edges": "spherical"}},
    }
    curved = table.replace_schema_metadata({"geo": json.dumps(geo)})
    for pair in (([[0, 60]], curved), (curved, {"lon": [0.0], "lat": [60.0]})):
        assert annstore.join(*pair).read_all()["distance"][0].as_py() == pytest.approx(381.949, abs=1e-3)
        assert annstore.join(*pair, edges="planar").read_all()["distance"][0].as_py() == 0
    index = annstore.build(None, table, distance="geographic")
    with pytest.raises(annstore.InputError, match="have planar edges, but these have spherical"):
        index.add(curved)
    assert index.add(curved, edges="planar") == 1


def nested(depth):
    return struct.pack("<BII", 1, 7, 1) * depth + LINE.wkb


MALFORMED = {
    "cut short": (LINE.wkb[:-3], "not a whole geometry"),
    "a lying count": (struct.pack("<BII", 1, 2, 2**32 - 1), "not a whole geometry"),
    "not WKB": (b"GP\x00\x01 and so on", "not a geometry in WKB"),
    "one vertex": (struct.pack("<BII2d", 1, 2, 1, 0, 0), "only one vertex"),
    "an open ring": (
        struct.pack("<BIII8d", 1, 3, 1, 4, 0, 0, 1, 0, 1, 1, 0, 1),
        "does not end where it starts",
    ),
    "a wrong part": (struct.pack("<BII", 1, 6, 1) + LINE.wkb, "not of the kind that it declares"),
    "NaN": (struct.pack("<BII4d", 1, 2, 2, 0, 0, 1, np.nan), "must be finite"),
    "huge": (LineString([(0, 0), (1, 1e200)]).wkb, "a number must be from"),
    "a curve": (struct.pack("<BII6d", 1, 8, 3, 0, 0, 1, 1, 2, 0), "has a curve"),
    "nested": (nested(33), "nested more than 32"),
    "nested past any stack": (nested(10**6), "nested more than 32"),
    "text cut short": ("LINESTRING (0 0, 1", "is not a geometry"),
    "text of an open ring": ("POLYGON ((0 0, 1 0, 1 1, 0 1))", "closed"),
    "text nested past any stack": (
        "GEOMETRYCOLLECTION (" * 10**5 + "POINT (0 0)" + ")" * 10**5,
        "nested more than 32",
    ),
}


@pytest.mark.parametrize(("value", "cause"), MALFORMED.values(), ids=MALFORMED)
def test_a_malformed_geometry_is_a_bad_row(value, cause):
    good = LINE.wkt if isinstance(value, str) else nested(32)
    table = {"geometry": [good, value, good]}
    with pytest.raises(annstore.InputError, match=f"row 1, column 'geometry': .*{cause}"):
        annstore.build(None, table)
    with pytest.raises(annstore.InputError, match=f"row 1, column 'geometry': .*{cause}"):
        annstore.join(table, [[0, 1]]).read_all()
    assert annstore.build(None, table, skip_bad_rows=True).query([0, 1], 3).ids.tolist() == [
        0,
        2,
        annstore.MISSING,
    ]
    assert annstore.join(table, [[0, 1]], skip_bad_rows=True).read_all()["query"].to_pylist() == [0, 2]


def test_a_malformed_feature_is_a_bad_row():
    shapes = [
        {"type": "LineString", "coordinates": coordinates} for coordinates in ([[0, 0], [1, 1]], [[0, 0]])
    ]
    features = [{"type": "Feature", "properties": {}, "geometry": shape} for shape in [*shapes, None]]
    Path("a.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    with pytest.raises(annstore.InputError, match=r"row 1.*the geometry is malformed"):
        annstore.join([[0, 0]], "a.geojson")


def test_too_many_vertices_or_arcs_are_refused():
    count = 2**24 + 1
    with pytest.raises(annstore.InputError, match="over 16,777,216 vertices"):
        annstore.build(None, {"geometry": [LINE.wkb, struct.pack("<BII", 1, 2, count) + bytes(16 * count)]})
    with pytest.raises(annstore.InputError, match="over 67 million arcs"):
        annstore.build(None, [LineString([(-180, -80), (180, 80)] * 10_000)], distance="geographic")


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (
            lambda: annstore.build(None, [LINE], distance="manhattan"),
            "'manhattan' takes only points.*'euclidean' and 'geographic'",
        ),
        (lambda: annstore.build(None, [LINE], period=10), "a period takes only points"),
        (lambda: annstore.join([LINE], [[1, 1]], distance="kl"), "'kl' takes only points"),
        (lambda: annstore.build(None, [[1, 1]], distance="sqeuclidean").query(LINE), "takes only points"),
        (lambda: annstore.join([LINE], [[0, 0, 0]]), "the index is 3-D"),
        (lambda: annstore.build(None, [LINE], diagram=True), "has no diagram"),
        (lambda: annstore.build(None, [LINE]).cells([0, 0], [1, 1]), "has no cells"),
        (lambda: annstore.build(None, [LINE], edges="spherical"), "needs distance='geographic'"),
        (lambda: annstore.build(None, [LINE], edges="round"), "edges must be 'planar' or 'spherical'"),
        (lambda: annstore.build(None, [[0, 0]], shapes=True), "needs a column of geometries"),
        (lambda: annstore.build(None, [[0, 0]]).add([LINE]), "not a point; shapes=True"),
        (lambda: annstore.build(None, [[0, 0]]).add([LINE], shapes=True), "build it again with shapes=True"),
        (lambda: annstore.build(None, [LINE, "a"]), "nothing but those"),
        (lambda: annstore.join([[0, 0]], [LINE], radius=1, count=True, closest=True), "no closest points"),
        (
            lambda: annstore.build(None, [LineString([(0, 0), (0, 91)])], distance="geographic"),
            "a latitude must be",
        ),
        (
            lambda: annstore.build(
                None, [LineString([(0, 0), (180, 0)])], distance="geographic", edges="spherical"
            ),
            "opposite points",
        ),
    ],
)
def test_mistakes_are_named(call, cause):
    with pytest.raises(annstore.InputError, match=cause):
        call()


def test_the_command_line(capsys):
    geopandas.GeoDataFrame({"name": ["park"]}, geometry=[box(0, 0, 10, 10)], crs=32629).to_file("parks.gpkg")
    Path("fixes.csv").write_text("x,y\n1,2\n")
    assert cli.main(["join", "fixes.csv", "parks.gpkg", "--outlines", "--closest", "-o", "a.csv"]) == 0
    assert (
        Path("a.csv").read_text().splitlines()[1].replace('"', "").replace(".0", "") == "0,0,0,1,0,2,park,1,2"
    )
    assert "shapes 'geometry'" in capsys.readouterr().err
    assert (
        cli.main(["build", "parks.gpkg", "-o", "a.ann", "--shapes", "--edges", "planar", "--keep", "name"])
        == 0
    )
    assert (
        cli.main(["export", "a.ann", "-o", "parks.csv"])
        == cli.main(["sync", "a.ann", "parks.csv", "--ids", "id"])
        == 0
    )
    assert "Added 0, updated 0 and deleted 0" in capsys.readouterr().err


def test_a_shape_that_crosses_the_date_line_once_converted_needs_spherical_edges():
    fiji = geopandas.GeoSeries([Point(180, -17)], crs=4326).to_crs(3460).buffer(5e4).to_frame("geometry")
    cap = geopandas.GeoDataFrame(geometry=[Point(0, 0).buffer(5e5)], crs=3031)
    for zone, inside in ((fiji, [179.9, -17]), (cap, [0, -89])):
        towns = {"lon": [inside[0], 25], "lat": [inside[1], -17]}
        for tables in ((towns, zone), (zone, towns)):
            with pytest.raises(annstore.InputError, match=r"row 0.*crosses the date line.*spherical"):
                annstore.join(*tables, distance="geographic").read_all()
        index = annstore.build(None, zone, distance="geographic", edges="spherical")
        index.add(zone)
        assert (index.query(towns, 2).distances > 0).tolist() == [[False, False], [True, True]]


def test_a_wide_shape_and_far_apart_parts_are_converted():
    shapes = [box(-170, -10, 170, 10), shapely.MultiPoint([(179, 50), (-179, 50)])]
    frame = geopandas.GeoDataFrame(geometry=shapes, crs=4326).to_crs(3857)
    found = annstore.build(None, frame, distance="geographic").query([[0, 0], [-179, 50]])
    assert found.ids.ravel().tolist() == [0, 1]
    np.testing.assert_allclose(found.distances, 0, atol=1e-6)


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_heights_survive_a_conversion(encoding):
    hill = geopandas.GeoDataFrame(geometry=[LineString([(0, 0, 7), (100, 100, 8)])], crs=3763)
    index = annstore.build(None, pa.table(hill.to_crs(4326).to_arrow(geometry_encoding=encoding)))
    index.add(hill)
    exported = geopandas.GeoDataFrame.from_arrow(index.to_arrow()).geometry
    assert shapely.get_coordinates(exported, include_z=True)[:, 2].tolist() == [7, 8, 7, 8]


def test_heights_that_the_index_cannot_store_are_refused():
    flat = geopandas.GeoDataFrame(geometry=[LINE]).to_arrow(geometry_encoding="geoarrow")
    with pytest.raises(annstore.InputError, match="heights"):
        annstore.build(None, pa.table(flat)).add([LineString([(0, 0, 7), (1, 1, 8)])])


def test_a_named_column_says_why_none_of_it_can_be_read():
    with pytest.raises(annstore.InputError, match=r"row 0.*closed"):
        annstore.build(None, {"g": ["POLYGON ((0 0, 4 0, 4 4, 0 4))"]}, coords="g", shapes=True)
    with pytest.raises(annstore.InputError, match="from_wkt"):
        annstore.build(None, [LINE]).query(LINE.wkt)


@pytest.mark.parametrize(
    "table",
    [
        lambda line: [line],
        lambda line: {"geometry": [line.wkt]},
        lambda line: {"geometry": [line.wkb]},
        lambda line: geopandas.GeoDataFrame(geometry=[line], crs=4326),
        lambda line: pa.table(geopandas.GeoDataFrame(geometry=[line]).to_arrow(geometry_encoding="geoarrow")),
    ],
)
def test_an_export_declares_the_edges_that_were_given(table):
    index = annstore.build(
        None, table(LineString([(-30, 60), (30, 60)])), distance="geographic", edges="spherical"
    )
    pq.write_table(index.to_arrow().read_all(), "out.parquet")
    again = annstore.build(None, "out.parquet", distance="geographic")
    assert again.query([0, 60]).distances == index.query([0, 60]).distances == pytest.approx(381.9494)
    flat = annstore.build(None, "out.parquet", distance="geographic", edges="planar")
    assert annstore.build(None, flat.to_arrow(), distance="geographic").query([0, 60]).distances == 0


def test_queries_that_declare_no_edges_take_the_indexs_or_get_a_warning(notes):
    across = box(179, -1, -179, 1)
    index = annstore.build(None, [across, box(0, -1, 1, 1)], distance="geographic", edges="spherical")
    between_corners = 2 * 6371.0088 * np.arcsin(np.cos(np.radians(1)) ** 2)
    assert index.query(across, 2).distances == pytest.approx([0, between_corners])
    assert index.query_table([across], 2, edges="spherical").read_all()["distance"][1].as_py() > 0
    assert "declare none" not in notes()
    assert index.query_table([across], 2).read_all()["distance"].to_pylist() == [0, 0]
    assert "declare none" in notes()
