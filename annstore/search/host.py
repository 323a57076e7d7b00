"""What the engine calls back into: records, and a chance to stop."""

from collections.abc import Callable
from concurrent.futures import CancelledError


class NotCachedError(Exception):
    """A search without a snapshot needed a record."""


def _no_records(segment: int, node: int) -> bytes:
    raise NotCachedError


class Host:
    def __init__(self, read: Callable[[int, int], bytes] = _no_records) -> None:
        self.read = read
        self.is_stopped = False

    def poll(self) -> None:
        if self.is_stopped:
            raise CancelledError
