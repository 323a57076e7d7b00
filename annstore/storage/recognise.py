"""Tells an index and its lock file from other files, without harm to either."""

import os
import sys

# LMDB's magic number, and where it lies on a 64-bit machine.
MAGIC, MAGIC_AT = 0xBEEFC0DE, 16
LOCK_SUFFIX = "-lock"


def is_part_of_an_index(path: str) -> bool:
    """A lock file is never opened: closing any descriptor of it would drop this process's locks on it."""
    path = os.path.realpath(path)
    if not os.path.isfile(path):
        return False
    if path.endswith(LOCK_SUFFIX):
        return True
    with open(path, "rb") as file:
        return file.read(MAGIC_AT + 4)[MAGIC_AT:] == MAGIC.to_bytes(4, sys.byteorder)
