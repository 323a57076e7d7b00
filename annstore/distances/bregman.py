"""The Bregman divergence of any generator given as Python functions."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from annstore.arrays import Floats
from annstore.distances.description import Description
from annstore.distances.functions import Function, UserDistance, sound_rows, spread_over
from annstore.distances.space import DiagramBox, Fault, Faults, Space
from annstore.errors import InputError

_MAX_VALUE, _MAX_GRADIENT = 1e290, 1e180
# How far F may dip below its own tangent. The checks accept this much, so the engine's bounds allow for it.
_RELATIVE_DIP, _ABSOLUTE_DIP = 1e-10, 1e-14


class Bregman(UserDistance):
    """F(q) - F(p) - <grad F(p), q - p>, from query q to site p. `annstore.open` needs it again.

    Args:
        name: What the index calls it.
        value: F, which maps (m, d) to (m,) and is strictly convex. Its domain may be any convex set, since
            it is called only within the convex hull of the sites and the queries.
        gradient: Maps (m, d) to (m, d).
        domain: An open box, outside which a point is refused. Its low and high sides are scalars or
            d-vectors.
        reverse: Exchange q and p.

    >>> squares = annstore.distances.Bregman("squares", lambda x: (x * x).sum(axis=1), lambda x: 2 * x)
    >>> annstore.build(None, [[3, 4]], distance=squares).query([0, 0]).distances
    array([25.])
    """

    _family = "bregman"

    def __init__(
        self,
        name: str,
        value: Function,
        gradient: Function,
        *,
        domain: tuple[ArrayLike, ArrayLike] = (-np.inf, np.inf),
        reverse: bool = False,
    ) -> None:
        super().__init__(name, value, gradient)
        try:
            low, high = (np.asarray(side, dtype=np.float64) for side in domain)
            is_box = max(low.ndim, high.ndim) <= 1 and (low < high).all()
        except (TypeError, ValueError):
            is_box = False
        if not is_box:
            raise InputError(f"the domain of {self!r} must be (low, high) with low < high, not {domain!r}")
        self.domain, self.reverse = (low, high), bool(reverse)

    def _space(self, widths: Mapping[str, int]) -> Space:
        return BregmanSpace(self, widths)


class BregmanSpace(Space):
    """A row is (x, grad F(x), F(x)), for sites and queries alike."""

    family = Bregman._family
    keeps_to_hull = True

    def __init__(self, generator: Bregman, widths: Mapping[str, int]) -> None:
        super().__init__(generator.name, widths)
        if any(side.size not in (1, self.dim) for side in generator.domain):
            raise InputError(f"the domain of {generator!r} does not have the sites' {self.dim} coordinates")
        self._generator = generator
        self._edges = [np.broadcast_to(side, self.dim) for side in generator.domain]
        self.low = np.maximum(self.low, np.nextafter(self._edges[0], np.inf))
        self.high = np.minimum(self.high, np.nextafter(self._edges[1], -np.inf))
        self.completed_width = self.dim + 1
        self.parameters = [generator.reverse, _RELATIVE_DIP, _ABSOLUTE_DIP]

    def describe(self, sample: Floats) -> Description:
        fingerprint = self._generator._fingerprint(spread_over(sample, 32)[:, : self.dim])
        return {
            "name": self.name,
            "kind": "Bregman",
            "reverse": self._generator.reverse,
            "fingerprint": fingerprint,
        }

    def confirm(self, described: Description) -> None:
        self._generator._confirm(described, reverse=self._generator.reverse)

    def domain_fault(self, value: float, axis: int) -> str:
        low, high = self._edges[0][axis], self._edges[1][axis]
        if low < value < high:
            return super().domain_fault(value, axis)
        return f"the domain of {self._generator!r} is the open interval ({low:g}, {high:g})"

    def complete_sites(self, rows: Floats, faults: Faults) -> None:
        self._lift(rows, faults)
        self._spot_check(rows[spread_over(sound_rows(len(rows), faults), 256)])

    def query_rows(self, points: Floats) -> tuple[Floats, Faults]:
        faults = super().query_rows(points)[1]
        rows = np.zeros((len(points), self.dim + self.completed_width))
        rows[:, : self.dim] = points
        self._lift(rows, faults, needs_gradient=self._generator.reverse)
        return rows, faults

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        margin = 0.05 * ((high - low).max() or 1.0)
        if self._generator.reverse:  # places are gradients
            return DiagramBox(low - margin, high + margin)
        return DiagramBox(np.maximum(low - margin, self.low), np.minimum(high + margin, self.high))

    def _lift(self, rows: Floats, faults: Faults, needs_gradient: bool = True) -> None:
        sound = sound_rows(len(rows), faults) if faults else slice(None)
        points = rows[sound, : self.dim]
        rows[sound, -1] = self._generator._values(points)
        is_served = np.abs(rows[:, -1]) <= _MAX_VALUE
        if needs_gradient:
            rows[sound, self.dim : -1] = self._generator._gradients(points)
            is_served &= (np.abs(rows[:, self.dim : -1]) <= _MAX_GRADIENT).all(axis=1)
        for row in np.flatnonzero(~is_served).tolist():
            point = rows[row, : self.dim].tolist()
            cause = f"{self._generator!r} or its gradient is not finite, or too large, at the point {point}"
            faults[row] = Fault("coords", None, cause)

    def _spot_check(self, rows: Floats) -> None:
        """On the way from each site to some others, F must be below its chord and above its tangent."""
        if len(rows) < 2:
            return
        generator, rng = self._generator, np.random.default_rng(0)
        x, gradients, values = rows[:, : self.dim], rows[:, self.dim : -1], rows[:, -1]
        for share in (0.5, 1e-2, 1e-4, 1e-6) * 2:
            others = (np.arange(len(x)) + rng.integers(1, len(x), len(x))) % len(x)
            points = x + share * (x[others] - x)
            found, chords = generator._values(points), (1 - share) * values + share * values[others]
            # F may be a small difference of terms of any size up to that of its neighbours' values.
            size = (
                np.abs(found) + np.abs(chords) + np.abs(gradients * x).sum(axis=1) + np.median(np.abs(values))
            )
            slack = _RELATIVE_DIP * size + _ABSOLUTE_DIP
            generator._refuse_where(found > chords + slack, x, "is not convex")
            below = found < values + (gradients * (points - x)).sum(axis=1) - slack
            generator._refuse_where(below, x, "is not convex, or its gradient does not match its value,")
