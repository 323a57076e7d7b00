"""The l_p norms and the squared Euclidean distance, where some axes wrap around."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.distances.description import Description
from annstore.distances.minkowski import MinkowskiSpace
from annstore.distances.space import HUGE, DiagramBox, ListCells, Space
from annstore.errors import InputError

_MAX_IMAGES = 4096  # of the box, for `cells`


def with_period(plain: Space, period: Sequence[float]) -> Space:
    """`period` has one number, or one for each axis, with 0 for none."""
    if not plain.traits.takes_period:
        raise InputError(
            f"the distance {plain.name!r} takes no period; only the ℓp norms and 'sqeuclidean' do"
        )
    if len(period) not in (1, plain.dim):
        raise InputError(f"period has {len(period)} numbers, but sites have {plain.dim} coordinates")
    tiny = plain.traits.tiny
    for axis, length in enumerate(period):
        if length != 0 and not tiny <= length <= HUGE:
            whose = f"the period of axis {axis}" if len(period) > 1 else "period"
            raise InputError(
                f"{whose} must be from {tiny:g} to {HUGE:g}, or 0 or inf for none, not {length:g}"
            )
    return PeriodicSpace(plain, np.broadcast_to(period, plain.dim).tolist()) if any(period) else plain


class PeriodicSpace(Space):
    """A point's place is its remainder, between minus and plus half the period."""

    family = "periodic"
    accepts = ("weights",)

    def __init__(self, plain: Space, period: list[float]) -> None:
        super().__init__(plain.name, plain.widths)
        self._plain, self.period = plain, period
        p = plain.parameters[0] if isinstance(plain, MinkowskiSpace) else 2.0
        self.parameters = [p, plain.traits.has_squared_unit, *period]
        self._lengths = np.array(period, np.float64)

    @cached_property
    def traits(self) -> engine.Traits:
        return self._plain.traits

    def describe(self, sample: Floats) -> Description:
        return super().describe(sample) | {"period": self.period}

    def diagram_box(self, low: Floats, high: Floats, complete: bool) -> DiagramBox:
        wraps, halves = self._lengths > 0, self._lengths / 2
        margin = 0.25 * (high - low).max() or 1.0
        low, high = (self.low, self.high) if complete else (low - margin, high + margin)
        return DiagramBox(
            np.where(wraps, -halves, low), np.where(wraps, halves, high), complete or bool(wraps.all())
        )

    def cells(self, list_cells: ListCells, low: Floats, high: Floats) -> Floats:
        """Each image of a cell that meets the box."""
        wraps = self._lengths > 0
        ends = np.where(wraps, [low, high], 0) / np.where(wraps, self._lengths, 1)
        first, last = np.ceil(ends[0] - 0.5), np.floor(ends[1] + 0.5)
        if not math.prod(np.maximum(last - first + 1, 1).tolist()) <= _MAX_IMAGES:
            raise InputError(f"the box must be finite, and span at most {_MAX_IMAGES:,} periods in all")
        turns = itertools.product(*(range(int(a), int(b) + 1) for a, b in zip(first, last, strict=True)))
        shifts = (self._lengths * np.array(each, np.float64) for each in turns)
        images = [list_cells(low - shift, high - shift) + shift for shift in shifts]
        return np.concatenate([np.empty((0, 2, self.dim)), *images])
