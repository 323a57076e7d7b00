"""Drives the build of one segment. The driver only plans and appends; tasks do the rest."""

import math
from collections.abc import Iterable

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.construct import diagram, intake, sites
from annstore.construct.diagram_plan import (
    DiagramPlan,
    DiagramRequest,
    notes_on,
    why_left_out,
    why_no_diagram,
)
from annstore.construct.groups import Bands, build_groups
from annstore.construct.intake import Chunk, Reading, Sites
from annstore.construct.job import Runner, records_name
from annstore.construct.keys import append_keys, build_keys
from annstore.construct.lookups import id_root_payloads
from annstore.construct.partition import Partition
from annstore.construct.pieces import PieceTreeBuilder
from annstore.construct.sites import Region, SavedPart, SavedTree, Sharing
from annstore.distances.admissibility import estimate_tau
from annstore.progress import progress_bar
from annstore.storage.details import Details, TreeDetails, leaves_before_eps
from annstore.storage.manifest import Segment
from annstore.storage.numbering import IDS, RIMS, TREE, node_id
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout
from annstore.tables.sources import Source

_PART_BYTES = 1 << 25
NO_CURVATURE = "convexify=True does nothing, as no bound is known on the curvature of"


def _details_of(tree: SavedTree, dim: int) -> TreeDetails:
    top = tree.top
    assert top
    return TreeDetails(top.root, top.leaves, top.depth, top.shrinks, tree.records, leaves_before_eps(dim))


class SegmentBuilder:
    """Spill sites with `read` and `take`, then `finish`."""

    def __init__(
        self, runner: Runner, writer: BaseWriter, layout: Layout, progress: bool, chunks: list[Chunk]
    ) -> None:
        """It appends to `chunks`."""
        self._runner, self._writer, self._layout, self._progress = runner, writer, layout, progress
        self.job, self.chunks = runner.job, chunks

    @property
    def count(self) -> int:
        return sum(chunk.count for chunk in self.chunks)

    @property
    def sample(self) -> Floats:
        return np.concatenate(
            [np.empty((0, self.job.space.stored_width)), *(chunk.sample_rows for chunk in self.chunks)]
        )

    def read(self, source: Source, first_id: int, skip_bad_rows: bool, notes_skipped: bool) -> list[Reading]:
        """Sites without integer ids count on from `first_id`."""
        runner, parts = self._runner, source.parts(_PART_BYTES)
        options = self._layout, skip_bad_rows, notes_skipped
        tasks = [(f"input-{number}", part, *options) for number, part in enumerate(parts)]
        readings = []
        with progress_bar(self._progress, "reading", source.rows, "rows") as advance:
            if runner.dask and parts and parts[0].lazy is not None:
                lazy = [
                    (name, part.bind(None), *rest, runner.dask.compute(part.lazy))
                    for name, part, *rest in tasks
                ]
                results: Iterable[Reading] = runner.map(intake.read_part, lazy)
            elif runner.is_parallel and all(part.portable for part in parts):
                results = runner.map(intake.read_part, tasks)
            else:
                results = ()
                readings = [intake.read_part(self.job, *task, advance=advance) for task in tasks]
            for reading in results:
                readings.append(reading)
                advance(reading.rows)
        for reading in readings:
            if intake.is_counted(source.plan):
                intake.check_room_to_count(first_id, reading.rows)
                for chunk in reading.chunks:
                    chunk.id_shift = first_id
            first_id += reading.rows
            self.chunks += reading.chunks
        return readings

    def take(self, batches: Iterable[Sites]) -> None:
        """Add sites that are already in the index."""
        self.chunks += intake.spill_sites(self.job, f"stored-{len(self.chunks)}", batches, self._layout)

    def fit_units(self) -> list[float]:
        """Choose the units of the axes from the sites taken in, and return them."""
        if self.chunks:
            self.job.space = self.job.space.fitted_to(self.sample)
        return self.job.space.axis_units.tolist()

    def finish(self, request: DiagramRequest, wants_tau: bool = True) -> tuple[Segment, ...]:
        """Append the records. Returns the segment, unless it would be empty."""
        if not self.chunks:
            return ()
        space, count, sample = self.job.space, self.count, self.sample
        sample_ids = np.concatenate([chunk.sample_numbers() for chunk in self.chunks])
        levels = max(0, math.ceil(math.log2(count / self.job.region_size)))
        corners = np.concatenate([chunk.bounds for chunk in self.chunks])
        bounds, place_bounds = np.hsplit(np.array([corners.min(axis=0), corners.max(axis=0)]), 2)
        plan, reason = None, why_no_diagram(space, request)
        if request.mode is not False and not reason and levels and not space.traits.has_regions:
            reason = (
                f"under {space.name!r} a diagram needs all the sites in one task, and this memory allows "
                f"{self.job.region_size:,}, so the site tree answers every query"
            )
        if request.mode is not False and not reason:
            box = space.diagram_box(place_bounds[0], place_bounds[1], request.mode is True)
            regions = Partition.plan(space.places(sample), space.axis_units, sample_ids, levels)
            plan = DiagramPlan(request, count, box, regions)
        shared = plan if plan and plan.shares_leaves(space) else None
        by_place = bool(shared or space.period) or space.traits.splits_by_place
        points = space.places(sample) if by_place else sample[:, : space.dim]
        partition = (
            shared.partition if shared else Partition.plan(points, space.axis_units, sample_ids, levels)
        )

        id_cuts = self._plan_id_ranges(sample_ids, partition.regions)
        pieces = (
            PieceTreeBuilder(self._runner, self.chunks, self._layout, self._progress)
            if space.shapes
            else None
        )
        bands = None if pieces else Bands.of_sample(self.chunks, partition, points, sample_ids)
        self._distribute(partition, by_place, id_cuts, bands)
        names = [chunk.name for chunk in self.chunks]
        # A repeated key is found now, though these records come last.
        keyed, key_tasks = (
            build_keys(self._runner, names, len(id_cuts) + 1, self._layout)
            if self._layout.key
            else (None, [])
        )
        rims = self._build_rims(shared) if shared else None
        tree, parts = self._build_tree(partition, id_cuts, shared, rims)
        self._build_lookup(len(id_cuts) + 1, partition.regions)
        cells = None
        if plan:
            cells = diagram.build_diagram(self._runner, self._writer, plan, tree, rims, parts, self._progress)
        grouped = pieces.append_groups(self._writer) if pieces else None
        if bands:
            grouped = build_groups(self._runner, self._writer, names, bands.total, count, self._progress)
        append_keys(self.job, self._writer, key_tasks)

        tau = estimate_tau(space, sample) if wants_tau and not pieces else None
        if plan and not cells:
            reason = why_left_out(tau)
        notes = [reason] if reason else notes_on(cells, space, tau) if cells else []
        if request.convexify is True and not space.geometry.has_curvature(space.whole_sites(sample[:1])):
            costs, period = " with costs" if space.has_costs else "", " in a period" if space.period else ""
            notes.append(f"{NO_CURVATURE} {space.name!r}{costs}{period}")
        low, high = (pieces.bounds if pieces else bounds).tolist()
        details = Details(
            _details_of(tree, space.dim),
            cells,
            len(id_cuts) + 1,
            (tuple(low), tuple(high)),
            tau,
            tuple(notes),
            grouped,
            keyed,
            sum(chunk.kept_bytes for chunk in self.chunks),
            pieces.append_tree(self._writer) if pieces else None,
        )
        return (Segment(self.job.segment, count, details),)

    def _plan_id_ranges(self, sample_ids: Ints, regions: int) -> Ints:
        """Ranges of about equal bytes, each within a task's memory."""
        sizes = [chunk.kept_bytes + 24 * chunk.count for chunk in self.chunks]
        ranges = max(regions, math.ceil(5 * sum(sizes) / max(self.job.task_bytes, 1 << 20)))
        counts = [len(chunk.sample_ids) for chunk in self.chunks]
        order = np.argsort(sample_ids)
        totals = np.cumsum(np.repeat(np.divide(sizes, counts), counts)[order])
        return np.unique(
            sample_ids[order[np.searchsorted(totals, totals[-1] * np.arange(1, ranges) / ranges)]]
        )

    def _distribute(self, partition: Partition, by_place: bool, id_cuts: Ints, bands: Bands | None) -> None:
        with progress_bar(self._progress, "sorting", self.count, "sites") as advance:
            tasks = [(chunk, partition, by_place, id_cuts, bands, self._layout) for chunk in self.chunks]
            for chunk, _ in zip(self.chunks, self._runner.map(sites.distribute, tasks), strict=True):
                self.job.scratch.drop(chunk.name)
                advance(chunk.count)

    def _regions(self, count: int) -> list[Region]:
        names = [chunk.name for chunk in self.chunks]
        return [Region(number, count, names) for number in range(count)]

    def _build_rims(self, plan: DiagramPlan) -> SavedTree:
        """One tree of all the regions' rims, in which each region finds its guests."""
        cells = plan.partition.boxes(plan.box.low, plan.box.high)
        tasks = [
            (region, Sharing(plan, cell))
            for region, cell in zip(self._regions(len(cells)), cells, strict=True)
        ]
        return sites.join_trees(
            self.job, list(self._runner.map(sites.build_rim, tasks)), node_id(RIMS, len(cells))
        )

    def _build_tree(
        self, partition: Partition, id_cuts: Ints, shared: DiagramPlan | None, rims: SavedTree | None
    ) -> tuple[SavedTree, dict[int, SavedPart]]:
        """The site tree, and those regions of the diagram that were built with it."""
        job, names = self.job, [chunk.name for chunk in self.chunks]
        cells = partition.boxes(shared.box.low, shared.box.high) if shared else [None] * partition.regions
        tasks = [
            (region, id_cuts, shared and Sharing(shared, cell, rims))
            for region, cell in zip(self._regions(len(cells)), cells, strict=True)
        ]
        subtrees, parts = [], {}
        with progress_bar(self._progress, "site tree", self.count, "sites") as advance:
            for region, (subtree, part) in enumerate(self._runner.map(sites.build_tree, tasks)):
                subtrees.append(subtree)
                if part:
                    parts[region] = part
                self._append(node_id(TREE, region))
                advance(subtree.sites)
        for name in names:
            job.scratch.drop(f"{name}.sites")
        tree = sites.join_trees(job, subtrees, node_id(TREE, partition.regions))
        self._append(node_id(TREE, partition.regions))
        return tree, parts

    def _build_lookup(self, ranges: int, regions: int) -> None:
        job, names = self.job, [chunk.name for chunk in self.chunks]
        entries = []
        tasks = [(number, ranges, regions, names, self._layout) for number in range(ranges)]
        with progress_bar(self._progress, "id lookup", ranges, "ranges") as advance:
            for number, entry in enumerate(self._runner.map(sites.build_lookup, tasks)):
                if entry:
                    entries.append(entry)
                    self._append(node_id(IDS, number))
                    job.scratch.drop(records_name(node_id(IDS, number)))
                advance(1)
        job.save_records(node_id(IDS, ranges), id_root_payloads(entries, self._layout))
        self._append(node_id(IDS, ranges))
        for name in [
            *(f"{name}.{part}" for name in names for part in ("ids", "numbers", "kept")),
            *(f"leaves-{region}" for region in range(regions)),
        ]:
            job.scratch.drop(name)

    def _append(self, first: int) -> None:
        self._writer.append(self.job.segment, self.job.saved_records(first))
