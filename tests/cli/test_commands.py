"""Each command does its job, and each flag reaches the library."""

import json
import math
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import annstore


def facts(run, index="shops.ann"):
    return json.loads(run(f"info {index} --json").out)


def test_build_reports_on_standard_error_only(run):
    built = run("build shops.csv -o plain.ann --coords x,y --distance manhattan --eps 0.25 --memory 64MB")
    assert (built.status, built.out) == (0, "")
    read, summary = built.err.splitlines()
    assert (
        read == "Sites from shops.csv: coordinates 'x', 'y', with no stated unit or reference system; "
        "ids by row number"
    )
    assert summary.startswith("Built plain.ann: 3 sites in 2-D, manhattan, eps 0.25, ")
    assert "\r" not in built.err


def test_build_joins_several_files(run):
    assert run("build shops.csv -o both.ann homes.csv --coords x,y --diagram false").status == 0
    assert (facts(run, "both.ann")["sites"], facts(run, "both.ann")["diagram"]) == (6, None)


def test_build_replaces_an_index_only_when_told(shops):
    refused = shops("build homes.csv -o shops.ann --coords x,y")
    assert refused.status == 2
    assert "--overwrite" in refused.err
    assert shops("query shops.ann --point 0,0").ids == [10]
    assert shops("build homes.csv -o shops.ann --coords x,y --overwrite").status == 0
    assert shops("query shops.ann --point 0,0").ids == [0]


def test_build_takes_matrices_and_offsets_from_columns(run):
    Path("wind.csv").write_text("x,y,a,b,c,d,u,v\n0,0,1,0,0,1,0.5,0\n")
    run("build wind.csv -o wind.ann --coords x,y --distance ellipsoid --precisions a,b,c,d --offsets u,v")
    assert run("query wind.ann --point 3,0 --point -3,0").column("distance", float) == pytest.approx([2, 6])


def test_repeated_column_flags_add_up(run):
    run("build shops.csv -o twice.ann --coords x --coords y --keep name --keep shop")
    found = run("query twice.ann --point -6,-7")
    assert (found.column("name"), found.column("shop"), found.column("distance", float)) == (
        ["Corner"],
        ["-30"],
        [1],
    )


def test_one_name_may_be_a_list_column(run):
    pq.write_table(pa.table({"at": [[0.0, 0.0]], "spread": [[100.0, 0, 0, 1]]}), "lists.parquet")
    pq.write_table(pa.table({"where": [[3.0, 0.0]]}), "queries.parquet")
    run("build lists.parquet -o lists.ann --coords at --distance mahalanobis --covariances spread")
    assert run("query lists.ann queries.parquet --coords where").column("distance", float) == pytest.approx(
        [0.3]
    )


def test_a_quoted_column_name_may_hold_a_comma(run):
    Path("units.csv").write_text('"east, km","north, km"\n3,4\n')
    run("build units.csv -o units.ann --coords", '"east, km","north, km"')
    assert run("query units.ann --point 0,0").column("distance", float) == [5]


def test_csv_flags_settle_a_file(run):
    Path("odd.csv").write_bytes("a|b|c\nname|x|y\nŁódź|1,500|2\n".encode("cp1250"))
    flags = "--delimiter | --decimal , --encoding cp1250 --header-line 2"
    assert run(f"build odd.csv -o odd.ann --coords x,y --keep name {flags}").status == 0
    found = run("query odd.ann --point 0,0")
    assert (found.column("name"), found.column("distance", float)) == (["Łódź"], [2.5])


def test_bad_rows_are_skipped_and_counted_on_request(run):
    Path("holes.csv").write_text("x,y\n0,0\nabc,1\n2,2\n3,nan\n")
    built = run("build holes.csv -o holes.ann --coords x,y --skip-bad-rows")
    assert "skipped 2 bad rows" in built.err.lower()
    found = run("query holes.ann holes.csv --skip-bad-rows")
    assert found.column("query", int) == [0, 2]
    assert found.column("distance", float) == [0, 0]


def test_query_uses_the_index_columns_and_carries_others(shops):
    found = shops("query shops.ann --carry home homes.csv")
    assert found.ids == [10, 20, 10]
    assert found.column("name") == ["Anchor", "Beacon", "Anchor"]
    assert found.column("home") == ["near", "middle", "far"]
    assert found.column("distance", float) == pytest.approx([1.9, 1.8, 6.1])


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ("--point -6,-8", [-30]),
        ("--point=-6,-8", [-30]),
        ("--point -.6e1,-8 --point 3,0", [-30, 20]),
        ("--point 0,0 -k 5 --workers 2 --cache 0 --immutable", [10, 20, -30]),
        ("--point 0,0 -k 5 --max-distance 6", [10, 20]),
        ("--point 0,0 --radius 6", [10, 20]),
        ("--point 100,0 --radius 1", []),
        ("--point 0,0 --allow -30,20", [20]),
        ("--point 0,0 --allow -30,20 --exclude 20", [-30]),
        ("--point 0,0 --exclude 10 --exclude 20,999", [-30]),
        ("--point 0,0 --exclude closed.csv", [-30]),
        ("homes.csv --coords y,x", [10, 10, 10]),
    ],
)
def test_query_flags(shops, flags, ids):
    Path("closed.csv").write_text("shop\n10\n20\n")
    assert shops(f"query shops.ann {flags}").ids == ids


def test_the_extension_or_format_picks_the_output(shops):
    written = shops("query shops.ann homes.csv -o out.parquet")
    assert written.out == ""
    assert written.err.splitlines()[-1].startswith("Wrote 3 rows to out.parquet")
    assert pq.read_table("out.parquet")["id"].to_pylist() == [10, 20, 10]
    line = shops("query shops.ann --point 0,1 --format jsonl").out
    assert json.loads(line) == {"query": 0, "rank": 0, "id": 10, "distance": 1, "name": "Anchor"}


def test_info_as_text_and_as_json(shops):
    lines = [line.split(maxsplit=1) for line in shops("info shops.ann").out.splitlines()]
    assert ["sites", "3"] in lines
    assert ["bounds", "-6, -8 to 3, 0"] in lines
    with annstore.open("shops.ann") as index:
        assert facts(shops)["tree"] == index.info()["tree"]


def test_add_replace_delete_compact(shops):
    Path("new.csv").write_text("shop,name,x,y,weight\n40,Dock,9,9,1\n")
    assert shops("add shops.ann new.csv").err.endswith("ids from 'shop'\nAdded 1 site; shops.ann holds 4\n")
    assert shops("add shops.ann new.csv").status == 2
    Path("new.csv").write_text("shop,name,x,y,weight\n40,Depot,1,1,1\n")
    assert shops("add shops.ann new.csv --replace").status == 0
    assert shops("delete shops.ann 10").err == "Deleted 1 site; shops.ann holds 3\n"
    assert shops("compact shops.ann").status == 0
    assert (facts(shops)["segments"], facts(shops)["deleted"]) == (1, 0)
    found = shops("query shops.ann --point 0,0")
    assert (found.column("name"), found.column("distance", float)) == (["Depot"], [math.sqrt(2)])


@pytest.mark.parametrize("ids", ["-30,10", "10 -30", "--ids -30,10", "gone.csv", "gone.csv --ids shop"])
def test_ways_to_name_ids_to_delete(shops, ids):
    Path("gone.csv").write_text("year,shop\n20,10\n20,-30\n")
    assert shops(f"delete shops.ann {ids}").status == 0
    assert shops("export shops.ann").column("shop", int) == [20]


def test_export_returns_what_went_in(run):
    table = pa.table({"id": [2**62 + 1], "x": pa.array([0.1], pa.float32()), "y": [2], "code": ["007"]})
    pq.write_table(table, "in.parquet")
    run("build in.parquet -o one.ann --coords x,y --ids id --keep code")
    assert run("export one.ann -o out.parquet").status == 0
    assert pq.read_table("out.parquet").equals(table)


def test_backup_is_a_working_index(shops):
    assert shops("backup shops.ann -o copy.ann").status == 0
    shops("delete shops.ann 10")
    assert shops("backup shops.ann -o copy.ann").status == 2
    assert shops("query copy.ann --point 0,0").ids == [10]
    assert shops("backup shops.ann -o copy.ann --overwrite").status == 0
    assert shops("query copy.ann --point 0,0").ids == [20]


def test_verify_tells_a_sound_index_from_a_damaged_one(shops):
    assert shops("verify shops.ann").status == 0
    Path("cut.ann").write_bytes(Path("shops.ann").read_bytes()[:9000])
    damaged = shops("verify cut.ann")
    assert damaged.status == 1
    assert damaged.err.startswith("annstore: damaged: ")


def test_plot_writes_an_image(shops):
    drawn = shops("plot shops.ann -o map.png --box -8,-9,8,4 --size 200 --cells --label name --title $_$")
    assert drawn.status == 0, drawn.err
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")


def test_build_on_a_scheduler(run):
    distributed = pytest.importorskip("distributed")
    pq.write_table(pa.table({"x": range(3000), "y": [0] * 3000}), "line.parquet", row_group_size=1000)
    options = {"n_workers": 1, "processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(protocol="tcp", **options) as cluster:
        built = run(f"build line.parquet -o line.ann --coords x,y --scheduler {cluster.scheduler_address}")
        assert built.status == 0, built.err
        assert cluster.scheduler.n_tasks > 0
    assert run("query line.ann --point 1000.25,1 --eps 0").ids == [1000]


def test_costs_and_a_period(run):
    flags = "--coords x,y --costs weight --period 7,0"
    assert run(f"build shops.csv -o shops.ann --ids shop {flags}").status == 0
    assert run("query shops.ann --point 6.5,0").column("distance", float) == [1.5]
    assert "7, 0" in run("info shops.ann").out
    joined = run(f"join homes.csv shops.csv {flags}")
    assert joined.column("distance", float) == pytest.approx([2.9, 2.9, 1.9])
    assert "plus each site's cost; x wraps at 7" in joined.err
