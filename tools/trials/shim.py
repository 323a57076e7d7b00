"""Watches the writes and syncs of a process that has shim.cpp preloaded. It needs Linux."""

import contextlib
import ctypes
import fcntl
import os
import subprocess
from dataclasses import dataclass
from pathlib import Path

_HOOK = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_long, ctypes.c_long, ctypes.c_int)


@dataclass(frozen=True)
class Call:
    path: Path
    is_done: bool
    # The bytes that it makes durable: all for a sync, and its own for a write through O_DSYNC.
    synced: slice | None


def is_loaded():
    return hasattr(ctypes.CDLL(None), "annstore_hook")


def environment(folder):
    """Compile the shim, and return the variables that preload it."""
    library = Path(folder, "shim.so")
    source = Path(__file__).with_suffix(".cpp")
    subprocess.run(
        [os.environ.get("CXX", "c++"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True
    )
    return os.environ | {"LD_PRELOAD": str(library)}


@contextlib.contextmanager
def watching(folder, react):
    """Call react(Call) around each write or sync under the folder. It returns an error number, or None."""
    failures = []

    def hook(fd, offset, size, is_done):
        try:
            path = Path(os.readlink(f"/proc/self/fd/{fd}"))
            if not path.is_relative_to(folder):
                return 0
            is_direct = offset >= 0 and fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_DSYNC
            synced = slice(None) if size < 0 else slice(offset, offset + size) if is_direct else None
            return react(Call(path, bool(is_done), synced)) or 0
        except Exception as error:  # ctypes would only print it
            failures.append(error)
            return 0

    slot, callback = ctypes.c_void_p.in_dll(ctypes.CDLL(None), "annstore_hook"), _HOOK(hook)
    slot.value = ctypes.cast(callback, ctypes.c_void_p).value
    try:
        yield
    finally:
        slot.value = None
        if failures:
            raise AssertionError("the hook failed") from failures[0]
