"""The one geometry that `geometry=` gives a result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from annstore.contents.state import State
from annstore.errors import InputError
from annstore.querying.contacts import ENDS, STARTS
from annstore.tables.batch import Batch
from annstore.tables.columns import systems
from annstore.tables.columns.layout import Column
from annstore.tables.output import wkb
from annstore.tables.plan.resolve import Plan

if TYPE_CHECKING:
    import pyarrow as pa


def of_index(state: State, *kinds: str) -> Column:
    """A column of those kinds of geometry, in the index's own coordinates."""
    axes = state.axes
    system = None if axes.is_beyond_degrees and not axes.facts else axes.implied_system
    return wkb.column(system, *(f"{kind} Z" if axes.dim == 3 else kind for kind in kinds))


def of_sites(state: State) -> Column:
    home = state.layout.of("coords")[0]
    return (
        wkb.column_like(home, state.axes.implied_system)
        if state.axes.is_geometry
        else of_index(state, "Point")
    )


def without_geometries(columns: Sequence[Column], coordinates: Sequence[Column]) -> list[Column]:
    """A kept column may have no mark of its own, and be known as a geometry only from the coordinates."""
    names = {column.name for column in coordinates if column.is_geometry}
    return [column for column in columns if not column.is_geometry and column.name not in names]


class ResultGeometry:
    def __init__(self, state: State, plan: Plan, kind: str) -> None:
        self.kind, self._axes = kind, state.axes.map_axes
        # The index's column that must be read for it.
        self.stored = state.layout.of("coords")[:1] if kind == "site" and state.axes.is_geometry else []
        if kind == "query":
            self.column = self._of_queries(state, plan)
        elif kind == "site":
            self.column = of_sites(state)
        else:
            self.column = of_index(state, "LineString" if kind == "line" else "Point")

    def of_batch(self, batch: Batch, points: np.ndarray) -> pa.Array:
        """The queries' own, as they came. `points` are those in the index's coordinates."""
        is_valid = np.ones(batch.count, bool)
        is_valid[[*batch.faults, *batch.blanks]] = False
        if batch.geometries:
            return wkb.from_column(*batch.geometries, is_valid)
        numbers = points if batch.unprojected is None else batch.unprojected
        return wkb.points(numbers[:, self._axes[: numbers.shape[1]]], is_valid)

    def of_results(
        self, hidden: Mapping[str, np.ndarray], stored: pa.Table | None, is_found: np.ndarray | None
    ) -> pa.Array | None:
        """Of any other kind. None if no site is found."""
        if self.stored:
            return (
                None
                if stored is None
                else wkb.from_column(self.stored[0], stored[self.stored[0].name], is_found)
            )
        if not hidden:
            return None
        ends = np.column_stack([hidden[name] for name in ENDS if name in hidden])
        if self.kind != "line":
            return wkb.points(ends, is_found)
        return wkb.lines(np.column_stack([hidden[name] for name in STARTS if name in hidden]), ends, is_found)

    @staticmethod
    def _of_queries(state: State, plan: Plan) -> Column:
        columns = []
        for table in plan.tables:
            first, conversion = next(iter(table.columns("coords")), None), table.conversions.get("coords")
            own = of_index(state, "Point")
            if first and first.is_geometry:
                system = systems.of_column(first) or systems.of_column(own)
                columns.append(wkb.column_like(first, system, plan.edges))
            elif conversion and conversion.projection:
                has_z = sum(column.width for column in table.columns("coords")) == 3
                columns.append(wkb.column(conversion.projection.source, "Point Z" if has_z else "Point"))
            else:
                columns.append(own)
        found = [systems.of_column(column) or "" for column in columns]
        if not all(systems.are_same(found[0], system) for system in found):
            raise InputError(
                "the queries are in several reference systems, so they cannot be one geometry; "
                "reproject them, or give geometry='line' (--geometry)"
            )
        return columns[0] if len(columns) == 1 else wkb.column(found[0] or None, edges=plan.edges)
