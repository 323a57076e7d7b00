"""Whatever a caller gave as a table, as inputs. Other libraries are recognised by what they offer."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import quantities
from annstore.tables.readers.base import SAMPLE_ROWS, Hints, Input
from annstore.tables.readers.implied import with_implied_columns
from annstore.tables.readers.ndarray import ArrayInput, ColumnsInput


def open_inputs(source: Any, hints: Hints) -> list[Input] | None:
    """None if the source is not a table, and so must be an array of points."""
    inputs = _inputs_of(source, hints)
    return None if inputs is None else with_implied_columns(inputs)


def preview(source: Any) -> Any:
    """What may be looked at while another table is read. A DuckDB connection streams one result at a time."""
    return source.limit(SAMPLE_ROWS).to_arrow_table() if hasattr(type(source), "fetchnumpy") else source


def _inputs_of(source: Any, hints: Hints) -> list[Input] | None:
    if isinstance(source, np.ndarray):
        if source.dtype.names is None:
            return None
        return [ArrayInput(source, "a structured array")]
    paths = source if isinstance(source, list | tuple) else [source]
    if paths and all(isinstance(path, str | os.PathLike) for path in paths):
        from annstore.tables.readers.files import open_files

        return open_files([os.fspath(path) for path in paths], hints)
    if hasattr(type(source), "file_uris"):  # A DeltaTable.
        from annstore.tables.readers.files import open_entries
        from annstore.tables.readers.table_formats import read_delta

        found = read_delta(source, source.table_uri)
        return open_entries(found if isinstance(found, list) else [found], hints)
    if isinstance(source, io.IOBase):
        return [_from_file_object(source, hints)]
    table = _from_object(source)
    return None if table is None else [table]


def _from_file_object(file: Any, hints: Hints) -> Input:
    from annstore.tables.readers.files import open_stream

    if isinstance(file, io.TextIOBase):
        raise InputError("a file object must be open in binary mode")
    return open_stream(file, str(getattr(file, "name", "the stream")), hints)


def _is_beyond_arrow(values: Any) -> bool:
    """Arrow would drop astropy's units and masks, and refuses the other byte order."""
    is_foreign = isinstance(values, np.ndarray) and (hasattr(values, "unmasked") or not values.dtype.isnative)
    return is_foreign or quantities.unit_of(values) is not None


def _from_object(source: Any) -> Input | None:
    kind = type(source)
    if hasattr(kind, "iloc") and hasattr(kind, "columns"):
        from annstore.tables.readers.frames import DaskInput, PandasInput

        return DaskInput(source) if hasattr(kind, "to_delayed") else PandasInput(source)
    if hasattr(kind, "iloc") and getattr(source.dtype, "name", "") == "geometry":
        return _from_object(source.to_frame(source.name or "geometry"))
    if hasattr(kind, "colnames"):  # An astropy table.
        return ColumnsInput({name: source[name] for name in source.colnames})
    if isinstance(source, Mapping) and any(map(_is_beyond_arrow, source.values())):
        return ColumnsInput({str(name): values for name, values in source.items()})
    if hasattr(kind, "collect_batches"):  # A polars LazyFrame.
        source = source.collect_batches()
    elif hasattr(kind, "scanner"):  # A pyarrow dataset.
        source = source.scanner(batch_readahead=1, fragment_readahead=1).to_reader()
    elif not (hasattr(kind, "__arrow_c_stream__") or isinstance(source, Mapping)):
        return None
    import pyarrow as pa

    from annstore.tables.readers.arrow import StreamInput, TableInput

    try:
        if isinstance(source, Mapping):
            source = pa.table(dict(source))
        if isinstance(source, pa.RecordBatchReader):
            return StreamInput(source)
        if isinstance(source, pa.ChunkedArray) or (hasattr(kind, "dtype") and not hasattr(kind, "columns")):
            source = pa.table({"point": pa.chunked_array(source)})
        if isinstance(source, pa.Table):
            return TableInput(source)
        if isinstance(source, pa.RecordBatch) or hasattr(kind, "height"):  # A polars frame is in memory too.
            return TableInput(pa.table(source))
        return StreamInput(pa.RecordBatchReader.from_stream(source))
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"this {kind.__name__} cannot be read as a table: {error}") from None
