"""Tells an index, a temporary one and a lock file from other files, without harm to any."""

import os
import re
import sys

# LMDB's magic number, and where it lies on a 64-bit machine.
MAGIC, MAGIC_AT = 0xBEEFC0DE, 16
LOCK_SUFFIX = "-lock"
TEMPORARY_PREFIX = "annstore-"
_IN_A_TEMPORARY_FOLDER = re.compile(rf"/{TEMPORARY_PREFIX}[0-9a-f]{{16}}-[0-9a-f]{{16}}/[^/]+\Z")


def is_temporary(path: str) -> bool:
    """Its folder's name tells, so every process agrees, and a copy elsewhere is an ordinary index."""
    return _IN_A_TEMPORARY_FOLDER.search(path) is not None


def is_part_of_an_index(path: str) -> bool:
    """A lock file is never opened: closing any descriptor of it would drop this process's locks on it."""
    path = os.path.realpath(path)
    if not os.path.isfile(path):
        return False
    if path.endswith(LOCK_SUFFIX):
        return True
    with open(path, "rb") as file:
        return file.read(MAGIC_AT + 4)[MAGIC_AT:] == MAGIC.to_bytes(4, sys.byteorder)
