"""The ids that a call has marked, in little memory however many they are."""

import numpy as np

from annstore.arrays import Ints
from annstore.storage.ids import among

_BITS_AN_ID = 64
_FEW_IDS = 1 << 16


class MarkedIds:
    """Sorted arrays, until a bitmap of all the ids below `end` would be smaller."""

    def __init__(self, end: int) -> None:
        self.count, self._end = 0, end
        self._sorted: Ints = np.empty(0, np.int64)
        self._parts: list[Ints] = []  # not yet among those
        self._bits: np.ndarray | None = None

    def add(self, ids: Ints) -> None:
        """None of them may be marked already."""
        self.count += len(ids)
        self._parts.append(ids)
        if self._bits is None and self.count > _FEW_IDS and 0 < self._end <= _BITS_AN_ID * self.count:
            self._bits = np.zeros(self._end // 8 + 1, np.uint8)
            self._sorted, self._parts = self._sorted[:0], [self._sorted, *self._parts]
        if self._bits is not None:
            ids = np.concatenate(self._parts)
            inside = ids[ids >= 0]
            np.bitwise_or.at(self._bits, inside >> 3, (1 << (inside & 7)).astype(np.uint8))
            self._parts = [ids[ids < 0]] if len(inside) < len(ids) else []

    def have(self, ids: Ints) -> np.ndarray:
        is_marked = among(self._listed(), ids)
        if self._bits is not None:
            is_inside = (ids >= 0) & (ids < self._end)
            is_marked |= is_inside & (self._bits.take(ids >> 3, mode="clip") >> (ids & 7) & 1 == 1)
        return is_marked

    def sorted(self) -> Ints:
        if self._bits is None:
            return self._listed()
        step = 1 << 20
        inside = (
            8 * start + np.flatnonzero(np.unpackbits(self._bits[start : start + step], bitorder="little"))
            for start in range(0, len(self._bits), step)
        )
        return np.concatenate([self._listed(), *inside])

    def _listed(self) -> Ints:
        if self._parts:
            self._sorted, self._parts = np.sort(np.concatenate([self._sorted, *self._parts])), []
        return self._sorted
