"""Reference systems, heights and measures, as real writers spell them."""

import json
from pathlib import Path

import duckdb
import geopandas
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import pyproj
import pytest
import shapely
from cities import (
    LATITUDE,
    LONGITUDE,
    LONGITUDES,
    TO_PARIS,
    cities,
    cologne,
    joined,
    places,
    queried,
)

from annstore import InputError
from annstore.cli import main

METRES = "EPSG:25832"
SPELLINGS = {
    "code": METRES,
    "srid": "srid:25832",
    "urn": "urn:ogc:def:crs:EPSG::25832",
    "wkt2": pyproj.CRS(METRES).to_wkt(),
    "esri": pyproj.CRS(METRES).to_wkt("WKT1_ESRI"),
    "projjson": pyproj.CRS(METRES).to_json_dict(),
    "projjson as text": pyproj.CRS(METRES).to_json(),
}


def query(crs="EPSG:4326"):
    return places(crs, [LONGITUDE], [LATITUDE])


IN_METRES = (0, pytest.approx(query(METRES).geometry[0].distance(places(METRES).geometry[0])))


def geoarrow(frame, crs):
    marks = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": json.dumps({"crs": crs})}
    return pa.table([frame.geometry.to_wkb()], pa.schema([pa.field("geometry", pa.binary(), metadata=marks)]))


def exported_system(index):
    assert main(["export", index.path, "-o", "out.parquet"]) == 0
    return geopandas.read_parquet("out.parquet").crs.to_epsg()


@pytest.mark.parametrize("crs", SPELLINGS.values(), ids=SPELLINGS)
def test_a_system_in_any_spelling_is_stored_compared_and_exported(build, notes, crs):
    index = build(geoarrow(places(METRES), crs))
    assert joined(index, query(METRES)) == IN_METRES
    assert not notes()
    assert (index.info()["crs"], exported_system(index)) == (METRES, 25832)
    for degrees in (query(), cologne()):
        assert joined(index, degrees) == queried(index, degrees) == IN_METRES
        assert "is in EPSG:4326, but the index is in EPSG:25832, so it is converted" in notes()


def test_parquets_own_geometry_type_keeps_its_system(build):
    duckdb.connect().register("t", geoarrow(places(METRES), SPELLINGS["projjson"])).sql(
        "copy t to 'a.parquet' (geoparquet_version 'NONE')"
    )
    assert not pq.read_metadata("a.parquet").metadata
    index = build("a.parquet")
    assert (index.info()["crs"], exported_system(index)) == (METRES, 25832)
    assert joined(index, query()) == IN_METRES


@pytest.mark.parametrize(
    ("details", "kind", "system"),
    [
        ({"edges": "spherical", "crs": "OGC:CRS84"}, "Geography", "EPSG:4326"),
        ({"crs": "projjson:grid"}, "Geometry", METRES),
    ],
)
def test_parquets_geography_and_a_system_under_a_key(build, details, kind, system):
    class Wkb(pa.ExtensionType):
        def __arrow_ext_serialize__(self):
            return json.dumps(details).encode()

        @classmethod
        def __arrow_ext_deserialize__(cls, storage, serialized):
            return cls(storage, "geoarrow.wkb")

    table = pa.table(
        {"at": Wkb(pa.binary(), "geoarrow.wkb").wrap_array(pa.array(places(system).to_wkb().geometry))}
    )
    with pq.ParquetWriter("a.parquet", table.schema, store_schema=False) as writer:
        writer.write(table)
        writer.add_key_value_metadata({"grid": SPELLINGS["projjson as text"]})
    assert kind in str(pq.read_metadata("a.parquet").schema.column(0).logical_type)
    assert build("a.parquet").info()["crs"] == system


def test_a_stream_from_pyogrio_keeps_its_system(build):
    places(METRES).to_file("a.gpkg")
    with pyogrio.open_arrow("a.gpkg") as (_, stream):
        assert joined(build(stream), query()) == IN_METRES


def test_added_sites_and_later_parts_are_converted(build):
    places(METRES).to_parquet("1.parquet")
    places(3857, [8.0], [50.0]).to_parquet("2.parquet")
    index = build(["1.parquet", "2.parquet"])
    index.add(cologne())
    stored = shapely.get_coordinates(shapely.from_wkb(index.get([3, 4])["geometry"].to_pylist()))
    assert stored == pytest.approx(places(METRES, [8, LONGITUDE], [50, LATITUDE]).get_coordinates())


@pytest.mark.parametrize("coords", [["lon", "lat"], ["lat", "lon"]])
@pytest.mark.parametrize("crs", [4326, METRES])
def test_geometries_are_brought_to_an_index_of_plain_degrees(build, coords, crs):
    index = build(cities(), coords=coords, distance="geographic")
    assert joined(index, query(crs)) == queried(index, query(crs).geometry) == TO_PARIS


@pytest.mark.parametrize("crs", [METRES, "EPSG:4807"], ids=["metres", "grads"])
def test_geographic_converts_a_system_that_is_not_in_degrees(build, notes, crs):
    index = build(places(crs), distance="geographic", keep="geometry")
    assert f"is in {crs}, but the index is in EPSG:4326, so it is converted" in notes()
    assert [queried(index, [LONGITUDE, LATITUDE]), joined(index, query(crs))] == [TO_PARIS] * 2
    assert (index.info()["crs"], exported_system(index)) == ("EPSG:4326", 4326)
    assert geopandas.read_parquet("out.parquet").geometry.x.tolist() == pytest.approx(LONGITUDES)


def test_metres_under_the_names_of_degrees_are_left_alone(build, notes):
    misnamed = lambda frame: frame.get_coordinates().set_axis(["lon", "lat"], axis=1)  # noqa: E731
    assert joined(build(places(METRES)), misnamed(query(METRES))) == IN_METRES
    assert "too large to be degrees" in notes()
    assert joined(build(misnamed(places(METRES))), query(METRES)) == IN_METRES
    assert "cannot be compared" in notes()


def test_degrees_against_metres_that_state_no_system_get_a_note(build, notes):
    metres = places(METRES).get_coordinates()
    for sites in (metres, metres.to_numpy()):
        joined(build(sites), cologne())
        assert "too large to be degrees" in notes()
    joined(build(cities(), distance="euclidean"), query(METRES).get_coordinates())
    assert "'x', 'y' are taken for the index's 'lon', 'lat'" in notes()


def test_a_point_that_cannot_be_converted_is_a_bad_row(build):
    queries = pd.DataFrame({"lon": [7.0, 7.0, 7.0], "lat": [50.0, -999.0, -999.0]})
    with pytest.raises(InputError, match=r"row 1.*cannot be converted"):
        build(places(METRES)).query_table(queries).read_all()


@pytest.mark.parametrize("form", ["WKB", "interleaved", "separated"])
def test_a_height_is_left_out_and_kept(build, form):
    encoding = {"geometry_encoding": "WKB" if form == "WKB" else "geoarrow"}
    table = pa.table(places(z=[35.0, 11.0, 34.0]).to_arrow(interleaved=form == "interleaved", **encoding))
    index = build(table, distance="geographic")
    assert joined(index, query()) == joined(index, places(4326, [LONGITUDE], [LATITUDE], [9e3])) == TO_PARIS
    index.add([[0.0, 0.0]])
    index.compact()
    assert index.get([0, 1, 2])["geometry"].to_pylist() == table["geometry"].to_pylist()


@pytest.mark.parametrize("ordinates", ["xym", "xyzm"])
@pytest.mark.parametrize("interleaved", [False, True])
def test_a_measure_is_never_a_coordinate(build, ordinates, interleaved):
    width = len(ordinates)
    rows = [[0.0] * (width - 1) + [1e6], [5.0] * (width - 1) + [0.0]]
    kind = pa.list_(pa.field(ordinates, "double"), width)
    values = pa.array(rows if interleaved else [dict(zip(ordinates, row, strict=True)) for row in rows])
    field = pa.field(
        "at", kind if interleaved else values.type, metadata={"ARROW:extension:name": "geoarrow.point"}
    )
    table = pa.table([values.cast(field.type)], pa.schema([field]))
    index = build(table)
    assert queried(index, [0.0] * (width - 1)) == (0, 0)
    assert index.get([0, 1])["at"].to_pylist() == values.to_pylist()


DUMPS = {
    "hexadecimal": lambda point: shapely.to_wkb(shapely.set_srid(point, 4326), hex=True, include_srid=True),
    "bytea": lambda point: "\\x" + shapely.to_wkb(point, byte_order=0).hex(),
    "extended text": lambda point: f"SRID=4326;POINT({point.x} {point.y})",
    "a height": lambda point: f"POINT Z ({point.x} {point.y} 35)",
    "a measure": lambda point: f"SRID=4326;POINTM({point.x} {point.y} 7)",
    "both": lambda point: f"POINT({point.x} {point.y} 35 7)",
}


@pytest.mark.parametrize("spell", DUMPS.values(), ids=DUMPS)
def test_a_databases_dump_is_read(build, spell):
    frame = pd.DataFrame({"people": [2, 9, 4], "geom": list(map(spell, places().geometry))})
    frame.to_csv("a.csv", index=False)
    for source in ("a.csv", frame):
        index = build(source, distance="geographic")
        assert joined(index, cologne()) == TO_PARIS
        stored = index.get([0])["geom"][0].as_py()
        assert stored in (frame.geom[0], [2.35, 48.86, 35])


def test_a_dump_names_its_system_and_its_bad_rows(build):
    rows = [f"SRID=25832;{point.wkt}" for point in places(METRES).geometry]
    Path("a.csv").write_text("\n".join(["id,geom", *(f"{n},{row}" for n, row in enumerate(rows))]))
    index = build("a.csv")
    assert (index.info()["crs"], joined(index, query())) == (METRES, IN_METRES)
    for cell, cause in (("SRID=4326;POINT(1 2)", "SRID 4326"), ("LINESTRING EMPTY", "a LINESTRING")):
        with pytest.raises(InputError, match=f"row 3.*{cause}"):
            build(pa.table({"geom": [*rows, cell]}))


def test_shapely_objects_in_a_plain_frame(build):
    frame = pd.DataFrame({"at": pd.Series(list(places().geometry), dtype=object)})
    assert joined(build(frame, distance="geographic"), cologne()) == TO_PARIS
