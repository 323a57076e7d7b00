"""The line that says how a table is read, so that a user can catch a wrong reading that no rule foresaw."""

from __future__ import annotations

from collections.abc import Sequence

from annstore.notes import counted
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import listing
from annstore.tables.plan.resolve import Plan
from annstore.tables.readers.base import Input


def summary(tables: Sequence[Input], plan: Plan, are_queries: bool) -> str:
    first, table = plan.tables[0], tables[0]
    origin = table.label or "a table"
    if len(tables) > 1:
        origin += f" and {counted(len(tables) - 1, 'more file')}"
    coords = first.columns("coords")
    called = "shapes" if coords[0].shapes else "coordinates"
    parts = [f"{called} {_names(coords)}, {_measure(Axes.of(coords), plan.axes)}"]
    if coords[0].extra and table.describe(coords[0].name, "coords").width > coords[0].width:
        parts[0] += ", without their heights"
    if coords[0].shapes and plan.edges:
        parts[0] += f", with {plan.edges} edges"
    if not plan.has_ids:
        parts.append("rows numbered in order" if are_queries else "ids by row number")
    elif not first.columns("ids"):
        parts.append("ids from an array")
    for role in (*plan.widths, "ids", "groups", "skip"):
        if role != "coords" and first.columns(role):
            parts.append(f"{role} from {_names(first.columns(role))}")
    if from_folders := [pick.name for pick in first.picks if pick.column.name in table.from_folders]:
        parts.append(f"{listing(list(dict.fromkeys(from_folders)))} from the name of a folder")
    return f"{'Queries' if are_queries else 'Sites'} from {origin}: {'; '.join(parts)}"


def _names(columns: Sequence[Column]) -> str:
    return listing([column.name for column in columns])


def _measure(theirs: Axes, ours: Axes) -> str:
    """Their reference system or unit."""
    if theirs.facts:
        return f"in {theirs.facts.name} ({theirs.facts.unit or 'unknown unit'})"
    if units := [unit for unit in dict.fromkeys(theirs.units) if unit]:
        return f"in {' and '.join(units)}"
    if ours.is_geographic or theirs.is_angles:
        return "in degrees"
    return "with no stated unit or reference system"
