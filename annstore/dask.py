"""Nearest-site joins on a Dask DataFrame."""

from __future__ import annotations

import atexit
import operator
import os
import threading
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Unpack

try:
    import dask
    import dask.dataframe
    import pandas
except ImportError as error:
    raise ImportError("annstore.dask needs the dask extra: pip install 'annstore[dask]'") from error

import annstore
from annstore.api.index import Index, with_stream
from annstore.api.types import AnyDistance, QueryKeywords, Size
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.options.calls import QueryOptions
from annstore.querying.tables import open_queries
from annstore.querying.windows import TableQuery
from annstore.tables.readers.frames import PandasInput
from annstore.tables.sources import Source

if TYPE_CHECKING:
    import pyarrow as pa

__all__ = ["query"]

_MAX_OPEN_INDEXES = 8
# The indexes that this process has open, the least recently used first, each with its file's identity.
_open_indexes: dict[str, tuple[tuple[int, ...], Index]] = {}
_opening = threading.Lock()
atexit.register(_open_indexes.clear)


def query(
    path: str | os.PathLike[str],
    frame: dask.dataframe.DataFrame,
    k: int = 1,
    *,
    distance: AnyDistance | None = None,
    cache: Size = "256MB",
    immutable: bool = False,
    **options: Unpack[QueryKeywords],
) -> dask.dataframe.DataFrame:
    """Find the nearest sites of each row of a Dask frame, lazily.

    Args:
        path: Where every worker finds the index. Each opens it once.
        frame: The queries.
        k, options: As for `Index.query_table`. `groups` and `skip` must be names of columns.
        distance, cache, immutable: As for `annstore.open`.

    Returns:
        A frame with the rows and columns of `query_table`. `query` counts rows through the whole frame.

    >>> annstore.build("a.ann", {"x": [0, 3], "y": [0, 0]}).close()
    >>> homes = dask.dataframe.from_dict({"x": [1, 2], "y": [0, 0]}, npartitions=2)
    >>> annstore.dask.query("a.ann", homes).compute()["id"].tolist()
    [0, 1]
    """
    if not isinstance(frame, dask.dataframe.DataFrame):
        raise InputError(f"frame must be a Dask DataFrame, not {type(frame).__name__}; use Index.query_table")
    for name in ("groups", "skip"):
        if not isinstance(options.get(name), str | None):
            raise InputError(f"with Dask, {name} must be the name of a column of the frame")
    path = os.path.abspath(path)
    token = dask.base.tokenize(path, distance, cache, immutable)
    join = _Join(path, distance, cache, immutable, token, QueryOptions.parse(k, **options))
    partitions = frame.to_delayed()
    # Where only the workers have a copy of the index, one of them makes the plan.
    source, schema = (
        join.plan(frame) if os.path.exists(path) else dask.delayed(join.plan)(partitions[0]).compute()
    )
    join = replace(join, source=source, schema=schema)
    shared = dask.delayed(join, traverse=False)
    answers, first_row = [], 0
    for number, partition in enumerate(partitions):
        answer = dask.delayed(_Join.answer)(shared, partition, number)
        # A running sum, so that no partition waits for those after it.
        answers.append(dask.delayed(_renumber)(answer, first_row))
        first_row = dask.delayed(operator.add)(first_row, dask.delayed(len)(partition))
    return dask.dataframe.from_delayed(answers, meta=join.to_pandas(schema.empty_table()), verify_meta=False)


@dataclass(frozen=True)
class _Join:
    path: str
    distance: AnyDistance | None
    cache: Size
    immutable: bool
    token: str
    options: QueryOptions = field(repr=False)
    # The plan of the whole frame, by which every partition is read, and the columns of the results.
    source: Source | None = field(default=None, repr=False)
    schema: pa.Schema | None = field(default=None, repr=False)

    def plan(self, frame: dask.dataframe.DataFrame | pandas.DataFrame) -> tuple[Source, pa.Schema]:
        def plan(reader: SiteReader) -> tuple[Source, pa.Schema]:
            source = open_queries(reader.state, frame, self.options)
            with TableQuery(reader, source, self.options).stream() as rows:
                return replace(source, tables=()), rows.schema

        with self._open() as index:
            return with_stream(index, plan)

    def answer(self, partition: pandas.DataFrame, number: int) -> pandas.DataFrame:
        assert self.source and self.schema
        if partition.empty:
            return self.to_pandas(self.schema.empty_table())
        source = replace(self.source, tables=[PandasInput(partition, f"partition {number}")])
        with with_stream(
            self._index(), lambda reader: TableQuery(reader, source, self.options).stream()
        ) as rows:
            return self.to_pandas(rows.read_all().cast(self.schema))

    def to_pandas(self, table: pa.Table) -> pandas.DataFrame:
        """Arrow-backed where NumPy would change type with the data, as integers do when one is null."""

        def dtype(kind: pa.DataType) -> pandas.ArrowDtype | None:
            usual = str(kind) in ("float", "double", "string", "large_string", "string_view")
            return None if usual else pandas.ArrowDtype(kind)

        question = self.options.question
        never_null = (
            ["query"] if question.is_left else [name for name in question.columns if name != "distance"]
        )
        never_null = [name for name in never_null if str(table[name].type) == "int64"]  # but for keys
        return table.to_pandas(types_mapper=dtype).astype(dict.fromkeys(never_null, "int64"))

    def _open(self) -> Index:
        return annstore.open(self.path, distance=self.distance, cache=self.cache, immutable=self.immutable)

    def _index(self) -> Index:
        status = os.stat(self.path)
        # An open index sees commits by itself, but not a new file, nor a change if it is immutable.
        identity = (status.st_dev, status.st_ino, status.st_mtime_ns * self.immutable)
        with _opening:
            entry = _open_indexes.pop(self.token, None)
            if entry is None or entry[0] != identity:
                del entry  # Dropped and not closed, since another thread may still be querying it.
                entry = identity, self._open()
            _open_indexes[self.token] = entry
            if len(_open_indexes) > _MAX_OPEN_INDEXES:
                del _open_indexes[next(iter(_open_indexes))]
            return entry[1]


def _renumber(answer: pandas.DataFrame, first_row: int) -> pandas.DataFrame:
    return answer.assign(query=answer["query"] + first_row)
