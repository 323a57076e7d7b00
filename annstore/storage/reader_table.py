"""LMDB's table of readers, the `-lock` file beside an index.

The table also caches the newest commit's number. One left by an earlier file of the same name,
and still in use by that file's readers, would make LMDB pick the wrong commit. So each table ends
with the inode of its index, in bytes that LMDB ignores, and one that does not match is replaced.
"""

import contextlib
import errno
import os
import stat

from annstore.storage.failures import disk_error
from annstore.storage.locks import TableLock, is_at
from annstore.storage.recognise import LOCK_SUFFIX

SLOTS = 4096
# LMDB's header takes 128 bytes on x86-64 Linux, 192 on aarch64 and less on macOS. Asked for few slots, it
# fits as many as it can into the file, and so neither grows the file nor reaches the stamp.
LEAST_SLOTS = 126

_TABLE_BYTES = 128 + 64 * SLOTS
_WAIT_SECONDS = 5.0


def table_path(path: str) -> str:
    return path + LOCK_SUFFIX


def prepare(fd: int, path: str) -> None:
    """Make sure that the table beside `path` is that of the open file `fd`, or raise OSError.

    Closing any descriptor of a table drops the locks that LMDB holds on it, so this process must
    not be using the table. Only one of its threads may be here at a time.
    """
    index = os.fstat(fd)
    stamp = index.st_ino.to_bytes(8, "big")
    table = table_path(path)
    with contextlib.suppress(FileNotFoundError), open(table, "r+b") as existing:
        if os.pread(existing.fileno(), len(stamp), _TABLE_BYTES) == stamp:
            return
    # A table made by someone who cannot write the index would shut out those who can.
    if not os.access(path, os.W_OK, effective_ids=True):
        raise PermissionError(f"{path} is read-only")
    while True:
        with TableLock(table, create=True) as lock:
            lock.acquire(_WAIT_SECONDS)
            if os.pread(lock.fd, len(stamp), _TABLE_BYTES) == stamp:
                return
            if not is_at(fd, path):
                raise FileNotFoundError(f"{path} was replaced while it was being opened")
            if os.fstat(lock.fd).st_size == 0:
                return _fill(lock.fd, table, index, stamp)
            os.unlink(table)


def remove(path: str) -> None:
    with contextlib.suppress(FileNotFoundError):
        os.unlink(table_path(path))


def _fill(fd: int, table: str, index: os.stat_result, stamp: bytes) -> None:
    """Write real zeros: a hole would kill whoever first touched it on a full disk."""
    with contextlib.suppress(OSError):
        os.fchmod(fd, stat.S_IMODE(index.st_mode) & 0o666 | 0o600)
        os.fchown(fd, index.st_uid if os.geteuid() == 0 else -1, index.st_gid)
    try:
        with open(fd, "wb", closefd=False) as file:
            file.write(bytes(_TABLE_BYTES) + stamp)
    except OSError as error:
        os.unlink(table)
        raise disk_error(error.errno or errno.EIO, table) from None
