"""One layer of a GeoJSON, GeoPackage or Shapefile file, streamed through pyogrio."""

from __future__ import annotations

import os
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns.names import listing
from annstore.tables.readers import extras, streams
from annstore.tables.readers.arrow import ArrowInput, checked
from annstore.tables.readers.base import EmptyFileError, Hints, Piece, batch_rows

_GEOMETRY = "geometry"  # as GeoPandas calls it
_USUAL_KEYS = ("fid", "OGC_FID")
_ROW_BYTES, _SAMPLE_ROWS = 256, 4096
_HEADER_BYTES = 32


class _Layer(NamedTuple):
    address: str
    name: str
    shape: str | None
    format: str
    options: dict[str, str]  # for pyogrio


def open_layer(path: str, formats: Mapping[str, str], hints: Hints) -> LayerInput:
    """`formats` has that of each GIS file in the zip archive `path`, or that of `path` itself under ""."""
    pyogrio = extras.need("pyogrio", "geo", f"{path}: reading a GIS file")
    whole = os.path.abspath(path)
    layers: dict[str, _Layer] = {}
    with _reading(path):
        for member, kind in formats.items():
            address = f"/vsizip/{{{whole}}}/{member}" if member else whole
            # GDAL would read any text that looks like a date as one.
            options = {"DATE_AS_STRING": "YES"} if kind == "GeoJSON" else {}
            if kind == "Shapefile" and "cpg" not in _checked_parts(path, member) and hints.options.encoding:
                options["encoding"] = hints.options.encoding
            for name, shape in pyogrio.list_layers(address).tolist():
                layers[f"{member}/{name}" if name in layers else name] = _Layer(
                    address, name, shape, kind, options
                )
    if not layers:
        raise EmptyFileError(f"{path}: it is empty")
    if hints.layer is None:
        chosen = _likeliest(path, layers)
    else:
        chosen = extras.choose(path, "layer", hints.layer, list(layers), hints.takes_the_only_table)
    if (shape := layers[chosen].shape) and not _may_be_points(shape):
        raise InputError(f"{path}: the layer {chosen!r} holds {shape}s, not points; use their centroids")
    return LayerInput(path if len(layers) == 1 else f"{path}, layer {chosen!r}", layers[chosen])


def _may_be_points(shape: str | None) -> bool:
    return shape is not None and shape.removeprefix("Measured ").removeprefix("3D ").startswith(
        ("Point", "Unknown")
    )


def _likeliest(path: str, layers: dict[str, _Layer]) -> str:
    fitting = [name for name, layer in layers.items() if _may_be_points(layer.shape) or len(layers) == 1]
    if len(fitting) != 1:
        described = listing([f"{name} ({layer.shape or 'no geometry'})" for name, layer in layers.items()])
        advice = "choose one with layer (--layer)" if fitting else "none holds points"
        raise InputError(f"{path}: it has the layers {described}; {advice}")
    if len(layers) > 1:
        note(f"{path}: of its {len(layers)} layers, {fitting[0]!r} is read, as it alone holds points")
    return fitting[0]


@contextmanager
def _reading(label: str) -> Iterator[None]:
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        yield
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{label}: cannot be read as a GIS file: {' '.join(str(error).split())}") from None


def _checked_parts(path: str, member: str) -> set[str]:
    """The extensions of a Shapefile's parts. GDAL would read part of one that is cut short, in silence."""
    with ExitStack() as stack:
        main: Any = zipfile.Path(stack.enter_context(zipfile.ZipFile(path)), member) if member else Path(path)
        stem = main.name.rpartition(".")[0]
        parts = {part.name[-3:].lower(): part for part in main.parent.iterdir() if part.name[:-4] == stem}
        if "shx" not in parts:
            raise InputError(f"{path}: its .shx file is missing")
        if "dbf" not in parts:
            note(f"{path}: there is no .dbf file, so the points have no other columns")
        for kind in parts.keys() & {"shp", "shx", "dbf"}:
            with streams.decompressing(path), parts[kind].open("rb") as file:
                head, size = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES), file.seek(0, os.SEEK_END)
            rows, start, width = struct.unpack_from("<IHH", head, 4)
            if size < (start + rows * width if kind == "dbf" else 2 * struct.unpack_from(">I", head, 24)[0]):
                raise InputError(f"{path}: its .{kind} file is cut short")
        return set(parts)


class LayerInput(ArrowInput):
    kind = "a GIS file"
    portable = True

    def __init__(self, label: str, layer: _Layer) -> None:
        import pyogrio

        self.label, self._layer = label, layer
        if layer.format == "Shapefile":
            self.kind = "a Shapefile (without a .cpg file, it may need --encoding)"
        with self._reading(), self._open(_SAMPLE_ROWS) as (facts, reader):
            # Opening a GeoJSON file reads all of it, so the first rows are kept.
            schema, self._sample = reader.schema, list(checked(islice(reader, 1)))
        key, *names = schema.names
        if facts["geometry_type"] is not None:
            names[-1] = names[-1] if _GEOMETRY in names else _GEOMETRY
            if not facts["crs"]:
                cause = "it has no .prj file" if layer.format == "Shapefile" else "it states none"
                note(self.complain(f"its reference system is unknown, as {cause}"))
        # The features' key comes first. It is of the data unless it repeats a column or only counts the rows.
        is_data = key not in names and (key not in _USUAL_KEYS or not all(map(_counts_rows, self._sample)))
        key = "id" if is_data and layer.format == "GeoJSON" else key
        while key in names:
            key += "_"
        self._set_schema(
            pa.schema(field.with_name(name) for field, name in zip(schema, [key, *names], strict=True))
        )
        self.incidental = frozenset([key])
        self.unlisted = frozenset() if is_data else self.incidental
        if layer.format == "GeoPackage":
            with _reading(label):
                self.rows = pyogrio.read_info(layer.address, layer=layer.name)["features"]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sample": []}

    @contextmanager
    def _open(self, rows: int) -> Iterator[Any]:
        import pyogrio

        address, name, _, _, options = self._layer
        with (
            _reading(self.label),
            pyogrio.open_arrow(
                address, layer=name, batch_size=rows, return_fids=True, use_pyarrow=True, **options
            ) as opened,
        ):
            yield opened

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        if piece is None:
            yield from (batch.rename_columns(self.names) for batch in self._sample)
            return
        rows = 0
        with self._open(batch_rows(batch_bytes, _ROW_BYTES)) as (_, reader):
            for batch in checked(reader):
                rows += len(batch)
                yield batch.rename_columns(self.names)
        if self.rows not in (None, rows):
            raise InputError(self.complain(f"it is damaged: it has {rows:,} of its {self.rows:,} rows"))


def _counts_rows(batch: pa.RecordBatch) -> bool:
    keys = batch.column(0).to_pylist()
    return any(keys == list(range(first, first + len(keys))) for first in (0, 1))
