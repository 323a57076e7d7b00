"""The types of the public functions' arguments."""

import os
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Any, Literal, Protocol, TypeAlias, TypedDict

from numpy.typing import ArrayLike, NDArray

from annstore.construct.job import Executor as Executor
from annstore.distances.space import Distance


class ArrowStream(Protocol):
    """A table or a reader of pyarrow, pandas, polars, DuckDB and their kin."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class Frame(Protocol):
    """A lazy frame of Dask or polars, or a table of astropy."""

    @property
    def columns(self) -> Any: ...


class Dataset(Protocol):
    """A dataset of pyarrow, or a table of deltalake."""

    @property
    def schema(self) -> Any: ...


class CsvSettings(TypedDict, total=False):
    """What is not given is detected."""

    delimiter: str | None
    decimal: Literal[".", ","] | None
    thousands: str | None
    encoding: str | None
    header_line: int | None
    quote: str | None
    types: str | Mapping[str, str] | None


PathLike: TypeAlias = str | os.PathLike[str]
Points: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | ArrowStream | Frame
Table: TypeAlias = Points | PathLike | Sequence[PathLike] | IO[bytes] | Dataset
Columns: TypeAlias = str | Sequence[str]
# Names of columns, or an array with a row for each of the table's.
PerRow: TypeAlias = Columns | ArrayLike
Ids: TypeAlias = ArrayLike | Collection[int]
Labels: TypeAlias = ArrayLike | Sequence[int | str | None]
Period: TypeAlias = float | Sequence[float] | NDArray[Any]
# Bytes, or text such as "512MB".
Size: TypeAlias = int | str
Switch: TypeAlias = bool | Literal["auto"]
Mode: TypeAlias = Literal["r", "r+"]
How: TypeAlias = Literal["inner", "left"]
DistanceName: TypeAlias = Literal[
    "euclidean",
    "sqeuclidean",
    "manhattan",
    "chebyshev",
    "geographic",
    "mahalanobis",
    "sqmahalanobis",
    "ellipsoid",
    "kl",
    "reverse-kl",
    "itakura-saito",
    "reverse-itakura-saito",
    "jensen-shannon",
    "hellinger",
    "cosine",
]
# Any other text is "minkowski:P".
AnyDistance: TypeAlias = DistanceName | str | Distance


class QueryKeywords(TypedDict, total=False):
    """Those of `Index.query_table`."""

    coords: Columns | None
    radius: float | None
    count: bool
    how: How
    ties: bool
    eps: float | None
    max_distance: float
    allow: Ids | None
    exclude: Ids | None
    skip: PerRow | None
    groups: PerRow | None
    carry: Columns | None
    workers: int
    skip_bad_rows: bool
    csv: CsvSettings | None
    sheet: str | int | None
    layer: str | int | None
    progress: bool
    memory: Size | None
