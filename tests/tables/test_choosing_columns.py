from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from table_checks import open_source, read

from annstore.errors import InputError


def numbers(*names):
    return pa.table([[float(position)] for position in range(len(names))], names=names)


@pytest.mark.parametrize(
    ("names", "chosen"),
    [("a b c", "a b c"), ("id y x", "x y"), ("Latitude Longitude", "Longitude Latitude"), ("t", "t")],
)
def test_the_only_sensible_coordinates_are_inferred(names, chosen):
    assert open_source(numbers(*names.split())).plan.layout.columns["coords"] == chosen.split()


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (numbers("lon", "lat", "height"), {}, "--coords 'lon,lat'"),
        (numbers("a", "b", "weight"), {}, "name the coordinate columns"),
        (pa.table({"a": [[1.0]], "b": [[2.0]]}), {}, "name the coordinate columns"),
        (pa.table({"a": ["x"]}), {}, "no column holds coordinates"),
        (numbers("lon", "lat"), {"coords": ["lon", "latt"]}, "no column 'latt'; did you mean 'lat'"),
        (numbers("longitude", "t"), {"coords": ["lon", "t"]}, "did you mean 'longitude'"),
        (numbers("x", "x", "y"), {"coords": ["x", "y"]}, "2 columns are called 'x'"),
        (pa.table({"x": ["1"]}), {"coords": "x"}, "column 'x' holds string, but coords must be numbers"),
        (pa.table({"x": [1], "k": [True]}), {"ids": "k"}, "ids must be integers"),
        (numbers("x", "y"), {"coords": [0.5, 1]}, "must be a column name"),
    ],
)
def test_an_unclear_choice_is_explained(table, arguments, message):
    with pytest.raises(InputError, match=message):
        open_source(table, **arguments)


@pytest.mark.parametrize(
    ("table", "point"),
    [
        (numbers("other", "lon", "lat"), [2, 1]),
        (numbers("LON", "LAT"), [1, 0]),
        (numbers("longitude", "latitude"), [1, 0]),
    ],
)
def test_queries_follow_the_order_of_the_index(table, point):
    like = open_source(numbers("lat", "lon"), coords=["lat", "lon"]).plan.layout
    assert read(table, like=like, queries=True).points == [point]


def test_queries_are_not_guessed_from_half_a_match():
    like = open_source(numbers("lon", "lat")).plan.layout
    with pytest.raises(InputError, match=r"no column 'lat'.*--coords"):
        open_source(numbers("lon", "height"), like=like, queries=True)
    with pytest.raises(InputError, match="3-D, but the index's are 2-D"):
        open_source(np.zeros((1, 3)), like=like, queries=True)


def test_carried_columns_leave_the_queries_as_they_are():
    like = open_source(numbers("x", "y")).plan.layout
    table = pa.table({"id": [9], "x": [2**60 + 1], "y": [Decimal("1.5")]})
    (batch,) = open_source(table, keep=["id", "x", "y"], like=like, queries=True).parts(99)[0].batches(99)
    assert batch.kept.to_pylist() == table.to_pylist()


@pytest.fixture
def first():
    schema = pa.schema(
        {"id": pa.int16(), "x": pa.float32(), "y": pa.int8(), "n": pa.int8(), "big": pa.int64()}
    )
    table = pa.table({"id": [1], "x": [0.5], "y": [2], "n": [3], "big": [2**60 + 1]}, schema)
    return read(table, coords=["x", "y"], ids="id", keep=["n", "big", "x"])


def test_added_arrays_that_fit_keep_the_types(first):
    added = read([[0.25, 3.0]], ids=[2], like=first.layout)
    assert added.restored().schema.types[:2] == [pa.int16(), pa.float32()]
    assert added.restored().schema == first.restored().schema
    assert added.restored().to_pylist() == [{"id": 2, "x": 0.25, "y": 3, "n": None, "big": None}]


def test_added_rows_widen_types_and_are_never_rounded(first):
    row = {"id": 2**40, "x": 0.1, "y": 0.5, "n": 1000, "big": 4.0}
    added = read(pa.Table.from_pylist([row]), like=first.layout)
    assert added.restored().to_pylist() == [row]
    assert first.restored(added.layout).to_pylist() == first.restored().to_pylist()


def test_a_kept_value_that_no_common_type_holds_is_a_fault(first):
    table = pa.table({"x": [1, 2], "y": [1, 2], "big": [0.5, 1.0], "n": ["7", "seven"]})
    assert read(table, like=first.layout).faults == [
        "row 0, column 'big': 0.5 does not fit the column's type, int64",
        "row 1, column 'n': 'seven' does not fit the column's type, int8",
    ]


def test_ids_added_to_a_column_of_floats_stay_exact():
    like = open_source(pa.table({"id": [1.0], "x": [0.0]}), ids="id").plan.layout
    added = read(pa.table({"id": [2**60 + 1], "x": [0.0]}), like=like)
    assert added.restored()["id"].to_pylist() == [2**60 + 1]


def test_arrays_added_to_decimal_columns():
    first = read(pa.table({"x": [Decimal("1.5")], "y": [Decimal("2.5")]}))
    added = read([[0.125, 7]], like=first.layout)
    assert added.restored().to_pylist() == [{"id": 0, "x": 0.125, "y": 7}]
    assert first.restored(added.layout).to_pylist() == [{"id": 0, "x": 1.5, "y": 2.5}]


def test_made_up_names_avoid_the_tables_own():
    table = pa.table({"x": [1.0], "id": ["a"], "weight": ["heavy"]})
    restored = read(table, keep=["id", "weight"], per_site={"weights": [2.0]}).restored()
    assert restored.to_pylist() == [{"id_": 0, "x": 1, "id": "a", "weight": "heavy", "weight_": 2}]
