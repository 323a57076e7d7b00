"""Checks that a new index's distance suits the axes of its sites."""

import math

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.notes import warn
from annstore.options.calls import IndexOptions
from annstore.tables.columns import lengths, systems
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.names import listing
from annstore.tables.plan.resolve import Plan

_MOST_DISTORTION = 0.01


def check_before_reading(space: Space, plan: Plan) -> None:
    for unit in filter(None, (column.unit for column in plan.layout.of("costs"))):
        wanted = plan.axes.unit_of_distances(space)
        if wanted and not math.isclose(*lengths.ratio(unit, wanted, "costs")):
            raise InputError(f"the costs are in {unit}, but distances are in {wanted.name}; convert them")
    # A rule puts the longitude or x first, which whoever listed a number for each axis may not have expected.
    names = plan.layout.names("coords")
    if plan.are_coords_given or names == [name for name in plan.layout.order if name in names]:
        return
    order = f"the coordinates are taken in the order {listing(names)}, which is not the table's"
    doubtful = [role for role in ("precisions", "covariances") if space.widths.get(role) == space.dim]
    if space.period and len(set(space.period)) > 1:
        doubtful.append("period")
    if doubtful:
        raise InputError(f"{order}; give coords (--coords), in the order of {doubtful[0]}")
    if space.traits.has_matrices or "params" in space.widths:
        warn(f"{order}; matrices and vectors are read in that order unless coords (--coords) gives another")


def check_the_plane(axes: Axes, sample: Floats, options: IndexOptions) -> None:
    """Warns where distances in the plane are not those on the ground. `sample` has some of the sites."""
    if axes.is_geographic or axes.dim < 2:
        return
    x, y = sample[:, axes.map_axes[:2]].T
    is_degrees = axes.is_angles or (axes.facts and axes.facts.is_degrees)
    if options.distance is None and axes.dim == 2 and is_degrees and np.abs([x, y]).max(initial=0) <= 360:
        angles = "right ascensions and declinations" if axes.is_sky else "longitudes and latitudes"
        wraps = " and no period" if options.period else ""
        gives = (
            "with unit (--unit) gives angles on the sky"
            if axes.is_sky
            else "gives kilometres on the Earth's sphere"
        )
        warn(
            f"these are {angles}, but the default distance measures them as a plane; "
            f"distance='geographic'{wraps} {gives}, "
            "and distance='euclidean' keeps the plane"
        )
    scale = systems.scale_farthest_from_one(axes.system, x, y) if axes.system else 1.0
    if axes.system and abs(scale - 1) > _MOST_DISTORTION:
        warn(
            f"the projection {systems.facts(axes.system).name} stretches distances among these sites, "
            f"by a factor of up to {scale:.3g}; distance='geographic' gives true kilometres, "
            "or reproject the sites to a local system"
        )
