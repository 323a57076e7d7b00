"""The methods that read one commit, which an index and its snapshots share."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, TypeVar

from numpy.typing import ArrayLike

from annstore.api.sites import Sites
from annstore.api.types import (
    Columns,
    Condition,
    CsvSettings,
    How,
    Id,
    Ids,
    Labels,
    PerRow,
    Points,
    Size,
    Table,
)
from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.contents.ids import ids_of
from annstore.contents.info import Facts, describe
from annstore.contents.rows import SiteReader
from annstore.distances.results import Matches, Neighbors, Pairs
from annstore.errors import CorruptIndexError, InputError
from annstore.options import arguments
from annstore.options.calls import (
    QueryOptions,
    Question,
    Selection,
    TableOptions,
    Where,
    parse_keep,
    parse_resources,
)
from annstore.querying.arrays import ArrayQuery
from annstore.querying.pairs import pairs_within
from annstore.querying.quick import QuickCalls, records_of
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Request

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


class Reading(Sites):
    # They serve small calls for as long as they can. The first is for plain queries on integer ids.
    _small_calls: engine.SmallCalls | None = None
    _quick: QuickCalls | None = None

    @abstractmethod
    def _stream(self, make: Callable[[SiteReader], T]) -> T:
        """Return make(a reader whose snapshot is closed by what it makes, or else if it fails)."""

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
        max_distance: float = inf,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | Ids | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> Neighbors:
        """Find the k nearest sites of each point. The j-th is at most 1 + eps times as far as the true j-th.

        Args:
            points: An array of shape (..., d), or a table that has the index's columns.
            k: How many sites each point gets.
            eps: From 0, which is exact, to 1. By default the index's own.
            max_distance: Sites that are farther are left out.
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
        if allow is None and skip is None and groups is None:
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
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers)
        return self._query(asked, (k, eps, max_distance), _with_ids)

    def nearest(
        self,
        point: Points,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: float = inf,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: Id | None = None,
        groups: int | str | None = None,
        keep: Columns | None = None,
        workers: int = 1,
    ) -> list[dict[str, Any]]:
        """Find the k nearest sites of one point, with their columns.

        Args:
            keep: The stored columns to return: by default the kept ones, and with "*" all.
            The others: As for `query`.

        Returns:
            A dict for each site, nearest first, with its `id`, its `distance` and those columns. All come
            from one commit. There are fewer than k only if no further site qualifies.

        >>> shops = {"code": ["S-1", "S-2"], "x": [0, 3], "y": [0, 0], "open": [False, True]}
        >>> annstore.build(None, shops, ids="code", keep="open").nearest([1, 0], where="open")
        [{'id': 'S-2', 'distance': 2.0, 'open': True}]
        """
        quick = self._quick
        if quick is not None and allow is None and skip is None and groups is None and workers == 1:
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
            return records_of(reader, Neighbors(found.distances.ravel(), found.ids.ravel()), keep)

        asked = ArrayQuery(point, allow, exclude, where, skip, groups, workers)
        return self._query(asked, (k, eps, max_distance), finish)

    def query_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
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
            allow, exclude, where, skip, groups, workers: As for `query`.

        Returns:
            `(queries, ids, distances)`, flat, by query and then by distance. `queries` numbers the points.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_radius([[0, 0], [3, 1]], 1)
        Matches(queries=array([0, 0, 1]), ids=array([0, 1, 2]), distances=array([0., 1., 1.]))
        """
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers)
        return self._read(lambda reader: asked.within(reader, r, bool(sort)))

    def count_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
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
        asked = ArrayQuery(points, allow, exclude, where, skip, groups, workers)
        return self._read(lambda reader: asked.count(reader, r))

    def query_pairs(
        self,
        r: float,
        *,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        groups: bool | None = None,
        workers: int = 1,
    ) -> Pairs:
        """Find each pair of live sites that are within a radius of each other, once.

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

    def query_table(
        self,
        source: Table,
        k: int = 1,
        *,
        coords: Columns | None = None,
        radius: float | None = None,
        count: bool = False,
        how: How = "inner",
        ties: bool = False,
        eps: float | None = None,
        max_distance: float = inf,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        skip: PerRow | None = None,
        groups: PerRow | None = None,
        keep: Columns | None = None,
        carry: Columns | None = None,
        workers: int = 1,
        skip_bad_rows: bool = False,
        csv: CsvSettings | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        progress: bool = False,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Find the nearest sites of each row of a table of any size.

        Args:
            source: Files, a data frame, an Arrow stream or an array.
            k, eps, max_distance, allow, exclude, where, workers: As for `query`.
            coords: The columns of the coordinates. By default they are found by name.
            radius: Give every site within it, in place of the k nearest.
            count: With `radius`, give only their number.
            how: With "left", a query that has no neighbour gets a row of nulls.
            ties: Also give every site exactly as far as the k-th. It implies eps 0.
            skip, groups: As for `query`: a column's name, or a value for each row.
            keep: The stored columns to return: by default the kept ones, and with "*" all.
            carry: Columns to copy to the results; "*" for all that have no other role.
            skip_bad_rows, csv, sheet, layer, progress: As for `annstore.build`.
            memory: For the queries that are answered together. With more, a large index is read less often.

        Returns:
            A stream of `query`, `rank`, `id`, `distance`, the kept columns and the carried ones. It holds
            one snapshot of the index until it is exhausted or closed.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_table({"x": [2.5], "y": [0], "name": ["Mill"]}, carry="name").read_all().to_pylist()
        [{'query': 0, 'rank': 0, 'id': 2, 'distance': 0.5, 'name': 'Mill'}]
        """
        from annstore.querying.tables import query_table

        options = QueryOptions.parse(
            k,
            coords=coords,
            radius=radius,
            count=count,
            how=how,
            ties=ties,
            eps=eps,
            max_distance=max_distance,
            allow=allow,
            exclude=exclude,
            where=where,
            keep=keep,
            skip=skip,
            groups=groups,
            carry=carry,
            workers=workers,
            skip_bad_rows=skip_bad_rows,
            csv=csv,
            sheet=sheet,
            layer=layer,
            progress=progress,
            memory=memory,
        )
        return self._stream(lambda reader: query_table(reader, source, options))

    def query_self(
        self,
        k: int = 1,
        *,
        radius: float | None = None,
        count: bool = False,
        how: How = "inner",
        ties: bool = False,
        eps: float | None = None,
        max_distance: float = inf,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        where: Condition | None = None,
        groups: bool | str | None = None,
        keep: Columns | None = None,
        carry: Columns | None = None,
        workers: int = 1,
        progress: bool = False,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Find each live site's nearest other sites. A twin at the same place counts.

        Args:
            groups: True keeps each site to its own group.
            carry: Stored columns of the site that asks, to copy to the results.
            The others: As for `query_table`. `where` limits the sites that are found, not those that ask.

        Returns:
            The stream of `query_table`, with the id of the site that asks in `query`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_self().read_all().select(["query", "id"]).to_pydict()
        {'query': [0, 1, 2], 'id': [1, 0, 1]}
        """
        from annstore.querying.tables import query_self

        options = QueryOptions(
            Question.parse(k, eps, max_distance, radius, ties, count, how),
            Selection.parse(allow, exclude, where),
            TableOptions(Request.parse(carry=carry), FileOptions()),
            parse_resources(memory, workers, progress),
            parse_keep(keep),
        )
        return self._stream(lambda reader: query_self(reader, groups, options))

    def explain(
        self,
        point: Points,
        k: int = 1,
        *,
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
        asked = ArrayQuery(point, where=where, skip=skip, groups=groups)
        return self._read(lambda reader: asked.explain(reader, k))

    def info(self) -> Facts:
        """Describe the index from its manifest alone.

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
            box = arguments.point_rows([low, high], state.space.dim)[0]
            list_cells = partial(state.searcher_for(reader.snapshot).cells, reader.host)
            return state.space.cells(list_cells, box[0], box[1])

        return self._read(answer)

    def to_arrow(self, *, where: Condition | None = None, memory: Size | None = None) -> pa.RecordBatchReader:
        """Read every live site back, as it went in.

        Integer ids come in order within each segment, older segments first. Keys come in the order in which
        they were first added.

        Args:
            where: As for `query`.
            memory: For putting them in order. What does not fit is spilled beside the index.

        Returns:
            A stream, which holds one snapshot of the index until it is exhausted or closed.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.to_arrow().read_all()["id"].to_pylist()
        [0, 1, 2]
        """
        from annstore.querying.tables import exported
        from annstore.tables.output.results import stream

        budget, condition = arguments.memory_budget(memory), Where.parse(where)

        def sites(reader: SiteReader) -> pa.RecordBatchReader:
            return stream(
                reader.state.restorer.schema, exported(reader, budget, condition), reader.snapshot.close
            )

        return self._stream(sites)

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
