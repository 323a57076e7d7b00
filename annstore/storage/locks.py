"""Exclusive file locks that end with their process and are never inherited by a forked child."""

import contextlib
import fcntl
import io
import numbers
import os
import time
from collections.abc import Callable

from annstore.errors import InputError, LockTimeoutError
from annstore.storage import forks
from annstore.storage.pins import Members

_POLL_SECONDS = 0.004
_BEYOND_PROCESS_IDS = 2**31 - 1


class FileLock:
    """A flock on the file at `path`. Errors call that `subject`.

    It is made first and acquired later, so that whoever will release it has it before it is held.
    """

    def __init__(self, path: str, *, create: bool = False, subject: str = "") -> None:
        self._path, self._create, self._subject = path, create, subject or path
        # Dropping the file unlocks it too, should an interrupt get in the way of `release`.
        self._file: io.FileIO | None = None

    def acquire(self, timeout: float) -> None:
        """Raises LockTimeoutError if it stays taken."""
        check_timeout(timeout)
        forks.notice()
        deadline = time.monotonic() + timeout
        try:
            while not self._try(self._path, self._create):
                if time.monotonic() >= deadline:
                    raise LockTimeoutError(
                        f"another writer is changing {self._subject}: gave up after waiting {timeout:g} s"
                    )
                time.sleep(_POLL_SECONDS)
        except BaseException:
            self.release()
            raise

    def around(self, act: Callable[[], object], timeout: float) -> None:
        """Hold it for that one call. Ctrl-C may stop either release, but not both."""
        try:
            with self:
                self.acquire(timeout)
                act()
        finally:
            self.release()

    def _try(self, path: str, create: bool) -> bool:
        while True:
            _held.add(self)
            self._file = io.FileIO(path, "r+", opener=_create if create else None)
            try:
                self._lock()
            except BlockingIOError:
                self._close()
                return False
            if is_at(self.fd, path):
                return True
            self.release()  # its last holder removed or renamed the file

    @property
    def fd(self) -> int:
        return -1 if self._file is None or self._file.closed else self._file.fileno()

    @property
    def held(self) -> bool:
        """False after release, and in a forked child."""
        forks.notice()
        return self.fd >= 0

    def release(self) -> None:
        if self.held:
            # A child that has not yet closed its copy would keep the lock alive.
            with contextlib.suppress(OSError):
                self._unlock()
            self._close()

    def _lock(self) -> None:
        fcntl.flock(self.fd, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def _unlock(self) -> None:
        fcntl.flock(self.fd, fcntl.LOCK_UN)

    def _close(self) -> None:
        if self._file is not None:
            self._file.close()
        _held.discard(self)

    def __enter__(self) -> "FileLock":
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


class TableLock(FileLock):
    """For LMDB's table of readers, in which LMDB locks byte 0 and the byte at each reader's process ID.

    On BSD, macOS and NFS a flock would conflict with those fcntl locks, so this is one more, on a byte
    beyond them all. It keeps out other processes, but not other threads.
    """

    def _lock(self) -> None:
        try:
            fcntl.lockf(self.fd, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _BEYOND_PROCESS_IDS)
        except PermissionError:  # POSIX allows EACCES as well as EAGAIN
            raise BlockingIOError from None

    def _unlock(self) -> None:
        fcntl.lockf(self.fd, fcntl.LOCK_UN, 1, _BEYOND_PROCESS_IDS)


def _create(path: str, flags: int) -> int:
    return os.open(path, flags | os.O_CREAT | os.O_NOFOLLOW, 0o666)


def check_timeout(timeout: float) -> None:
    if not isinstance(timeout, numbers.Real) or not timeout >= 0:
        raise InputError(f"timeout must be a number of seconds, 0 or more, not {timeout!r}")


def identity(file: int | str) -> tuple[int, int] | None:
    """Return what tells a file from all others, or None if it is out of reach."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return status.st_dev, status.st_ino


def is_at(fd: int, path: str) -> bool:
    """Tell whether `path` still names the open file."""
    return identity(fd) == identity(path)


def is_locked_here(fd: int) -> bool:
    return any(lock.held and identity(lock.fd) == identity(fd) for lock in _held.alive())


def _forget_inherited() -> None:
    for lock in _held.alive():
        lock._close()


_held: Members[FileLock] = Members()
forks.in_each_child(_forget_inherited)
