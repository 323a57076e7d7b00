"""Finds the Space of a distance, from its name, its object or an index's settings."""

import difflib
import math
from collections.abc import Callable, Mapping, Sequence

from annstore.bindings import engine
from annstore.distances import minkowski
from annstore.distances.description import Description
from annstore.distances.divergences import DivergenceSpace
from annstore.distances.ellipsoid import EllipsoidSpace, Mahalanobis
from annstore.distances.geographic import GeographicSpace
from annstore.distances.mapped import CosineSpace, HellingerSpace, JensenShannonSpace
from annstore.distances.periodic import with_period
from annstore.distances.shapes import with_shapes
from annstore.distances.space import Distance, ScalingSpace, Space
from annstore.errors import InputError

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
    "geographic": GeographicSpace,
}


def traits_of(distance: str | Distance | None) -> engine.Traits:
    """For code that has no Space. None counts as a norm, as does a name that `space_for` will refuse."""
    if isinstance(distance, Distance):
        return engine.traits_of(distance._family)
    if isinstance(distance, str) and distance in NAMED and distance not in minkowski.NAMES.values():
        return engine.traits_of(distance)
    return engine.traits_of(minkowski.Minkowski._family)


def space_for(
    distance: str | Distance,
    widths: Mapping[str, int],
    is_latitude_first: bool = False,
    period: Sequence[float] | None = None,
) -> Space:
    """The order of latitude and longitude matters only on the sphere."""
    if period is not None:
        return with_period(space_for(distance, widths, is_latitude_first), period)
    if distance == "geographic":
        return GeographicSpace("geographic", widths, is_latitude_first)
    if isinstance(distance, str) and distance.startswith("minkowski"):
        distance = minkowski.parse(distance)
    if isinstance(distance, Distance):
        return distance._space(widths)
    if not isinstance(distance, str) or distance not in NAMED:
        near = difflib.get_close_matches(f"{distance!s:.80}".lower(), NAMED, n=1, cutoff=0.8)
        choose = f"did you mean {near[0]!r}? Choose" if near else "choose"
        raise InputError(
            f"there is no distance {distance!r:.80}; {choose} from {', '.join(NAMED)} and minkowski:P, "
            "or give an object of annstore.distances"
        )
    return NAMED[distance](distance, widths)


def space_of_index(described: Description, widths: Mapping[str, int], given: str | Distance | None) -> Space:
    """`given` is what the caller of `open` says that the distance is."""
    if "kind" in described and given is None:
        raise InputError(
            f"the index was built with the {described['kind']} {described['name']!r}, whose functions are "
            "not in "
            "the file; open it from Python with distance=..."
        )
    if given is None or (given == described["name"] and "kind" not in described):
        stored = Mahalanobis(**described["matrix"]) if "matrix" in described else described["name"]
        space = space_for(stored, widths, bool(described.get("latitude_first")), described.get("period"))
        return with_shapes(space, described["shapes"]) if "shapes" in described else space
    space = space_for(given, widths, period=described.get("period"))
    space.confirm(described)
    return space
