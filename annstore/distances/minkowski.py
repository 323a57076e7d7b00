"""The l_p norms."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

from annstore.distances.space import Distance, ScalingSpace, Space
from annstore.errors import InputError

NAMES = {1.0: "manhattan", math.inf: "chebyshev"}


@dataclass(frozen=True)
class Minkowski(Distance):
    """The l_p norm of query - site.

    Args:
        p: From 1 to infinity.

    >>> annstore.build(None, [[3, 4]], distance=annstore.distances.Minkowski(1)).query([0, 0]).distances
    array([7.])
    """

    p: float
    _family = "minkowski"

    def __post_init__(self) -> None:
        if not isinstance(self.p, numbers.Real) or not float(self.p) >= 1:
            raise InputError(f"the Minkowski p must be a number of at least 1, not {self.p!r}")

    def _space(self, widths: Mapping[str, int]) -> Space:
        p = float(self.p)
        return ScalingSpace("euclidean", widths) if p == 2 else MinkowskiSpace(p, widths)


class MinkowskiSpace(ScalingSpace):
    family = Minkowski._family

    def __init__(self, p: float, widths: Mapping[str, int]) -> None:
        super().__init__(NAMES.get(p, f"minkowski:{p!r}".removesuffix(".0")), widths)
        self.parameters = [p]


def parse(name: str) -> Minkowski:
    """The distance called `minkowski:P`."""
    try:
        p = float(name.partition(":")[2])
    except ValueError:
        raise InputError(f"the distance {name!r} needs a number for p, as in 'minkowski:3'") from None
    return Minkowski(p)
