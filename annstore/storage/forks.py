"""Notices that this is a forked child, even if the fork skipped Python's hooks, as uWSGI's does."""

import os
import threading
from collections.abc import Callable

count = 0  # goes up in each forked child

_process = os.getpid()
_steps: list[Callable[[], None]] = []
_locks: dict[int, threading.RLock] = {}  # by process, since a fork may leave one held


def in_each_child(step: Callable[[], None]) -> None:
    """`step` disowns what the parent left. It must not take any of the parent's locks."""
    _steps.append(step)


def is_unnoticed() -> bool:
    return _process != os.getpid()


def notice() -> None:
    """Call it before using anything that a parent may have left."""
    global _process, count
    if _process == os.getpid():
        return
    with _locks.setdefault(os.getpid(), threading.RLock()):
        if is_unnoticed():
            for step in _steps:
                step()
            count += 1
            _process = os.getpid()


os.register_at_fork(after_in_child=notice)
