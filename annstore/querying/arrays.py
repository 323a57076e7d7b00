"""Answers to points that are given as arrays."""

from dataclasses import dataclass
from math import inf, isnan

import numpy as np

from annstore.arrays import Ints
from annstore.contents.ids import ids_of
from annstore.contents.rows import SiteReader
from annstore.distances.results import MISSING, ClosestPoints, Matches, Neighbors, Queries
from annstore.errors import InputError
from annstore.options import arguments
from annstore.options.calls import Extras, Selection
from annstore.querying.contacts import ExtraColumns, contacts_of
from annstore.querying.limits import checked_limits, radii
from annstore.querying.queries import begin_search, checked_queries
from annstore.search.batches import Search


@dataclass
class ArrayQuery:
    """A caller's points, the arguments that say which sites they may return, and on how many threads."""

    points: object
    allow: object = None
    exclude: object = None
    where: object = None
    skip: object = None
    groups: object = None
    workers: object = 1
    within: object = None

    def nearest(self, reader: SiteReader, k: object, eps: object, max_distance: object) -> Neighbors:
        """It gives the sites' numbers, in the shape of the points."""
        most, error, farthest = checked_limits(reader.state, k, eps, max_distance)
        queries, shape = checked_queries(reader, self.points, self.skip, self.groups)
        found = self._search(reader, queries).nearest(queries, most, error, farthest)
        return Neighbors(found.distances.reshape(*shape, most), found.ids.reshape(*shape, most))

    def closest(self, reader: SiteReader, k: object, eps: object, max_distance: object) -> ClosestPoints:
        most, error, farthest = checked_limits(reader.state, k, eps, max_distance)
        queries, shape = checked_queries(reader, self.points, self.skip, self.groups)
        search = self._search(reader, queries)
        distances, ids = search.nearest(queries, most, error, farthest)
        points, is_found = np.full((*ids.shape, reader.state.space.dim), np.nan), ids != MISSING
        matches = Matches(is_found.nonzero()[0], ids[is_found], distances[is_found])
        points[is_found] = contacts_of(reader, search, queries, matches).points
        ids = ids_of(reader, ids.reshape(*shape, most))
        return ClosestPoints(distances.reshape(ids.shape), ids, points.reshape(*ids.shape, points.shape[-1]))

    def with_extras(
        self, reader: SiteReader, found: Neighbors, extras: Extras, records: list[dict[str, object]]
    ) -> list[dict[str, object]]:
        """The records of one point's neighbours. A stored column that is in the way gets a prefix."""
        from annstore.tables.output.results import names_beside

        queries, count = checked_queries(reader, self.points, self.skip, self.groups)[0], len(records)
        matches = Matches(np.zeros(count, np.int64), found.ids[:count], found.distances[:count])
        columns = ExtraColumns(reader.state, extras).of(
            reader, self._search(reader, queries), queries, matches
        )
        return [
            dict(zip(names_beside(list(columns), record), record.values(), strict=True))
            | {name: None if isnan(values[row]) else float(values[row]) for name, values in columns.items()}
            for row, record in enumerate(records)
        ]

    def in_radius(self, reader: SiteReader, r: object, sorts: bool) -> Matches:
        queries, shape = checked_queries(reader, self.points, self.skip, self.groups)
        search = self._search(reader, queries)
        search.sorts = sorts
        found = search.within(queries, radii(reader.state, r, shape))
        return found._replace(ids=ids_of(reader, found.ids))

    def count(self, reader: SiteReader, r: object) -> Ints:
        queries, shape = checked_queries(reader, self.points, self.skip, self.groups)
        return self._search(reader, queries).count(queries, radii(reader.state, r, shape)).reshape(shape)[()]

    def explain(self, reader: SiteReader, k: object) -> dict[str, str | int]:
        state, queries = reader.state, checked_queries(reader, self.points, self.skip, self.groups)[0]
        if len(queries) != 1:
            raise InputError(f"explain takes one point, not {len(queries)}")
        search = self._search(reader, queries)
        search.nearest(queries, *checked_limits(state, k, None, inf))
        # A distance that keeps part of eps for itself may have spent that.
        is_exact = not search.effort["approximations"] and state.space.engine_eps(state.eps) == state.eps
        route = "diagram" if state.sites and not search.effort["tree_searches"] else "tree"
        counts = {count: search.effort[count] for count in ("leaves", "planes", "evaluations")}
        return {"route": route, "exact": is_exact, **counts}

    def _search(self, reader: SiteReader, queries: Queries) -> Search:
        selection = Selection.parse(self.allow, self.exclude, self.where, self.within, reader.state.warn)
        search = begin_search(
            reader, selection, arguments.worker_count(self.workers), self.groups is not None
        )
        if queries.shapes:
            search.searcher = reader.state.searcher_for_shapes(search.searcher)
        return search
