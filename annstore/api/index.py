"""An open index."""

from __future__ import annotations

from collections.abc import Callable
from math import inf
from typing import Any, Self, TypeVar

from annstore.api.reading import Reading
from annstore.api.snapshot import IndexSnapshot
from annstore.api.transaction import Transaction
from annstore.api.types import (
    AnyDistance,
    Mode,
    PathLike,
    Size,
)
from annstore.api.writing import Writing
from annstore.construct.job import Resources
from annstore.contents.info import notes_on_axes
from annstore.contents.rows import SiteReader
from annstore.contents.state import State
from annstore.errors import Error, InputError
from annstore.notes import counted, warn
from annstore.options import arguments
from annstore.options.calls import (
    parse_resources,
)
from annstore.querying.quick import QuickCalls
from annstore.storage import forks, store
from annstore.storage.snapshot import Snapshot, for_a_stream
from annstore.storage.writer import Writer
from annstore.verifying.verify import verify
from annstore.writing.change import Change
from annstore.writing.revision import Revision

T = TypeVar("T")


class Index(Reading, Writing):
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
        cache_bytes, timeout = (
            arguments.byte_count(cache, "cache"),
            arguments.number(timeout, "timeout", 0, inf),
        )
        self._immutable = bool(immutable)
        self._start(
            store.Store(path, writable=mode == "r+", immutable=self._immutable),
            distance,
            cache_bytes,
            timeout,
        )

    def _start(
        self, opened: store.Store, distance: AnyDistance | None, cache_bytes: int, timeout: float
    ) -> None:
        self._store, self._mode = opened, "r+" if opened.writable else "r"
        self._distance, self._cache_bytes, self._timeout = distance, cache_bytes, timeout
        self._state: State | None = None
        self._small_calls = self._quick = None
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

    def snapshot(self) -> IndexSnapshot:
        """Hold the newest commit, for several calls that must agree. Writers do not wait for it.

        Returns:
            A context manager with the index's reading methods.

        >>> index = annstore.build(None, [[0, 0], [1, 0]])
        >>> with index.snapshot() as before:
        ...     index.delete([0]), len(index), len(before)
        (1, 1, 2)
        """
        return self._stream(lambda reader: IndexSnapshot(reader, self._store.environment, self._file_bytes()))

    def transaction(self) -> Transaction:
        """Make several changes in one commit, or none after an exception. The index must be in mode "r+".

        Returns:
            A context manager with `add`, `update`, `delete`, `sync` and `get`, each of which sees the
            earlier ones. It holds the writer's lock from its entry. Meanwhile the index itself reads the
            last commit.

        >>> index = annstore.build(None, [[0, 0], [1, 0]])
        >>> with index.transaction() as change:
        ...     change.delete([0]), change.add([[5, 5], [6, 6]]), len(change), len(index)
        (1, 2, 3, 2)
        >>> len(index)
        3
        """
        return Transaction(Writer(self._store, self._timeout, is_transaction=True), self._reader)

    def compact(self, *, memory: Size | None = None, workers: int = 1, progress: bool = False) -> None:
        """Rewrite the index, so that queries are as fast as after a new build.

        The file does not shrink, but its free space is used again. `backup` writes a copy without it.

        Args:
            memory, workers, progress: As for `annstore.build`.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.compact()
        >>> index.info()["segments"]
        1
        """
        self._store.check_structure()  # LMDB can spread damage when it deletes through a bad page
        self._change(Revision.compact, parse_resources(memory, workers, progress))

    def backup(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a consistent copy with no free space in it, while readers and writers carry on.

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
            full: Also prove again that every answer keeps the bound. Otherwise a sample is checked.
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
            state = State(snapshot.manifest, self._distance, 0, None)
            state.space.require_functions("verify")
            return verify(SiteReader(state, snapshot, self._spill_path), progress, full)

        return self._store.read(check)

    def close(self) -> None:
        """Let go of the file, as leaving a `with` block does. Streams that are open can still be read.

        >>> index = annstore.build(None, [[0, 0], [1, 0], [3, 0]])
        >>> index.close()
        >>> index
        <annstore.Index '...', closed>
        """
        self._state = self._small_calls = self._quick = None
        self._store.close()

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

    @property
    def _spill_path(self) -> PathLike:
        """Streams put their spill files beside it."""
        return self.path

    def _read(self, answer: Callable[[SiteReader], T]) -> T:
        return self._store.read(lambda snapshot: answer(self._reader(snapshot)))

    def _stream(self, make: Callable[[SiteReader], T]) -> T:
        return for_a_stream(self._store.snapshot, lambda snapshot: make(self._reader(snapshot)))

    def _quick_calls(self, reader: SiteReader) -> QuickCalls | None:
        return QuickCalls.of(reader, self._store.environment, is_pinned=False)

    def _file_bytes(self) -> int:
        return self._store.size()

    def _state_of(self, snapshot: Snapshot) -> State:
        state = self._state
        if state is None or state.manifest is not snapshot.manifest or state.forks != forks.count:
            state = self._state = State(
                snapshot.manifest, self._distance, self._cache_bytes - self._store.held_bytes, state
            )
            self._small_calls = self._quick = None  # they would keep the old cache alive
        return state

    def _reader(self, snapshot: Snapshot) -> SiteReader:
        return SiteReader(self._state_of(snapshot), snapshot, self._spill_path)

    def _change(self, act: Callable[[Revision], T], resources: Resources) -> T:
        writer = Writer(self._store, self._timeout)

        def commit(snapshot: Snapshot) -> T:
            change = Change(writer, self._reader(snapshot))
            outcome = change.apply(act, resources)
            change.commit()
            return outcome

        return writer.apply(commit)


def with_stream(index: Index | IndexSnapshot, make: Callable[[SiteReader], T]) -> T:
    """For `join` and Dask, which make streams of their own."""
    return index._stream(make)
