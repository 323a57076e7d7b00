"""Checks of a Shapefile's parts, for the faults that GDAL reads past in silence."""

from __future__ import annotations

import os
import re
import struct
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.readers import streams

_HEADER_BYTES = 32  # of a .dbf file, and of the description of each of its columns
_DELETED = b"*"
# Spaces or stars stand for no value.
_INTEGER = re.compile(rb"[ \0]*([-+]?\d+(\.0*)?|\**)[ \0]*")


@contextmanager
def _parts(path: str, member: str) -> Iterator[list[Path | zipfile.Path]]:
    with ExitStack() as stack, streams.decompressing(path):
        folder: Path | zipfile.Path = Path(path).parent
        if member:
            archive = stack.enter_context(zipfile.ZipFile(path))
            folder = zipfile.Path(archive, member[: member.rfind("/") + 1])
        stem = Path(member or path).stem
        yield [part for part in folder.iterdir() if part.name[:-4] == stem]


def check_parts(path: str, member: str) -> set[str]:
    """Refuses parts that are cut short or do not agree, and returns their extensions."""
    parts, rows = {}, {}
    with _parts(path, member) as found:
        for part in found:
            stem, extension = part.name[:-4], part.name[-3:]
            if extension.lower() == "shp" or extension in (extension.lower(), extension.upper()):
                parts[extension.lower()] = part
            elif extension.lower() in ("shx", "dbf", "prj", "cpg"):
                warn(f"{path}: {part.name} is not read; rename it to {stem}.{extension.lower()}")
        if "shx" not in parts:
            raise InputError(f"{path}: its .shx file is missing")
        if "dbf" not in parts:
            warn(f"{path}: it has no .dbf file, so the points have no other columns; put it beside the .shp")
        for kind in parts.keys() & {"shp", "shx", "dbf"}:
            with parts[kind].open("rb") as file:
                head, size = file.read(_HEADER_BYTES).ljust(_HEADER_BYTES), file.seek(0, os.SEEK_END)
            count, start, width = struct.unpack_from("<IHH", head, 4)
            stated = start + count * width if kind == "dbf" else 2 * struct.unpack_from(">I", head, 24)[0]
            if size < stated:
                raise InputError(f"{path}: its .{kind} file is cut short")
            rows[kind] = count if kind == "dbf" else (stated - 100) // 8  # An .shx has 8 bytes a shape.
    if rows.get("dbf", rows["shx"]) != rows["shx"]:
        raise InputError(f"{path}: it has {rows['shx']:,} shapes, but its .dbf file has {rows['dbf']:,} rows")
    return set(parts)


def first_misfit(path: str, member: str, integers: Mapping[int, str]) -> tuple[str, str] | None:
    """A column and a cell of it that is no integer. `integers` has the columns to check, by position."""
    with (
        _parts(path, member) as found,
        next(p for p in found if p.name[-3:] in ("dbf", "DBF")).open("rb") as file,
    ):
        count, start, width = struct.unpack_from("<IHH", file.read(_HEADER_BYTES), 4)
        sizes = file.read(start - _HEADER_BYTES)[16::_HEADER_BYTES]
        # A row starts with the mark of deletion.
        cells = {name: slice(1 + sum(sizes[:at]), 1 + sum(sizes[: at + 1])) for at, name in integers.items()}
        for row in (file.read(width) for _ in range(count)):
            for name, cell in cells.items():
                if not _INTEGER.fullmatch(row[cell]) and not row.startswith(_DELETED):
                    return name, repr(row[cell].strip().decode(errors="replace"))
    return None
