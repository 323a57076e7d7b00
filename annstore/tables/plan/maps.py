"""Whether a join's sites are on the sphere, and the axes that a new index gets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns import quantities, systems
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.plan import rules
from annstore.tables.plan.candidates import Candidates
from annstore.tables.plan.conversions import are_too_large_for_degrees
from annstore.tables.plan.headers import Header
from annstore.tables.plan.request import Purpose


def is_on_the_sphere(sites: Header | None, given: Sequence[str], purpose: Purpose, warn: Warn) -> bool:
    """For a join that names no distance. The sites decide, and the queries where the sites say nothing."""
    verdict = None if sites is None else _are_degrees(Candidates(sites, purpose, given), warn)
    if verdict is None and purpose.partner:
        queries, names = purpose.partner
        verdict = _are_degrees(Candidates(Header(queries), replace(purpose, partner=None), names), warn)
        if verdict:
            warn(
                "the sites' coordinates are taken to be longitudes and latitudes, as the queries' are; "
                "give distance='euclidean' if they are not"
            )
    return bool(verdict)


def _are_degrees(table: Candidates, warn: Warn) -> bool | None:
    """None if neither the names nor a reference system say."""
    try:
        columns = list(map(table.describe, rules.choose(table).names))
    except InputError:  # It is raised again when the table is planned.
        return None
    if columns[0].shapes == "mesh":
        return False
    axes, complain = Axes.of(columns), table.header.table.complain
    if axes.facts and not axes.facts.is_known:
        warn(
            complain(
                f"its reference system, {axes.facts.name}, is unknown; "
                "distance (--distance) says how to measure"
            )
        )
        return None
    has_height = axes.dim == 3 and (not table.given or len(columns) == 1)
    if not (axes.facts.is_degrees if axes.facts else axes.dim == 2 or has_height):
        return False
    first_two = Axes(2, axes.names[:2])
    if not axes.facts and (not first_two.is_angles or first_two.is_sky):
        return None
    if are_too_large_for_degrees(table.header.table.sample_of(columns)):
        warn(
            complain(
                "its coordinates are too large to be degrees, so they are measured as a plane; "
                "state their system"
            )
        )
        return False
    return True


def first_axes(layout: Layout, purpose: Purpose, called: str, warn: Warn) -> tuple[Layout, Axes]:
    """The axes of a new index, and its layout with the coordinates as it stores them."""
    axes = Axes.of(layout.of("coords"))
    if not purpose.is_geographic:
        quantities.refuse_mixed(axes.units, called)
        return layout, axes
    if axes.facts and not axes.facts.is_known:
        warn(
            f"{called} is in {axes.facts.name}, which is taken to be in degrees; "
            "state its system if it is not"
        )
    elif axes.system and axes.facts and not axes.facts.is_degrees:
        layout = _with_degrees(layout, systems.in_degrees(axes.system), purpose.is_join)
    # Angles in other units are converted as they are read.
    entries = (replace(column, unit=None) if column.role == "coords" else column for column in layout.entries)
    layout = Layout(tuple(entries), layout.order)
    return layout, Axes.of(layout.of("coords")).on_the_sphere()


def _with_degrees(layout: Layout, system: str, keeps_the_original: bool) -> Layout:
    """The geometry becomes one in that system. A join returns the original, so it names this one apart."""
    from annstore.tables.columns import geo
    from annstore.tables.columns.arrow_types import serialise

    old, *others = layout.entries
    field = geo.wkb_field(
        f"{old.name} in degrees" if keeps_the_original else old.name, systems.as_projjson(system)
    )
    new = Column(
        field.name,
        "coords",
        "float64",
        (2,),
        serialise(field),
        geo=geo.entry_of(field),
        points=True,
        shapes=old.shapes,
    )
    names = {column.name for column in (new, *others)}
    return Layout(
        (new, *others), tuple(name for name in dict.fromkeys([*layout.order, new.name]) if name in names)
    )
