"""Making a file's bytes durable."""

import ctypes
import errno
import fcntl
import os

_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)  # Linux has it


def start_writing_back(fd: int) -> None:
    """Set the disk to work while writing goes on. It waits for nothing, and leaves errors to the fsync."""
    whole_file, start_writing = ctypes.c_int64(0), 2
    if _sync_file_range:
        _sync_file_range(fd, whole_file, whole_file, start_writing)


def flush(fd: int) -> None:
    """On macOS fsync stops at the drive's cache, so it is used only where nothing better is offered."""
    if hasattr(fcntl, "F_FULLFSYNC"):
        try:
            fcntl.fcntl(fd, fcntl.F_FULLFSYNC)
            return
        except OSError as error:
            if error.errno not in (errno.ENOTSUP, errno.ENOTTY, errno.EINVAL):
                raise
    os.fsync(fd)
