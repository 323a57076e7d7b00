"""The tasks that build a segment's site tree and its id lookup."""

from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct import spill
from annstore.construct.diagram_plan import DiagramPlan, refusal
from annstore.construct.groups import Bands, spill_name
from annstore.construct.intake import Chunk
from annstore.construct.job import Job, TaskHost
from annstore.construct.keys import distribute_keys
from annstore.construct.lookups import id_payloads
from annstore.construct.partition import Partition
from annstore.errors import InputError
from annstore.storage.ids import sort_with_order
from annstore.storage.numbering import DIAGRAM, IDS, RIMS, TREE, node_id
from annstore.tables.columns.layout import Layout


class SavedTree(NamedTuple):
    """A site tree in the scratch space. It has no top if it has no sites."""

    top: engine.Subtree | None
    records: int
    sites: int

    def segment(self, job: Job) -> engine.Segment:
        assert self.top
        return engine.Segment(job.space.geometry, job.segment, self.top.root, self.records)


class SavedPart(NamedTuple):
    """A region of the diagram in the scratch space, and the progress that its task reported."""

    part: engine.DiagramPart
    records: int
    reported: int = 0


class Region(NamedTuple):
    """One of `regions`, among which the sites of those chunks were distributed."""

    number: int
    regions: int
    chunks: list[str]


class Sharing(NamedTuple):
    """What a region needs to build both trees as one. No point reaches a region without a `cell`."""

    plan: DiagramPlan
    cell: tuple[Floats, Floats] | None
    rims: SavedTree | None = None

    def boxes(self) -> list[tuple[list[float], list[float]]]:
        assert self.cell
        return [
            (low.tolist(), high.tolist())
            for low, high in (self.cell, (self.plan.box.low, self.plan.box.high))
        ]


def distribute(
    job: Job,
    chunk: Chunk,
    partition: Partition,
    by_place: bool,
    id_cuts: Ints,
    bands: Bands | None,
    layout: Layout,
) -> None:
    """Sort a chunk's sites by region and, again, by group; and its kept columns by range of ids."""
    ids, rows = chunk.load_ids(job), chunk.load_rows(job)
    regions = partition.region_of(job.space.places(rows) if by_place else rows, ids)
    spill.scatter(job.scratch, f"{chunk.name}.sites", [ids, rows], regions, partition.regions)
    if bands:
        pairs = chunk.load_groups(job)
        places = bands.of(pairs[:, 0], regions)
        spill.scatter(job.scratch, spill_name(chunk.name), [ids, pairs, rows], places, bands.total)
    if layout.has_kept:
        table, ranges = chunk.load_kept(job), len(id_cuts) + 1
        spill.scatter(job.scratch, f"{chunk.name}.kept", [ids], engine.ranges_of(id_cuts, ids), ranges, table)
        if layout.key:
            distribute_keys(job, chunk.name, ids, table, ranges, layout)


def build_rim(job: Job, region: Region, sharing: Sharing) -> SavedTree:
    """A tree of those of the region's sites that may be the nearest beyond it."""
    ids, rows = _sites_of(job, region)
    if len(ids):
        if not sharing.cell:
            places = job.space.places(rows[:, : job.space.stored_width])
            sharing = sharing._replace(cell=(places.min(axis=0), places.max(axis=0)))
        rim = engine.find_rim(job.space.geometry, TaskHost(job), ids, rows, *sharing.boxes())
        ids, rows = ids[rim], rows[rim]
    return _save_tree(job, ids, rows, node_id(RIMS, region.number))[0]


def build_tree(
    job: Job, region: Region, id_cuts: Ints, sharing: Sharing | None
) -> tuple[SavedTree, SavedPart | None]:
    """The region's subtree, and its part of the diagram if that was built with it."""
    ids, rows = _sites_of(job, region)
    both = (
        _save_both_trees(job, ids, rows, region.number, sharing)
        if sharing and sharing.cell and len(ids)
        else None
    )
    tree, leaves, part = both or (*_save_tree(job, ids, rows, node_id(TREE, region.number)), None)
    ranges = engine.ranges_of(id_cuts, ids)
    spill.scatter(job.scratch, f"leaves-{region.number}", [ids, leaves], ranges, len(id_cuts) + 1)
    return tree, part


def join_trees(job: Job, regions: list[SavedTree], first: int) -> SavedTree:
    top, payloads = engine.join_trees(job.space.geometry, [tree.top for tree in regions if tree.top], first)
    records = job.save_records(first, payloads) + sum(tree.records for tree in regions)
    return SavedTree(top, records, sum(tree.sites for tree in regions))


def _sites_of(job: Job, region: Region) -> tuple[Ints, Floats]:
    names = [f"{name}.sites" for name in region.chunks]
    ids = spill.gather(job.scratch, names, 0, region.number, region.regions)
    rows = spill.gather(job.scratch, names, 1, region.number, region.regions, np.float64)
    rows = rows.reshape(-1, job.space.stored_width)
    return ids, job.space.whole_sites(rows) if len(ids) else rows


def _save_tree(job: Job, ids: Ints, rows: Floats, first: int) -> tuple[SavedTree, Ints]:
    """The tree, and the leaf of each site."""
    top, payloads, leaves = None, list[bytes](), ids
    if len(ids):
        top, payloads, leaves = engine.build_tree(job.space.geometry, TaskHost(job), ids, rows, first)
    return SavedTree(top, job.save_records(first, payloads), len(ids)), leaves


def _save_both_trees(
    job: Job, ids: Ints, rows: Floats, region: int, sharing: Sharing
) -> tuple[SavedTree, Ints, SavedPart] | None:
    assert sharing.rims
    cell, whole_box = sharing.boxes()
    first_node, first_cell = node_id(TREE, region), node_id(DIAGRAM, region)
    try:
        both = engine.build_both_trees(
            job.space.geometry,
            TaskHost(job),
            ids,
            rows,
            cell,
            whole_box,
            sharing.rims.segment(job),
            sharing.plan.settings(job, takes_all=sharing.plan.partition.regions == 1),
            first_node,
            first_cell,
        )
    except InputError as need:
        raise refusal(need, job.space, sharing.plan.request.eps) from None
    if not both:
        return None
    top, payloads, leaves, part, cell_payloads = both
    tree = SavedTree(top, job.save_records(first_node, payloads, is_quick=True), len(ids))
    return tree, leaves, SavedPart(part, job.save_records(first_cell, cell_payloads))


def build_lookup(
    job: Job, number: int, ranges: int, regions: int, chunks: list[str], layout: Layout
) -> tuple[int, int] | None:
    """One range of the id lookup. Returns its first id and its directory, unless it is empty."""
    names = [f"leaves-{region}" for region in range(regions)]
    ids, leaves = (spill.gather(job.scratch, names, column, number, ranges) for column in range(2))
    if not len(ids):
        return None
    if (ids[1:] < ids[:-1]).any():
        ids, order = sort_with_order(ids)
        leaves = leaves.take(order)
    first, kept = node_id(IDS, number), None
    if layout.has_kept:
        from annstore.tables.stored.restore import kept_schema

        names = [f"{name}.kept" for name in chunks]
        table = spill.gather_table(job.scratch, names, 1, number, ranges, kept_schema(layout))
        kept = table, sort_with_order(spill.gather(job.scratch, names, 0, number, ranges))[1]
    return int(ids[0]), first + job.save_records(first, id_payloads(first, ids, leaves, kept, layout)) - 1
