"""A new index file, written under a hidden name and renamed into place when it is whole."""

import contextlib
import errno
import os
import threading
import zlib
from collections.abc import Callable
from typing import Any, TypeVar

import lmdb

from annstore.errors import LockTimeoutError
from annstore.storage import header, reader_table
from annstore.storage.environment import open_lmdb
from annstore.storage.failures import translate
from annstore.storage.flush import flush, start_writing_back
from annstore.storage.locks import FileLock

T = TypeVar("T")

# A child that inherited a draft's environment could not open the finished index, so forks wait.
_writing = threading.RLock()
os.register_at_fork(
    before=_writing.acquire, after_in_parent=_writing.release, after_in_child=_writing.release
)


def hidden_name(path: str, purpose: str) -> str:
    """Return a name for a temporary of the index at `path`, short enough for any file system."""
    name = os.path.basename(path)
    return f".{name[:40]}.{zlib.crc32(os.fsencode(name)):08x}.annstore-{purpose}"


def check_destination(path: str, overwrite: bool) -> None:
    if os.path.isdir(path):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if os.path.exists(path) and not (overwrite and os.path.isfile(path)):
        advice = "it is not a regular file" if overwrite else "use overwrite to replace it"
        raise FileExistsError(errno.EEXIST, f"File exists ({advice})", path)


def remove_abandoned(path: str) -> None:
    """Remove the draft of a killed build."""
    draft = _draft_path(path)
    with contextlib.suppress(OSError, LockTimeoutError):
        FileLock(draft).around(lambda: os.unlink(draft), 0)


def write_unshared(path: str, change: Callable[[Any], object], size: int) -> None:
    """Apply change(transaction) to a file that nobody else has open, with no lock and no sync."""
    needed = os.stat(path).st_size + 3 * size
    with (
        _writing,
        open_lmdb(path, needed, lock=False, sync=False) as connection,
        connection.begin(write=True) as txn,
    ):
        change(txn)


class Draft:
    """Holds a lock that keeps other builders of the same path waiting until it is closed."""

    def __init__(self, path: str, overwrite: bool, lock: FileLock) -> None:
        self.path, self.lock = path, lock
        self._overwrite = overwrite
        self._draft = _draft_path(path)

    def write(self, change: Callable[[Any], object], size: int) -> None:
        """Apply change(transaction), which stores about `size` bytes. Nothing is synced yet."""
        try:
            write_unshared(self._draft, change, size)
        except lmdb.Error as error:
            raise translate(error, self.path) from None
        start_writing_back(self.lock.fd)

    def publish(self) -> None:
        header.seal(self.lock.fd, self.path)
        flush(self.lock.fd)
        check_destination(self.path, self._overwrite)
        reader_table.remove(self.path)
        os.rename(self._draft, self.path)
        try:
            folder = os.open(os.path.dirname(self.path), os.O_RDONLY)
            try:
                flush(folder)
            finally:
                os.close(folder)
        finally:
            self.lock.release()

    def close(self) -> None:
        with self.lock:
            if self.lock.held:
                with contextlib.suppress(FileNotFoundError):
                    os.unlink(self._draft)


def with_draft(path: str, overwrite: bool, timeout: float, write: Callable[[Draft], T]) -> T:
    """Return write(a draft), and remove the draft unless it was published."""
    remove_abandoned(path)
    draft = Draft(path, overwrite, FileLock(_draft_path(path), create=True, subject=path))
    try:
        try:
            _lock_and_empty(draft, timeout)
            return write(draft)
        finally:
            draft.close()
    finally:
        draft.close()  # in case Ctrl-C stopped the first


def _lock_and_empty(draft: Draft, timeout: float) -> None:
    try:
        draft.lock.acquire(timeout)
    except LockTimeoutError:
        raise
    except OSError as error:
        raise OSError(error.errno, error.strerror, draft.path) from None
    os.ftruncate(draft.lock.fd, 0)  # the builder we waited for may have been killed


def _draft_path(path: str) -> str:
    return os.path.join(os.path.dirname(path), hidden_name(path, "draft"))
