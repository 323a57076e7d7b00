"""Keys, and the checksummed zstd frames that are stored under them.

A frame holds the payload followed by its own key, so the checksum also catches a sound record
that turns up in the wrong place.
"""

import struct
import threading
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate, count, repeat
from operator import itemgetter

import zstandard

from annstore.errors import CorruptIndexError, InputError

KEY = struct.Struct(">IQ")
MAX_RECORD = 1 << 30
# LMDB lets a frame of this size share a page. A larger one lies on pages of its own, beside that of its key.
SHARED_PAGE_BYTES = 2000

# For each run of consecutive records, its first node and their payloads.
Runs = dict[int, Sequence[bytes]]

_LEVEL = -1
# It looks for hardly any matches. Packed leaves have few, and looking takes three times as long as the rest.
_QUICK_LEVEL = -1000
_CHECKSUM_FLAG = 0x04
# Up to this size a frame's header is believed. Above it, memory is taken only as data really comes out.
_TRUSTED_SIZE = 1 << 20
# Setting up one call for many frames costs as much as this many calls.
_MIN_BULK = 12
_HAS_BULK = "multi_decompress_to_buffer" in zstandard.backend_features
_descriptor = itemgetter(4)


class _Codecs(threading.local):
    """One pair per thread: a shared zstd context crashes."""

    def __init__(self) -> None:
        self.compressors = {
            is_quick: zstandard.ZstdCompressor(level=level, write_checksum=True)
            for is_quick, level in ((False, _LEVEL), (True, _QUICK_LEVEL))
        }
        self.decompressor = zstandard.ZstdDecompressor()
        self.decompress = self.decompressor.decompress


_codecs = _Codecs()


def pack(segment: int, node: int, payload: bytes) -> bytes:
    """Return the frame that stores a contiguous buffer under (segment, node)."""
    _refuse_past_the_limit(len(payload))
    return _codecs.compressors[False].compress(b"".join((payload, KEY.pack(segment, node))))


def pack_all(segment: int, first: int, payloads: Sequence[bytes], is_quick: bool = False) -> Sequence[bytes]:
    """Return buffers that hold the frames of consecutive nodes."""
    _refuse_past_the_limit(max(map(len, payloads), default=0))
    keys = map(KEY.pack, repeat(segment), count(first))
    contents = list(map(b"".join, zip(payloads, keys, strict=False)))
    compressor = _codecs.compressors[is_quick]
    if _HAS_BULK and len(contents) >= _MIN_BULK:
        return compressor.multi_compress_to_buffer(contents)  # type: ignore[arg-type, return-value]
    return list(map(compressor.compress, contents))


def _refuse_past_the_limit(size: int) -> None:
    if size > MAX_RECORD:
        raise InputError(f"a record of {size:,} bytes is over the limit of {MAX_RECORD:,}")


def unpack(segment: int, node: int, frame: bytes) -> bytes:
    """Return the payload of a frame, or raise CorruptIndexError."""
    try:
        size = zstandard.frame_content_size(frame)
        if not KEY.size <= size <= MAX_RECORD + KEY.size:
            raise damaged(segment, node, "it declares an impossible size")
        if not _descriptor(frame) & _CHECKSUM_FLAG:
            raise damaged(segment, node, "it has no checksum")
        if size <= _TRUSTED_SIZE:
            content = _codecs.decompress(frame, 0, False, False)  # no extra data; keywords would cost more
        else:
            content = _decompress_gradually(frame, size)
    except zstandard.ZstdError as error:
        raise damaged(segment, node, str(error)) from None
    if len(content) != size:
        raise damaged(segment, node, "it does not have the size it declares")
    if not content.endswith(KEY.pack(segment, node)):
        raise damaged(segment, node, "it belongs under another key")
    return content[: -KEY.size]


def unpack_some(frames: list[bytes]) -> Sequence[object]:
    """Return the contents of the first few frames, checksummed. The caller must check their keys.

    It returns none if anything is amiss or very large, and leaves those to `unpack`.
    """
    try:
        sizes = list(map(zstandard.frame_content_size, frames))
        if min(sizes, default=0) < KEY.size:
            return ()
        if not all(descriptor & _CHECKSUM_FLAG for descriptor in set(map(_descriptor, frames))):
            return ()
        if sum(sizes) > _TRUSTED_SIZE:
            frames = frames[: bisect_right(list(accumulate(sizes)), _TRUSTED_SIZE)]
        if _HAS_BULK and len(frames) >= _MIN_BULK:
            # It lets go of the GIL once, where `decompress` would at every frame.
            return _codecs.decompressor.multi_decompress_to_buffer(frames)  # type: ignore[arg-type, return-value]
        return list(map(_codecs.decompress, frames))
    except (zstandard.ZstdError, ValueError):
        return ()


def damaged(segment: int, node: int, cause: str) -> CorruptIndexError:
    record = f"record {node} of segment {segment}" if segment else "the manifest"
    return CorruptIndexError(f"{record} is damaged: {cause}")


def _decompress_gradually(frame: bytes, size: int) -> bytes:
    """Return the frame's content, or nothing if it ends early or late, or runs past `size`."""
    stream = zstandard.ZstdDecompressor(max_window_size=8 * _TRUSTED_SIZE).decompressobj()
    pieces, produced = [], 0
    step = 256  # four bytes can stand for a block of 128 KiB, so a step yields 8 MiB at most
    for start in range(0, len(frame), step):
        pieces.append(stream.decompress(frame[start : start + step]))
        produced += len(pieces[-1])
        if produced > size:
            return b""
    return b"".join(pieces) if stream.eof and not stream.unused_data else b""
