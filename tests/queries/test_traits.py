"""What the engine's catalogue says of each distance is true of it."""

import numpy as np
import pytest

from annstore.distances import Bregman, Gauge, Mahalanobis, Minkowski
from annstore.distances.catalogue import NAMED, space_for, traits_of

TAXI = Gauge("taxi", lambda v: np.abs(v).sum(axis=1), np.sign)
SQUARES = Bregman("squares", lambda x: (x * x).sum(axis=1), lambda x: 2 * x)
PER_SITE = {"mahalanobis", "sqmahalanobis", "ellipsoid"}
NATIVE = [
    *sorted(NAMED.keys() - PER_SITE),
    "minkowski:3",
    Minkowski(1.5),
    Mahalanobis(precision=[[2, 1], [1, 3]]),
]
POINTS = np.random.default_rng(0).uniform(1, 9, (20, 2))


def listed(traits):
    return {name: getattr(traits, name) for name in dir(traits) if not name.startswith("_")}


@pytest.mark.parametrize("distance", [*NATIVE, *sorted(PER_SITE), TAXI, SQUARES], ids=str)
def test_a_distance_has_the_same_traits_before_it_has_a_space(distance):
    widths = {"coords": 2}
    if distance in PER_SITE:
        widths |= {"precisions": 2, "offsets": 2} if distance == "ellipsoid" else {"precisions": 2}
    assert listed(traits_of(distance)) == listed(space_for(distance, widths).traits)


@pytest.mark.parametrize(
    ("distance", "period"),
    [*((distance, None) for distance in NATIVE), ("manhattan", [100]), ("sqeuclidean", [100])],
    ids=str,
)
def test_traits_agree_with_the_distances_themselves(distance, period):
    space = space_for(distance, {"coords": 2}, period=period)
    traits = space.traits
    plain, doubled = (space.scan(points, points) for points in (POINTS, 2 * POINTS))
    assert traits.is_symmetric == np.allclose(plain, plain.T)
    assert traits.ignores_scale == np.allclose(space.scan(2 * POINTS, POINTS), plain)
    assert traits.has_squared_unit == np.allclose(doubled, 4 * plain)
    # Mahalanobis and KL double too, but are not lengths along the axes.
    is_length = traits.is_between_places and not traits.has_matrices
    assert traits.has_unit_of_axes == (np.allclose(doubled, 2 * plain) and is_length)


def test_a_users_function_takes_no_traits_from_its_name():
    traits = space_for(Gauge("geographic", TAXI.value, TAXI.gradient), {"coords": 2}).traits
    assert traits.keys_are_bounds
    assert not traits.is_on_sphere
