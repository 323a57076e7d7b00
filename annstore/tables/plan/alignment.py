"""Finds the conversions that bring one table's numbers to those of an index, role by role."""

from __future__ import annotations

from dataclasses import dataclass, replace

from annstore.notes import Warn
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import ROLES, Layout
from annstore.tables.columns.names import listing
from annstore.tables.plan import conversions, layouts
from annstore.tables.plan.conversions import Conversion
from annstore.tables.plan.layouts import TablePlan
from annstore.tables.plan.request import Purpose, Request
from annstore.tables.readers.base import Input


def axes_of(plan: TablePlan, request: Request, role: str) -> Axes | None:
    """None if neither columns nor an array have the role."""
    if role in request.arrays:
        width = layouts.describe_array(request.arrays[role][:0], role, role).width
        return Axes(width, units=(request.units.get(role),) * width)
    columns = plan.columns(role)
    return Axes.of(columns) if columns else None


def called(plan: TablePlan, role: str) -> str:
    """What messages call the numbers of a role."""
    names = [column.name for column in plan.columns(role)]
    if not names:
        return "the array" if role == "coords" else role
    if len(names) == 1:
        return f"column {names[0]!r}"
    return f"the pair {listing(names)}" if len(names) == 2 else "the table"


@dataclass(frozen=True)
class Alignment:
    table: Input
    request: Request
    purpose: Purpose
    index: Layout
    axes: Axes  # the index's
    warn: Warn

    def of(self, plan: TablePlan) -> TablePlan:
        """The plan, with its conversions."""
        found = {}
        for role in ROLES:
            if theirs := axes_of(plan, self.request, role):
                if role == "coords":
                    found[role] = self._coordinates(plan, theirs)
                else:
                    found[role] = self._other(plan, theirs, role)
        picks, order = list(plan.picks), found["coords"].order
        if order and len(order) == len(plan.columns("coords")):
            # One column for each axis can be read in the right order, and each then keeps its type.
            picks[: len(order)] = [picks[axis] for axis in order]
            found["coords"] = replace(found["coords"], order=None)
        return replace(plan, picks=picks, conversions={role: steps for role, steps in found.items() if steps})

    def _coordinates(self, plan: TablePlan, theirs: Axes) -> Conversion:
        ours, warn = self.axes, self.warn
        columns, name = plan.columns("coords"), called(plan, "coords")
        is_order_given = len(columns) > 1 and "coords" in self.request.names
        # Two angles and three geocentric lengths are converted into each other.
        may_change_dim = {theirs.dim, ours.dim} == {2, 3} and (theirs.is_geocentric or ours.is_geocentric)
        if not may_change_dim:
            layouts.check_width("coords", theirs.dim, ours.dim)
        order = conversions.order_of_axes(theirs, ours, is_order_given, warn)
        projection = conversions.projection(theirs, ours, lambda: self.table.sample_of(columns), name, warn)
        if projection is None:
            layouts.check_width("coords", theirs.dim, ours.dim)
        conversion = replace(conversions.in_order(theirs, ours, order, name, warn), projection=projection)

        if ours.is_geographic or (projection and not theirs.system):
            conversions.check_angles(theirs, name, warn)
        if ours.is_geographic and self._is_order_in_doubt(theirs, is_order_given):
            first = "latitude" if ours.is_latitude_first else "longitude"
            warn(
                f"{theirs.names[0]!r} comes first, so it is read as the {first}; "
                "reorder coords (--coords) if it is not"
            )
        if self._loses_height(plan, conversion):
            warn(
                f"the index has no place for the height or measure in {name}; keep it in a column of its own"
            )
        return conversion

    def _is_order_in_doubt(self, theirs: Axes, is_order_given: bool) -> bool:
        """For columns that will be read as angles, though their names do not say which is the longitude."""
        is_y_first = theirs.numbers == (1, 0) and self.purpose.layout is None
        is_unnamed = self.purpose.is_join and is_order_given and not theirs.numbers
        return (is_y_first or is_unnamed) and not replace(theirs, is_geographic=False).is_angles

    def _loses_height(self, plan: TablePlan, conversion: Conversion) -> bool:
        """Queries are not stored, and a join returns its geometries as they came."""
        columns = plan.columns("coords")
        if self.purpose.are_queries or self.purpose.is_join or not columns or not columns[0].extra:
            return False
        column, home = columns[0], self.index.of("coords")[0]
        if home.verbatim and not conversion and layouts.is_stored_alike(home, column):
            return False
        whole = self.table.describe(column.name, "coords")
        return bool(whole.extra) or whole.width > column.width

    def _other(self, plan: TablePlan, theirs: Axes, role: str) -> Conversion:
        """A struct's fields are matched by name. Columns have been already."""
        if self.index.width(role) != theirs.dim:
            return Conversion()  # It is refused later, for its width.
        home = self.index.of(role)
        ours, order = Axes.of(home), None
        if len(plan.columns(role)) == len(home) == 1:
            order = conversions.order_by_name(theirs.names, ours.names)
        return conversions.in_order(
            theirs, ours, order or list(range(ours.dim)), called(plan, role), self.warn
        )
