"""Records on their way into the file, and the removal of those that nothing refers to."""

from collections.abc import Container, Iterator
from itertools import chain
from typing import Any

import lmdb

from annstore.errors import CorruptIndexError
from annstore.storage.manifest import MANIFEST_KEY, MAX_SEGMENT
from annstore.storage.records import KEY

BATCH_BYTES = 8 << 20
DROPS_AT_ONCE = 8192

_RECORD_OVERHEAD = 200  # of Python objects, so that tiny records are bounded too


class Batch:
    """Frames kept in memory until one short transaction stores them all."""

    def __init__(self) -> None:
        self.size = 0
        # For each segment, its keys and frames.
        self.records: dict[int, list[tuple[bytes, bytes]]] = {}

    def fill(self, segment: int, records: Iterator[tuple[int, bytes]]) -> bool:
        """Take (node, frame) pairs until the batch is full, and tell whether it is."""
        size, append, key = self.size, self.records.setdefault(segment, []).append, KEY.pack
        for node, frame in records:
            append((key(segment, node), frame))
            self.size = size = size + len(frame) + _RECORD_OVERHEAD
            if size >= BATCH_BYTES:
                return True
        return False

    def keep_only(self, segments: Container[int]) -> None:
        for segment in [segment for segment in self.records if segment not in segments]:
            self.size -= sum(len(frame) + _RECORD_OVERHEAD for _, frame in self.records.pop(segment))

    def store(self, txn: Any, manifest_frame: bytes | None = None) -> None:
        if records := sorted(chain.from_iterable(self.records.values())):
            with txn.cursor() as cursor:
                # Appending fills pages tightly, but LMDB drops without a word what is out of order.
                at_end = not cursor.last() or cursor.key() < records[0][0]
                _, added = cursor.putmulti(records, overwrite=False, append=at_end)
            if added != len(records):
                raise ValueError("a record was written twice")
        if manifest_frame is not None:
            txn.put(MANIFEST_KEY, manifest_frame)


def drop_unreferenced(txn: Any, referenced: Container[int]) -> bool:
    """Delete a bounded number of records of other segments, and tell whether more may remain."""
    dropped, floor = 0, KEY.pack(1, 0)
    with txn.cursor() as cursor:
        while cursor.set_range(floor):
            key = cursor.key()
            if len(key) != KEY.size or key < floor or KEY.unpack(key)[0] > MAX_SEGMENT:
                raise CorruptIndexError("the index is damaged: its keys are not valid")
            segment = KEY.unpack(key)[0]
            floor = KEY.pack(segment + 1, 0)
            while segment not in referenced and key and key < floor:
                if dropped == DROPS_AT_ONCE:
                    return True
                key = _delete(cursor)
                dropped += 1
    return False


def _delete(cursor: Any) -> bytes:
    """Delete the record under the cursor, and return the next key, which is empty at the end."""
    try:
        cursor.delete()
    except SystemError as error:  # how py-lmdb reports a damaged page here
        if isinstance(error.__cause__, lmdb.Error):
            raise error.__cause__ from None
        raise
    return cursor.key()
