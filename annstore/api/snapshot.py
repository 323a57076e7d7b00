"""An index as of one commit."""

from __future__ import annotations

from collections.abc import Callable
from typing import Self, TypeVar

from annstore.api.reading import Reading
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.querying.quick import QuickCalls
from annstore.storage import forks
from annstore.storage.environment import Environment
from annstore.storage.snapshot import SharedSnapshot, for_a_stream

T = TypeVar("T")


class IndexSnapshot(Reading):
    """From `Index.snapshot`. It has the index's reading methods, and no later commit affects them."""

    def __init__(self, reader: SiteReader, environment: Environment, file_bytes: int) -> None:
        self._reader: SiteReader | None = SiteReader(
            reader.state, SharedSnapshot(reader.snapshot), reader.spill_path
        )
        self._environment, self._bytes = environment, file_bytes

    def close(self) -> None:
        """Let go of the commit, as leaving a `with` block does. Streams that are open can still be read."""
        reader, self._reader = self._reader, None
        self._small_calls = self._quick = None
        if reader is not None:
            reader.snapshot.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        state = f"version {self.version}" if self._reader else "closed"
        return f"<annstore snapshot of {self._environment.path!r}, {state}>"

    def _current(self) -> SiteReader:
        reader = self._reader
        if reader is None:
            raise InputError("this snapshot is closed")
        if reader.state.forks != forks.count:  # The parent's cache may be locked for ever.
            reader = self._reader = SiteReader(reader.state.renewed(), reader.snapshot, reader.spill_path)
        return SiteReader(reader.state, reader.snapshot, reader.spill_path)  # with a host of its own

    def _read(self, answer: Callable[[SiteReader], T]) -> T:
        return answer(self._current())

    def _stream(self, make: Callable[[SiteReader], T]) -> T:
        reader = self._current()
        return for_a_stream(
            lambda: SharedSnapshot(reader.snapshot),
            lambda own: make(SiteReader(reader.state, own, reader.spill_path)),
        )

    def _quick_calls(self, reader: SiteReader) -> QuickCalls | None:
        return QuickCalls.of(reader, self._environment, is_pinned=True)

    def _file_bytes(self) -> int:
        return self._bytes
