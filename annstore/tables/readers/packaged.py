"""Recognises workbooks and GIS files, zipped ones too, by their first bytes."""

from __future__ import annotations

import re
import zipfile

from annstore.tables.readers import streams
from annstore.tables.readers.base import Hints, Input

_HEAD_BYTES = 1 << 12
_ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
GEOPACKAGE, _SHAPES = b"SQLite format 3\0", b"\0\0\x27\x0a"
_GEOJSON = re.compile(
    rb'(\xef\xbb\xbf)?[\s\x1e]*\{.*?("type"\s*:\s*"Feature(Collection)?"|"features"\s*:)', re.S
)
_GIS_NAME = re.compile(r"\.(shp|gpkg|geojson|json)$", re.I)


def open_packaged(path: str, hints: Hints) -> Input | None:
    """None if it is neither."""
    with open(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    is_workbook, heads = head.startswith(OLD_EXCEL), {"": head}
    if head.startswith(_ZIP):
        with streams.decompressing(path), zipfile.ZipFile(path) as archive:
            names = streams.members_of(archive)
            is_workbook = streams.is_workbook(names)
            heads = {name: _head_of(archive, name) for name in names if _GIS_NAME.search(name)}
    if is_workbook:
        from annstore.tables.readers.workbook import open_workbook

        return open_workbook(path, hints)
    if members := {name: kind for name, start in heads.items() if (kind := _gis_format(start))}:
        from annstore.tables.readers.gis import open_layer

        return open_layer(path, members, hints)
    return None


def _head_of(archive: zipfile.ZipFile, name: str) -> bytes:
    try:
        with archive.open(name) as member:
            return member.read(_HEAD_BYTES)
    except RuntimeError:  # It has a password, which is said when the archive is read as a CSV file's.
        return b""


def _gis_format(head: bytes) -> str | None:
    """GDAL is given nothing else, since some of its formats lead it to other files or to the network."""
    if _GEOJSON.match(head):
        return "GeoJSON"
    return "GeoPackage" if head.startswith(GEOPACKAGE) else "Shapefile" if head.startswith(_SHAPES) else None
