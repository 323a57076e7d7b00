"""An open index."""

import os
from collections.abc import Callable, Mapping
from math import inf
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from annstore.api import arguments
from annstore.api.info import describe, notes_on_axes
from annstore.api.points import radii
from annstore.api.queries import begin_search, checked_limits, checked_queries, small_calls
from annstore.api.question import Question
from annstore.api.rows import SiteReader
from annstore.api.state import State
from annstore.api.updates import Change
from annstore.api.verify import verify
from annstore.arrays import Floats, Ints
from annstore.bindings import engine
from annstore.construct.job import Resources
from annstore.distances.results import Matches, Neighbors
from annstore.distances.space import Distance
from annstore.errors import CorruptIndexError, InputError
from annstore.notes import note
from annstore.search.host import Host
from annstore.storage import forks, store
from annstore.storage.snapshot import Snapshot
from annstore.storage.writer import Writer

if TYPE_CHECKING:
    import pyarrow as pa

PathLike = str | os.PathLike[str]
T = TypeVar("T")


class Index:
    """A handle on an index file, from `annstore.open` or `annstore.build`.

    Each call sees the newest commit, whole. Threads may share a handle, and it survives fork and
    pickling.
    """

    def __init__(
        self,
        path: PathLike,
        mode: str = "r",
        *,
        distance: str | Distance | None = None,
        cache: int | str = "256MB",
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
                note(f"{self.path}: {remark}")
        except BaseException:
            self.close()
            raise

    @property
    def path(self) -> str:
        return self._store.path

    def query(
        self,
        points: ArrayLike,
        k: int = 1,
        *,
        eps: float | None = None,
        max_distance: float = inf,
        allow: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        skip: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        workers: int = 1,
    ) -> Neighbors:
        """Return the k nearest sites of each point, the j-th within 1 + eps of the true j-th.

        For points of shape (..., d), both arrays have the shape (..., k). A missing neighbour has the
        distance inf and the id MISSING.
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
        points: ArrayLike,
        r: ArrayLike,
        *,
        allow: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        skip: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        workers: int = 1,
    ) -> Matches:
        """Return exactly the sites within r of each point, as flat arrays by query and then distance."""

        def answer(reader: SiteReader) -> Matches:
            queries, shape = checked_queries(reader, points, skip, groups)
            search = begin_search(reader, allow, exclude, workers, groups is not None)
            return search.within(queries, radii(reader.state, r, shape))

        return self._read(answer)

    def count_radius(
        self,
        points: ArrayLike,
        r: ArrayLike,
        *,
        allow: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        skip: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        workers: int = 1,
    ) -> Ints:
        """Return how many sites `query_radius` would give each point, in the shape (...) of the points."""

        def answer(reader: SiteReader) -> Ints:
            queries, shape = checked_queries(reader, points, skip, groups)
            search = begin_search(reader, allow, exclude, workers, groups is not None)
            return search.count(queries, radii(reader.state, r, shape)).reshape(shape)[()]

        return self._read(answer)

    def query_table(
        self,
        source: Any,
        k: int = 1,
        *,
        coords: Any = None,
        radius: float | None = None,
        count: bool = False,
        how: Literal["inner", "left"] = "inner",
        ties: bool = False,
        eps: float | None = None,
        max_distance: float = inf,
        allow: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        skip: Any = None,
        groups: Any = None,
        carry: Any = None,
        workers: int = 1,
        skip_bad_rows: bool = False,
        csv: Mapping[str, Any] | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
        progress: bool = False,
        memory: int | str | None = None,
    ) -> "pa.RecordBatchReader":
        """Stream `query`, `rank`, `id`, `distance`, the kept columns and the queries' `carry` columns.

        With `radius`, every site within it is returned instead of the k nearest. The reader holds
        one snapshot until it is exhausted or closed. A large index is read less often, the more
        `memory` there is for queries and their results.
        """
        from annstore.api.tables import TableCall, open_queries
        from annstore.tables.sources import FileOptions

        question = Question.checked(k, eps, max_distance, radius, ties, count, how)
        call = TableCall.checked(question, allow, exclude, workers, memory, progress, skip_bad_rows)
        columns = {"coords": coords, "keep": carry, "skip": skip, "groups": groups}

        def answer(reader: SiteReader) -> "pa.RecordBatchReader":
            files = FileOptions(csv, sheet, layer)
            return call.answer(reader, open_queries(reader, source, files, question.is_left, **columns))

        return with_stream(self, answer)

    def query_self(
        self,
        k: int = 1,
        *,
        radius: float | None = None,
        count: bool = False,
        how: Literal["inner", "left"] = "inner",
        ties: bool = False,
        eps: float | None = None,
        max_distance: float = inf,
        allow: ArrayLike | None = None,
        exclude: ArrayLike | None = None,
        groups: bool | str | None = None,
        carry: Any = None,
        workers: int = 1,
        progress: bool = False,
        memory: int | str | None = None,
    ) -> "pa.RecordBatchReader":
        """Stream each live site's nearest other sites, as `query_table` would, with its id in `query`.

        With `groups=True` a site sees only its own group. `carry` takes the columns that an export has.
        """
        from annstore.api.tables import TableCall, sites_as_queries

        question = Question.checked(k, eps, max_distance, radius, ties, count, how)
        half = max(1, arguments.memory_budget(memory) // 2)  # The other is for putting the sites in order.
        call = TableCall.checked(question, allow, exclude, workers, half, progress)

        def answer(reader: SiteReader) -> "pa.RecordBatchReader":
            return call.answer(
                reader, sites_as_queries(reader, self._spill_path, half, groups, carry), are_sites=True
            )

        return with_stream(self, answer)

    def explain(
        self, point: ArrayLike, k: int = 1, *, skip: int | None = None, groups: int | str | None = None
    ) -> dict[str, Any]:
        """Say what one query takes: its route, the work on it, and whether its answer is proved exact."""

        def answer(reader: SiteReader) -> dict[str, Any]:
            state, queries = reader.state, checked_queries(reader, point, skip, groups)[0]
            if len(queries) != 1:
                raise InputError(f"explain takes one point, not {len(queries)}")
            search = begin_search(reader)
            search.nearest(queries, *checked_limits(state, k, None, inf))
            # A distance that keeps part of eps for itself may have spent that.
            is_exact = not search.effort["approximations"] and state.space.engine_eps(state.eps) == state.eps
            route = "diagram" if state.sites and not search.effort["tree_searches"] else "tree"
            return {"route": route, "exact": is_exact} | {
                count: search.effort[count] for count in ("leaves", "planes", "evaluations")
            }

        return self._read(answer)

    def info(self) -> dict[str, Any]:
        """Describe the index: its settings, its size and the shape of its two trees."""
        return describe(self._store.read(self._state_of), self._store.size())

    def cells(self, low: ArrayLike, high: ArrayLike) -> Floats:
        """Return the low and high corners, as (m, 2, d), of the diagram's cells that meet a box.

        Without a diagram they are the boxes around the site tree's leaves.
        """

        def answer(snapshot: Snapshot) -> Floats:
            state = self._state_of(snapshot)
            axes = state.space.diagram_axes
            box = arguments.point_rows([low, high], state.space.dim)[0].take(axes, axis=1)
            boxes = state.searcher_for(snapshot).cells(Host.reading(snapshot), box[0], box[1])
            return boxes.take(np.argsort(axes), axis=2)

        return self._store.read(answer)

    def get(self, ids: ArrayLike) -> "pa.Table":
        """Return those sites as they went in, in the order asked."""
        wanted = arguments.id_array(ids, "ids")
        return self._read(lambda reader: reader.table(wanted))

    def to_arrow(self, *, memory: int | str | None = None) -> "pa.RecordBatchReader":
        """Stream every live site as it went in, from one snapshot that is held until the end or `close`."""
        from annstore.api.tables import export
        from annstore.tables.output.results import stream

        budget = arguments.memory_budget(memory)

        def sites(reader: SiteReader) -> "pa.RecordBatchReader":
            return stream(
                reader.state.restorer.schema, export(reader, self._spill_path, budget), reader.snapshot.close
            )

        return with_stream(self, sites)

    def add(
        self,
        sites: Any,
        *,
        coords: Any = None,
        ids: Any = None,
        weights: Any = None,
        precisions: Any = None,
        covariances: Any = None,
        offsets: Any = None,
        params: Any = None,
        groups: Any = None,
        keep: Any = None,
        replace: bool = False,
        memory: int | str | None = None,
        workers: int = 1,
        progress: bool = False,
        skip_bad_rows: bool = False,
        csv: Mapping[str, Any] | None = None,
        sheet: str | int | None = None,
        layer: str | int | None = None,
    ) -> int:
        """Add sites, atomically and durably, and return how many. Columns default to the index's own."""
        from annstore.tables.sources import FileOptions, open_source

        columns = {"coords": coords, "ids": ids, "groups": groups, "keep": keep}
        columns |= per_site(weights, precisions, covariances, offsets, params)

        def add(change: Change, state: State) -> int:
            source = open_source(
                sites, FileOptions(csv, sheet, layer), like=state.layout, axes=state.axes, **columns
            )
            return change.add(source, replace, skip_bad_rows)

        return self._change(add, memory, workers, progress)

    def delete(self, ids: ArrayLike) -> int:
        """Delete sites, atomically and durably, and return how many."""
        doomed = arguments.id_array(ids, "ids")
        return self._change(lambda change, _: change.delete(doomed), None, 1, False)

    def compact(self, *, memory: int | str | None = None, workers: int = 1, progress: bool = False) -> None:
        """Rebuild the live sites as one segment. The space freed is used again; `backup` gives it back."""
        self._store.check_structure()  # LMDB can spread damage when it deletes through a bad page
        self._change(lambda change, _: change.compact(), memory, workers, progress)

    def backup(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a tight, consistent copy, while readers and writers carry on."""
        self._store.backup(path, overwrite)

    def verify(self, *, full: bool = False, progress: bool = False) -> dict[str, int]:
        """Check the whole file and return counts of what was checked, or raise CorruptIndexError.

        The diagram's answers are sampled. With `full`, each of its leaves is proved again.
        """
        self._store.check_structure()

        def check(snapshot: Snapshot) -> dict[str, int]:
            # A state of its own, so that nothing is believed from the cache.
            return verify(
                SiteReader(State(snapshot.manifest, self._distance, 0, None), snapshot), progress, full
            )

        return self._store.read(check)

    def close(self) -> None:
        self._state = self._small_calls = None
        self._store.close()

    def __len__(self) -> int:
        return self._store.read(self._state_of).sites

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return (
            f"<annstore.Index {self.path!r}, {'closed' if self._state is None else f'mode {self._mode!r}'}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        options = {"distance": self._distance, "cache": self._cache_bytes, "immutable": self._immutable}
        return {"path": self.path, "mode": self._mode, "timeout": self._timeout, **options}

    def __setstate__(self, options: dict[str, Any]) -> None:
        Index.__init__(self, **options)

    def _query(
        self, points: Any, limits: tuple[Any, Any, Any], filters: tuple[Any, Any, Any], skip: Any, groups: Any
    ) -> Neighbors:
        def answer(reader: SiteReader) -> Neighbors:
            if self._small_calls is None or not self._small_calls.is_current():
                self._small_calls = small_calls(reader.state, reader.snapshot, self._store.environment)
            k, eps, max_distance = checked_limits(reader.state, *limits)
            queries, shape = checked_queries(reader, points, skip, groups)
            found = begin_search(reader, *filters, groups is not None).nearest(queries, k, eps, max_distance)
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

    def _change(self, act: Callable[[Change, State], T], memory: Any, workers: Any, progress: bool) -> T:
        resources = Resources(
            arguments.memory_budget(memory), arguments.worker_count(workers), progress=progress
        )
        writer = Writer(self._store, self._timeout)

        def change(snapshot: Snapshot) -> T:
            reader = self._reader(snapshot)
            return act(Change(writer, reader, self.path, resources), reader.state)

        return writer.apply(change)


def with_stream(index: Index, make: Callable[[SiteReader], T]) -> T:
    """The stream closes its snapshot itself, unless making it fails."""
    snapshot = index._store.snapshot()
    try:
        return make(index._reader(snapshot))
    except BaseException:
        snapshot.close()
        raise


def per_site(weights: Any, precisions: Any, covariances: Any, offsets: Any, params: Any) -> dict[str, Any]:
    given = {
        "weights": weights,
        "precisions": precisions,
        "covariances": covariances,
        "offsets": offsets,
        "params": params,
    }
    return {role: values for role, values in given.items() if values is not None}
