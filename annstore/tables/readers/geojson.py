"""GeoJSON, a feature at a time.

GDAL is not used here: it renumbers ids, changes the values of mixed properties, drops malformed features, and
fetches a `crs` that is a link.
"""

from __future__ import annotations

import io
import json
import os
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import islice
from pathlib import PurePath
from typing import IO, Any

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns import geo, objects, systems
from annstore.tables.columns.arrow_types import types
from annstore.tables.columns.unify import unified
from annstore.tables.readers import streams
from annstore.tables.readers.arrow import ArrowInput
from annstore.tables.readers.base import Piece

GEOMETRY = "geometry"  # as GeoPandas calls it
_FEATURES_AT_ONCE = 4096
_BLOCK_CHARACTERS = 1 << 20
_COLLECTION = re.compile(r'"type"\s*:\s*"FeatureCollection"|"features"\s*:\s*\[')
_NEXT_VALUE = re.compile(r'[{"]')
_Json = dict[str, Any]


def counts_rows(keys: list[object]) -> bool:
    return any(keys == list(range(first, first + len(keys))) for first in (0, 1))


class GeoJsonInput(ArrowInput):
    """The file is read twice, since any feature may add a property or widen its type."""

    kind = "GeoJSON"
    portable = True

    def __init__(self, path: str, member: str) -> None:
        self.label, self._path, self._member = path, os.path.abspath(path), member
        self._members: _Json = {}  # those of the collection itself
        properties: dict[str, _Type] = defaultdict(_Type)
        keys, shapes, is_counting, self.rows = _Type(), set(), True, 0
        for features in self._runs():
            for name in dict.fromkeys(name for feature in features for name in _properties(feature)):
                properties[name].widen(_values(features, name))
            keys.widen(ids := [feature.get("id") for feature in features])
            is_counting = is_counting if self.rows else counts_rows(ids)
            shapes |= {str(shape.get("type")) for feature in features if (shape := _geometry(feature))}
            self.rows += len(features)
        self.name = str(self._members.get("name") or PurePath(member or path).stem)
        self.shape = shapes.pop() if len(shapes) == 1 else "Unknown"
        # The features' own ids are a column too, unless a property has that name.
        self._key = None if types.is_null(keys.kind) or "id" in properties else "id"
        self._geometry = "wkb_geometry" if GEOMETRY in properties else GEOMETRY
        columns = {"id": keys, **properties} if self._key else properties
        fields = [
            (name, pa.string() if types.is_null(found.kind) else found.kind)
            for name, found in columns.items()
        ]
        self._set_schema(
            pa.schema([*fields, geo.wkb_field(self._geometry, systems.as_projjson(self._system()))])
        )
        self.incidental = frozenset(["id"] if self._key else [])
        self.unlisted = self.incidental if is_counting else frozenset()

    def _system(self) -> str:
        """Today's GeoJSON is always in WGS84, but older files and GDAL name other systems."""
        crs = self._members.get("crs")
        properties = _properties(crs) if isinstance(crs, dict) else {"name": systems.WGS84}
        name = str(properties.get("name") or properties.get("urn") or properties.get("code") or "")
        if not name:
            cause = "its crs is a link, which is not followed, so WGS84 is assumed; name the system"
            warn(self.complain(cause))
        if not name or "CRS84" in name:
            return systems.WGS84
        return f"EPSG:{name}" if name.isdecimal() else name

    def _runs(self) -> Iterator[list[_Json]]:
        with ExitStack() as stack, streams.decompressing(self.label):
            file: IO[bytes] = stack.enter_context(open(self._path, "rb"))
            if self._member:
                file = streams.open_member(
                    stack.enter_context(zipfile.ZipFile(file)), self._member, self.label
                )
            features = _features(io.TextIOWrapper(file, "utf-8-sig"), self._members)
            try:
                while run := list(islice(features, _FEATURES_AT_ONCE)):
                    yield run
            except (ValueError, RecursionError) as error:
                raise InputError(
                    self.complain(f"cannot be read as GeoJSON: {getattr(error, 'msg', error)}")
                ) from None

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        for features in self._runs():
            yield pa.record_batch([self._column(features, name) for name in names], names)

    def _column(self, features: Sequence[_Json], name: str) -> pa.Array:
        if name == self._geometry:
            return _as_wkb(list(map(_geometry, features)))
        values = [feature.get("id") for feature in features] if name == self._key else _values(features, name)
        kind = self.schema.field(name).type
        return _as_text(values) if kind == pa.string() else pa.array(values, kind)


def _features(text: IO[str], members: _Json) -> Iterator[_Json]:
    """Those of a collection, whose other members go into `members`, or of a sequence of features.

    `json` decodes each, but cannot stream the collection around them.
    """
    decoder, buffer, key = json.JSONDecoder(strict=False), text.read(_BLOCK_CHARACTERS), ""
    is_collection = bool(_COLLECTION.search(buffer))
    position = buffer.index("{") + 1 if is_collection else 0
    while True:
        start = _NEXT_VALUE.search(buffer, position)
        try:
            value, position = decoder.raw_decode(buffer, start.start() if start else len(buffer))
        except json.JSONDecodeError:
            if more := text.read(max(_BLOCK_CHARACTERS, len(buffer) - position)):
                buffer, position = buffer[position:] + more, 0
                continue
            if start or (is_collection and "}" not in buffer[position:]):
                raise
            return
        if isinstance(value, dict) and (key == "features" or not is_collection):
            yield value
        else:
            members[key], key = value, value if isinstance(value, str) else ""


def _properties(feature: _Json) -> _Json:
    return properties if isinstance(properties := feature.get("properties"), dict) else {}


def _geometry(feature: _Json) -> _Json | None:
    return geometry if isinstance(geometry := feature.get("geometry"), dict) else None


def _values(features: Sequence[_Json], name: str) -> list[object]:
    """An object stays JSON text."""
    values = [_properties(feature).get(name) for feature in features]
    has_objects = any(isinstance(value, dict) for value in values)
    return _as_text(values).to_pylist() if has_objects else values


def _as_text(values: Sequence[object]) -> pa.Array:
    spelt = [
        value if isinstance(value, str | None) else json.dumps(value, ensure_ascii=False) for value in values
    ]
    return pa.array(spelt, pa.string())


@dataclass
class _Type:
    """The type of a property, as far as the file has been read."""

    kind: pa.DataType = field(default_factory=pa.null)
    has_large_integers: bool = False

    def widen(self, values: Sequence[object]) -> None:
        """It becomes text where the type that holds both would change a value."""
        kinds = {self.kind, objects.to_arrow(values).type} - {pa.null()}
        self.has_large_integers |= any(type(value) is int and abs(value) > 2**53 for value in values)
        is_lossy = (pa.bool_() in kinds and len(kinds) > 1) or (
            pa.float64() in kinds and self.has_large_integers
        )
        if kinds:
            self.kind = (
                None if is_lossy else unified(min(kinds, key=str), max(kinds, key=str))
            ) or pa.string()


def _as_wkb(geometries: Sequence[_Json | None]) -> pa.Array:
    """A malformed geometry is blank."""
    import shapely
    import shapely.geometry

    def shape_of(geometry: _Json | None) -> shapely.Geometry | None:
        try:
            if geometry and geometry["type"] == "Point":
                return shapely.Point(geometry["coordinates"][:3])  # A fourth number has no stated meaning.
            return shapely.geometry.shape(geometry)
        except malformed:
            return None

    malformed = (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError)
    try:  # Points that are all alike are made ten times as fast together.
        shapes = shapely.points(
            [one["coordinates"] if one and one["type"] == "Point" else [] for one in geometries]
        )
        shapes = shapes.reshape(len(geometries))
    except malformed:
        shapes = np.array(list(map(shape_of, geometries)), object)
    return pa.array(shapely.to_wkb(shapes, flavor="iso"), pa.binary())
