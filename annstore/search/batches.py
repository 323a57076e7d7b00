"""Runs a batch of queries through the engine, near ones together, on threads if asked."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from annstore.arrays import Floats, Ints, Rows
from annstore.bindings import engine
from annstore.distances.results import MISSING, Matches, Neighbors, Queries
from annstore.distances.space import Space
from annstore.search import measuring
from annstore.search.host import Host
from annstore.storage.ids import sort_with_order

# The engine numbers the rows of a batch in 32 bits.
_QUERIES_PER_ORDER = 1 << 30
_QUERIES_PER_CALL = 1 << 17
_RESULTS_PER_CALL = 1 << 20
# Threads share the sorting of a large batch. Each looks at every query, so many gain no more than a few.
_MIN_SLICED = 1 << 14
_MAX_SLICES = 8
# In many dimensions every query scans all of so few sites, so their order gains nothing.
_FEW_SITES = 256
_FIRST_WINDOW = 1 << 10
_WINDOW_GROWTH = 64
# Where queries have this many matches each, counting them first costs less than moving them afterwards.
_MANY_MATCHES = 32
# That is judged from a sample, in a batch that is large enough for a sample to cost little.
_SAMPLE, _MIN_SAMPLED = 16, 256


class _TooManyMatchesError(Exception):
    pass


def _in_parts(rows: Rows, most: int) -> list[Rows]:
    if len(rows) <= most:  # Splitting takes as long as a hundred queries.
        return [rows] if len(rows) else []
    return np.array_split(rows, -(-len(rows) // most))


@dataclass
class Search:
    """One call's view of the sites."""

    space: Space
    searcher: engine.Searcher
    host: Host
    sites: int
    restriction: engine.Restriction | None = None
    workers: int = 1
    # Whether each query's matches within a radius are put in order of distance.
    sorts: bool = True
    # The rows of the next batch with near ones together, if the caller knows such an order.
    known_order: Rows | None = None
    # A site is left out if it is farther than the first, or than the second before its weight and its cost.
    # Among points the second needs a searcher that was made for it.
    limit: float = np.inf
    plain_limit: float = np.inf
    effort: Counter[str] = field(default_factory=Counter)

    def nearest(self, queries: Queries, k: int, eps: float, max_distance: float) -> Neighbors:
        width, max_distance = min(k, self.sites), min(max_distance, self.limit)
        found = Neighbors(np.empty((len(queries), width)), np.empty((len(queries), width), np.int64))
        for start in range(0, len(queries) if width else 0, _QUERIES_PER_ORDER):
            span = slice(start, start + _QUERIES_PER_ORDER)
            self._fill(queries[span], eps, max_distance, Neighbors(found.distances[span], found.ids[span]))
        if width == k:
            return found
        padding = ((0, 0), (0, k - width))
        return Neighbors(
            np.pad(found.distances, padding, constant_values=np.inf),
            np.pad(found.ids, padding, constant_values=MISSING),
        )

    def within(self, queries: Queries, radii: Floats) -> Matches:
        if len(queries) <= _QUERIES_PER_ORDER:
            return self._all_within(queries, radii, sys.maxsize)
        windows = self.stream_within(queries, radii, sys.maxsize)
        return Matches(*map(np.concatenate, zip(*windows, strict=True)))

    def count(self, queries: Queries, radii: Floats) -> Ints:
        counts, radii = np.zeros(len(queries), np.int64), np.minimum(radii, self.limit)
        for start in range(0, len(queries), _QUERIES_PER_ORDER):
            span = slice(start, start + _QUERIES_PER_ORDER)
            count = partial(
                measuring.count_within, self, queries[span], radii=radii[span], counts=counts[span]
            )
            self._in_order(queries[span], _QUERIES_PER_CALL, count)
        return counts

    def closest(self, queries: Queries, matches: Matches) -> Floats:
        """Among shapes. For each match, the numbers of a Contact, which engine/shapes/edge.hpp defines."""
        contacts = np.empty((len(matches.ids), 7))
        for start in range(0, len(queries), _QUERIES_PER_ORDER):
            some = queries[start : start + _QUERIES_PER_ORDER]
            starts = np.searchsorted(matches.queries, start + np.arange(len(some) + 1))
            span = slice(starts[0], starts[-1])
            known = starts - starts[0], matches.ids[span], matches.distances[span], contacts[span]
            self._in_order(some, _QUERIES_PER_CALL, partial(self._fill_closest, some, known))
        return contacts

    def _fill_closest(self, queries: Queries, known: tuple[Ints, Ints, Floats, Floats], rows: Rows) -> None:
        self.searcher.fill_closest(
            self.host, queries.for_engine(self.plain_limit), rows, self.restriction, *known
        )

    def stream_within(self, queries: Queries, radii: Floats, room: int) -> Iterator[Matches]:
        """The matches of as many whole queries at a time as give about `room` at most."""
        start, size = 0, _FIRST_WINDOW
        while start < len(queries):
            window = slice(start, start + size)
            try:
                found = self._all_within(queries[window], radii[window], room if size > 1 else sys.maxsize)
            except _TooManyMatchesError:
                size = max(1, len(queries[window]) // 8)
                continue
            np.add(found.queries, start, out=found.queries)
            yield found
            start += size
            half_full = size * room // (2 * len(found.ids) + 1)
            size = max(1, min(half_full, _WINDOW_GROWTH * size, _QUERIES_PER_ORDER))

    def rank(
        self,
        queries: Queries,
        rows: Rows | None,
        eps: float,
        max_distance: float,
        found: Neighbors,
        columns: Floats | None = None,
    ) -> None:
        effort = self.searcher.nearest(
            self.host,
            queries.for_engine(self.plain_limit),
            rows,
            eps,
            max_distance,
            self.restriction,
            *found,
            columns,
        )
        self.effort.update(effort)

    def collect(self, queries: Queries, rows: Rows, radii: Floats) -> Iterator[tuple[Matches, Floats]]:
        enough = _RESULTS_PER_CALL // max(self.space.result_width, 4)
        while len(rows):
            done, matches, columns, effort = self.searcher.within(
                self.host,
                queries.for_engine(self.plain_limit),
                rows,
                radii,
                self.sorts,
                enough,
                self.restriction,
            )
            self.effort.update(effort)
            yield Matches(*matches), columns
            rows = rows[done:]

    def tally(self, queries: Queries, rows: Rows, radii: Floats, counts: Ints) -> None:
        self.searcher.count(
            self.host, queries.for_engine(self.plain_limit), rows, radii, self.restriction, counts
        )

    def _fill(self, queries: Queries, eps: float, max_distance: float, found: Neighbors) -> None:
        columns = found.ids.shape[1] * self.space.result_width
        self._in_order(
            queries,
            max(1, _RESULTS_PER_CALL // 8 // columns) if columns else _QUERIES_PER_CALL,
            lambda rows: measuring.fill_nearest(self, queries, rows, eps, max_distance, found),
        )

    def _all_within(self, queries: Queries, radii: Floats, room: int) -> Matches:
        radii = np.minimum(radii, self.limit)
        if self._has_many_matches(queries, radii):
            return self._counted_within(queries, radii, room)
        parts: list[Matches] = []

        def collect(rows: Rows) -> None:
            for matches in measuring.find_within(self, queries, rows, radii):
                parts.append(matches)
                if sum(len(part.ids) for part in parts) > room:
                    raise _TooManyMatchesError

        self._in_order(queries, _QUERIES_PER_CALL, collect)
        total = sum(len(part.ids) for part in parts)
        found = Matches(np.empty(total, np.int64), np.empty(total, np.int64), np.empty(total))
        engine.in_query_order(parts, len(queries), found)
        return found

    def _has_many_matches(self, queries: Queries, radii: Floats) -> bool:
        # Only among points, under a native distance, is counting quicker than listing.
        if len(queries) < _MIN_SAMPLED or self.space.result_width or self.space.shapes or queries.shapes:
            return False
        sample = slice(None, None, len(queries) // _SAMPLE)
        rows, counts = (
            np.arange(len(queries), dtype=np.uint32)[sample].copy(),
            np.zeros(len(queries), np.int64),
        )
        self.tally(queries, rows, radii, counts)
        return bool(counts[sample].mean() >= _MANY_MATCHES)

    def _counted_within(self, queries: Queries, radii: Floats, room: int) -> Matches:
        """Each match is written once, straight to its place."""
        counts = self.count(queries, radii)
        starts = np.append(0, np.cumsum(counts))
        if starts[-1] > room:
            raise _TooManyMatchesError
        found = Matches(
            np.arange(len(queries)).repeat(counts), np.empty(starts[-1], np.int64), np.empty(starts[-1])
        )

        def fill(rows: Rows) -> None:
            self.searcher.fill_within(
                self.host,
                queries.for_engine(self.plain_limit),
                rows,
                radii,
                self.sorts,
                self.restriction,
                starts,
                *found[1:],
            )

        self._in_order(queries, _QUERIES_PER_CALL, fill)
        return found

    def _order(self, queries: Queries, number: int, slices: int) -> Rows:
        """The rows in one slice of space: group by group, and near ones together."""
        if self.known_order is not None and len(self.known_order) == len(queries):
            return np.array_split(self.known_order, slices)[number]
        if self.sites <= _FEW_SITES and slices == 1 and queries.groups is None and self.space.dim > 4:
            return np.arange(len(queries), dtype=np.uint32)
        rows = self.searcher.order(self.host, queries.points, number, slices)
        return rows if queries.groups is None else rows[sort_with_order(queries.groups[rows])[1]]

    def _in_order(self, queries: Queries, most: int, work: Callable[[Rows], None]) -> None:
        """Give `work` all the rows, in parts of at most `most` that each lie close together."""
        if not len(queries):
            return
        workers = min(self.workers, len(queries))
        if workers == 1:
            for part in _in_parts(self._order(queries, 0, 1), most):
                work(part)
            return
        slices = min(workers, _MAX_SLICES) if len(queries) >= _MIN_SLICED else 1
        rounds = -(-len(queries) // (most * workers))
        step = -(-len(queries) // (rounds * workers))
        with ThreadPoolExecutor(workers) as threads:
            try:
                orders = threads.map(lambda n: self._order(queries, n, slices), range(slices))
                list(threads.map(work, (part for order in orders for part in _in_parts(order, step))))
            except _TooManyMatchesError:
                raise
            except BaseException:
                self.host.is_stopped = True
                raise
