"""The one LMDB environment that a process may have per file, shared by all its handles.

Every use of LMDB goes through a `Pin` and holds that pin's lock. Taking all the locks therefore
brings an environment to rest, which forking and mapping the file anew both need. Letting go of
anything takes no lock, since a finalizer may do it at any moment. It is safe to do twice, and a second
`finally` does, as Ctrl-C may stop the first.
"""

import contextlib
import enum
import errno
import io
import os
import sys
import threading
import time
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

import lmdb

from annstore.errors import CorruptIndexError, Error, InputError
from annstore.storage import forks, header, reader_table
from annstore.storage.failures import translate
from annstore.storage.locks import FileLock, identity, is_at, is_locked_here
from annstore.storage.manifest import MANIFEST_KEY, Manifest
from annstore.storage.manifest_json import decode
from annstore.storage.pins import Held, Members, Pin
from annstore.storage.recognise import is_temporary
from annstore.storage.records import damaged

T = TypeVar("T")

# A map costs only address space, of which a 47-bit machine has enough for 2,000 of these.
MIN_MAP_BYTES = 64 << 30
_MAP_SLACK = 32 << 20
_WRITER_WAIT_SECONDS = 0.5


class _Process:
    def __init__(self) -> None:
        self.lock = threading.RLock()  # held while an environment is found or connected, or gets a pin
        self.environments: dict[object, Environment] = {}  # by the file's identity


process = _Process()


class Access(enum.IntEnum):
    UNLOCKED = 0  # reads that no writer knows about
    READ = 1
    WRITE = 2


def open_lmdb(path: str, needed: int, **options: Any) -> Any:
    """Map a file with ample room, or with little more than `needed` if address space is limited."""
    options |= {
        "subdir": False,
        "readahead": False,
        "lib_version": 0,
        "max_readers": reader_table.LEAST_SLOTS,
    }
    needed += _MAP_SLACK - needed % (1 << 20)
    try:
        return lmdb.open(path, map_size=max(MIN_MAP_BYTES, 4 * needed), **options)
    except lmdb.MemoryError:
        return lmdb.open(path, map_size=needed, **options)


class Environment:
    """An index file as this process sees it. It stays with that file even if the path is reused."""

    _is_finalizing = staticmethod(sys.is_finalizing)

    def __init__(self, file: io.FileIO, path: str) -> None:
        self._file, self.fd = file, file.fileno()
        self.path = path
        self.users: Members[object] = Members()
        self._pins: Members[Pin] = Members()
        self._key = identity(self.fd)
        self._closer: dict[str, object] = {}  # has an entry while a thread may be closing the file
        self._awaited: list[weakref.ref[Pin]] = []
        self._lmdb: Any = None
        self._wanted = self._access = Access.UNLOCKED
        self._table: object = None
        self._watch: tuple[memoryview, memoryview] | None = None
        self._known: tuple[int, bytes, Any] = (-1, b"", None)  # a commit, its manifest's frame, its manifest
        self._tidy_commit = -1

    def pin(self, pin: Pin) -> Manifest:
        """Pin the newest commit. The caller releases the pin, even if this fails."""
        commit, _, manifest = self._known
        self._enrol(pin)
        try:
            with pin.lock:
                pin.begin(self._lmdb)
        except (lmdb.Error, AttributeError):
            pass  # `run` mends what can be mended, and reports the rest
        return manifest if pin.txn is not None and pin.commit == commit else self.manifest_of(pin)

    def _enrol(self, pin: Pin) -> None:
        forks.notice()
        with process.lock:
            self._pins.add(pin)
            pin.is_open = True

    def release(self, pin: Pin) -> None:
        pin.is_open = False
        # A traceback may hold the transaction too, so dropping it is not enough.
        if (txn := pin.txn) is not None and not (self._is_finalizing() or forks.is_unnoticed()):
            txn.abort()
        pin.txn = None
        self._pins.discard(pin)
        if not self.users:
            self.close_if_unused()

    def run(self, pin: Pin, operation: Callable[[Any, Any], T], argument: Any) -> T:
        """Return operation(transaction, argument), from a later commit if the pinned one is unprotected."""
        forks.notice()
        failure = None
        for _ in range(4):
            with pin.lock:
                if not pin.is_open:
                    raise InputError(f"this read of {self.path} is closed")
                connection = self._lmdb
                try:
                    if connection is not None:
                        if pin.txn is None or not (self._access or pin.is_copy):
                            pin.begin(connection)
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
        """Commit change(transaction), durably unless the file is temporary.

        It runs again if the map has to grow.
        """
        pin, room = Pin(), _MAP_SLACK
        try:
            self._enrol(pin)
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
            self._enrol(pin)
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

    def settle(self) -> None:
        """A writer killed just as it committed leaves the reader table behind until the next write."""
        with contextlib.suppress(OSError, Error, lmdb.Error):
            if self.protected and self._lmdb.begin().id() < self._known[0]:
                FileLock(self.path).around(self._write_nothing, 0)

    def _write_nothing(self) -> None:
        self.serve(Access.WRITE, self.path)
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

    def close_if_unused(self) -> None:
        """The last pin to go calls it again."""
        # At exit this module's globals may be gone already, and the system closes everything anyway.
        if self._is_finalizing() or forks.is_unnoticed() or self.users:
            return
        self._awaited = [weakref.ref(pin, lambda _: self.close_if_unused()) for pin in self._pins.alive()]
        ticket = object()
        try:
            # `hold` adds its user first and looks here next, so one of the two always sees the other.
            if self._closer.setdefault("closer", ticket) is ticket and not (self.users or self._pins.alive()):
                self._close()
        finally:
            if "closer" in self._closer and self._closer["closer"] is ticket:  # no call, so no interrupt
                del self._closer["closer"]

    def hold(self, user: object) -> bool:
        """Keep the file open for as long as `user` is among its `users`. False if it is too late."""
        self.users.add(user)
        while self._closer:
            time.sleep(0.001)
        return self.fd >= 0

    def _close(self) -> None:
        self._disconnect()
        self.fd, self._watch = -1, None
        self._file.close()
        if process.environments.get(self._key) is self:
            del process.environments[self._key]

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
                manifest = decode(frame, manifest)
            except Error as error:
                raise type(error)(f"{self.path}: {error}") from None
        self._known = commit, frame, manifest
        return manifest

    def remember_own(self, commit: int, frame: bytes, manifest: Manifest, is_tidy: bool) -> None:
        """Of a commit that this process has just made. It is tidy if it left no unused records."""
        self._known = commit, frame, manifest
        self._tidy_commit = commit if is_tidy else -1

    def own_tidy_manifest(self) -> Manifest | None:
        """If that commit is still the newest, a writer need not look the file over. It holds the lock."""
        commit, _, manifest = self._known
        watch = self.watch(manifest) if commit == self._tidy_commit else None
        return manifest if watch and watch[0][0] < commit else None

    def serve(self, access: Access, path: str) -> None:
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
        held = Held()
        with process.lock:
            try:
                try:
                    self._replace_connection(failed, room, must_write, held)
                finally:
                    held.release()
            finally:
                held.release()

    def _replace_connection(self, failed: Any, room: int, must_write: bool, held: Held) -> None:
        pins = self.bring_to_rest(held)
        if self._lmdb is not failed:
            return
        if failed is None:
            self.remember(*header.inspect(self.fd, self.path))
        if must_write:
            self.check_in_place()
            os.close(os.open(self.path, os.O_RDWR))
        # A new connection can pin only the newest commit, which may have dropped a stream's segments.
        streams = [pin for pin in pins if pin.is_lasting and self.protected and not pin.is_copy]
        is_quiet = not streams or self._hold_off_writers(held)
        for pin in streams:
            with contextlib.suppress(OSError, Error, lmdb.Error):  # it then fails as a stale read
                if not is_quiet or self._is_overtaken(pin):
                    pin.move_to_a_copy(self._lmdb, os.path.dirname(self.path))
        self._disconnect()
        try:
            self._connect(os.fstat(self.fd).st_size + room, must_write)
        except lmdb.Error as error:
            raise translate(error, self.path) from None
        for pin in pins:
            with contextlib.suppress(lmdb.Error):
                if pin.txn is None:
                    pin.begin(self._lmdb)

    def _hold_off_writers(self, held: Held) -> bool:
        """False if another process may commit at any moment."""
        if is_locked_here(self.fd):
            return True
        try:
            held.take(FileLock(self.path), _WRITER_WAIT_SECONDS)
        except OSError:
            return False
        return True

    def _is_overtaken(self, pin: Pin) -> bool:
        needed = decode(pin.txn.get(MANIFEST_KEY, b"")).numbers()
        return not set(needed) <= set(decode(header.inspect(self.fd, self.path)[1]).numbers())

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
        if found and any(other._table == found for other in list(process.environments.values())):
            reader_table.remove(self.path)  # it serves an earlier file of this name
        # This fails, before its table is touched, if other code here has the file open through lmdb.
        open_lmdb(self.path, needed, readonly=True, lock=False).close()
        reader_table.prepare(self.fd, self.path)
        # On macOS the locks are named semaphores, which are made with this mode.
        mode = os.fstat(self.fd).st_mode & 0o666 | 0o600
        connection = open_lmdb(
            self.path,
            needed,
            readonly=self._wanted == Access.READ,
            mode=mode,
            sync=not is_temporary(self.path),
        )
        try:
            self.check_in_place()
            connection.reader_check()
            in_use = identity(table)
        except BaseException:
            connection.close()  # A traceback would keep it open, and the file could not be opened again.
            raise
        self._lmdb, self._access, self._table = connection, self._wanted, in_use  # no call, so no interrupt

    def _disconnect(self) -> None:
        for pin in self._pins.alive():
            if not pin.is_copy:
                pin.txn = None
        connection, self._lmdb, self._table = self._lmdb, None, None
        if connection is not None:
            connection.close()

    def disown(self) -> None:
        """In a forked child. The next read connects under the child's own process id."""
        self._closer.clear()
        for pin in self._pins.alive():
            pin.lock, pin.is_copy = threading.RLock(), False
        self._disconnect()

    def bring_to_rest(self, held: Held) -> list[Pin]:
        """Wait for every operation in flight, hold off new ones, and return the pins in use."""
        for pin in self._pins.alive():
            held.take(pin.lock)
        return [pin for pin in self._pins.alive() if pin.txn is not None]
