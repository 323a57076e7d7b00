"""Forked children for tests that need a second process, a kill, or limits of their own."""

import contextlib
import multiprocessing
import os
import resource
import select
import signal
import tempfile
import time
import traceback
from pathlib import Path

PATIENCE = 60
NOBODY = 65534

_fork = multiprocessing.get_context("fork")


class Child:
    """Runs function(line) in a fork, where `line` is a pipe to the parent. Killed when the block ends."""

    def __init__(self, function):
        self._line, theirs = _fork.Pipe()
        self.exit_code = None
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._line.close()
                theirs.send(function(theirs))
            except BaseException as error:
                error.add_note(traceback.format_exc())
                theirs.send(
                    error if isinstance(error, Exception | KeyboardInterrupt) else AssertionError(repr(error))
                )
            finally:
                os._exit(0)
        theirs.close()

    def send(self, message=None):
        self._line.send(message)

    def has_spoken(self, timeout):
        return bool(select.select([self._line], [], [], timeout)[0])

    def receive(self, patience=PATIENCE):
        """Return the child's next message or its result; raise what it raised, or EOFError if it died."""
        if not self.has_spoken(patience):
            raise TimeoutError("the child hangs")
        message = self._line.recv()
        if isinstance(message, BaseException):
            raise message
        return message

    def kill(self):
        """Kill the child and wait for it. What it had sent can still be received."""
        if self.exit_code is None:
            os.kill(self.pid, signal.SIGKILL)
            self.exit_code = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()
        self._line.close()


def in_child(function):
    """Return function(), computed in a fork."""
    with Child(lambda line: function()) as child:
        return child.receive()


def pause(line, message=None):
    """In a child: tell the parent that this point is reached, and wait for its word."""
    line.send(message)
    return line.recv()


def interrupted(function, delay):
    """Call it, as if Ctrl-C came after that many seconds. Return the KeyboardInterrupt, if one came."""
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        signal.setitimer(signal.ITIMER_REAL, delay + 1e-6)
        function()
        signal.setitimer(signal.ITIMER_REAL, 0)
    except KeyboardInterrupt as interrupt:
        return interrupt
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    return None


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.002)


def drop_privileges():
    """Make file permissions count, even under root."""
    if os.geteuid() == 0:
        os.setgroups([])
        os.setgid(NOBODY)
        os.setuid(NOBODY)


@contextlib.contextmanager
def file_size_limit(size):
    """Make writes past `size` fail, as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextlib.contextmanager
def read_only(folder):
    """Take write permission away from a folder and its files."""
    files = list(folder.iterdir())
    for path in (*files, folder):
        path.chmod(0o555)
    try:
        yield
    finally:
        for path in (folder, *files):
            path.chmod(0o755)


@contextlib.contextmanager
def reachable_folder():
    """A temporary folder that an unprivileged user can reach, which pytest's own are not."""
    with tempfile.TemporaryDirectory() as name:
        os.chmod(name, 0o755)
        yield Path(name)
