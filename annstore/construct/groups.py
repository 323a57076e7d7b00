"""Builds a site tree for each group of a segment, and the directory that leads to them.

Sites are sorted by group and then by region, and that order is cut into *stretches*, one for each task.
So a small group lies in one stretch, or two, and a large one is divided as space is.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.errors import InputError
from annstore.progress import progress_bar
from annstore.storage.details import GroupDetails
from annstore.storage.groups import encode_block
from annstore.storage.ids import are_first, sort_with_order
from annstore.storage.numbering import GROUP_KEYS, GROUP_TREES, node_id
from annstore.storage.writer import BaseWriter

_KEYS_PER_BLOCK = 200  # few enough that their checks share a page


class Stretches(NamedTuple):
    """Each stretch but the first begins at a key and a region."""

    keys: Ints
    regions: Ints
    region_count: int

    @classmethod
    def plan(cls, keys: Ints, regions: Ints, region_count: int) -> "Stretches":
        """From a sample. A stretch may run over by a region, so there are twice as many as regions."""
        count = 2 * region_count - 1
        firsts = np.lexsort((regions, keys))[len(keys) * np.arange(1, count) // count]
        return cls(keys[firsts], regions[firsts], region_count)

    @property
    def total(self) -> int:
        return len(self.keys) + 1

    def of(self, keys: Ints, regions: Ints) -> Ints:
        return np.searchsorted(self._codes(self.keys, self.regions), self._codes(keys, regions), "right")

    def _codes(self, keys: Ints, regions: Ints) -> Ints:
        """Small numbers that compare with the stretches' beginnings as the pairs do."""
        ranks = np.searchsorted(self.keys, keys, "left") + np.searchsorted(self.keys, keys, "right")
        return ranks * self.region_count + regions


class _Trees(NamedTuple):
    """Those of one stretch. Its first and its last group may go on in another."""

    ends: dict[int, engine.Subtree]
    records: int
    sites: int


def spill_name(chunk: str) -> str:
    return f"{chunk}.grouped"


def build_groups(
    runner: Runner, writer: BaseWriter, chunks: list[str], stretches: int, sites: int, progress: bool
) -> GroupDetails:
    job, names = runner.job, list(map(spill_name, chunks))
    ends: dict[int, list[engine.Subtree]] = defaultdict(list)
    records = 0
    with progress_bar(progress, "groups", sites, "sites") as advance:
        tasks = [(number, stretches, names) for number in range(stretches)]
        for number, trees in enumerate(runner.map(_build_trees, tasks)):
            for key, tree in trees.ends.items():
                ends[key].append(tree)
            records += trees.records
            _append(job, writer, node_id(GROUP_TREES, number))
            advance(trees.sites)
    for name in names:
        job.scratch.drop(name)
    first, roots, payloads = node_id(GROUP_TREES, stretches), {}, list[bytes]()
    for key, parts in ends.items():
        whole, more = engine.join_trees(job.space.geometry, parts, first + len(payloads))
        roots[key] = whole.root
        payloads += more
    records += job.save_records(first, payloads)
    _append(job, writer, first)
    return GroupDetails(records, *_write_directory(job, writer, stretches, roots))


def _append(job: Job, writer: BaseWriter, first: int) -> None:
    writer.append(job.segment, job.saved_records(first))
    job.scratch.drop(records_name(first))


def _build_trees(job: Job, number: int, stretches: int, names: list[str]) -> _Trees:
    ids, pairs = (spill.gather(job.scratch, names, column, number, stretches) for column in range(2))
    rows = spill.gather(job.scratch, names, 2, number, stretches, np.float64)
    keys, order = sort_with_order(pairs[::2])
    checks, starts = pairs[1::2][order], np.flatnonzero(are_first(keys))
    _refuse_shared_keys(keys, checks)
    first, roots, ends, payloads = node_id(GROUP_TREES, number), keys, {}, list[bytes]()
    if len(ids):
        sites = job.space.whole_sites(rows.reshape(len(ids), -1).take(order, axis=0))
        roots, ends[int(keys[0])], ends[int(keys[-1])], payloads = engine.build_trees(
            job.space.geometry, TaskHost(job), ids[order], sites, np.append(starts, len(ids)), first
        )
    job.scratch.put(f"groups-{number}", [keys[starts], checks[starts], roots])
    return _Trees(ends, job.save_records(first, payloads), len(ids))


def _refuse_shared_keys(sorted_keys: Ints, checks: Ints) -> None:
    """Among a million labels, that happens once in about 37 million indexes."""
    for key in sorted_keys[are_first(checks) & ~are_first(sorted_keys)][:1]:
        raise InputError(
            f"two groups' labels have the same 64-bit hash, {key}; give the groups numbers instead"
        )


def _write_directory(
    job: Job, writer: BaseWriter, stretches: int, joined: dict[int, int]
) -> tuple[int, int, int]:
    """A range of keys for each stretch. Returns the root, and the numbers of groups and of records."""
    ranges, last, groups, records = [], np.empty((3, 0), np.int64), 0, 0
    for number in range(stretches):
        own = np.array([np.frombuffer(blob, np.int64) for blob in job.scratch.all(f"groups-{number}")])
        both = np.hstack([last, own])
        _refuse_shared_keys(both[0], both[1])
        keys, checks, roots = (row.copy() for row in own[:, are_first(both[0])[last.shape[1] :]])
        last = both[:, -1:]
        if not len(keys):
            continue
        for end in (0, -1):
            roots[end] = joined.get(int(keys[end]), roots[end])
        first, payloads = node_id(GROUP_KEYS, number), []
        for start in range(0, len(keys), _KEYS_PER_BLOCK):
            payloads += encode_block(*(row[start : start + _KEYS_PER_BLOCK] for row in (keys, checks, roots)))
        payloads.append(
            engine.encode_ids(keys[::_KEYS_PER_BLOCK].copy(), first + np.arange(0, len(payloads), 2))
        )
        ranges.append((keys[0], first + len(payloads) - 1))
        groups, records = groups + len(keys), records + job.save_records(first, payloads)
        _append(job, writer, first)
    root = node_id(GROUP_KEYS, stretches)
    records += job.save_records(root, [engine.encode_ids(*np.array(ranges).T)])
    _append(job, writer, root)
    return root, groups, records
