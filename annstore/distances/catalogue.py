"""Finds the Space of a distance, from its name, its object or an index's settings."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from annstore.bindings import engine
from annstore.distances import minkowski
from annstore.distances.bregman import Bregman
from annstore.distances.description import Description
from annstore.distances.divergences import BetaSpace, DivergenceSpace
from annstore.distances.ellipsoid import EllipsoidSpace, Mahalanobis
from annstore.distances.gauge import Gauge
from annstore.distances.geodesic import GeodesicSpace
from annstore.distances.geographic import GeographicSpace
from annstore.distances.mapped import CosineSpace, HellingerSpace, JensenShannonSpace
from annstore.distances.periodic import with_period
from annstore.distances.shapes import with_shapes
from annstore.distances.space import Distance, ScalingSpace, Space
from annstore.errors import InputError

_ON_THE_SPHERE = {"geographic": GeographicSpace, "geodesic": GeodesicSpace}
NAMED: dict[str, Callable[[str, Mapping[str, int]], Space]] = {
    "euclidean": ScalingSpace,
    "sqeuclidean": ScalingSpace,
    "manhattan": lambda _, widths: minkowski.MinkowskiSpace(1.0, widths),
    "chebyshev": lambda _, widths: minkowski.MinkowskiSpace(math.inf, widths),
    "mahalanobis": EllipsoidSpace,
    "sqmahalanobis": EllipsoidSpace,
    "ellipsoid": EllipsoidSpace,
    "kl": DivergenceSpace,
    "reverse-kl": DivergenceSpace,
    "itakura-saito": DivergenceSpace,
    "reverse-itakura-saito": DivergenceSpace,
    "jensen-shannon": JensenShannonSpace,
    "hellinger": HellingerSpace,
    "cosine": CosineSpace,
    **_ON_THE_SPHERE,
}
# These names are followed by a colon and a number.
_BETAS = ("beta", "reverse-beta")
WITH_A_NUMBER = ("minkowski", *_BETAS)


def traits_of(distance: str | Distance | None) -> engine.Traits:
    """For code that has no Space. None counts as a norm, as does a name that `space_for` will refuse."""
    if isinstance(distance, Distance):
        return engine.traits_of(distance._family)
    if isinstance(distance, str) and distance in NAMED and distance not in minkowski.NAMES.values():
        return engine.traits_of(distance)
    return engine.traits_of(BetaSpace.family if _is_a_beta(distance) else minkowski.Minkowski._family)


def _is_a_beta(distance: object) -> bool:
    return isinstance(distance, str) and distance.partition(":")[0] in _BETAS


def space_for(
    distance: str | Distance,
    widths: Mapping[str, int],
    is_latitude_first: bool = False,
    period: Sequence[float] | None = None,
    unit: str | None = None,
) -> Space:
    """The order of latitude and longitude matters only on the sphere."""
    if period is not None:
        return with_period(space_for(distance, widths, is_latitude_first, unit=unit), period)
    if isinstance(distance, str) and distance in _ON_THE_SPHERE:
        return _ON_THE_SPHERE[distance](distance, widths, is_latitude_first, unit)
    if unit is not None:
        raise InputError(
            "unit needs distance='geographic' or 'geodesic'; other distances are in the coordinates' own unit"
        )
    if _is_a_beta(distance):
        return BetaSpace(str(distance), widths)
    if isinstance(distance, str) and distance.startswith("minkowski"):
        distance = minkowski.parse(distance)
    if isinstance(distance, Distance):
        return distance._space(widths)
    if not isinstance(distance, str) or distance not in NAMED:
        near = difflib.get_close_matches(f"{distance!s:.80}".lower(), NAMED, n=1, cutoff=0.8)
        choose = f"did you mean {near[0]!r}? Choose" if near else "choose"
        raise InputError(
            f"there is no distance {distance!r:.80}; {choose} from {', '.join(NAMED)}, minkowski:P, "
            "beta:B and reverse-beta:B, or give an object of annstore.distances"
        )
    return NAMED[distance](distance, widths)


def space_of_index(described: Description, widths: Mapping[str, int], given: str | Distance | None) -> Space:
    """`given` is what the caller of `open` says that the distance is."""
    if "kind" in described and given is None:
        return _without_functions(described, widths)
    if given is None or (given == described["name"] and "kind" not in described):
        stored = Mahalanobis(**described["matrix"]) if "matrix" in described else described["name"]
        is_latitude_first = bool(described.get("latitude_first"))
        space = space_for(stored, widths, is_latitude_first, described.get("period"), described.get("unit"))
        return with_shapes(space, described["shapes"]) if "shapes" in described else space
    space = space_for(given, widths, period=described.get("period"))
    space.confirm(described)
    return space


def _without_functions(described: Description, widths: Mapping[str, int]) -> Space:
    """Any functions of the same kind give the same layout of rows, which is enough to read sites back."""
    kind, name = described["kind"], described["name"]
    stand_in = {"Gauge": Gauge, "Bregman": Bregman}[kind]
    space = stand_in(name, lambda v: np.abs(v).sum(axis=1), np.sign)._space(widths)
    space.lacks = f"the {kind} {name!r}"
    return space
