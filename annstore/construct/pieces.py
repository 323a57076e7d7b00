"""Builds the piece tree of a segment of shapes: it cuts them, and divides the pieces among regions."""

import math
from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct import sites, spill
from annstore.construct.groups import Bands, build_groups
from annstore.construct.intake import Chunk, spill_pieces
from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.construct.partition import Partition
from annstore.distances import shapes
from annstore.distances.paths import LINE
from annstore.progress import progress_bar
from annstore.storage.details import GroupDetails, PieceDetails
from annstore.storage.numbering import PIECES, node_id
from annstore.storage.writer import BaseWriter
from annstore.tables.columns.layout import Layout

_NO_COLUMNS = Layout((), ())


class _Cut(NamedTuple):
    """What came of one chunk of shapes."""

    chunks: list[Chunk]
    bounds: Floats
    has_lines: bool


class _Region(NamedTuple):
    """Its trees are joined with those of all regions at once, which saves each query a level."""

    tops: list[engine.Subtree]
    records: int
    pieces: int


class PieceTreeBuilder:
    """Making it reads the chunks of shapes. Its methods append records, and so must come in their turn."""

    def __init__(self, runner: Runner, chunks: list[Chunk], layout: Layout, progress: bool) -> None:
        self._runner, self._progress = runner, progress
        cuts = []
        with progress_bar(progress, "cutting", sum(chunk.count for chunk in chunks), "shapes") as advance:
            for chunk, cut in zip(
                chunks, runner.map(_cut, [(chunk, layout) for chunk in chunks]), strict=True
            ):
                cuts.append(cut)
                advance(chunk.count)
        corners = np.concatenate([cut.bounds for cut in cuts])
        self.bounds = np.array([corners.min(axis=0), corners.max(axis=0)])
        self._has_lines = any(cut.has_lines for cut in cuts)
        pieces = [chunk for cut in cuts for chunk in cut.chunks]
        self._names, self._count = [chunk.name for chunk in pieces], sum(chunk.count for chunk in pieces)
        self._distribute(pieces)

    def _distribute(self, chunks: list[Chunk]) -> None:
        job = self._runner.job
        points = np.concatenate([chunk.sample_rows[:, : job.space.dim] for chunk in chunks])
        ids = np.concatenate([chunk.sample_ids for chunk in chunks])
        levels = max(0, math.ceil(math.log2(self._count / job.region_size)))
        partition = Partition.plan(points, job.space.axis_units, ids, levels)
        self._regions = partition.regions
        self._bands = Bands.of_sample(chunks, partition, points, ids)
        tasks = [(chunk, partition, False, ids[:0], self._bands, _NO_COLUMNS) for chunk in chunks]
        with progress_bar(self._progress, "sorting", self._count, "pieces") as advance:
            for chunk, _ in zip(chunks, self._runner.map(sites.distribute, tasks), strict=True):
                job.scratch.drop(chunk.name)
                job.scratch.drop(f"{chunk.name}.ids")
                advance(chunk.count)

    def append_groups(self, writer: BaseWriter) -> GroupDetails | None:
        if not self._bands:
            return None
        return build_groups(self._runner, writer, self._names, self._bands.total, self._count, self._progress)

    def append_tree(self, writer: BaseWriter) -> PieceDetails:
        job, tops, records = self._runner.job, [], 0

        def append(first: int) -> None:
            writer.append(job.segment, job.saved_records(first))
            job.scratch.drop(records_name(first))

        tasks = [(number, self._regions, self._names) for number in range(self._regions)]
        with progress_bar(self._progress, "piece tree", self._count, "pieces") as advance:
            for number, region in enumerate(self._runner.map(_build_region, tasks)):
                tops += region.tops
                records += region.records
                append(node_id(PIECES, number))
                advance(region.pieces)
        for name in self._names:
            job.scratch.drop(f"{name}.sites")
        first = node_id(PIECES, self._regions)
        top, payloads = engine.join_trees(job.space.searched.geometry, tops, first)
        records += job.save_records(first, payloads)
        append(first)
        return PieceDetails(top.root, records, self._count, self._has_lines)


def _cut(job: Job, chunk: Chunk, layout: Layout) -> _Cut:
    from annstore.tables.columns.shapes import stored_paths

    assert layout.shapes
    paths, ids = stored_paths(chunk.load_kept(job), layout.shapes), chunk.load_ids(job)
    groups = chunk.load_groups(job) if layout.of("groups") else None
    chunks: list[Chunk] = []

    def take(owners: Ints, rows: Floats) -> None:
        job.poll()
        name = f"{chunk.name}.pieces-{len(chunks)}"
        chunks.append(spill_pieces(job, name, ids[owners], rows, None if groups is None else groups[owners]))

    batch_rows = job.chunk_bytes // (8 * job.space.searched.stored_width)
    shapes.cut(job.space, paths, chunk.load_rows(job), batch_rows, take)
    bounds = np.array([[axis.min() for axis in paths.vertices.T], [axis.max() for axis in paths.vertices.T]])
    return _Cut(chunks, bounds, bool((paths.kinds == LINE).any()))


def _build_region(job: Job, number: int, regions: int, chunks: list[str]) -> _Region:
    names, first = [f"{name}.sites" for name in chunks], node_id(PIECES, number)
    ids = spill.gather(job.scratch, names, 0, number, regions)
    if not len(ids):
        return _Region([], job.save_records(first, []), 0)
    rows = spill.gather(job.scratch, names, 1, number, regions, np.float64).reshape(len(ids), -1)
    tops, payloads = engine.build_pieces(job.space.searched.geometry, TaskHost(job), ids, rows, first)
    return _Region(tops, job.save_records(first, payloads, is_quick=True), len(ids))
