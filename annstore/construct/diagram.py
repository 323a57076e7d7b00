"""Decides what diagram a segment gets and within what budget, and builds it region by region."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.construct.partition import Partition
from annstore.distances.space import DiagramBox, Space
from annstore.errors import InputError
from annstore.progress import progress_bar
from annstore.storage.details import DiagramDetails, TreeDetails
from annstore.storage.numbering import DIAGRAM, node_id
from annstore.storage.writer import BaseWriter

MAX_AUTO_DIM = 4
_COUNTS = ("leaves", "search_leaves", "planes", "witnesses", "convexified", "exact_leaves")
_CONVEXIFY = {
    False: engine.Convexify.NEVER,
    "auto": engine.Convexify.WHERE_FASTER,
    True: engine.Convexify.ALWAYS,
}
_POOR_TAU = 10
# Below this, far queries find nearly all sites tied, and no leaf could hold them.
_MIN_OUTSIDE_EPS = 1e-5
_FEW_SITES = 2048
# With more, most leaves do not fit the default cache. LMDB lets a record of this size share a page.
_MANY_SITES, _SHARED_PAGE_BYTES = 1 << 22, 2000


@dataclass(frozen=True)
class DiagramRequest:
    """`mode` and `convexify` are True, False or "auto"."""

    eps: float
    mode: bool | str
    convexify: bool | str


class _Region(NamedTuple):
    """A part of the diagram's box or, with a `face`, what lies beyond that face of the cube."""

    low: Floats
    high: Floats
    takes_all: bool
    face: int = -1


def why_no_diagram(space: Space, request: DiagramRequest) -> str | None:
    """Refuses at once what diagram=True cannot give."""
    limit = space.max_diagram_dim if request.mode is True else min(space.max_diagram_dim, MAX_AUTO_DIM)
    if request.mode is True:
        advice = "use diagram='auto', which leaves such queries to the site tree and keeps the same bound"
        if space.dim > limit:
            raise InputError(
                f"diagram=True in dimension {space.dim} would take about "
                f"{(2 / max(request.eps, 0.02)) ** min(space.dim / 2, 99):.0e} "
                f"witnesses a site, and is limited to dimension {limit}; {advice}"
            )
        box = space.diagram_box(np.ones(space.dim), np.ones(space.dim), True)
        if not (box.is_whole_domain or box.radius):
            raise InputError(
                f"diagram=True under {space.name!r} would take unboundedly many cells towards the edge of "
                f"its domain; {advice}"
            )
    if request.mode is not False and space.dim > limit:
        return (
            f"dimension {space.dim} is too high for a diagram to repay its space (the limit is {limit}), "
            "so the site tree answers every query"
        )
    return None


def notes_on(diagram: DiagramDetails, space: Space, tau: float | None) -> list[str]:
    """Why search leaves remain among the sites."""
    if not diagram.search_leaves:
        return []
    reasons = [f"the distance's tau on this data is poor (about {tau:g})"] if tau and tau > _POOR_TAU else []
    reasons += [f"dimension {space.dim} is high for a diagram"] if space.dim >= MAX_AUTO_DIM else []
    reason = " and ".join(reasons) or "they would not repay their space at this eps"
    return [
        f"{diagram.search_leaves:,} of {diagram.leaves:,} cells are search leaves, left to the site "
        f"tree, because {reason}"
    ]


def build_diagram(
    runner: Runner,
    writer: BaseWriter,
    request: DiagramRequest,
    tree: TreeDetails,
    sites: int,
    box: DiagramBox,
    partition: Partition,
    progress: bool,
) -> DiagramDetails | None:
    """Append the diagram's records, and return what the manifest says of it."""
    job, space = runner.job, runner.job.space
    if not space.has_regions and partition.regions > 1:
        return None  # each region would have to read every site
    has_outside = box.centre is not None and (request.eps >= _MIN_OUTSIDE_EPS or request.mode is True)
    inner = partition.regions
    regions = {
        task: _Region(*sides, takes_all=inner == 1)
        for task, sides in enumerate(partition.boxes(box.low, box.high))
        if sides
    }
    for face in range(2 * space.dim if has_outside else 0):
        low = np.where(np.arange(space.dim) == face // 2, 0.0, -1.0)
        regions[inner + face] = _Region(low, np.ones(space.dim), sites <= _FEW_SITES, face)

    parts, records = {}, 0
    leaf_cap = _leaf_cap(space, request.eps, sites)
    tasks = [(task, request, leaf_cap, tree, box, region) for task, region in regions.items()]
    with progress_bar(progress, "diagram", sites, "sites") as job.advance:
        for task, (part, count, reported) in zip(regions, runner.map(_build_region, tasks), strict=True):
            parts[task] = part
            records += count
            writer.append(job.segment, job.saved_records(node_id(DIAGRAM, task)))
            job.scratch.drop(records_name(node_id(DIAGRAM, task)))
            job.advance(sites // inner - reported if task < inner else 0)
    first = node_id(DIAGRAM, inner + 2 * space.dim)
    inner_parts = [parts.pop(task, engine.DiagramPart()) for task in range(inner)]
    inside, payloads = engine.join_regions(space.geometry, partition.axes, partition.cuts, inner_parts, first)
    records += job.save_records(first, payloads)
    writer.append(job.segment, job.saved_records(first))
    tops = [inside, *parts.values()]
    return DiagramDetails(
        eps=space.engine_eps(request.eps),
        low=tuple(box.low.tolist()),
        high=tuple(box.high.tolist()),
        centre=_centre_of(box),
        radius=box.radius,
        covers_domain=has_outside or box.is_whole_domain,
        roots=tuple(top.root for top in tops),
        records=records,
        depth=max(top.depth for top in tops),
        **{count: sum(getattr(top, count) for top in tops) for count in _COUNTS},
    )


def _centre_of(box: DiagramBox) -> tuple[float, ...]:
    return tuple((box.low if box.centre is None else box.centre).tolist())


def _leaf_cap(space: Space, eps: float, sites: int) -> int:
    """Small leaves scan fastest. They repeat too many sites where cells have many neighbours, and they
    take too many reads where most are not cached."""
    if space.dim > 3 or (space.dim == 3 and eps < 0.02):
        return 256
    if space.dim == 3 and space.name != "euclidean":
        return 128
    if sites > _MANY_SITES:
        return min(max(64, _SHARED_PAGE_BYTES // (8 * space.stored_width)), 128)
    return 64


def _settings(job: Job, request: DiagramRequest, leaf_cap: int, takes_all: bool) -> engine.DiagramSettings:
    """The budget counts work and witnesses, never seconds, so that a build is repeatable."""
    space, complete = job.space, request.mode is True
    # Cells that hold no site are the costly ones, and the least often queried.
    is_roomy = space.dim < MAX_AUTO_DIM and space.serves_far_cells
    empty_levels = 1 << 30 if complete or (is_roomy and request.eps >= 0.005) else 2 if is_roomy else 0
    generosity = 8 if complete or request.convexify is True else 1
    return engine.DiagramSettings(
        eps=space.engine_eps(request.eps),
        leaf_cap=leaf_cap,
        convexify=_CONVEXIFY[request.convexify],
        empty_levels=empty_levels,
        prefers_exact=space.dim <= 2,
        is_complete=complete,
        takes_all=takes_all,
        max_candidates=4 * job.region_size,
        base_work=10**8 * generosity,
        base_witnesses=50_000 * generosity,
        work_each=0 if space.dim > MAX_AUTO_DIM else 6000 * 3**space.dim * generosity,
        witnesses_each=math.ceil(4 * 2**space.dim * math.sqrt(generosity)),
    )


def _build_region(
    job: Job,
    task: int,
    request: DiagramRequest,
    leaf_cap: int,
    tree: TreeDetails,
    box: DiagramBox,
    region: _Region,
) -> tuple[engine.DiagramPart, int, int]:
    """Returns the part, how many records it has, and the progress that it reported."""
    geometry, host, first = job.space.geometry, TaskHost(job), node_id(DIAGRAM, task)
    try:
        part, payloads = engine.build_region(
            geometry,
            host,
            engine.Segment(geometry, job.segment, tree.root, tree.records),
            region.low.tolist(),
            region.high.tolist(),
            region.face,
            _centre_of(box),
            box.radius,
            _settings(job, request, leaf_cap, region.takes_all),
            first,
        )
    except InputError as need:
        raise InputError(
            f"diagram=True would take {need} in dimension {job.space.dim}; "
            "use a larger eps, or diagram='auto', which leaves such cells to the site tree and keeps the "
            "same bound"
        ) from None
    return part, job.save_records(first, payloads), host.reported
