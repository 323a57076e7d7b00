from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]
_Sides = Sequence[float] | _Floats

class _Host(Protocol):
    def read(self, segment: int, node: int, /) -> bytes: ...
    def poll(self, finished: int, /) -> None: ...

def cpu_runs(level: str) -> bool: ...
def unserved(points: _Floats, low: _Floats, high: _Floats, tiny: float) -> list[tuple[int, int]]: ...
def digest(ids: _Ints, leaves: _Ints) -> int: ...

class Segment:
    def __init__(
        self,
        dim: int,
        number: int,
        tree: dict[str, Any],
        diagram: dict[str, Any] | None = None,
        deleted: _Ints | None = None,
    ) -> None: ...

class Metric:
    dim: int
    stored: int
    width: int
    given_width: int
    place_at: int
    def __init__(self, family: str, dim: int, stored: int, weighted: bool, parameters: _Sides) -> None: ...
    def expand(self, stored: _Floats) -> tuple[_Floats, dict[int, str]]: ...
    def distances(self, queries: _Floats, rows: _Floats) -> _Floats: ...
    def read_leaves(self, host: _Host, segment: int, nodes: Iterable[int]) -> tuple[_Ints, _Floats]: ...
    def build_tree(
        self, host: _Host, ids: _Ints, rows: _Floats, first: int
    ) -> tuple[dict[str, Any], list[bytes], _Ints]: ...
    def join_trees(
        self, regions: Sequence[Mapping[str, Any]], first: int
    ) -> tuple[dict[str, Any], list[bytes]]: ...
    def build_region(
        self,
        host: _Host,
        segment: Segment,
        low: _Sides,
        high: _Sides,
        face: int,
        settings: Mapping[str, Any],
        first: int,
    ) -> tuple[dict[str, int], list[bytes]]: ...
    def join_regions(
        self, axes: Sequence[int], cuts: _Sides, regions: Sequence[Mapping[str, int]], first: int
    ) -> tuple[dict[str, int], list[bytes]]: ...
    def thin_cell(
        self, host: _Host, rows: _Floats, low: _Sides, high: _Sides, eps: float, pairwise: bool
    ) -> list[int]: ...
    def audit(self, host: _Host, segment: Segment) -> tuple[dict[str, int], dict[str, int]]: ...

class Cache:
    def __init__(self, metric: Metric, budget: int, row_width: int) -> None: ...

class Searcher:
    def __init__(
        self, cache: Cache, segments: Iterable[Segment], low: _Sides, high: _Sides, tiny: float
    ) -> None: ...
    def nearest(
        self,
        host: _Host,
        queries: _Floats,
        k: int,
        eps: float,
        max_distance: float,
        allowed: _Ints | None,
        excluded: _Ints | None,
        distances: _Floats,
        ids: _Ints,
        rows: _Floats | None = None,
    ) -> dict[str, int]: ...
    def nearest_to_one(
        self, host: _Host, point: object, k: int, eps: float
    ) -> tuple[_Floats, _Ints] | None: ...
    def within(
        self,
        host: _Host,
        queries: _Floats,
        radii: _Floats,
        enough: int,
        allowed: _Ints | None,
        excluded: _Ints | None,
    ) -> tuple[int, _Ints, _Ints, _Floats, _Floats, dict[str, int]]: ...
    def cells(self, host: _Host, low: _Sides, high: _Sides) -> _Floats: ...

class Envelope:
    is_complete: bool
    saw_sharper_function: bool
    planes: int
    def __init__(
        self,
        host: _Host,
        sample: Callable[[_Floats, _Floats], tuple[_Floats, _Floats]],
        functions: int,
        low: _Sides,
        high: _Sides,
        curvature: float,
        eps: float,
        max_planes: int,
    ) -> None: ...
    def witnesses(self, points: _Floats) -> _Ints: ...
