"""Reads LMDB's meta pages and the manifest with plain file reads, before anything is mapped.

LMDB trusts its file: a truncated one kills the process, an empty one becomes a new database, and
a damaged transaction number silently selects the previous commit. So after each commit the
writer leaves a *seal*, the commit's number and checksums of its meta page and its manifest, in unused
bytes of the other meta page. It is written once the commit is durable, so a kill may leave it out.
"""

import mmap
import os
import struct
import time
import zlib
from typing import NamedTuple

from annstore.errors import CorruptIndexError
from annstore.storage.flush import flush
from annstore.storage.manifest import MANIFEST_KEY
from annstore.storage.recognise import MAGIC, is_temporary

# The layout of LMDB 0.9 on a 64-bit machine, in native byte order.
_META = struct.Struct("=10xH4xII16xI84xQQQ")  # flags, magic, version, page size, root, last page, commit
_PAGE = struct.Struct("=Q2xHH2xH")  # number, flags, end of the node offsets, first node offset
_NODE = struct.Struct("=IHH")  # value size or child page, flags, key size
_PAGE_HEADER = 16
_VERSION = 1
_BRANCH, _LEAF, _META_PAGE, _OVERFLOW_NODE = 1, 2, 8, 1
_NO_PAGE = 2**64 - 1
_MAX_DEPTH = 32
_PAGE_SIZES = (4096, 8192, 16384, 32768)

_SEAL = struct.Struct("=QIII")  # commit; checksums of its meta page, its manifest, and those three fields
_SEAL_OFFSET = 512
_SECTORS = 1024


class Header(NamedTuple):
    commit: int
    root: int
    page_size: int
    length: int  # of the file, as this commit left it
    checksum: int
    sealed: bool
    manifest_checksum: int  # if sealed


def inspect(fd: int, path: str) -> tuple[int, bytes]:
    """Return the newest commit's number and manifest frame, or raise CorruptIndexError."""
    failed_on = None
    while True:
        before = os.pread(fd, _SECTORS, 0)  # every commit changes a meta page or a seal in here
        try:
            header = read_header(fd, path)
            frame = _read_manifest(fd, path, header)
            if header.sealed and zlib.crc32(frame) != header.manifest_checksum:
                raise _damaged(path, f"its manifest is not that of commit {header.commit}")
            # Nothing pins these pages, but LMDB leaves them alone until two more commits are made.
            if read_header(fd, path).commit <= header.commit + 1:
                return header.commit, frame
        except CorruptIndexError:
            # A writer may have been halfway through. Real damage fails again on a file at rest.
            if before == failed_on:
                raise
            failed_on = before
            time.sleep(0.005)


def read_header(fd: int, path: str) -> Header:
    """Check both meta pages, their seals and the file's length; describe the newest commit."""
    older, newest = _read_metas(fd, path)
    size = os.fstat(fd).st_size
    if newest.root == _NO_PAGE:
        raise _foreign(path, "it is an empty LMDB database")
    if newest.commit != older.commit + 1:
        raise _damaged(path, "its meta pages do not hold consecutive commits")
    # LMDB does not write free pages at the end of the file; sealing pads it to its full length.
    length = older.length if older.sealed and not newest.sealed else newest.length
    if size < length:
        raise _truncated(path, size, length)
    return newest


def seal(fd: int, path: str) -> int:
    """Seal the newest commit and return its number. The caller holds the writer lock."""
    _, header = _read_metas(fd, path)
    if not header.sealed:
        if os.fstat(fd).st_size < header.length:
            os.ftruncate(fd, header.length)
            if not is_temporary(path):
                flush(fd)
        other_page = (1 - header.commit % 2) * header.page_size
        manifest_checksum = zlib.crc32(_read_manifest(fd, path, header))
        os.pwrite(
            fd, _pack_seal(header.commit, header.checksum, manifest_checksum), other_page + _SEAL_OFFSET
        )
    return header.commit


def watch(fd: int, path: str) -> tuple[memoryview, memoryview]:
    """Return live one-element views of the newest even and the newest odd commit number."""
    page_size = _page_size(os.pread(fd, _SECTORS, 0), path)
    mapping = mmap.mmap(fd, 2 * page_size, access=mmap.ACCESS_READ)
    mapping.madvise(mmap.MADV_RANDOM)
    pages = memoryview(mapping)
    even, odd = (pages[start + _META.size - 8 : start + _META.size].cast("Q") for start in (0, page_size))
    return even, odd


def _read_metas(fd: int, path: str) -> list[Header]:
    first = os.pread(fd, _SECTORS, 0)
    page_size = _page_size(first, path)
    second = os.pread(fd, _SECTORS, page_size)
    if len(second) < _SECTORS:
        raise _truncated(path, os.fstat(fd).st_size, 2 * page_size)
    return sorted(_read_meta((first, second), slot, page_size, path) for slot in (0, 1))


def _page_size(first: bytes, path: str) -> int:
    if not first:
        raise _foreign(path, "the file is empty")
    if first.startswith(b"PAR1"):
        raise _foreign(path, "it is a Parquet file")
    if not first.startswith(struct.pack("=I", MAGIC), _PAGE_HEADER):
        raise _foreign(path, "it does not start with an index's header")
    if len(first) < _SECTORS:
        raise _truncated(path, len(first), 2 * _PAGE_SIZES[0])
    page_size = _META.unpack_from(first)[3]
    if page_size not in _PAGE_SIZES:
        raise _damaged(path, "its header gives an impossible page size")
    return page_size


def _read_meta(pages: tuple[bytes, bytes], slot: int, page_size: int, path: str) -> Header:
    flags, magic, version, own_page_size, root, last_page, commit = _META.unpack_from(pages[slot])
    if (flags, magic, version, own_page_size) != (_META_PAGE, MAGIC, _VERSION, page_size):
        raise _damaged(path, f"meta page {slot} is not valid")
    checksum = zlib.crc32(pages[slot][: _META.size - 8])  # all but the commit number
    stored = pages[1 - slot][_SEAL_OFFSET : _SEAL_OFFSET + _SEAL.size]
    sealed_commit, sealed_checksum, manifest_checksum, _ = _SEAL.unpack(stored)
    sealed = stored == _pack_seal(commit, checksum, manifest_checksum)
    if not sealed and stored == _pack_seal(sealed_commit, sealed_checksum, manifest_checksum):
        awaits_seal = commit > sealed_commit and checksum != sealed_checksum
        # When its write of the older page fails, LMDB puts back the commit's number but not its root.
        is_spoilt_by_failure = commit == sealed_commit == _META.unpack_from(pages[1 - slot])[-1] - 1
        if not (awaits_seal or is_spoilt_by_failure):
            raise _damaged(path, f"meta page {slot} no longer matches commit {sealed_commit}")
    if commit and commit % 2 != slot:
        raise _damaged(path, f"meta page {slot} has an impossible commit number")
    return Header(commit, root, page_size, (last_page + 1) * page_size, checksum, sealed, manifest_checksum)


def _pack_seal(*fields: int) -> bytes:
    return _SEAL.pack(*fields, zlib.crc32(_SEAL.pack(*fields, 0)))


def _read_manifest(fd: int, path: str, header: Header) -> bytes:
    """Follow the tree's left edge to the smallest key, which is the manifest's."""
    end = min(header.length, os.fstat(fd).st_size)
    astray = _damaged(path, "the pages that lead to its manifest are not valid")

    def read(page: int, offset: int, size: int) -> bytes:
        start = page * header.page_size + offset
        if start + size > end:
            raise astray
        return os.pread(fd, size, start)

    number = header.root
    for _ in range(_MAX_DEPTH):
        page = read(number, 0, header.page_size)
        own_number, kind, offsets_end, node = _PAGE.unpack_from(page)
        key = node + _NODE.size
        if own_number != number or not _PAGE_HEADER < offsets_end <= node or key > len(page):
            break
        size, flags, key_size = _NODE.unpack_from(page, node)
        if kind == _BRANCH:
            number = size | flags << 32
            continue
        if kind != _LEAF:
            break
        value = key + key_size
        if page[key:value] != MANIFEST_KEY:
            raise _foreign(path, "it is an LMDB database without a manifest")
        if flags != _OVERFLOW_NODE:
            return page[value : value + size]
        return read(struct.unpack("=Q", read(number, value, 8))[0], _PAGE_HEADER, size)
    raise astray


def _foreign(path: str, cause: str) -> CorruptIndexError:
    return CorruptIndexError(f"{path} is not an annstore index: {cause}")


def _damaged(path: str, cause: str) -> CorruptIndexError:
    return CorruptIndexError(f"{path} is damaged: {cause}")


def _truncated(path: str, size: int, length: int) -> CorruptIndexError:
    return CorruptIndexError(f"{path} is truncated: it has {size:,} bytes and needs {length:,}")
