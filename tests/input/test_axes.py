"""Names beat positions, and a guess is said."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cities import LATITUDE, LATITUDES, LONGITUDE, LONGITUDES, TO_PARIS, cities, cologne, joined, queried
from oracle import Oracle

import annstore
from annstore import InputError
from annstore.plot import draw_map
from annstore.sklearn import NeighborsTransformer
from annstore.storage.store import Store
from annstore.storage.writer import Writer

SPELLINGS = [
    ("lat", "lon"),
    ("Latitude", "Longitude"),
    ("pickup_latitude", "pickup_longitude"),
    ("decimalLatitude", "decimalLongitude"),
    ("pickuplatitude", "pickuplongitude"),
    ("LAT (deg)", "LONG (deg)"),
    ("GPSLat", "GPSLng"),
    ("startlat", "startlng"),
    ("latitud", "longitud"),
    ("INTPTLAT20", "INTPTLON20"),
    ("LATDEG", "LONDEG"),
    ("lat1", "lon1"),
    ("Lat", "store_lon"),
]
TABLES = {
    "pandas": lambda frame: frame,
    "polars": pl.from_pandas,
    "arrow": pa.Table.from_pandas,
    "records": lambda frame: frame.to_records(index=False),
    "dict": lambda frame: frame.to_dict("list"),
    "row": lambda frame: frame.iloc[0],
    "named tuple": lambda frame: next(frame.itertuples(index=False)),
    "named tuples": lambda frame: list(frame.itertuples()),
    "structs": lambda frame: pl.from_pandas(frame).to_struct("at"),
    "index": lambda frame: frame.assign(other=0.0).set_index("b"),
    "more columns": lambda frame: frame.assign(name="Cologne", people=1e6),
    "longer row": lambda frame: frame.assign(name="Cologne").iloc[0],
}


@pytest.mark.parametrize("make", TABLES.values(), ids=TABLES)
def test_a_table_is_read_by_name_in_every_call(build, notes, make):
    index = build(pd.DataFrame({"a": [0.0, 9.0], "b": [9.0, 0.0]}), coords=["a", "b"])
    query = make(pd.DataFrame({"b": [1.0], "A": [9.0]}))
    assert queried(index, query) == (1, 1)
    assert index.query_radius(query, 2).ids.tolist() == [1]
    assert index.explain(query)["leaves"] == 1
    assert not notes()


def test_half_a_match_is_read_by_position_with_one_note(build, notes):
    index = build(pd.DataFrame({"a": [0.0, 9.0], "b": [9.0, 0.0]}), coords=["a", "b"])
    for _ in range(2):
        assert queried(index, pd.DataFrame({"b": [1.0], "c": [9.0]})) == (0, 1)
    assert notes().count("the columns 'b', 'c' are read by position, as the index's 'a', 'b'; reorder") == 1
    assert queried(index, pd.DataFrame([[1.0, 9.0]])) == (0, 1)
    assert not notes()


@pytest.mark.parametrize("names", SPELLINGS, ids=str)
def test_latitude_may_come_first(build, names):
    index = build(cities(*names), coords=list(names), distance="geographic")
    assert queried(index, [LATITUDE, LONGITUDE]) == TO_PARIS
    assert joined(index, cologne()[["lon", "lat"]]) == TO_PARIS
    assert index.get([0]).to_pylist() == [{"id": 0, names[0]: 48.86, names[1]: 2.35}]
    with annstore.open(index.path, distance="geographic") as again:
        assert queried(again, np.array([LATITUDE, LONGITUDE])) == TO_PARIS
        assert again.info()["bounds"] == [[48.86, -0.13], [52.52, 13.40]]


@pytest.mark.parametrize("names", SPELLINGS, ids=str)
def test_names_are_recognised_by_their_words(build, names):
    guessed = build(cities(*names).assign(people=1.0), distance="geographic")
    assert queried(guessed, [LONGITUDE, LATITUDE]) == TO_PARIS
    for sites in (cities(), cities()[["lon", "lat"]].to_numpy()):
        index = build(sites, distance="geographic")
        assert joined(index, cologne(*names)) == queried(index, cologne(*names)) == TO_PARIS
        assert joined(index, cologne(*names).assign(fare=9.5, driver="A")) == TO_PARIS
        assert joined(index, cologne(*names), coords=list(names)) == TO_PARIS
        index.add(cologne(*names))
        assert queried(index, [LONGITUDE, LATITUDE]) == (3, 0)


@pytest.mark.parametrize(("weighted", "diagram"), [(False, "auto"), (True, "auto"), (False, False)])
def test_a_latitude_first_index_is_the_other_one_turned_over(build, weighted, diagram):
    rng = np.random.default_rng(0)
    sites, queries = (rng.uniform([-90, -180], [90, 180], (count, 2)) for count in (3000, 300))
    weights = {"weights": rng.uniform(1, 3, len(sites))} if weighted else {}
    frame, options = pd.DataFrame(sites, columns=["lat", "lon"]), {"diagram": diagram, **weights}
    index = build(frame, coords=["lat", "lon"], distance="geographic", **options)
    oracle = Oracle(sites[:, ::-1], "geographic", **weights)
    for k in (1, 3):
        oracle.check(queries[:, ::-1], index.query(queries, k), 0)
    boxes = index.cells([10, 100], [20, 170])
    assert len(boxes) and (np.abs(boxes[:, :, 0]) <= 90).all() and (boxes[:, 1, 1] >= 100).all()
    index.verify()


def test_a_map_has_the_longitude_across_whichever_comes_first(build):
    maps = [
        draw_map(build(cities(), coords=coords, distance="geographic"), size=64, cells=True).axes[0]
        for coords in (["lon", "lat"], ["lat", "lon"])
    ]
    assert maps[0].get_xlabel() == maps[1].get_xlabel() == "lon"
    assert np.array_equal(*(axes.images[0].get_array() for axes in maps))
    assert np.array_equal(*(axes.collections[-1].get_offsets() for axes in maps))


def test_a_file_that_took_latitude_for_longitude_opens_with_a_note(build, notes):
    path = build(cities("aaa", "bbb"), coords=["aaa", "bbb"], distance="geographic").path
    with Store(path, writable=True) as store, Writer(store, 1) as writer:
        renamed = json.dumps(writer.manifest.settings).replace("aaa", "lat").replace("bbb", "lon")
        writer.commit(replace(writer.manifest, settings=json.loads(renamed)))
    with annstore.open(path) as index:
        assert "'lat' read as the longitude" in notes()
        assert "build it again" in index.info()["notes"][-1]


def test_scikit_learn_follows_the_names_too():
    distances, rows = NeighborsTransformer(metric="geographic").fit(cities()).kneighbors(cologne(), 1)
    assert (rows.item(), distances.item()) == TO_PARIS


def test_a_struct_says_which_field_is_latitude(build):
    index = build(pa.table({"at": cities().to_dict("records")}), distance="geographic")
    assert queried(index, [LATITUDE, LONGITUDE]) == TO_PARIS
    assert joined(index, pa.table({"at": [{"lon": LONGITUDE, "lat": LATITUDE}]})) == TO_PARIS


def test_a_guess_that_no_name_supports_is_said(build, notes):
    index = build(cities(), coords=["lon", "lat"], distance="geographic")
    assert not notes()
    assert joined(index, pd.DataFrame({"flat": [LONGITUDE], "salon": [LATITUDE]})) == TO_PARIS
    assert "guessed to be 'flat', 'salon'" in notes()
    assert queried(index, pd.DataFrame({"a": [LONGITUDE], "b": [LATITUDE]})) == TO_PARIS
    assert "'a', 'b' are read by position" in notes()


def test_two_pairs_of_names_are_not_chosen_between(build):
    index = build(cities(), distance="geographic")
    with pytest.raises(InputError, match="--coords"):
        index.query_table(cologne("from_lat", "from_lon").join(cologne("to_lat", "to_lon")))


def test_what_was_right_by_position_stays_right(build, notes):
    plane = build(cities("pickup_latitude", "pickup_longitude"), distance="euclidean")
    assert queried(plane, [48.86, 2.35]) == (0, 0)
    turned = build(cities("x", "y"), coords=["y", "x"], distance="geographic")
    assert queried(turned, [LONGITUDE, LATITUDE]) == TO_PARIS
    assert "'y' comes first, so it is read as the longitude" in notes()
    grid = build(pd.DataFrame({"x": [0.0, 9.0], "y": [9.0, 0.0]}))
    assert joined(grid, pd.DataFrame({"x": [9.0], "y": [0.0]}), coords=["y", "x"]) == (0, 0)
    assert "read by position" in notes()


def test_degrees_as_a_plane_get_a_note_unless_the_distance_is_named(build, notes):
    assert build(cities(), coords=["lon", "lat"]).info()["distance"] == "euclidean"
    assert "distance='geographic'" in notes()
    build(cities(), coords=["lon", "lat"], distance="euclidean")
    assert not notes()


def test_labels_beside_positions_get_a_note(build, notes):
    frame = pd.DataFrame({"x": LONGITUDES, "y": LATITUDES, "w": [1.0, 2.0, 3.0]})
    build(frame, coords=["x", "y"], weights=frame.w)
    assert not notes()
    build(frame.sort_values("x"), coords=["x", "y"], weights=frame.w)
    assert "the index of weights differs from that of sites" in notes()
