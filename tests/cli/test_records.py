"""Keys, filters, `update` and `sync` from the command line."""

import uuid
from pathlib import Path

import pytest

import annstore

STORES = 'code,x,y,kind,open\nS-1,0,0,baker,true\n"S,2",3,0,pharmacy,false\n007,5,0,pharmacy,true\n'


@pytest.fixture
def stores(run):
    Path("stores.csv").write_text(STORES)
    built = run("build stores.csv -o stores.ann --ids code --keep * --types open:bool,code:string")
    assert built.status == 0, built.err
    return run


@pytest.mark.parametrize(
    ("flags", "codes"),
    [
        ([], ["S-1", "S,2", "007"]),
        (["--where", "kind = 'pharmacy' and open"], ["007"]),
        (["--allow", '007,"S,2"'], ["S,2", "007"]),
        (["--exclude", "007", "--exclude", "gone.csv"], ["S,2"]),
    ],
)
def test_queries_and_joins(stores, flags, codes):
    Path("gone.csv").write_text("code\nS-1\n")
    Path("home.csv").write_text("x,y\n0,0\n")
    for line in (
        "query stores.ann --point 0,0 -k 3",
        "join home.csv stores.ann -k 3",
        "join home.csv stores.csv -k 3 --ids code --types infer",
    ):
        assert stores(line, *flags).column("id") == codes


def test_skip_keep_and_export(stores):
    assert stores("query stores.ann --point 5,0 --skip 007 --keep x").out.splitlines() == [
        "query,rank,id,distance,x",
        '0,0,"S,2",2,3',
    ]
    assert stores("export stores.ann --where open").column("code") == ["S-1", "007"]
    assert "neither a file nor ids" in stores("query stores.ann --point 0,0 --exclude gnoe.csv").err


def test_changes(stores):
    Path("hours.csv").write_text("code,open\n007,false\n")
    Path("new.csv").write_text("code,x,y,kind,open\n7,9,0,grocer,true\n")
    assert "Updated 1 site" in stores("update stores.ann hours.csv").err
    assert stores("add stores.ann new.csv --delete absent").status == 2
    version = annstore.open("stores.ann").version
    assert (
        "Added 1 site and deleted 1; stores.ann holds 3" in stores("add stores.ann new.csv --delete S-1").err
    )
    assert annstore.open("stores.ann").version == version + 1
    assert "Added 1, updated 1 and deleted 1" in stores("sync stores.ann stores.csv").err
    assert "Deleted 1 site" in stores("delete stores.ann --where", "not open").err
    assert "Deleted 1 site" in stores("delete stores.ann 007,absent --missing-ok").err
    assert "in one way" in stores("delete stores.ann S-1 --where open").err
    assert stores("export stores.ann").column("code") == ["S-1"]
    assert stores("plot stores.ann -o map.png --size 50 --label code").status == 0


@pytest.mark.parametrize(
    ("keys", "spelt"),
    [
        ([uuid.UUID(int=1), uuid.UUID(int=2)], "00000000-0000-0000-0000-000000000001"),
        ([b"\0\xff", b"a"], "00ff"),
    ],
)
def test_uuids_and_bytes_go_through_csv(run, keys, spelt):
    annstore.build("a.ann", [[0, 0], [1, 0]], ids=keys).close()
    assert run("query a.ann --point 0,0").column("id") == [spelt]
    assert run("export a.ann -o a.csv").status == run("delete a.ann", spelt).status == 0
    assert "Added 1, updated 0 and deleted 0" in run("sync a.ann a.csv").err
    assert keys[0] in annstore.open("a.ann")
