"""Runs a batch of queries through the engine, on threads if asked."""

from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.distances.results import MISSING, Matches, Neighbors
from annstore.distances.space import Space
from annstore.search.host import Host

T = TypeVar("T")

_QUERIES_PER_CALL = 1 << 17
_RESULTS_PER_CALL = 1 << 20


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

        def fill(part: slice) -> None:
            room = Neighbors(found.distances[part], found.ids[part])
            self.space.fill_nearest(self, queries[part], eps, max_distance, room)

        if width:
            columns = width * self.space.result_width
            self._each_part(
                len(queries), _RESULTS_PER_CALL // columns if columns else _QUERIES_PER_CALL, fill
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
        return self.space.find_within(self, queries, radii)

    def rank(
        self,
        queries: Floats,
        eps: float,
        max_distance: float,
        found: Neighbors,
        columns: Floats | None = None,
    ) -> None:
        effort = self.searcher.nearest(
            self.host,
            queries,
            eps,
            max_distance,
            self.allowed,
            self.excluded,
            found.distances,
            found.ids,
            columns,
        )
        self.effort.update(effort)

    def collect(self, queries: Floats, radii: Floats) -> Iterator[tuple[Matches, Floats]]:
        start, enough = 0, _RESULTS_PER_CALL // max(self.space.result_width, 4)
        while start < len(queries):
            done, numbers, ids, distances, columns, effort = self.searcher.within(
                self.host, queries[start:], radii[start:], enough, self.allowed, self.excluded
            )
            self.effort.update(effort)
            yield Matches(numbers + start, ids, distances), columns
            start += done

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
