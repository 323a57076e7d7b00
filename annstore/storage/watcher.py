"""One small shell process, which removes this process's temporary folders when it ends, however it ends."""

import errno
import io
import os
import secrets
import select
import subprocess
import threading

from annstore.storage import forks
from annstore.storage.recognise import TEMPORARY_PREFIX

# Each line is the start of some folders' paths. It removes those when its pipe closes, which even SIGKILL
# brings about. It ignores signals, since a scheduler that stops a job signals all of its processes. It runs
# in the background, so that it is no child of ours to wait for.
_WATCH = """
trap "" HUP INT TERM
exec 3<&0
(
    while IFS= read -r line; do set -- "$@" "$(printf %b "$line")"; done
    for start do rm -rf -- "$start"*; done
) <&3 &
"""


class _Watcher:
    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._token = secrets.token_hex(8)
        self._starts: set[str] = set()
        self._pipe: io.FileIO | None = None

    def watch(self, root: str) -> str:
        """Return how the paths of this process's folders in `root` start."""
        start = os.path.join(root, f"{TEMPORARY_PREFIX}{self._token}-")
        with self.lock:
            untold = {start} - self._starts
            if self._pipe is None or _has_no_reader(self._pipe):
                self._start()
                untold |= self._starts
            for each in untold if self._pipe else ():
                self._tell(os.fsencode(each).replace(b"\\", b"\\\\").replace(b"\n", b"\\n") + b"\n")
            self._starts.add(start)
        return start

    def _tell(self, line: bytes) -> None:
        while line and self._pipe:
            line = line[self._pipe.write(line) :]

    def _start(self) -> None:
        """It leaves no pipe where there is no shell."""
        self.close()
        ends = os.pipe()
        with io.FileIO(ends[0]) as theirs:
            # The system closes it at the very end. Python would do so during its exit, and warn.
            self._pipe = io.FileIO(ends[1], "w", closefd=False)
            try:
                subprocess.run(
                    ["/bin/sh", "-c", _WATCH, "annstore-watcher"],
                    stdin=theirs,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    cwd="/",
                    env={"PATH": os.defpath},
                    start_new_session=True,
                    check=False,
                )
            except OSError as error:
                self.close()
                if error.errno in (errno.EMFILE, errno.ENFILE):  # Removing a folder needs descriptors too.
                    raise

    def close(self) -> None:
        pipe, self._pipe = self._pipe, None
        if pipe is not None:
            os.close(pipe.fileno())


def _has_no_reader(pipe: io.FileIO) -> bool:
    """Somebody has killed the watcher, or it could not start."""
    poller = select.poll()
    poller.register(pipe, select.POLLOUT)
    return any(events & (select.POLLERR | select.POLLHUP) for _, events in poller.poll(0))


def new_folder_name(root: str) -> str:
    """A path in `root` that is removed, with all that is in it, once this process has ended."""
    forks.notice()
    return _watcher.watch(root) + secrets.token_hex(8)


def _start_in_child() -> None:
    """While a child held the pipe open, its parent's folders would outlast the parent."""
    global _watcher
    _watcher.close()
    _watcher = _Watcher()


_watcher = _Watcher()
# A fork waits while a pipe is being made, which the child would not know to close.
os.register_at_fork(before=lambda: _watcher.lock.acquire(), after_in_parent=lambda: _watcher.lock.release())
forks.in_each_child(_start_in_child)
