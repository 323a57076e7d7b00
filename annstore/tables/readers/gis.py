"""One layer of a GIS file. GeoPackages and Shapefiles are streamed through pyogrio, and so through GDAL."""

from __future__ import annotations

import os
import struct
import threading
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns.arrow_types import types
from annstore.tables.columns.names import listing
from annstore.tables.readers import extras, streams
from annstore.tables.readers.arrow import ArrowInput, checked
from annstore.tables.readers.base import SAMPLE_ROWS, EmptyFileError, Hints, Input, Piece, batch_rows
from annstore.tables.readers.geojson import GEOMETRY, GeoJsonInput, counts_rows

_USUAL_KEYS = ("fid", "OGC_FID")
_ROW_BYTES = 256
_HEADER_BYTES = 32
_catching_warnings = threading.RLock()  # Python's filters belong to the whole process.


class _Layer(NamedTuple):
    address: str
    name: str
    shape: str | None
    is_shapefile: bool
    encoding: str | None


def open_layer(path: str, formats: Mapping[str, str], hints: Hints) -> Input:
    """`formats` has that of each GIS file in the zip archive `path`, or that of `path` itself under ""."""
    layers: dict[str, _Layer | GeoJsonInput] = {}
    for member, kind in formats.items():
        found = [GeoJsonInput(path, member)] if kind == "GeoJSON" else _layers_of(path, member, kind, hints)
        for layer in found:
            layers[f"{member}/{layer.name}" if layer.name in layers else layer.name] = layer
    if not layers:
        raise EmptyFileError(f"{path}: it is empty")
    if hints.files.layer is None:
        name = _layer_of_points(path, {name: layer.shape for name, layer in layers.items()})
    else:
        name = extras.choose(path, "layer", hints.files.layer, list(layers), hints.files.are_shared)
    chosen = layers[name]
    if chosen.shape and not _may_be_points(chosen.shape):
        raise InputError(f"{path}: the layer {name!r} holds {chosen.shape}s, not points; use their centroids")
    if isinstance(chosen, GeoJsonInput):
        return chosen
    return LayerInput(path if len(layers) == 1 else f"{path}, layer {name!r}", chosen)


def _layers_of(path: str, member: str, kind: str, hints: Hints) -> list[_Layer]:
    pyogrio = extras.need("pyogrio", "geo", f"{path}: reading a GIS file")
    address = os.path.abspath(path)
    if pyogrio.util.vsi_path(address) != address or "{" in address or "}" in address:
        address = f"/vsicached?file={quote(address)}"  # pyogrio would take its ! or ; for syntax.
    if member:
        address = f"/vsizip/{{{address}}}/{member}"
    is_shapefile = kind == "a Shapefile"
    encoding = None
    if is_shapefile and "cpg" not in _checked_parts(path, member):
        encoding = hints.files.csv.encoding
    with _through_gdal(path, passes_warnings=False):
        return [
            _Layer(address, name, shape, is_shapefile, encoding)
            for name, shape in pyogrio.list_layers(address).tolist()
        ]


def _may_be_points(shape: str | None) -> bool:
    return (shape or "").removeprefix("Measured ").removeprefix("3D ").startswith(("Point", "Unknown"))


def _layer_of_points(path: str, shapes: Mapping[str, str | None]) -> str:
    fitting = [name for name, shape in shapes.items() if _may_be_points(shape) or len(shapes) == 1]
    if len(fitting) != 1:
        described = listing([f"{name} ({shape or 'no geometry'})" for name, shape in shapes.items()])
        advice = "choose one with layer (--layer)" if fitting else "none holds points"
        raise InputError(f"{path}: it has the layers {described}; {advice}")
    if len(shapes) > 1:
        warn(
            f"{path}: of its {len(shapes)} layers, {fitting[0]!r} is read, as it alone holds points; "
            "layer (--layer) chooses another"
        )
    return fitting[0]


@contextmanager
def _through_gdal(label: str, passes_warnings: bool = True) -> Iterator[None]:
    """GDAL reports a number that it has made up only as a warning."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with _catching_warnings, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            yield
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{label}: cannot be read as a GIS file: {' '.join(str(error).split())}") from None
    for message in dict.fromkeys(str(warning.message) for warning in caught if passes_warnings):
        if "parsed incompletely" in message:
            raise InputError(f"{label}: a value does not fit its column; correct it. GDAL says: {message}")
        warn(f"{label}: check the file, since GDAL says: {message}")


def _checked_parts(path: str, member: str) -> set[str]:
    """The extensions of a Shapefile's parts. GDAL would read parts that do not agree, in silence."""
    with ExitStack() as stack:
        main: Any = zipfile.Path(stack.enter_context(zipfile.ZipFile(path)), member) if member else Path(path)
        stem, parts, rows = main.name.rpartition(".")[0], {}, {}
        for part in (part for part in main.parent.iterdir() if part.name[:-4] == stem):
            extension = part.name[-3:]
            if extension.lower() == "shp" or extension in (extension.lower(), extension.upper()):
                parts[extension.lower()] = part
            elif extension.lower() in ("shx", "dbf", "prj", "cpg"):
                warn(f"{path}: {part.name} is not read; rename it to {stem}.{extension.lower()}")
        if "shx" not in parts:
            raise InputError(f"{path}: its .shx file is missing")
        if "dbf" not in parts:
            warn(
                f"{path}: there is no .dbf file, so the points have no other columns; put it beside the .shp"
            )
        for kind in parts.keys() & {"shp", "shx", "dbf"}:
            with streams.decompressing(path), parts[kind].open("rb") as file:
                head, size = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES), file.seek(0, os.SEEK_END)
            count, start, width = struct.unpack_from("<IHH", head, 4)
            stated = start + count * width if kind == "dbf" else 2 * struct.unpack_from(">I", head, 24)[0]
            if size < stated:
                raise InputError(f"{path}: its .{kind} file is cut short")
            rows[kind] = count if kind == "dbf" else (stated - 100) // 8  # An .shx has 8 bytes a shape.
    if rows.get("dbf", rows["shx"]) != rows["shx"]:
        raise InputError(f"{path}: it has {rows['shx']:,} shapes, but its .dbf file has {rows['dbf']:,} rows")
    return set(parts)


class LayerInput(ArrowInput):
    kind = "a GIS file"
    portable = True

    def __init__(self, label: str, layer: _Layer) -> None:
        import pyogrio

        self.label, self._layer = label, layer
        if layer.is_shapefile:
            self.kind = "a Shapefile (without a .cpg file, it may need --encoding)"
        with self._reading(), _through_gdal(label, passes_warnings=False):
            with self._open(batch_size=4096) as (facts, reader):
                schema, first = reader.schema, list(checked(islice(reader, 1)))
            if not layer.is_shapefile:
                self.rows = pyogrio.read_info(layer.address, layer=layer.name)["features"]
        key, *names = schema.names
        if facts["geometry_type"] is not None:
            names[-1] = names[-1] if GEOMETRY in names else GEOMETRY
            if not facts["crs"]:
                cause = "it has no .prj file" if layer.is_shapefile else "it states none"
                warn(
                    self.complain(
                        f"its reference system is unknown, as {cause}; state it, "
                        "or give distance (--distance)"
                    )
                )
        # The features' key comes first. It is of the data unless it repeats a column or only counts the rows.
        is_data = key not in names and not (
            key in _USUAL_KEYS and all(counts_rows(batch[0].to_pylist()) for batch in first)
        )
        while key in names:
            key += "_"
        self._own_names = dict(zip([key, *names], schema.names, strict=True))
        self._set_schema(pa.schema(map(pa.Field.with_name, schema, self._own_names)))
        self.incidental = frozenset([key])
        self.unlisted = frozenset() if is_data else self.incidental

    def _open(
        self, **options: object
    ) -> AbstractContextManager[tuple[dict[str, object], pa.RecordBatchReader]]:
        import pyogrio

        address, name, _, _, encoding = self._layer
        return pyogrio.open_arrow(
            address, layer=name, encoding=encoding, return_fids=True, use_pyarrow=True, **options
        )

    def _batches(self, names: list[str], piece: Piece | None, batch_bytes: int) -> Iterator[pa.RecordBatch]:
        key, rows = self.names[0], 0
        wanted = [self._own_names[name] for name in names if name != key]
        size = batch_rows(batch_bytes, _ROW_BYTES) if piece else SAMPLE_ROWS
        if piece and not self._layer.is_shapefile:
            self._refuse_misfits([name for name in names if name != key])
        with ExitStack() as stack:
            with _through_gdal(self.label, passes_warnings=piece is not None):
                _, reader = stack.enter_context(self._open(batch_size=size, columns=wanted))
            renamed = {own: name for name, own in self._own_names.items() if name != key}
            batches = checked(reader)
            while True:
                with _through_gdal(self.label, passes_warnings=piece is not None):
                    batch = next(batches, None)
                if batch is None:
                    break
                rows += len(batch)
                yield batch.rename_columns([key, *(renamed[name] for name in batch.schema.names[1:])])
        if self.rows not in (None, rows):
            raise InputError(self.complain(f"it is damaged: it has {rows:,} of its {self.rows:,} rows"))

    def _refuse_misfits(self, names: Sequence[str]) -> None:
        """SQLite lets any column hold any value, and GDAL would read text among numbers as 0."""
        import pyogrio

        for name in names:
            kind, column = self.schema.field(name).type, _quoted(self._own_names[name])
            if types.is_floating(kind):
                is_misfit = f"typeof({column}) in ('text', 'blob')"
            elif types.is_integer(kind) or types.is_boolean(kind):
                is_misfit = f"typeof({column}) in ('text', 'blob', 'real')"
            else:
                continue
            sql = (
                f"select quote({column}) as misfit from {_quoted(self._layer.name)} where {is_misfit} limit 1"
            )
            with _through_gdal(self.label, passes_warnings=False):
                found = pyogrio.read_arrow(self._layer.address, sql=sql)[1]
            for value in found["misfit"].to_pylist() if len(found) else ():
                raise InputError(
                    self.complain(f"column {name!r} is declared {kind}, but holds {value:.60}; correct it")
                )


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
