"""`resolve`, the one function that decides what the columns of a source mean."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import ROLES, Column, Layout
from annstore.tables.columns.names import listing
from annstore.tables.plan import conversions, layouts, maps, roles
from annstore.tables.plan.conversions import Conversion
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


def resolve(tables: Sequence[Input], request: Request, purpose: Purpose) -> Plan:
    """A pure function of the tables' schemas and samples, the caller's arguments, and the index's axes.

    Points that came as an array are in the request, beside one table that is not asked for columns.
    """
    warnings: list[str] = []
    warn, headers = warnings.append, [] if "coords" in request.arrays else list(map(Header, tables))
    if purpose.is_geographic is None:
        sites, given = next(iter(headers), None), request.names.get("coords", ())
        purpose = replace(purpose, is_geographic=maps.is_on_the_sphere(sites, given, purpose, warn))
    plans = roles.pick_columns(headers, request, purpose, warn) if headers else [TablePlan()]

    index, axes, first = purpose.layout, purpose.axes, plans[0]
    if index is None or axes is None:
        picks = [pick for pick in first.picks if pick.column.role != "keep"] + _kept_of_all(first)
        index = layouts.first_layout(picks, tables[0].names, request)
        index, axes = maps.first_axes(index, purpose, _called(first, "coords"), warn)
    layout = index
    if purpose.are_queries:
        layout = Layout(tuple(replace(pick.column, name=pick.name) for pick in _kept_of_all(first)), ())

    for number, table in enumerate(tables):
        with _blaming(table):
            plan = plans[number] = _Alignment(table, request, purpose, index, axes, warn).of(plans[number])
            is_the_model = number == 0 and (purpose.are_queries or not (purpose.layout or plan.conversions))
            if not is_the_model:
                layout = layouts.widened(layout, table, plan, request, purpose, warn)

    widths = {role: found.dim for role in ROLES if (found := _axes_of(first, request, role))}
    has_ids, has_groups = (bool(first.columns(role)) or role in request.arrays for role in ("ids", "groups"))
    widths["coords"], warnings = axes.dim, list(dict.fromkeys(warnings))
    return Plan(plans, layout, axes, widths, has_ids, has_groups, "coords" in request.names, warnings)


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
    try:
        yield
    except InputError as error:
        raise InputError(
            str(error) if str(error).startswith(table.label) else table.complain(str(error))
        ) from None


def _axes_of(plan: TablePlan, request: Request, role: str) -> Axes | None:
    if role in request.arrays:
        width = layouts.describe_array(request.arrays[role][:0], role, role).width
        return Axes(width, units=(request.units.get(role),) * width)
    return Axes.of(columns) if (columns := plan.columns(role)) else None


def _called(plan: TablePlan, role: str) -> str:
    """What messages call the numbers of a role."""
    names = [column.name for column in plan.columns(role)]
    if not names:
        return "the array" if role == "coords" else role
    if len(names) == 1:
        return f"column {names[0]!r}"
    return f"the pair {listing(names)}" if len(names) == 2 else "the table"


@dataclass(frozen=True)
class _Alignment:
    """Finds the conversions that bring one table's numbers to those of an index."""

    table: Input
    request: Request
    purpose: Purpose
    index: Layout
    axes: Axes
    warn: Warn

    def of(self, plan: TablePlan) -> TablePlan:
        found = {}
        for role in ROLES:
            if theirs := _axes_of(plan, self.request, role):
                align = self._coordinates if role == "coords" else self._other_role
                found[role] = align(theirs, plan.columns(role), self.index.of(role), _called(plan, role))
        picks, order, count = list(plan.picks), found["coords"].order, len(plan.columns("coords"))
        if order and count == len(order):  # Columns are read in the right order, and so keep their types.
            picks[:count] = [picks[axis] for axis in order]
            found["coords"] = replace(found["coords"], order=None)
        return replace(plan, picks=picks, conversions={role: steps for role, steps in found.items() if steps})

    def _coordinates(
        self, theirs: Axes, columns: list[Column], home: list[Column], called: str
    ) -> Conversion:
        ours, warn, is_listed = self.axes, self.warn, len(columns) > 1 and "coords" in self.request.names
        if {theirs.dim, ours.dim} != {2, 3} or not (theirs.is_geocentric or ours.is_geocentric):
            layouts.check_width("coords", theirs.dim, ours.dim)
        order = conversions.order_of_axes(theirs, ours, is_listed, warn)
        projection = conversions.projection(theirs, ours, lambda: self.table.sample_of(columns), called, warn)
        if projection is None:
            layouts.check_width("coords", theirs.dim, ours.dim)
        conversion = replace(conversions.in_order(theirs, ours, order, called, warn), projection=projection)
        if ours.is_geographic or (projection and not theirs.system):
            conversions.check_angles(theirs, called, warn)
        is_y_first = theirs.numbers == (1, 0) and self.purpose.layout is None
        is_unnamed = self.purpose.is_join and is_listed and not theirs.numbers
        if (
            ours.is_geographic
            and (is_y_first or is_unnamed)
            and not replace(theirs, is_geographic=False).is_angles
        ):
            first = "latitude" if ours.is_latitude_first else "longitude"
            warn(
                f"{theirs.names[0]!r} comes first, so it is read as the {first}; "
                "reorder coords (--coords) if it is not"
            )
        if (
            columns
            and not (self.purpose.are_queries or self.purpose.is_join)
            and self._loses_height(columns[0], home[0], conversion)
        ):
            warn(
                f"the index has no place for the height or measure in {called}; "
                "keep it in a column of its own"
            )
        return conversion

    def _loses_height(self, column: Column, home: Column, conversion: Conversion) -> bool:
        if not column.extra or (not conversion and home.verbatim and layouts.is_stored_alike(home, column)):
            return False
        whole = self.table.describe(column.name, "coords")
        return bool(whole.extra) or whole.width > column.width

    def _other_role(self, theirs: Axes, columns: list[Column], home: list[Column], called: str) -> Conversion:
        """A struct's fields are matched by name. Columns have been already."""
        if sum(column.width for column in home) != theirs.dim:
            return Conversion()  # It is refused later, for its width.
        ours = Axes.of(home)
        order = (
            conversions.order_by_name(theirs.names, ours.names) if len(columns) == len(home) == 1 else None
        )
        return conversions.in_order(theirs, ours, order or list(range(ours.dim)), called, self.warn)
