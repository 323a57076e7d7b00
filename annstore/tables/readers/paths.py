"""Paths, folders and patterns to the files that are the data."""

from __future__ import annotations

import errno
import glob
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import PurePath
from urllib.parse import unquote, urlsplit

from annstore.errors import InputError
from annstore.notes import warn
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
        return _files_of_folder(path)
    if path != "-" and is_part_of_an_index(path):
        raise InputError(f"{path}: this is an index or its lock file, not a table; `export` makes one of it")
    if path == "-" or os.path.exists(path):
        return [path]
    files: list[str] = []
    walked: set[str] = set()
    for match in in_order(glob.iglob(path, recursive=True)):
        if not _has_hidden_part(match, path) and not is_part_of_an_index(match):
            files += in_order(filter(_is_table, _walk(match, walked))) if os.path.isdir(match) else [match]
    if not files:
        cause = "No table matches this pattern" if re.search(r"[*?[]", path) else os.strerror(errno.ENOENT)
        raise FileNotFoundError(errno.ENOENT, cause, path)
    return list(dict.fromkeys(files))


def _files_of_folder(folder: str) -> list[str]:
    found = in_order(_walk(folder, set()))
    tables, others = list(filter(_is_table, found)), list(filter(_PACKAGED_NAME.search, found))
    if tables and others:
        warn(f"{others[0]} is passed over, since its folder has other tables; name it to have it read")
    if not (tables or others):
        raise InputError(f"{folder}: the folder holds no Parquet, Arrow, CSV, .npy, workbook or GIS files")
    return tables or others


def warn_of_repeats(files: Sequence[str]) -> None:
    repeated = [file for file, count in Counter(map(os.path.realpath, files)).items() if count > 1]
    if repeated:
        more = f", and so are {len(repeated) - 1:,} more files" if len(repeated) > 1 else ""
        warn(f"{repeated[0]} is reached more than once, and is read each time{more}; name each file once")


def in_order(paths: Iterable[str]) -> list[str]:
    """Puts part.2 before part.10."""

    def natural(path: str) -> list[str | int]:
        return [int(run) if at % 2 else run for at, run in enumerate(re.split(r"([0-9]+)", path))]

    return sorted(paths, key=natural)


def head(path: str, size: int) -> bytes:
    with open(path, "rb") as file:
        return file.read(size)


def _hidden(name: str) -> bool:
    return name.startswith((".", "~$")) or (name.startswith("_") and "=" not in name)


def _has_hidden_part(match: str, pattern: str) -> bool:
    """A part is no longer hidden if the pattern spells its mark, as in `_temporary/*`."""
    spelt = [part for part in PurePath(pattern).parts if _hidden(part)]
    return any(
        _hidden(part) and not any(part == named or PurePath(part).match(named) for named in spelt)
        for part in PurePath(match).parts
    )


def _is_table(path: str) -> bool:
    """Hive and Impala write Parquet with no extension."""
    return bool(_TABLE_NAME.search(path)) or (os.path.isfile(path) and head(path, len(PARQUET)) == PARQUET)


def _walk(folder: str, walked: set[str]) -> Iterator[str]:
    """A folder counts once, however many symbolic links lead to it."""
    if os.path.realpath(folder) in walked:
        return
    walked.add(os.path.realpath(folder))
    with os.scandir(folder) as entries:
        visible = [entry for entry in entries if not _hidden(entry.name)]
    for entry in sorted(visible, key=lambda entry: (entry.is_symlink(), entry.name)):
        if entry.is_dir():
            yield from _walk(entry.path, walked)
        elif not is_part_of_an_index(entry.path):
            yield entry.path
