"""Random changes, alone and in transactions, against a dict and a scan."""

import uuid

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from oracle import Oracle

import annstore
from annstore import InputError
from annstore.storage import batch

PROBES = np.random.default_rng(0).uniform(-0.2, 1.2, (30, 2))
KINDS = {
    "integers": (pa.int64(), lambda n: n * 1009 % 5003 - 40),
    "text": (pa.string(), lambda n: f"é-{n * 1009 % 5003}" + "\0" * (n % 2)),
    "bytes": (pa.binary(), lambda n: n.to_bytes(2, "little").rstrip(b"\0") + b"\xff"),
    "UUIDs": (pa.uuid(), lambda n: uuid.UUID(int=n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)),
}
COLUMNS = {"x": pa.float64(), "y": pa.float64(), "w": pa.float64(), "zone": pa.int64(), "size": pa.int64()}
COLUMNS |= {"name": pa.string(), "tags": pa.list_(pa.float64())}
FILTERS = [
    ("size < 50", lambda row: row["size"] is not None and row["size"] < 50),
    (
        "size = 7 or name like 'c%' and size is null",
        lambda row: row["size"] == 7 or (row["name"] == "c" and row["size"] is None),
    ),
    ("x > 0.97", lambda row: row["x"] > 0.97),
    ((pc.field("w") > 1) & (pc.field("zone") != 2), lambda row: row["w"] > 1 and row["zone"] != 2),
]


class RollbackError(Exception):
    pass


class Model:
    """`sites` is a dict in the order in which the keys were first added. Few places, so that sites tie."""

    def __init__(self, kind, rng, has_groups):
        self.rng, self.kind, (self.type, self.key) = rng, kind, KINDS[kind]
        self.sites = self.rows(range(0, 3000, 2))
        roles = {"coords": ["x", "y"], "ids": "id", "weights": "w", "groups": "zone" if has_groups else None}
        self.index = self.target = annstore.build("a.ann", self.table(self.sites), **roles, keep="*")
        self.has_groups = has_groups

    def row(self):
        rng = self.rng
        x, y, w = (0.5, 0.5, 1.0) if rng.random() < 0.1 else (rng.random(3) + np.array([0, 0, 0.5])).tolist()
        size, name = int(rng.integers(100)) if rng.random() < 0.9 else None, "abc"[rng.integers(3)]
        tags = [None, [], [1.0], [1.0, 2.0], [1.0, None]][rng.integers(5)]
        return {
            "x": x,
            "y": y,
            "w": w,
            "zone": int(rng.integers(3)),
            "size": size,
            "name": name,
            "tags": tags,
        }

    def rows(self, numbers):
        return {self.key(int(number)): self.row() for number in numbers}

    def some(self):
        return self.rows(self.rng.choice(3000, self.rng.choice([1, 1, 1, 3, 30, 1100]), replace=False))

    def table(self, sites, names=COLUMNS):
        columns = {name: [row[name] for row in sites.values()] for name in names}
        if len(sites) == 1 and self.rng.random() < 0.7:
            return {"id": list(sites), **columns}
        ids = [key.bytes for key in sites] if self.kind == "UUIDs" else list(sites)
        return pa.table(
            {"id": pa.array(ids, self.type)} | {n: pa.array(v, COLUMNS[n]) for n, v in columns.items()}
        )

    def memory(self):
        return {"memory": "200KB"} if self.rng.random() < 0.3 else {}

    def add(self):
        fresh = {key: row for key, row in self.some().items() if key not in self.sites}
        assert self.target.add(self.table(fresh), **self.memory()) == len(fresh)
        self.sites |= fresh

    def replace(self):
        fresh = self.some()
        assert self.target.add(self.table(fresh), replace=True, **self.memory()) == len(fresh)
        self.sites |= fresh

    def update(self):
        names = [name for name in COLUMNS if self.rng.random() < 0.4]
        changes = {key: row for key, row in self.some().items() if key in self.sites}
        assert self.target.update(self.table(changes, names), **self.memory()) == len(changes)
        for key, row in changes.items():
            self.sites[key] = self.sites[key] | {name: row[name] for name in names}

    def delete(self):
        keys = list(self.some())
        assert self.target.delete(keys, missing_ok=True) == len(self.sites.keys() & keys)
        for key in keys:
            self.sites.pop(key, None)

    def delete_where(self):
        where, holds = FILTERS[self.rng.integers(1, 3)]
        left = {key: row for key, row in self.sites.items() if not holds(row)}
        assert self.target.delete(where=where) == len(self.sites) - len(left)
        self.sites = left

    def sync(self):
        wanted = {key: row for key, row in self.sites.items() if self.rng.random() < 0.95} | self.some()
        pairs = list(wanted.items())
        wanted = dict(pairs[at] for at in self.rng.permutation(len(pairs)))
        added, deleted = wanted.keys() - self.sites, self.sites.keys() - wanted
        updated = [key for key in wanted.keys() - added if wanted[key] != self.sites[key]]
        assert self.target.sync(self.table(wanted), **self.memory()) == (
            len(added),
            len(updated),
            len(deleted),
        )
        self.sites = {key: row for key, row in self.sites.items() if key in wanted} | wanted

    def fail(self):
        """Each fails late, after rows that are fine."""
        absent = self.rows([3001, 3002])
        present = {key: self.row() for key in list(self.sites)[:2]}
        twice = pa.concat_tables([self.table(present | absent), self.table(absent)])
        calls = [
            lambda: self.target.add(self.table(absent | present)),
            lambda: self.target.add(twice, replace=True),
            lambda: self.target.sync(twice),
            lambda: self.target.update(self.table(present | absent, ["size"])),
            lambda: self.target.delete([*present, *absent]),
        ]
        with pytest.raises(InputError):
            calls[self.rng.integers(len(calls))]()

    def transaction(self):
        before, version = dict(self.sites), self.index.version
        try:
            with self.index.transaction() as self.target:
                for _ in range(self.rng.integers(1, 6)):
                    getattr(self, self.rng.choice(CHANGES))()
                    self.check_rows(self.target)
                assert (len(self.index), self.index.version) == (len(before), version)
                if self.rng.random() < 0.4:
                    raise RollbackError
            assert self.index.version in (version, version + 1)
        except RollbackError:
            self.sites = before
            assert self.index.version == version
        self.target = self.index

    def compact(self):
        self.index.compact(**self.memory())

    def reopen(self):
        self.index.verify()
        self.index.close()
        self.index = self.target = annstore.open(
            "a.ann", "r+", cache=int(self.rng.choice([0, 100_000, 1 << 26]))
        )

    def check_rows(self, reader):
        keys = list(self.some())[:40]
        present = [key for key in keys if key in self.sites]
        assert len(reader) == len(self.sites)
        assert [key for key in keys if key in reader] == present
        assert reader.get(present).to_pylist() == [{"id": key, **self.sites[key]} for key in present]

    def check(self):
        self.check_rows(self.index)
        exported, expected = self.index.to_arrow().read_all(), self.table(self.sites)
        if self.kind == "integers":
            exported, expected = exported.sort_by("id"), expected.sort_by("id")
        assert exported.equals(expected)
        for where, holds in [(None, lambda row: True), FILTERS[self.rng.integers(len(FILTERS))]]:
            self.check_answers(where, holds)

    def check_answers(self, where, holds):
        keys = sorted(self.sites) if self.kind == "integers" else list(self.sites)
        rows, k = [self.sites[key] for key in keys], int(self.rng.choice([1, 5]))
        oracle = Oracle([(row["x"], row["y"]) for row in rows], weights=[row["w"] for row in rows])
        zone = 1 if self.has_groups and self.rng.random() < 0.5 else None
        allowed = [at for at, row in enumerate(rows) if holds(row) and zone in (None, row["zone"])]
        probes, options = np.vstack([[0.5, 0.5], PROBES]), {"eps": 0, "where": where, "groups": zone}
        distances, places = oracle.nearest(probes, k, allow=allowed)
        found = self.index.query(probes, k, **options)
        missing = annstore.MISSING if self.kind == "integers" else None
        assert found.ids.tolist() == [[keys[at] if at >= 0 else missing for at in some] for some in places]
        np.testing.assert_allclose(found.distances, distances)
        for _ in range(2):  # The second time takes the quick path.
            records = self.index.nearest(probes[0], k, keep="*", **options)
            assert [record | {"distance": 0} for record in records] == [
                {"id": keys[at], "distance": 0, **rows[at]} for at in places[0] if at >= 0
            ]


CHANGES = ["add", "add", "replace", "update", "update", "delete", "delete_where", "sync", "fail"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(3))
def test_any_sequence_of_changes(kind, seed, monkeypatch):
    if seed == 1:  # Nearly every key then shares its hash, and a transaction stores records before its end.
        monkeypatch.setattr("annstore.storage.keys.SPARE_BITS", 53)
        monkeypatch.setattr(batch, "BATCH_BYTES", 10_000)
    model = Model(kind, np.random.default_rng([seed, len(kind)]), has_groups=seed == 2)
    for step in model.rng.choice(
        [*CHANGES, "transaction", "transaction", "transaction", "compact", "reopen"], 30
    ):
        getattr(model, step)()
        model.check()
    model.index.verify()
