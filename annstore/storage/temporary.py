"""A folder that does not outlast its process, however that ends."""

import contextlib
import os
import secrets
import shutil
import tempfile
import weakref

from annstore.storage.store import resolve

# It waits for a line, or for the pipe to close, which even SIGKILL brings about.
_WATCH = 'read -r _; rm -rf -- "$0"'


class TemporaryFolder:
    """`remove` is called when it is collected, too, and at exit. In a forked child that does nothing."""

    def __init__(self, parent: str | os.PathLike[str] | None) -> None:
        root = resolve(tempfile.gettempdir() if parent is None else parent)
        self.path = os.path.join(root, f"annstore-{secrets.token_hex(8)}")
        self.remove = weakref.finalize(self, _remove, self.path, os.getpid(), _start_watcher(self.path))
        try:
            os.mkdir(self.path, 0o700)
        except OSError as error:
            self.remove()
            raise OSError(error.errno, error.strerror, root) from None


def _start_watcher(path: str) -> tuple[int, int] | None:
    """Its process, and the pipe to it. None where there is no shell."""
    reading, writing = os.pipe()
    streams: list[tuple[object, ...]] = [(os.POSIX_SPAWN_DUP2, reading, 0)]
    streams += [(os.POSIX_SPAWN_OPEN, number, os.devnull, os.O_WRONLY, 0) for number in (1, 2)]
    try:
        # In a group of its own, which a terminal's Ctrl-C does not reach.
        command = ["sh", "-c", _WATCH, path]
        return os.posix_spawn(
            "/bin/sh", command, {"PATH": os.defpath}, file_actions=streams, setpgroup=0
        ), writing
    except OSError:
        os.close(writing)
        return None
    finally:
        os.close(reading)


def _remove(path: str, owner: int, watcher: tuple[int, int] | None) -> None:
    if os.getpid() != owner:
        return
    shutil.rmtree(path, ignore_errors=True)
    if watcher:
        process, pipe = watcher
        with contextlib.suppress(OSError):
            with open(pipe, "wb", buffering=0) as line:
                line.write(b"\n")  # A forked child may hold the pipe open.
            os.waitpid(process, 0)
