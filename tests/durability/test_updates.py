"""Adds, deletes and compactions, against a dictionary and a scan."""

import ledger
import numpy as np
import pytest
from ledger import PROBES
from processes import Child, pause

import annstore
from annstore.storage.store import Store
from annstore.storage.writer import Writer


class Machine:
    """Random steps on an index and on a dictionary. Few ids and few places, so that both recur."""

    def __init__(self, path, rng):
        self.path, self.rng, self.sites = path, rng, {}
        self.index = ledger.build(path, self.sites)

    def some_ids(self):
        return self.rng.choice(900, self.rng.choice([1, 3, 20, 400]), replace=False).tolist()

    def some_sites(self, ids):
        sites = ledger.random_sites(self.rng, ids)
        return {i: row if i % 5 else (i % 3 / 2, 0.5, 1.0, row[3]) for i, row in sites.items()}

    def add(self):
        fresh = self.some_sites([i for i in self.some_ids() if i not in self.sites])
        assert self.index.add(ledger.as_table(fresh)) == len(fresh)
        self.sites |= fresh

    def replace(self):
        fresh = self.some_sites(self.some_ids())
        assert self.index.add(ledger.as_table(fresh), replace=True) == len(fresh)
        self.sites |= fresh

    def delete(self):
        winners = self.index.query(PROBES[:5]).ids.ravel().tolist()
        ids = list(
            self.sites.keys() & (self.sites if self.rng.random() < 0.05 else {*self.some_ids(), *winners})
        )
        assert self.index.delete(ids) == len(ids)
        self.sites = {i: self.sites[i] for i in self.sites.keys() - ids}

    def refuse(self):
        absent = next(i for i in [*self.some_ids(), 900] if i not in self.sites)
        present = list(self.sites)[:1]
        for call in (self.index.delete, self.index.get):
            with pytest.raises(annstore.InputError, match=str(absent)):
                call([*present, absent])
        with pytest.raises(annstore.InputError):
            twice = ledger.as_table(self.some_sites([absent, *present])).take([0, len(present)])
            self.index.add(twice)

    def compact(self):
        self.index.compact()
        assert self.index.info()["deleted"] == 0

    def reopen(self):
        self.index.close()
        self.index = annstore.open(self.path, "r+", cache=int(self.rng.choice([0, 20_000, 1 << 24])))

    def query(self):
        oracle, k, eps = ledger.scan(self.sites), int(self.rng.choice([1, 7])), self.rng.choice([0, 0.1, 1])
        filters = {str(self.rng.choice(["allow", "exclude"])): self.some_ids()}
        oracle.check(PROBES, self.index.query(PROBES, k, eps=eps, **filters), eps, **filters)
        oracle.check_radius(PROBES, 0.1, self.index.query_radius(PROBES, 0.1))
        ids = [i for i in self.some_ids() if i in self.sites]
        assert list(ledger.as_sites(self.index.get(ids)).items()) == [(i, self.sites[i]) for i in ids]


@pytest.mark.parametrize("seed", range(4))
def test_any_sequence_of_changes(tmp_path, seed):
    machine = Machine(tmp_path / "a.ann", np.random.default_rng(seed))
    steps = {"add": 5, "replace": 3, "delete": 4, "refuse": 1, "compact": 1, "reopen": 2, "query": 4}
    for step in machine.rng.choice([name for name, turns in steps.items() for _ in range(turns)], 90):
        getattr(machine, step)()
        ledger.check(machine.index, machine.sites)
    machine.index.verify()


def test_default_ids_count_on_from_the_largest_ever_used(tmp_path):
    with annstore.build(tmp_path / "a.ann", [[0.0], [1.0]], ids=[3, 50]) as index:
        index.delete([50])
        index.compact()
        index.add([[2.0], [3.0]])
        assert index.query([0.0], k=3).ids.tolist() == [3, 51, 52]


def test_small_segments_merge_and_leave_the_large_one_alone(tmp_path, rng):
    sites = ledger.new_sites(rng, 12_000)
    with ledger.build(tmp_path / "a.ann", sites) as index, Store(index.path) as store:
        large = store.snapshot().manifest.segments[0].number
        for _ in range(100):
            fresh = ledger.new_sites(rng, 3)
            index.add(ledger.as_table(fresh))
            sites |= fresh
            assert index.info()["segments"] <= 4
        assert large in store.snapshot().manifest.numbers()
        ledger.check(index, sites)


def test_repeated_updates_do_not_grow_the_file(path, sites, rng):
    sizes = []
    with annstore.open(path, "r+") as index:
        for _ in range(60):
            fresh = ledger.random_sites(rng, rng.permutation(list(sites))[:400])
            index.add(ledger.as_table(fresh), replace=True)
            sites |= fresh
            sizes.append(path.stat().st_size)
        ledger.check(index, sites)
    assert sizes[-1] < 1.3 * sizes[20]


def test_a_second_writer_times_out_or_waits_and_readers_do_not(path, sites, rng):
    def hold_the_lock(line):
        with Writer(Store(path, writable=True), 1):
            pause(line)
            pause(line)

    change = ledger.plan("add", sites, rng, 5)
    with Child(hold_the_lock) as holder:
        holder.receive()
        with annstore.open(path, "r+", timeout=0.02) as index:
            ledger.check(index, sites)
            with pytest.raises(annstore.LockTimeoutError, match="another writer"):
                change.apply(index)
        with pytest.raises(annstore.LockTimeoutError):
            ledger.build(path, sites, overwrite=True, timeout=0)
        with Child(lambda line: change.apply(annstore.open(path, "r+"))) as patient:
            assert not patient.has_spoken(0.2)
            holder.kill()
            assert patient.receive() == 5
    ledger.check(annstore.open(path), change.after)


def test_writers_in_several_processes_lose_nothing(tmp_path):
    def write(line):
        with annstore.open(tmp_path / "a.ann", "r+") as index:
            return sum(index.add([[float(i), 1.0]]) for i in range(15))

    with annstore.build(tmp_path / "a.ann", np.empty((0, 2))) as index:
        with Child(write) as first, Child(write) as second, Child(write) as third:
            assert first.receive() == second.receive() == third.receive() == 15
        assert sorted(index.to_arrow().read_all()["id"].to_pylist()) == list(range(45))


@pytest.mark.parametrize("kind", ["add", "delete", "compact"])
def test_a_handle_for_reading_does_not_write(path, sites, rng, kind):
    with annstore.open(path) as index:
        with pytest.raises(annstore.InputError, match=r"r\+"):
            ledger.plan(kind, sites, rng, 5).apply(index)
        ledger.check(index, sites)


def test_a_backup_is_tight_and_consistent_beside_a_writer(path, sites, rng):
    states = [sites, *(ledger.new_sites(rng, 1200) for _ in range(8))]
    tight = path.stat().st_size

    def rebuild(line):
        for state in states[1:]:
            ledger.build(path, state, overwrite=True).close()

    with Child(rebuild) as writer, annstore.open(path) as index:
        finished = False
        while not finished:
            finished = writer.has_spoken(0)
            index.backup(path.with_name("copy.ann"), overwrite=True)
            with annstore.open(path.with_name("copy.ann")) as copy:
                copy.verify()
                assert ledger.contents(copy) in (states[-1:] if finished else states)
    assert path.with_name("copy.ann").stat().st_size < 1.2 * tight < path.stat().st_size
