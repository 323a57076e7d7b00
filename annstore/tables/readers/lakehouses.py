"""Folders whose log says which of their files count: Delta tables and their kin."""

from __future__ import annotations

import glob
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote

from annstore.errors import InputError
from annstore.notes import warn
from annstore.tables.readers import paths
from annstore.tables.readers.base import Input

if TYPE_CHECKING:
    import deltalake
    import pyarrow as pa

_DELTA_LOG = "_delta_log"
# By what its folder holds: each format's name, and how to read it.
_FORMATS = {
    _DELTA_LOG: ("a Delta table", "to read it, give the table's own folder, with the [delta] extra"),
    "metadata/*.metadata.json": ("an Iceberg table", "pass pyiceberg's table.scan().to_arrow_batch_reader()"),
    ".hoodie": ("a Hudi table", "pass the Arrow table that the package hudi reads"),
    "snapshot/snapshot-*": ("a Paimon table", "pass the Arrow reader that pypaimon gives"),
    "_spark_metadata": ("the output of a Spark stream", "pass Spark's read.parquet(folder).toArrow()"),
}
# A table's files, each with the values of the columns that it lacks. Or its rows, where files would mislead.
Contents: TypeAlias = "dict[str, dict[str, pa.Scalar]] | Input"


def delta_in(folder: str) -> Contents | None:
    """None for any path but a Delta table's, and without the extra."""
    if not os.path.isdir(os.path.join(folder, _DELTA_LOG)):
        return None
    try:
        import deltalake
    except ImportError:
        return None
    real = Path(folder).resolve()
    with _reading(folder), ExitStack() as stack:
        root = real
        if "%" in str(real):  # deltalake would decode it, and so open another folder.
            root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            for entry in real.iterdir():
                (root / entry.name).symlink_to(entry)
        return contents_of(deltalake.DeltaTable(root.as_uri()), folder, str(real), is_fleeting=root != real)


@contextmanager
def _reading(label: str) -> Iterator[None]:
    from deltalake.exceptions import DeltaError

    try:
        yield
    except BaseException as error:
        is_panic = type(error).__name__ == "PanicException"  # Rust's, which no module exports
        if is_panic and "fork" in str(error).lower():
            raise InputError(
                f"{label}: deltalake cannot run in a forked process once its parent has used it; "
                "start the process with multiprocessing's 'spawn' method"
            ) from None
        if is_panic or isinstance(error, DeltaError):
            raise InputError(f"{label}: cannot be read as a Delta table: {error}") from None
        raise


def contents_of(table: deltalake.DeltaTable, label: str, folder: str, is_fleeting: bool = False) -> Contents:
    """If the table `is_fleeting`, it can be read only during this call."""
    import pyarrow as pa

    from annstore.tables.readers.arrow import StreamInput

    with _reading(label):
        keys = table.metadata().partition_columns
        files, added = {}, pa.table(table.get_add_actions(flatten=True))
        # A file lacks the columns that were added after it.
        nulls = {field.name: pa.scalar(None, field.type) for field in pa.schema(table.schema().to_arrow())}
        for row, name in enumerate(added["path"].to_pylist()):
            partition = {key: added[f"partition.{key}"][row] for key in keys}
            files[os.path.join(folder, unquote(name))] = nulls | partition
        # Later versions of the protocol may delete rows of a file, or rename its columns.
        if files and table.protocol().min_reader_version == 1 and all(map(os.path.isfile, files)):
            return {path: files[path] for path in paths.in_order(files)}
        rows = StreamInput(pa.RecordBatchReader.from_stream(table.scan()), label)
        if is_fleeting:
            rows.drain()
    warn(
        f"{label}: deltalake gives this table's rows in no fixed order, so identify them by a column, "
        "not by number"
    )
    rows.incidental = frozenset(keys)
    return rows


def warn_of_unread_logs(files: Sequence[str]) -> None:
    folders = {
        above for folder in set(map(os.path.dirname, files)) for above in Path(folder, "_").resolve().parents
    }
    for folder in sorted(folders):
        for mark, (name, advice) in _FORMATS.items():
            if next(glob.iglob(mark, root_dir=folder), None):
                warn(
                    f"{folder} is {name}, but its log is not read, "
                    f"so rows that it has dropped may be read too; {advice}"
                )
