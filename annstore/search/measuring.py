"""Turns the engine's keys into answers.

Under most distances the keys are the answers. Where they are only lower bounds (`keys_are_bounds`), the
engine ranks by those, `Space.plain_distances` measures the winners, and the search widens if need be.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from annstore.arrays import Floats, Ints, Rows
from annstore.distances.results import MISSING, Matches, Neighbors, Queries, ranks_of
from annstore.distances.space import TOLERANCE, Space

# An exact search ranks this many more sites than it needs, which usually spares it a second search.
_SPARE = 2


class EngineSearch(Protocol):
    """It ranks those rows of the queries by the engine's keys.

    `columns` are the first `Space.result_width` of each site found.
    """

    space: Space
    plain_limit: float

    def rank(
        self,
        queries: Queries,
        rows: Rows | None,
        eps: float,
        max_distance: float,
        found: Neighbors,
        columns: Floats | None = None,
    ) -> None: ...

    def collect(self, queries: Queries, rows: Rows, radii: Floats) -> Iterator[tuple[Matches, Floats]]: ...

    def tally(self, queries: Queries, rows: Rows, radii: Floats, counts: Ints) -> None: ...


def fill_nearest(
    search: EngineSearch, queries: Queries, rows: Rows, eps: float, max_distance: float, found: Neighbors
) -> None:
    """Answer those rows of the queries, in the same rows of `found`."""
    if not search.space.traits.keys_are_bounds:
        search.rank(queries, rows, eps, max_distance, found)
        return
    k = found.ids.shape[1]
    found.distances[rows], found.ids[rows] = _nearest(search, queries[rows], k, eps, max_distance)


def find_within(search: EngineSearch, queries: Queries, rows: Rows, radii: Floats) -> Iterator[Matches]:
    """The matches of those rows, a few whole queries at a time."""
    for matches, sites in search.collect(queries, rows, radii):
        if not search.space.traits.keys_are_bounds:
            yield matches
            continue
        numbers, ids = matches.queries, matches.ids
        distances = _measure_near(search, queries.points[numbers], sites, radii[numbers])
        inside = np.flatnonzero((distances <= radii[numbers]) & (distances < np.inf))
        order = inside[np.lexsort((ids[inside], distances[inside], numbers[inside]))]
        yield Matches(numbers[order], ids[order], distances[order])


def count_within(search: EngineSearch, queries: Queries, rows: Rows, radii: Floats, counts: Ints) -> None:
    """Count the matches of those rows, in the same rows of `counts`, which are 0."""
    if not search.space.traits.keys_are_bounds:
        search.tally(queries, rows, radii, counts)
        return
    for matches in find_within(search, queries, rows, radii):
        np.add.at(counts, matches.queries, 1)


def _nearest(search: EngineSearch, queries: Queries, k: int, eps: float, max_distance: float) -> Neighbors:
    spent = search.space.engine_eps(eps)
    bounds, distances, ids = _rank_and_measure(search, queries, k, 0 if eps else _SPARE, spent, max_distance)
    if eps:
        # The j-th bound is within the engine's share of eps of the true j-th distance. The rest of eps
        # is what a site's distance may exceed its bound by.
        is_close = distances <= np.minimum(bounds * ((1 + eps) / (1 + spent)), max_distance)
        is_proved = (is_close | (ids == MISSING)).all(axis=1)
    else:
        is_proved = ids[:, -1] == MISSING
    _sort_rows(distances, ids)
    found = Neighbors(distances[:, :k], ids[:, :k])
    if not eps:  # No site that the engine left out is nearer than its last bound.
        is_proved |= found.distances[:, -1] < bounds[:, -1]
    is_too_far = (found.distances > max_distance) | (found.distances == np.inf)
    found.distances[is_too_far], found.ids[is_too_far] = np.inf, MISSING
    _widen(search, queries, np.flatnonzero(~is_proved), max_distance, found)
    return found


def _rank_and_measure(
    search: EngineSearch, queries: Queries, k: int, spare: int, eps: float, max_distance: float
) -> tuple[Floats, Floats, Ints]:
    """The bounds, true distances and ids of k + spare sites a query, in order of bound.

    A spare site that cannot be among the k nearest has the distance inf.
    """
    shape = len(queries), k + spare
    bounds, distances, ids = np.empty(shape), np.full(shape, np.inf), np.empty(shape, np.int64)
    sites = np.empty((*shape, search.space.result_width))
    search.rank(queries, None, eps, max_distance, Neighbors(bounds, ids), sites)
    first = np.nonzero(ids[:, :k] != MISSING)
    distances[first] = _measure(search, queries.points[first[0]], sites[first])
    farthest = distances[:, :k].max(axis=1)
    rows, ranks = np.nonzero((bounds[:, k:] <= farthest[:, None]) & (ids[:, k:] != MISSING))
    distances[rows, k + ranks] = _measure_near(
        search, queries.points[rows], sites[rows, k + ranks], farthest[rows]
    )
    return bounds, distances, ids


def _measure(search: EngineSearch, points: Floats, sites: Floats) -> Floats:
    plain = search.space.plain_distances(points, sites)
    plain[plain > search.plain_limit] = np.inf
    return search.space.with_terms(plain, sites)


def _measure_near(search: EngineSearch, points: Floats, sites: Floats, limits: Floats) -> Floats:
    """It may give inf for a site that is beyond its limit."""
    space, distances = search.space, np.full(len(points), np.inf)
    near = np.flatnonzero(space.with_terms(space.plain_floors(points, sites), sites) <= limits)
    distances[near] = _measure(search, points[near], sites[near])
    return distances


def _sort_rows(distances: Floats, ids: Ints) -> None:
    """By distance and then by id. Most are in order already."""
    later = distances[:, 1:]
    rows = np.flatnonzero(((later <= distances[:, :-1]) & (later < np.inf)).any(axis=1))
    order = rows[:, None], np.lexsort((ids[rows], distances[rows]))
    distances[rows], ids[rows] = distances[order], ids[order]


def _widen(search: EngineSearch, queries: Queries, rows: Ints, max_distance: float, found: Neighbors) -> None:
    """Make those rows exact. The farthest site of each gives a radius that holds the true answer."""
    # The distance may round differently when it is measured among other rows.
    radii = np.minimum(found.distances[rows, -1] * (1 + TOLERANCE), max_distance)
    found.distances[rows], found.ids[rows] = np.inf, MISSING
    for matches in find_within(search, queries[rows], np.arange(len(rows), dtype=np.uint32), radii):
        ranks = ranks_of(matches.queries)
        best = np.flatnonzero(ranks < found.ids.shape[1])
        at = rows[matches.queries[best]], ranks[best]
        found.distances[at], found.ids[at] = matches.distances[best], matches.ids[best]
