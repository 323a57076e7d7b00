"""The distances that are given as objects. The others are given by name."""

from annstore.distances.bregman import Bregman
from annstore.distances.ellipsoid import Mahalanobis
from annstore.distances.gauge import Gauge
from annstore.distances.minkowski import Minkowski

__all__ = ["Bregman", "Gauge", "Mahalanobis", "Minkowski"]
