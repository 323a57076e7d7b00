"""`nearest`, and `keep` on queries."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
import shapely

import annstore
from annstore import InputError

NOON = dt.datetime(2026, 1, 31, 12)
VALUES = {
    pa.null(): [None],
    pa.bool_(): [True, False],
    **{kind: [0, 127] for kind in (pa.int8(), pa.int16(), pa.int32(), pa.uint8(), pa.uint32())},
    pa.int64(): [-(2**63), 2**63 - 1],
    pa.uint64(): [2**64 - 1],
    **{kind: [0.5, float("inf")] for kind in (pa.float16(), pa.float32(), pa.float64())},
    **{kind: ["", "é\0", "long " * 20_000] for kind in (pa.string(), pa.large_string(), pa.string_view())},
    **{kind: [b"\xff\0", b"ab"] for kind in (pa.binary(), pa.large_binary(), pa.binary(2))},
    pa.dictionary(pa.int8(), pa.string()): ["a", "b"],
    pa.decimal128(9, 2): [Decimal("1.25")],
    pa.date32(): [NOON.date()],
    pa.time64("us"): [NOON.time()],
    pa.duration("s"): [dt.timedelta(3)],
    pa.timestamp("us", "Asia/Tokyo"): [NOON],
    pa.month_day_nano_interval(): [(1, 2, 3)],
    pa.uuid(): [uuid.UUID(int=7).bytes],
    pa.list_(pa.string()): [[], ["a", None]],
    pa.list_(pa.float32(), 2): [[1, 2], [1, 3]],
    pa.struct({"a": pa.int8()}): [{"a": 1}, {"a": None}],
    pa.map_(pa.string(), pa.int8()): [[("a", 1)], [("a", 2)]],
}


def with_values(kind, shift=0, count=12):
    values = [*VALUES[kind], None]
    column = pa.array([values[(row + shift) % len(values)] for row in range(count)], kind)
    return pa.table({"id": range(count), "x": np.arange(count) * 1.0, "y": np.zeros(count), "v": column})


@pytest.mark.parametrize("kind", VALUES, ids=str)
def test_every_type_comes_back_and_is_compared(kind):
    table = with_values(kind)
    with annstore.build(None, table[1:], coords=["x", "y"], ids="id", keep="v") as index:
        index.add(table[:1])
        assert index.get(range(12)).to_pylist() == table.to_pylist()
        for _ in range(2):
            records = index.nearest([0, 0], 12)
            assert [(one["v"], type(one["v"])) for one in records] == [
                (v, type(v)) for v in table["v"].to_pylist()
            ]
        assert index.sync(table) == (0, 0, 0)
        assert index.sync(with_values(kind, 1)) == (0, 0 if kind == pa.null() else 12, 0)


def test_the_columns_to_return():
    sites = {
        "code": ["a", "b"],
        "x": [0.0, 1.0],
        "y": np.float32([2, 2]),
        "w": [2**53 + 1, 1],
        "cost": [0.0, 0.5],
    }
    sites |= {"zone": ["n", "s"], "distance": ["far", "near"], "name": ["A", "B"]}
    roles = {"coords": ["x", "y"], "ids": "code", "weights": "w", "costs": "cost", "groups": "zone"}
    with annstore.build(None, sites, **roles, keep="*") as index:
        every = {
            "x": 0.0,
            "y": 2.0,
            "w": 2**53 + 1,
            "cost": 0.0,
            "zone": "n",
            "site_distance": "far",
            "name": "A",
        }
        for keep, expected in [
            (None, {"site_distance": "far", "name": "A"}),
            ("*", every),
            ([], {}),
            ("name,y", {"name": "A", "y": 2.0}),
            (("code", "w"), {"code": "a", "w": 2**53 + 1}),
        ]:
            record = {"id": "a", "distance": 0.0, **expected}
            assert index.nearest([0, 2], keep=keep) == index.nearest([0, 2], keep=keep) == [record]
            (row,) = index.query_table([[0, 2]], keep=keep).read_all().to_pylist()
            assert list(row.items()) == [("query", 0), ("rank", 0), *record.items()]
        assert index.query_self(keep="x").read_all()["x"].to_pylist() == [1, 0]
        for call in (index.nearest, index.query_table):
            with pytest.raises(InputError, match="keep names 'nmae', which is no stored column"):
                call([[0, 2]], keep="nmae")


def test_a_geometry_is_returned_as_it_came():
    points = shapely.to_wkb(shapely.points([[0, 0, 7], [1, 0, 8]]))
    with annstore.build(None, {"geometry": points}, distance="geographic") as index:
        assert index.nearest([1, 0], keep="geometry")[0]["geometry"] == points[1]


def test_nearest_takes_the_options_of_query(shops):
    def sizes(point=(0, 0), **options):
        return [record["size"] for record in shops.nearest(point, **options)]

    assert sizes(k=3, max_distance=1, eps=0) == [0, 1]
    assert sizes(k=2, exclude=["S-0000", "absent"]) == sizes(k=2, skip="S-0000", workers=2) == [1, 2]
    assert sizes(k=2, allow={"S-0014"}) == sizes({"y": [0], "x": [2]}) == sizes([[2, 0]]) == [2]
    with pytest.raises(InputError, match="nearest takes one point, not 2"):
        sizes([[0, 0], [1, 0]])
    with pytest.raises(InputError, match="k must be"):
        sizes(k=0)


def test_a_record_is_the_callers_own():
    with annstore.build(
        None, {"x": [0.0], "y": [0.0], "tags": [["a"]]}, coords=["x", "y"], keep="tags"
    ) as index:
        for _ in range(3):
            (record,) = index.nearest([0, 0])
            assert record.pop("tags").pop() == "a"


@pytest.mark.parametrize("absent", [0, 0.001, 0.3])
@pytest.mark.parametrize("has_lists", [False, True])
def test_each_row_is_its_own_whatever_gaps_the_ids_have(absent, has_lists):
    ids = np.flatnonzero(np.random.default_rng(0).random(9000) >= absent) - 4000
    values = [[n] if has_lists else str(n) for n in ids.tolist()]
    table = {"id": ids, "x": ids * 1.0, "y": ids * 0.0, "value": values}
    with annstore.build(None, table, coords=["x", "y"], ids="id", keep="value") as index:
        values[:1200:2] = values[1:1200:2]
        index.update({"id": ids[:1200:2], "value": values[:1200:2]})
        assert [index.nearest([x, 0], eps=0)[0]["value"] for x in ids.tolist()] == values
