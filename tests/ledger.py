"""What an index should hold, as a dictionary from id to (x, y, weight, name), and random changes to both."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from oracle import Oracle

import annstore

SCHEMA = pa.schema({"id": "int64", "x": "float64", "y": "float64", "weight": "float64", "name": "string"})
COLUMNS = {"coords": ["x", "y"], "ids": "id", "weights": "weight", "keep": ["name"]}
PROBES = np.random.default_rng(0).uniform(-0.2, 1.2, (40, 2))
CHANGES = ("add", "replace", "delete", "compact", "overwrite", "update", "sync", "transaction")


def random_sites(rng, ids):
    numbers = (rng.random((len(ids), 3)) + np.array([0, 0, 0.5])).tolist()
    return {int(i): (*row, f"site {row[0]:.6f}") for i, row in zip(ids, numbers, strict=True)}


def new_sites(rng, count):
    """Sites with ids drawn from so wide a range that they do not meet others."""
    return random_sites(rng, rng.integers(-(2**62), 2**62, count))


def as_table(sites):
    columns = [list(sites), *([row[i] for row in sites.values()] for i in range(4))]
    return pa.table(columns, schema=SCHEMA)


def as_sites(table):
    columns = [table[name].to_pylist() for name in SCHEMA.names]
    sites = dict(zip(columns[0], zip(*columns[1:], strict=True), strict=True))
    assert len(sites) == table.num_rows, "an id comes twice"
    return sites


def build(path, sites, **options):
    return annstore.build(path, as_table(sites), **COLUMNS, **options)


def contents(index):
    return as_sites(index.to_arrow().read_all())


def scan(sites):
    numbers = np.array([row[:3] for row in sites.values()]).reshape(-1, 3)
    return Oracle(numbers[:, :2], ids=list(sites), weights=numbers[:, 2])


def nearest_ids(index):
    """An exact answer, which tells most states of an index apart."""
    return index.query(PROBES, k=4, eps=0).ids.tolist()


def expected_ids(sites):
    return scan(sites).nearest(PROBES, 4)[1].tolist()


def check(index, sites):
    """Assert that the index holds exactly these sites, and keeps its promise on both routes."""
    assert len(index) == len(sites)
    assert contents(index) == sites
    oracle = scan(sites)
    oracle.check(PROBES, index.query(PROBES), eps=0.1)
    oracle.check(PROBES, index.query(PROBES, k=4, eps=0))


@dataclass(frozen=True)
class Change:
    apply: Callable  # takes an index that is open for writing
    after: dict


def plan(kind, sites, rng, count, **options):
    """Return a random change of about `count` sites. `options` go to whatever builds a segment."""
    some = rng.permutation(np.array(list(sites), np.int64))[:count]
    if kind == "delete":
        gone = set(some.tolist())
        return Change(lambda index: index.delete(some), {i: row for i, row in sites.items() if i not in gone})
    if kind == "compact":
        return Change(lambda index: index.compact(**options), sites)
    if kind == "transaction":
        return _in_one_transaction(sites, rng, count, **options)
    if kind == "update":
        moved = {i: (row[0], *sites[i][1:3], row[3]) for i, row in random_sites(rng, some).items()}
        changes = as_table(moved).select(["id", "x", "name"])
        return Change(lambda index: index.update(changes, **options), sites | moved)
    fresh = new_sites(rng, count)
    if kind == "sync":
        gone = set(some[::2].tolist())
        after = {i: row for i, row in (sites | random_sites(rng, some) | fresh).items() if i not in gone}
        return Change(lambda index: index.sync(as_table(after), **options), after)
    if kind == "overwrite":
        return Change(lambda index: build(index.path, fresh, overwrite=True, **options).close(), fresh)
    if kind == "replace":
        fresh = random_sites(rng, [*some, *list(fresh)[: count // 4]])
    table = as_table(fresh)
    return Change(lambda index: index.add(table, replace=kind == "replace", **options), sites | fresh)


def _in_one_transaction(sites, rng, count, **options):
    """Each step changes some of what the earlier ones did."""
    steps = []
    for kind in ("delete", "add", "update", "replace", "delete"):
        steps.append(plan(kind, sites, rng, count, **options))
        sites = steps[-1].after

    def apply(index):
        with index.transaction() as change:
            for step in steps:
                step.apply(change)

    return Change(apply, sites)


def build_with_history(path, rng):
    """Write an index with several segments, tombstones and free pages, and return its sites."""
    sites = new_sites(rng, 1500)
    with build(path, sites) as index:
        for kind, count in [("add", 80), ("delete", 70), ("replace", 10)]:
            change = plan(kind, sites, rng, count)
            change.apply(index)
            sites = change.after
        assert index.info()["segments"] > 1 and index.info()["deleted"] > 0
    return sites
