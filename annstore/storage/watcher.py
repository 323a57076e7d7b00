"""A small shell process, which removes this process's temporary folders when it ends, however it ends.

All the folders in one parent folder share a watcher, so a process seldom has more than one.
"""

import errno
import fcntl
import glob
import os
import secrets
import select
import subprocess
import threading

from annstore.storage import forks
from annstore.storage.locks import identity
from annstore.storage.recognise import TEMPORARY_PREFIX

# Each argument is how some folders' paths start. It removes those when its pipe closes, which even SIGKILL
# brings about. Nothing that comes down the pipe is used. It ignores the signals that a scheduler sends to all
# the processes of a job. It runs in the background, so that it is no child of ours to wait for.
_WATCH = """
trap "" HUP INT QUIT TERM USR1 USR2
exec 3<&0
(
    while read -r _; do :; done
    for start do rm -rf -- "$start"*; done
) <&3 &
"""


class _Watcher:
    def __init__(self, root: str, earlier: list[str]) -> None:
        """It also takes over the folders that start as `earlier` says."""
        self.starts = [*earlier, os.path.join(root, f"{TEMPORARY_PREFIX}{secrets.token_hex(8)}-")]
        theirs, ours = os.pipe()
        try:
            # The program may have closed a standard stream, and may yet put another file in its place.
            self._pipe = fcntl.fcntl(ours, fcntl.F_DUPFD_CLOEXEC, 3)
            self._identity = identity(self._pipe)
            self._start(theirs)
        finally:
            os.close(theirs)
            os.close(ours)

    def _start(self, pipe: int) -> None:
        """Where there is no shell, folders go only at a normal exit."""
        try:
            subprocess.run(
                ["/bin/sh", "-c", _WATCH, "annstore-watcher", *self.starts],
                stdin=pipe,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",
                env={"PATH": os.defpath},
                start_new_session=True,
                check=False,
            )
        except OSError as error:
            if error.errno in (errno.EMFILE, errno.ENFILE):  # Removing a folder needs descriptors too.
                self.close()
                raise

    def is_alive(self) -> bool:
        poller = select.poll()
        poller.register(self._pipe, select.POLLOUT)
        has_no_reader = any(events & (select.POLLERR | select.POLLHUP) for _, events in poller.poll(0))
        return self._has_its_pipe() and not has_no_reader

    def starts_in_use(self) -> list[str]:
        return [start for start in self.starts if glob.glob(f"{glob.escape(start)}*")]

    def close(self) -> None:
        if self._has_its_pipe():
            os.close(self._pipe)

    def _has_its_pipe(self) -> bool:
        """A program that closes every descriptor may have given that number to a file of its own."""
        return identity(self._pipe) == self._identity


def make_folder(root: str) -> str:
    """Make a private folder in `root`, an absolute path. It is removed once this process has ended."""
    forks.notice()
    with _lock:
        watcher = _watchers.get(root)
        if watcher is None or not watcher.is_alive():
            earlier = watcher.starts_in_use() if watcher else []
            for other, idle in list(_watchers.items()):
                if other == root or not idle.starts_in_use():
                    _watchers.pop(other).close()
            watcher = _watchers[root] = _Watcher(root, earlier)
        folder = watcher.starts[-1] + secrets.token_hex(8)
        os.mkdir(folder, 0o700)
    return folder


def _start_in_child() -> None:
    """While a child held a pipe open, its parent's folders would outlast the parent."""
    global _lock
    _lock = threading.RLock()
    while _watchers:
        _watchers.popitem()[1].close()


_lock = threading.RLock()
_watchers: dict[str, _Watcher] = {}  # by parent folder
# A fork waits while a pipe is being made, which the child would not know to close.
os.register_at_fork(before=lambda: _lock.acquire(), after_in_parent=lambda: _lock.release())
forks.in_each_child(_start_in_child)
