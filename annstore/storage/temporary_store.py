"""A temporary index, which is written with no draft and no sync.

Making and removing a file takes far longer than building and querying a small index. So a small one stays in
memory until something needs its file: its path, a pickle, a stream, a write or a fork.
"""

import contextlib
import io
import os
import threading
from collections.abc import Callable
from typing import TypeVar

import lmdb

from annstore.errors import Error
from annstore.notes import warn
from annstore.storage import attaching, forks, header
from annstore.storage.batch import Batch
from annstore.storage.draft import write_unshared
from annstore.storage.environment import Access, Environment
from annstore.storage.failures import translate
from annstore.storage.manifest import Manifest
from annstore.storage.manifest_json import as_decoded
from annstore.storage.pins import Members
from annstore.storage.records import Runs
from annstore.storage.snapshot import HeldSnapshot, Snapshot
from annstore.storage.store import Store
from annstore.storage.temporary import TemporaryPath
from annstore.storage.writer import BaseWriter

T = TypeVar("T")


_MOST_HELD_BYTES = 8 << 20


def _bytes_of(runs: Runs) -> int:
    return sum(sum(map(len, run)) for run in runs.values())


class TemporaryWriter(BaseWriter):
    """Its one commit goes to the file or, if it may hold it and it is small, to `held`."""

    is_temporary = True

    def __init__(self, temporary: TemporaryPath, may_hold: bool = False) -> None:
        self._temporary, self._may_hold = temporary, may_hold
        self._runs: Runs | None = None
        self.held: HeldSnapshot | None = None
        self._start(Manifest({}, (), 0))

    @property
    def path(self) -> str:
        return self._temporary.make()

    def append_runs(self, segment: int, runs: Runs) -> None:
        """They are the whole of its only segment."""
        if self._may_hold and _bytes_of(runs) <= _MOST_HELD_BYTES:
            self._runs = {first: list(map(bytes, run)) for first, run in runs.items()}
        else:
            super().append_runs(segment, runs)

    def commit(self, manifest: Manifest) -> None:
        if self._runs is None:
            super().commit(manifest)
            return
        settings = as_decoded(manifest.settings)
        self.manifest = Manifest(settings, manifest.segments, manifest.next_id, 1, self._next_segment)
        self.held = HeldSnapshot(self.manifest, self._runs)

    def _has_ended(self) -> bool:
        return self.manifest.generation > 0

    def _store(self, batch: Batch) -> None:
        self._write(batch.store, batch.size)

    def _switch(self, batch: Batch, frame: bytes, manifest: Manifest) -> None:
        self._write(lambda txn: batch.store(txn, frame), batch.size + len(frame))
        with io.FileIO(self.path, "r+") as file:
            header.seal(file.fileno(), self.path)

    def _write(self, change: Callable[[object], object], size: int) -> None:
        io.FileIO(self.path, "a").close()  # LMDB would make it executable
        try:
            write_unshared(self.path, change, size)
        except lmdb.Error as error:
            raise translate(error, self.path) from None


class TemporaryStore(Store):
    """It keeps `temporary`, and so the folder, until it is closed."""

    writable = True

    def __init__(self, temporary: TemporaryPath, held: HeldSnapshot | None) -> None:
        self.temporary: TemporaryPath | None = temporary
        self._held, self._path = held, temporary.name()
        if held:
            self.held_bytes = _bytes_of(held.runs)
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
        return function(held) if held else super().read(function)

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
                writer = TemporaryWriter(temporary)
                writer.append_runs(writer.reserve(), held.runs)
                writer.commit(held.manifest)
                self._environment = attaching.attach(self._path, Access.WRITE, self)
            held.outdate()
            self._held, self.held_bytes = None, 0
            if self.temporary is None:  # Another thread closed it meanwhile.
                super().close()

    def close(self) -> None:
        # The folder goes last. py-lmdb knows open files by inode, and another thread's could get a freed one.
        temporary, self._held, self.temporary = self.temporary, None, None
        super().close()
        del temporary

    __del__ = close


def _before_fork() -> None:
    """Parent and child must share a file, so that each sees what the other commits."""
    forks.notice()
    _saving.acquire()
    for store in _unsaved.alive():
        try:
            store.save()
            _unsaved.discard(store)
        except (OSError, Error) as error:
            warn(
                f"a temporary index could not be given its file before a fork ({error}), so the two "
                "processes will not see each other's writes; give it a scratch folder that has room"
            )


def _start_in_child() -> None:
    global _saving
    _saving = threading.RLock()


_saving = threading.RLock()
_unsaved: Members[TemporaryStore] = Members()
# Being registered after the hooks of the modules that saving uses, this runs before they take their locks.
os.register_at_fork(before=_before_fork, after_in_parent=lambda: _saving.release())
forks.in_each_child(_start_in_child)
