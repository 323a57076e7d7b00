"""Decides what diagram a segment gets and within what budget, and builds it region by region."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from annstore.construct.job import Job, Runner, TaskHost, records_name
from annstore.construct.partition import Partition
from annstore.distances.space import Root, Space
from annstore.errors import InputError
from annstore.native import Floats, engine
from annstore.progress import progress_bar
from annstore.storage.numbering import DIAGRAM, node_id
from annstore.storage.writer import BaseWriter

MAX_AUTO_DIM = 4
_COUNTS = ("leaves", "search_leaves", "planes", "witnesses", "convexified")
_UNREACHED = dict.fromkeys(("root", "depth", *_COUNTS), 0)
_CONVEXIFY = {False: 0, "auto": 1, True: 2}
_POOR_TAU = 10
# Below this, far queries find nearly all sites tied, and no leaf could hold them.
_MIN_OUTSIDE_EPS = 1e-5
_FEW_SITES = 2048


@dataclass(frozen=True)
class DiagramRequest:
    """`mode` and `convexify` are True, False or "auto"."""

    eps: float
    mode: bool | str
    convexify: bool | str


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
        root = space.diagram_root(np.ones(space.dim), np.ones(space.dim), True)
        if not (root.is_whole_domain or root.radius):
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


def notes_on(diagram: dict[str, Any], space: Space, tau: float | None) -> list[str]:
    """Why search leaves remain among the sites."""
    if not diagram["search_leaves"]:
        return []
    reasons = [f"the distance's tau on this data is poor (about {tau:g})"] if tau and tau > _POOR_TAU else []
    reasons += [f"dimension {space.dim} is high for a diagram"] if space.dim >= MAX_AUTO_DIM else []
    reason = " and ".join(reasons) or "they would not repay their space at this eps"
    return [
        f"{diagram['search_leaves']:,} of {diagram['leaves']:,} cells are search leaves, left to the site "
        f"tree, because {reason}"
    ]


def build_diagram(
    runner: Runner,
    writer: BaseWriter,
    request: DiagramRequest,
    tree: dict[str, Any],
    sites: int,
    root: Root,
    partition: Partition,
    progress: bool,
) -> dict[str, Any] | None:
    """Append the diagram's records, and return what the manifest says of it."""
    job, space = runner.job, runner.job.space
    if not space.has_regions and partition.regions > 1:
        return None  # each region would have to read every site
    has_outside = root.centre is not None and (request.eps >= _MIN_OUTSIDE_EPS or request.mode is True)
    details: dict[str, Any] = {
        "eps": request.eps * space.native_share,
        "low": root.low.tolist(),
        "high": root.high.tolist(),
        "centre": (root.low if root.centre is None else root.centre).tolist(),
        "radius": root.radius,
        "covers_domain": has_outside or root.is_whole_domain,
        "roots": [],
        "records": 0,
    }
    settings = _settings(job, request)
    boxes = partition.boxes(root.low, root.high)
    cells = {
        task: (*box, -1, settings | {"take_all": len(boxes) == 1}) for task, box in enumerate(boxes) if box
    }
    for face in range(2 * space.dim if has_outside else 0):
        low = np.where(np.arange(space.dim) == face // 2, 0.0, -1.0)
        cells[len(boxes) + face] = (
            low,
            np.ones(space.dim),
            face,
            settings | {"take_all": sites <= _FEW_SITES},
        )

    parts = {}
    tasks = [(task, tree, details.copy(), *cell) for task, cell in cells.items()]
    with progress_bar(progress, "diagram", sites, "sites") as job.advance:
        for task, (part, count, reported) in zip(cells, runner.map(_build_region, tasks), strict=True):
            parts[task] = part
            details["records"] += count
            writer.append(job.segment, job.saved_records(node_id(DIAGRAM, task)))
            job.scratch.drop(records_name(node_id(DIAGRAM, task)))
            job.advance(sites // len(boxes) - reported if task < len(boxes) else 0)
    first = node_id(DIAGRAM, len(boxes) + 2 * space.dim)
    regions = [parts.pop(task, _UNREACHED) for task in range(len(boxes))]
    inside, payloads = space.metric.join_regions(partition.axes.tolist(), partition.cuts, regions, first)
    details["records"] += job.save_records(first, payloads)
    writer.append(job.segment, job.saved_records(first))
    charts = [inside, *parts.values()]
    details |= {count: sum(chart[count] for chart in charts) for count in _COUNTS}
    return details | {
        "roots": [chart["root"] for chart in charts],
        "depth": max(chart["depth"] for chart in charts),
    }


def _settings(job: Job, request: DiagramRequest) -> dict[str, Any]:
    """The budget counts work and witnesses, never seconds, so that a build is repeatable."""
    space, complete = job.space, request.mode is True
    # Small leaves scan fastest. They repeat too many sites where cells have many neighbours.
    is_crowded = space.dim > 3 or (space.dim == 3 and request.eps < 0.02)
    leaf_cap = 256 if is_crowded else 128 if space.dim == 3 and space.name != "euclidean" else 64
    # Cells that hold no site are the costly ones, and the least often queried.
    is_roomy = space.dim < MAX_AUTO_DIM and space.serves_far_cells
    empty_levels = 1 << 30 if complete or (is_roomy and request.eps >= 0.005) else 2 if is_roomy else 0
    generosity = 8 if complete or request.convexify is True else 1
    return {
        "eps": request.eps * space.native_share,
        "leaf_cap": leaf_cap,
        "convexify": _CONVEXIFY[request.convexify],
        "empty_levels": empty_levels,
        "complete": complete,
        "max_candidates": 4 * job.region_size,
        "base_work": 10**8 * generosity,
        "work_each": 0 if space.dim > MAX_AUTO_DIM else 6000 * 3**space.dim * generosity,
        "base_witnesses": 50_000 * generosity,
        "witnesses_each": math.ceil(4 * 2**space.dim * math.sqrt(generosity)),
    }


def _build_region(
    job: Job,
    task: int,
    tree: dict[str, Any],
    details: dict[str, Any],
    low: Floats,
    high: Floats,
    face: int,
    settings: dict[str, Any],
) -> tuple[dict[str, int], int, int]:
    segment, first = engine.Segment(job.space.dim, job.segment, tree, details), node_id(DIAGRAM, task)
    host = TaskHost(job)
    try:
        part, payloads = job.space.metric.build_region(host, segment, low, high, face, settings, first)
    except InputError as need:
        raise InputError(
            f"diagram=True would take {need} in dimension {job.space.dim}; "
            "use a larger eps, or diagram='auto', which leaves such cells to the site tree and keeps the "
            "same bound"
        ) from None
    return part, job.save_records(first, payloads), host.reported
