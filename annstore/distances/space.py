"""A distance, bound to the dimension and the per-site columns of one index."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from annstore.errors import InputError
from annstore.native import Floats, engine

MAX_DIM = 256
HUGE = 1e100
WEIGHT_RANGE = (1e-30, 1e30)
_ROLE_ORDER = ("coords", "weights", "precisions", "covariances", "offsets", "params")


class Fault(NamedTuple):
    """Why a row cannot be used."""

    role: str
    component: int | None
    cause: str


Faults = dict[int, Fault]


@dataclass(frozen=True)
class Root:
    """The box that a diagram subdivides, and what lies beyond it."""

    low: Floats
    high: Floats
    is_whole_domain: bool = False
    # Under a scaling distance: the cube whose faces chart the rest of space.
    centre: Floats | None = None
    radius: float = 0.0


class Space:
    """One subclass a family. It checks and lays out rows; the native `metric` does the geometry."""

    # The native family. Empty if it has the distance's own name.
    family = ""
    # The per-site arguments that it may take.
    accepts: tuple[str, ...] = ()
    # Squares of differences between such magnitudes neither underflow nor overflow.
    tiny = 1e-100
    # Native keys are lower bounds, and `evaluate` gives the distances.
    is_tabulated = False
    # The share of eps that the engine may spend.
    native_share = 1.0
    # Cells of bounded size can serve queries however far they are from the sites.
    serves_far_cells = False
    # A walk of the site tree can choose the candidates of a region.
    has_regions = True
    max_diagram_dim = 6

    def __init__(self, name: str, widths: Mapping[str, int]) -> None:
        self.name = name
        self.widths = {role: widths[role] for role in _ROLE_ORDER if role in widths}
        self.dim = widths["coords"]
        if not 1 <= self.dim <= MAX_DIM:
            raise InputError(f"sites have {self.dim} coordinates; the limit is 1 to {MAX_DIM}")
        for role in list(self.widths)[1:]:
            if role not in self.accepts:
                raise InputError(f"the distance {name!r} takes no {role}")
        self.expect_width("weights", 1)
        self.given_width = self.stored_width = sum(self.widths.values())
        self.parameters: list[float] = []
        self.low, self.high = np.full(self.dim, -HUGE), np.full(self.dim, HUGE)

    def expect_width(self, role: str, width: int) -> None:
        if self.widths.get(role, width) != width:
            raise InputError(f"{role} must have {width} numbers a site, not {self.widths[role]}")

    @cached_property
    def metric(self) -> engine.Metric:
        return engine.Metric(
            self.family or self.name, self.dim, self.stored_width, "weights" in self.widths, self.parameters
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "metric"}

    def describe(self, sample: Floats) -> dict[str, Any]:
        """What the file must hold to know this distance again. `sample` is some stored rows."""
        return {"name": self.name}

    def confirm(self, described: Mapping[str, Any]) -> None:
        """Refuse to stand in for the distance that an index was built with, unless it is the same."""
        if described != self.describe(np.empty((0, self.stored_width))):
            raise InputError(
                f"the index was built with the distance {described['name']!r}, not this {self.name!r}"
            )

    def site_rows(self, numbers: Mapping[str, Floats]) -> tuple[Floats, Faults]:
        """Return the rows to store, and the faults of those that must not be."""
        faults: Faults = {}
        self._check_points(numbers["coords"], faults)
        for role in list(self.widths)[1:]:
            low, high = WEIGHT_RANGE if role == "weights" else (-HUGE, HUGE)
            values, ones = numbers[role], np.ones(self.widths[role])
            for row, column in engine.unserved(values, low * ones, high * ones, 0):
                value = values[row, column]
                cause = (
                    "a weight must be positive"
                    if role == "weights" and value <= 0
                    else _outside(value, low, high)
                )
                faults.setdefault(row, Fault(role, column, f"{cause}, but it is {value:g}"))
        rows = np.zeros((len(numbers["coords"]), self.stored_width))
        rows[:, : self.given_width] = np.hstack([numbers[role] for role in self.widths])
        self.complete_sites(rows, faults)
        for row, cause in self.metric.expand(rows)[1].items():
            role = "offsets" if "offset" in cause else [role for role in self.widths if role != "offsets"][-1]
            faults.setdefault(row, Fault(role, None, cause))
        return rows, faults

    def complete_sites(self, rows: Floats, faults: Faults) -> None:
        """Fill any stored columns beyond those given."""

    def query_rows(self, points: Floats) -> tuple[Floats, Faults]:
        """Return the queries as the native metric takes them, and the faults of the bad ones."""
        faults: Faults = {}
        self._check_points(points, faults)
        return points, faults

    def by_role(self, rows: Floats) -> dict[str, Floats]:
        """The numbers that stored rows were made from."""
        parts = np.split(rows, np.cumsum(list(self.widths.values())), axis=1)
        return dict(zip(self.widths, parts, strict=False))

    def places(self, rows: Floats) -> Floats:
        """Where sites lie in the diagram's coordinates."""
        at = self.metric.place_at
        return (self.metric.expand(rows)[0] if at >= self.stored_width else rows)[:, at : at + self.dim]

    def scan(self, queries: Floats, rows: Floats) -> Floats:
        """The distance from each query to each stored row."""
        return self.metric.distances(queries, self.metric.expand(rows)[0])

    def evaluate(self, queries: Floats, rows: Floats) -> Floats:
        """For a tabulated distance: from each query to the row beside it."""
        raise NotImplementedError

    def diagram_root(self, low: Floats, high: Floats, complete: bool) -> Root:
        """Choose the box for sites whose places span low to high; the whole domain if `complete`."""
        raise NotImplementedError

    def domain_fault(self, value: float, axis: int) -> str:
        return _outside(value, self.low[axis], self.high[axis])

    def _check_points(self, points: Floats, faults: Faults) -> None:
        for row, axis in engine.unserved(points, self.low, self.high, self.tiny):
            value = points[row, axis]
            if not np.isfinite(value):
                cause = "a coordinate must be finite"
            elif self.low[axis] <= value <= self.high[axis]:
                cause = f"a magnitude below {self.tiny:g} cannot be served"
            else:
                cause = self.domain_fault(value, axis)
            faults.setdefault(row, Fault("coords", axis, f"{cause}, but it is {value:g}"))


class ScalingSpace(Space):
    """The distance is a convex, homogeneous function of query - site."""

    accepts: tuple[str, ...] = ("weights",)
    serves_far_cells = True

    def diagram_root(self, low: Floats, high: Floats, complete: bool) -> Root:
        centre = 0.5 * (low + high)
        # The margin keeps every point beyond the cube well away from every site.
        radius = 1.5 * float(np.maximum(high - centre, centre - low).max()) or 1.0
        reach = radius * (1 + 1e-12)
        return Root(
            np.nextafter(centre - reach, -np.inf), np.nextafter(centre + reach, np.inf), False, centre, radius
        )


class Distance:
    """Base of the distances that are given as objects."""

    def _space(self, widths: Mapping[str, int]) -> Space:
        raise NotImplementedError


def _outside(value: float, low: float, high: float) -> str:
    if not np.isfinite(value):
        return "a number must be finite"
    return f"only a magnitude from {low:g} to {high:g} can be served"
