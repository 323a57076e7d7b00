"""A stream of batches as one layer of a GIS file, through pyogrio."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns import geo, systems
from annstore.tables.columns.arrow_types import is_bytes, is_list, is_text, plain, plain_type, types
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import listing
from annstore.tables.output import wkb
from annstore.tables.output.text_formats import holds_uuids, uuids_as_text
from annstore.tables.readers.extras import need

DRIVERS = {"gpkg": "GPKG", "geojson": "GeoJSON", "fgb": "FlatGeobuf"}
_EXACT_DIGITS = 15  # of a float64


def write_layer(
    schema: pa.Schema, batches: Iterable[pa.RecordBatch], path: str, format: str, name: str
) -> None:
    pyogrio = need("pyogrio", "geo", f"writing a .{format} file")
    geometry = _only_geometry(schema, format)
    fields = [field for field in schema if field.name != geometry.name]
    _refuse_like_names([geometry.name, *(field.name for field in fields)], format)
    written = pa.schema(
        [*((field.name, _written_type(field, format)) for field in fields), (geometry.name, pa.binary())]
    )
    kinds, system = (geometry.geo or {}).get("geometry_types"), systems.of_column(geometry)
    # A layer has one kind of geometry, except in GeoJSON.
    are_promoted = isinstance(kinds, list) and sorted(kinds) == sorted(wkb.POLYGONS) and format != "geojson"
    kinds = ["MultiPolygon"] if are_promoted else kinds
    failures, cut_short = list[BaseException](), set[str]()

    def converted() -> Iterator[pa.RecordBatch]:
        # An error would reach the caller through GDAL as mere text, so it ends the stream and is raised here.
        try:
            for batch in batches:
                columns = [_convert(batch[field.name], field, written, cut_short) for field in fields]
                shapes = wkb.from_column(geometry, batch[geometry.name], None)
                yield pa.record_batch(
                    [*columns, wkb.as_multipolygons(shapes) if are_promoted else shapes], written
                )
        except BaseException as failure:
            failures.append(failure)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            pyogrio.write_arrow(
                pa.RecordBatchReader.from_batches(written, converted()),
                path,
                layer=name,
                driver=DRIVERS[format],
                geometry_name=geometry.name,
                geometry_type=kinds[0] if isinstance(kinds, list) and len(kinds) == 1 else "Unknown",
                crs=system,
                layer_options=_layer_options(format, written.names),
            )
        except (
            pyogrio.errors.DataSourceError,
            pyogrio.errors.DataLayerError,
            pyogrio.errors.CRSError,
        ) as error:
            failures.append(InputError(f"a .{format} file cannot be written: {' '.join(str(error).split())}"))
    for failure in failures:
        raise failure
    for message in dict.fromkeys(str(each.message) for each in caught if each.category is RuntimeWarning):
        warn(f"check the .{format} file, since GDAL says: {message}")
    if cut_short:
        warn(f"times in {listing(sorted(cut_short))} were cut to milliseconds; Parquet keeps them whole")
    if system is None and format == "geojson":
        warn(
            "the coordinates have no stated system, but readers of GeoJSON take them for degrees; write .gpkg"
        )


def refuse_to_drop_layers(path: str) -> None:
    """Other programs add a layer to a GeoPackage, so its owner may not expect the whole to be replaced."""
    pyogrio = need("pyogrio", "geo", "writing a .gpkg file")
    with suppress(pyogrio.errors.DataSourceError), warnings.catch_warnings(action="ignore"):
        if len(layers := pyogrio.list_layers(os.path.abspath(path))[:, 0].tolist()) > 1:
            raise InputError(
                f"{path} has the layers {listing(layers)}, and writing would replace them all; "
                "choose another name, or delete it first"
            )


def _only_geometry(schema: pa.Schema, format: str) -> Column:
    entries = geo.geometries(schema)[0]
    if len(entries) != 1:
        found = f"the geometries {listing(list(entries))}" if entries else "none"
        raise InputError(
            f"a .{format} file holds one geometry, but this table has {found}; "
            "give geometry (--geometry) to the call that makes it"
        )
    ((name, entry),) = entries.items()
    return wkb.described(schema.field(name), entry)


def _refuse_like_names(names: list[str], format: str) -> None:
    """GDAL finds a column whatever its case."""
    seen: dict[str, str] = {}
    for name in names:
        if name.lower() in seen:
            raise InputError(
                f"a .{format} file cannot hold both of the columns {seen[name.lower()]!r} and {name!r}; "
                "rename one, or leave it out of keep or carry"
            )
        seen[name.lower()] = name


def _layer_options(format: str, names: list[str]) -> dict[str, str]:
    if format == "geojson":
        return {"SIGNIFICANT_FIGURES": "17"}
    if format == "fgb":  # Its index would reorder the rows, and refuse a null geometry.
        return {"SPATIAL_INDEX": "NO"}
    key = "fid"  # A column of that name would have to be unique.
    while key in map(str.lower, names):
        key += "_"
    return {"FID": key, "GEOMETRY_NAME": names[-1]}


def _written_type(field: pa.Field, format: str) -> pa.DataType:
    kind = plain_type(field.type)
    if holds_uuids(field) or is_text(kind) or types.is_null(kind):
        return pa.string()
    if types.is_integer(kind):
        return kind if kind in (pa.int16(), pa.int32()) else pa.int64()
    if types.is_floating(kind) or (types.is_decimal(kind) and kind.precision <= _EXACT_DIGITS):
        return pa.float64()
    if types.is_timestamp(kind):
        return pa.timestamp("ms", kind.tz and "UTC")
    if types.is_boolean(kind) or types.is_date(kind):
        return pa.date32() if types.is_date(kind) else kind
    if is_bytes(kind) and format != "geojson":
        return pa.binary()
    if is_list(kind) and format == "geojson" and not kind.value_type.num_fields:
        inner = _written_type(field.with_type(kind.value_type), format)
        if not types.is_temporal(inner):
            return pa.list_(inner)
    raise InputError(
        f"a .{format} file cannot hold the column {field.name!r}, of type {field.type}; "
        "leave it out of keep or carry, or write .parquet"
    )


def _convert(values: pa.Array, field: pa.Field, written: pa.Schema, cut_short: set[str]) -> pa.Array:
    values, kind = plain(values), written.field(field.name).type
    if holds_uuids(field):
        return uuids_as_text(values)
    if types.is_timestamp(kind):
        converted = values.cast(kind, safe=False)
        if not converted.cast(values.type).equals(values):
            cut_short.add(field.name)
        return converted
    if is_text(values.type) and pc.any(pc.match_substring(values, "\0")).as_py():
        raise InputError(
            f"the column {field.name!r} has text with a NUL character, at which GDAL would cut it"
        )
    try:
        return values.cast(kind)
    except pa.ArrowInvalid as error:
        raise InputError(
            f"the column {field.name!r} has a value that a GIS file cannot hold: {error}"
        ) from None
