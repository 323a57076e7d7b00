"""The endless run of changes that the kills and the failed writes interrupt."""

import itertools
import os
from functools import partial

import ledger

import annstore
from annstore.storage import batch

KINDS = (*ledger.CHANGES, "build")
TYPICAL_SITES = 1500


def use_small_transactions():
    """Make a small index take as many transactions to write and to drop as a large one."""
    batch.BATCH_BYTES = 24_000
    batch.DROPS_AT_ONCE = 12


class Step:
    """One change to the index at `path`, or the first build of one beside it."""

    def __init__(self, kind, path, sites, rng):
        self.kind = kind
        options = {"memory": "100KB"} if rng.random() < 0.5 else {}
        if kind == "build":
            self.path, self.before = path.with_name("new.ann"), None
            self.after = ledger.new_sites(rng, TYPICAL_SITES)
            self.perform = lambda: ledger.build(self.path, self.after, **options).close()
        else:
            count = TYPICAL_SITES if kind == "overwrite" else int(rng.choice([1, 30, 400]))
            change = ledger.plan(kind, sites, rng, count, **options)
            self.path, self.before, self.after = path, sites, change.after
            self.perform = lambda: change.apply(annstore.open(path, "r+"))

    def settle(self, acknowledged):
        """Assert that the file is sound and wholly in the old state or the new, and return that state."""
        if self.before is None and not self.path.exists():
            assert not acknowledged, "an acknowledged build left no file"
            return None
        with annstore.open(self.path) as index:
            index.verify()
            found = ledger.contents(index)
            assert found == self.after or not acknowledged, "an acknowledged write is lost"
            assert found in (self.before, self.after), "the index is in neither the old state nor the new"
            ledger.check(index, found)
        if self.before is None:
            self.path.unlink()
        return self.after if found == self.after else self.before


def fresh_steps(path, rng, cases):
    """(case, step, reset) for each case. All start from one index, which `reset` puts back."""
    use_small_transactions()
    sites = ledger.build_with_history(path, rng)
    reset = partial(restore, path, path.read_bytes())
    for case, kind in zip(cases, kinds(rng), strict=False):
        reset()
        yield case, Step(kind, path, sites, rng), reset


def kinds(rng):
    """Every kind equally often, in random order."""
    return itertools.chain.from_iterable(rng.permutation(KINDS).tolist() for _ in itertools.count())


def assert_next_builds_tidy_up(path, sites):
    for name in (path.name, "new.ann"):
        ledger.build(path.with_name(name), sites, overwrite=True).close()
    left = [name for name in os.listdir(path.parent) if not name.endswith((".ann", ".ann-lock"))]
    assert not left, f"temporary files were left: {left}"


def assert_takes_a_write(index):
    """Add a site, and delete it again."""
    index.add(ledger.as_table({0: (0.5, 0.5, 1.0, "passing")}))
    index.delete([0])


def restore(path, contents):
    """Put a file at a path that nobody has open, or none."""
    for name in (path, path.with_name(f"{path.name}-lock")):
        name.unlink(missing_ok=True)
    if contents is not None:
        path.write_bytes(contents)
