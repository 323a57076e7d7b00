"""Whatever a caller gave as a table, as inputs. Other libraries are recognised by what they offer."""

from __future__ import annotations

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import quantities
from annstore.tables.readers.base import Hints, Input
from annstore.tables.readers.implied import with_implied_columns
from annstore.tables.readers.ndarray import ArrayInput, ColumnsInput


def open_inputs(source: Any, hints: Hints) -> list[Input] | None:
    """None if the source is not a table, and so must be an array of points."""
    if are_geometries(source):
        from annstore.tables.readers.frames import GeometriesInput

        return [GeometriesInput(source)]
    if isinstance(source, np.ndarray):
        return [ArrayInput(source, "a structured array")] if source.dtype.names else None
    if isinstance(source, Input):
        return [source]
    paths = source if isinstance(source, list | tuple) else [source]
    are_paths = bool(paths) and all(isinstance(path, str | os.PathLike) for path in paths)
    if not (are_paths or isinstance(source, io.IOBase) or hasattr(type(source), "file_uris")):
        table = _from_object(source, hints)
        return None if table is None else with_implied_columns([table])
    from annstore.tables.readers import files

    if are_paths:
        return files.open_files([os.fspath(path) for path in paths], hints)
    if hasattr(type(source), "file_uris"):
        return files.open_delta(source, hints)
    if isinstance(source, io.TextIOBase):
        raise InputError("a file object must be open in binary mode")
    return with_implied_columns(
        [files.open_stream(source, str(getattr(source, "name", "the stream")), hints)]
    )


def is_geometry(value: object) -> bool:
    return hasattr(type(value), "wkb_hex") and not hasattr(value, "__len__")  # as shapely's have


def are_geometries(source: Any) -> bool:
    """Whether it is a flat array or a list of those."""
    is_array = (
        getattr(getattr(source, "dtype", None), "kind", None) == "O" and getattr(source, "ndim", 0) == 1
    )
    if not (is_array or isinstance(source, list | tuple)):
        return False
    is_geoseries = hasattr(source, "iloc") and source.dtype.name == "geometry"
    return not is_geoseries and is_geometry(next((value for value in source if value is not None), None))


def _is_beyond_arrow(values: object) -> bool:
    """Arrow would drop astropy's units and masks."""
    return (isinstance(values, np.ndarray) and hasattr(values, "unmasked")) or bool(
        quantities.unit_of(values)
    )


def _from_object(source: Any, hints: Hints) -> Input | None:
    kind = type(source)
    if hasattr(kind, "iloc") and hasattr(kind, "columns"):
        from annstore.tables.readers.frames import DaskInput, PandasInput

        return DaskInput(source) if hasattr(kind, "to_delayed") else PandasInput(source)
    if hasattr(kind, "iloc") and getattr(source.dtype, "name", "") == "geometry":
        return _from_object(source.to_frame(source.name or "geometry"), hints)
    if hasattr(kind, "colnames"):  # An astropy table.
        return ColumnsInput({name: source[name] for name in source.colnames})
    if isinstance(source, Mapping):
        if any(map(_is_beyond_arrow, source.values())):
            return ColumnsInput({str(name): values for name, values in source.items()})
        from annstore.tables.readers.frames import DictInput

        return DictInput(source)
    gives_arrow = ("__arrow_c_stream__", "collect_batches", "scanner", "fetchnumpy")
    if not any(hasattr(kind, method) for method in gives_arrow):
        return _from_mesh(source)
    import pyarrow as pa

    try:
        return _from_arrow(source, hints)
    except (pa.ArrowException, TypeError) as error:
        raise InputError(f"this {kind.__name__} cannot be read as a table: {error}") from None


def _from_mesh(source: Any) -> Input | None:
    if not (hasattr(source, "vertices") and hasattr(source, "faces")):
        return None
    from annstore.tables.readers.mesh import MeshInput

    return MeshInput(source.vertices, source.faces)


def _from_arrow(source: Any, hints: Hints) -> Input:
    import pyarrow as pa

    from annstore.tables.readers.arrow import StreamInput, TableInput

    kind = type(source)
    if isinstance(source, pa.Table):
        return TableInput(source)
    if hasattr(kind, "fetchnumpy"):  # A relation of DuckDB, or a connection as `execute` returns it.
        stream = StreamInput((getattr(source, "to_arrow_reader", None) or source.fetch_record_batch)())
        if hints.is_read_late:
            stream.drain()  # The next statement on its connection would cut it short.
        return stream
    if hasattr(kind, "collect_schema"):  # A polars frame.
        dtypes = {name: str(dtype) for name, dtype in source.collect_schema().items()}
        # Arrow would get the addresses of Python objects, and cannot nest integers of 128 bits.
        if odd := {name for name, dtype in dtypes.items() if dtype == "Object" or "Int128" in dtype[2:]}:
            from annstore.tables.readers.frames import DictInput

            columns = source.lazy().collect().to_dict()
            return DictInput(columns | {name: columns[name].to_list() for name in odd})
        wide = [name for name, dtype in dtypes.items() if dtype.endswith("Int128")]  # They become text.
        frame = source.cast(dict.fromkeys(wide, str)) if wide else source
        table = _from_arrow(frame.collect_batches() if hasattr(kind, "collect") else pa.table(frame), hints)
        table.incidental |= set(wide)
        return table
    if isinstance(source, pa.ChunkedArray) or (hasattr(kind, "dtype") and not hasattr(kind, "columns")):
        return TableInput(pa.table({"point": pa.chunked_array(source)}))
    if isinstance(source, pa.RecordBatch):
        return TableInput(pa.Table.from_batches([source]))
    if hasattr(kind, "scanner"):  # A pyarrow dataset.
        source = source.scanner(batch_readahead=1, fragment_readahead=1).to_reader()
    is_reader = isinstance(source, pa.RecordBatchReader)
    return StreamInput(source if is_reader else pa.RecordBatchReader.from_stream(source))
