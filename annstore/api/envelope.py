"""The paper's ray-shooting structure on its own."""

from __future__ import annotations

import itertools
from math import inf

import numpy as np
from numpy.typing import ArrayLike

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.distances.functions import Function, call_on_arrays
from annstore.errors import InputError
from annstore.options import arguments
from annstore.search.host import Host

_MAX_DIM = 6
_MAX_PLANES = 4_000_000


class Envelope:
    """The lower envelope of n smooth functions over a box, in memory. `len` gives its number of planes.

    Args:
        values: Maps points of shape (m, d) to (m, n). It is called only while the envelope is built.
        gradients: Maps them to (m, n, d), likewise.
        box: Its low and its high corner.
        curvature: Bounds the eigenvalues of the functions' Hessians from above.
        eps: The absolute error allowed.

    >>> centres = np.array([0.0, 1.0])
    >>> slopes = lambda x: 2 * (x - centres)[..., None]
    >>> bowls = annstore.Envelope(
    ...     lambda x: (x - centres) ** 2, slopes, (0, 1), curvature=2, eps=0.01
    ... )
    >>> bowls.query([[0.2], [0.9]]).tolist()
    [0, 1]
    """

    def __init__(
        self,
        values: Function,
        gradients: Function,
        box: tuple[ArrayLike, ArrayLike],
        *,
        curvature: float,
        eps: float,
    ) -> None:
        self._low, self._high = _sides(box)
        curvature = max(arguments.number(curvature, "curvature", -inf, 1e100), 0)
        if not arguments.number(eps, "eps", 0, inf) > 0:
            raise InputError("an Envelope's eps must be above 0")
        dim = len(self._low)
        first = arguments.real_array(values(np.array([self._low, self._high])), "the result of values")
        if first.ndim != 2 or not first.size:
            raise InputError(
                f"values must map points of shape (m, {dim}) to shape (m, n), not to {first.shape}"
            )
        count = first.shape[1]
        is_high = np.array(list(itertools.product((False, True), repeat=dim)))[:, ::-1]

        def evaluate(function: Function, name: str, points: Floats, *shape: int) -> Floats:
            found = call_on_arrays(function, name, (len(points), count, *shape), points)
            is_finite = np.isfinite(found).reshape(len(points), -1).all(axis=1)
            if not is_finite.all():
                raise InputError(f"{name} is not finite at the point {points[is_finite.argmin()].tolist()}")
            return found

        def sample(low: Floats, high: Floats) -> tuple[Floats, Floats]:
            corners, centres = (
                np.where(is_high, high[:, None], low[:, None]).reshape(-1, dim),
                0.5 * (low + high),
            )
            tangents = (
                evaluate(values, "values", centres)[..., None],
                evaluate(gradients, "gradients", centres, dim),
            )
            return evaluate(values, "values", corners).ravel(), np.concatenate(tangents, axis=2).ravel()

        self._native = engine.Envelope()
        status = self._native.build(
            Host(), sample, count, self._low.tolist(), self._high.tolist(), curvature, eps, _MAX_PLANES
        )
        if status == engine.EnvelopeStatus.TOO_CURVED:
            raise InputError(
                f"a function has a curvature above {curvature:g}, or its gradient does not match its values"
            )
        if status == engine.EnvelopeStatus.TOO_MANY_PLANES:
            raise InputError(
                f"this Envelope would take more than {_MAX_PLANES:,} planes; use a larger eps or a smaller "
                "box"
            )

    def query(self, points: ArrayLike) -> Ints:
        """Find a function within eps of the lowest, at each point.

        Args:
            points: Of shape (..., d), inside the box.

        Returns:
            That function's index, in the shape (...).

        >>> ones = lambda x: np.ones((len(x), 1, 1))
        >>> annstore.Envelope(lambda x: x, ones, (0, 1), curvature=0, eps=1).query([[0.5]]).tolist()
        [0]
        """
        rows, shape = arguments.point_rows(points, len(self._low))
        is_inside = ((self._low <= rows) & (rows <= self._high)).all(axis=1)
        if not is_inside.all():
            raise InputError(
                f"row {is_inside.argmin()} of the points, {rows[is_inside.argmin()].tolist()}, is outside "
                "the box"
            )
        return self._native.witnesses(rows).reshape(shape)[()]

    def __len__(self) -> int:
        return self._native.planes


def _sides(box: tuple[ArrayLike, ArrayLike]) -> tuple[Floats, Floats]:
    try:
        low, high = np.broadcast_arrays(*(np.atleast_1d(np.array(side, dtype=np.float64)) for side in box))
    except (TypeError, ValueError):
        raise InputError(f"box must be (low, high), two vectors of one length, not {box!r:.80}") from None
    if low.ndim != 1 or not 1 <= len(low) <= _MAX_DIM:
        raise InputError(f"an Envelope's box must have 1 to {_MAX_DIM} dimensions, not the shape {low.shape}")
    if not (np.isfinite(high - low) & (low <= high)).all():
        raise InputError("the box must be finite, with low <= high")
    return low, high
