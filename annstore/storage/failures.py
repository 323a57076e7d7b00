"""The errors of this layer, and LMDB's errors turned into ours."""

import errno
import os

import lmdb

from annstore.errors import CorruptIndexError, Error, InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class DiskError(Error, OSError):
    """The operating system refused a read or a write."""


class StaleSnapshotError(Error):
    """A writer dropped records that a reader without a lock still needed."""


def disk_error(code: int, path: str) -> DiskError:
    cause = os.strerror(code)
    if code in _NO_ROOM:
        cause += " (the disk is full, or a quota is reached)"
    elif code == errno.EIO:
        cause += " (the disk is full or failing)"  # LMDB reports a short write as EIO
    return DiskError(code, cause, path)


def translate(error: lmdb.Error, path: str) -> Error:
    """Return the annstore error that stands for one of LMDB's."""
    if isinstance(error, lmdb.ReadersFullError):
        return Error(f"{path}: too many reads are open at once; close some result streams")
    if "already open in this process" in str(error):
        return InputError(
            f"{path} is already open in this process through the lmdb package; close that first"
        )
    if str(error).endswith(os.strerror(errno.EAGAIN)):  # LMDB locks the byte at each reader's process ID.
        return Error(
            f"{path} is open in another process that has this one's process ID, "
            "as happens across containers; run them in one PID namespace"
        )
    # py-lmdb gives no error number, only its text.
    for code in errno.errorcode:
        if code != errno.EINVAL and str(error).endswith(": " + os.strerror(code)):
            return disk_error(code, path)
    return CorruptIndexError(f"{path} is damaged: {error}")
