"""Finds the Space of a distance, from its name, its object or an index's settings."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from annstore.distances import minkowski
from annstore.distances.divergences import DivergenceSpace
from annstore.distances.ellipsoid import EllipsoidSpace, Mahalanobis
from annstore.distances.geographic import GeographicSpace
from annstore.distances.space import Distance, ScalingSpace, Space
from annstore.errors import InputError

NAMED: dict[str, Callable[[str, Mapping[str, int]], Space]] = {
    "euclidean": ScalingSpace,
    "sqeuclidean": ScalingSpace,
    "manhattan": lambda _, widths: minkowski.MinkowskiSpace(1.0, widths),
    "chebyshev": lambda _, widths: minkowski.MinkowskiSpace(math.inf, widths),
    "mahalanobis": EllipsoidSpace,
    "ellipsoid": EllipsoidSpace,
    "kl": DivergenceSpace,
    "reverse-kl": DivergenceSpace,
    "itakura-saito": DivergenceSpace,
    "reverse-itakura-saito": DivergenceSpace,
    "geographic": GeographicSpace,
}


def space_for(distance: str | Distance, widths: Mapping[str, int], is_latitude_first: bool = False) -> Space:
    """The order of latitude and longitude matters only on the sphere."""
    if distance == "geographic":
        return GeographicSpace("geographic", widths, is_latitude_first)
    if isinstance(distance, str) and distance.startswith("minkowski"):
        distance = minkowski.parse(distance)
    if isinstance(distance, Distance):
        return distance._space(widths)
    if not isinstance(distance, str) or distance not in NAMED:
        raise InputError(
            f"there is no distance {distance!r:.80}; choose from {', '.join(NAMED)} and minkowski:P, "
            "or give an object of annstore.distances"
        )
    return NAMED[distance](distance, widths)


def space_of_index(
    described: Mapping[str, Any], widths: Mapping[str, int], given: str | Distance | None
) -> Space:
    """`given` is what the caller of `open` says that the distance is."""
    if "kind" in described and given is None:
        raise InputError(
            f"the index was built with the {described['kind']} {described['name']!r}, whose functions are "
            "not in "
            "the file; open it from Python with distance=..."
        )
    if given is None or (given == described["name"] and "kind" not in described):
        stored = Mahalanobis(**described["matrix"]) if "matrix" in described else described["name"]
        return space_for(stored, widths, bool(described.get("latitude_first")))
    space = space_for(given, widths)
    space.confirm(described)
    return space
