"""Every difference between two reference systems counts, and a system that misleads is reported."""

import json
import sqlite3
from pathlib import Path

import dask.dataframe as dd
import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely
from cities import TO_PARIS, cologne, joined, nearest, places, queried

import annstore
from annstore import InputError
from annstore.cli import main

ZERO = pytest.approx(0, abs=1e-6)


def declared(crs, *points):
    return geopandas.GeoDataFrame(geometry=shapely.points(points), crs=crs)


def test_placeholders_in_the_first_rows_do_not_decide_for_the_rest(build):
    sites = places(3857, [2.35, 0.001], [48.86, 0.001])
    queries = pa.table(
        {
            "lon": np.repeat([-99999, 2.35], [20_000, 30_000]),
            "lat": np.repeat([-99999, 48.86], [20_000, 30_000]),
        }
    )
    for memory, rows in (("2GB", 50_000), ("1MB", 50_000), ("2GB", 100)):
        found = annstore.join(queries.to_reader(rows), sites, skip_bad_rows=True, memory=memory).read_all()
        assert found["id"].to_pylist() == [0] * 30_000
    frame = dd.from_pandas(queries.to_pandas(), npartitions=5)
    assert (
        annstore.dask.query(build(sites).path, frame, skip_bad_rows=True).compute()["id"].tolist()
        == [0] * 30_000
    )


def test_every_partition_is_read_by_one_plan(build):
    """The second partition alone would be taken for metres."""
    frame = dd.from_pandas(pd.DataFrame({"lon": [2.35, 2e5], "lat": [48.86, 6e6]}), npartitions=2)
    found = annstore.dask.query(build(places(3857)).path, frame, skip_bad_rows=True).compute()
    assert found["query"].tolist() == [0]


@pytest.mark.parametrize("crs", [4301, 4806], ids=["another datum", "another prime meridian"])
def test_two_systems_in_degrees_are_not_one(build, crs):
    x, y = ([139.7, 139.6968], [35.7, 35.7032]) if crs == 4301 else ([12.0, 24.4523], [42.0, 42.0])
    names, near_zero = pd.DataFrame({"lon": x, "lat": y}), pytest.approx(0, abs=1e-4)
    assert nearest(names[:1], places(crs, x, y)) == [(0, ZERO)]
    assert nearest(places(crs, x, y)[:1], names) == [(0, near_zero)]
    assert queried(build(places(crs, x, y), distance="geographic"), names[:1]) == (0, ZERO)


def test_heights_in_feet_are_not_metres(build):
    index = build(declared("EPSG:2263+5703", [1e6, 2e5, 100], [1e6, 2e5, 30.48]))
    assert joined(index, declared("EPSG:2263+6360", [1e6, 2e5, 100])) == (1, pytest.approx(0, abs=1e-3))


def geocentric(x, y):
    return declared(4979, *zip(x, y, [0] * len(x), strict=True)).to_crs(4978)


def test_a_geocentric_third_axis_is_no_height():
    sites, chord = geocentric([0, 0], [-45, 45.1]), pytest.approx(11_113.27, abs=0.01)
    for query in (geocentric([0], [45]), places(4326, [0], [45]), {"lat": [45.0], "lon": [0.0], "n": [7]}):
        assert nearest(query, sites) == [(1, chord)]
    arc = [(1, pytest.approx(11.1195, abs=1e-3))]
    assert nearest(geocentric([0], [45]), sites, distance="geographic") == arc
    assert (
        nearest(geocentric([0], [45]), {"lat": [-45, 45.1], "lon": [0, 0]}, site_coords=["lat", "lon"]) == arc
    )


def test_a_projection_that_stretches_is_reported_and_geographic_converts(build, notes):
    sites, query = places(3857, [10, 10], [60.9, 59.095]), {"lon": [10.0], "lat": [60.0]}
    assert nearest(query, sites)[0][0] == 1
    assert (
        "stretches distances among these sites, by a factor of up to 2.06; distance='geographic'" in notes()
    )
    table = annstore.join(query, sites, distance="geographic").read_all()
    assert (table["id"][0].as_py(), table["distance"][0].as_py()) == (0, pytest.approx(100.08, abs=0.005))
    returned = geopandas.GeoDataFrame.from_arrow(table)
    assert returned.crs == 3857 and returned.geometry[0] == sites.geometry[0]
    build(places(32632, [10, 10], [60.9, 59.095]))
    assert "stretches" not in notes()


def test_a_geopackage_with_an_undefined_system(notes):
    declared(4326, [0, 0], [300, 400]).to_file("a.gpkg")
    with sqlite3.connect("a.gpkg") as file:
        file.executescript("update gpkg_geometry_columns set srs_id = 0; update gpkg_contents set srs_id = 0")
    for sites in ("a.gpkg", geopandas.read_file("a.gpkg")):
        assert nearest({"x": [3.0], "y": [4.0]}, sites) == [(0, 5)]
        assert "Undefined geographic SRS, is unknown" in notes()


def test_points_on_the_moon(build, notes):
    sites = declared("IAU_2015:30100", [0, 0], [9, 9])
    assert nearest({"lon": [1.0], "lat": [0.0]}, sites)[0][0] == 0
    assert (
        "radius 1,737 km, but 'geographic' measures on the Earth; multiply its distances by 0.2727" in notes()
    )
    with pytest.raises(InputError, match="no conversion"):
        nearest(places(), sites)


def test_names_that_say_radians(notes):
    for tables in (
        ({"lon_rad": [0.1], "lat_rad": [0.2]}, cologne()),
        (cologne(), {"lonRadians": [0.1], "latRadians": [0.2]}),
    ):
        nearest(*tables)
        assert "named as radians, but is read as degrees" in notes()


def test_geojson_in_metres(notes):
    for path, points in (
        ("sites.geojson", [[5e5, 4e6], [6e5, 4e6]]),
        ("queries.geojson", [[5e5 + 3, 4e6 + 4]]),
    ):
        Path(path).write_text(declared(None, *points).to_json())
    assert nearest("queries.geojson", "sites.geojson") == [(0, 5)]
    assert "too large to be degrees" in notes()
    with pytest.raises(InputError, match="longitude must be") as refusal:
        nearest("queries.geojson", "sites.geojson", distance="geographic")
    assert "skip_bad_rows" not in str(refusal.value) and "distance='euclidean'" in str(refusal.value)


def test_spherical_edges_stay_spherical(build):
    marks = {"ARROW:extension:name": "geoarrow.wkb", "ARROW:extension:metadata": '{"edges": "spherical"}'}
    routes = pa.schema([("x", pa.float64()), pa.field("route", pa.binary(), metadata=marks)])
    line = shapely.LineString([(0, 60), (30, 60)]).wkb
    index = build(pa.table([[0.0], [line]], schema=routes), coords="x", keep="route")
    assert main(["export", index.path, "-o", "out.parquet"]) == 0
    assert (
        json.loads(pq.read_schema("out.parquet").metadata[b"geo"])["columns"]["route"]["edges"] == "spherical"
    )
    with pytest.raises(InputError, match="has spherical edges, but its new rows have planar"):
        index.add(geopandas.GeoDataFrame({"x": [1.0], "route": [shapely.from_wkb(line)]}, geometry="route"))


def test_carried_geometries_in_two_systems_state_neither(notes):
    for crs in (4326, 25832):
        places(crs, [6.96], [50.94]).to_parquet(f"{crs}.parquet")
    table = annstore.join("*.parquet", places(), keep=[]).read_all()
    assert table["distance"].to_pylist() == [TO_PARIS[1]] * 2
    assert json.loads(table.schema.metadata[b"geo"])["columns"]["geometry"]["crs"] is None
    assert "so it states no system" in notes()
