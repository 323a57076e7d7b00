"""The manifest: the one record that says which other records are the index."""

from dataclasses import dataclass, field
from functools import cached_property

from annstore.storage import numbering, records
from annstore.storage.details import Details

FORMAT = 3
MANIFEST_KEY = records.KEY.pack(0, 0)
MAX_SEGMENT = 2**32 - 2


@dataclass(frozen=True)
class Tombstones:
    """A run of `count` deleted rows, stored under its own segment number."""

    number: int
    count: int


@dataclass(frozen=True)
class Segment:
    """An immutable set of sites."""

    number: int
    sites: int
    details: Details = field(hash=False)  # which would take long, and follows from the number
    tombstones: tuple[Tombstones, ...] = ()
    format: int = FORMAT  # of its records

    @cached_property
    def id_root(self) -> int:
        """The node of its id lookup's directory of ranges."""
        return numbering.node_id(numbering.IDS, self.details.id_ranges)


@dataclass(frozen=True)
class Manifest:
    """One state of the index. The writer sets `generation` and `next_segment`."""

    settings: dict[str, object]  # JSON, which storage does not look into
    segments: tuple[Segment, ...]
    next_id: int
    generation: int = 0
    next_segment: int = 1

    def numbers(self) -> list[int]:
        """Return every segment number in use, those of tombstone runs included."""
        runs = [run.number for segment in self.segments for run in segment.tombstones]
        return [segment.number for segment in self.segments] + runs
