"""The methods that read one commit, which an index and its snapshots share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any, TypeVar

from numpy.typing import ArrayLike

from annstore.api.streams import Streams
from annstore.api.types import (
    Columns,
    Condition,
    Id,
    Ids,
    Labels,
    Length,
    Points,
)
from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.contents.ids import ids_of
from annstore.contents.info import Facts, describe
from annstore.contents.rows import SiteReader
from annstore.distances.results import ClosestPoints, Matches, Neighbors, Pairs
from annstore.errors import CorruptIndexError, InputError
from annstore.options import arguments
from annstore.options.calls import Extras, Selection
from annstore.querying.arrays import ArrayQuery
from annstore.querying.pairs import pairs_within
from annstore.querying.quick import QuickCalls, records_of

T = TypeVar("T")


class Reading(Streams):
    # They serve small calls for as long as they can. The first is for plain queries on integer ids.
    _small_calls: engine.SmallCalls | None = None
    _quick: QuickCalls | None = None

    @abstractmethod
    def _quick_calls(self, reader: SiteReader) -> QuickCalls | None: ...

    @abstractmethod
    def _file_bytes(self) -> int: ...

    @property
    def version(self) -> int:
        """A number that rises with each commit.

        >>> index = annstore.build(None, [[0, 0], [1, 0]])
        >>> before = index.version
        >>> index.delete([0]), index.version > before
        (1, True)
        """
        return self._read(lambda reader: reader.state.manifest.generation)

    def query(
        self,
        points: Points,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: Length = inf,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | Ids | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> Neighbors:
        """Find the k nearest sites of each point. The j-th is at most 1 + eps times as far as the true j-th.

        Args:
            points: An array of shape (..., d), a table that has the index's columns, or shapely geometries.
            k: How many sites each point gets.
            eps: From 0, which is exact, to 1. By default the index's own.
            max_distance: Sites that are farther are left out. It may have a unit, as in "500m", unless
                there are weights.
            within: The same, for the distance before weights and costs. It may always have a unit.
            allow, exclude: The ids that may be returned, and those that may not. `exclude` wins.
            where: A condition on the stored columns, as SQL text or a pyarrow expression.
            skip: An id that a point must not return: one for all, or one each.
            groups: The label of the sites that a point sees: one for all, or one each.
            workers: Threads; -1 for every core.

        Returns:
            `(distances, ids)`, each of shape (..., k), nearest first. A missing neighbour has the
            distance inf and the id `annstore.MISSING`, or None where the ids are keys.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query([2.5, 0], k=2)
        Neighbors(distances=array([0.5, 1.5]), ids=array([2, 1]))
        """
        if allow is None and skip is None and groups is None and within is None:
            small, quick, found = self._small_calls, self._quick, None
            try:
                if small is not None and where is None:
                    found = small.query(points, k, eps, max_distance, exclude, workers)
                elif quick is not None:
                    found = quick.query(points, k, eps, max_distance, exclude, where, workers)
            except CorruptIndexError:
                pass  # a snapshot tells damage from a writer passing by
            if found is not None:
                return found
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers, within)
        return self._query(asked, (k, eps, max_distance), _with_ids)

    def nearest(
        self,
        point: Points,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: Length = inf,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | None = None,
        groups: int | str | None = None,
        keep: Columns | None = None,
        plain_distance: bool = False,
        bearing: bool = False,
        workers: int = 1,
    ) -> list[dict[str, Any]]:
        """Find the k nearest sites of one point, with their columns.

        Args:
            keep: The stored columns to return: by default the kept ones, and with "*" all.
            plain_distance, bearing: Also give those, as `query_table` does.
            The others: As for `query`.

        Returns:
            A dict for each site, nearest first, with its `id`, its `distance` and those columns. All come
            from one commit. There are fewer than k only if no further site qualifies.

        >>> shops = {"code": ["S-1", "S-2"], "x": [0, 3], "y": [0, 0], "open": [False, True]}
        >>> annstore.build(None, shops, ids="code", keep="open").nearest([1, 0], where="open")
        [{'id': 'S-2', 'distance': 2.0, 'open': True}]
        """
        quick = None if plain_distance or bearing else self._quick
        if quick and allow is None and skip is None and groups is None and within is None and workers == 1:
            try:
                records = quick.nearest(point, k, eps, max_distance, exclude, where, keep)
                if records is not None:
                    return records
            except CorruptIndexError:
                pass  # as in `query`

        def finish(reader: SiteReader, found: Neighbors) -> list[dict[str, Any]]:
            if found.ids.size != found.ids.shape[-1]:
                count = found.ids.size // found.ids.shape[-1]
                raise InputError(f"nearest takes one point, not {count}; query_table takes many")
            found = Neighbors(found.distances.ravel(), found.ids.ravel())
            records = records_of(reader, found, keep)
            if plain_distance or bearing:
                return asked.with_extras(
                    reader, found, Extras.parse(False, plain_distance, bearing, None), records
                )
            return records

        asked = ArrayQuery(point, allow, exclude, where, skip, groups, workers, within)
        return self._query(asked, (k, eps, max_distance), finish)

    def closest_points(
        self,
        points: Points,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: Length = inf,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | Ids | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> ClosestPoints:
        """Find the k nearest sites of each point, and where each is nearest. The arguments are `query`'s.

        Returns:
            `(distances, ids, points)`: those of `query`, and the sites' nearest points, of shape (..., k, d).
            A missing neighbour's point is NaN.

        >>> index = annstore.build(None, {"road": ["LINESTRING (0 0, 4 0)"]})
        >>> index.closest_points([1, 2])
        ClosestPoints(distances=array([2.]), ids=array([0]), points=array([[1., 0.]]))
        """
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers, within)
        return self._read(lambda reader: asked.closest(reader, k, eps, max_distance))

    def query_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | Ids | None = None,
        groups: Labels | None = None,
        sort: bool = True,
        workers: int = 1,
    ) -> Matches:
        """Find exactly the sites within a radius of each point.

        Args:
            points: As for `query`.
            r: The radius, which includes its boundary: one for all the points, or one each.
            sort: With False each query's matches come in no stated order, which is quicker.
            within, allow, exclude, where, skip, groups, workers: As for `query`.

        Returns:
            `(queries, ids, distances)`, flat, by query and then by distance. `queries` numbers the points.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_radius([[0, 0], [3, 1]], 1)
        Matches(queries=array([0, 0, 1]), ids=array([0, 1, 2]), distances=array([0., 1., 1.]))
        """
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers, within)
        return self._read(lambda reader: asked.in_radius(reader, r, bool(sort)))

    def count_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
        within: Length | None = None,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | Ids | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> Ints:
        """Count what `query_radius` would return, without listing it. The arguments are `query_radius`'s.

        Returns:
            An int64 for each point, in the shape (...) of points of shape (..., d).

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.count_radius([[0, 0], [3, 1]], 1)
        array([2, 1])
        """
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers, within)
        return self._read(lambda reader: asked.count(reader, r))

    def query_pairs(
        self,
        r: Length,
        *,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        groups: bool | None = None,
        workers: int = 1,
    ) -> Pairs:
        """Find each pair of sites that are within a radius of each other, once.

        The distance must be the same in both directions, so weights and costs are refused.

        Args:
            r: The radius, which includes its boundary.
            allow, exclude, where: As for `query`. Both sites of a pair must pass.
            groups: True keeps each pair within one group.
            workers: As for `query`.

        Returns:
            `(first, second, distances)`, flat, in no stated order. `first` has the smaller id of each pair
            or, with keys, the site that was added first.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_pairs(2)
        Pairs(first=array([0, 1]), second=array([1, 2]), distances=array([1., 2.]))
        """
        selection, threads = Selection.parse(allow, exclude, where), arguments.worker_count(workers)
        return self._read(lambda reader: pairs_within(reader, r, selection, groups, threads))

    def explain(
        self,
        point: Points,
        k: int = 1,
        *,
        within: Length | None = None,
        where: Condition | None = None,
        skip: Id | None = None,
        groups: int | str | None = None,
    ) -> dict[str, str | int]:
        """Say what one query takes. The arguments are `query`'s.

        Returns:
            Its `route` ("diagram" or "tree"), whether its answer is proved `exact`, and counts of the
            `leaves` read, the `planes` scanned and the exact `evaluations`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]], diagram=True)
        >>> index.explain([2.5, 0])
        {'route': 'diagram', 'exact': True, 'leaves': 1, 'planes': 3, 'evaluations': 3}
        """
        asked = ArrayQuery(point, where=where, skip=skip, groups=groups, within=within)
        return self._read(lambda reader: asked.explain(reader, k))

    def info(self) -> Facts:
        """Describe the index, without reading its sites.

        Returns:
            Its settings, its size and the shape of its two trees. docs/api.md lists the keys.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> [index.info()[key] for key in ("sites", "dim", "distance", "bounds")]
        [3, 2, 'euclidean', [[0.0, 0.0], [3.0, 0.0]]]
        """
        return self._read(lambda reader: describe(reader.state, self._file_bytes()))

    def cells(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """List the diagram's cells that meet a box or, without one, the boxes of the site tree's leaves.

        Args:
            low, high: The box's corners. Under "cosine" and "jensen-shannon" all boxes are of rows that are
                scaled, to length 1 or to sum to 1.

        Returns:
            Their low and high corners, of shape (m, 2, d).

        >>> annstore.build(None, [[0, 0], [3, 1]], diagram=False).cells([0, 0], [1, 1]).tolist()
        [[[0.0, 0.0], [3.0, 1.0]]]
        """

        def answer(reader: SiteReader) -> Floats:
            state = reader.state
            if state.space.shapes:
                raise InputError("an index of shapes has no cells")
            box = arguments.point_rows([low, high], state.space.dim)[0]
            list_cells = partial(state.searcher_for(reader.snapshot).cells, reader.host)
            return state.space.cells(list_cells, box[0], box[1])

        return self._read(answer)

    def _query(
        self,
        asked: ArrayQuery,
        limits: tuple[object, object, object],
        finish: Callable[[SiteReader, Neighbors], T],
    ) -> T:
        def answer(reader: SiteReader) -> T:
            if self._quick is None or not self._quick.native.is_current():
                self._quick = quick = self._quick_calls(reader)
                self._small_calls = quick.native if quick and not reader.state.layout.key else None
            return finish(reader, asked.nearest(reader, *limits))

        return self._read(answer)


def _with_ids(reader: SiteReader, found: Neighbors) -> Neighbors:
    return Neighbors(found.distances, ids_of(reader, found.ids))
