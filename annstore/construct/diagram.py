"""Builds a segment's diagram, region by region."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.construct.diagram_plan import DiagramPlan, refusal
from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.construct.sites import SavedPart, SavedTree
from annstore.distances.space import DiagramBox
from annstore.errors import InputError
from annstore.progress import progress_bar
from annstore.storage.details import DiagramDetails
from annstore.storage.numbering import DIAGRAM, node_id
from annstore.storage.writer import BaseWriter

_COUNTS = ("leaves", "search_leaves", "planes", "witnesses", "convexified", "exact_leaves", "shared_leaves")
# Below this, far queries find nearly all sites tied, and no leaf could hold them.
_MIN_OUTSIDE_EPS = 1e-5
_FEW_SITES = 2048
# Wider sites have columns that repeat one another, as in a symmetric matrix, and so repay compression.
_NARROW_SITE = 4


def outside_takes_all(sites: int) -> bool:
    """Whether every site is a candidate beyond the cube, with no walk of the site tree."""
    return sites <= _FEW_SITES


class _Region(NamedTuple):
    """A part of the diagram's box or, with a `face`, what lies beyond that face of the cube."""

    tree: SavedTree  # that has its candidates
    low: Floats
    high: Floats
    takes_all: bool
    face: int = -1


def build_diagram(
    runner: Runner,
    writer: BaseWriter,
    plan: DiagramPlan,
    tree: SavedTree,
    rims: SavedTree | None,
    shared: dict[int, SavedPart],
    progress: bool,
) -> DiagramDetails | None:
    """Append the diagram's records, and return what the manifest says of it. None if it is not worth keeping.

    `shared` has the regions that were built with the site tree.
    """
    job, space, box, partition = runner.job, runner.job.space, plan.box, plan.partition
    inner = partition.regions
    regions = {
        task: _Region(tree, *sides, takes_all=inner == 1)
        for task, sides in enumerate(partition.boxes(box.low, box.high))
        if sides and task not in shared
    }
    saved, waiting = dict(shared), sorted(shared)

    def append_waiting() -> None:
        for task in waiting:
            writer.append(job.segment, job.saved_records(node_id(DIAGRAM, task)))
            job.scratch.drop(records_name(node_id(DIAGRAM, task)))
        waiting.clear()

    # It is kept as soon as the regions so far serve half of their sites.
    surplus = sum(plan.sites / inner - 2 * each.part.unserved_sites for each in shared.values())
    is_kept = bool(shared) and surplus >= 0
    with progress_bar(progress, "diagram", plan.sites, "sites") as job.advance:
        job.advance(plan.sites // inner * len(shared))
        for task, part in _build_regions(runner, plan, regions):
            saved[task] = part
            waiting.append(task)
            surplus += plan.sites / inner - 2 * part.part.unserved_sites
            is_kept = is_kept or surplus >= 0
            if is_kept:
                append_waiting()
            job.advance(plan.sites // inner - part.reported)
        if not is_kept:
            return None
        outside = dict(enumerate(_outside_of(plan, rims or tree), inner))
        saved.update(_build_regions(runner, plan, outside))
    waiting += outside
    append_waiting()
    records = sum(each.records + each.part.shared_leaves for each in saved.values())
    parts = {task: each.part for task, each in saved.items()}
    first = node_id(DIAGRAM, inner + 2 * space.dim)
    inner_parts = [parts.pop(task, engine.DiagramPart()) for task in range(inner)]
    inside, payloads = engine.join_regions(space.geometry, partition.axes, partition.cuts, inner_parts, first)
    records += job.save_records(first, payloads)
    writer.append(job.segment, job.saved_records(first))
    tops = [inside, *parts.values()]
    return DiagramDetails(
        eps=space.engine_eps(plan.request.eps),
        low=tuple(box.low.tolist()),
        high=tuple(box.high.tolist()),
        centre=_centre_of(box),
        radius=box.radius,
        covers_domain=bool(outside) or box.is_whole_domain,
        roots=tuple(top.root for top in tops),
        records=records,
        depth=max(top.depth for top in tops),
        **{count: sum(getattr(top, count) for top in tops) for count in _COUNTS},
    )


def _outside_of(plan: DiagramPlan, tree: SavedTree) -> list[_Region]:
    if plan.box.centre is None or (plan.request.eps < _MIN_OUTSIDE_EPS and plan.request.mode is not True):
        return []
    axes = np.arange(len(plan.box.centre))
    return [
        _Region(
            tree,
            np.where(axes == face // 2, 0.0, -1.0),
            np.ones(len(axes)),
            outside_takes_all(tree.sites),
            face,
        )
        for face in range(2 * len(axes))
    ]


def _build_regions(
    runner: Runner, plan: DiagramPlan, regions: dict[int, _Region]
) -> Iterator[tuple[int, SavedPart]]:
    tasks = [(task, plan, region) for task, region in regions.items()]
    return zip(regions, runner.map(_build_region, tasks), strict=True)


def _centre_of(box: DiagramBox) -> tuple[float, ...]:
    return tuple((box.low if box.centre is None else box.centre).tolist())


def _build_region(job: Job, task: int, plan: DiagramPlan, region: _Region) -> SavedPart:
    geometry, host, first = job.space.geometry, TaskHost(job), node_id(DIAGRAM, task)
    try:
        part, payloads = engine.build_region(
            geometry,
            host,
            region.tree.segment(job),
            region.low.tolist(),
            region.high.tolist(),
            region.face,
            _centre_of(plan.box),
            plan.box.radius,
            plan.settings(job, region.takes_all, region.face >= 0),
            first,
        )
    except InputError as need:
        raise refusal(need, job.space, plan.request.eps) from None
    return SavedPart(
        part,
        job.save_records(first, payloads, is_quick=job.space.stored_width <= _NARROW_SITE),
        host.reported,
    )
