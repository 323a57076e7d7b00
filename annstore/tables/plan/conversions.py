"""How to bring a table's numbers to the order, the units and the reference system of an index's axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from annstore.arrays import Floats
from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns import quantities, systems
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.names import listing, loosely, says_radians

_MOST_PLACEHOLDER = 9999  # A missing angle may be written as -999 or the like.


@dataclass(frozen=True)
class Projection:
    source: str
    target: str
    axes: list[int]  # where x, y and perhaps z are
    dim: int  # of the result. Only to or from geocentric axes does it differ from that of the points.

    def apply(self, values: Floats) -> Floats:
        transformer = systems.transformer(self.source, self.target)
        assert transformer
        missing = max(0, self.dim - values.shape[1])
        values = np.pad(values, ((0, 0), (0, missing)))  # a copy, with a height of 0
        axes = values[:, self.axes].T
        # pyproj takes an array of one number for that number, and some versions of NumPy warn of it.
        values[:, self.axes] = np.column_stack(
            transformer.transform(*(axes.tolist() if len(values) == 1 else axes))
        )
        return values[:, : self.dim]


@dataclass(frozen=True)
class Conversion:
    order: list[int] | None = None
    factors: list[float] | None = None
    projection: Projection | None = None

    def __bool__(self) -> bool:
        return bool(self.order or self.factors or self.projection)

    def apply(self, values: Floats) -> Floats:
        if self.order:
            values = values[:, self.order]
        if self.factors:
            values = values * self.factors
        if self.projection:
            values = self.projection.apply(values)
        return np.ascontiguousarray(values)


def are_too_large_for_degrees(sample: Floats) -> bool:
    """Columns called `lon` and `lat`, and GeoJSON, sometimes hold metres.

    A row with one value for both, such as -99999, stands for a missing point and says nothing.
    """
    points = sample[np.isfinite(sample).all(axis=1) & (sample[:, 0] != sample[:, 1])]
    return 2 * int((np.abs(points[:, :2]).max(axis=1) > _MOST_PLACEHOLDER).sum()) > len(points)


def in_order(theirs: Axes, ours: Axes, order: list[int], called: str, warn: Warn) -> Conversion:
    """Their axes in that order, and in our units. `called` is what messages call their points."""
    units = [theirs.units[axis] for axis in order] if theirs.units else []
    factors = [quantities.factor(*pair, called, warn) for pair in zip(units, ours.units, strict=False)]
    return Conversion(order if order != sorted(order) else None, factors if set(factors) - {1.0} else None)


def order_by_name(theirs: Sequence[str], ours: Sequence[str]) -> list[int] | None:
    """For each of our names, where it is among theirs."""
    for spelling in (str, loosely):
        places = {spelling(name): place for place, name in enumerate(theirs)}
        if ours and len(places) == len(theirs) == len(ours) and places.keys() == set(map(spelling, ours)):
            return [places[spelling(name)] for name in ours]
    return None


def order_of_axes(theirs: Axes, ours: Axes, is_order_given: bool, warn: Warn) -> list[int]:
    """Axes are matched by name, or else by position.

    Columns named in `coords` are used in the order given, except for longitude and latitude.
    """
    positions = list(range(theirs.dim))
    if theirs.dim != ours.dim:  # One side is geocentric.
        return [theirs.map_axes[number] for number in (ours.numbers or (0, 1))[:2]] + theirs.map_axes[2:]
    order = order_by_name(theirs.names, ours.names)
    if order is None and theirs.numbers and ours.numbers:
        order = [theirs.numbers.index(number) for number in ours.numbers]
        are_unlike = theirs.is_angles != ours.is_angles or (bool(ours.names) and theirs.is_sky != ours.is_sky)
        if are_unlike and not (is_order_given or theirs.is_geometry or ours.is_geometry):
            names, moved = ours.names or ("longitude", "latitude"), [theirs.names[at] for at in order]
            warn(
                f"the columns {listing(moved)} are taken for the index's {listing(names)}; "
                "convert them if they are not that"
            )
    if order is not None and (order == positions or not is_order_given):
        return order
    if order is not None and theirs.is_angles and (ours.is_angles or ours.system is not None):
        warn(
            f"the columns {listing(theirs.names)} are matched to the index's axes by name, "
            "not in that order; rename them if their names are wrong"
        )
        return order
    is_unmatched = bool(theirs.names and (ours.names or ours.numbers)) and ours.dim > 1
    is_out_of_order = bool(theirs.numbers) and list(theirs.numbers) != positions
    if order is not None or (not is_order_given and (is_unmatched or is_out_of_order)):
        axes = f", as the index's {listing(ours.names)}" if ours.names else ""
        warn(f"the columns {listing(theirs.names)} are read by position{axes}; reorder them if that is wrong")
    return positions


def projection(
    theirs: Axes, ours: Axes, sample: Callable[[], Floats], called: str, warn: Warn
) -> Projection | None:
    """None if their points are to be taken as they are. `sample` gives the first of them."""
    source, target = theirs.implied_system, ours.implied_system
    if min(theirs.dim, ours.dim) < 2 or not (theirs.system or ours.system):
        if theirs.is_angles and ours.is_beyond_degrees and not ours.is_angles:
            warn(
                f"{called} is named as degrees, but the index's coordinates are too large to be degrees; "
                "reproject it"
            )
        return None
    if source is None and (ours.is_geographic or not theirs.names):
        return None
    if target and ours.is_beyond_degrees and not ours.is_geographic and systems.facts(target).is_degrees:
        target = None  # The index's own sites contradict it.
    if source and target and systems.are_same(source, target, max(theirs.dim, ours.dim)):
        return None
    if source and target and systems.facts(source).is_degrees and are_too_large_for_degrees(sample()):
        warn(
            f"{called} is too large to be degrees, so it is taken as it is; "
            "reproject it if the index has another system"
        )
        return None
    their, our = systems.facts_if_stated(source), systems.facts_if_stated(target)
    both = f"{called} is in {their.name}, but the index is in {our.name}"
    are_known = bool(source and target) and their.is_known and our.is_known
    if source and target and are_known and systems.transformer(source, target):
        warn(f"{both}, so it is converted; reproject it beforehand to choose how")
        axes = ours.map_axes if theirs.dim == ours.dim else [*ours.map_axes[:2], 2]
        return Projection(source, target, axes, ours.dim)
    # Names do not say on which body their longitudes are.
    may_be_alike = their.is_degrees and our.is_degrees and not (theirs.system and ours.system)
    if are_known and not may_be_alike:
        raise InputError(f"{both}, and pyproj has no conversion between them; reproject it")
    warn(f"{both}: they cannot be compared, and are taken to be the same; reproject it if they are not")
    return None


def check_angles(theirs: Axes, called: str, warn: Warn) -> None:
    """For points that are taken to be degrees on the Earth."""
    if not any(theirs.units) and any(map(says_radians, theirs.names)):
        warn(f"{called} is named as radians, but is read as degrees; convert it to degrees")
    if theirs.system and not (facts := systems.facts(theirs.system)).is_on_earth:
        warn(
            f"{called} is in {facts.name}, on a body of radius {facts.radius / 1000:,.0f} km, "
            "but 'geographic' measures on the Earth; "
            f"multiply its distances by {facts.radius / systems.EARTH_RADIUS:.6g}"
        )
