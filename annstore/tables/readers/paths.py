"""Paths, folders and patterns to the files that are the data."""

from __future__ import annotations

import errno
import glob
import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from urllib.parse import unquote, urlsplit

from annstore.errors import InputError
from annstore.notes import note
from annstore.storage.recognise import is_part_of_an_index

_TABLE_NAME = re.compile(
    r"\.(parquet|parq|pq|geoparquet|arrows?|feather|ipc|npy|(csv|tsv)(\.(gz|bz2|xz|zst|lz4|zip))?)$", re.I
)
# These are a folder's data only if it has no other.
_PACKAGED_NAME = re.compile(r"\.(xlsx?|ods|shp|gpkg|geojson)$", re.I)
# The magic and the first byte of a page header, so that a CSV column may be called PAR1.
PARQUET = b"PAR1\x15"


def local(path: str) -> str:
    if path == "-" or os.path.exists(path):
        return path
    if re.match(r"file:(//(localhost)?)?/(?!/)", path, re.I):
        return unquote(urlsplit(path, allow_fragments=False).path)
    if re.match(r"\w+://", path):
        raise InputError(f"{path}: only local files are read; pass a remote table as an Arrow stream")
    return os.path.expanduser(path)


def expand(path: str) -> list[str]:
    if os.path.isdir(path):
        files, others = (
            in_order(_walk(path)),
            [file for file in _walk(path, _PACKAGED_NAME) if _PACKAGED_NAME.search(file)],
        )
        if files and others:
            note(f"{min(others)} is passed over, since its folder has other tables; name it to have it read")
        if not (files := files or in_order(iter(others))):
            raise InputError(f"{path}: the folder holds no Parquet, Arrow, CSV, .npy, workbook or GIS files")
        return files
    if path != "-" and is_part_of_an_index(path):
        raise InputError(f"{path}: this is an index or its lock file, not a table; `export` makes one of it")
    if path == "-" or os.path.exists(path):
        return [path]
    files = [
        file
        for match in in_order(glob.iglob(path, recursive=True))
        if not _has_hidden_part(match, path) and not is_part_of_an_index(match)
        for file in (in_order(_walk(match)) if os.path.isdir(match) else [match])
    ]
    if not files:
        cause = "No table matches this pattern" if re.search(r"[*?[]", path) else os.strerror(errno.ENOENT)
        raise FileNotFoundError(errno.ENOENT, cause, path)
    return list(dict.fromkeys(files))


def note_repeats(files: Sequence[str]) -> None:
    repeated = [file for file, count in Counter(map(os.path.realpath, files)).items() if count > 1]
    if repeated:
        more = f", and so are {len(repeated) - 1:,} more files" * (len(repeated) > 1)
        note(f"{repeated[0]} is reached more than once, and is read each time{more}")


def in_order(paths: Iterator[str]) -> list[str]:
    """Puts part.2 before part.10."""

    def natural(path: str) -> list[str | int]:
        return [int(run) if at % 2 else run for at, run in enumerate(re.split(r"([0-9]+)", path))]

    return sorted(paths, key=natural)


def head(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(8)


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _has_hidden_part(match: str, pattern: str) -> bool:
    """A part is no longer hidden if the pattern spells its mark, as in `_temporary/*`."""
    spelt = [part for part in PurePath(pattern).parts if _hidden(part)]
    return any(
        _hidden(part) and not any(part == named or PurePath(part).match(named) for named in spelt)
        for part in PurePath(match).parts
    )


def _walk(folder: str, named: re.Pattern[str] = _TABLE_NAME) -> Iterator[str]:
    with os.scandir(folder) as entries:
        visible = [entry for entry in entries if not _hidden(entry.name)]
    for entry in visible:
        if entry.is_dir():
            yield from _walk(entry.path, named)
        elif is_part_of_an_index(entry.path):
            continue
        elif named.search(entry.name) or (entry.is_file() and head(entry.path).startswith(PARQUET)):
            yield entry.path  # Hive and Impala write Parquet with no extension.
