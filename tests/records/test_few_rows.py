"""A few rows in a dict take a quicker way in, which must end as the same rows in a table do."""

import random
from datetime import UTC, date, datetime

import pyarrow as pa
import pytest

import annstore
from annstore.writing import few_rows

# For each column: values of its own type, and then values that need converting or refusing.
VALUES = {
    "x": ([0.5, -0.0, 3.0], [7, None, float("nan"), 1e200, 1e-200, "2"]),
    "y": ([1.0, 2.5], [True]),
    "w": ([1.0, 0.25], [0.0, -1.0]),
    "zone": (["a", "7", "7.0"], ["", None, 7]),
    "name": (["é", "", None], [5, b"x"]),
    "size": ([0, -(2**63), None], [0.5, 2.0, True]),
    "rent": ([0.1, float("inf"), None], [3]),
    "open": ([True, False, None], [1]),
    "since": ([date(2020, 1, 2), None], [datetime(2020, 1, 2, 3)]),
    "seen": ([datetime(2020, 1, 2, 3, 4, 5, 6), None], [datetime(2020, 1, 2, tzinfo=UTC)]),
}


def outcome(index, method, rows, **options):
    try:
        count = getattr(index, method)(rows, **options)
    except annstore.InputError:
        count = None
    stored = index.to_arrow().read_all().sort_by("id")
    return count, stored.schema, repr(stored.to_pylist()), index.nearest([0, 0], k=3, eps=0, groups=7)


@pytest.mark.parametrize("id_of", [int, str], ids=["integers", "keys"])
@pytest.mark.parametrize("seed", range(4))
def test_a_dict_is_stored_as_a_table_is(id_of, seed, monkeypatch):
    rng, quick_writes, write = random.Random(seed), [], few_rows._write
    monkeypatch.setattr(
        few_rows, "_write", lambda *given: quick_writes.append(write(*given)) or quick_writes[-1]
    )
    first = {"id": [id_of(0)]} | {name: plain[:1] for name, (plain, _) in VALUES.items()}
    roles = {"coords": ["x", "y"], "ids": "id", "weights": "w", "groups": "zone", "keep": "*"}
    with annstore.build(None, first, **roles) as quick, annstore.build(None, first, **roles) as general:
        for step in range(40):
            method, options = rng.choice([("add", {}), ("add", {"replace": True}), ("update", {})])
            names = rng.sample(list(VALUES), len(VALUES) if method == "add" else 3)
            ids = [id_of(rng.randrange(8)) for _ in range(rng.choice([1, 1, 2]))]
            rows = {"id": ids} | {name: rng.choices(VALUES[name][0], k=len(ids)) for name in names}
            if step > 20:
                rows[names[0]] = [rng.choice(VALUES[names[0]][1])] * len(ids)
            expected = outcome(general, method, pa.table(rows), **options)
            assert outcome(quick, method, rows, **options) == expected, (method, rows)
        assert quick.verify()["sites"] == len(general)
    assert any(quick_writes)
