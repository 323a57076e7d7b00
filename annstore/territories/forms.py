"""What the engine may conclude about a distance between the points at which it is measured.

engine/territories/boundaries.hpp defines the forms.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from annstore.arrays import Floats
from annstore.bindings import engine
from annstore.distances.space import Space

_Form = engine.Form
_DIVERGENCES = "kl", "reverse-kl", "itakura-saito", "reverse-itakura-saito", "beta"
_BY_FAMILY = dict.fromkeys(_DIVERGENCES, _Form.MONOTONE) | {
    "gauge": _Form.CONVEX,
    "cosine": _Form.COSINE,
    "jensen-shannon": _Form.JENSEN_SHANNON,
    "geographic": _Form.SPHERE,
    "geodesic": _Form.SPHERE,
}
# Of a box in which the generator's gradient is measured throughout, and not only on the perimeter.
LATTICE_STEPS = 128


def form_of(space: Space) -> engine.Form:
    """The engine compares the squares of most distances, unless it must add a cost to them."""
    family = space.family or space.name
    if family == "bregman":
        is_reverse = space.parameters[0]
        return _Form.GRADIENT if is_reverse else _Form.MONOTONE
    if family == "hellinger":
        return _Form.HELLINGER if space.has_costs else _Form.SIMPLE
    if family in _BY_FAMILY:
        return _BY_FAMILY[family]
    is_quadratic = space.name in ("sqeuclidean", "sqmahalanobis") or (
        space.name in ("euclidean", "mahalanobis") and not space.has_costs
    )
    return _Form.SIMPLE if is_quadratic else _Form.CONVEX


def terms_of(space: Space, rows: Floats) -> Floats:
    """A row for each site, as the engine's `Terms` has it. On the sphere, a scale is that of an angle."""
    numbers = space.by_role(rows)
    ones = np.ones((len(numbers.pop("coords")), 1))
    radius = space.parameters[1] if space.traits.is_on_sphere else 1
    return np.hstack(
        [radius * numbers.pop("weights", ones), numbers.pop("costs", 0 * ones), *numbers.values()]
    )


def gradient_errors(
    gradients: Callable[[Floats], Floats], centre: Floats, half: Floats, step: float
) -> tuple[float, float]:
    """How far each derivative of a convex generator is from its plane in a box, at points `step` apart.

    Convexity bounds nothing between those points, but what lies between them is narrower than the tolerance.
    Two sites' difference is monotone along the step from one to the other, so a site that loses on the
    perimeter loses on every such line through it. A large box is therefore measured only there.
    """
    xs, ys = (np.linspace(-1, 1, 2 * int(np.ceil(side / step)) + 1) for side in half)
    is_large = max(len(xs), len(ys)) > LATTICE_STEPS + 3
    lattices = [(xs, _ends(ys)), (_ends(xs), ys)] if is_large else [(xs, ys)]
    cross = [[0, 0], [1, 0], [0, 1], [-1, 0], [0, -1]]
    offsets = np.vstack(
        [cross, *(np.column_stack([x.repeat(len(y)), np.tile(y, len(x))]) for x, y in lattices)]
    )
    found = gradients(centre + offsets * half)
    planes = found[0] + offsets @ (found[1:3] - found[3:5]) / 2
    x_error, y_error = np.abs(found - planes).max(axis=0).tolist()
    return x_error, y_error


def _ends(marks: Floats) -> Floats:
    return marks[:: max(len(marks) - 1, 1)]
