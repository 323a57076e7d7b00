"""A path in a folder of its own, which does not outlast its process, however that ends."""

import contextlib
import errno
import os
import secrets
import shutil
import subprocess
import tempfile
import weakref

from annstore.storage.store import resolve

# It waits for a line, or for its pipe to close, which even SIGKILL brings about. A scheduler that stops a job
# signals all of its processes.
_WATCH = 'trap "" HUP INT TERM; read -r _; rm -rf -- "$0"'


class TemporaryPath:
    """The folder goes with the last reference to this, or at exit. A forked child leaves it alone."""

    def __init__(self, parent: str | os.PathLike[str] | None, name: str) -> None:
        root = resolve(tempfile.gettempdir() if parent is None else parent)
        folder = os.path.join(root, f"annstore-{secrets.token_hex(8)}")
        self._path = os.path.join(folder, name)
        self.remove = weakref.finalize(self, _remove, folder, os.getpid(), _start_watcher(folder))
        try:
            os.mkdir(folder, 0o700)
        except OSError as error:
            self.remove()
            raise OSError(error.errno, error.strerror, root) from None

    def __fspath__(self) -> str:
        return self._path


def _start_watcher(folder: str) -> subprocess.Popen[bytes] | None:
    """None where there is no shell."""
    try:
        return subprocess.Popen(
            ["/bin/sh", "-c", _WATCH, folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd="/",
            env={"PATH": os.defpath},
            start_new_session=True,
        )
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE):  # Removing the folder would need descriptors too.
            raise
        return None


def _remove(folder: str, owner: int, watcher: subprocess.Popen[bytes] | None) -> None:
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
        if watcher:
            with contextlib.suppress(OSError):
                watcher.communicate(b"\n")  # A forked child may hold the pipe open.
