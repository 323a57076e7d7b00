"""The results of searches, and the engine's search as a distance sees it."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from annstore.arrays import Floats, Ints, Rows

MISSING = int(np.iinfo(np.int64).min)


class Neighbors(NamedTuple):
    distances: Floats
    ids: Ints


class Matches(NamedTuple):
    queries: Ints
    ids: Ints
    distances: Floats


def ranks_of(sorted_queries: Ints) -> Ints:
    """Each match's position among those of its query."""
    positions = np.arange(len(sorted_queries))
    return positions - np.maximum.accumulate(np.where(np.diff(sorted_queries, prepend=-1) > 0, positions, 0))


class EngineSearch(Protocol):
    """It ranks those rows of the queries by the engine's keys.

    `columns` are the first `Space.result_width` of each site found.
    """

    def rank(
        self,
        queries: Floats,
        rows: Rows | None,
        eps: float,
        max_distance: float,
        found: Neighbors,
        columns: Floats | None = None,
    ) -> None: ...

    def collect(self, queries: Floats, rows: Rows, radii: Floats) -> Iterator[tuple[Matches, Floats]]: ...
