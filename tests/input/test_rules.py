"""Which columns are the coordinates, and what is said about the choice."""

import logging
import re
from pathlib import Path

import geopandas
import pandas as pd
import pyarrow as pa
import pytest
import shapely
from cities import TO_PARIS, cities, cologne, joined, nearest, places, queried

import annstore
from annstore import InputError
from annstore.cli import main

ACROSS_THE_SKY = (0, pytest.approx(192.9, abs=0.05))


def test_the_manual_lists_the_rules_in_their_order():
    from annstore.tables.plan.rules import RULES

    manual = (Path(__file__).parents[2] / "docs/tables.md").read_text()
    listed = re.findall(r"^\| \d\. ([^|]+?) \|", manual, re.MULTILINE)
    assert [name.lower().replace("'", "").replace(" ", "_") for name in listed] == [
        rule.__name__ for rule in RULES
    ]


def test_the_active_geometry_is_the_one_that_is_read(build):
    doors = geopandas.GeoDataFrame(
        {
            "geometry": shapely.points([[0, 0], [10, 0]]),
            "door": geopandas.GeoSeries(shapely.points([[10, 0], [0, 0]])),
        }
    ).set_geometry("door")
    doors.to_parquet("doors.parquet")
    other = geopandas.GeoDataFrame(geometry=[shapely.Point(1, 0)])
    for table in (doors, "doors.parquet"):
        assert nearest(table, other) == [(0, 9), (0, 1)]
        assert nearest(other, table, k=2) == [(1, 1), (0, 9)]
        assert build(other).query_table(table).read_all()["distance"].to_pylist() == [9, 1]
        assert queried(build(table), [1, 0]) == (1, 1)


def test_the_indexs_names_outrank_a_geometry_with_a_warning(build, notes):
    moved = places(4326, [0], [0]).join(cologne())
    assert joined(build(cities(), distance="geographic"), moved) == TO_PARIS
    assert "the coordinates are 'lon', 'lat', and not 'geometry'" in notes()


@pytest.mark.parametrize("name", ["latlng", "LatLon", "pickup_lat_long"])
def test_a_vectors_name_gives_its_order(name):
    sites, query = {name: [[80.0, 20.0], [75.0, 10.0]]}, {name: [[80.0, 10.0]]}
    for queries in (query, {"lon": [10.0], "lat": [80.0]}, {"lnglat": [[10.0, 80.0]]}):
        assert nearest(queries, sites, distance="geographic") == [ACROSS_THE_SKY]
    assert nearest(query, {"lon": [20.0, 10.0], "lat": [80.0, 75.0]}) == [ACROSS_THE_SKY]


@pytest.mark.parametrize(
    ("dec", "ra"), [("dec", "ra"), ("DEJ2000", "RAJ2000"), ("Declination", "Right Ascension")]
)
def test_declination_is_a_latitude(build, notes, dec, ra):
    sites, query = {dec: [80.0, 75.0], ra: [20.0, 10.0]}, {dec: [80.0], ra: [10.0]}
    for coords in (None, [dec, ra]):
        assert nearest(query, sites, distance="geographic", coords=coords) == [ACROSS_THE_SKY]
        assert joined(build(sites, distance="geographic", coords=coords), query) == ACROSS_THE_SKY
    notes()
    assert nearest(query, sites) == [(1, 5)]
    assert "measures them as a plane; distance='geographic'" in notes()
    assert queried(build(sites), [80, 10]) == (1, 5)
    assert "measures them as a plane; distance='geographic'" in notes()


def test_december_is_no_declination(build):
    assert build({"nov": [1.0], "dec": [2.0]}).info()["columns"]["coords"] == ["nov", "dec"]


def test_the_result_of_a_join_has_two_pairs(notes):
    first = annstore.join(cologne(), cities()).read_all()
    assert nearest(first, cities()) == [(0, 0)]
    assert "the coordinates are 'lon', 'lat', and not 'query_lon', 'query_lat'" in notes()
    assert nearest(annstore.join(places(4326, [6.96], [50.94]), places()).read_all(), cities()) == [(0, 0)]
    assert "and not 'query_geometry'" in notes()


def test_names_that_both_tables_share_come_first(notes):
    plain = {"ra": [10.0], "dec": [80.0]}
    both = {"ecl_lon": [0.0, 10.0], "ecl_lat": [0.0, 80.0], "ra": [20.0, 10.0], "dec": [80.0, 75.0]}
    assert nearest(plain, both, distance="geographic") == [ACROSS_THE_SKY]
    assert "and not 'ecl_lon', 'ecl_lat'" in notes()
    assert nearest(both, plain, distance="geographic")[0] == ACROSS_THE_SKY
    assert "and not 'ecl_lon', 'ecl_lat'" in notes()
    assert nearest(plain, both) == [(1, 5)]
    assert nearest({"x": [3.0], "y": [4.0]}, {"lon": [9.0], "lat": [9.0], "x": [0.0], "y": [0.0]}) == [(0, 5)]


def test_a_column_of_ids_that_is_not_used(build, notes):
    sites = {"id": [2, 0, 1], "x": [0.0, 1.0, 2.0]}
    index = build(sites)
    assert "not by the column 'id'; ids (--ids)" in notes()
    index.add(sites)
    assert "not by the column 'id'; ids (--ids)" in notes()
    build(sites, ids="id").add({"id": [7], "x": [3.0]})
    nearest(sites, sites)
    assert not notes()


@pytest.mark.parametrize("header", ["shop,x", "shop,x,nmae"])
def test_a_replacement_that_erases_a_kept_value(build, capsys, header):
    path = build({"shop": [1], "x": [0.0], "name": ["Mill"]}, ids="shop", keep="name").path
    Path("a.csv").write_text(
        f"{header}\n" + "".join(f"{row[: 2 * header.count(',') + 1]}\n" for row in ("1,5,a", "2,6,b"))
    )
    assert main(["add", path, "a.csv", "--replace"]) == 0
    said = capsys.readouterr().err
    assert "lack the kept 'name'" in said and "Replaced 1 site\n" in said and "Added 2 sites" in said
    assert ("its 'nmae' is not stored" in said) == ("nmae" in header)


def test_a_kept_column_that_the_index_cannot_store(build, notes):
    build({"x": [0.0]}).add({"x": [1.0], "name": ["Mill"]}, keep="name")
    assert "the index has no kept column 'name'" in notes()


def test_skipping_is_not_advised_where_no_row_would_remain(capsys):
    Path("a.csv").write_text("code,x\n1.5,0\n2.5,1\n")
    line = ["build", "a.csv", "-o", "a.ann", "--ids", "code"]
    assert main(line) == 2
    said = capsys.readouterr().err
    assert "is not an integer" in said and "--types code:string" in said and "--skip-bad-rows" not in said
    assert main([*line, "--skip-bad-rows"]) == 0
    assert "all rows were skipped" in capsys.readouterr().err


def test_one_line_says_what_was_read_from_each_table(notes, caplog, capsys):
    caplog.set_level(logging.INFO, "annstore")
    Path("user=bob").mkdir()
    cologne().to_csv("user=bob/a.csv", index=False)
    places(25832).assign(shop=[7, 8, 9]).to_parquet("b.parquet")
    lines = [
        "Sites from b.parquet: coordinates 'geometry', in EPSG:25832 (metre); ids from 'shop'",
        "Queries from user=bob/a.csv: coordinates 'lon', 'lat', in degrees; rows numbered in order; "
        "'user' from the name of a folder",
    ]
    assert main(["join", "user=bob/a.csv", "b.parquet", "--ids", "shop"]) == 0
    assert [line for line in capsys.readouterr().err.splitlines() if " from " in line] == lines
    assert [record.message for record in caplog.records if record.levelno == logging.INFO][:2] == lines


def test_a_note_on_the_diagram_is_no_warning(build, notes, caplog):
    caplog.set_level(logging.INFO, "annstore")
    (note,) = build(pd.DataFrame([[0.0] * 7]).to_numpy()).info()["notes"]
    assert [(record.levelname, record.message) for record in caplog.records] == [("INFO", note)]


def test_a_column_may_stand_twice_in_a_symmetric_matrix(build):
    sites = pa.table({"x": [0.0], "y": [0.0], "a": [2.0], "b": [1.0], "c": [2.0]})
    index = build(sites, coords=["x", "y"], precisions=["a", "b", "b", "c"], distance="sqmahalanobis")
    assert queried(index, [1, 1]) == (0, pytest.approx(6))
    with pytest.raises(InputError, match="no column 'd'"):
        build(sites, coords=["x", "y"], precisions=["a", "b", "b", "d"], distance="sqmahalanobis")
