"""Runs a batch of queries through the engine, on threads if asked."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from annstore.distances.space import Space
from annstore.native import Floats, Ints, engine
from annstore.search.host import Host

T = TypeVar("T")

MISSING = int(np.iinfo(np.int64).min)
_QUERIES_PER_CALL = 1 << 17
_RESULTS_PER_CALL = 1 << 20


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


@dataclass
class Search:
    """One call's view of the sites. `allowed` and `excluded` are sorted."""

    space: Space
    searcher: engine.Searcher
    host: Host
    sites: int
    allowed: Ints | None = None
    excluded: Ints | None = None
    workers: int = 1
    effort: Counter[str] = field(default_factory=Counter)

    def nearest(self, queries: Floats, k: int, eps: float, max_distance: float) -> Neighbors:
        width = min(k, self.sites)
        found = Neighbors(np.empty((len(queries), width)), np.empty((len(queries), width), np.int64))
        fill = self._refine_nearest if self.space.is_tabulated else self._engine_nearest
        if width:
            step = (
                _RESULTS_PER_CALL // (width * self.space.given_width)
                if self.space.is_tabulated
                else _QUERIES_PER_CALL
            )
            self._each_part(
                len(queries),
                step,
                lambda part: fill(queries[part], eps, max_distance, found.distances[part], found.ids[part]),
            )
        if width == k:
            return found
        padding = ((0, 0), (0, k - width))
        return Neighbors(
            np.pad(found.distances, padding, constant_values=np.inf),
            np.pad(found.ids, padding, constant_values=MISSING),
        )

    def within(self, queries: Floats, radii: Floats) -> Matches:
        def collect(part: slice) -> list[Matches]:
            return [
                found._replace(queries=found.queries + part.start)
                for found in self.stream_within(queries[part], radii[part])
            ]

        parts = [
            found for some in self._each_part(len(queries), _QUERIES_PER_CALL, collect) for found in some
        ]
        empty = Matches(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
        return Matches(*(np.concatenate(column) for column in zip(empty, *parts, strict=True)))

    def stream_within(self, queries: Floats, radii: Floats) -> Iterator[Matches]:
        """The matches of a few whole queries at a time."""
        is_tabulated, start = self.space.is_tabulated, 0
        enough = _RESULTS_PER_CALL // (self.space.given_width if is_tabulated else 4)
        while start < len(queries):
            done, numbers, ids, distances, rows, effort = self.searcher.within(
                self.host, queries[start:], radii[start:], enough, self.allowed, self.excluded
            )
            self.effort.update(effort)
            numbers += start
            start += done
            if is_tabulated:
                distances = self.space.evaluate(queries[numbers], rows)
                order = np.lexsort((ids, distances, numbers))
                order = order[(distances <= radii[numbers])[order]]
                numbers, ids, distances = numbers[order], ids[order], distances[order]
            yield Matches(numbers, ids, distances)

    def _engine_nearest(
        self,
        queries: Floats,
        eps: float,
        max_distance: float,
        distances: Floats,
        ids: Ints,
        rows: Floats | None = None,
    ) -> None:
        self.effort.update(
            self.searcher.nearest(
                self.host,
                queries,
                ids.shape[1],
                eps,
                max_distance,
                self.allowed,
                self.excluded,
                distances,
                ids,
                rows,
            )
        )

    def _refine_nearest(
        self, queries: Floats, eps: float, max_distance: float, distances: Floats, ids: Ints
    ) -> None:
        """The engine ranks by lower bounds, the j-th within 1 + share * eps of the true j-th distance.

        Where the true distances exceed those bounds by no more than the rest of eps, that is the
        answer. Elsewhere they give a radius that holds the exact one.
        """
        spent, k = eps * self.space.native_share, ids.shape[1]
        bounds, rows = np.empty(ids.shape), np.empty((*ids.shape, self.space.given_width))
        self._engine_nearest(queries, spent, max_distance, bounds, ids, rows)
        found = np.nonzero(ids != MISSING)
        distances[:] = np.inf
        distances[found] = self.space.evaluate(queries[found[0]], rows[found])
        is_proved = (distances <= np.minimum(bounds * ((1 + eps) / (1 + spent)), max_distance)) & (eps > 0)
        unproved = np.flatnonzero(~(is_proved | (ids == MISSING)).all(axis=1))
        order = np.lexsort((ids, distances))
        distances[:], ids[:] = np.take_along_axis(distances, order, 1), np.take_along_axis(ids, order, 1)

        radii = np.minimum(distances[unproved, -1] * (1 + 1e-9), max_distance)
        distances[unproved], ids[unproved] = np.inf, MISSING
        for matches in self.stream_within(queries[unproved], radii):
            ranks = ranks_of(matches.queries)
            best = np.flatnonzero(ranks < k)
            at = unproved[matches.queries[best]], ranks[best]
            distances[at], ids[at] = matches.distances[best], matches.ids[best]

    def _each_part(self, count: int, most: int, work: Callable[[slice], T]) -> list[T]:
        workers = min(self.workers, count)
        rounds = -(-count // max(1, most * workers))
        step = -(-count // (rounds * workers)) if count else 1
        parts = [slice(start, start + step) for start in range(0, count, step)]
        if workers <= 1:
            return [work(part) for part in parts]
        with ThreadPoolExecutor(workers) as threads:
            try:
                return list(threads.map(work, parts))
            except BaseException:
                self.host.is_stopped = True
                raise
