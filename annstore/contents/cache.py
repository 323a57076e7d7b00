"""What a handle remembers between calls, besides the nodes that the engine caches."""

from __future__ import annotations

import threading
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Hashable, Iterable
from typing import Any

_ENTRY_BYTES = 400  # of Python's own objects
_LOANS = 32  # The engine's budget changes in this many steps at most.


class RecordCache:
    """The most recently used entries, within a budget that is taken from the engine's as it is needed.

    A key is the number of the segment that the entry is about, or 0, and then anything.
    """

    def __init__(self, budget: int, borrow: Callable[[int], object]) -> None:
        self._budget, self._borrow = budget, borrow
        self._entries: OrderedDict[tuple[int, Hashable], tuple[object, int]] = OrderedDict()
        self._by_segment: dict[int, set[tuple[int, Hashable]]] = defaultdict(set)
        self._lock = threading.Lock()
        self._borrowed = self.bytes = 0

    def get(self, key: tuple[int, Hashable]) -> Any:
        """None if it is not there. It takes no lock, as each step is atomic."""
        try:
            self._entries.move_to_end(key)
            return self._entries[key][0]
        except KeyError:
            return None

    def put(self, key: tuple[int, Hashable], value: object, size: int) -> None:
        size += _ENTRY_BYTES
        with self._lock:
            self._drop(key)
            if size > self._budget:
                return
            while self._entries and self.bytes + size > self._budget:
                oldest, (_, freed) = self._entries.popitem(last=False)
                self._by_segment[oldest[0]].discard(oldest)
                self.bytes -= freed
            self._by_segment[key[0]].add(key)
            self._entries[key] = value, size
            self.bytes += size
            if self.bytes > self._borrowed:
                self._borrowed = min(self._budget, self.bytes + self._budget // _LOANS)
                self._borrow(self._borrowed)

    def forget(self, segments: Iterable[int]) -> None:
        with self._lock:
            for segment in segments:
                for key in self._by_segment.pop(segment, ()):
                    self.bytes -= self._entries.pop(key, (None, 0))[1]

    def _drop(self, key: tuple[int, Hashable]) -> None:
        self.bytes -= self._entries.pop(key, (None, 0))[1]
