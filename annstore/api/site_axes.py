"""Checks on what a build takes axis by axis, or in the units of its distances."""

import numpy as np

from annstore.api.points import unit_of_distances
from annstore.arrays import Floats
from annstore.distances.space import Space
from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns import quantities, systems
from annstore.tables.columns.layout import Layout
from annstore.tables.columns.names import listing
from annstore.tables.roles.axes import Axes


def check_guessed_order(space: Space, layout: Layout) -> None:
    """Guessed coordinates have the longitude or x first, which whoever listed a number for each axis may not
    have expected."""
    names = [column.name for column in layout.of("coords")]
    if names == [name for name in layout.order if name in names]:
        return
    order = f"the coordinates are taken in the order {listing(names)}, which is not the table's"
    doubtful = [role for role in ("precisions", "covariances") if space.widths.get(role) == space.dim]
    if space.period and len(set(space.period)) > 1:
        doubtful.append("period")
    if doubtful:
        raise InputError(f"{order}; give coords (--coords), in the order of {doubtful[0]}")
    if space.name in ("mahalanobis", "sqmahalanobis", "ellipsoid") or "params" in space.widths:
        note(f"{order}; matrices and vectors are read in that order unless coords (--coords) gives another")


def refuse_costs_in_another_unit(space: Space, axes: Axes, layout: Layout) -> None:
    wanted = unit_of_distances(space, axes)
    for column in layout.of("costs") if wanted else ():
        if quantities.factor(column.unit, wanted, "costs") != 1:
            raise InputError(f"the costs are in {column.unit}, but distances are in {wanted}; convert them")


def note_degrees_as_a_plane(axes: Axes, sample: Floats) -> None:
    is_named = axes.is_angles or (axes.system and systems.is_in_degrees(axes.system))
    if axes.dim == 2 and is_named and np.abs(sample[:, :2]).max(initial=0) <= 360:
        note(
            "these are longitudes and latitudes, but the default distance measures them as a plane; "
            "distance='geographic' gives kilometres, and distance='euclidean' keeps the plane"
        )
