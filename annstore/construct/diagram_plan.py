"""Decides what diagram a segment gets, and within what budget."""

import math
from dataclasses import dataclass

import numpy as np

from annstore.bindings import engine
from annstore.construct.job import Job
from annstore.construct.partition import Partition
from annstore.distances.space import DiagramBox, Space
from annstore.errors import InputError
from annstore.storage.details import DiagramDetails
from annstore.storage.records import SHARED_PAGE_BYTES

MAX_AUTO_DIM = 4
_CONVEXIFY = {
    False: engine.Convexify.NEVER,
    "auto": engine.Convexify.WHERE_FASTER,
    True: engine.Convexify.ALWAYS,
}
_POOR_TAU = 10
# A site tree of no more sites has only a few dozen leaves.
_FEW_FOR_PYTHON = 1024
# A unit of work takes about a nanosecond.
_LEAST_WORK, _DEMANDED_WORK = 3 * 10**8, 5 * 10**9
# With more, most leaves do not fit the default cache.
_MANY_SITES = 1 << 22
# The most sites that a shared leaf owns, and holds with its guests. Fewer scan faster, but need more cuts.
_OWN_SITES, _SHARED_CAP = 64, 160


@dataclass(frozen=True)
class DiagramRequest:
    """`mode` and `convexify` are True, False or "auto"."""

    eps: float
    mode: bool | str
    convexify: bool | str
    # A temporary index is known to get enough queries to repay a diagram. No file records this.
    is_much_used: bool = False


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
            f"dimension {space.dim} is too high for a diagram to repay its space, "
            "so the site tree answers every query"
        )
    is_optional = request.mode == "auto" and request.convexify is not True
    if is_optional and space.dim == MAX_AUTO_DIM and space.traits.has_quick_tree:
        return f"in dimension {space.dim} a diagram would be no faster than the site tree, so there is none"
    if is_optional and space.has_bulky_sites:
        return "each site has a table of its own, which a diagram would repeat many times, so there is none"
    return None


def why_not_for_one_use(space: Space, request: DiagramRequest, sites: int) -> str | None:
    """For a temporary index, which is taken to get about as many queries as it has sites.

    Even the cheapest diagram, in the plane, takes more than that to repay its build. But the site tree of a
    Python distance is several times slower, so there a diagram saves more on each query.
    """
    if request.mode != "auto" or request.convexify is True or request.is_much_used:
        return None
    if not space.traits.is_native and sites > _FEW_FOR_PYTHON:
        return None
    return why_no_diagram(space, request) or (
        "a temporary index seldom gets enough queries to repay a diagram, so the site tree answers every "
        "query; build it with a path to have one"
    )


def _faults_of(tau: float | None) -> list[str]:
    return [f"the distance's tau on this data is poor (about {tau:g})"] if tau and tau > _POOR_TAU else []


def why_left_out(tau: float | None) -> str:
    cause = "".join(f", as {fault}" for fault in _faults_of(tau))
    return (
        f"a diagram would cost far more to build than it saves{cause}, so the site tree answers every query"
    )


def notes_on(diagram: DiagramDetails, space: Space, tau: float | None) -> list[str]:
    """Why search leaves remain among the sites."""
    if not diagram.search_leaves:
        return []
    reasons = _faults_of(tau)
    reasons += [f"dimension {space.dim} is high for a diagram"] if space.dim >= MAX_AUTO_DIM else []
    reason = " and ".join(reasons) or "they would not repay their cost at this eps"
    return [
        f"{diagram.search_leaves:,} of {diagram.leaves:,} cells are search leaves, left to the site "
        f"tree, because {reason}"
    ]


@dataclass(frozen=True)
class DiagramPlan:
    """`partition` divides the box into regions."""

    request: DiagramRequest
    sites: int
    box: DiagramBox
    partition: Partition

    def shares_leaves(self, space: Space) -> bool:
        """Whether the site tree's cuts are the diagram's, so that one leaf can serve both."""
        return space.geometry.has_cut_metric and self.request.convexify is not True

    def settings(self, job: Job, takes_all: bool, is_outside: bool = False) -> engine.DiagramSettings:
        """The budget counts work and witnesses, never seconds, so that a build is repeatable."""
        space, request = job.space, self.request
        complete = request.mode is True
        # Cells that hold no site are the costly ones, and the least often queried.
        is_roomy = space.dim < MAX_AUTO_DIM and space.traits.serves_far_cells
        empty_levels = 1 << 30 if complete or (is_roomy and request.eps >= 0.005) else 2 if is_roomy else 0
        is_demanded = complete or request.convexify is True
        generosity = 8 if is_demanded else 1
        return engine.DiagramSettings(
            eps=space.engine_eps(request.eps),
            leaf_cap=self._leaf_cap(space),
            convexify=_CONVEXIFY[request.convexify],
            empty_levels=empty_levels,
            prefers_exact=space.dim <= 2,
            is_complete=complete,
            takes_all=takes_all,
            max_candidates=4 * job.region_size,
            base_work=_DEMANDED_WORK if is_demanded else self._work_of_a_task(space, is_outside),
            base_witnesses=50_000 * generosity,
            work_each=200_000 * 3**space.dim if is_demanded and space.dim <= MAX_AUTO_DIM else 0,
            witnesses_each=math.ceil(4 * 2**space.dim * math.sqrt(generosity)),
            own_sites=_OWN_SITES,
            shared_cap=_SHARED_CAP,
        )

    def _work_of_a_task(self, space: Space, is_outside: bool) -> int:
        """In all, about twenty times what the site tree takes."""
        work = max(_LEAST_WORK, self.sites * (5800 + 1300 * min(space.geometry.site_width, 16)))
        if (
            not space.traits.is_native
        ):  # whose site tree answers several times slower, so that a diagram repays more
            work *= 8
        if is_outside:
            return max(_LEAST_WORK // 3, work // 10) // (2 * space.dim)
        return work // self.partition.regions

    def _leaf_cap(self, space: Space) -> int:
        """Small leaves scan fastest. They repeat too many sites where cells have many neighbours, and they
        take too many reads where most are not cached."""
        if space.dim > 3 or (space.dim == 3 and self.request.eps < 0.02):
            return 256
        if space.dim == 3 and not space.traits.prefers_small_leaves:
            return 128
        if self.sites > _MANY_SITES:
            return min(max(64, SHARED_PAGE_BYTES // (8 * space.stored_width)), 128)
        return 64


def refusal(need: InputError, space: Space, eps: float) -> InputError:
    """`need` is the engine's, and names what a complete diagram would take."""
    least = space.traits.eps_of_models
    larger = f"an eps above {least:g}" if eps < least else "a larger eps"
    return InputError(
        f"diagram=True would take {need} in dimension {space.dim}; "
        f"use {larger}, or diagram='auto', which leaves such cells to the site tree and keeps the "
        "same bound"
    )
