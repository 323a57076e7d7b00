"""Dicts of columns, and frames of pandas, GeoPandas and Dask.

A column is converted when it is first needed. A frame's own Arrow stream converts them all, and fails on one
that is not even wanted.
"""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import geo, objects
from annstore.tables.columns.arrow_types import (
    field_of,
    is_bytes,
    is_text,
    kept_column,
    plain,
    plain_type,
    types,
)
from annstore.tables.columns.conform import conform
from annstore.tables.columns.layout import Column
from annstore.tables.readers.arrow import ArrowInput
from annstore.tables.readers.base import SAMPLE_ROWS, Chunk, Fragment, Input, common_length

if TYPE_CHECKING:
    import dask.dataframe
    import pandas as pd
    from dask.delayed import Delayed


class DictInput(ArrowInput):
    def __init__(self, columns: Mapping[str, object]) -> None:
        self._given = {str(name): values for name, values in columns.items()}
        self.names, self._converted = list(self._given), dict[str, pa.ChunkedArray]()
        self.rows = common_length(len(one) if isinstance(one, Sized) else None for one in columns.values())

    def _values(self, name: str) -> object:
        return self._given[name]

    def column(self, name: str) -> pa.ChunkedArray:
        if name not in self._converted:
            try:
                self._converted[name] = _to_arrow(self._values(name))
            except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
                raise InputError(self.complain(f"column {name!r} cannot be read: {error}")) from None
        return self._converted[name]

    def _field(self, name: str) -> pa.Field:
        return pa.field(name, self.column(name).type)

    def _batches(
        self, names: list[str], fragment: Fragment | None, batch_bytes: int
    ) -> Iterable[pa.RecordBatch]:
        return pa.table(list(map(self.column, names)), names).to_reader()


class GeometriesInput(DictInput):
    """An array or a list of shapely's geometries, as the column `geometry`."""

    def __init__(self, shapes: Any) -> None:
        super().__init__({"geometry": shapes})
        crs = getattr(shapes, "crs", None)  # as an array of GeoPandas has
        self._geometry = geo.wkb_field("geometry", crs and crs.to_json_dict())
        self.geometries = geo.geometries(pa.schema([self._geometry]))[0]
        try:
            self._converted["geometry"] = _as_wkb(shapes)
        except TypeError:
            raise InputError("an array of geometries must hold nothing but those, and None") from None

    def _field(self, name: str) -> pa.Field:
        return self._geometry


def _as_wkb(values: object) -> pa.ChunkedArray:
    import shapely

    shapes = np.asarray(values, object)
    parts = np.array_split(shapes, 1 + len(shapes) // 65_536)  # so that few Python bytes exist at once
    return pa.chunked_array([shapely.to_wkb(part, flavor="iso") for part in parts], pa.binary())


def _to_arrow(values: Any) -> pa.ChunkedArray:
    dtype = getattr(values, "dtype", None)
    if getattr(dtype, "name", None) == "geometry":
        return _as_wkb(values)
    if isinstance(values, list | tuple) or (isinstance(dtype, np.dtype) and dtype.kind == "O"):
        is_pandas = hasattr(values, "iloc")
        cells = list(values.to_numpy(object, na_value=None) if is_pandas else values)
        if hasattr(type(next((cell for cell in cells if cell is not None), None)), "wkb"):  # shapely's
            cells = [getattr(shape, "wkb", None) for shape in cells]
        return pa.chunked_array([objects.to_arrow(cells, is_nan_null=is_pandas)])
    if isinstance(dtype, np.dtype) and not dtype.isnative:  # as FITS files give them
        values = values.astype(dtype.newbyteorder("="))
    if isinstance(values, np.ndarray) and values.ndim == 2:  # a vector for each row
        return pa.chunked_array(
            [pa.FixedSizeListArray.from_arrays(pa.array(values.ravel()), values.shape[1])]
        )
    is_arrow = hasattr(values, "__arrow_c_stream__") and not hasattr(values, "iloc")
    array = pa.chunked_array(values) if is_arrow else pa.array(values)
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


class PandasInput(DictInput):
    """A level of the index that has a name is a column too."""

    def __init__(self, frame: pd.DataFrame, label: str = "") -> None:
        self._frame, self.label, self.rows, self._converted = frame, label, len(frame), {}
        self.names = [str(name) for name in frame.columns]
        self._positions = {name: position for position, name in enumerate(self.names)}
        self._levels = {str(name): level for level, name in enumerate(frame.index.names) if name is not None}
        self.incidental = frozenset(self._levels) - set(self.names)
        self._geometry_fields = {
            name: geo.wkb_field(name, (crs := self._values(name).array.crs) and crs.to_json_dict())
            for name, dtype in zip(self.names, frame.dtypes, strict=True)
            if dtype.name == "geometry"
        }
        self.geometries = geo.geometries(pa.schema(self._geometry_fields.values()))[0]
        active = getattr(frame, "active_geometry_name", None)
        if active is not None and str(active) in self.geometries:
            self.primary_geometry = str(active)
        self.names += sorted(self.incidental)

    def _values(self, name: str) -> pd.Series:
        if name in self._positions:
            return self._frame.iloc[:, self._positions[name]]
        if name not in self._levels:
            raise InputError("there is no such column")
        return self._frame.index.get_level_values(self._levels[name]).to_series()

    def _field(self, name: str) -> pa.Field:
        return self._geometry_fields.get(name) or super()._field(name)

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        """A partition of a Dask frame need not have the types that the frame declares."""
        for chunk in super().read(columns, fragment, batch_bytes):
            for position, column in enumerate(columns):
                values: pa.Array = chunk.columns[position]
                kind = plain_type(field_of(column).type)
                if plain_type(values.type) != kind:
                    chunk.columns[position], faults = conform(plain(values), kind)
                    for cause in faults.values():
                        raise InputError(
                            self.complain(
                                f"column {column.name!r}: {cause}; give it one type in the frame's meta"
                            )
                        )
            yield chunk


class DaskInput(Input):
    """Each partition is a fragment, whose key is the delayed partition."""

    portable = True
    is_lazy = True

    def __init__(self, frame: dask.dataframe.DataFrame) -> None:
        self._frame, self._meta = frame, PandasInput(frame._meta)
        self.names, self.incidental = self._meta.names, self._meta.incidental
        self.geometries, self.primary_geometry = self._meta.geometries, self._meta.primary_geometry

    def describe(self, name: str, role: str) -> Column:
        described = self._meta.describe(name, role)
        kind = field_of(described).type
        may_be_geometries = described.geo is not None or (
            role == "coords" and (is_text(kind) or is_bytes(kind))
        )
        if 0 in described.shape or may_be_geometries or types.is_null(kind):
            # The length of a list, the kind of a geometry or the type of an object shows only in the data.
            return PandasInput(self._head([name])).describe(name, role)
        if role != "ids" and types.is_dictionary(kind) and not self._frame[name].cat.known:
            return kept_column(name, pa.large_string(), role)
        return described

    def _select(self, names: Sequence[str]) -> dask.dataframe.DataFrame:
        wanted = set(names)
        return self._frame[[column for column in self._frame.columns if str(column) in wanted]]

    def _head(self, names: Sequence[str]) -> pd.DataFrame:
        """The first rows that have values, from the first partition that has any."""
        for number in range(self._frame.npartitions):
            head = self._select(names).partitions[number].map_partitions(_first_rows).compute()
            if len(head):
                return head
        return self._frame._meta

    def fragments(self, columns: Sequence[Column], part_bytes: int) -> list[Fragment]:
        partitions = self._select([column.name for column in columns]).to_delayed()
        # Each comes with the graph of the whole frame, and needs only its own tasks.
        graph = dict(partitions[0].dask) if partitions else {}
        return [Fragment(_alone(lazy, graph)) for lazy in partitions]

    def partition(self, number: int) -> DaskInput:
        """A copy that names one partition, and pickles without the frame."""
        alone = copy.copy(self)
        alone.label = f"partition {number}"
        del alone._frame
        return alone

    def read(self, columns: Sequence[Column], fragment: Fragment | None, batch_bytes: int) -> Iterator[Chunk]:
        rows: Any = self._head([column.name for column in columns]) if fragment is None else fragment.key
        frame = rows.compute() if hasattr(type(rows), "__dask_graph__") else rows
        return PandasInput(frame, self.label).read(columns, fragment, batch_bytes)


def _first_rows(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.dropna().head(SAMPLE_ROWS)


def _alone(lazy: Delayed, graph: Mapping[object, object]) -> Delayed:
    tasks, waiting = {}, [lazy.key]
    while waiting:
        key = waiting.pop()
        if key not in tasks and key in graph:
            if not hasattr(task := graph[key], "dependencies"):
                return lazy
            tasks[key] = task
            waiting.extend(task.dependencies)
    return type(lazy)(lazy.key, tasks)
