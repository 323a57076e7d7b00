"""What the axes of some points mean: their names, their units and their reference system."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from annstore.arrays import Floats
from annstore.distances.space import Space
from annstore.distances.units import ANGLES, LENGTHS, Unit
from annstore.tables.columns import quantities, systems
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import AxisSet, axes_of_pair, is_latitude_first, whole_set

_MOST_DEGREES = [720.0, 91.0]  # of longitude and latitude, with room to spare


@dataclass(frozen=True)
class Axes:
    dim: int
    names: tuple[str, ...] = ()  # one for each axis, or none
    system: str | None = None  # as declared
    units: tuple[str | None, ...] = ()
    is_geometry: bool = False
    # They are those of an index on the sphere.
    is_geographic: bool = False
    # The points are too large to be degrees, whatever their names or their system say.
    is_beyond_degrees: bool = False

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Axes:
        dim, first = sum(column.width for column in columns), columns[0]
        units = tuple(column.unit for column in columns for _ in range(column.width))
        if not any(column.shape for column in columns):
            return cls(dim, tuple(column.name for column in columns), None, units)
        if len(columns) > 1:
            return cls(dim, (), None, units)
        if first.is_geometry:
            return cls(dim, tuple("xyzm"[:dim]), systems.of_column(first), units, is_geometry=True)
        return cls(dim, field_names(first) or (axes_of_pair(first.name) if dim == 2 else ()), None, units)

    def on_the_sphere(self) -> Axes:
        return replace(self, is_geographic=True, units=(quantities.DEGREE,) * self.dim)

    def within(self, corners: Floats) -> Axes:
        """The same, for points that are known to reach these corners."""
        if self.dim < 2 or not len(corners):
            return self
        return replace(
            self, is_beyond_degrees=bool((np.abs(corners[:, self.map_axes[:2]]) > _MOST_DEGREES).any())
        )

    def unit_of_distances(self, space: Space) -> Unit | None:
        """None if it is not known. One that only astropy knows has no size."""
        if space.unit or not space.traits.has_unit_of_axes:
            return space.unit
        if any(self.units):
            return Unit(self.units[0]) if self.units[0] and len(set(self.units)) == 1 else None
        if self.facts and self.facts.metres:
            named = (unit for unit in LENGTHS.values() if unit.metres == self.facts.metres)
            return next(named, Unit(str(self.facts.unit), self.facts.metres))
        return ANGLES["deg"] if self.facts and self.facts.is_degrees else None

    @property
    def implied_system(self) -> str | None:
        """As declared. Columns that are named as longitude and latitude count as WGS84."""
        return self.system or (systems.WGS84 if self.is_angles and not self.is_sky else None)

    @cached_property
    def _named(self) -> AxisSet | None:
        return whole_set(self.names)

    @cached_property
    def is_latitude_first(self) -> bool:
        return is_latitude_first(self.names)

    @property
    def is_angles(self) -> bool:
        """Whether the distance or the names say that these are angles, on the Earth or on the sky."""
        return self.is_geographic or self.is_latitude_first or bool(self._named and self._named.is_angles)

    @property
    def is_sky(self) -> bool:
        return bool(self._named and self._named.is_sky)

    @property
    def is_geocentric(self) -> bool:
        """Whether they run from the centre of the Earth, so that the third is no height."""
        return self.dim == 3 and self.system is not None and systems.facts(self.system).is_geocentric

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        """Which of x, y and z each axis is. Empty if nothing says."""
        if self.dim == 2 and self.is_angles:
            return (1, 0) if self.is_latitude_first else (0, 1)
        return tuple(map(self._named.names.index, self.names)) if self._named else ()

    @property
    def map_axes(self) -> list[int]:
        """Where x, y and perhaps z are."""
        return np.argsort(self.numbers).tolist() if self.numbers else list(range(min(self.dim, 3)))

    @property
    def facts(self) -> systems.Facts | None:
        """Of the declared system, unless the points contradict it."""
        facts = systems.facts(self.system) if self.system else None
        return None if facts and facts.is_degrees and self.is_beyond_degrees else facts


def field_names(column: Column) -> tuple[str, ...]:
    """Of a struct's coordinates, in the order that they are read. Empty for any other column."""
    if column.arrow is None or not column.shape:
        return ()
    from annstore.tables.columns import vectors

    return vectors.field_names(column)
