"""The rows of results that a window of queries has."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from annstore.arrays import Ints
from annstore.contents.state import State
from annstore.distances.results import MISSING, Matches, Queries, ranks_of
from annstore.options.calls import Question
from annstore.querying.limits import limits_of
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

    def take(self, rows: slice | np.ndarray) -> "Found":
        return Found(self.queries[rows], {name: values[rows] for name, values in self.columns.items()})


def answer(state: State, question: Question, search: Search, queries: Queries, room: int) -> Iterator[Found]:
    """Whole queries at a time, with about `room` results at most."""
    max_distance, radius = limits_of(state, question)
    if radius is not None:
        radii = np.full(len(queries), radius)
        if question.count:
            yield Found(np.arange(len(queries)), {"count": search.count(queries, radii)})
            return
        for matches in search.stream_within(queries, radii, room):
            yield Found.of(matches, ranks_of(matches.queries))
        return
    k = max(1, min(question.k, search.sites))
    rounds = -(-len(queries) * k // room)
    step = -(-len(queries) // rounds) if rounds else 1
    eps = state.eps if question.eps is None else question.eps
    for start in range(0, len(queries), step):
        some = queries[start : start + step]
        if question.ties:
            parts = _with_ties(search, some, k, max_distance, room)
        else:
            parts = _nearest(search, some, k, eps, max_distance)
        for found in parts:
            np.add(found.queries, start, out=found.queries)
            yield found


def _nearest(search: Search, queries: Queries, k: int, eps: float, max_distance: float) -> Iterator[Found]:
    distances, ids = search.nearest(queries, k, eps, max_distance)
    rows, ranks = np.arange(len(ids)), np.zeros(len(ids), np.int64)
    if k > 1:
        rows, ranks = rows.repeat(k), np.tile(np.arange(k), len(ids))
    found = Found.of(Matches(rows, ids.ravel(), distances.ravel()), ranks)
    is_found = ids.ravel() != MISSING
    yield found if is_found.all() else found.take(is_found)


def _with_ties(search: Search, queries: Queries, k: int, max_distance: float, room: int) -> Iterator[Found]:
    """The k-th distance gives a radius that holds every site that ties with it."""
    distances = (
        search.nearest(queries, k, 0.0, max_distance).distances
        if max_distance
        else np.zeros((len(queries), 1))
    )
    farthest = np.max(distances, axis=1, initial=0, where=np.isfinite(distances))
    del distances
    for matches in search.stream_within(queries, np.minimum(farthest * _TIE_SLACK, max_distance), room):
        ranks = ranks_of(matches.queries)
        kth = np.arange(len(ranks)) - np.maximum(ranks - (k - 1), 0)  # for the first k, each is its own
        yield Found.of(matches, ranks).take(matches.distances == matches.distances[kth])
