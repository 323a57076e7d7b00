"""What the engine calls back into: records, progress, and a chance to stop."""

from collections.abc import Callable
from concurrent.futures import CancelledError

from annstore.progress import Advance, no_progress


class NotCachedError(Exception):
    """A search without a snapshot needed a record."""


def _no_records(segment: int, node: int) -> bytes:
    raise NotCachedError


class Host:
    def __init__(
        self, read: Callable[[int, int], bytes] = _no_records, advance: Advance = no_progress
    ) -> None:
        self.read, self.advance = read, advance
        self.reported = 0
        self.is_stopped = False

    def poll(self, finished: int = 0) -> None:
        if self.is_stopped:
            raise CancelledError
        self.reported += finished
        self.advance(finished)
