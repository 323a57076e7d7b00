"""What the axes of some points mean, and how to bring them to those of an index.

This is the one rule for every call that takes points. docs/tables.md states it for users.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns import quantities, systems
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import is_latitude_first, listing, loosely, whole_set

Say = Callable[[str], object]
_MOST_DEGREES = np.array([720.0, 91.0])  # of longitude and latitude, with room to spare
_MOST_PLACEHOLDER = 9999  # A missing angle may be written as -999 or the like.


@dataclass(frozen=True)
class Axes:
    dim: int
    names: tuple[str, ...] = ()  # one for each axis, or none
    system: str | None = None  # as declared
    units: tuple[str | None, ...] = ()
    is_geographic: bool = False
    is_geometry: bool = False
    # The low and the high corner of the points, where they are known.
    bounds: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, columns: Sequence[Column]) -> Axes:
        dim, first = sum(column.width for column in columns), columns[0]
        units = tuple(column.unit for column in columns for _ in range(column.width))
        if not any(column.shape for column in columns):
            return cls(dim, tuple(column.name for column in columns), None, units)
        if len(columns) > 1:
            return cls(dim, (), None, units)
        names = list("xyzm"[:dim]) if first.is_geometry else field_names(first)
        return cls(dim, tuple(names), systems.of_column(first), units, is_geometry=first.is_geometry)

    def on_the_sphere(self) -> Axes:
        return replace(self, is_geographic=True, units=(quantities.DEGREE,) * self.dim)

    @cached_property
    def is_latitude_first(self) -> bool:
        return is_latitude_first(self.names)

    @cached_property
    def is_angles(self) -> bool:
        """Whether the distance or the names say longitude and latitude."""
        whole = whole_set(self.names)
        return self.is_geographic or self.is_latitude_first or bool(whole and whole.is_angles)

    @cached_property
    def numbers(self) -> tuple[int, ...]:
        """Which of x, y and z each axis is. Empty if nothing says."""
        if self.dim == 2 and self.is_angles:
            return (1, 0) if self.is_latitude_first else (0, 1)
        whole = whole_set(self.names)
        return tuple(map(whole.names.index, self.names)) if whole else ()

    @property
    def map_axes(self) -> list[int]:
        """Where x, y and perhaps z are."""
        return np.argsort(self.numbers).tolist() if self.numbers else list(range(min(self.dim, 3)))


def field_names(column: Column) -> list[str]:
    if column.arrow is None or not column.shape:
        return []
    from annstore.tables.columns import vectors

    return vectors.field_names(column)


@dataclass(frozen=True)
class Projection:
    source: str
    target: str
    axes: list[int]
    # Why it cannot be done, should the numbers turn out to be degrees.
    refusal: str | None = None


@dataclass(frozen=True)
class Conversion:
    """Steps that bring rows of numbers to the index's order, units and reference system."""

    order: list[int] | None = None
    factors: list[float] | None = None
    projection: Projection | None = None

    def __bool__(self) -> bool:
        return bool(self.order or self.factors or self.projection)

    def judged_by(self, values: np.ndarray) -> Conversion:
        """Columns called `lon` and `lat`, or marked as degrees by default, sometimes hold metres."""
        if not self.projection or not systems.is_in_degrees(self.projection.source):
            return self
        without = replace(self, projection=None)
        sizes = np.abs(without.apply(values)[:, self.projection.axes[:2]]).max(axis=1)
        if 2 * (sizes > _MOST_PLACEHOLDER).sum() <= len(values):
            if self.projection.refusal:
                raise InputError(self.projection.refusal)
            return self
        note("the coordinates are too large to be degrees, so they are taken as they are")
        return without

    def apply(self, values: np.ndarray) -> np.ndarray:
        values = values[:, self.order] if self.order else values
        values = values * self.factors if self.factors else values
        if to := self.projection:
            values = values.copy()
            values[:, to.axes] = systems.convert(values[:, to.axes], to.source, to.target)
        return np.ascontiguousarray(values)


def _are_beyond_degrees(points: np.ndarray) -> np.ndarray:
    return np.asarray((np.abs(points[:, :2]) > _MOST_DEGREES).any(axis=1))


def align(theirs: Axes, ours: Axes, called: str, say: Say, is_order_given: bool = False) -> Conversion:
    """`called` is what messages call their points. Both have one dimension."""
    conversion = reorder(theirs, ours, _order(theirs, ours, say, is_order_given), called, say)
    return replace(conversion, projection=_projection(theirs, ours, called, say))


def reorder(theirs: Axes, ours: Axes, order: list[int], called: str, say: Say) -> Conversion:
    """Their axes in that order, and in our units."""
    units = [theirs.units[axis] for axis in order] if theirs.units else [None] * ours.dim
    factors = [
        quantities.factor(unit, wanted, called, say)
        for unit, wanted in zip(units, ours.units or [None] * ours.dim, strict=True)
    ]
    return Conversion(order if order != sorted(order) else None, factors if set(factors) - {1.0} else None)


def order_by_name(theirs: Sequence[str], ours: Sequence[str]) -> list[int] | None:
    """For each of our names, where it is among theirs."""
    for spelling in (str, loosely):
        places = {spelling(name): place for place, name in enumerate(theirs)}
        if ours and len(places) == len(theirs) == len(ours) and places.keys() == set(map(spelling, ours)):
            return [places[spelling(name)] for name in ours]
    return None


def _order(theirs: Axes, ours: Axes, say: Say, is_order_given: bool) -> list[int]:
    """Names beat positions. A list in `coords` keeps its order, unless it puts latitude for longitude."""
    positions = list(range(ours.dim))
    order = order_by_name(theirs.names, ours.names)
    if order is None and theirs.numbers and ours.numbers:
        order = [theirs.numbers.index(number) for number in ours.numbers]
        is_mapped = any(side.system or side.is_geometry for side in (theirs, ours))
        if theirs.is_angles != ours.is_angles and not (is_order_given or is_mapped):
            names, moved = ours.names or ("longitude", "latitude"), [theirs.names[at] for at in order]
            say(f"the columns {listing(moved)} are taken for the index's {listing(names)}")
    is_on_a_map = theirs.is_angles and (ours.is_angles or ours.system is not None)
    if order is not None and (order == positions or not is_order_given):
        return order
    if order is not None and is_on_a_map:
        say(f"the columns {listing(theirs.names)} are matched to the index's axes by name, not in that order")
        return order
    is_unmatched = bool(theirs.names and (ours.names or ours.numbers)) and ours.dim > 1
    is_out_of_order = bool(theirs.numbers) and list(theirs.numbers) != positions
    if order is not None or (not is_order_given and (is_unmatched or is_out_of_order)):
        axes = f", as the index's {listing(ours.names)}" if ours.names else ""
        say(f"the columns {listing(theirs.names)} are read by position{axes}")
    return positions


def _projection(theirs: Axes, ours: Axes, called: str, say: Say) -> Projection | None:
    if ours.dim < 2:
        return None
    source, target = (side.system or (systems.DEGREES if side.is_angles else None) for side in (theirs, ours))
    may_be_metres = ours.bounds and _are_beyond_degrees(np.array(ours.bounds)[:, ours.map_axes]).any()
    if not (theirs.system or ours.system):
        if theirs.is_angles and may_be_metres and not ours.is_angles:
            say(f"{called} is named as degrees, but the index's coordinates are too large to be degrees")
        return None
    if target and may_be_metres and not ours.is_geographic and systems.is_in_degrees(target):
        target = None
    is_same = None
    if source and target:
        is_assumed = not (theirs.system and ours.system)
        declared = theirs.system or target
        is_same = systems.is_in_degrees(declared) if is_assumed else systems.are_same(source, target)
    if is_same or (not source and (ours.is_geographic or not theirs.names)):
        return None
    source_name, target_name = (systems.name(one) if one else "no stated system" for one in (source, target))
    both = f"{called} is in {source_name}, but the index is in {target_name}"
    if is_same is None or not source or not target:
        remedy = "; the [geo] extra compares more" * bool(source and target and not systems.has_pyproj())
        say(f"{both}: they cannot be compared, and are taken to be the same{remedy}")
        return None
    if not systems.can_convert(source, target):
        remedy = ", or install annstore with its [geo] extra" * (not systems.has_pyproj())
        if not theirs.system:
            return Projection(source, target, ours.map_axes, f"{both}; reproject it{remedy}")
        raise InputError(f"{both}; reproject it{remedy}")
    say(f"{both}, so it is converted")
    return Projection(source, target, ours.map_axes)


def check_first(axes: Axes, called: str, geographic: bool) -> None:
    """The points that set an index's axes."""
    if geographic and axes.system:
        in_degrees, system = systems.is_in_degrees(axes.system), systems.name(axes.system)
        if in_degrees is False:
            raise InputError(
                f"{called} is in {system}, but 'geographic' needs degrees; reproject it, or use 'euclidean'"
            )
        if in_degrees is None:
            note(f"{called} is in {system}, which is taken to be in degrees")
    if geographic and not axes.is_angles and axes.numbers == (1, 0):
        note(f"{axes.names[0]!r} comes first, so it is read as the longitude")
    if not geographic:
        quantities.refuse_mixed(axes.units, called)
