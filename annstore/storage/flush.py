"""Making a file's bytes durable."""

import errno
import fcntl
import os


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
