"""What the engine calls back into: records, progress, and a chance to stop."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Self

from annstore.progress import Advance, no_progress
from annstore.storage.snapshot import Records as Records

ReadOne = Callable[[int, int], bytes]
ReadSome = Callable[[list[bytes]], Sequence[object]]


def _no_record(segment: int, node: int) -> bytes:
    raise LookupError("this host has no records")


def _none_in_bulk(keys: list[bytes]) -> Sequence[object]:
    return ()


class Host:
    """The engine falls back on `read` for whatever `read_some` does not return."""

    def __init__(
        self, read: ReadOne = _no_record, advance: Advance = no_progress, read_some: ReadSome = _none_in_bulk
    ) -> None:
        self.read, self.read_some, self.advance = read, read_some, advance
        self.reported = 0
        self.is_stopped = False

    @classmethod
    def reading(cls, records: Records) -> Self:
        return cls(records.read, no_progress, records.read_some)

    def poll(self, finished: int = 0) -> None:
        if self.is_stopped:
            raise CancelledError
        self.reported += finished
        self.advance(finished)
