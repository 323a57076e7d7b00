"""A distance, bound to the dimension and the per-site columns of one index."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.distances.description import Description, ShapeRules
from annstore.distances.units import Unit
from annstore.errors import InputError

MAX_DIM = 256
HUGE = 1e100
# The relative rounding that the promise allows. A measured distance must agree with itself to within it.
TOLERANCE = 1e-9
# Sites that have a coordinate of this size are not tiny throughout.
ORDINARY = 1e-80
WEIGHT_RANGE = (1e-30, 1e30)
_ROLE_ORDER = ("coords", "weights", "precisions", "covariances", "offsets", "params", "costs")
_RANGES = {"weights": WEIGHT_RANGE, "costs": (0.0, HUGE)}


class Fault(NamedTuple):
    """Why a row cannot be used."""

    role: str
    component: int | None
    cause: str


Faults = dict[int, Fault]
# From the corners of a box to those of the cells that meet it, of shape (m, 2, dim).
ListCells = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class DiagramBox:
    """The box that a diagram subdivides, and what lies beyond it."""

    low: Floats
    high: Floats
    is_whole_domain: bool = False
    # Under a scaling distance: the cube whose faces chart the rest of space.
    centre: Floats | None = None
    radius: float = 0.0


class Space:
    """One subclass a family. It checks and lays out rows; the engine's `geometry` does the rest."""

    # The native family. Empty if it has the distance's own name.
    family = ""
    # The per-site arguments that it may take, besides costs.
    accepts: tuple[str, ...] = ()
    # The leading columns of each site found that `plain_distances` needs from the engine.
    result_width = 0
    max_diagram_dim = 6
    # Its sites are so large that a diagram, which stores each many times, does not repay its space.
    has_bulky_sites = False
    # For each axis, or 0 where it does not wrap. None if none does.
    period: list[float] | None = None
    # If the sites are shapes: how they are read, and the space whose rows are their pieces.
    shapes: ShapeRules | None = None
    pieces: "Space | None" = None
    # On the sphere: the unit of its distances, and how many of those a kilometre is.
    unit: Unit | None = None
    units_per_km = 1.0
    # It may be measured only between points in the convex hull of the sites and the queries.
    keeps_to_hull = False
    # The Python functions that the index was opened without. Only their layout of rows is then right.
    lacks: str | None = None

    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        self.name = name
        self.widths = {role: widths[role] for role in _ROLE_ORDER if role in widths}
        self.dim = widths["coords"]
        if not 1 <= self.dim <= MAX_DIM:
            raise InputError(f"sites have {self.dim} coordinates; the limit is 1 to {MAX_DIM}")
        for role in list(self.widths)[1:]:
            if role not in (*self.accepts, "costs"):
                advice = "; the distance 'mahalanobis' does" if role in ("precisions", "covariances") else ""
                raise InputError(f"the distance {name!r} takes no {role}{advice}")
        self.expect_width("weights", 1)
        self.expect_width("costs", 1)
        self.has_costs = "costs" in self.widths
        # A stored row is the other given columns, those that `complete_sites` fills, and then the cost.
        self.given_width = sum(self.widths.values()) - self.has_costs
        self.completed_width = 0
        self.parameters: list[float] = []
        # Powers of two. Coordinates times these are of about equal consequence on every axis.
        self.axis_units = np.ones(self.dim)
        # For each axis of the diagram's cells, which coordinate it is.
        self.diagram_axes = list(range(self.dim))
        self.low, self.high = np.full(self.dim, -HUGE), np.full(self.dim, HUGE)

    @property
    def stored_width(self) -> int:
        return self.given_width + self.completed_width + self.has_costs

    @property
    def searched(self) -> "Space":
        """That of the rows that searches meet."""
        return self.pieces or self

    def expect_width(self, role: str, width: int) -> None:
        if self.widths.get(role, width) != width:
            raise InputError(f"{role} must have {width} numbers a site, not {self.widths[role]}")

    @cached_property
    def traits(self) -> engine.Traits:
        """The fixed facts of its family, which the engine's catalogue states."""
        return engine.traits_of(self.family or self.name)

    @cached_property
    def tiny(self) -> float:
        """The least magnitude that is served, besides 0."""
        return self.traits.tiny

    @property
    def has_terms(self) -> bool:
        """Whether weights or costs make its distances differ from the *plain* ones."""
        return self.has_costs or "weights" in self.widths

    @property
    def has_straight_boundaries(self) -> bool:
        """Whether the difference of two sites' distances, or of their squares, is linear."""
        is_bent = "weights" in self.widths or (self.has_costs and not self.traits.has_squared_unit)
        return self.traits.is_euclidean and not (is_bent or self.period)

    def require_functions(self, purpose: str) -> None:
        if self.lacks:
            raise InputError(
                f"{purpose} needs {self.lacks}, whose functions are not in the file; "
                "open the index with distance=..., or give --distance module:name"
            )

    @cached_property
    def geometry(self) -> engine.Geometry:
        return self.make_geometry(has_plain_limit=False)

    def make_geometry(self, has_plain_limit: bool) -> engine.Geometry:
        return engine.Geometry(
            self.family or self.name,
            self.dim,
            self.stored_width,
            "weights" in self.widths,
            self.parameters,
            self.axis_units.tolist(),
            self.has_costs,
            has_plain_limit,
        )

    def in_units(self, axis_units: ArrayLike) -> Self:
        """The same distance. Every segment of a file must be built and searched in the same units."""
        other = copy.copy(self)
        other.axis_units = np.array(axis_units, np.float64).reshape(self.dim)
        return other

    def fitted_to(self, sample: Floats) -> Self:
        """The same distance, in units that suit these stored rows."""
        return self

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name not in ("geometry", "traits")}

    def describe(self, sample: Floats) -> Description:
        """What the file must hold to know this distance again. `sample` is some stored rows."""
        return {"name": self.name, "shapes": self.shapes} if self.shapes else {"name": self.name}

    def confirm(self, described: Description) -> None:
        """Refuse to stand in for the distance that an index was built with, unless it is the same."""
        if described != self.describe(np.empty((0, self.stored_width))):
            raise InputError(
                f"the index was built with the distance {described['name']!r}, not this {self.name!r}"
            )

    def site_rows(self, numbers: Mapping[str, Floats]) -> tuple[Floats, Faults]:
        """Return the rows to store, and the faults of those that must not be."""
        faults: Faults = {}
        self.check_points(numbers["coords"], faults)
        for role in list(self.widths)[1:]:
            low, high = _RANGES.get(role, (-HUGE, HUGE))
            values, ones = numbers[role], np.ones(self.widths[role])
            for row, column in engine.unserved(values, low * ones, high * ones, 0):
                value = values[row, column]
                faults.setdefault(row, Fault(role, column, _out_of_range(role, value, low, high)))
        parts = [numbers[role] for role in self.widths]
        parts.insert(len(parts) - self.has_costs, np.zeros((len(parts[0]), self.completed_width)))
        rows = np.empty((len(parts[0]), self.stored_width))
        np.concatenate(parts, axis=1, out=rows)
        self.complete_sites(rows[:, : self.given_width + self.completed_width], faults)
        for row, cause in self.geometry.derive(rows)[1]:
            own = [role for role in self.widths if role not in ("offsets", "costs")]
            faults.setdefault(row, Fault("offsets" if "offset" in cause else own[-1], None, cause))
        return rows, faults

    def complete_sites(self, rows: Floats, faults: Faults) -> None:
        """Fill the `completed_width` columns at the end of the rows."""

    def query_rows(self, points: Floats) -> tuple[Floats, Faults]:
        """Return the queries as the engine takes them, and the faults of the bad ones."""
        faults: Faults = {}
        self.check_points(points, faults)
        return points, faults

    def without_tiny(self, points: Floats) -> Floats | None:
        """The points with 0 for each magnitude too small to be served. None if that changes nothing."""
        is_tiny = (np.abs(points) < self.tiny) & (points != 0)
        if not (self.traits.is_continuous_at_zero and is_tiny.any()):
            return None
        return np.where(is_tiny, 0.0, points)

    def by_role(self, rows: Floats) -> dict[str, Floats]:
        """The numbers that stored rows were made from."""
        parts = np.split(rows, np.cumsum(list(self.widths.values())), axis=1)
        numbers = dict(zip(self.widths, parts, strict=False))
        if self.has_costs:
            numbers["costs"] = rows[:, self.stored_width - 1 : self.stored_width]
        return numbers

    def whole_sites(self, rows: Floats) -> Floats:
        """Stored rows, followed by the columns that the engine derives."""
        return rows if self.geometry.site_width == self.stored_width else self.geometry.derive(rows)[0]

    def places(self, rows: Floats) -> Floats:
        """Where sites lie in the diagram's coordinates."""
        at = self.geometry.place_column
        return (self.whole_sites(rows) if at >= self.stored_width else rows)[:, at : at + self.dim]

    def scan(self, queries: Floats, rows: Floats) -> Floats:
        """The distance from each query to each stored row."""
        if not self.traits.keys_are_bounds:
            return self.geometry.distances(queries, self.whole_sites(rows))
        each = np.tile(rows[:, : self.result_width], (len(queries), 1))
        plain = self.plain_distances(np.repeat(queries, len(rows), axis=0), each)
        return self.with_terms(plain, each).reshape(len(queries), len(rows))

    def engine_eps(self, eps: float) -> float:
        """The part of eps that the engine may spend."""
        return eps

    def plain_distances(self, queries: Floats, rows: Floats) -> Floats:
        """From each query to the stored row beside it, before its weight and its cost."""
        rows = rows.copy()
        if "weights" in self.widths:
            rows[:, self.dim] = 1
        if self.has_costs:
            rows[:, -1] = 0
        return self.geometry.paired_distances(queries, self.whole_sites(rows))

    def plain_floors(self, queries: Floats, rows: Floats) -> Floats:
        """Lower bounds on those. They help if they are quicker, and tighter than the engine's keys."""
        return np.zeros(len(rows))

    def with_terms(self, plain: Floats, rows: Floats) -> Floats:
        weighted = plain * rows[:, self.dim] if "weights" in self.widths else plain
        return weighted + rows[:, -1] if self.has_costs else weighted

    def bearings(self, starts: Floats, ends: Floats) -> Floats:
        """On the sphere: the initial direction of each path, in degrees clockwise from north."""
        raise NotImplementedError

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        """Choose the box for sites whose places span low to high; the whole domain if `complete`."""
        raise NotImplementedError

    def cells(self, list_cells: ListCells, low: Floats, high: Floats) -> Floats:
        """`list_cells` works in the diagram's coordinates, and this in the caller's."""
        axes = self.diagram_axes
        return list_cells(low[axes], high[axes]).take(np.argsort(axes), axis=2)

    def domain_fault(self, value: float, axis: int) -> str:
        return _outside(value, self.low[axis], self.high[axis])

    def check_points(self, points: Floats, faults: Faults) -> None:
        for row, axis in engine.unserved(points, self.low, self.high, self.tiny):
            value = points[row, axis]
            if not np.isfinite(value):
                cause = "a coordinate must be finite"
            elif self.low[axis] <= value <= self.high[axis]:
                cause = f"a magnitude below {self.tiny:g} is too small to measure"
            else:
                cause = self.domain_fault(value, axis)
            faults.setdefault(row, Fault("coords", axis, f"{cause}, but it is {value:g}"))


class ScalingSpace(Space):
    """The distance is a convex, homogeneous function of query - site."""

    accepts: tuple[str, ...] = ("weights",)

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        centre = 0.5 * (low + high)
        # The extra half keeps every point beyond the cube well away from every site.
        radius = 1.5 * float((np.maximum(high - centre, centre - low) * self.axis_units).max()) or 1.0
        reach = radius / self.axis_units
        # The box must hold the cube, so that a point beyond it has a depth of at most 1. Each side is
        # rounded once, and then moved outwards by one step.
        return DiagramBox(
            np.nextafter(centre - reach, -np.inf),
            np.nextafter(centre + reach, np.inf),
            False,
            centre,
            radius,
        )


class Distance:
    """Base of the distances that are given as objects."""

    _family: str  # the native one

    def _space(self, widths: Mapping[str, int]) -> Space:
        raise NotImplementedError


def _out_of_range(role: str, value: float, low: float, high: float) -> str:
    if role == "costs" and -np.inf < value < 0:
        return (
            f"a cost must not be negative, but it is {value:g}; add a constant to every cost, which "
            "changes no ranking"
        )
    cause = "a weight must be positive" if role == "weights" and value <= 0 else _outside(value, low, high)
    return f"{cause}, but it is {value:g}"


def _outside(value: float, low: float, high: float) -> str:
    if not np.isfinite(value):
        return "a number must be finite"
    return f"a number must be from {low:g} to {high:g}"
