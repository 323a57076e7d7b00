"""GeoJSON, a feature at a time.

GDAL is not used here: it renumbers ids, changes the values of mixed properties, drops malformed features, and
fetches a `crs` that is a link.
"""

from __future__ import annotations

import io
import json
import os
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import PurePath
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns import geo, systems
from annstore.tables.columns.arrow_types import from_numpy, to_mask, to_numpy
from annstore.tables.columns.layout import Column
from annstore.tables.readers import streams
from annstore.tables.readers.arrow import ArrowInput
from annstore.tables.readers.base import Chunk, Fragment
from annstore.tables.readers.json_stream import JsonObject, features_of

GEOMETRY = "geometry"  # as GeoPandas calls it
UNTYPED = "Untyped"  # as the geometries of Esri's JSON are
_FEATURES_AT_ONCE = 256  # More are slower, as Python's garbage collector walks all of them.


def counts_rows(keys: list[object]) -> bool:
    return any(keys == list(range(first, first + len(keys))) for first in (0, 1))


class GeoJsonInput(ArrowInput):
    """The file is read twice, since any feature may add a property or widen its type."""

    kind = "GeoJSON"
    portable = True

    def __init__(self, path: str, member: str) -> None:
        self.label, self._path, self._member = path, os.path.abspath(path), member
        members: JsonObject = {}  # those of the collection itself
        properties: dict[str, _Seen] = defaultdict(_Seen)
        keys, shapes, is_counting, self.rows = _Seen(), set(), True, 0
        for features in self._runs(members):
            rows = list(map(_properties, features))
            for name in dict.fromkeys(chain.from_iterable(rows)):
                properties[name].add([row.get(name) for row in rows])
            keys.add(ids := [feature.get("id") for feature in features])
            is_counting = is_counting if self.rows else counts_rows(ids)
            shapes |= {_shape(shape) for feature in features if (shape := _geometry(feature))}
            self.rows += len(features)
        self.name = str(members.get("name") or PurePath(member or path).stem)
        self.shape = shapes.pop() if len(shapes) == 1 else "Unknown"
        # The features' own ids are a column too, unless a property has that name.
        self._key = "id" if keys.kinds and "id" not in properties else None
        self._geometry = "wkb_geometry" if GEOMETRY in properties else GEOMETRY
        columns = {"id": keys, **properties} if self._key else properties
        fields = [(name, seen.arrow_type) for name, seen in columns.items()]
        geometry = geo.wkb_field(self._geometry, systems.as_projjson(self._system(members.get("crs"))))
        self._set_schema(pa.schema([*fields, geometry]))
        self.incidental = frozenset(["id"] if self._key else [])
        self.unlisted = self.incidental if is_counting else frozenset()

    def _system(self, crs: object) -> str:
        """Today's GeoJSON is always in WGS84, but older files and GDAL name other systems."""
        properties = _properties(crs) if isinstance(crs, dict) else {"name": systems.WGS84}
        name = str(properties.get("name") or properties.get("urn") or properties.get("code") or "")
        if not name:
            cause = "its crs is a link, which is not followed, so WGS84 is assumed; name the system"
            warn(self.complain(cause))
        if not name or name.endswith(("CRS84", "CRS:84")):
            return systems.WGS84
        name = name.rpartition("epsg.xml#")[2]
        return f"EPSG:{name}" if name.isdecimal() else name

    def _runs(self, members: JsonObject) -> Iterator[list[JsonObject]]:
        with ExitStack() as stack, streams.decompressing(self.label):
            file: IO[bytes] = stack.enter_context(open(self._path, "rb"))
            if self._member:
                archive = stack.enter_context(zipfile.ZipFile(file))
                file = streams.open_member(archive, self._member, self.label)
            features = features_of(stack.enter_context(io.TextIOWrapper(file, "utf-8-sig")), members)
            try:
                while run := list(islice(features, _FEATURES_AT_ONCE)):
                    yield run
            except (ValueError, RecursionError) as error:
                raise InputError(self.complain(f"cannot be read as GeoJSON: {error}")) from None

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterator[pa.RecordBatch]:
        for features in self._runs({}):
            yield pa.record_batch([self._column(features, name) for name in names], names)

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        """A malformed geometry is a bad row among shapes, and is otherwise blank."""
        for chunk in super().read(columns, fragment, batch_bytes):
            for position, column in enumerate(columns):
                if column.name != self._geometry:
                    continue
                wkb: pa.Array = chunk.columns[position]
                is_malformed = (to_numpy(pc.binary_length(wkb)) == 0) & to_mask(wkb.is_valid())
                if is_malformed.any():
                    chunk.columns[position] = wkb.take(from_numpy(np.arange(len(wkb)), ~is_malformed))
                if column.shapes and column.role == "coords":
                    rows = np.flatnonzero(is_malformed).tolist()
                    chunk.faults.append((column, dict.fromkeys(rows, "the geometry is malformed")))
            yield chunk

    def _column(self, features: Sequence[JsonObject], name: str) -> pa.Array:
        if name == self._geometry:
            return _as_wkb(list(map(_geometry, features)))
        values = [feature.get("id") for feature in features] if name == self._key else _values(features, name)
        kind = self.schema.field(name).type
        return _as_text(values) if kind == pa.string() else pa.array(values, kind)


def _properties(feature: JsonObject) -> JsonObject:
    return properties if isinstance(properties := feature.get("properties"), dict) else {}


def _geometry(feature: JsonObject) -> JsonObject | None:
    return geometry if isinstance(geometry := feature.get("geometry"), dict) else None


def _shape(geometry: JsonObject) -> str:
    """Its type, which people also write in lower case."""
    kind = str(geometry.get("type") or UNTYPED)
    return kind[0].upper() + kind[1:]


def _values(features: Sequence[JsonObject], name: str) -> list[object]:
    return [_properties(feature).get(name) for feature in features]


def _as_text(values: Sequence[object]) -> pa.Array:
    spelt = [
        value if isinstance(value, str | None) else json.dumps(value, ensure_ascii=False) for value in values
    ]
    return pa.array(spelt, pa.string())


@dataclass
class _Seen:
    """What the values of a property are, as far as the file has been read."""

    kinds: set[type] = field(default_factory=set)
    item_kinds: set[type] = field(default_factory=set)  # within its lists
    largest_integer: int = 0

    def add(self, values: Sequence[object]) -> None:
        self.kinds |= set(map(type, values)) - {type(None)}
        if self.kinds & {int, list}:
            items = [item for value in values if isinstance(value, list) for item in value]
            self.item_kinds |= set(map(type, items))
            sizes = [abs(value) for value in (*values, *items) if type(value) is int]
            self.largest_integer = max([self.largest_integer, *sizes])

    @property
    def arrow_type(self) -> pa.DataType:
        """Text, unless another type holds every value unchanged."""
        if self.kinds == {list} and (item := self._common(self.item_kinds)):
            return pa.list_(item)
        return self._common(self.kinds) or pa.string()

    def _common(self, kinds: set[type]) -> pa.DataType | None:
        if kinds == {int} and self.largest_integer < 2**63:
            # JavaScript writes 1.0 as 1, and an index can widen int32, but not int64, to float64.
            return pa.int32() if self.largest_integer < 2**31 else pa.int64()
        if float in kinds and kinds <= {int, float} and self.largest_integer <= 2**53:
            return pa.float64()
        if kinds == {bool}:
            return pa.bool_()
        return pa.string() if kinds == {str} else None


def _as_wkb(geometries: Sequence[JsonObject | None]) -> pa.Array:
    """A malformed geometry has no bytes."""
    import shapely
    import shapely.geometry

    def shape_of(geometry: JsonObject | None) -> shapely.Geometry | None:
        try:
            if geometry and _shape(geometry) == "Point":
                return shapely.Point(geometry["coordinates"][:3])  # A fourth number has no stated meaning.
            return shapely.geometry.shape(geometry)
        except malformed:
            return None

    malformed = (
        shapely.errors.ShapelyError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        RecursionError,
    )
    try:  # Points that are all alike are made ten times as fast together.
        shapes = shapely.points(
            [one["coordinates"] if one and one["type"] == "Point" else [] for one in geometries]
        )
        shapes = shapes.reshape(len(geometries))
    except malformed:
        shapes = np.array(list(map(shape_of, geometries)), object)
    wkb = shapely.to_wkb(shapes, flavor="iso")
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        wkb[row] = b"" if geometries[row] else None
    return pa.array(wkb, pa.binary())
