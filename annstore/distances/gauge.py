"""Any convex body, given as Python functions. In the engine, tables stand in for it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from annstore.arrays import Floats
from annstore.distances.description import Description
from annstore.distances.functions import Function, UserDistance, sound_rows, spread_over
from annstore.distances.gauge_floors import floors_of_mixtures
from annstore.distances.space import TOLERANCE, Faults, ScalingSpace, Space
from annstore.errors import InputError

_VALUE_RANGE = (1e-15, 1e15)
_ENGINE_SHARE = 0.75  # of eps; the rest pays for the tables' coarseness
_NUMBERS_PER_CALL = 1 << 20
_MAX_MIXED_DIM = 6  # above it a table has too few gradients to repay mixing them


class Gauge(UserDistance):
    """The least r with v/r in a convex body, for v = query - site. `annstore.open` needs it again.

    Args:
        name: What the index calls it.
        value: Maps (m, d) to (m,). With per-site `params`, it gets each row's as a second argument.
        gradient: Maps (m, d) to (m, d), likewise. Where there is none, any subgradient will do.
        curvature: If known, a bound on the eigenvalues of value's Hessian at Euclidean unit vectors. It
            allows convexified leaves.

    >>> taxi = annstore.distances.Gauge("taxi", lambda v: np.abs(v).sum(axis=1), np.sign)
    >>> annstore.build(None, [[3, 4]], distance=taxi).query([0, 0]).distances
    array([7.])
    """

    _family = "gauge"

    def __init__(
        self, name: str, value: Function, gradient: Function, *, curvature: float | None = None
    ) -> None:
        super().__init__(name, value, gradient)
        if curvature is not None and not (isinstance(curvature, int | float | np.number) and curvature >= 0):
            raise InputError(
                f"the curvature of {self!r} must be a number that is not negative, not {curvature!r}"
            )
        self.curvature = None if curvature is None else float(curvature)

    def _space(self, widths: Mapping[str, int]) -> Space:
        return GaugeSpace(self, widths)

    def _spot_check(self, v: Floats, *params: Floats) -> None:
        values, gradients = self._checked(v, *params)
        for scale in (1e-3, 7.3):
            scaled = self._values(scale * v, *params)
            self._refuse_where(
                ~(np.abs(scaled - scale * values) <= TOLERANCE * scaled), v, "is not homogeneous"
            )
        steps = _directions(len(v), v.shape[1], seed=1)
        for length in (1.0, 0.1, 1e-3, 1e-6):
            ahead, behind = (self._values(v + sign * length * steps, *params) for sign in (1, -1))
            rise = length * (gradients * steps).sum(axis=1)
            slack = 1e-11 * (ahead + behind + np.abs(gradients * v).sum(axis=1))
            self._refuse_where(~(ahead + behind >= 2 * values - slack), v, "is not convex")
            below = np.minimum(ahead - rise, behind + rise) < values - slack
            self._refuse_where(below, v, "is not convex, or its gradient does not match its value,")
            if self.curvature is not None and length < 1:
                too_sharp = ahead + behind - 2 * values > self.curvature / (1 - length) * length**2 + slack
                self._refuse_where(too_sharp, v, f"has a curvature above the {self.curvature:g} it declares")
        self._check_tangents(v, values, gradients)

    def _checked(self, v: Floats, *params: Floats) -> tuple[Floats, Floats]:
        values, gradients = self._checked_values(v, *params), self._gradients(v, *params)
        self._refuse_where(~np.isfinite(gradients).all(axis=1), v, "has a gradient that is not finite")
        return values, gradients

    def _checked_values(self, v: Floats, *params: Floats) -> Floats:
        values, (low, high) = self._values(v, *params), _VALUE_RANGE
        self._refuse_where(
            ~((low <= values) & (values <= high)),
            v,
            f"must be positive, from {low:g} to {high:g}, but is not",
        )
        return values

    def _check_tangents(self, v: Floats, values: Floats, gradients: Floats) -> None:
        terms = gradients * v
        differs = ~(np.abs(terms.sum(axis=1) - values) <= TOLERANCE * np.abs(terms).sum(axis=1))
        self._refuse_where(differs, v, "has a gradient that does not match its value")


class GaugeSpace(ScalingSpace):
    family = Gauge._family
    accepts = ("weights", "params")

    def __init__(self, gauge: Gauge, widths: Mapping[str, int]) -> None:
        super().__init__(gauge.name, widths)
        self._gauge = gauge
        self._has_params = "params" in widths
        # These sizes are part of the file format where each site stores its own table.
        if self._has_params:
            self._side, self.max_diagram_dim = {2: 8, 3: 3}.get(self.dim, 1), 3
        else:
            self._side, self.max_diagram_dim = (
                {1: 1, 2: 512, 3: 48, 4: 15, 5: 7, 6: 5, 7: 3, 8: 3}.get(self.dim, 1),
                4,
            )
        self.has_bulky_sites = self._has_params and self.dim >= 3
        self._has_values = self.dim <= self.max_diagram_dim
        self._centres = _on_faces(self.dim, (2 * np.arange(self._side) + 1) / self._side - 1)
        self._vertices = (
            _on_faces(self.dim, np.linspace(-1, 1, self._side + 1)) if self._has_values else self._centres[:0]
        )
        curvature = math.inf if gauge.curvature is None else gauge.curvature
        self.parameters = [self._side, self._has_values, curvature, TOLERANCE]
        if self._has_params:
            self.completed_width = self._centres.size + len(self._vertices) + 1
        else:
            gauge._spot_check(_directions(512, self.dim))
            self.parameters += self._tabulate(1)[0].tolist()
        self.result_width = self.stored_width if self.has_costs else self.given_width

    def describe(self, sample: Floats) -> Description:
        params = self._params(spread_over(sample, 32))
        directions = _directions(len(params[0]) if params else 32, self.dim)
        return {
            "name": self.name,
            "kind": "Gauge",
            "fingerprint": self._gauge._fingerprint(directions, *params),
        }

    def confirm(self, described: Description) -> None:
        self._gauge._confirm(described)

    def complete_sites(self, rows: Floats, faults: Faults) -> None:
        sound = sound_rows(len(rows), faults)
        if not self._has_params or not len(sound):
            return
        (probed,) = self._params(rows[spread_over(sound, 64)])
        self._gauge._spot_check(_directions(512, self.dim), np.resize(probed, (512, probed.shape[1])))
        for some in np.array_split(sound, 1 + len(sound) * self.stored_width // _NUMBERS_PER_CALL):
            rows[some, self.given_width :] = self._tabulate(len(some), *self._params(rows[some]))

    def engine_eps(self, eps: float) -> float:
        return eps * _ENGINE_SHARE

    def plain_distances(self, queries: Floats, rows: Floats) -> Floats:
        v = queries - rows[:, : self.dim]
        moved = np.flatnonzero(v.any(axis=1))
        # Scaling by a power of two is exact, and spares the function overflow and underflow.
        exponents = np.frexp(np.abs(v[moved]).max(axis=1))[1]
        scaled = np.ldexp(v[moved], -exponents[:, None])
        values = self._gauge._values(scaled, *self._params(rows[moved]))
        self._gauge._refuse_where(~((values > 0) & np.isfinite(values)), scaled, "is not positive and finite")
        distances = np.zeros(len(v))
        distances[moved] = np.ldexp(values, exponents)
        return distances

    def _params(self, rows: Floats) -> list[Floats]:
        return [self.by_role(rows)["params"]] if self._has_params else []

    def _tabulate(self, count: int, *params: Floats) -> Floats:
        def for_each(points: Floats) -> list[Floats]:
            return [np.tile(points, (count, 1)), *(np.repeat(p, len(points), axis=0) for p in params)]

        arguments = for_each(self._centres)
        values, gradients = self._gauge._checked(*arguments)
        self._gauge._check_tangents(arguments[0], values, gradients)
        at_vertices = self._gauge._checked_values(*for_each(self._vertices))
        floors = self._floors(gradients.reshape(count, -1, self.dim))
        return np.column_stack(
            [gradients.reshape(count, -1), at_vertices.reshape(count, len(self._vertices)), floors]
        )

    def _floors(self, gradients: Floats) -> Floats:
        """For each table, a number f with value(v) >= f * max|v|. The site tree prunes by these."""
        # Each tangent's least value on its own square, so the least of those holds on the whole cube.
        along, sizes = (gradients * self._centres).sum(axis=2), np.abs(gradients)
        across = np.where(np.abs(self._centres) == 1, 0, sizes).sum(axis=2) / self._side
        floors = (along - across - TOLERANCE * sizes.sum(axis=2)).min(axis=1)
        # On a coarse table that is far too low for a thin body, and often negative.
        if self._has_params and self.dim <= _MAX_MIXED_DIM:
            is_poor = floors < 0.5 * along.min(axis=1)
            floors[is_poor] = np.maximum(floors[is_poor], floors_of_mixtures(gradients[is_poor], TOLERANCE))
        return np.maximum(floors, 0)


def _on_faces(dim: int, ticks: Floats) -> Floats:
    """A grid on each face of the unit cube, the low face of an axis first."""
    grid = np.array(list(itertools.product(ticks, repeat=dim - 1))).reshape(len(ticks) ** (dim - 1), dim - 1)
    return np.vstack([np.insert(grid, axis, side, axis=1) for axis in range(dim) for side in (-1.0, 1.0)])


def _directions(count: int, dim: int, seed: int = 0) -> Floats:
    points = np.random.default_rng(seed).normal(size=(count, dim))
    return points / np.linalg.norm(points, axis=1, keepdims=True)
