"""The manifest: the one record that says which other records are the index."""

import json
from dataclasses import dataclass
from typing import Any

from annstore.errors import CorruptIndexError, FormatVersionError
from annstore.storage import records

FORMAT = 1
MANIFEST_KEY = records.KEY.pack(0, 0)
MAX_SEGMENT = 2**32 - 2

_APPLICATION = "annstore"
_MAX_COUNT = 2**63


@dataclass(frozen=True)
class Tombstones:
    """A run of `count` deleted rows, stored under its own segment number."""

    number: int
    count: int


@dataclass(frozen=True)
class Segment:
    """An immutable set of sites. Storage does not look inside `details`."""

    number: int
    sites: int
    details: dict[str, Any]
    tombstones: tuple[Tombstones, ...] = ()


@dataclass(frozen=True)
class Manifest:
    """One state of the index. The writer sets `generation` and `next_segment`."""

    settings: dict[str, Any]
    segments: tuple[Segment, ...]
    next_id: int
    generation: int = 0
    next_segment: int = 1

    def numbers(self) -> list[int]:
        """Return every segment number in use, those of tombstone runs included."""
        runs = [run.number for segment in self.segments for run in segment.tombstones]
        return [segment.number for segment in self.segments] + runs


def encode(manifest: Manifest) -> bytes:
    """Return the manifest's frame."""
    segments = [
        vars(segment) | {"tombstones": [vars(run) for run in segment.tombstones]}
        for segment in manifest.segments
    ]
    fields = {"application": _APPLICATION, "format": FORMAT} | vars(manifest) | {"segments": segments}
    text = json.dumps(fields, separators=(",", ":"), default=lambda array: array.tolist())
    return records.pack(0, 0, text.encode())


def decode(frame: bytes) -> Manifest:
    """Return the manifest in a frame, or raise CorruptIndexError or FormatVersionError."""
    try:
        fields = json.loads(records.unpack(0, 0, frame))
    except (ValueError, RecursionError):
        raise _damaged("it is not JSON") from None
    if _field(fields, "application", str) != _APPLICATION:
        raise _damaged("another program wrote it")
    version = _integer(fields, "format", 1, _MAX_COUNT)
    if version > FORMAT:
        raise FormatVersionError(
            f"the index has format {version}, and this release reads format {FORMAT}: upgrade annstore"
        )
    next_segment = _integer(fields, "next_segment", 1, MAX_SEGMENT + 1)
    manifest = Manifest(
        settings=_field(fields, "settings", dict),
        segments=tuple(_segment(entry, next_segment - 1) for entry in _field(fields, "segments", list)),
        next_id=_integer(fields, "next_id", -_MAX_COUNT, _MAX_COUNT),
        generation=_integer(fields, "generation", 0, _MAX_COUNT),
        next_segment=next_segment,
    )
    numbers = manifest.numbers()
    if len(set(numbers)) != len(numbers):
        raise _damaged("it lists a segment twice")
    return manifest


def _segment(fields: Any, last_number: int) -> Segment:
    sites = _integer(fields, "sites", 0, _MAX_COUNT - 1)
    tombstones = tuple(
        Tombstones(_integer(run, "number", 1, last_number), _integer(run, "count", 0, sites))
        for run in _field(fields, "tombstones", list)
    )
    if sum(run.count for run in tombstones) > sites:
        raise _damaged("a segment has more tombstones than sites")
    return Segment(
        _integer(fields, "number", 1, last_number), sites, _field(fields, "details", dict), tombstones
    )


def _field(fields: Any, name: str, kind: type) -> Any:
    if type(fields) is not dict or type(fields.get(name)) is not kind:
        raise _damaged(f"{name!r} is missing or has the wrong type")
    return fields[name]


def _integer(fields: Any, name: str, low: int, high: int) -> int:
    value = _field(fields, name, int)
    if not low <= value <= high:
        raise _damaged(f"{name!r} is out of range")
    return value


def _damaged(cause: str) -> CorruptIndexError:
    return records.damaged(0, 0, cause)
