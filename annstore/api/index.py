"""An open index."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, Self, TypeVar

from numpy.typing import ArrayLike

from annstore.api.types import (
    AnyDistance,
    Columns,
    CsvSettings,
    How,
    Ids,
    Labels,
    Mode,
    PathLike,
    PerRow,
    Points,
    Size,
    Table,
)
from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.job import Resources
from annstore.contents.info import Facts, describe, notes_on_axes
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.distances.results import Matches, Neighbors
from annstore.errors import CorruptIndexError, Error, InputError
from annstore.notes import counted, warn
from annstore.options import arguments
from annstore.options.calls import QueryOptions, Question, Selection, TableOptions, parse_resources
from annstore.querying.points import radii
from annstore.querying.queries import begin_search, checked_limits, checked_queries, small_calls
from annstore.search.batches import Search
from annstore.search.host import Host
from annstore.storage import forks, store
from annstore.storage.snapshot import Snapshot
from annstore.storage.writer import Writer
from annstore.tables.options import FileOptions
from annstore.tables.plan.request import Request
from annstore.tables.sources import open_source
from annstore.verifying.verify import verify
from annstore.writing.updates import Change

if TYPE_CHECKING:
    import pyarrow as pa

T = TypeVar("T")


class Index:
    """A handle on an index file, from `annstore.open` or `annstore.build`. Its arguments are `open`'s.

    Each call sees the newest commit, whole. Threads may share a handle, and it survives fork and pickling.

    >>> with annstore.build("a.ann", [[0, 0], [1, 0]], weights=[1, 2]) as index:
    ...     index
    <annstore.Index '.../a.ann': 2 sites in 2-D, euclidean, weights, eps 0.1, mode 'r+'>
    """

    def __init__(
        self,
        path: PathLike,
        mode: Mode = "r",
        *,
        distance: AnyDistance | None = None,
        cache: Size = "256MB",
        immutable: bool = False,
        timeout: float = 60.0,
    ) -> None:
        if mode not in ("r", "r+"):
            raise InputError(f"mode must be 'r' or 'r+', not {mode!r:.80}")
        self._mode, self._distance, self._immutable = mode, distance, bool(immutable)
        self._cache_bytes = arguments.byte_count(cache, "cache")
        self._timeout = arguments.number(timeout, "timeout", 0, inf)
        self._state: State | None = None
        self._small_calls: engine.SmallCalls | None = None
        self._store = store.Store(path, writable=mode == "r+", immutable=self._immutable)
        try:
            for remark in notes_on_axes(self._store.read(self._state_of)):
                warn(f"{self.path}: {remark}")
        except BaseException:
            self.close()
            raise

    @property
    def path(self) -> str:
        """The file's real, absolute path.

        >>> annstore.build("a.ann", [[0, 0]]).path
        '/.../a.ann'
        """
        return self._store.path

    def query(
        self,
        points: Points,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: float = inf,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        skip: ArrayLike | None = None,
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
            skip: An id that a point must not return: one for all, or one each.
            groups: The label of the sites that a point sees: one for all, or one each.
            workers: Threads; -1 for every core.

        Returns:
            `(distances, ids)`, each of shape (..., k), nearest first. A missing neighbour has the
            distance inf and the id `annstore.MISSING`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query([2.5, 0], k=2)
        Neighbors(distances=array([0.5, 1.5]), ids=array([2, 1]))
        """
        small = self._small_calls
        if small is not None and allow is None and skip is None and groups is None:
            try:
                found = small.query(points, k, eps, max_distance, exclude, workers)
                if found is not None:
                    return found
            except CorruptIndexError:
                pass  # a snapshot tells damage from a writer passing by
        return self._query(points, (k, eps, max_distance), (allow, exclude, workers), skip, groups)

    def query_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        skip: ArrayLike | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> Matches:
        """Find exactly the sites within a radius of each point.

        Args:
            points: As for `query`.
            r: The radius, which includes its boundary: one for all the points, or one each.
            allow, exclude, skip, groups, workers: As for `query`.

        Returns:
            `(queries, ids, distances)`, flat, by query and then by distance. `queries` numbers the points.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_radius([[0, 0], [3, 1]], 1)
        Matches(queries=array([0, 0, 1]), ids=array([0, 1, 2]), distances=array([0., 1., 1.]))
        """

        def answer(reader: SiteReader) -> Matches:
            queries, shape = checked_queries(reader, points, skip, groups)
            search = _begin_search(reader, allow, exclude, workers, groups)
            return search.within(queries, radii(reader.state, r, shape))

        return self._read(answer)

    def count_radius(
        self,
        points: Points,
        r: ArrayLike,
        *,
        allow: Ids | None = None,
        exclude: Ids | None = None,
        skip: ArrayLike | None = None,
        groups: Labels | None = None,
        workers: int = 1,
    ) -> Ints:
        """Count what `query_radius` would return, without listing it. It takes the same arguments.

        Returns:
            An int64 for each point, in the shape (...) of points of shape (..., d).

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.count_radius([[0, 0], [3, 1]], 1)
        array([2, 1])
        """

        def answer(reader: SiteReader) -> Ints:
            queries, shape = checked_queries(reader, points, skip, groups)
            search = _begin_search(reader, allow, exclude, workers, groups)
            return search.count(queries, radii(reader.state, r, shape)).reshape(shape)[()]

        return self._read(answer)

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
        skip: PerRow | None = None,
        groups: PerRow | None = None,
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
            k, eps, max_distance, allow, exclude, workers: As for `query`.
            coords: The columns of the coordinates. By default they are found by name.
            radius: Give every site within it, in place of the k nearest.
            count: With `radius`, give only their number.
            how: With "left", a query that has no neighbour gets a row of nulls.
            ties: Also give every site exactly as far as the k-th. It implies eps 0.
            skip, groups: As for `query`: a column's name, or a value for each row.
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
        return with_stream(self, lambda reader: query_table(reader, source, options))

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
        groups: bool | str | None = None,
        carry: Columns | None = None,
        workers: int = 1,
        progress: bool = False,
        memory: Size | None = None,
    ) -> pa.RecordBatchReader:
        """Find each live site's nearest other sites. A twin at the same place counts.

        Args:
            groups: True keeps each site to its own group.
            carry: Stored columns of the site that asks, to copy to the results.
            The others: As for `query_table`.

        Returns:
            The stream of `query_table`, with the id of the site that asks in `query`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.query_self().read_all().select(["query", "id"]).to_pydict()
        {'query': [0, 1, 2], 'id': [1, 0, 1]}
        """
        from annstore.querying.tables import query_self

        options = QueryOptions(
            Question.parse(k, eps, max_distance, radius, ties, count, how),
            Selection.parse(allow, exclude),
            TableOptions(Request.parse(carry=carry), FileOptions()),
            parse_resources(memory, workers, progress),
        )
        return with_stream(self, lambda reader: query_self(reader, groups, options, self._spill_path))

    def explain(
        self, point: Points, k: int = 1, *, skip: int | None = None, groups: int | str | None = None
    ) -> dict[str, str | int]:
        """Say what one query takes. The arguments are `query`'s.

        Returns:
            Its `route` ("diagram" or "tree"), whether its answer is proved `exact`, and counts of the
            `leaves` read, the `planes` scanned and the exact `evaluations`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.explain([2.5, 0])
        {'route': 'diagram', 'exact': True, 'leaves': 1, 'planes': 3, 'evaluations': 3}
        """

        def answer(reader: SiteReader) -> dict[str, str | int]:
            state, queries = reader.state, checked_queries(reader, point, skip, groups)[0]
            if len(queries) != 1:
                raise InputError(f"explain takes one point, not {len(queries)}")
            search = begin_search(reader)
            search.nearest(queries, *checked_limits(state, k, None, inf))
            # A distance that keeps part of eps for itself may have spent that.
            is_exact = not search.effort["approximations"] and state.space.engine_eps(state.eps) == state.eps
            route = "diagram" if state.sites and not search.effort["tree_searches"] else "tree"
            counts = {count: search.effort[count] for count in ("leaves", "planes", "evaluations")}
            return {"route": route, "exact": is_exact, **counts}

        return self._read(answer)

    def info(self) -> Facts:
        """Describe the index from its manifest alone.

        Returns:
            Its settings, its size and the shape of its two trees. docs/api.md lists the keys.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> [index.info()[key] for key in ("sites", "dim", "distance", "bounds")]
        [3, 2, 'euclidean', [[0.0, 0.0], [3.0, 0.0]]]
        """
        return describe(self._store.read(self._state_of), self._store.size())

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

        def answer(snapshot: Snapshot) -> Floats:
            state = self._state_of(snapshot)
            box = arguments.point_rows([low, high], state.space.dim)[0]
            list_cells = partial(state.searcher_for(snapshot).cells, Host.reading(snapshot))
            return state.space.cells(list_cells, box[0], box[1])

        return self._store.read(answer)

    def get(self, ids: Ids) -> pa.Table:
        """Read some sites back, as they went in.

        Args:
            ids: Theirs. One that the index lacks is an InputError.

        Returns:
            A table with a row for each, in the order asked.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.get([2]).to_pylist()
        [{'id': 2, 'point': [3, 0]}]
        """
        wanted = arguments.id_array(ids, "ids")
        return self._read(lambda reader: reader.table(wanted))

    def to_arrow(self, *, memory: Size | None = None) -> pa.RecordBatchReader:
        """Read every live site back, as it went in: older segments first, and each in order of id.

        Args:
            memory: For putting them in order. What does not fit is spilled beside the index.

        Returns:
            A stream, which holds one snapshot of the index until it is exhausted or closed.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.to_arrow().read_all()["id"].to_pylist()
        [0, 1, 2]
        """
        from annstore.tables.output.results import stream

        budget = arguments.memory_budget(memory)

        def sites(reader: SiteReader) -> pa.RecordBatchReader:
            return stream(
                reader.state.restorer.schema, reader.export(self._spill_path, budget), reader.snapshot.close
            )

        return with_stream(self, sites)

    def add(
        self,
        sites: Table,
        *,
        coords: Columns | None = None,
        ids: PerRow | None = None,
        weights: PerRow | None = None,
        costs: PerRow | None = None,
        precisions: PerRow | None = None,
        covariances: PerRow | None = None,
        offsets: PerRow | None = None,
        params: PerRow | None = None,
        groups: PerRow | None = None,
        keep: Columns | None = None,
        replace: bool = False,
        memory: Size | None = None,
        workers: int = 1,
        progress: bool = False,
        skip_bad_rows: bool = False,
        csv: CsvSettings | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
    ) -> int:
        """Add sites, atomically and durably. The index must be open in mode "r+".

        Args:
            replace: Replace a site whose id is there already, which is otherwise an InputError.
            The others: As for `annstore.build`. Columns default to the index's own, and ids count on from
                the largest ever used.

        Returns:
            How many were added.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.add([[5, 5]]), index.query([5, 4]).ids
        (1, array([3]))
        """
        columns = Request.parse(
            coords=coords,
            ids=ids,
            groups=groups,
            keep=keep,
            weights=weights,
            costs=costs,
            precisions=precisions,
            covariances=covariances,
            offsets=offsets,
            params=params,
        )
        table = TableOptions.parse(columns, skip_bad_rows, csv, sheet, layer)

        def add(change: Change, state: State) -> int:
            source = open_source(sites, table.columns, table.files, state.purpose(are_queries=False))
            return change.add(source, replace, table.skip_bad_rows)

        return self._change(add, parse_resources(memory, workers, progress))

    def delete(self, ids: Ids) -> int:
        """Delete sites, atomically and durably. The index must be open in mode "r+".

        Args:
            ids: Theirs. One that the index lacks is an InputError.

        Returns:
            How many were deleted.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.delete([0, 2]), len(index)
        (2, 1)
        """
        doomed = arguments.id_array(ids, "ids")
        return self._change(lambda change, _: change.delete(doomed), parse_resources(None, 1, False))

    def compact(self, *, memory: Size | None = None, workers: int = 1, progress: bool = False) -> None:
        """Rebuild the live sites as one segment. The space freed is used again; `backup` gives it back.

        Args:
            memory, workers, progress: As for `annstore.build`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.compact()
        >>> index.info()["segments"]
        1
        """
        self._store.check_structure()  # LMDB can spread damage when it deletes through a bad page
        self._change(lambda change, _: change.compact(), parse_resources(memory, workers, progress))

    def backup(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a tight, consistent copy, while readers and writers carry on.

        Args:
            path: Where it appears, whole or not at all.
            overwrite: Replace a file that is there.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.backup("copy.ann")
        >>> len(annstore.open("copy.ann"))
        3
        """
        self._store.backup(path, overwrite)

    def verify(self, *, full: bool = False, progress: bool = False) -> dict[str, int]:
        """Check the whole file, and raise CorruptIndexError at the first damage.

        Args:
            full: Prove each leaf of the diagram again. Otherwise its answers are sampled.
            progress: Show a bar, on a terminal.

        Returns:
            Counts of what was checked.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.verify()["sites"]
        3
        """
        self._store.check_structure()

        def check(snapshot: Snapshot) -> dict[str, int]:
            # A state of its own, so that nothing is believed from the cache.
            return verify(
                SiteReader(State(snapshot.manifest, self._distance, 0, None), snapshot), progress, full
            )

        return self._store.read(check)

    def close(self) -> None:
        """Let go of the file, as leaving a `with` block does. Streams that are open can still be read.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.close()
        >>> index
        <annstore.Index '...', closed>
        """
        self._state = self._small_calls = None
        self._store.close()

    def __len__(self) -> int:
        return self._store.read(self._state_of).sites

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        try:
            state = self._store.read(self._state_of)
        except (Error, OSError):
            return f"<annstore.Index {self.path!r}, {'closed' if self._state is None else 'unreadable'}>"
        sites = f"{counted(state.sites, 'site')} in {state.space.dim}-D"
        extras = [*list(state.space.widths)[1:], *(["periodic"] if state.space.period else [])]
        holds = ", ".join([sites, state.space.name, *extras, f"eps {state.eps:g}"])
        return f"<annstore.Index {self.path!r}: {holds}, mode {self._mode!r}>"

    def __getstate__(self) -> dict[str, Any]:
        options = {"distance": self._distance, "cache": self._cache_bytes, "immutable": self._immutable}
        return {"path": self.path, "mode": self._mode, "timeout": self._timeout, **options}

    def __setstate__(self, options: dict[str, Any]) -> None:
        Index.__init__(self, **options)

    def _query(
        self,
        points: object,
        limits: tuple[object, object, object],
        filters: tuple[object, object, object],
        skip: object,
        groups: object,
    ) -> Neighbors:
        def answer(reader: SiteReader) -> Neighbors:
            if self._small_calls is None or not self._small_calls.is_current():
                self._small_calls = small_calls(reader.state, reader.snapshot, self._store.environment)
            k, eps, max_distance = checked_limits(reader.state, *limits)
            queries, shape = checked_queries(reader, points, skip, groups)
            found = _begin_search(reader, *filters, groups).nearest(queries, k, eps, max_distance)
            return Neighbors(found.distances.reshape(*shape, k), found.ids.reshape(*shape, k))

        return self._read(answer)

    @property
    def _spill_path(self) -> PathLike:
        """Streams put their spill files beside it."""
        return self.path

    def _read(self, answer: Callable[[SiteReader], T]) -> T:
        return self._store.read(lambda snapshot: answer(self._reader(snapshot)))

    def _state_of(self, snapshot: Snapshot) -> State:
        state = self._state
        if state is None or state.manifest is not snapshot.manifest or state.forks != forks.count:
            state = self._state = State(snapshot.manifest, self._distance, self._cache_bytes, state)
            self._small_calls = None  # it would keep the old cache alive
        return state

    def _reader(self, snapshot: Snapshot) -> SiteReader:
        return SiteReader(self._state_of(snapshot), snapshot)

    def _change(self, act: Callable[[Change, State], T], resources: Resources) -> T:
        writer = Writer(self._store, self._timeout)

        def change(snapshot: Snapshot) -> T:
            reader = self._reader(snapshot)
            return act(Change(writer, reader, self.path, resources), reader.state)

        return writer.apply(change)


def _begin_search(
    reader: SiteReader, allow: object, exclude: object, workers: object, groups: object
) -> Search:
    selection = Selection.parse(allow, exclude, reader.state.warn)
    return begin_search(reader, selection, arguments.worker_count(workers), groups is not None)


def with_stream(index: Index, make: Callable[[SiteReader], T]) -> T:
    """The stream closes its snapshot itself, unless making it fails."""
    snapshot = index._store.snapshot()
    try:
        return make(index._reader(snapshot))
    except BaseException:
        snapshot.close()
        raise
