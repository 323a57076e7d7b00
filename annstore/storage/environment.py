"""The one LMDB environment that a process may have per file, shared by all its handles.

Every use of LMDB goes through a `Pin` and holds that pin's lock. Taking all the locks therefore
brings an environment to rest, which forking and mapping the file anew both need.
"""

import contextlib
import enum
import errno
import os
import stat
import threading
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import lmdb

from annstore.errors import CorruptIndexError, Error, InputError
from annstore.storage import header, reader_table
from annstore.storage.failures import translate
from annstore.storage.locks import FileLock, identity, is_at
from annstore.storage.manifest import MANIFEST_KEY, Manifest
from annstore.storage.manifest_json import decode
from annstore.storage.records import damaged

T = TypeVar("T")

# A map costs only address space, of which a 47-bit machine has enough for 2,000 of these.
MIN_MAP_BYTES = 64 << 30
_MAP_SLACK = 32 << 20

_lock = threading.RLock()  # guards _shared, and each environment's connection and set of pins
_shared: dict[object, "Environment"] = {}


class Access(enum.IntEnum):
    UNLOCKED = 0  # reads that no writer knows about
    READ = 1
    WRITE = 2


def open_lmdb(path: str, needed: int, **options: Any) -> Any:
    """Map a file with ample room, or with little more than `needed` if address space is limited."""
    options |= {"subdir": False, "readahead": False, "lib_version": 0, "max_readers": reader_table.SLOTS}
    needed += _MAP_SLACK - needed % (1 << 20)
    try:
        return lmdb.open(path, map_size=max(MIN_MAP_BYTES, 4 * needed), **options)
    except lmdb.MemoryError:
        return lmdb.open(path, map_size=needed, **options)


class Pin:
    """A read transaction, which keeps writers off the pages of one commit.

    `txn` is None when there is no such protection: after a fork, or once the pin is released.
    It must not be kept in a variable outside `lock`: a child can disown it only by dropping the
    last reference, and would otherwise free the parent's slot in the reader table.
    """

    __slots__ = ("commit", "lock", "txn")

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.txn: Any = None
        self.commit = -1


class Environment:
    """An index file as this process sees it. It stays with that file even if the path is reused."""

    def __init__(self, fd: int, path: str) -> None:
        self.fd = fd
        self.path = path
        self.users: set[object] = set()
        self._pins: set[Pin] = set()
        self._lmdb: Any = None
        self._wanted = self._access = Access.UNLOCKED
        self._table: object = None
        self._watch: tuple[memoryview, memoryview] | None = None
        self._known: tuple[int, bytes, Any] = (-1, b"", None)  # a commit, its manifest's frame, its manifest

    def pin(self) -> tuple[Pin, Manifest]:
        """Pin the newest commit."""
        pin = Pin()
        commit, _, manifest = self._known
        with _lock:
            self._pins.add(pin)
            try:
                pin.txn = self._lmdb.begin()
                pin.commit = pin.txn.id()
            except (lmdb.Error, AttributeError):
                pass  # `run` mends what can be mended, and reports the rest
        if pin.txn is not None and pin.commit == commit:
            return pin, manifest
        try:
            return pin, self.manifest_of(pin)
        except BaseException:
            self.release(pin)
            raise

    def release(self, pin: Pin) -> None:
        with pin.lock:
            pin.txn = None
            self._pins.discard(pin)
        if not self.users:
            self.close_if_unused(blocking=False)

    def run(self, pin: Pin, operation: Callable[[Any, Any], T], argument: Any) -> T:
        """Return operation(transaction, argument), from a later commit if the pinned one is unprotected."""
        failure = None
        for _ in range(4):
            with pin.lock:
                if pin not in self._pins:
                    raise InputError(f"this read of {self.path} is closed")
                connection = self._lmdb
                try:
                    if connection is not None:
                        if pin.txn is None or not self._access:
                            pin.txn = connection.begin()
                            pin.commit = pin.txn.id()
                        return operation(pin.txn, argument)
                except lmdb.ReadersFullError as error:
                    failure = translate(error, self.path)
                    connection.reader_check()
                    continue
                except (lmdb.MapResizedError, lmdb.PanicError) as error:
                    failure = translate(error, self.path)
                except lmdb.Error as error:
                    pin.txn = None  # LMDB refuses every later read in a transaction that met damage
                    raise translate(error, self.path) from None
            self._reconnect(connection)
        raise failure or Error(f"{self.path} could not be mapped")

    def write(self, change: Callable[[Any], T]) -> T:
        """Commit change(transaction) durably. It runs again if the map has to grow."""
        pin, room = Pin(), _MAP_SLACK
        with _lock:
            self._pins.add(pin)
        try:
            while True:
                with pin.lock:
                    connection = self._lmdb
                    try:
                        if connection is not None and self._access == Access.WRITE:
                            connection.reader_check()  # a killed reader would keep pages from being reused
                            with connection.begin(write=True) as txn:
                                return change(txn)
                    except (lmdb.MapFullError, lmdb.MapResizedError, lmdb.PanicError):
                        room *= 2
                    except lmdb.Error as error:
                        raise translate(error, self.path) from None
                self._reconnect(connection, room, must_write=True)
        finally:
            self.release(pin)

    def peek(self, key: bytes) -> bytes | None:
        """Return a frame of the newest commit, or None if that takes more than asking."""
        pin = Pin()
        try:
            with _lock:
                self._pins.add(pin)
            with pin.lock:
                return self._lmdb.begin().get(key)
        except (lmdb.Error, AttributeError):
            return None
        finally:
            self.release(pin)

    def begin_with_views(self) -> Any:
        """A transaction whose values lie in the map itself. Use it only inside an operation of `run`."""
        return self._lmdb.begin(buffers=True)

    def watch(self, manifest: Manifest) -> tuple[memoryview, int] | None:
        """Return a live number, and one that it stays below for as long as this is the newest manifest."""
        commit, _, known = self._known
        if self._watch is None:
            self._watch = header.watch(self.fd, self.path)
        even, odd = self._watch
        return (even if commit & 1 else odd, commit) if known is manifest else None

    def _settle(self) -> None:
        """A writer killed just as it committed leaves the reader table behind until the next write."""
        with contextlib.suppress(OSError, Error, lmdb.Error):
            if self.protected and self._lmdb.begin().id() < self._known[0]:
                with FileLock(self.path, 0):
                    self._serve(Access.WRITE, self.path)
                    self.write(lambda txn: None)

    def check_in_place(self) -> None:
        if not is_at(self.fd, self.path):
            raise FileNotFoundError(
                errno.ENOENT, "The index was moved, deleted or replaced while open", self.path
            )

    def readable_path(self) -> str:
        return self.path if is_at(self.fd, self.path) else f"/dev/fd/{self.fd}"

    @property
    def protected(self) -> bool:
        """Whether writers know of this process's pins."""
        return self._access > Access.UNLOCKED

    def close_if_unused(self, *, blocking: bool) -> None:
        """Finalizers must not block: they can run while their thread holds a pin's lock."""
        # At exit this module's globals may be gone already, and the system closes everything anyway.
        if _lock is not None and _lock.acquire(blocking):
            try:
                if not self.users and not self._pins and self.fd >= 0:
                    fd, self.fd = self.fd, -1
                    del _shared[identity(fd)]
                    self._disconnect()
                    self._watch = None
                    os.close(fd)
            finally:
                _lock.release()

    def manifest_of(self, pin: Pin) -> Manifest:
        """Return the manifest of the commit that the pin reads from."""
        while True:
            try:
                frame = self.run(pin, self._manifest_frame, None)
                if frame is None:
                    raise damaged(0, 0, "it is missing")
                return self.remember(pin.commit, frame)
            except CorruptIndexError:
                if self.protected or header.inspect(self.fd, self.path)[0] == pin.commit:
                    raise

    def _manifest_frame(self, txn: Any, _: None) -> bytes | None:
        commit, frame, _manifest = self._known
        return frame if txn.id() == commit else txn.get(MANIFEST_KEY)

    def remember(self, commit: int, frame: bytes) -> Manifest:
        """Decode the manifest of a commit, keeping the same object for as long as it is unchanged."""
        _, known_frame, manifest = self._known
        if manifest is None or frame != known_frame:
            try:
                manifest = decode(frame)
            except Error as error:
                raise type(error)(f"{self.path}: {error}") from None
        self._known = commit, frame, manifest
        return manifest

    def _serve(self, access: Access, path: str) -> None:
        """Check the file, and connect with at least this access if the system grants it."""
        self.remember(*header.inspect(self.fd, path))
        if not is_at(self.fd, self.path):
            self.path = path
            self._reconnect(self._lmdb)
        wanted = self._wanted
        self._wanted = max(wanted, access)
        try:
            if self._lmdb is None or access > self._access:
                self._reconnect(self._lmdb, must_write=access == Access.WRITE)
        except BaseException:
            self._wanted = wanted
            raise

    def _reconnect(self, failed: Any, room: int = 0, *, must_write: bool = False) -> None:
        """Replace the connection `failed`, unless another thread already has."""
        with _lock, self._at_rest() as pins:
            if self._lmdb is not failed:
                return
            if failed is None:
                self.remember(*header.inspect(self.fd, self.path))
            if must_write:
                self.check_in_place()
                os.close(os.open(self.path, os.O_RDWR))
            self._disconnect()
            try:
                self._connect(os.fstat(self.fd).st_size + room, must_write)
            except lmdb.Error as error:
                raise translate(error, self.path) from None
            for pin in pins:
                with contextlib.suppress(lmdb.Error):
                    pin.txn = self._lmdb.begin()
                    pin.commit = pin.txn.id()

    def _connect(self, needed: int, must_write: bool) -> None:
        if self._wanted:
            try:
                return self._connect_locked(needed)
            except (OSError, lmdb.Error):
                if must_write:
                    raise
        self._lmdb = open_lmdb(self.readable_path(), needed, readonly=True, lock=False)
        self._access = Access.UNLOCKED

    def _connect_locked(self, needed: int) -> None:
        self.check_in_place()
        table = reader_table.table_path(self.path)
        found = identity(table)
        if found and any(other._table == found for other in list(_shared.values())):
            reader_table.remove(self.path)  # it serves an earlier file of this name
        reader_table.prepare(self.fd, self.path)
        connection = open_lmdb(self.path, needed, readonly=self._wanted == Access.READ)
        try:
            self.check_in_place()
            connection.reader_check()
        except BaseException:
            connection.close()
            raise
        self._lmdb, self._access, self._table = connection, self._wanted, identity(table)

    def _disconnect(self) -> None:
        for pin in list(self._pins):
            pin.txn = None
        connection, self._lmdb, self._table = self._lmdb, None, None
        if connection is not None:
            connection.close()

    @contextlib.contextmanager
    def _at_rest(self) -> Iterator[list[Pin]]:
        """Wait for every operation in flight, hold off new ones, and yield the pins in use."""
        with contextlib.ExitStack() as held:
            for pin in list(self._pins):
                held.enter_context(pin.lock)
            yield [pin for pin in list(self._pins) if pin.txn is not None]


def attach(path: str, access: Access, user: object) -> Environment:
    """Return the checked environment of the file at `path`, kept open while `user` is in its `users`."""
    fd = _open_regular(path)
    with _lock:
        key = identity(fd)
        environment = _shared.setdefault(key, Environment(fd, path))
        environment.users.add(user)
        if environment.fd < 0:  # a finalizer closed it just now
            environment = _shared[key] = Environment(fd, path)
            environment.users.add(user)
        if environment.fd != fd:
            os.close(fd)
        try:
            environment._serve(access, path)
            environment._settle()
        except BaseException:
            environment.users.discard(user)
            raise
        finally:
            for other in list(_shared.values()):
                other.close_if_unused(blocking=True)
    return environment


def _open_regular(path: str) -> int:
    fd = os.open(path, os.O_RDONLY | os.O_NONBLOCK)  # a named pipe must not block
    mode = os.fstat(fd).st_mode
    if not stat.S_ISREG(mode):
        os.close(fd)
        if stat.S_ISDIR(mode):
            raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
        raise CorruptIndexError(f"{path} is not an annstore index: it is not a regular file")
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_RANDOM)
    return fd


def _before_fork() -> None:
    _lock.acquire()
    for environment in list(_shared.values()):
        _paused.enter_context(environment._at_rest())


def _after_fork() -> None:
    _paused.close()
    _lock.release()


def _after_fork_in_child() -> None:
    for environment in list(_shared.values()):
        environment._disconnect()  # the next read connects under the child's own process id
    _after_fork()


_paused = contextlib.ExitStack()
os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child)
