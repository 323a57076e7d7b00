"""One layer of a GIS file. All but GeoJSON are streamed through pyogrio, and so through GDAL."""

from __future__ import annotations

import os
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import islice
from typing import NamedTuple
from urllib.parse import quote

import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.columns.arrow_types import types
from annstore.tables.columns.names import listing
from annstore.tables.readers import extras, shapefile
from annstore.tables.readers.arrow import ArrowInput, checked
from annstore.tables.readers.base import SAMPLE_ROWS, EmptyFileError, Fragment, Hints, Input, batch_rows
from annstore.tables.readers.geojson import GEOMETRY, UNTYPED, GeoJsonInput, counts_rows

_USUAL_KEYS = ("fid", "OGC_FID")
_ROW_BYTES = 256
_SHAPEFILE, _GEOPACKAGE = "a Shapefile", "a GeoPackage"
_catching_warnings = threading.RLock()  # Python's filters belong to the whole process.


class _Layer(NamedTuple):
    path: str
    member: str
    kind: str
    address: str  # as GDAL knows the file
    name: str
    shape: str | None
    encoding: str | None


def open_layer(path: str, formats: Mapping[str, str], hints: Hints) -> Input:
    """`formats` has that of each GIS file in the zip archive `path`, or that of `path` itself under ""."""
    layers: dict[str, _Layer | GeoJsonInput] = {}
    for member, kind in formats.items():
        for layer in _layers_of(path, member, kind, hints):
            layers[f"{member}/{layer.name}" if layer.name in layers else layer.name] = layer
    if not layers:
        raise EmptyFileError(f"{path}: it is empty")
    if hints.files.layer is None:
        name = _only_layer(path, {name: layer.shape for name, layer in layers.items()}, hints.wants_polygons)
    else:
        name = extras.choose(path, "layer", hints.files.layer, list(layers), hints.files.are_shared)
    chosen = layers[name]
    if isinstance(chosen, GeoJsonInput):
        return chosen
    return LayerInput(path if len(layers) == 1 else f"{path}, layer {name!r}", chosen)


def _layers_of(path: str, member: str, kind: str, hints: Hints) -> Sequence[_Layer | GeoJsonInput]:
    if kind == "GeoJSON" and (features := GeoJsonInput(path, member)).shape != UNTYPED:
        return [features]
    pyogrio = extras.need("pyogrio", "geo", f"{path}: reading a GIS file")
    address = os.path.abspath(path)
    if pyogrio.util.vsi_path(address) != address or "{" in address or "}" in address:
        address = f"/vsicached?file={quote(address)}"  # pyogrio would take its ! or ; for syntax.
    if member:
        address = f"/vsizip/{{{address}}}/{member}"
    if kind == "GeoJSON":
        address = f"ESRIJSON:{address}"
    encoding = None
    if kind == "a FlatGeobuf":  # GDAL's quicker reader gives a malformed array after a null geometry.
        pyogrio.set_gdal_config_options({"OGR_FLATGEOBUF_STREAM_BASE_IMPL": "YES"})
    if kind == _SHAPEFILE and "cpg" not in shapefile.check_parts(path, member):
        encoding = hints.files.csv.encoding
    with _through_gdal(path, passes_warnings=False):
        found = pyogrio.list_layers(address).tolist()
    return [
        _Layer(os.path.abspath(path), member, kind, address, name, shape, encoding) for name, shape in found
    ]


def _may_hold(shape: str | None, kinds: tuple[str, ...]) -> bool:
    return (shape or "").removeprefix("Measured ").removeprefix("3D ").startswith((*kinds, "Unknown"))


def _only_layer(path: str, shapes: Mapping[str, str | None], wants_polygons: bool) -> str:
    """The one of the wanted kind or, if there is none, the one that has geometries."""
    wanted, kinds = ("polygons", ("Polygon", "MultiPolygon")) if wants_polygons else ("points", ("Point",))
    of_that_kind = [name for name, shape in shapes.items() if _may_hold(shape, kinds) or len(shapes) == 1]
    fitting = of_that_kind or [name for name, shape in shapes.items() if shape]
    if len(fitting) != 1:
        described = listing([f"{name} ({shape or 'no geometry'})" for name, shape in shapes.items()])
        advice = "choose one with layer (--layer)" if fitting else "none holds geometries"
        raise InputError(f"{path}: it has the layers {described}; {advice}")
    if len(shapes) > 1:
        held = wanted if of_that_kind else "geometries"
        warn(
            f"{path}: of its {len(shapes)} layers, {fitting[0]!r} is read, as it alone holds {held}; "
            "layer (--layer) chooses another"
        )
    return fitting[0]


@contextmanager
def _through_gdal(label: str, passes_warnings: bool = True) -> Iterator[None]:
    """GDAL reports a value that it has made up only as a warning."""
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with _catching_warnings, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            yield
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        raise InputError(f"{label}: cannot be read as a GIS file: {' '.join(str(error).split())}") from None
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if not passes_warnings and not message.endswith("ignored"):  # That is said of a whole column.
            continue
        if "parsed incompletely" in message or "Invalid content" in message:
            raise InputError(f"{label}: a value does not fit its column; correct it. GDAL says: {message}")
        warn(f"{label}: check the file, since GDAL says: {message}")


class LayerInput(ArrowInput):
    kind = "a GIS file"
    portable = True

    def __init__(self, label: str, layer: _Layer) -> None:
        import pyogrio

        self.label, self._layer = label, layer
        if layer.kind == _SHAPEFILE:
            self.kind = "a Shapefile (without a .cpg file, it may need --encoding)"
        with self._reading(), _through_gdal(label, passes_warnings=False):
            with self._open(batch_size=4096) as (facts, reader):
                schema, first = reader.schema, list(checked(islice(reader, 1)))
            if layer.kind == _GEOPACKAGE:
                self.rows = pyogrio.read_info(layer.address, layer=layer.name)["features"]
        key, *names = schema.names
        if facts["geometry_type"] is not None:
            names[-1] = names[-1] if GEOMETRY in names else GEOMETRY
            if not facts["crs"]:
                cause = "it has no .prj file" if layer.kind == _SHAPEFILE else "it states none"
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

        address, name, encoding = self._layer.address, self._layer.name, self._layer.encoding
        return pyogrio.open_arrow(
            address, layer=name, encoding=encoding, return_fids=True, use_pyarrow=True, **options
        )

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterator[pa.RecordBatch]:
        key, rows = self.names[0], 0
        wanted = [self._own_names[name] for name in names if name != key]
        size = batch_rows(batch_bytes, _ROW_BYTES) if fragment else SAMPLE_ROWS
        if fragment:
            self._refuse_misfits([name for name in names if name != key])
        with ExitStack() as stack:
            with _through_gdal(self.label, passes_warnings=fragment is not None):
                _, reader = stack.enter_context(self._open(batch_size=size, columns=wanted))
            renamed = {own: name for name, own in self._own_names.items() if name != key}
            batches = checked(reader)
            while True:
                with _through_gdal(self.label, passes_warnings=fragment is not None):
                    batch = next(batches, None)
                if batch is None:
                    break
                rows += len(batch)
                yield batch.rename_columns([key, *(renamed[name] for name in batch.schema.names[1:])])
        if self.rows not in (None, rows):
            raise InputError(self.complain(f"it is damaged: it has {rows:,} of its {self.rows:,} rows"))

    def _refuse_misfits(self, names: Sequence[str]) -> None:
        """GDAL would read text among numbers as 0, and cut short a number that is too large."""
        kinds = {name: self.schema.field(name).type for name in names}
        misfit = None
        if self._layer.kind == _GEOPACKAGE:
            misfit = next(filter(None, map(self._misfit_in_sqlite, kinds, kinds.values())), None)
        elif self._layer.kind == _SHAPEFILE:  # GDAL does report text among floats.
            integers = {self.names.index(name) - 1: name for name in names if types.is_integer(kinds[name])}
            misfit = (
                shapefile.first_misfit(self._layer.path, self._layer.member, integers) if integers else None
            )
        if misfit:
            name, value = misfit
            cause = f"column {name!r} is declared {kinds[name]}, but holds {value:.60}; correct it"
            raise InputError(self.complain(cause))

    def _misfit_in_sqlite(self, name: str, kind: pa.DataType) -> tuple[str, str] | None:
        """SQLite lets any column hold any value."""
        import pyogrio

        column = _quoted(self._own_names[name])
        if types.is_floating(kind):
            is_misfit = f"typeof({column}) in ('text', 'blob')"
        elif types.is_integer(kind) or types.is_boolean(kind):
            most = 2 ** (kind.bit_width - 1) - 1 if types.is_integer(kind) else 1
            is_misfit = f"typeof({column}) = 'real' or {column} not between -{most} - 1 and {most}"
        else:
            return None
        sql = f"select quote({column}) as misfit from {_quoted(self._layer.name)} where {is_misfit} limit 1"
        with _through_gdal(self.label, passes_warnings=False):
            found = pyogrio.read_arrow(self._layer.address, sql=sql)[1]
        return (name, found["misfit"][0].as_py()) if len(found) else None


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'
