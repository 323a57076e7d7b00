"""One layer of a GeoJSON, GeoPackage or Shapefile file, streamed through pyogrio."""

from __future__ import annotations

import os
import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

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


def open_layer(path: str, members: Sequence[str], hints: Hints) -> LayerInput:
    """`members` are the GIS files inside `path`, if it is a zip archive."""
    pyogrio = extras.need("pyogrio", "geo", f"{path}: reading a GIS file")
    whole = os.path.abspath(path)
    layers: dict[str, tuple[str, str, str | None]] = {}
    with _reading(path):
        for member in members or [""]:
            address = f"/vsizip/{{{whole}}}/{member}" if member else whole
            if _is_shapefile(address):
                _check_shapefile(path, member)
            for name, shape in pyogrio.list_layers(address).tolist():
                layers[f"{member}/{name}" if name in layers else name] = address, name, shape
    if not layers:
        raise EmptyFileError(f"{path}: it is empty")
    chosen = (
        _likeliest(path, layers)
        if hints.layer is None
        else extras.choose(path, "layer", hints.layer, list(layers))
    )
    address, name, shape = layers[chosen]
    if not _may_be_points(shape) and shape is not None:
        raise InputError(f"{path}: the layer {chosen!r} holds {shape}s, not points; use their centroids")
    return LayerInput(path if len(layers) == 1 else f"{path}, layer {chosen!r}", address, name, hints)


def _is_shapefile(address: str) -> bool:
    return address.lower().endswith(".shp")


def _may_be_points(shape: str | None) -> bool:
    return shape is not None and shape.removeprefix("Measured ").removeprefix("3D ").startswith(
        ("Point", "Unknown")
    )


def _likeliest(path: str, layers: dict[str, tuple[str, str, str | None]]) -> str:
    fitting = [name for name, (_, _, shape) in layers.items() if _may_be_points(shape) or len(layers) == 1]
    if len(fitting) != 1:
        described = listing([f"{name} ({shape or 'no geometry'})" for name, (_, _, shape) in layers.items()])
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


def _check_shapefile(path: str, member: str) -> None:
    """GDAL reads what there is of a part that is cut short, and reports nothing."""
    with ExitStack() as stack:
        main: Any = zipfile.Path(stack.enter_context(zipfile.ZipFile(path)), member) if member else Path(path)
        stem = main.name.rpartition(".")[0]
        parts = {part.name[-3:].lower(): part for part in main.parent.iterdir() if part.name[:-4] == stem}
        if "dbf" not in parts:
            note(f"{path}: there is no .dbf file, so the points have no other columns")
        for kind in parts.keys() & {"shp", "shx", "dbf"}:
            with streams.decompressing(path), parts[kind].open("rb") as file:
                head, size = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES), file.seek(0, os.SEEK_END)
            rows, start, width = struct.unpack_from("<IHH", head, 4)
            if size < (start + rows * width if kind == "dbf" else 2 * struct.unpack_from(">I", head, 24)[0]):
                raise InputError(f"{path}: its .{kind} file is cut short")


class LayerInput(ArrowInput):
    kind = "a GIS file"
    portable = True

    def __init__(self, label: str, address: str, layer: str, hints: Hints) -> None:
        import pyogrio

        self.label, self._address, self._layer = label, address, layer
        self._encoding = hints.options.encoding
        with self._reading(), self._open(_SAMPLE_ROWS) as (facts, reader):
            # Opening a GeoJSON file reads all of it, so the first rows are kept.
            schema, self._sample = reader.schema, list(checked(islice(reader, 1)))
        if facts["geometry_type"] is not None:
            if _GEOMETRY not in schema.names:  # It comes last.
                schema = schema.set(len(schema) - 1, schema.field(len(schema) - 1).with_name(_GEOMETRY))
            if not facts["crs"]:
                cause = "it has no .prj file" if _is_shapefile(address) else "it states none"
                note(self.complain(f"its reference system is unknown, as {cause}"))
        self._set_schema(schema)
        # The first column is the key. In a GeoPackage that may be its maker's own, such as `id`.
        self.incidental = frozenset(self.names[:1])
        self.unlisted = self.incidental & frozenset(_USUAL_KEYS)
        if address.lower().endswith(".gpkg"):
            with _reading(label):
                self.rows = pyogrio.read_info(address, layer=layer)["features"]

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_sample": []}

    @contextmanager
    def _open(self, rows: int) -> Iterator[Any]:
        import pyogrio

        options = {"layer": self._layer, "encoding": self._encoding, "batch_size": rows}
        with (
            _reading(self.label),
            pyogrio.open_arrow(self._address, return_fids=True, use_pyarrow=True, **options) as opened,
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
