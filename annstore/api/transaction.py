"""Several changes in one commit."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Self, TypeVar

from annstore.api.writing import Writing
from annstore.construct.job import Resources
from annstore.contents.rows import SiteReader
from annstore.errors import InputError
from annstore.storage.snapshot import Snapshot
from annstore.storage.writer import Writer
from annstore.writing.change import Change
from annstore.writing.revision import Revision

T = TypeVar("T")


class Transaction(Writing):
    """From `Index.transaction`. Its calls see one another, and are committed as its `with` block ends."""

    def __init__(self, writer: Writer, reader_of: Callable[[Snapshot], SiteReader]) -> None:
        self._writer, self._reader_of = writer, reader_of
        self._pending: Change | None = None
        self._is_used = False
        self._one_call = threading.Lock()

    def __enter__(self) -> Self:
        if self._is_used:
            raise InputError("a transaction serves one `with` block; index.transaction() makes another")
        self._is_used = True
        try:
            self._writer.__enter__()
            self._pending = Change(self._writer, self._reader_of(self._writer.view(self._writer.manifest)))
        except BaseException:
            self._writer.__exit__()
            raise
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        try:
            with self._one_call:
                pending, self._pending = self._pending, None
                if failure is None and pending is not None:
                    pending.commit()
        finally:
            self._writer.__exit__()

    def _read(self, answer: Callable[[SiteReader], T]) -> T:
        return self._alone(lambda change: answer(change.reader))

    def _change(self, act: Callable[[Revision], T], resources: Resources) -> T:
        return self._alone(lambda change: change.apply(act, resources))

    def _alone(self, call: Callable[[Change], T]) -> T:
        if self._one_call.locked():
            raise InputError("a transaction takes one call at a time, and another is under way")
        with self._one_call:
            if self._pending is None:
                raise InputError("a transaction takes calls only inside its `with` block")
            return call(self._pending)
