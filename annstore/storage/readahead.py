"""Has the kernel read ahead where a batch needs much of one part of the file, and nowhere else."""

import ctypes
import mmap
import resource
from collections.abc import Sequence
from typing import Any

import numpy as np

# One record in this many is looked up early, to learn where they all lie.
_PROBE_STEP = 32
# Reading this many pages in a row costs about as much as reading one at random.
_PAGES_A_SEEK = 16
_EXTENT = 1 << 20
_MAX_GAP = 16 * _EXTENT
# A batch that has needed this many extents gets one more on either side, up to a limit.
_EXTENTS_A_MARGIN, _MAX_MARGIN = 4, 16
# The kernel may cut a longer request short.
_ADVICE_BYTES = 1 << 17
_REMEMBERED_EXTENTS = 256

_madvise = ctypes.CDLL(None).madvise
_madvise.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int


class ReadAhead:
    """For one snapshot. It does nothing until the process has had to wait for the disk."""

    def __init__(self) -> None:
        self._faults = _major_faults()
        self._advised: dict[int, None] = {}

    def is_worth_it(self, keys: Sequence[bytes]) -> bool:
        return len(keys) > _PROBE_STEP and _major_faults() > self._faults

    def prepare_for(self, txn: Any, keys: Sequence[bytes]) -> None:
        """The keys ascend, and the transaction gives views of the mapped file."""
        previous = None
        for key in keys[::_PROBE_STEP]:
            view = txn.get(key)
            if not view:
                return
            address = np.frombuffer(view, np.uint8).ctypes.data
            dense = min(_PROBE_STEP * _PAGES_A_SEEK * max(len(view), mmap.PAGESIZE), _MAX_GAP)
            if previous is not None and 0 <= address - previous <= dense:
                # As far again, so that the next probe does not wait.
                self._advise(previous, 2 * address - previous)
            previous = address

    def _advise(self, first: int, last: int) -> None:
        margin = min(len(self._advised) // _EXTENTS_A_MARGIN, _MAX_MARGIN)
        for extent in range(first // _EXTENT - margin, last // _EXTENT + margin + 1):
            if extent in self._advised:
                continue
            self._advised[extent] = None
            if len(self._advised) > _REMEMBERED_EXTENTS:
                del self._advised[next(iter(self._advised))]
            # It is only advice, so it does no harm past either end of the mapping.
            for address in range(extent * _EXTENT, (extent + 1) * _EXTENT, _ADVICE_BYTES):
                _madvise(address, _ADVICE_BYTES, mmap.MADV_WILLNEED)


def _major_faults() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_majflt
