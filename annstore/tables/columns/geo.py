"""The metadata that marks a geometry column, in GeoParquet and in GeoArrow."""

from __future__ import annotations

import json
from collections.abc import Mapping

import pyarrow as pa

from annstore.tables.columns import systems
from annstore.tables.columns.layout import GeoEntry

_NAME, _DETAILS = b"ARROW:extension:name", b"ARROW:extension:metadata"
_SHAPES = ("point", "linestring", "polygon", "multipoint", "multilinestring", "multipolygon")
_ENCODINGS = {"geoarrow.wkb": "WKB", "geoarrow.wkt": "WKT"} | {f"geoarrow.{name}": name for name in _SHAPES}


def wkb_field(name: str, crs: object, edges: str = "planar", kind: pa.DataType | None = None) -> pa.Field:
    details = {"crs": crs} if edges == "planar" else {"crs": crs, "edges": edges}
    return pa.field(
        name, kind or pa.binary(), metadata={_NAME: "geoarrow.wkb", _DETAILS: json.dumps(details)}
    )


def with_edges(field: pa.Field, entry: GeoEntry, edges: str) -> tuple[pa.Field, GeoEntry]:
    """The field and the entry of a column of geometries, both made to declare those edges."""
    entry = {key: value for key, value in entry.items() if key != "edges"}
    marked = wkb_field(field.name, entry.get("crs", systems.WGS84), edges).metadata
    marked[_NAME] = f"geoarrow.{str(entry['encoding']).lower()}"
    kind = getattr(field.type, "storage_type", field.type)
    return field.with_type(kind).with_metadata(marked), entry | (
        {} if edges == "planar" else {"edges": edges}
    )


def geometries(schema: pa.Schema) -> tuple[dict[str, GeoEntry], str | None]:
    """The GeoParquet entry of each geometry column, and the name of the primary one if the schema says."""
    entries = {field.name: entry for field in schema if (entry := entry_of(field))}
    try:
        described = json.loads(schema.metadata[b"geo"])
        names = set(schema.names)
        entries |= {name: dict(entry) for name, entry in described["columns"].items() if name in names}
    except (AttributeError, KeyError, TypeError, ValueError):
        return entries, None
    primary = str(described.get("primary_column"))
    return entries, primary if primary in entries else None


def entry_of(field: pa.Field) -> GeoEntry | None:
    """What a field's GeoArrow extension says, as GeoParquet would say it."""
    marks = field.metadata or {}
    extension = getattr(field.type, "extension_name", marks.get(_NAME, b"").decode(errors="replace"))
    if extension not in _ENCODINGS:
        return None
    entry: GeoEntry = {"encoding": _ENCODINGS[extension], "geometry_types": [], "crs": None}
    try:
        is_registered = isinstance(field.type, pa.ExtensionType)
        details = json.loads(field.type.__arrow_ext_serialize__() if is_registered else marks[_DETAILS])
        if details.get("edges", "planar") != "planar":
            entry["edges"] = details["edges"]
        return entry | {"crs": _spelt_for_geoparquet(details["crs"])}
    except (AttributeError, KeyError, ValueError):
        return entry


def _spelt_for_geoparquet(crs: object) -> object:
    if not isinstance(crs, str):
        return crs if isinstance(crs, dict) else None
    if crs.lstrip().startswith("{"):
        return json.loads(crs)
    if (srid := crs.removeprefix("srid:")).isdecimal():
        return f"EPSG:{srid}" if int(srid) else None
    return crs or None


def schema_metadata(entries: Mapping[str, GeoEntry | None]) -> dict[bytes, bytes] | None:
    """The metadata of a table with these columns. Its first geometry is the primary one."""
    columns = {
        name: _for_export(entry)
        for name, entry in entries.items()
        if entry and entry.get("encoding") != "WKT"
    }
    if not columns:
        return None
    described = {"version": "1.1.0", "primary_column": next(iter(columns)), "columns": columns}
    return {b"geo": json.dumps(described).encode()}


def _for_export(entry: GeoEntry) -> GeoEntry:
    # A covering names a bounding-box column, which may not have been kept.
    entry = {key: value for key, value in entry.items() if key != "covering"}
    if isinstance(crs := entry.get("crs"), str):
        entry["crs"] = systems.as_projjson(crs)
    return entry
