"""The line that says how a table is read, so that a user can catch a wrong reading that no rule foresaw."""

from __future__ import annotations

from collections.abc import Sequence

from annstore.notes import counted
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.names import listing
from annstore.tables.plan.resolve import Plan
from annstore.tables.readers.base import Input


def summary(tables: Sequence[Input], plan: Plan, are_queries: bool) -> str:
    first, table = plan.tables[0], tables[0]
    origin = table.label or "a table"
    if len(tables) > 1:
        origin += f" and {counted(len(tables) - 1, 'more file')}"
    names = {
        role: [column.name for column in first.columns(role)]
        for role in [*plan.widths, "ids", "groups", "skip"]
    }
    parts = [
        f"coordinates {listing(names.pop('coords'))}, {_measure(Axes.of(first.columns('coords')), plan.axes)}"
    ]
    point = first.columns("coords")[0]
    if point.extra and table.describe(point.name, "coords").width > point.width:
        parts[0] += ", without their heights"
    if not names["ids"]:
        parts.append(
            "ids from an array"
            if plan.has_ids
            else "rows numbered in order"
            if are_queries
            else "ids by row number"
        )
    parts += [f"{role} from {listing(found)}" for role, found in names.items() if found]
    if from_folders := [pick.name for pick in first.picks if pick.column.name in table.from_folders]:
        parts.append(f"{listing(list(dict.fromkeys(from_folders)))} from the name of a folder")
    return f"{'Queries' if are_queries else 'Sites'} from {origin}: {'; '.join(parts)}"


def _measure(theirs: Axes, ours: Axes) -> str:
    """Their reference system or unit."""
    if theirs.facts:
        return f"in {theirs.facts.name} ({theirs.facts.unit or 'unknown unit'})"
    if units := [unit for unit in dict.fromkeys(theirs.units) if unit]:
        return f"in {' and '.join(units)}"
    return (
        "in degrees" if ours.is_geographic or theirs.is_angles else "with no stated unit or reference system"
    )
