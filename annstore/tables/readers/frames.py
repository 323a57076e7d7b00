"""pandas, GeoPandas and Dask frames, read one column and one slice at a time.

Their own Arrow streams convert every column at once, and fail on one that is not even wanted.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import vectors
from annstore.tables.columns.arrow_types import field_of, plain
from annstore.tables.columns.layout import Column
from annstore.tables.readers.base import (
    SAMPLE_ROWS,
    Chunk,
    Input,
    Piece,
    batch_rows,
    even_pieces,
    row_bytes,
    spans,
)

_CONVERSION_ERRORS = (pa.ArrowException, OverflowError, TypeError, ValueError)


class PandasInput(Input):
    rows: int | None

    def __init__(self, frame: Any, label: str = "") -> None:
        self._frame, self.label, self.rows = frame, label, len(frame)
        self.names = [str(name) for name in frame.columns]
        self.incidental = frozenset(str(name) for name in frame.index.names if name is not None) - set(
            self.names
        )
        self.names += sorted(self.incidental)

    def _series(self, name: str) -> Any:
        frame = self._frame
        if name in self.incidental:
            level = [str(level) for level in frame.index.names].index(name)
            return frame.index.get_level_values(level).to_series()
        if name not in self.names:
            raise InputError(self.complain(f"there is no column {name!r}"))
        return frame.iloc[:, self.names.index(name)]

    def _convert(self, name: str, series: Any, kind: pa.DataType | None = None) -> pa.Array:
        try:
            if series.dtype.name == "geometry":
                return pa.array(_geometries(series).to_wkb(flavor="iso"), pa.binary())
            if isinstance(series.dtype, np.dtype) and not series.dtype.isnative:  # as FITS files give them
                series = series.astype(series.dtype.newbyteorder("="))
            if series.dtype == object and _holds_shapes(series):
                return pa.array([getattr(shape, "wkb", None) for shape in series], pa.binary())
            array = pa.array(series, kind if series.dtype == object else None, from_pandas=True)
        except _CONVERSION_ERRORS as error:
            raise InputError(
                self.complain(f"column {name!r} does not hold one type of value: {error}")
            ) from None
        return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array

    def describe(self, name: str, role: str) -> Column:
        series = self._series(name)
        head = series.iloc[:SAMPLE_ROWS]
        if series.dtype.name == "geometry":
            field = pa.table(_geometries(head).rename(name).to_frame().to_arrow(index=False)).field(name)
            return vectors.describe(pa.schema([field]), name, role, lambda: self._convert(name, head))
        kind = None
        if series.dtype == object:
            # Any row may be the first that needs a float, or that is not null.
            step = 1 << 16
            found = [
                self._convert(name, series.iloc[at : at + step]).type for at in range(0, len(series), step)
            ]
            schemas = [pa.schema([(name, kind)]) for kind in found or [pa.null()]]
            try:
                kind = pa.unify_schemas(schemas, promote_options="permissive")[0].type
            except pa.ArrowException as error:
                raise InputError(self.complain(f"column {name!r} mixes types: {error}")) from None
            head = series.dropna().iloc[:SAMPLE_ROWS]
        sample = self._convert(name, head, kind)
        return vectors.describe(pa.schema([(name, sample.type)]), name, role, lambda: sample)

    def holds_numbers(self, name: str) -> bool:
        try:
            return super().holds_numbers(name)
        except InputError:
            return False

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        return even_pieces(len(self._frame), row_bytes(columns), part_bytes)

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        wanted = [(column.name, self._series(column.name), field_of(column).type) for column in columns]

        def convert(rows: slice) -> list[pa.Array]:
            return [plain(self._convert(name, series.iloc[rows], kind)) for name, series, kind in wanted]

        head = convert(slice(piece.first_row, piece.first_row + SAMPLE_ROWS))
        size = row_bytes(columns) + sum(array.nbytes / max(1, len(array)) for array in head)
        for rows in spans(piece, batch_rows(batch_bytes, size)):
            yield Chunk(rows.stop - rows.start, convert(rows))


class DaskInput(Input):
    """Each partition is a piece, whose key is the delayed partition."""

    portable = True
    is_lazy = True

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._meta = PandasInput(frame._meta)
        self.names, self.incidental = self._meta.names, self._meta.incidental

    def describe(self, name: str, role: str) -> Column:
        described = self._meta.describe(name, role)
        if 0 in described.shape or described.geo is not None or pa.types.is_null(field_of(described).type):
            # The length of a list, or the type of an object, shows only in the data.
            for number in range(self._frame.npartitions):
                head = self._select([name]).partitions[number].map_partitions(_first_rows).compute()
                if len(head):
                    return PandasInput(head).describe(name, role)
        if pa.types.is_dictionary(field_of(described).type) and not self._frame[name].cat.known:
            sample = pa.nulls(0, pa.large_string())
            return vectors.describe(pa.schema([(name, sample.type)]), name, role, lambda: sample)
        return described

    def _select(self, names: Sequence[str]) -> Any:
        return self._frame[[column for column in self._frame.columns if str(column) in names]]

    def pieces(self, columns: Sequence[Column], part_bytes: int) -> list[Piece]:
        partitions = self._select([column.name for column in columns]).to_delayed()
        # Each comes with the graph of the whole frame, and needs only its own tasks.
        graph = dict(partitions[0].dask) if partitions else {}
        return [Piece(_alone(lazy, graph)) for lazy in partitions]

    def reader_of(self, piece_number: int) -> DaskInput:
        """A copy that names one partition, and pickles without the frame."""
        alone = copy.copy(self)
        alone.label, alone._frame = f"partition {piece_number}", None
        return alone

    def read(self, columns: Sequence[Column], piece: Piece, batch_bytes: int) -> Iterator[Chunk]:
        partition = piece.key
        frame = partition.compute() if hasattr(type(partition), "__dask_graph__") else partition
        return PandasInput(frame, self.label).read(columns, replace(piece, rows=len(frame)), batch_bytes)


def _geometries(series: Any) -> Any:
    import geopandas  # Loaded already, since the column has its type.

    return geopandas.GeoSeries(series)


def _holds_shapes(series: Any) -> bool:
    """Whether its objects are shapely's."""
    return hasattr(type(next(iter(series.iloc[:SAMPLE_ROWS].dropna()), None)), "wkb")


def _first_rows(frame: Any) -> Any:
    return frame.dropna().head(SAMPLE_ROWS)


def _alone(lazy: Any, graph: dict[Any, Any]) -> Any:
    tasks, waiting = {}, [lazy.key]
    while waiting:
        key = waiting.pop()
        if key not in tasks and key in graph:
            if not hasattr(graph[key], "dependencies"):
                return lazy
            tasks[key] = graph[key]
            waiting.extend(graph[key].dependencies)
    return type(lazy)(lazy.key, tasks)
