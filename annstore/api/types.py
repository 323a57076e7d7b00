"""The types of the public functions' arguments."""

import os
import uuid
from collections.abc import Collection, Mapping, Sequence
from typing import IO, Any, Literal, Protocol, TypeAlias, TypedDict

from numpy.typing import ArrayLike, NDArray

from annstore.construct.job import Executor as Executor
from annstore.distances.space import Distance
from annstore.options.calls import LateIds


class ArrowStream(Protocol):
    """A table or a reader of pyarrow, pandas, polars, DuckDB and the like."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


class Frame(Protocol):
    """A lazy frame of Dask or polars, or a table of astropy."""

    @property
    def columns(self) -> Any: ...


class Dataset(Protocol):
    """A dataset of pyarrow, or a table of deltalake."""

    @property
    def schema(self) -> Any: ...


class Faces(Protocol):
    """An `annstore.Mesh`, or a mesh of trimesh and the like."""

    @property
    def vertices(self) -> Any: ...

    @property
    def faces(self) -> Any: ...


class Geometry(Protocol):
    """That of shapely."""

    @property
    def wkb_hex(self) -> str: ...


class Expression(Protocol):
    """That of `pyarrow.compute`."""

    def isin(self, values: object) -> object: ...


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
Points: TypeAlias = ArrayLike | Mapping[str, ArrayLike] | ArrowStream | Frame | Geometry | Sequence[Geometry]
Table: TypeAlias = Points | PathLike | Sequence[PathLike] | IO[bytes] | Dataset | Faces
Columns: TypeAlias = str | Sequence[str]
# Names of columns, or an array with a row for each of the table's.
PerRow: TypeAlias = Columns | ArrayLike | Sequence[uuid.UUID]
Id: TypeAlias = int | str | bytes | uuid.UUID
Ids: TypeAlias = ArrayLike | Collection[Id] | LateIds
# SQL text, or a `pyarrow.compute.Expression`.
Condition: TypeAlias = str | Expression
Labels: TypeAlias = ArrayLike | Sequence[int | str | None]
Period: TypeAlias = float | Sequence[float] | NDArray[Any]
# Bytes, or text such as "512MB".
Size: TypeAlias = int | str
# In the index's unit; or text such as "500m", or a quantity of astropy.
Length: TypeAlias = float | str | NDArray[Any]
UnitName: TypeAlias = Literal["km", "m", "mi", "nmi", "ft", "deg", "arcmin", "arcsec", "rad"]
GeometryKind: TypeAlias = Literal["query", "site", "closest", "line"]
# A box (x0, y0, x1, y1), a geometry, or a table of polygons.
Clip: TypeAlias = Sequence[float] | Table
Switch: TypeAlias = bool | Literal["auto"]
Mode: TypeAlias = Literal["r", "r+"]
Edges: TypeAlias = Literal["planar", "spherical"]
How: TypeAlias = Literal["inner", "left"]
DistanceName: TypeAlias = Literal[
    "euclidean",
    "sqeuclidean",
    "manhattan",
    "chebyshev",
    "geographic",
    "geodesic",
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
# Any other text is "minkowski:P", "beta:B" or "reverse-beta:B".
AnyDistance: TypeAlias = DistanceName | str | Distance


class QueryKeywords(TypedDict, total=False):
    """Those of `Index.query_table`."""

    coords: Columns | None
    radius: Length | None
    count: bool
    how: How
    ties: bool
    closest: bool
    plain_distance: bool
    bearing: bool
    geometry: GeometryKind | None
    eps: float | None
    max_distance: Length
    within: Length | None
    allow: Ids | None
    exclude: Ids | None
    where: Condition | None
    keep: Columns | None
    skip: PerRow | None
    groups: PerRow | None
    carry: Columns | None
    workers: int
    skip_bad_rows: bool
    csv: CsvSettings | None
    sheet: str | int | None
    layer: str | int | None
    shapes: bool
    edges: Edges | None
    progress: bool
    memory: Size | None


class SiteKeywords(TypedDict, total=False):
    """Those of `Index.add`, except `replace` and `keep`."""

    coords: Columns | None
    ids: PerRow | None
    weights: PerRow | None
    costs: PerRow | None
    precisions: PerRow | None
    covariances: PerRow | None
    offsets: PerRow | None
    params: PerRow | None
    groups: PerRow | None
    memory: Size | None
    workers: int
    progress: bool
    skip_bad_rows: bool
    csv: CsvSettings | None
    sheet: str | int | None
    layer: str | int | None
    shapes: bool
    edges: Edges | None
