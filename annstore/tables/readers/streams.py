"""Byte streams: a look at their first bytes, and decompression."""

from __future__ import annotations

import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from annstore.errors import InputError

_HEAD_BYTES = 16
ZIP = b"PK\x03\x04"


class _Rewound(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek. It does not own the stream."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = head, rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data, self._head = self._head[: len(buffer)], self._head[len(buffer) :]
        data = data or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def peek(stream: IO[bytes]) -> tuple[bytes, IO[bytes]]:
    head = b""
    while len(head) < _HEAD_BYTES and (more := stream.read(_HEAD_BYTES - len(head))):
        head += more
    return head, io.BufferedReader(_Rewound(head, stream), 1 << 16)


def unpack(stream: IO[bytes], label: str) -> tuple[bytes, IO[bytes]]:
    """The first bytes of a stream's content, and all of it, decompressed if need be."""
    head, whole = peek(stream)
    inner: Any
    if head.startswith(b"\x1f\x8b"):
        import gzip

        inner = gzip.GzipFile(fileobj=whole)
    elif head.startswith(b"BZh") and head[4:10] == b"1AY&SY":
        import bz2

        inner = bz2.BZ2File(whole)
    elif head.startswith(b"\xfd7zXZ\x00"):
        inner = lzma.LZMAFile(whole)  # noqa: SIM115
    elif codec := {b"\x28\xb5\x2f\xfd": "zstd", b"\x04\x22\x4d\x18": "lz4"}.get(head[:4]):
        import pyarrow as pa

        inner = pa.CompressedInputStream(whole, codec)
    elif head.startswith(ZIP):
        inner = _only_member(stream, label)
    else:
        return head, whole
    return peek(inner)


def members_of(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]


def is_workbook(members: list[str]) -> bool:
    return "[Content_Types].xml" in members or "mimetype" in members


def _only_member(stream: IO[bytes], label: str) -> IO[bytes]:
    if not stream.seekable():
        raise InputError(f"{label}: a zip archive cannot be read from a pipe; give its path")
    archive = zipfile.ZipFile(stream)
    names = members_of(archive)
    if is_workbook(names):
        raise InputError(f"{label}: a workbook cannot be read from a stream; give its path")
    if len(names) > 1 and all(name.endswith(".npy") for name in names):
        raise InputError(
            f"{label}: it holds several arrays; in Python, load it and pass one, or an annstore.Mesh"
        )
    if len(names) != 1:
        raise InputError(f"{label}: the archive holds {len(names)} files, not one; unpack it first")
    return open_member(archive, names[0], label)


def open_member(archive: zipfile.ZipFile, name: str, label: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except RuntimeError as error:  # It has a password, or an unknown compression.
        raise InputError(f"{label}: {error}") from None


@contextmanager
def decompressing(label: str) -> Iterator[None]:
    """Report damage to a compressed file as bad input, and leave the system's own errors alone."""
    try:
        yield
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if getattr(error, "errno", None) is not None:
            raise
        raise InputError(f"{label}: the compressed data is damaged or cut short: {error}") from None
