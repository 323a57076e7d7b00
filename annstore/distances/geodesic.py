"""Shortest paths on the WGS84 ellipsoid. The engine finds candidates on a sphere; pyproj measures them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Floats
from annstore.distances import units
from annstore.distances.geographic import GeographicSpace

if TYPE_CHECKING:
    import pyproj

_EQUATOR_KM, _FLATTENING = 6378.137, 1 / 298.257223563
_SQUARED_ECCENTRICITY = _FLATTENING * (2 - _FLATTENING)
# The least and the greatest radius of curvature, rounded outwards. Between the same longitudes and latitudes,
# a geodesic is from the first to the second times the angle.
_LEAST_RADIUS_KM, _GREATEST_RADIUS_KM = 6335.4, 6399.6
# It covers the rounding of a chord, under 20 nanometres, and that of pyproj, under 15.
_CHORD_ERROR_KM = 1e-10


@cache
def _ellipsoid() -> pyproj.Geod:
    import pyproj

    return pyproj.Geod(ellps="WGS84")


class GeodesicSpace(GeographicSpace):
    _units = units.LENGTHS
    _radius_km = _LEAST_RADIUS_KM

    def __init__(
        self, name: str, widths: Mapping[str, int], is_latitude_first: bool = False, unit: str | None = None
    ) -> None:
        super().__init__(name, widths, is_latitude_first, unit)
        self.result_width = self.stored_width
        self.unit = self.unit and self.unit._replace(radians=None)

    def engine_eps(self, eps: float) -> float:
        return max(0.0, (1 + eps) * _LEAST_RADIUS_KM / _GREATEST_RADIUS_KM - 1)

    def plain_distances(self, queries: Floats, rows: Floats) -> Floats:
        return self._paths(queries, rows)[2] / (1000 / self.units_per_km)

    def plain_floors(self, queries: Floats, rows: Floats) -> Floats:
        """The ellipsoid holds every arc of its greatest radius between two of its points.

        So no path on it is shorter than such an arc. These are the first terms of the arc's series.
        """
        squares = sum(
            (a - b) ** 2 for a, b in zip(self._in_space(queries), self._in_space(rows), strict=True)
        )
        chords = np.maximum(np.sqrt(squares) - _CHORD_ERROR_KM, 0)
        x = (chords / _GREATEST_RADIUS_KM) ** 2
        return chords * (1 + x * (1 / 24 + x * (3 / 640 + x * (5 / 7168)))) * self.units_per_km

    def bearings(self, starts: Floats, ends: Floats) -> Floats:
        return self._paths(starts, ends)[0]

    def _paths(self, starts: Floats, ends: Floats) -> Floats:
        """The bearings at both ends, and the lengths in metres."""
        # pyproj takes an array of one number for that number, and NumPy warns of it.
        axes = *self._degrees(starts), *self._degrees(ends)
        lon, lat, end_lon, end_lat = axes if len(starts) > 1 else (axis.tolist() for axis in axes)
        return np.array(_ellipsoid().inv(lon, lat, end_lon, end_lat), np.float64)

    def _in_space(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """In kilometres from the centre of the Earth."""
        lon, lat = np.radians(self._degrees(points))
        sines = np.sin(lat)
        normals = _EQUATOR_KM / np.sqrt(1 - _SQUARED_ECCENTRICITY * sines**2)
        rings = normals * np.cos(lat)
        return rings * np.cos(lon), rings * np.sin(lon), normals * (1 - _SQUARED_ECCENTRICITY) * sines
