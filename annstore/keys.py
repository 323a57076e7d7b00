"""Keys: ids that are text, bytes or UUIDs. An index knows each by its bytes."""

import uuid
from collections.abc import Iterable, Sized
from itertools import islice
from typing import Literal, TypeAlias

from annstore.errors import InputError

Key: TypeAlias = str | bytes | uuid.UUID
KeyKind: TypeAlias = Literal["text", "bytes", "UUIDs"]
KINDS = ("text", "bytes", "UUIDs")
UUID_BYTES = 16
_LOOKED_AT = 1000


def to_bytes(key: object, kind: KeyKind, is_spelt: bool = False) -> bytes:
    """A UUID and its text stand for each other. Bytes from a text file are spelt in hexadecimal."""
    try:
        if isinstance(key, str) and kind == "text":
            return key.encode()
        if isinstance(key, str) and kind == "UUIDs":
            return uuid.UUID(key).bytes
        if isinstance(key, str) and is_spelt:
            return bytes.fromhex(key)
    except ValueError:
        pass
    if isinstance(key, uuid.UUID):
        return str(key).encode() if kind == "text" else key.bytes
    if isinstance(key, bytes) and (kind == "bytes" or (kind == "UUIDs" and len(key) == UUID_BYTES)):
        return bytes(key)
    spelling = " in hexadecimal" if is_spelt and kind == "bytes" else ""
    raise InputError(f"the index's ids are {kind}{spelling}, and {key!r:.60} is not")


def from_bytes(stored: bytes, kind: KeyKind) -> Key:
    if kind == "UUIDs":
        return uuid.UUID(bytes=stored)
    return stored.decode() if kind == "text" else stored


def shown(key: object) -> str:
    """An id of any kind, in a message."""
    return f"{key!r:.100}" if isinstance(key, str | bytes) else str(key)


def are_keys(given: object) -> bool:
    """Whether a list, an array or a column holds keys, going by its first value that is not missing."""
    if not (isinstance(given, Sized) and isinstance(given, Iterable)) or getattr(given, "ndim", 1) != 1:
        return False
    for value in islice(given, _LOOKED_AT):
        value = value.as_py() if hasattr(value, "as_py") else value
        if not is_missing(value):
            return isinstance(value, Key)
    return False


def is_missing(value: object) -> bool:
    """None, or what pandas has for it."""
    return value is None or (isinstance(value, float) and value != value) or type(value).__name__ == "NAType"
