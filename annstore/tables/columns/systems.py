"""Reference systems. A system is a text (PROJJSON, WKT or a code), and pyproj says what it means."""

from __future__ import annotations

import json
import math
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.arrays import Floats
from annstore.tables.columns.layout import Column

if TYPE_CHECKING:
    import pyproj

# Geometries put the longitude first whatever their system says, so this is also OGC:CRS84.
WGS84 = "EPSG:4326"
_WGS84_IDS = ({"authority": "EPSG", "code": 4326}, {"authority": "OGC", "code": "CRS84"})
EARTH_RADIUS = 6_371_008.8


class Facts(NamedTuple):
    name: str
    # False if pyproj cannot read the system, or if it stands for "unknown" or a local grid.
    is_known: bool = False
    unit: str | None = None
    is_degrees: bool = False
    is_geocentric: bool = False
    radius: float = EARTH_RADIUS  # of its ellipsoid, in metres
    metres: float | None = None  # in its unit, if that is a length

    @property
    def is_on_earth(self) -> bool:
        return math.isclose(self.radius, EARTH_RADIUS, rel_tol=0.01)


def of_column(column: Column) -> str | None:
    """The system that a column declares. GeoParquet's default is WGS84."""
    if column.srid and not (column.geo or {}).get("crs"):
        return f"EPSG:{column.srid}"
    crs = None if column.geo is None else column.geo.get("crs", WGS84)
    if isinstance(crs, dict):
        return WGS84 if crs.get("id") in _WGS84_IDS else json.dumps(crs)
    return crs.replace("OGC:CRS84", WGS84) if isinstance(crs, str) else None


@lru_cache(maxsize=64)
def _crs(system: str) -> pyproj.CRS | None:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(system)
    except pyproj.exceptions.CRSError:
        return None


@lru_cache(maxsize=64)
def facts(system: str) -> Facts:
    if system == WGS84:  # Most files have it, and importing pyproj takes longer than reading them.
        return Facts(WGS84, True, "degree", True)
    if (crs := _crs(system)) is None:
        return Facts(f"{system:.60}")
    # A GeoPackage's systems 0 and -1 are called "Undefined geographic SRS" and "Undefined Cartesian SRS".
    if crs.ellipsoid is None or crs.name.startswith("Undefined"):
        return Facts(crs.name)
    axis = crs.axis_info[0]
    is_degrees = crs.is_geographic and math.isclose(axis.unit_conversion_factor, math.radians(1))
    name = ":".join(crs.to_authority() or [crs.name])
    radius, metres = (
        crs.ellipsoid.semi_major_metre,
        None if crs.is_geographic else axis.unit_conversion_factor,
    )
    return Facts(name, True, axis.unit_name, is_degrees, crs.is_geocentric, radius, metres)


def as_projjson(system: str) -> object:
    """The spelling that GeoParquet asks for, if pyproj can give it."""
    return system if (crs := _crs(system)) is None else crs.to_json_dict()


def facts_if_stated(system: str | None) -> Facts:
    return facts(system) if system else Facts("no stated system")


def in_degrees(system: str) -> str:
    """A system of longitudes and latitudes on the same body as a known system."""
    crs = _crs(system)
    if crs and crs.geodetic_crs and not facts(system).is_on_earth:
        return crs.geodetic_crs.to_json()
    return WGS84


@lru_cache(maxsize=64)
def are_same(first: str, second: str, dim: int = 2) -> bool:
    """Whether they agree on their first `dim` axes."""
    if first == second:
        return True
    one, other = _crs(first), _crs(second)
    if one is None or other is None:
        return False
    if dim == 2:
        one, other = one.to_2d(), other.to_2d()
    return one.equals(other, ignore_axis_order=True) or (one.to_epsg() or first) == (
        other.to_epsg() or second
    )


@lru_cache(maxsize=64)
def transformer(source: str, target: str) -> pyproj.Transformer | None:
    """It takes and gives x before y. A point that the target cannot express becomes infinite."""
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        return None


def scale_farthest_from_one(system: str, x: Floats, y: Floats) -> float:
    """Of the factors by which a projection multiplies short distances at these points, in any direction."""
    import pyproj

    if not facts(system).is_known or not (crs := _crs(system)) or not crs.is_projected or not len(x):
        return 1.0
    try:
        projection = pyproj.Proj(crs)
        factors = projection.get_factors(*projection(x, y, inverse=True))
    except pyproj.exceptions.ProjError:
        return 1.0
    scales = np.concatenate([factors.tissot_semimajor, factors.tissot_semiminor, [1.0]])
    return float(max(scales[np.isfinite(scales)], key=lambda scale: abs(scale - 1)))
