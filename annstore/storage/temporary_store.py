"""A temporary index, which is written with no draft and no sync.

Making and removing a file takes far longer than building and querying a small index. So one whose records fit
a single batch stays in memory until something needs its file: its path, a pickle, a stream, a write or a fork.
"""

import contextlib
import io
import os
import threading
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple, TypeVar

import lmdb

from annstore.errors import Error
from annstore.storage import attaching, forks, header
from annstore.storage.batch import Batch
from annstore.storage.draft import write_unshared
from annstore.storage.environment import Access, Environment
from annstore.storage.failures import translate
from annstore.storage.manifest import Manifest
from annstore.storage.pins import Members
from annstore.storage.snapshot import HeldSnapshot, Snapshot
from annstore.storage.store import Store
from annstore.storage.temporary import TemporaryPath
from annstore.storage.writer import BaseWriter

T = TypeVar("T")


class HeldIndex(NamedTuple):
    """All that its file would hold."""

    batch: Batch
    manifest_frame: bytes
    snapshot: HeldSnapshot


class TemporaryWriter(BaseWriter):
    """Its one commit goes to `held` if nothing has needed the folder by then, and otherwise to the file."""

    is_temporary = True

    def __init__(self, temporary: TemporaryPath) -> None:
        self._temporary = temporary
        self.held: HeldIndex | None = None
        self._start(Manifest({}, (), 0))

    @property
    def path(self) -> str:
        return self._temporary.make()

    def _has_ended(self) -> bool:
        return self.manifest.generation > 0

    def _store(self, batch: Batch) -> None:
        _write(self.path, batch, None)

    def _switch(self, batch: Batch, frame: bytes, manifest: Manifest) -> None:
        if self._temporary.is_made:
            _write(self.path, batch, frame)
        else:
            records = chain.from_iterable(batch.records.values())
            self.held = HeldIndex(batch, frame, HeldSnapshot(manifest, records))


def _write(path: str, batch: Batch, manifest_frame: bytes | None) -> None:
    """The file is whole once it has its manifest."""
    with io.FileIO(path, "r+" if os.path.exists(path) else "x+") as file:
        size = batch.size + len(manifest_frame or b"")
        try:
            write_unshared(path, lambda txn: batch.store(txn, manifest_frame), size)
        except lmdb.Error as error:
            raise translate(error, path) from None
        if manifest_frame is not None:
            header.seal(file.fileno(), path)


class TemporaryStore(Store):
    """It keeps `temporary`, and so the folder, until it is closed."""

    writable = True

    def __init__(self, temporary: TemporaryPath, held: HeldIndex | None) -> None:
        self.temporary: TemporaryPath | None = temporary
        self._held, self._path = held, temporary.name()
        if held:
            self.held_bytes = held.batch.size
            _unsaved.add(self)
        else:
            self._environment = attaching.attach(self._path, Access.WRITE, self)

    @property
    def path(self) -> str:
        self.save()
        return self._path

    @property
    def environment(self) -> Environment:
        self.save()
        return super().environment

    def read(self, function: Callable[[Snapshot], T]) -> T:
        held = self._held
        return function(held.snapshot) if held else super().read(function)

    def save(self) -> None:
        """Give it its file, unless it has one. If that fails it is still held, and can be saved later."""
        if not self._held:
            return
        forks.notice()
        with _saving:
            held, temporary = self._held, self.temporary
            if not (held and temporary):
                return
            if self._environment is None:
                self._path = temporary.make()
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(self._path)  # left by an attempt that failed
                _write(self._path, held.batch, held.manifest_frame)
                self._environment = attaching.attach(self._path, Access.WRITE, self)
            held.snapshot.outdate()
            self._held, self.held_bytes = None, 0
            if self.temporary is None:  # Another thread closed it meanwhile.
                super().close()

    def close(self) -> None:
        self._held = self.temporary = None
        super().close()

    __del__ = close


def _before_fork() -> None:
    """Parent and child must share a file, so that each sees what the other commits."""
    forks.notice()
    _saving.acquire()
    for store in _unsaved.alive():
        with contextlib.suppress(OSError, Error):  # The child then has a copy of its own.
            store.save()
            _unsaved.discard(store)


def _start_in_child() -> None:
    global _saving
    _saving = threading.RLock()


_saving = threading.RLock()
_unsaved: Members[TemporaryStore] = Members()
# Being registered after the hooks of the modules that saving uses, this runs before they take their locks.
os.register_at_fork(before=_before_fork, after_in_parent=lambda: _saving.release())
forks.in_each_child(_start_in_child)
