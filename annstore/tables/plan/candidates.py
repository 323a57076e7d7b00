"""A table's columns, as the rules that find its coordinates see them."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from annstore.tables.columns import systems
from annstore.tables.columns.axes import Axes, field_names
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import AxisSet, are_plain_axes, axis_of, axis_sets, loosely, whole_set
from annstore.tables.plan import shapes
from annstore.tables.plan.headers import MAX_GUESSED_AMONG, Header
from annstore.tables.plan.request import Purpose

# Columns of these names hold ids or row labels, and are never guessed to be coordinates.
_LABEL = re.compile(r"|(.*_)?id|index|unnamed:_0")
_WEIGHT = re.compile(r"w|weights?|population")


@dataclass
class Candidates:
    """Each fact is worked out only if some rule asks for it."""

    header: Header
    purpose: Purpose
    given: Sequence[str] = ()  # in `coords`
    taken: Collection[str] = ()  # by other roles

    @cached_property
    def shared(self) -> set[str]:
        """The names by which the other table of a join may give its coordinates."""
        if self.purpose.partner is None:
            return set()
        other, given = self.purpose.partner
        if given:
            return set(map(loosely, Header(other).split(given)))
        return set() if other.geometries else set(map(loosely, other.names))

    @property
    def is_flat(self) -> bool:
        """Whether a point's height is no coordinate, whatever its column says."""
        index = self.purpose.axes
        if index is None:
            return bool(self.purpose.is_geographic)
        return index.is_geographic or (self.purpose.is_join and index.dim == 2)

    @cached_property
    def dim(self) -> int | None:
        """How many coordinates are needed. A geocentric index takes either two angles or three lengths."""
        if index := self.purpose.axes:
            return None if index.is_geocentric else index.dim
        return 2 if self.purpose.is_geographic else None

    @cached_property
    def index_names(self) -> list[str]:
        return self.purpose.layout.names("coords") if self.purpose.layout else []

    def describe(self, name: str) -> Column:
        """A column as coordinates. On a map, that leaves out the height of a point."""
        column = shapes.as_read(self.header.describe(name, "coords"), self.purpose)
        if column.shapes:
            return column
        is_joined_on_a_map = self.purpose.is_join and not self.purpose.axes and systems.of_column(column)
        may_be_a_point = len(column.shape) == 1 and (column.arrow or column.points)
        if not (may_be_a_point and (self.is_flat or is_joined_on_a_map)):
            return column
        if column.width == 3 and (column.is_geometry or whole_set(field_names(column)[:2])):
            return column if Axes.of([column]).is_geocentric else column.without_last()
        is_spelt_by_row = column.points and column.arrow is not None  # so later rows may have a height
        return replace(column, extra=1) if is_spelt_by_row else column

    @cached_property
    def free(self) -> list[str]:
        """The columns that a guess may take."""
        table = self.header.table
        if len(table.names) > MAX_GUESSED_AMONG:
            raise self.header.refusal(
                f"it has {len(table.names):,} columns, too many to guess among; "
                "name the coordinates with coords (--coords)"
            )
        names = (name for name in table.names if self.header.count(name) == 1)
        return [name for name in names if name not in table.incidental and name not in self.taken]

    @cached_property
    def _readable(self) -> list[str]:
        return list(filter(self.header.table.holds_numbers, self.free))

    @cached_property
    def numeric(self) -> list[Column]:
        names = (
            name
            for name in self._readable
            if not shapes.is_a_last_resort(self.header.describe(name, "coords"))
        )
        return list(map(self.describe, names))

    @cached_property
    def shape_columns(self) -> list[str]:
        return [name for name in self._readable if self.describe(name).shapes]

    @cached_property
    def vectors(self) -> list[Column]:
        return [column for column in self.numeric if column.shape and self.dim in (None, column.width)]

    @cached_property
    def scalars(self) -> list[str]:
        """The free columns that each hold one number, and are not labels."""
        return [column.name for column in self.numeric if not column.shape and not _is_label(column.name)]

    @cached_property
    def others(self) -> list[str]:
        return [name for name in self.free if name not in self.scalars and not _is_label(name)]

    @cached_property
    def is_like_an_array(self) -> bool:
        """A table of numbers alone keeps its order, unless it has names of axes that mean something here."""
        has_weights = any(_WEIGHT.fullmatch(loosely(name)) for name in self.scalars)
        if not self.scalars or self.vectors or self.others or has_weights:
            return False
        needs_names = are_plain_axes(self.named) or self.is_flat or self.dim not in (None, len(self.scalars))
        return not (self.named and needs_names)

    @cached_property
    def axis_sets(self) -> list[AxisSet]:
        """Among the columns that each hold one number."""
        named = [name for name in self.free if axis_of(name) and not _is_label(name)]
        numeric = filter(self.header.table.holds_numbers, named)
        return axis_sets([name for name in numeric if not self.describe(name).shape])

    @cached_property
    def named(self) -> list[str]:
        """The columns whose names say best that they are the axes, if there are such."""
        return self.best_of(self.axis_sets)

    def best_of(self, sets: Sequence[AxisSet]) -> list[str]:
        """The one set of axes that ranks highest, or none if there is a tie."""
        if index := self.purpose.axes:
            wants_angles = index.is_angles or index.is_geocentric
            wants_sky = index.is_sky
        else:
            is_geographic = bool(self.purpose.is_geographic)
            wants_angles = is_geographic or self.purpose.picks_by_name
            wants_sky = is_geographic and not any(found.is_angles and not found.is_sky for found in sets)
        ranked: dict[tuple[bool, ...], list[list[str]]] = {}
        for found in sets:
            names = found.names[:2] if self.dim == 2 and found.is_angles else found.names
            is_shared = all(loosely(name) in self.shared for name in found.names[:2])
            if self.dim in (None, len(names)):
                rank = (is_shared, found.is_sky == wants_sky, found.is_bare, found.is_angles == wants_angles)
                ranked.setdefault(rank, []).append(names)
        best = ranked[max(ranked)] if ranked else []
        return best[0] if len(best) == 1 else []

    @cached_property
    def geometry(self) -> str | None:
        table = self.header.table
        declared = [name for name in table.geometries if self.header.count(name) == 1]
        return declared[0] if len(declared) == 1 else table.primary_geometry


def _is_label(name: str) -> bool:
    return bool(_LABEL.fullmatch(loosely(name)))
