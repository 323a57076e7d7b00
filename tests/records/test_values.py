"""A value that is written arrives unchanged and stays so, or is refused."""

import uuid
from datetime import UTC, datetime, time
from decimal import Decimal
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import annstore
from annstore import InputError

PLACES = {"code": ["a", "b", "c"], "x": [1.0, 2.0, 3.0], "y": [0.0] * 3}


def index_with(values):
    return annstore.build(None, PLACES | {"v": values}, coords=["x", "y"], ids="code", keep="v")


def stored(index):
    return index.to_arrow().read_all()["v"].to_pylist()


def test_a_caller_may_use_its_arrays_again():
    many = {"id": np.arange(2000), "x": np.arange(2000.0), "y": np.zeros(2000), "v": np.zeros(2000, int)}
    row = {name: values[:1].copy() for name, values in many.items()}
    with annstore.build(None, many, coords=["x", "y"], ids="id", keep="v") as index:
        for number in (5000, 5001, 5002):
            row["id"][0] = row["v"][0] = number
            index.add(row)
        row["v"][0] = -1
        index.compact()
        assert stored(index)[-3:] == [5000, 5001, 5002]


@pytest.mark.parametrize("value", ["x", True, 7, Decimal("1.10"), datetime(2024, 1, 1)])
def test_nan_alone_is_a_missing_value(value):
    with index_with([value] * 3) as index:
        index.update({"code": ["a"], "v": [float("nan")]})
        assert stored(index) == [None, value, value]


@pytest.mark.parametrize("kind", [pa.timestamp("us"), pa.duration("s"), pa.time64("us")])
def test_a_number_is_no_time(kind):
    with index_with(pa.array([0, 1, 2], kind)) as index, pytest.raises(InputError, match="17 does not fit"):
        index.update({"code": ["a"], "v": [17]})


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
def test_nanoseconds_arrive(zone):
    moment = pd.Timestamp("2024-01-02 00:30:00.123456789", tz=zone)
    with index_with(pd.Series([moment] * 3)) as index:
        index.update({"code": ["a", "b"], "v": [moment, None]})
        assert stored(index) == [moment, None, moment]


def test_a_float_is_the_decimal_that_it_is_written_as():
    with index_with(pa.array([Decimal("1.10")] * 3, pa.decimal128(4, 2))) as index:
        index.update({"code": ["a", "b", "c"], "v": [19.99, 0.35, -85.07]})
        assert stored(index) == [Decimal("19.99"), Decimal("0.35"), Decimal("-85.07")]
        for misfit in (19.995, 100.0, 100.25, 1e-7, 1e30, float("inf")):
            with pytest.raises(InputError, match="does not fit"):
                index.update({"code": ["a"], "v": [misfit]})


def test_an_empty_cell_leaves_a_null_alone_in_a_sync():
    with index_with([None, None, "z"]) as index:
        Path("a.csv").write_text("code,x,y,v\na,1,0,\nb,9,0,\nc,3,0,\n")
        assert index.sync("a.csv") == (0, 2, 0) and stored(index) == [None, None, ""]
        assert index.sync(PLACES | {"v": ["", None, ""]}) == (0, 2, 0) and stored(index) == ["", None, ""]


def test_a_row_without_an_id_stops_a_sync_from_deleting(notes):
    with index_with([1, 2, 3]) as index:
        table = PLACES | {"code": ["a", None, "c"], "v": [1, 2, 4]}
        assert index.sync(table, skip_bad_rows=True) == (0, 1, 0)
    assert "nothing is deleted" in notes()


def test_a_date_that_python_cannot_hold():
    with index_with(pa.array([2**63 - 1, 0, 0], pa.timestamp("us"))) as index:
        assert index.update({"code": ["a"], "y": [0.5]}) == 1
        with pytest.raises(InputError, match="cannot hold a value of the column 'v'"):
            index.nearest([1, 0])
        assert index.nearest([1, 0], keep="y") == [{"id": "a", "distance": 0.5, "y": 0.5}]


@pytest.mark.parametrize("ids", [["a", "b", "c"], [1, 2, 3], [uuid.UUID(int=n) for n in range(3)]])
def test_no_rows_are_no_change(ids):
    with annstore.build(None, PLACES | {"code": ids}, ids="code") as index:
        before = index.version
        assert index.update({"code": [], "x": []}) == 0 and index.version == before


def test_a_uuid_finds_its_text():
    key = uuid.UUID(int=7)
    with annstore.build(None, duckdb.sql(f"select uuid '{key}' code, 1.0 x, 2.0 y"), ids="code") as index:
        assert key in index and index.delete([key]) == 1


def test_types_name_decimals_and_zones():
    Path("a.csv").write_text("code,x,y,price,seen\n007,1,0,19.99,2024-05-01T12:00+02:00\n")
    types = "code:string,price:decimal128(10, 2),seen:timestamp[us,tz=UTC]"
    with annstore.build(
        None, "a.csv", coords=["x", "y"], ids="code", keep="*", csv={"types": types}
    ) as index:
        row = {"id": "007", "distance": 0, "price": Decimal("19.99")}
        assert index.nearest([1, 0]) == [row | {"seen": datetime(2024, 5, 1, 10, tzinfo=UTC)}]
    with pytest.raises(InputError, match="unknown type"):
        annstore.build(
            None, "a.csv", coords=["x", "y"], keep="seen", csv={"types": "seen:timestamp[us,tz=Mars]"}
        )


@pytest.mark.parametrize("kind", [pa.time32("s"), pa.time64("us"), pa.time64("ns")])
def test_times_of_day_compare(kind):
    with index_with(pa.array([time(8), time(9, 30), None], kind)) as index:

        def matching(where):
            return index.to_arrow(where=where).read_all()["code"].to_pylist()

        assert matching("v <= time '09:30'") == matching("v < '09:30:00.5'") == ["a", "b"]
        assert matching("v in ('09:30', '10:00')") == matching("not v between '07:00' and '09:00'") == ["b"]
        with pytest.raises(InputError, match="not a time of day"):
            matching("v < '25:00'")
