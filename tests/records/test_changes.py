"""Updates, syncs, transactions and snapshots, and how much each writes."""

import shutil
import threading
from pathlib import Path

import geopandas
import numpy as np
import pyarrow as pa
import pytest
from processes import Child

import annstore
from annstore import InputError
from annstore.storage import batch

FIXTURES = Path(__file__).parents[1] / "fixtures"
NEW = {"code": ["new"], "x": [-1.0], "y": [0.0], "kind": ["baker"], "open": [True], "size": [-1]}


@pytest.fixture
def written(monkeypatch):
    """The bytes of the records that each transaction of LMDB has stored."""
    sizes, store = [], batch.Batch.store

    def counting(self, *arguments):
        sizes.append(sum(len(frame) for records in self.records.values() for _, frame in records))
        store(self, *arguments)

    monkeypatch.setattr(batch.Batch, "store", counting)
    return sizes


def test_an_update_is_read_as_any_table_is(shops):
    Path("a.csv").write_text("Shop;X;Open\nS-0007;2500,25;false\nS-0014;none;true\n;1;true\n")
    with pytest.raises(InputError, match=r"line 3\), column 'X'"):
        shops.update("a.csv", ids="shop")
    assert shops.update("a.csv", ids="shop", skip_bad_rows=True) == 1
    row = {"id": "S-0007", "distance": 0, "kind": "pharmacy", "open": False, "size": 1}
    assert shops.nearest([2500.25, 0]) == [row] and shops.nearest([2, 0])[0]["id"] == "S-0014"


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"code": ["S-0000", "absent"], "size": [1, 2]}, "row 1: the index has no site with the id 'absent'"),
        ({"code": ["S-0000"], "sise": [1]}, "stores no column 'sise'"),
        ({"size": [1]}, "there is no column 'code'"),
        ({"code": ["S-0000", None], "size": [1, 2]}, "row 1, column 'code': the value is missing"),
        ({"code": ["S-0000"] * 2, "size": [1, 2]}, "'S-0000' is repeated, in row 0 and row 1"),
        ({"code": ["S-0000"], "x": [None]}, "column 'x'"),
        ({"code": ["S-0000"], "size": ["big"]}, "does not fit"),
        ([[0, 0]], "needs a table"),
    ],
)
def test_a_wrong_update_changes_nothing(shops, changes, cause):
    version = shops.version
    with pytest.raises(InputError, match=cause):
        shops.update(changes)
    assert shops.version == version


def test_an_update_converts_a_geometry_and_keeps_one():
    sites = geopandas.GeoDataFrame(
        {"v": [1, 2]}, geometry=geopandas.points_from_xy([2, 3], [48, 49], [7, 8]), crs=4326
    )
    with annstore.build(None, sites, keep="v", distance="geographic") as index:
        before = index.get([0])["geometry"]
        index.update({"id": [0], "v": [5]})
        assert index.get([0])["geometry"] == before
        index.update(sites.assign(id=[1, 0]).drop(columns="v")[:1].to_crs(3857))
        assert [(one["v"], round(one["distance"], 6)) for one in index.nearest([2, 48], 2)] in (
            [(5, 0), (2, 0)],
            [(2, 0), (5, 0)],
        )


def test_sync_writes_only_what_differs(shops, table, written):
    version = shops.version
    assert shops.sync(table.take(np.arange(3000)[::-1])) == (0, 0, 0)
    assert (shops.version, written) == (version, [])
    changed = table.set_column(5, "size", pa.array(np.where(np.arange(3000) < 20, -5, np.arange(3000))))
    outcome = shops.sync(pa.concat_tables([changed[:-3], pa.table(NEW)]))
    assert (outcome.added, outcome.updated, outcome.deleted, shops.version) == (1, 20, 3, version + 1)
    assert sum(written) < shops.info()["bytes"] / 50


def test_sync_refuses_what_would_lose_data(shops, table):
    for source, cause in [(table[:0], "has no rows"), (table.drop_columns("open"), "lacks 'open'")]:
        with pytest.raises(InputError, match=cause):
            shops.sync(source)
    with pytest.raises(InputError, match="needs ids"):
        annstore.build(None, [[0, 0]]).sync([[1, 1]])


@pytest.mark.parametrize("prefix", ["", "k"])
@pytest.mark.parametrize(
    ("header", "bad", "left"),
    [
        ("id,x,y", "{}2,n/a,0", [1, 2]),
        ("id,x,y", ",,", [1]),
        ("id,x,y", "{}2,5", [1, 2, 3]),
        ("id,x,y", ",5,5", [1, 2, 3]),
        ("x,y,id", "5,{}2", [1, 2, 3]),
    ],
)
def test_a_skipped_row_leaves_its_site_alone(prefix, header, bad, left, notes):
    ids = [f"{prefix}{n}" if prefix else n for n in (1, 2, 3)]
    with annstore.build(None, {"id": ids, "x": [1.0, 2.0, 3.0], "y": [0.0] * 3}, ids="id") as index:
        good = f"{ids[0]},1,0" if header.startswith("id") else f"1,0,{ids[0]}"
        Path("a.csv").write_text(f"{header}\n{bad.format(prefix)}\n{good}\n")
        assert index.sync("a.csv", skip_bad_rows=True) == (0, 0, 3 - len(left))
        assert index.to_arrow().read_all()["x"].to_pylist() == left
    assert ("nothing is deleted" in notes()) == (len(left) == 3)


def test_a_transaction_holds_the_lock_from_its_entry(shops):
    other, failures = annstore.open("shops.ann", "r+", timeout=0), []

    def write():
        with pytest.raises(annstore.LockTimeoutError) as failure:
            other.delete("S-0000")
        failures.append(failure)

    with shops.transaction() as change:
        (thread := threading.Thread(target=write)).start()
        thread.join()
        for call in (shops.compact, lambda: other.add(NEW), shops.transaction().__enter__):
            with pytest.raises(InputError, match="has a transaction open"):
                call()
        change.add(NEW)
        with Child(lambda line: "new" in annstore.open("shops.ann")) as reader:
            assert not reader.receive() and "new" not in shops
    assert failures and "new" in other and other.delete("new") == 1
    with pytest.raises(InputError, match="only inside its `with` block"):
        change.add(NEW)
    with pytest.raises(InputError, match=r"r\+"):
        annstore.open("shops.ann").transaction()


def test_a_transaction_whose_records_were_lost_does_not_commit(shops, table, monkeypatch):
    def full(*arguments):
        raise OSError(28, "No space left on device")

    with pytest.raises(annstore.Error, match="failed on disk"), shops.transaction() as change:
        change.add(NEW)
        with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
            patch.setattr(batch, "BATCH_BYTES", 1000)
            patch.setattr(batch.Batch, "store", full)
            change.add(table, replace=True)
    assert "new" not in shops and shops.verify()["sites"] == 3000


def test_a_snapshot_stays_on_its_commit(shops, table):
    with shops.snapshot() as before:
        assert before.nearest([0, 0], where="open")[0]["size"] == 0
        shops.delete(where="size < 2000")
        shops.add(NEW)
        shops.compact()
        assert (len(before), before.info()["sites"], before.version + 3) == (3000, 3000, shops.version)
        for _ in range(2):
            assert before.nearest([999, 0], where="open")[0]["size"] == 998
            assert before.query([1500, 0]).distances == 0 and shops.query([1500, 0]).distances == 500
        assert "S-0000" in before and "new" not in before and len(before.get(["S-0000"])) == 1
        assert annstore.join([[1, 0]], before).read_all()["id"].to_pylist() == ["S-0007"]
        stream = before.to_arrow()
    assert stream.read_all().equals(table)
    with pytest.raises(InputError, match="closed"):
        before.query([0, 0])


@pytest.mark.parametrize("released", ["format-1", "format-2"])
def test_files_of_earlier_formats(released):
    with annstore.open(shutil.copy(FIXTURES / released / "updated.ann", "."), "r+") as index:
        rows = index.to_arrow().read_all()
        assert (
            index.nearest([1.5, 1.5], where="name = 'é7'", keep=["name", "w"])[0]["w"] == rows["w"][6].as_py()
        )
        with index.transaction() as change:
            change.update({"id": [7, 1105], "name": ["seven", None]})
            change.delete(where="id between 10 and 19")
        assert [one["id"] for one in index.nearest([1.5, 1.5], 5, where="name = 'seven' or id = 12")] == [7]
        assert index.sync(rows) == (10, 2, 0)
        assert index.to_arrow().read_all().sort_by("id") == rows and index.verify()


def test_segments_merge_by_their_bytes(written):
    rng = np.random.default_rng(0)

    def rows(count):
        return {
            "x": rng.random(count),
            "y": rng.random(count),
            "blob": [rng.bytes(20_000) for _ in range(count)],
        }

    with annstore.build(None, rows(900), coords=["x", "y"], keep="blob") as index:
        written.clear()
        for _ in range(100):
            index.add(rows(1))
        assert sum(written) / 100 < 5 * 20_000 and index.info()["segments"] <= 6


def test_a_delete_reads_few_tombstones(monkeypatch):
    from annstore.storage import ids

    with annstore.build("a.ann", np.random.default_rng(0).random((600_000, 2)), diagram=False) as index:
        index.delete(np.arange(0, 560_000, 4))
    decoded, read = [], ids.read
    monkeypatch.setattr(ids, "read", lambda *given: decoded.append(given[1]) or read(*given))
    with annstore.open("a.ann", "r+") as index:
        (run,) = index._state.manifest.segments[0].tombstones
        index.delete([1])
        assert 0 < decoded.count(run.number) <= 4 < ids.records_of(run) - 4


def test_a_delete_that_rebuilds_honours_memory(shops, monkeypatch):
    from annstore.construct import new_segment

    budgets, running = [], new_segment.running
    monkeypatch.setattr(
        new_segment, "running", lambda *given: budgets.append(given[3].memory) or running(*given)
    )
    assert shops.delete(where="size < 1000", memory="1MB") == 1000
    assert budgets == [10**6] and shops.info()["deleted"] == 0


def test_a_sync_that_deletes_most_sites_says_so(caplog):
    table = {"code": ["007", "012", "031"], "x": [0, 1, 2], "y": [0, 0, 0]}
    index = annstore.build(None, table, ids="code")
    index.sync(table | {"code": ["007", "012", "32"]})
    assert "sync deletes" not in caplog.text
    index.sync(table | {"code": ["7", "12", "32"]})
    assert "sync deletes 2 of 3 sites" in caplog.text
