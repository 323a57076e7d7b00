"""What other systems' manuals, and other builds of LMDB, say would happen there."""

import fcntl
import os

import pytest
from processes import Child, pause
from stored import add, labels

from annstore import LockTimeoutError
from annstore.storage import reader_table
from annstore.storage.locks import TableLock, identity
from annstore.storage.store import Store


def test_the_table_of_readers_gets_no_flock(path, monkeypatch):
    """On BSD, macOS and NFS it would conflict with LMDB's own locks."""
    flock, locked = fcntl.flock, []
    monkeypatch.setattr(fcntl, "flock", lambda fd, how: (locked.append(identity(fd)), flock(fd, how)))
    with Store(path, writable=True) as store:
        add(store, "later")
        assert identity(str(path)) in locked and identity(reader_table.table_path(str(path))) not in locked


def test_the_lock_on_the_table_keeps_out_its_like_but_not_lmdb(path):
    table = reader_table.table_path(str(path))

    def hold(line):
        pause(line)
        with TableLock(table) as lock:
            lock.acquire(0)
            pause(line)

    with Child(hold) as child:
        child.receive()
        with Store(path) as store:
            child.send()
            child.receive()
            assert store.read(labels) == ["first"]
        with Store(path) as store:
            assert store.environment.protected
        with pytest.raises(LockTimeoutError):
            TableLock(table).acquire(0)


class Unpatched:
    """A connection of py-lmdb on a system's LMDB."""

    def __init__(self, connection):
        self._connection = connection

    def copyfd(self, fd, compact=False, txn=None):
        raise TypeError("Non-patched LMDB doesn't support transaction with env.copy")

    def __getattr__(self, name):
        return getattr(self._connection, name)


def test_a_stream_moves_to_a_copy_without_the_patched_lmdb(store, path):
    with store.snapshot() as stream:
        add(store, "later", keep=False)
        environment = store.environment
        environment._lmdb = Unpatched(environment._lmdb)
        environment._reconnect(environment._lmdb)
        assert labels(stream) == ["first"] and store.read(labels) == ["later"]
    assert sorted(os.listdir(path.parent)) == ["a.ann", "a.ann-lock"]
