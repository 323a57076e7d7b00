"""The results of searches, and their queries."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from annstore.arrays import Floats, Ints, Rows
from annstore.bindings import engine

MISSING = int(np.iinfo(np.int64).min)


class Neighbors(NamedTuple):
    distances: Floats
    ids: Ints


class Matches(NamedTuple):
    queries: Ints
    ids: Ints
    distances: Floats


class Pairs(NamedTuple):
    first: Ints
    second: Ints
    distances: Floats


class ClosestPoints(NamedTuple):
    distances: Floats
    ids: Ints
    points: Floats


@dataclass(frozen=True)
class Queries:
    """Points as the engine takes them, and what each of them may return."""

    points: Floats
    skip: Ints | None = None
    # A number for each one's group, and the root of that group's tree in each segment.
    groups: Ints | None = None
    roots: NDArray[np.uint64] | None = None
    # Within a radius, the ids below the one that is skipped are left out too.
    skips_lower_ids: bool = False
    # If they are shapes: those, and the number there of each. `points` then only says where each lies.
    shapes: tuple[engine.Shapes, Ints] | None = None

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: slice | Rows | Ints) -> "Queries":
        others = (None if part is None else part[rows] for part in (self.skip, self.groups, self.roots))
        shapes = self.shapes and (self.shapes[0], self.shapes[1][rows])
        return Queries(self.points[rows], *others, self.skips_lower_ids, shapes)  # type: ignore[arg-type, call-arg]

    def for_engine(
        self, plain_limit: float
    ) -> tuple[
        Floats, Ints | None, NDArray[np.uint64] | None, bool, float, tuple[engine.Shapes, Ints] | None
    ]:
        return self.points, self.skip, self.roots, self.skips_lower_ids, plain_limit, self.shapes


def ranks_of(sorted_queries: Ints) -> Ints:
    """Each match's position among those of its query."""
    positions = np.arange(len(sorted_queries))
    return positions - np.maximum.accumulate(np.where(np.diff(sorted_queries, prepend=-1) > 0, positions, 0))
