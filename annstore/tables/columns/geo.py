"""The metadata that marks a geometry column, in GeoParquet and in GeoArrow."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from annstore.tables.columns import systems
from annstore.tables.columns.wkb import SHAPES

EXTENSION_NAME, EXTENSION_METADATA = b"ARROW:extension:name", b"ARROW:extension:metadata"
_ENCODINGS = {"geoarrow.wkb": "WKB", "geoarrow.wkt": "WKT"} | {
    f"geoarrow.{shape.lower()}": shape.lower() for shape in SHAPES
}


def column_metadata(schema: pa.Schema, name: str) -> dict[str, Any] | None:
    """A column's GeoParquet entry, from the schema or else from its GeoArrow extension."""
    try:
        return dict(json.loads(schema.metadata[b"geo"])["columns"][name])
    except (KeyError, TypeError, ValueError):
        field = schema.field(name)
    marks = field.metadata or {}
    extension = getattr(field.type, "extension_name", marks.get(EXTENSION_NAME, b"").decode(errors="replace"))
    if extension not in _ENCODINGS:
        return None
    is_registered = isinstance(field.type, pa.ExtensionType)
    try:
        details = json.loads(
            field.type.__arrow_ext_serialize__() if is_registered else marks[EXTENSION_METADATA]
        )
        crs = _spelt_for_geoparquet(details["crs"])
    except (KeyError, TypeError, ValueError):
        crs = None
    return {"encoding": _ENCODINGS[extension], "geometry_types": [], "crs": crs}


def _spelt_for_geoparquet(crs: Any) -> Any:
    if not isinstance(crs, str):
        return crs if isinstance(crs, dict) else None
    if crs.lstrip().startswith("{"):
        return json.loads(crs)
    if (srid := crs.removeprefix("srid:")).isdecimal():
        return systems.of_srid(int(srid))
    return crs or None


def schema_metadata(geometries: Mapping[str, dict[str, Any] | None]) -> dict[bytes, bytes] | None:
    """The metadata of a table with these columns. Its first geometry is the primary one."""
    columns = {
        name: _for_export(entry)
        for name, entry in geometries.items()
        if entry is not None and entry.get("encoding") != "WKT"
    }
    if not columns:
        return None
    described = {"version": "1.1.0", "primary_column": next(iter(columns)), "columns": columns}
    return {b"geo": json.dumps(described).encode()}


def _for_export(entry: dict[str, Any]) -> dict[str, Any]:
    # A covering names a bounding-box column, which may not have been kept.
    entry = {key: value for key, value in entry.items() if key != "covering"}
    return entry | {"crs": systems.as_projjson(entry["crs"])} if isinstance(entry.get("crs"), str) else entry
