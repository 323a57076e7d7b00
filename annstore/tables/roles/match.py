"""Plans every input of a source, and finds the layout that holds them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from annstore.errors import InputError
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.columns.names import listing
from annstore.tables.readers.base import Input
from annstore.tables.roles import axes, choose, plan
from annstore.tables.roles.axes import Axes, Conversion
from annstore.tables.roles.plan import Pick, Plan, Setting
from annstore.tables.roles.request import LIMITS, Request
from annstore.tables.roles.widen import check_width, is_stored_alike, widen


def plan_inputs(
    tables: Sequence[Input], request: Request, setting: Setting
) -> tuple[list[Plan], Layout, Axes]:
    """Points that came as an array are in the request, beside an input that is not asked for columns."""
    plans = [Plan(tables[0], [])] if "coords" in request.arrays else _pick_all(tables, request, setting)
    own = _first_layout(plans, request, setting)
    index = setting.like or own
    ours = setting.axes or _first_axes(own, setting.geographic)
    plans = [_aligned(one, request, index, ours, setting) for one in plans]
    if setting.queries:
        own = _first_layout(plans, request, setting)
    layout = own if setting.queries else index
    for one in plans:
        if one is not plans[0] or layout is not own or one.conversions:
            layout = widen(layout, one, request.arrays, is_stored=index is not own and not setting.queries)
    if setting.queries:
        layout = Layout(tuple(replace(column, verbatim=False) for column in layout.entries), layout.order)
    return plans, layout, ours


def _pick_all(tables: Sequence[Input], request: Request, setting: Setting) -> list[Plan]:
    first = Plan(tables[0], plan.pick_columns(tables[0], request, setting))
    if request.wildcard and (setting.queries or not setting.like):  # Added sites keep what the index does.
        request.names["keep"] = plan.wildcard_names(tables, first.picks, request.wildcard)
        first = Plan(tables[0], plan.pick_columns(tables[0], request, setting))
    # Later files must have the columns found in the first, in whatever order.
    names = {role: given for role, given in request.names.items() if role == "keep"}
    for pick in first.picks:
        if pick.column.role != "keep":
            names.setdefault(pick.column.role, []).append(pick.name)
    plans = [first]
    for table in tables[1:]:
        plans.append(Plan(table, plan.pick_columns(table, replace(request, names=names), setting)))
        for role in (*ROLES, "ids"):
            ours, theirs = (sum(column.width for column in one.columns(role)) for one in (first, plans[-1]))
            if ours != theirs:
                raise InputError(
                    table.complain(f"{role} has {theirs} numbers a row, but {ours} in {tables[0].label}")
                )
    return plans


def _first_layout(plans: Sequence[Plan], request: Request, setting: Setting) -> Layout:
    """That of the first input, with room for the kept columns that only later ones have."""
    first = plans[0]
    picks, names = list(first.picks), list(first.source.names)
    if setting.queries:  # These limit a search, and are not carried.
        picks = [pick for pick in picks if pick.column.role not in LIMITS]
        request = replace(
            request, arrays={role: array for role, array in request.arrays.items() if role not in LIMITS}
        )
    asked = plan.split(first.source, request.names.get("keep", []))
    for name in asked:
        if request.find_kept(first.source, name) is None:
            from annstore.tables.roles.widen_kept import absent

            if all(request.find_kept(one.source, name) is None for one in plans):
                choose.require(first.source, name)
            picks.append(Pick(absent(name), name))
            names.append(name)
    picks.sort(key=lambda pick: asked.index(pick.name) if pick.column.role == "keep" and asked else -1)
    layout = plan.first_layout(picks, names, request)
    if setting.geographic:  # Other angles are converted as they are read.
        entries = (replace(c, unit=None) if c.role == "coords" else c for c in layout.entries)
        layout = Layout(tuple(entries), layout.order)
    return layout


def _first_axes(layout: Layout, geographic: bool) -> Axes:
    columns = layout.of("coords")
    found = Axes.of(columns)
    axes.check_first(found, _called(columns), geographic)
    return found.on_the_sphere() if geographic else found


def _called(columns: Sequence[Column]) -> str:
    names = [column.name for column in columns]
    if len(names) > 2:
        return "the table"
    return f"the pair {listing(names)}" if len(names) == 2 else f"column {names[0]!r}"


def _aligned(one: Plan, request: Request, index: Layout, ours: Axes, setting: Setting) -> Plan:
    picks, conversions = one.picks, {}
    for role in ROLES:
        columns = one.columns(role)
        if role in request.arrays:
            width = request.arrays[role][:1].size or index.width(role)
            theirs = Axes(width, units=(request.units.get(role),) * width)
        elif columns:
            theirs = Axes.of(columns)
        else:
            continue
        called = _called(columns) if columns else "the array" if role == "coords" else role
        try:
            if role == "coords":
                check_width(index, role, theirs.dim, None)
                is_listed = len(columns) > 1 and "coords" in request.names
                conversion = axes.align(theirs, ours, called, setting.say, is_listed)
            else:
                conversion = _for_other_role(theirs, columns, index.of(role), called, setting)
        except InputError as error:
            raise InputError(one.source.complain(str(error)) if picks else str(error)) from None
        if role == "coords" and conversion.order and len(columns) == theirs.dim:
            picks = [picks[axis] for axis in conversion.order] + picks[len(columns) :]
            conversion = replace(conversion, order=None)
        if conversion:
            conversions[role] = conversion
        if role == "coords" and columns and not setting.queries:
            _note_lost_ordinates(one.source, columns[0], index.of(role)[0], conversion, setting)
    return Plan(one.source, picks, conversions)


def _for_other_role(
    theirs: Axes, columns: Sequence[Column], home: Sequence[Column], called: str, setting: Setting
) -> Conversion:
    """A struct's fields are matched by name. Columns have been already."""
    if sum(column.width for column in home) != theirs.dim:
        return Conversion()  # It is refused later, for its width.
    ours = Axes.of(home)
    order = axes.order_by_name(theirs.names, ours.names) if len(columns) == len(home) == 1 else None
    return axes.reorder(theirs, ours, order or list(range(ours.dim)), called, setting.say)


def _note_lost_ordinates(
    source: Input, column: Column, home: Column, conversion: Conversion, setting: Setting
) -> None:
    if column.extra and (conversion or not home.verbatim or not is_stored_alike(home, column)):
        whole = source.describe(column.name, "coords")
        if whole.extra or whole.width > column.width:
            setting.say(f"the index has no place for the height or measure in column {column.name!r}")
