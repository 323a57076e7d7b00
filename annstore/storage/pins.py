"""Read transactions, and the weak sets that let an interrupt leave none of them behind."""

import contextlib
import os
import tempfile
import threading
import weakref
from typing import Any, Generic, TypeVar

import lmdb

T = TypeVar("T")


class Pin:
    """A read transaction, which keeps writers off the pages of one commit.

    `txn` is None when there is no such protection: after a fork, or once the pin is released.
    It must not be kept in a variable outside `lock`: a child can disown it only by dropping the
    last reference, and would otherwise free the parent's slot in the reader table.
    """

    __slots__ = ("__weakref__", "commit", "is_copy", "is_lasting", "is_open", "lock", "txn")

    def __init__(self, is_lasting: bool = False) -> None:
        self.is_lasting = is_lasting  # a stream's, which cannot start again
        self.lock = threading.RLock()
        self.txn: Any = None
        self.commit = -1
        self.is_open = False
        self.is_copy = False

    def begin(self, connection: Any) -> None:
        self.txn, self.is_copy = connection.begin(), False
        self.commit = self.txn.id()

    def move_to_a_copy(self, connection: Any, folder: str) -> None:
        """Go on reading this commit from a file of its own, which has no name and goes with the pin."""
        is_writable = os.access(folder, os.W_OK, effective_ids=True)
        with tempfile.NamedTemporaryFile(prefix=".annstore-", dir=folder if is_writable else None) as file:
            try:
                connection.copyfd(file.fileno(), compact=True, txn=self.txn)
            except TypeError:  # Only py-lmdb's own, patched LMDB can copy a given transaction.
                self._copy_records(file.name, connection.info()["map_size"])
            size = os.fstat(file.fileno()).st_size
            copy = lmdb.open(file.name, size, subdir=False, readonly=True, lock=False, lib_version=0)
        self.txn, self.is_copy = copy.begin(), True

    def _copy_records(self, path: str, map_size: int) -> None:
        with (
            lmdb.open(path, map_size, subdir=False, lock=False, sync=False, lib_version=0) as copy,
            copy.begin(write=True) as txn,
            txn.cursor() as target,
            self.txn.cursor() as source,
        ):
            target.putmulti(iter(source), append=True)


class Held:
    """Locks that are released together. Unlike an ExitStack, it knows of each before that is acquired, so
    Ctrl-C cannot come between. If it stops `release`, call that again."""

    def __init__(self) -> None:
        self._locks: list[Any] = []

    def take(self, lock: Any, *arguments: Any) -> None:
        self._locks.append(lock)
        lock.acquire(*arguments)

    def release(self) -> None:
        while self._locks:
            with contextlib.suppress(RuntimeError):  # It was not acquired, or is released already.
                self._locks[-1].release()
            self._locks.pop()


class Members(Generic[T]):
    """A weak set. Unlike WeakSet it forgets without running Python code, which Ctrl-C could stop."""

    _reference = weakref.ref  # at exit, a finalizer may find this module's globals gone

    def __init__(self) -> None:
        self._references: set[weakref.ref[T]] = set()

    def add(self, member: T) -> None:
        self._references.add(weakref.ref(member, self._references.discard))

    def discard(self, member: T) -> None:
        self._references.discard(self._reference(member))

    def alive(self) -> list[T]:
        return [member for reference in self._references.copy() if (member := reference()) is not None]

    def __bool__(self) -> bool:
        return bool(self._references)
