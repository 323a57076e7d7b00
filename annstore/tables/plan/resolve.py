"""`resolve`, the one function that decides what the columns of a source mean."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from annstore.errors import InputError
from annstore.keys import is_missing
from annstore.notes import Warn
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import ROLES, Layout
from annstore.tables.plan import layouts, maps, roles, shapes
from annstore.tables.plan.alignment import Alignment, axes_of, called
from annstore.tables.plan.headers import Header
from annstore.tables.plan.layouts import Pick, TablePlan
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.readers.base import Input


@dataclass(frozen=True)
class Plan:
    """How a source is read. No row changes it: one that contradicts it is a bad row."""

    tables: Sequence[TablePlan]
    # Of sites, every column that the index will have. Of queries, the carried columns.
    layout: Layout
    axes: Axes  # the index's
    # How many numbers a row has, for each of the ROLES that it has.
    widths: Mapping[str, int]
    has_ids: bool
    has_groups: bool
    are_coords_given: bool
    warnings: Sequence[str]
    edges: str | None  # of shapes on the sphere, if the caller or the tables say

    @property
    def has_shapes(self) -> bool:
        return any(column.shapes for table in self.tables for column in table.columns("coords"))


def resolve(tables: Sequence[Input], request: Request, purpose: Purpose) -> Plan:
    """A pure function of the tables' schemas and samples, the caller's arguments, and the index's axes.

    Points that came as an array are in the request, beside one table that is not asked for columns.
    """
    warnings: list[str] = []
    warn = warnings.append
    headers = [] if "coords" in request.arrays else [Header(table) for table in tables]
    if purpose.is_geographic is None:
        sites = headers[0] if headers else None
        is_geographic = maps.is_on_the_sphere(sites, request.names.get("coords", ()), purpose, warn)
        purpose = replace(purpose, is_geographic=is_geographic)

    plans = roles.pick_columns(headers, request, purpose, warn) if headers else [TablePlan()]
    first = plans[0]
    index, axes = _index(tables[0], first, request, purpose, warn)
    _check_arrays_of_ids(request, index)
    layout = _carried(first) if purpose.are_queries else index
    for number, table in enumerate(tables):
        with _blaming(table):
            shapes.check_kind(plans[number].columns("coords"), index, axes, purpose)
            plans[number] = Alignment(table, request, purpose, index, axes, warn).of(plans[number])
            if number > 0 or not _is_model_of_layout(plans[0], purpose):
                layout = layouts.widened(layout, table, plans[number], request, purpose, warn)
    plans = [layouts.toward(layout, table, plan) for table, plan in zip(tables, plans, strict=True)]

    coordinates = [column for plan in plans for column in plan.columns("coords")]
    edges = shapes.edges_of(coordinates, axes, purpose)
    if purpose.layout is None:
        layout = shapes.with_edges(layout, edges)
    elif purpose.are_queries and any(column.shapes for column in coordinates):
        shapes.warn_of_other_edges(edges, index, warn)
    widths = {role: found.dim for role in ROLES if (found := axes_of(first, request, role))}
    return Plan(
        tables=plans,
        layout=layout,
        axes=axes,
        widths=widths | {"coords": axes.dim},
        has_ids=bool(first.columns("ids")) or "ids" in request.arrays,
        has_groups=bool(first.columns("groups")) or "groups" in request.arrays,
        are_coords_given="coords" in request.names,
        warnings=list(dict.fromkeys(warnings)),
        edges=edges,
    )


def _index(
    table: Input, plan: TablePlan, request: Request, purpose: Purpose, warn: Warn
) -> tuple[Layout, Axes]:
    """The layout and the axes of the index. A new one takes them from its first table."""
    if purpose.layout is not None and purpose.axes is not None:
        return purpose.layout, purpose.axes
    picks = [pick for pick in plan.picks if pick.column.role != "keep"] + _kept_of_all(plan)
    layout = layouts.first_layout(picks, table.names, request)
    return maps.first_axes(layout, purpose, called(plan, "coords"), warn)


def _check_arrays_of_ids(request: Request, index: Layout) -> None:
    for role in request.arrays.keys() & {"ids", "skip"}:
        given = request.arrays[role]
        skips_nothing = role == "skip" and isinstance(given, np.ndarray) and all(map(is_missing, given.flat))
        if skips_nothing or not len(given):
            continue
        if index.ids and (cause := roles.why_unlike(layouts.describe_array(given, role, role), index.ids)):
            raise InputError(f"{role} {cause}")


def _carried(first: TablePlan) -> Layout:
    return Layout(tuple(replace(pick.column, name=pick.name) for pick in _kept_of_all(first)), ())


def _is_model_of_layout(first: TablePlan, purpose: Purpose) -> bool:
    """Whether the layout was made from the first table, and so takes its rows as they will arrive."""
    return purpose.are_queries or (purpose.layout is None and not first.conversions)


def _kept_of_all(first: TablePlan) -> list[Pick]:
    """The first table's kept columns, and columns of nulls for those that only later tables have."""
    own = {pick.name: pick for pick in first.picks if pick.column.role == "keep"}
    have_a_role = {pick.name for pick in first.picks}
    return [
        own.get(name) or Pick(layouts.absent(name), name)
        for name in first.kept
        if name in own or name not in have_a_role
    ]


@contextmanager
def _blaming(table: Input) -> Iterator[None]:
    """Errors name the table."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(table.label):
            raise
        raise InputError(table.complain(str(error))) from None
