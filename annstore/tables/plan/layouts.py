"""The layout of a new index, and a layout that is widened to take the rows of one more table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns import arrays
from annstore.tables.columns.layout import AS_GIVEN, ROLES, Column, Layout
from annstore.tables.plan.conversions import Conversion
from annstore.tables.plan.request import LIMITS, Purpose, Request
from annstore.tables.readers.base import Input, Values

ORDER = (*ROLES, "ids", "keep", *LIMITS)
# What an export calls a column that came as an array. The others drop their plural.
_ARRAY_NAMES = {"coords": "point", "params": "params"}


@dataclass(frozen=True)
class Pick:
    """A column to read, as its table describes it, and its name in the layout."""

    column: Column
    name: str


@dataclass(frozen=True)
class TablePlan:
    """What to read from one table, and by role how to bring its numbers to the index's."""

    picks: Sequence[Pick] = ()
    conversions: Mapping[str, Conversion] = field(default_factory=dict)
    # The kept columns that were asked for, whichever of the source's tables have them.
    kept: Sequence[str] = ()

    def columns(self, role: str) -> list[Column]:
        return [pick.column for pick in self.picks if pick.column.role == role]

    def width(self, role: str) -> int:
        return sum(column.width for column in self.columns(role))


def describe_array(array: Values, name: str, role: str) -> Column:
    if isinstance(array, np.ndarray):
        return arrays.describe(array, name, role)
    from annstore.tables.columns import keys
    from annstore.tables.columns.arrow_types import field_of, kept_column

    column = kept_column(name, array.type, role)
    return column if role == "groups" else keys.describe(field_of(column), role) or column


def absent(name: str) -> Column:
    import pyarrow as pa

    from annstore.tables.columns.arrow_types import kept_column

    return kept_column(name, pa.null())


def first_layout(picks: Sequence[Pick], names: Sequence[str], request: Request) -> Layout:
    """The layout of one table, whose columns are `names`, and of the arrays that are given beside it."""
    # A column that is asked for under two spellings is still one column.
    called = {pick.column.name: pick.name for pick in reversed(picks)}
    entries = [replace(pick.column, name=called[pick.column.name]) for pick in picks]
    order = [called[name] for name in dict.fromkeys([*names, *reversed(called)]) if name in called]
    has_ids = any(column.role == "ids" for column in entries)
    for role in ("ids", *ROLES, "groups"):
        name = _ARRAY_NAMES.get(role, role.removesuffix("s"))
        while name in order:
            name += "_"
        if role in request.arrays:
            entries.append(
                replace(describe_array(request.arrays[role], name, role), unit=request.units.get(role))
            )
        elif role == "ids" and not has_ids:
            entries.append(Column(name, role, "int64", generated=True))
        else:
            continue
        order.insert(0 if role == "ids" else len(order), name)
    return Layout(tuple(sorted(entries, key=lambda column: ORDER.index(column.role))), tuple(order))


def widened(
    layout: Layout, table: Input, plan: TablePlan, request: Request, purpose: Purpose, warn: Warn
) -> Layout:
    """A layout that still restores its own rows, and takes those of this table too."""
    entries = _widen_numbers(layout, plan, request.arrays)
    twins = {column.name: column for column in reversed(entries)}
    kept = {pick.name: pick.column for pick in plan.picks if pick.column.role == "keep"}
    groups = next(iter(plan.columns("groups")), None)
    if "groups" in request.arrays:
        groups = describe_array(request.arrays["groups"], "", "groups")
    is_stored = purpose.layout is not None and not purpose.are_queries
    for column in (column for column in layout.entries if column.role in AS_GIVEN):
        if column.role == "keep" and column.name in twins:
            entries.append(replace(twins[column.name], role="keep", verbatim=False))
        else:
            from annstore.tables.plan import kept_types

            other = kept.get(column.name) if column.role == "keep" else groups
            from_folder = table.from_folders.get(other.name) if other else None
            entries.append(kept_types.widen(column, other, from_folder, is_stored, warn))
    return Layout(tuple(map(_without_extent, entries)), layout.order)


def toward(layout: Layout, table: Input, plan: TablePlan) -> TablePlan:
    """A table of text reads its kept columns as the types that the layout has in the end."""
    if not table.is_text or not plan.columns("keep"):
        return plan
    from annstore.tables.columns.arrow_types import field_of, plain_type

    homes = {column.name: column for column in layout.of("keep")}
    picks = list(plan.picks)
    for at, pick in enumerate(picks):
        home = homes.get(pick.name) if pick.column.role == "keep" else None
        if home and (home.arrow, home.dtype) != (pick.column.arrow, pick.column.dtype):
            picks[at] = Pick(table.read_as(pick.column, plain_type(field_of(home).type)), pick.name)
    return replace(plan, picks=picks)


def _widen_numbers(layout: Layout, plan: TablePlan, given: Mapping[str, Values]) -> list[Column]:
    entries: list[Column] = []
    for role in (*ROLES, "ids"):
        ours, theirs = layout.of(role), plan.columns(role)
        if role == "ids" and (layout.key or not isinstance(given.get(role, np.empty(0)), np.ndarray)):
            entries += ours
            continue
        if role in given:
            theirs = [arrays.describe(given[role], role, role)]
        if role == "ids" and not theirs:
            theirs = [Column(role, role, "int64")]
        if ours and theirs and len(given.get(role, [0])):
            if role != "coords":
                check_width(role, sum(column.width for column in theirs), layout.width(role))
            if role in plan.conversions or not is_stored_alike(ours[0], theirs[0]):
                theirs = [replace(column, dtype="float64") for column in theirs]
            ours = _widen_role(ours, theirs, None if role in plan.conversions else given.get(role))
        entries += ours
    return entries


def is_stored_alike(home: Column, column: Column) -> bool:
    """False if rows of one column could not be kept as they came in the other, though they may need to be."""
    if not (home.verbatim and column.verbatim and home.shape):
        return True
    from annstore.tables.columns import vectors

    return vectors.have_one_form(home, column)


def check_width(role: str, width: int, expected: int) -> None:
    if width != expected and role == "coords":
        raise InputError(f"these points are {width}-D, but the index's are {expected}-D")
    if width != expected:
        raise InputError(f"{role} has {width} numbers a row, but the index's have {expected}")


def _widen_role(ours: list[Column], theirs: list[Column], array: np.ndarray | None) -> list[Column]:
    """An `array` widens nothing if its values fit, whatever its type."""
    if [column.shape for column in ours] == [column.shape for column in theirs]:
        needs = [[column.dtype] for column in theirs]
    else:  # Decimals are restored only from a column of their own shape.
        dtypes = ["float64" if "decimal" in str(column.dtype) else column.dtype for column in theirs]
        needs = [dtypes for _ in ours]
    wide, start = [], 0
    for column, dtypes in zip(ours, needs, strict=True):
        values = None if array is None else array.reshape(len(array), -1)[:, start : start + column.width]
        start += column.width
        if values is None or (dtypes != [column.dtype] and not arrays.fits(values, column.dtype)):
            for dtype in dtypes:
                column = column.holding(str(dtype))
        wide.append(column)
    return wide


def _without_extent(column: Column) -> Column:
    """What GeoParquet says of all of a column's geometries need not hold for further rows."""
    if column.geo is None:
        return column
    geo = {key: value for key, value in column.geo.items() if key not in ("bbox", "orientation")}
    return replace(column, geo=geo | {"geometry_types": []})
