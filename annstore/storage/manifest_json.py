"""The manifest as JSON. Reading checks the type and range of every field but `settings`."""

import json
from functools import lru_cache
from typing import Any

from annstore.errors import CorruptIndexError, FormatVersionError
from annstore.storage import records
from annstore.storage.details import (
    Details,
    DiagramDetails,
    GroupDetails,
    KeyDetails,
    PieceDetails,
    Point,
    TreeDetails,
)
from annstore.storage.manifest import FORMAT, MAX_SEGMENT, Manifest, Segment, Tombstones

_APPLICATION = "annstore"
_MAX_COUNT = 2**63 - 1
_MAX_NODE = 2**62 - 1
_MAX_ID_RANGES = 2**28 - 1
_TREE_COUNTS = ("leaves", "depth", "shrinks", "records", "leaves_before_eps")
_DIAGRAM_COUNTS = (
    "records",
    "exact_leaves",
    "shared_leaves",
    "leaves",
    "search_leaves",
    "planes",
    "witnesses",
    "convexified",
    "depth",
)


@lru_cache(maxsize=128)
def _text_of(segment: Segment) -> str:
    """Most commits leave most segments as they are."""
    return _ENCODER.encode(segment)


@lru_cache(maxsize=128)
def _fields_of(segment: Segment) -> object:
    return json.loads(_text_of(segment))


def _plain(value: Any) -> object:
    if isinstance(value, Segment):  # It has cached properties too.
        return {name: vars(value)[name] for name in value.__dataclass_fields__}
    return vars(value) if hasattr(value, "__dataclass_fields__") else value.tolist()


_ENCODER = json.JSONEncoder(separators=(",", ":"), default=_plain, check_circular=False)


def encode(manifest: Manifest) -> bytes:
    """Return the manifest's frame."""
    fields = {"application": _APPLICATION, "format": FORMAT} | vars(manifest)
    del fields["segments"]
    segments = ",".join(_text_of(segment) for segment in manifest.segments)
    return records.pack(0, 0, f'{_ENCODER.encode(fields)[:-1]},"segments":[{segments}]}}'.encode())


def as_decoded(settings: dict[str, object]) -> dict[str, object]:
    """The settings in the types that reading them from a file would give."""
    return json.loads(_ENCODER.encode(settings))


def decode(frame: bytes, earlier: Manifest | None = None) -> Manifest:
    """Return the manifest in a frame, or raise CorruptIndexError or FormatVersionError.

    What has not changed since an `earlier` one is that same object, and is not checked again.
    """
    try:
        fields = json.loads(records.unpack(0, 0, frame))
    except (ValueError, RecursionError):
        raise _damaged("it is not JSON") from None
    if _field(fields, "application", str) != _APPLICATION:
        raise _damaged("another program wrote it")
    version = _integer(fields, "format", 1)
    if version > FORMAT:
        raise FormatVersionError(
            f"the index has format {version}, and this release reads formats up to {FORMAT}: upgrade annstore"
        )
    next_segment = _integer(fields, "next_segment", 1, MAX_SEGMENT + 1)
    settings, segments = _field(fields, "settings", dict), []
    known = {segment.number: segment for segment in earlier.segments} if earlier else {}
    for entry in _field(fields, "segments", list):
        segment = known.get(_integer(entry, "number", 1, next_segment - 1))
        is_same = segment and entry == _fields_of(segment)
        segments.append(segment if segment and is_same else _segment(entry, next_segment - 1, version))
    manifest = Manifest(
        settings=earlier.settings if earlier and earlier.settings == settings else settings,
        segments=tuple(segments),
        next_id=_integer(fields, "next_id", -(2**63), 2**63),
        generation=_integer(fields, "generation"),
        next_segment=next_segment,
    )
    numbers = manifest.numbers()
    if len(set(numbers)) != len(numbers):
        raise _damaged("it lists a segment twice")
    return manifest


def _segment(fields: Any, last_number: int, version: int) -> Segment:
    sites = _integer(fields, "sites", 1)
    tombstones = tuple(
        Tombstones(_integer(run, "number", 1, last_number), _integer(run, "count", 0, sites))
        for run in _field(fields, "tombstones", list)
    )
    if sum(run.count for run in tombstones) > sites:
        raise _damaged("a segment has more tombstones than sites")
    written_in = 1 if version == 1 else _integer(fields, "format", 1, version)
    described = _field(fields, "details", dict)
    if written_in == 1:  # engine/records/format1.hpp says why its diagram is not read
        tree = _field(described, "tree", dict) | {"leaves_before_eps": 0}
        described = described | {"tree": tree, "diagram": None, "notes": []}
    details = _details(described)
    return Segment(_integer(fields, "number", 1, last_number), sites, details, tombstones, written_in)


def _details(fields: Any) -> Details:
    tree = _field(fields, "tree", dict)
    diagram = _field(fields, "diagram", dict, type(None))
    corners = [_point(corner, "bounds") for corner in _list(fields, "bounds", list)]
    if len(corners) != 2 or len(corners[0]) != len(corners[1]):
        raise _damaged("'bounds' is not a box")
    return Details(
        tree=TreeDetails(
            root=_integer(tree, "root", 0, _MAX_NODE),
            **{count: _integer(tree, count) for count in _TREE_COUNTS},
        ),
        diagram=None if diagram is None else _diagram(diagram),
        id_ranges=_integer(fields, "id_ranges", 1, _MAX_ID_RANGES),
        bounds=(corners[0], corners[1]),
        tau=_field(fields, "tau", float, int, type(None)),
        notes=tuple(_list(fields, "notes", str)),
        groups=None if fields.get("groups") is None else _groups(fields["groups"]),
        keys=None if fields.get("keys") is None else _keys(fields["keys"]),
        kept_bytes=_integer(fields, "kept_bytes") if "kept_bytes" in fields else 0,
        pieces=None if fields.get("pieces") is None else _pieces(fields["pieces"]),
    )


def _groups(fields: Any) -> GroupDetails:
    counts = {count: _integer(fields, count, 1) for count in ("tree_records", "groups", "directory_records")}
    return GroupDetails(root=_integer(fields, "root", 1, _MAX_NODE), **counts)


def _keys(fields: Any) -> KeyDetails:
    return KeyDetails(_integer(fields, "root", 1, _MAX_NODE), _integer(fields, "records", 1))


def _pieces(fields: Any) -> PieceDetails:
    records, rows = (_integer(fields, count, 1) for count in ("records", "rows"))
    return PieceDetails(
        _integer(fields, "root", 1, _MAX_NODE), records, rows, _field(fields, "has_lines", bool)
    )


def _diagram(fields: Any) -> DiagramDetails:
    roots = _list(fields, "roots", int)
    if not all(0 <= root <= _MAX_NODE for root in roots):
        raise _damaged("'roots' is out of range")
    low, high, centre = (_point(_field(fields, name, list), name) for name in ("low", "high", "centre"))
    eps, radius = (_number(fields.get(name), name) for name in ("eps", "radius"))
    return DiagramDetails(
        eps=eps,
        low=low,
        high=high,
        centre=centre,
        radius=radius,
        covers_domain=_field(fields, "covers_domain", bool),
        roots=tuple(roots),
        **{count: _integer(fields, count) for count in _DIAGRAM_COUNTS},
    )


def _field(fields: Any, name: str, *kinds: type) -> Any:
    if type(fields) is not dict or name not in fields or type(fields[name]) not in kinds:
        raise _damaged(f"{name!r} is missing or has the wrong type")
    return fields[name]


def _list(fields: Any, name: str, kind: type) -> list[Any]:
    values = _field(fields, name, list)
    if any(type(value) is not kind for value in values):
        raise _damaged(f"{name!r} holds a value of the wrong type")
    return values


def _integer(fields: Any, name: str, low: int = 0, high: int = _MAX_COUNT) -> int:
    value = _field(fields, name, int)
    if not low <= value <= high:
        raise _damaged(f"{name!r} is out of range")
    return value


def _number(value: Any, name: str) -> float:
    if type(value) not in (float, int) or not abs(value) <= 1e308:
        raise _damaged(f"{name!r} holds something other than a finite number")
    return float(value)


def _point(values: list[Any], name: str) -> Point:
    return tuple(_number(value, name) for value in values)


def _damaged(cause: str) -> CorruptIndexError:
    return records.damaged(0, 0, cause)
