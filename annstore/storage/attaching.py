"""Finds or opens the process's environment for a file, and brings them all safely through a fork."""

import errno
import io
import os
import stat
import threading

from annstore.errors import CorruptIndexError
from annstore.storage import forks
from annstore.storage.environment import Access, Environment, process
from annstore.storage.locks import identity
from annstore.storage.pins import Held
from annstore.storage.recognise import LOCK_SUFFIX


def attach(path: str, access: Access, user: object) -> Environment:
    """Return the checked environment of the file at `path`, kept open while `user` is in its `users`."""
    forks.notice()
    file = _open_regular(path)
    key = identity(file.fileno())
    with process.lock:
        environment = process.environments.get(key)
        if environment is not None and environment.hold(user):
            file.close()
        else:
            environment = process.environments[key] = Environment(file, path)
            environment.hold(user)
        try:
            environment.serve(access, path)
            environment.settle()
        except BaseException:
            environment.users.discard(user)
            raise
        finally:
            for other in list(process.environments.values()):
                other.close_if_unused()
    return environment


def _open_regular(path: str) -> io.FileIO:
    """Opening a named pipe would block, and closing a lock file would drop this process's locks on it."""
    mode = os.stat(path).st_mode
    if stat.S_ISDIR(mode):
        raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), path)
    if not stat.S_ISREG(mode):
        raise CorruptIndexError(f"{path} is not an annstore index: it is not a regular file")
    if path.endswith(LOCK_SUFFIX) and os.path.isfile(path.removesuffix(LOCK_SUFFIX)):
        raise CorruptIndexError(f"{path} is not an annstore index: it is the lock file of one")
    file = io.FileIO(path)  # unlike a bare descriptor, it is closed if an interrupt drops it
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
    return file


def _before_fork() -> None:
    forks.notice()
    held = _forking[threading.get_ident()] = Held()
    held.take(process.lock)
    for environment in list(process.environments.values()):
        environment.hold(held)
        environment.bring_to_rest(held)


def _after_fork() -> None:
    if held := _forking.get(threading.get_ident()):
        held.release()
        for environment in list(process.environments.values()):
            environment.users.discard(held)
            environment.close_if_unused()
        del _forking[threading.get_ident()]


def _start_in_child() -> None:
    for environment in list(process.environments.values()):
        environment.disown()
        for held in _forking.values():
            environment.users.discard(held)
    process.lock = threading.RLock()
    _forking.clear()


_forking: dict[int, Held] = {}  # what each thread holds across its fork
os.register_at_fork(before=_before_fork, after_in_parent=_after_fork)
os.register_at_fork(after_in_parent=_after_fork)  # Ctrl-C during the fork is raised in the first
forks.in_each_child(_start_in_child)
