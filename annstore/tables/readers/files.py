"""Files and streams to inputs. A file's content, not its name, tells its format."""

from __future__ import annotations

import os
import re
import sys
import weakref
import zipfile
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO, TYPE_CHECKING
from urllib.parse import unquote

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.readers import lakehouses, paths, streams
from annstore.tables.readers.base import EmptyFileError, Hints, Input
from annstore.tables.readers.implied import with_declared_columns, with_implied_columns

if TYPE_CHECKING:
    import deltalake

_HEAD_BYTES = 1 << 12
# Each format that is not text, by its first bytes.
_FORMATS = {
    paths.PARQUET: "Parquet",
    b"ARROW1": "an Arrow IPC file",
    b"\xff\xff\xff\xff": "an Arrow IPC stream",
    b"\x93NUMPY": "a .npy file",
    b"\xd0\xcf\x11\xe0": "a workbook",
    b"SQLite format 3\0": "a GeoPackage",
    b"fgb\x03fgb": "a FlatGeobuf",
    b"\0\0\x27\x0a": "a Shapefile",
}
# A damaged file gets the error of the reader that its name asks for.
_BY_EXTENSION = {
    ".parquet": "Parquet",
    ".arrow": "an Arrow IPC file",
    ".feather": "an Arrow IPC file",
    ".npy": "a .npy file",
}
# Formats that another library must read, and how.
_FOREIGN = {
    b"SIMPLE  =": ("FITS", "astropy.table.Table.read"),
    b"\x89HDF\r\n": ("HDF5", "pandas.read_hdf or h5py"),
    b"CDF\x01": ("netCDF", "xarray"),
    b"Obj\x01": ("Avro", "polars.read_avro"),
    b"LASF": ("LAS", "laspy"),
    b"# .PCD": ("PCD", "Open3D"),
    b"ply\nformat": ("PLY", "trimesh or Open3D"),
    b"ply\r\nformat": ("PLY", "trimesh or Open3D"),
}
_GEOJSON = re.compile(
    rb'(\xef\xbb\xbf)?[\s\x1e]*\{.*?("type"\s*:\s*"Feature(Collection)?"|"features"\s*:)', re.S
)
_GIS_NAME = re.compile(r"\.(shp|gpkg|fgb|geojson|json)$", re.I)
# GDAL is given no other format, since some lead it to other files or to the network.
_GIS_FORMATS = ("GeoJSON", "a GeoPackage", "a FlatGeobuf", "a Shapefile")


def open_files(given: Sequence[str], hints: Hints) -> list[Input]:
    entries: list[str | list[Input]] = []
    for path in map(paths.local, given):
        delta = lakehouses.delta_in(path)
        entries += paths.expand(path) if delta is None else [_open_contents(delta, hints)]
    files = [entry for entry in entries if isinstance(entry, str)]
    lakehouses.warn_of_unread_logs(files)
    paths.warn_of_repeats(files)
    inputs, empty = [], []
    for entry in entries:
        try:
            inputs += [_open_file(entry, hints)] if isinstance(entry, str) else entry
        except EmptyFileError as error:
            empty.append(error)
    if not inputs:
        raise empty[0]
    if empty:
        more = f", as are {len(empty) - 1:,} more files" if len(empty) > 1 else ""
        warn(f"{empty[0]}, and is passed over{more}; write it again if it should have rows")
    return with_implied_columns(_in_one_unit_of_time(inputs))


def open_delta(table: deltalake.DeltaTable, hints: Hints) -> list[Input]:
    folder = unquote(table.table_uri.removeprefix("file://"))
    return _open_contents(lakehouses.contents_of(table, table.table_uri, folder), hints)


def _open_contents(files: lakehouses.Contents, hints: Hints) -> list[Input]:
    if not isinstance(files, dict):
        return [files]
    inputs = _in_one_unit_of_time([_open_file(path, hints) for path in files])
    return list(map(with_declared_columns, inputs, files.values()))


def _in_one_unit_of_time(inputs: list[Input]) -> list[Input]:
    peers = [source for source in inputs if getattr(source, "has_int96", False)]
    for source in peers:
        source.int96_peers = peers  # type: ignore[attr-defined]
    return inputs


def _format_of(head: bytes) -> str | None:
    if _GEOJSON.match(head):
        return "GeoJSON"
    return next((name for magic, name in _FORMATS.items() if head.startswith(magic)), None)


def _open_file(path: str, hints: Hints) -> Input:
    if path == "-":
        return open_stream(sys.stdin.buffer, "standard input", hints)
    if not os.path.isfile(path):
        with ExitStack() as stack:
            piped = open_stream(stack.enter_context(open(path, "rb")), path, hints)
            weakref.finalize(piped, stack.pop_all().close)
        return piped
    head = paths.head(path, _HEAD_BYTES)
    kind = _format_of(head) or _BY_EXTENSION.get(os.path.splitext(path)[1].lower())
    members: dict[str, str] = {}
    if head.startswith(streams.ZIP):
        kind, members = _look_into(path)
    if kind == "Parquet":
        from annstore.tables.readers.parquet import ParquetInput

        return ParquetInput(path)
    if kind in ("an Arrow IPC file", "an Arrow IPC stream"):
        from annstore.tables.readers.arrow import IpcInput

        return IpcInput(path, is_stream=kind.endswith("stream"))
    if kind == "a .npy file":
        from annstore.tables.readers.ndarray import NpyInput

        return NpyInput(path)
    if kind == "a workbook":
        from annstore.tables.readers.workbook import open_workbook

        return open_workbook(path, hints)
    if kind or members:
        from annstore.tables.readers.gis import open_layer

        return open_layer(path, members or {"": str(kind)}, hints)
    with open(path, "rb") as file:
        return open_stream(file, path, hints, os.path.abspath(path))


def _look_into(path: str) -> tuple[str | None, dict[str, str]]:
    """A zip archive is a workbook, or holds GIS files, whose formats are returned, or else holds CSV."""
    members = {}
    with streams.decompressing(path), zipfile.ZipFile(path) as archive:
        names = streams.members_of(archive)
        if streams.is_workbook(names):
            return "a workbook", {}
        for name in filter(_GIS_NAME.search, names):
            with streams.open_member(archive, name, path) as member:
                if (kind := _format_of(member.read(_HEAD_BYTES))) in _GIS_FORMATS:
                    members[name] = kind
    return None, members


def open_stream(stream: IO[bytes], label: str, hints: Hints, path: str | None = None) -> Input:
    """CSV or an Arrow IPC stream, compressed or not. Without a `path` it can be read only once."""
    with streams.decompressing(label):
        head, content = streams.unpack(stream, label)
        for name, reader in (advice for magic, advice in _FOREIGN.items() if head.startswith(magic)):
            raise InputError(
                f"{label}: {name} files are not read; in Python, read it with {reader} and pass the table"
            )
        kind = _format_of(head)
        if kind == "an Arrow IPC stream" and path is None:
            from annstore.tables.readers.arrow import PipedIpcInput

            return PipedIpcInput(content, label)
        if kind:
            origin = "a stream; give its path" if path is None else "a compressed file; unpack it first"
            raise InputError(f"{label}: {kind} cannot be read from {origin}")
        from annstore.tables.readers.csv.reader import CsvInput

        return CsvInput(content, head, label, hints, path)
