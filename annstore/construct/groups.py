"""Builds a site tree for each group of a segment, and the directory that leads to them.

Where the sites are shapes, the trees are of their pieces.

Sites are sorted by group and then by region, and that order is cut into *bands*, one for each task.
So a small group lies in one band, or two, and a large one is divided as space is.
"""

from collections import defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.intake import Chunk
from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.construct.lookups import even_edges, range_payloads, root_payload
from annstore.construct.partition import Partition
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.progress import progress_bar
from annstore.search.host import Host
from annstore.storage.details import GroupDetails
from annstore.storage.ids import are_first, sort_with_order
from annstore.storage.numbering import GROUP_KEYS, GROUP_TREES, node_id
from annstore.storage.writer import BaseWriter

_KEYS_PER_BLOCK = 200  # few enough that their checks share a page


class Bands(NamedTuple):
    """Each band but the first begins at a key and a region."""

    keys: Ints
    regions: Ints
    region_count: int

    @classmethod
    def plan(cls, keys: Ints, regions: Ints, region_count: int) -> "Bands":
        """From a sample. A band may run over by a region, so there are twice as many as regions."""
        count = 2 * region_count - 1
        firsts = np.lexsort((regions, keys))[len(keys) * np.arange(1, count) // count]
        return cls(keys[firsts], regions[firsts], region_count)

    @classmethod
    def of_sample(
        cls, chunks: list[Chunk], partition: Partition, points: Floats, ids: Ints
    ) -> "Bands | None":
        """`points` and `ids` are those of the chunks' samples. None if the sites have no groups."""
        keys = [chunk.sample_groups for chunk in chunks if chunk.sample_groups is not None]
        if not keys:
            return None
        return cls.plan(np.concatenate(keys), partition.region_of(points, ids), partition.regions)

    @property
    def total(self) -> int:
        return len(self.keys) + 1

    def of(self, keys: Ints, regions: Ints) -> Ints:
        return np.searchsorted(self._codes(self.keys, self.regions), self._codes(keys, regions), "right")

    def _codes(self, keys: Ints, regions: Ints) -> Ints:
        """Small numbers that compare with the bands' beginnings as the pairs do."""
        ranks = np.searchsorted(self.keys, keys, "left") + np.searchsorted(self.keys, keys, "right")
        return ranks * self.region_count + regions


class GroupTrees(NamedTuple):
    """A tree for each group among some sites, in the order of their keys."""

    keys: Ints
    checks: Ints
    roots: Ints
    ends: dict[int, engine.Subtree]  # the first and the last, by key
    payloads: list[bytes]


class _Trees(NamedTuple):
    """Those of one band. Its first and its last group may go on in another."""

    ends: dict[int, engine.Subtree]
    records: int
    sites: int


def spill_name(chunk: str) -> str:
    return f"{chunk}.grouped"


def build_groups(
    runner: Runner, writer: BaseWriter, chunks: list[str], bands: int, sites: int, progress: bool
) -> GroupDetails:
    job, names = runner.job, list(map(spill_name, chunks))
    ends: dict[int, list[engine.Subtree]] = defaultdict(list)
    records = 0
    with progress_bar(progress, "groups", sites, "sites") as advance:
        tasks = [(number, bands, names) for number in range(bands)]
        for number, trees in enumerate(runner.map(_build_trees, tasks)):
            for key, tree in trees.ends.items():
                ends[key].append(tree)
            records += trees.records
            _append(job, writer, node_id(GROUP_TREES, number))
            advance(trees.sites)
    for name in names:
        job.scratch.drop(name)
    first, roots, payloads = node_id(GROUP_TREES, bands), {}, list[bytes]()
    for key, parts in ends.items():
        whole, more = engine.join_trees(job.space.searched.geometry, parts, first + len(payloads))
        roots[key] = whole.root
        payloads += more
    records += job.save_records(first, payloads)
    _append(job, writer, first)
    return GroupDetails(records, *_write_directory(job, writer, bands, roots))


def _append(job: Job, writer: BaseWriter, first: int) -> None:
    writer.append(job.segment, job.saved_records(first))
    job.scratch.drop(records_name(first))


def _build_trees(job: Job, number: int, bands: int, names: list[str]) -> _Trees:
    ids, pairs = (spill.gather(job.scratch, names, column, number, bands) for column in range(2))
    rows = spill.gather(job.scratch, names, 2, number, bands, np.float64)
    first = node_id(GROUP_TREES, number)
    if not len(ids):
        job.scratch.put(f"groups-{number}", [ids, ids, ids])
        return _Trees({}, job.save_records(first, []), 0)
    space = job.space.searched
    sites = space.whole_sites(rows.reshape(len(ids), -1))
    trees = trees_of(space, TaskHost(job), ids, pairs.reshape(-1, 2), sites, first)
    job.scratch.put(f"groups-{number}", [trees.keys, trees.checks, trees.roots])
    return _Trees(trees.ends, job.save_records(first, trees.payloads), len(ids))


def trees_of(space: Space, host: Host, ids: Ints, pairs: Ints, sites: Floats, first: int) -> GroupTrees:
    keys, order = sort_with_order(pairs[:, 0])
    checks, starts = pairs[order, 1], np.flatnonzero(are_first(keys))
    _refuse_shared_keys(keys, checks)
    roots, first_tree, last_tree, payloads = engine.build_trees(
        space.geometry, host, ids[order], sites.take(order, axis=0), np.append(starts, len(ids)), first
    )
    ends = {int(keys[0]): first_tree, int(keys[-1]): last_tree}
    return GroupTrees(keys[starts], checks[starts], roots, ends, payloads)


def directory_payloads(first: int, keys: Ints, checks: Ints, roots: Ints) -> list[bytes]:
    """One range of the directory."""
    edges = even_edges(len(keys), _KEYS_PER_BLOCK)
    after = [checks[start:end].astype("<i8").tobytes() for start, end in pairwise(edges)]
    return range_payloads(first, keys, roots, edges, [after])


def _refuse_shared_keys(sorted_keys: Ints, checks: Ints) -> None:
    """Among a million labels, that happens once in about 37 million indexes."""
    for key in sorted_keys[are_first(checks) & ~are_first(sorted_keys)][:1]:
        raise InputError(
            f"two groups' labels have the same 64-bit hash, {key}; give the groups numbers instead"
        )


def _write_directory(
    job: Job, writer: BaseWriter, bands: int, joined: dict[int, int]
) -> tuple[int, int, int]:
    """A range of keys for each band. Returns the root, and the numbers of groups and of records."""
    ranges, last, groups, records = [], np.empty((3, 0), np.int64), 0, 0
    for number in range(bands):
        own = np.array([np.frombuffer(blob, np.int64) for blob in job.scratch.all(f"groups-{number}")])
        both = np.hstack([last, own])
        _refuse_shared_keys(both[0], both[1])
        keys, checks, roots = (row.copy() for row in own[:, are_first(both[0])[last.shape[1] :]])
        last = both[:, -1:]
        if not len(keys):
            continue
        for end in (0, -1):
            roots[end] = joined.get(int(keys[end]), roots[end])
        first = node_id(GROUP_KEYS, number)
        payloads = directory_payloads(first, keys, checks, roots)
        ranges.append((keys[0], first + len(payloads) - 1))
        groups, records = groups + len(keys), records + job.save_records(first, payloads)
        _append(job, writer, first)
    root = node_id(GROUP_KEYS, bands)
    records += job.save_records(root, [root_payload(ranges)])
    _append(job, writer, root)
    return root, groups, records
