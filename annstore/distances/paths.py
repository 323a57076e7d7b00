"""Shapes as arrays: each is some paths, and each path is some vertices."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from annstore.arrays import Floats, Ints

# The kinds of path, as in engine/shapes/shapes.hpp. A shell begins a polygon, and its holes follow it.
POINT, LINE, SHELL, HOLE = range(4)


def starts_of(counts: Ints) -> Ints:
    """Where each of some runs starts, and then their end."""
    return np.append(0, np.cumsum(counts, dtype=np.int64))


class Paths(NamedTuple):
    """A shape that could not be read has no path. A face of a mesh is one path, of its corners."""

    vertices: Floats
    path_starts: Ints
    kinds: NDArray[np.int8]
    shape_starts: Ints

    @classmethod
    def of_points(cls, points: Floats) -> Paths:
        starts = np.arange(len(points) + 1)
        return cls(points, starts, np.full(len(points), POINT, np.int8), starts)

    @classmethod
    def joined(cls, parts: Sequence[Paths]) -> Paths:
        return cls(
            np.concatenate([part.vertices for part in parts]),
            starts_of(np.concatenate([np.diff(part.path_starts) for part in parts])),
            np.concatenate([part.kinds for part in parts]),
            starts_of(np.concatenate([np.diff(part.shape_starts) for part in parts])),
        )

    def first_vertices(self) -> Floats:
        """One for each shape, or NaN."""
        starts = self.path_starts[self.shape_starts]
        has_any = starts[:-1] < starts[1:]
        firsts = np.full((len(has_any), self.vertices.shape[1]), np.nan)
        firsts[has_any] = self.vertices[starts[:-1][has_any]]
        return firsts

    def first_of_each_shape(self, vertices: Ints) -> tuple[Ints, Ints]:
        """The shapes that have some of those ascending vertices, and the first that each has."""
        owners = np.searchsorted(self.path_starts[self.shape_starts], vertices, "right") - 1
        shapes, firsts = np.unique(owners, return_index=True)
        return shapes, vertices[firsts]
