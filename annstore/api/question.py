"""What a table of queries asks, and the rows of results that a window of them has."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

import numpy as np

from annstore.api import arguments
from annstore.arrays import Ints
from annstore.distances.results import MISSING, Matches, Queries, ranks_of
from annstore.errors import InputError
from annstore.search.batches import Search

# A Python distance may round differently when it is called on other rows.
_TIE_SLACK = 1 + 1e-9


class Found(NamedTuple):
    """Rows of results, in the order of their queries."""

    queries: Ints
    columns: dict[str, np.ndarray]

    @classmethod
    def of(cls, matches: Matches, ranks: Ints) -> "Found":
        return cls(matches.queries, {"rank": ranks, "id": matches.ids, "distance": matches.distances})

    def take(self, rows: Any) -> "Found":
        return Found(self.queries[rows], {name: values[rows] for name, values in self.columns.items()})


@dataclass(frozen=True)
class Question:
    """The k nearest, or with a radius all within it, or how many those are."""

    k: int
    eps: float | None  # None for the index's own
    max_distance: float
    radius: float | None
    ties: bool
    count: bool
    is_left: bool

    @classmethod
    def checked(
        cls, k: Any, eps: Any, max_distance: Any, radius: Any, ties: Any, count: Any, how: Any
    ) -> "Question":
        if not isinstance(how, str) or how not in ("inner", "left"):
            raise InputError(f"how must be 'inner' or 'left', not {how!r:.80}")
        k, eps, max_distance = arguments.limits(k, eps, max_distance)
        if radius is not None:
            radius = min(arguments.number(radius, "radius", 0, inf), max_distance)
            if k != 1:
                raise InputError("give k or radius, not both; max_distance limits the k nearest")
        elif count:
            raise InputError("count needs a radius to count within")
        return cls(k, 0.0 if ties else eps, max_distance, radius, bool(ties), bool(count), how == "left")

    @property
    def columns(self) -> list[str]:
        return ["query", "count"] if self.count else ["query", "rank", "id", "distance"]

    def answer(self, search: Search, queries: Queries, own_eps: float, room: int) -> Iterator[Found]:
        """Whole queries at a time, with about `room` results at most."""
        if self.radius is not None:
            radii = np.full(len(queries), self.radius)
            if self.count:
                yield Found(np.arange(len(queries)), {"count": search.count(queries, radii)})
                return
            for matches in search.stream_within(queries, radii, room):
                yield Found.of(matches, ranks_of(matches.queries))
            return
        k = max(1, min(self.k, search.sites))
        rounds = -(-len(queries) * k // room)
        step = -(-len(queries) // rounds) if rounds else 1
        eps = own_eps if self.eps is None else self.eps
        for start in range(0, len(queries), step):
            some = queries[start : start + step]
            parts = (
                self._with_ties(search, some, k, room) if self.ties else self._nearest(search, some, k, eps)
            )
            for found in parts:
                np.add(found.queries, start, out=found.queries)
                yield found

    def _nearest(self, search: Search, queries: Queries, k: int, eps: float) -> Iterator[Found]:
        distances, ids = search.nearest(queries, k, eps, self.max_distance)
        rows, ranks = np.arange(len(ids)), np.zeros(len(ids), np.int64)
        if k > 1:
            rows, ranks = rows.repeat(k), np.tile(np.arange(k), len(ids))
        found, is_found = (
            Found.of(Matches(rows, ids.ravel(), distances.ravel()), ranks),
            ids.ravel() != MISSING,
        )
        yield found if is_found.all() else found.take(is_found)

    def _with_ties(self, search: Search, queries: Queries, k: int, room: int) -> Iterator[Found]:
        """The k-th distance gives a radius that holds every site that ties with it."""
        distances = search.nearest(queries, k, 0.0, self.max_distance).distances
        farthest = np.max(distances, axis=1, initial=0, where=np.isfinite(distances))
        del distances
        for matches in search.stream_within(
            queries, np.minimum(farthest * _TIE_SLACK, self.max_distance), room
        ):
            ranks = ranks_of(matches.queries)
            kth = np.arange(len(ranks)) - np.maximum(ranks - (k - 1), 0)  # for the first k, each is its own
            yield Found.of(matches, ranks).take(matches.distances == matches.distances[kth])
