"""Reference systems: naming, comparing and converting them.

A system is a text: PROJJSON, WKT or a code. pyproj (the extra `geo`) reads it. Without pyproj only codes
and PROJJSON's own fields are looked at, and a question that they do not settle is answered with None.
"""

from __future__ import annotations

import json
import math
import re
from functools import lru_cache
from typing import Any

import numpy as np

from annstore.tables.columns.layout import Column

DEGREES = "OGC:CRS84"  # GeoParquet's default. Geometries put longitude first whatever their system says.
_CODE = re.compile(r"\w{1,20}:\w{1,20}")
_cached = lru_cache(maxsize=64)


def of_srid(srid: int) -> str | None:
    return f"EPSG:{srid}" if srid > 0 else None


def of_column(column: Column) -> str | None:
    """The system that a column declares."""
    if column.srid and not (column.geo or {}).get("crs"):
        return of_srid(column.srid)
    crs = None if column.geo is None else column.geo.get("crs", DEGREES)
    return json.dumps(crs) if isinstance(crs, dict) else crs if isinstance(crs, str) else None


def has_pyproj() -> bool:
    try:
        import pyproj  # noqa: F401
    except ImportError:
        return False
    return True


def _parsed(system: str) -> Any:
    return _parse(system) if has_pyproj() else None


@_cached
def _parse(system: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(system)
    except pyproj.exceptions.CRSError:
        return None


def _fields(system: str) -> dict[str, Any]:
    try:
        return dict(json.loads(system))
    except (TypeError, ValueError):
        return {}


def _code(system: str) -> str | None:
    try:
        code = system if _CODE.fullmatch(system) else "{authority}:{code}".format(**_fields(system)["id"])
    except (KeyError, TypeError):
        return None
    return code.upper().replace(DEGREES, "EPSG:4326")


def name(system: str) -> str:
    if code := _code(system):
        return code
    if (crs := _parsed(system)) is None:
        return str(_fields(system).get("name", system))[:60]
    return ":".join(crs.to_authority() or [crs.name])


def unit(system: str) -> str | None:
    crs = _parsed(system)
    return (
        crs.axis_info[0].unit_name if crs is not None and crs.axis_info and not crs.is_engineering else None
    )


def as_projjson(system: str) -> Any:
    """What GeoParquet asks for, if pyproj can give it."""
    return system if (crs := _parsed(system)) is None else crs.to_json_dict()


def are_same(first: str, second: str) -> bool | None:
    ours, theirs = _code(first), _code(second)
    if first == second or (ours and ours == theirs):
        return True
    if (one := _parsed(first)) is not None and (other := _parsed(second)) is not None:
        if one.is_engineering or other.is_engineering:  # as GDAL calls an unknown system
            return one.equals(other) or None
        is_equal = one.to_2d().equals(other.to_2d(), ignore_axis_order=True)
        return is_equal or (one.to_epsg() or first) == (other.to_epsg() or second)
    if ours and theirs and ours.partition(":")[0] == theirs.partition(":")[0]:
        return False
    return False if {is_in_degrees(first), is_in_degrees(second)} == {True, False} else None


def is_in_degrees(system: str) -> bool | None:
    if _code(system) == "EPSG:4326":
        return True
    if (crs := _parsed(system)) is None:
        return {"GeographicCRS": True, "ProjectedCRS": False}.get(str(_fields(system).get("type")))
    if crs.is_engineering:
        return None
    return crs.is_geographic and math.isclose(crs.axis_info[0].unit_conversion_factor, math.radians(1))


def can_convert(source: str, target: str) -> bool:
    return has_pyproj() and _transformer(source, target) is not None


def convert(points: np.ndarray, source: str, target: str) -> np.ndarray:
    """Columns of x, y and perhaps z. A point that the target cannot express becomes infinite."""
    return np.column_stack(_transformer(source, target).transform(*points.T))


@_cached
def _transformer(source: str, target: str) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError:
        return None
