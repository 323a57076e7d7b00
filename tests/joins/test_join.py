"""Two ordinary tables, and no options."""

import logging
import os
import pickle
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import geopandas
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from processes import in_child, wait_until

import annstore
from annstore import InputError
from annstore.cli import main

STORES = """\
id,Name,Latitude,Longitude,revenue
S-01,Paris,48.86,2.35,9
002,London,51.51,-0.13,7
S-03,Nowhere,,,1
"""
CUSTOMERS = (
    "ID,name,lon,lat,zip\n007,Cologne,6.96,50.94,01234\n008,Unknown,,,\n,,,,\n009,Leeds,-1.55,53.8,=1+1\n"
)


@pytest.fixture(autouse=True)
def files():
    Path("stores.csv").write_text(STORES)
    Path("customers.csv").write_text(CUSTOMERS)


def joined(*arguments, **options):
    return annstore.join(*arguments, **options).read_all()


def test_the_defaults(notes, caplog):
    caplog.set_level(logging.INFO, "annstore")
    table = joined("customers.csv", "stores.csv")
    assert table.slice(0, 2).to_pydict() == {
        **{
            "query": [0, 1],
            "rank": [0, None],
            "id": [0, None],
            "distance": [pytest.approx(403.010, abs=1e-3), None],
        },
        **{
            "site_id": ["S-01", None],
            "Name": ["Paris", None],
            "Latitude": [48.86, None],
            "Longitude": [2.35, None],
        },
        **{"revenue": ["9", None], "query_ID": ["007", "008"], "query_name": ["Cologne", "Unknown"]},
        **{"lon": [6.96, None], "lat": [50.94, None], "zip": ["01234", ""]},
    }
    assert table["site_id"].to_pylist() == ["S-01", None, None, "002"]
    assert duckdb.from_arrow(table).columns == table.column_names  # It renames those that clash.
    said = notes()
    assert "sites whose coordinates are blank are left out: 1" in said
    assert "blank keep their rows, with no site: 2" in said
    assert "Matched 2 of 4 rows; the distance is geographic, in km" in said


def test_the_command(capfd):
    assert main(["join", "customers.csv", "stores.csv", "-o", "out.parquet", "-k", "2"]) == 0
    assert "Matched 2 of 4 rows; the distance is geographic, in km\nWrote 6 rows" in capfd.readouterr().err
    assert pq.read_table("out.parquet") == joined("customers.csv", "stores.csv", 2)
    line = "join customers.csv stores.csv --radius 450 --count --how inner --carry name"
    assert main(line.split()) == 0
    assert capfd.readouterr().out.replace('"', "").split() == ["query,count,name", "0,1,Cologne", "3,1,Leeds"]
    assert main(["join", "customers.csv", "stores.csv", "-o", "stores.csv"]) == 2
    assert Path("stores.csv").read_text() == STORES


def test_the_commands_of_groups_and_self(capfd):
    Path("a.csv").write_text("shop,x,brand,name\n5,0,a,A\n6,1,b,B\n7,3,a,C\n")
    assert (
        main(
            [
                "build",
                "a.csv",
                "-o",
                "a.ann",
                "--coords",
                "x",
                "--ids",
                "shop",
                "--groups",
                "brand",
                "--keep",
                "*",
            ]
        )
        == 0
    )
    for line, rows in {
        "--self": ["5,0,6,1,B", "6,0,5,1,A", "7,0,6,2,B"],
        "--self --groups brand --how left --carry name": ["5,0,7,3,C,A", "6,,,,,B", "7,0,5,3,A,C"],
        "--point 1 --groups a --skip 5": ["0,0,7,2,C"],
        "--point 2 --ties": ["0,0,6,1,B", "0,1,7,1,C"],
        "a.csv --skip shop --radius 2 --count": ["0,1", "1,2", "2,1"],
    }.items():
        capfd.readouterr()
        assert main(["query", "a.ann", *line.split()]) == 0
        assert capfd.readouterr().out.replace('"', "").replace(".0", "").split()[1:] == rows


def points(rng, count, side):
    """On a small grid, so that many are duplicates and many tie. Some are missing, and some empty."""
    x, y = rng.integers(side, size=(2, count)) * 0.25
    frame = geopandas.GeoDataFrame(
        {"label": [f"0{i}" for i in range(count)]}, geometry=geopandas.points_from_xy(x, y), crs=25832
    )
    frame.loc[rng.random(count) < 0.05, "geometry"] = None
    frame.loc[rng.random(count) < 0.05, "geometry"] = geopandas.GeoSeries.from_wkt(["POINT EMPTY"])[0]
    return frame


@pytest.mark.parametrize("memory", [None, "30KB"])
@pytest.mark.parametrize("max_distance", [None, 0.5])
@pytest.mark.parametrize("how", ["left", "inner"])
def test_the_rows_are_those_of_geopandas(how, max_distance, memory, caplog):
    caplog.set_level(logging.INFO, "annstore")
    rng = np.random.default_rng(0)
    left, right = points(rng, 1500, 60), points(rng, 400, 40)
    theirs = (
        left.sjoin_nearest(right, how, max_distance, distance_col="distance")
        .rename_axis("query")
        .reset_index()
    )
    theirs = theirs.sort_values(["query", "index_right"])[
        ["query", "index_right", "distance", "label_left", "label_right"]
    ]
    ours = joined(left, right, ties=True, how=how, max_distance=max_distance or np.inf, memory=memory)
    assert theirs["query"].duplicated().sum() > 100
    assert ours.select(["query", "id", "distance", "query_label", "label"]).to_pydict() == dict(
        zip(
            ["query", "id", "distance", "query_label", "label"],
            pa.table(theirs.reset_index(drop=True)).to_pydict().values(),
            strict=True,
        )
    )
    assert "the distance is euclidean, in metre" in caplog.text
    assert geopandas.GeoDataFrame.from_arrow(ours).crs == 25832


LON_LAT, X_Y = {"lon": [0.0], "lat": [0.0]}, {"x": [1.0], "y": [0.0], "rent": [5]}
DEGREE = pytest.approx(111.195, abs=1e-3)


def geometries(x, crs):
    return geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([x], [0], [9]), crs=4326).to_crs(crs)


@pytest.mark.parametrize(
    ("queries", "sites", "options", "distance"),
    [
        (X_Y | {"x": [0.0]}, X_Y, {}, 1),
        ([[0, 0]], [[1, 0]], {}, 1),
        (LON_LAT, X_Y, {}, DEGREE),
        ([[1, 0]], LON_LAT, {}, DEGREE),
        (LON_LAT, X_Y, {"distance": "manhattan"}, 1),
        (LON_LAT, {"store_lat": [0.0], "store_lng": [1.0], "rent": [5]}, {}, DEGREE),
        (LON_LAT, X_Y | {"x": [5e5], "lon": [1.0], "lat": [0.0], "z": [9.0]}, {}, DEGREE),
        (LON_LAT, geometries(1, 4326), {}, DEGREE),
        (LON_LAT, geometries(1, 3857).force_2d(), {}, pytest.approx(111319.49)),
        ({"a": [0.0], "b": [9.0]}, {"a": [1.0], "b": [5.0]}, {"coords": "a"}, 1),
        ({"a": [0.0], "b": [9.0]}, {"c": [1.0], "a": [5.0]}, {"coords": "a", "site_coords": "c"}, 1),
        ({"a": [0.0], "b": [0.0], "c": [3]}, X_Y, {"coords": ["a", "b"]}, 1),
        (X_Y | {"x": [0.0]}, X_Y, {"weights": "rent"}, 5),
    ],
)
def test_the_coordinates_and_the_distance(queries, sites, options, distance):
    assert joined(queries, sites, **options)["distance"].to_pylist() == [distance]


def test_an_index_or_its_path_as_the_sites():
    with annstore.build("a.ann", "stores.csv", distance="geographic", keep="*", skip_bad_rows=True) as index:
        table = joined("customers.csv", index)
        assert table == joined("customers.csv", Path("a.ann")) and len(index) == 2
    assert table["Name"].to_pylist() == ["Paris", None, None, "London"]
    with pytest.raises(InputError, match="weights is for a table of sites"):
        annstore.join("customers.csv", "a.ann", weights="revenue")
    with pytest.raises(InputError, match="diagram is for a table of sites"):
        annstore.join("customers.csv", "a.ann", diagram=True)


@pytest.mark.parametrize(
    ("distance", "said"),
    [
        ("manhattan", "manhattan, in the coordinates' own unit"),
        ("sqeuclidean", "sqeuclidean, in the coordinates' own unit, squared"),
        ("kl", "kl, which has no unit"),
    ],
)
def test_the_summary_gives_the_unit(distance, said, caplog):
    caplog.set_level("INFO", "annstore")
    joined({"x": [1.0], "y": [2.0]}, {"x": [3.0], "y": [1.0]}, distance=distance)
    assert f"the distance is {said}" in caplog.text


def test_groups_and_chosen_columns():
    sites = {"x": [0.0, 5.0], "zone": [1, 2], "shop": [70, 80], "a": [1, 2]}
    queries = pd.DataFrame({"x": 0.0, "area": ["2", "3", None], "b": 1})
    table = joined(
        queries, sites, coords="x", groups="area", site_groups="zone", ids="shop", keep=["a"], carry=[]
    )
    assert table.to_pydict() == {
        "query": [0, 1, 2],
        "rank": [0, None, None],
        "id": [80, None, None],
        "distance": [5, None, None],
        "a": [2, None, None],
    }


def test_tables_without_rows_and_columns_that_forbid_nulls():
    schema = pa.schema(
        [
            pa.field("x", pa.list_(pa.float64()), False),
            pa.field("kind", pa.dictionary(pa.int8(), pa.string()), False),
        ]
    )
    some = pa.table({"x": [[1.0]], "kind": ["a"]}, schema)
    assert joined(schema.empty_table(), some).num_rows == 0
    assert joined(LON_LAT, pa.table(LON_LAT)[:0])["id"].to_pylist() == [None]
    for table in (joined(some, some, exclude=[0]), joined([[5.0]], some, max_distance=1)):
        assert table["kind"].to_pylist() == [None] and table.schema.field("kind").nullable


def test_a_bad_row_is_not_a_blank_one():
    Path("customers.csv").write_text("lon,lat\nn/a,1\n2,3\n")
    with pytest.raises(InputError, match="'n/a' is not a number"):
        joined("customers.csv", "stores.csv")
    assert joined("customers.csv", "stores.csv", skip_bad_rows=True)["query"].to_pylist() == [1]


@pytest.mark.parametrize("diagram", [None, "auto"])
@pytest.mark.parametrize(("count", "has_diagram"), [(10, False), (5000, True)])
def test_the_index_is_sized_to_the_job(monkeypatch, count, has_diagram, diagram):
    from annstore.joining import summary

    found, rng = [], np.random.default_rng(0)
    monkeypatch.setattr(
        summary, "_measure", lambda state: found.append(state.manifest.segments[0].details.diagram)
    )
    assert len(joined(rng.random((count, 2)), rng.random((1000, 2)), diagram=diagram)) == count
    assert bool(found[0]) == has_diagram


def test_a_join_leaves_nothing_behind(temporaries):
    def interrupted():
        yield pa.record_batch(LON_LAT)
        raise KeyboardInterrupt

    reader = annstore.join("customers.csv", "stores.csv")
    assert not temporaries() and len(reader.read_all()) == 4
    with pytest.raises(InputError):
        annstore.join("customers.csv", "stores.csv", carry="absent")
    with pytest.raises(InputError):
        annstore.join("customers.csv", {"lon": [0.0], "lat": [99.0]})
    with pytest.raises(KeyboardInterrupt):
        annstore.join(
            "customers.csv", pa.RecordBatchReader.from_batches(pa.table(LON_LAT).schema, interrupted())
        )
    assert not temporaries()


def test_a_temporary_index_is_an_index_until_it_is_closed(temporaries):
    with annstore.build(None, [[0.0]]) as index:
        index.add([[1.0]])
        in_child(index.close)
        pickle.loads(pickle.dumps(index)).close()
        assert len(pickle.loads(pickle.dumps(index))) == 2 and len(temporaries()) == 1
    assert not temporaries()
    annstore.build(None, [[0.0]])
    assert not temporaries()


@pytest.mark.parametrize("ending", ["pass", "os._exit(1)", f"os.killpg(0, {signal.SIGKILL:d})"])
def test_a_temporary_index_goes_with_its_process(temporaries, ending):
    script = f"import annstore, os; a = annstore.build(None, [[0]]); print(a.path, flush=True); {ending}"
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, start_new_session=True
    )
    assert ran.stdout.startswith(os.environ["TMPDIR"]) and not ran.stderr
    wait_until(lambda: not temporaries())


def test_a_stream_outlives_its_temporary_index(temporaries):
    with annstore.build(None, np.random.default_rng(0).random((100_000, 2)), diagram=False) as index:
        reader = index.query_self(memory="1MB")
        first = reader.read_next_batch()
    assert len(first) + len(reader.read_all()) == 100_000 and not temporaries()


@pytest.mark.parametrize("keep", [["name"], [], "*", ["name", "lat", "lon"]])
def test_the_kept_columns_do_not_choose_the_coordinates(keep):
    sites = {"name": ["a"], "lat": [0.0], "lon": [1.0], "staff": [3], "sales": [4]}
    assert joined(LON_LAT, sites, keep=keep)["distance"].to_pylist() == [DEGREE]


def test_every_column_comes_through_whatever_its_name():
    Path("a.csv").write_text("Shops\nSource:,a survey\n\nnote,note,,lat,lon,2024,\na,b,c,0,1,5,d\n")
    table = joined(LON_LAT, "a.csv", carry=[])
    assert table.select(range(4, 11)).to_pylist() == [
        {"note_1": "a", "note_2": "b", "column3": "c", "lat": 0, "lon": 1, "2024": "5", "column7": "d"}
    ]
    Path("1.csv").write_text("x,y,v,V\n0,0,a,b\n")
    Path("2.csv").write_text("x,y,v\n1,0,c\n")
    assert joined([[0, 0]], ["1.csv", "2.csv"], 2)["site_V"].to_pylist() == ["b", None]


def test_each_table_has_its_own_csv_options(notes, capfd):
    Path("a.csv").write_text("x,y,town\n0,0,Łódź\n", "cp1250")
    Path("b.csv").write_text("x,y,city\n0,0,Köln\n", "utf-8")
    joined("a.csv", "b.csv", csv={"encoding": "cp1250"})
    assert "b.csv: it is read as cp1250, as asked, but seems to be UTF-8" in notes()
    assert main(["join", "a.csv", "b.csv", "--encoding", "cp1250", "--site-encoding", "utf-8"]) == 0
    assert all(map(capfd.readouterr().out.__contains__, ["Łódź", "Köln"])) and "seems" not in notes()


def test_two_relations_of_one_connection():
    connection = duckdb.connect()
    queries, sites = (connection.sql(f"select {x}.0::double as lon, 0.0::double as lat") for x in (0, 1))
    assert joined(queries, sites)["distance"].to_pylist() == [DEGREE]


def test_geometries_go_before_names_and_heights_are_left_out():
    stale = geometries(1, 4326).assign(lon=50.0, lat=50.0)
    assert joined(stale, LON_LAT)["distance"].to_pylist() == [DEGREE]
    high, flat = (
        geometries(0, 3857),
        geopandas.GeoDataFrame(geometry=geopandas.points_from_xy([3], [4]), crs=3857),
    )
    assert joined(high, flat)["distance"].to_pylist() == joined(flat, high)["distance"].to_pylist() == [5]


def test_what_would_be_a_silent_mistake_is_said(notes):
    table = pa.table({"x": [0.0], "y": [0.0], "id": [11]})
    stream = table.to_reader()
    for tables, options, cause in (
        ((table, table), {"skip": "id"}, "row numbers unless ids"),
        ((table, table), {"site_groups": "id"}, "site_groups does nothing"),
        ((stream, stream), {}, "read only once"),
    ):
        with pytest.raises(InputError, match=cause):
            annstore.join(*tables, **options)
    joined({"N": [1.0], "E": [0.0]}, LON_LAT, coords=["N", "E"])
    assert "'N' comes first, so it is read as the longitude" in notes()


@pytest.mark.parametrize("distance", ["cosine", "hellinger", "jensen-shannon", "kl", "reverse-itakura-saito"])
def test_x_and_y_are_not_picked_out_of_a_longer_vector(distance):
    sites = {"other": [9.0, 1.0], "x": [2.0, 2.0], "y": [1.0, 1.5]}
    queries = {"other": [1.0], "x": [2.0], "y": [1.0]}
    with pytest.raises(InputError, match=r"name the coordinate columns.*'other', 'x'"):
        joined(queries, sites, distance=distance)
    with pytest.raises(InputError, match=r"name the coordinate columns.*'topics'"):
        joined(queries, {"x": [2.0], "y": [1.0], "topics": [[0.2, 0.3, 0.5]]}, distance=distance)
    assert joined(queries, sites, distance=distance, coords=list(sites))["id"].to_pylist() == [1]
    del sites["other"]
    assert joined(queries, sites | {"name": ["a", "b"]}, distance=distance)["name"].to_pylist() == ["a"]


@pytest.mark.parametrize(("other", "is_noted"), [("w", True), ("t", True), ("revenue", False)])
def test_a_note_says_so_if_what_may_be_an_axis_is_left_out(notes, other, is_noted):
    table = {other: [1.0], "x": [2.0], "y": [1.0], "z": [0.0]}
    joined(table, table)
    assert ("guessed to be 'x', 'y', 'z'" in notes()) == is_noted


def test_a_table_of_topics_is_told_a_remedy_that_takes_them_all(tmp_path):
    sites, queries = tmp_path / "sites.csv", tmp_path / "queries.csv"
    sites.write_text("doc,sport,politics,art\nA,0.1,0.1,0.8\nB,0.6,0.4,0\n")
    queries.write_text("doc,sport,politics,art\nq,0.5,0.5,0\n")
    with pytest.raises(InputError, match=r"coords \(--coords\);.* just name 'doc' in keep"):
        joined(queries, sites, distance="cosine")
    assert joined(queries, sites, distance="cosine", keep="doc")["doc"].to_pylist() == ["B"]


def test_with_a_period_no_column_of_numbers_is_passed_over():
    sites, queries = {"hour": [23, 5], "x": [0, 0.1], "y": [0, 0]}, {"hour": [1], "x": [0.1], "y": [0]}
    for period in ([24, 0], [24, 0, 0]):
        with pytest.raises(InputError, match=r"name the coordinate columns.*'hour'"):
            joined(queries, sites, period=period)
    assert joined(queries, sites, period=[24, 0, 0], coords=list(sites))["id"].to_pylist() == [0]
