"""Between the ids that a caller sees and the int64 numbers that the engine does.

An integer id is its own number. A key's number is given to it when it is first added. It is found through
each segment's directory of keys, and the key is then read from the first of the kept columns.
"""

from __future__ import annotations

import uuid
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from annstore import keys
from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.contents.lookups import FEW, Lookups, Picks, Place
from annstore.distances.results import MISSING
from annstore.errors import CorruptIndexError, InputError
from annstore.storage import keys as key_records
from annstore.storage.ids import distinct_with_inverse
from annstore.storage.manifest import Segment

_KEY_COLUMN = 0
_AS_BYTES = engine.RowFields([("key", _KEY_COLUMN, "y")])
_AS_TEXT = engine.RowFields([("key", _KEY_COLUMN, "u")])


def numbers_of(lookups: Lookups, ids: np.ndarray, name: str) -> Ints:
    """`ids` are int64 or keys. A key that no live site has, or that is missing, gives MISSING."""
    kind = lookups.state.layout.key
    if not len(ids) or (kind is None and ids.dtype != object):
        return ids.astype(np.int64, copy=False)
    if kind is None:
        raise InputError(f"{name} must be an array of int64 ids, as the index's are, not {ids[0]!r:.40}")
    given, numbers = [not keys.is_missing(key) for key in ids.tolist()], np.full(len(ids), MISSING)
    try:
        numbers[given] = numbers_of_keys(lookups, [keys.to_bytes(key, kind) for key in ids[given].tolist()])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return numbers


def numbers_of_spelt_keys(lookups: Lookups, values: Sequence[object]) -> Ints:
    """From a column of a table. MISSING for whatever is not the key of a live site."""
    kind, numbers = lookups.state.layout.key, np.full(len(values), MISSING)
    assert kind
    sought = {}
    for row, value in enumerate(values):
        with suppress(InputError):
            sought[row] = keys.to_bytes(value, kind, is_spelt=True)
    numbers[list(sought)] = numbers_of_keys(lookups, list(sought.values()))
    return numbers


def live_numbers_of(lookups: Lookups, ids: np.ndarray, missing_ok: bool = False) -> Ints:
    """In the order given. An id that no live site has is an error, or else is left out."""
    numbers = numbers_of(lookups, ids, "ids")
    is_live = numbers != MISSING if lookups.state.layout.key else lookups.are_live(numbers)
    if is_live.all():
        return numbers
    if missing_ok:
        return numbers[is_live]
    first, *others = dict.fromkeys(ids[~is_live].tolist())
    more = f", nor {len(others):,} more of those given" if others else ""
    raise InputError(f"the index has no site with the id {keys.shown(first)}{more}")


def numbers_of_keys(lookups: Lookups, sought: Sequence[bytes]) -> Ints:
    """MISSING for a key that no live site has."""
    places = engine.places_of_keys(sought, key_records.SPARE_BITS)
    if len(sought) <= FEW:
        return np.array(
            [_number_of(lookups, *each) for each in zip(sought, places.tolist(), strict=True)], np.int64
        )
    numbers, wanted = np.full(len(sought), MISSING), np.array(sought, object)
    unknown = np.argsort(places)
    for segment in reversed(lookups.state.manifest.segments):
        found = numbers_in(lookups, segment, wanted[unknown], places[unknown])
        is_live = (found != MISSING) & ~lookups.are_deleted(segment, found)
        numbers[unknown[is_live]] = found[is_live]
        unknown = unknown[~is_live]
    return numbers


def numbers_in(lookups: Lookups, segment: Segment, wanted: np.ndarray, sorted_places: Ints) -> Ints:
    """Of the keys that the segment has, dead or alive. Keys of one hash have consecutive places."""
    numbers, unknown, rank = np.full(len(wanted), MISSING), np.arange(len(wanted)), 0
    while len(unknown):
        entries = lookups.leaves_of(segment, key_records.root_of(segment), sorted_places[unknown] + rank)
        unknown, candidates = unknown[entries != 0], entries[entries != 0] - 1
        distinct, inverse = distinct_with_inverse(candidates)
        here, picks = lookups.picks_in(segment, distinct)
        if len(here) != len(distinct):
            raise _astray(segment)
        is_same = np.array(read_keys(lookups, picks, "y"), object)[inverse] == wanted[unknown]
        numbers[unknown[is_same]] = candidates[is_same]
        unknown, rank = unknown[~is_same], rank + 1
    return numbers


def _number_of(lookups: Lookups, key: bytes, first_place: int) -> int:
    """What `numbers_in` does for each segment, but through the cache."""
    for segment in reversed(lookups.state.manifest.segments):
        place, root = first_place, key_records.root_of(segment)
        while entry := lookups.find_one(segment.number, root, place):
            number = entry[3] - 1
            if not (row := lookups.find_one(segment.number, segment.id_root, number)):
                raise _astray(segment)
            if _key_at(lookups, segment, row, _AS_BYTES) == key:
                return MISSING if lookups.is_deleted(segment, number) else number
            place += 1
    return MISSING


def _key_at(lookups: Lookups, segment: Segment, place: Place, form: engine.RowFields) -> object:
    record: dict[str, object] = {}
    form.fill(record, lookups.payload(segment.number, place[0] + 1), place[2], place[1])
    return record["key"]


def read_keys(lookups: Lookups, picks: Picks, code: str) -> list[object]:
    return engine.read_values(
        lookups.host, picks.segment.number, picks.kept_blocks, picks.rows, _KEY_COLUMN, code
    )


def ids_of(lookups: Lookups, numbers: Ints) -> np.ndarray:
    """The ids of live sites, in the same shape. Keys are objects, and MISSING becomes None."""
    kind = lookups.state.layout.key
    if kind is None:
        return numbers
    if numbers.size <= FEW:
        form, found = _AS_TEXT if kind == "text" else _AS_BYTES, np.empty(numbers.size, object)
        for position, number in enumerate(numbers.ravel().tolist()):
            if number != MISSING:
                key = _key_at(lookups, *lookups.place_of_live(number, needs_leaf=False), form)
                found[position] = as_uuid(key) if kind == "UUIDs" else key
        return found.reshape(numbers.shape)
    # MISSING would stop the quick way of sorting, and no key has a negative number.
    distinct, inverse = distinct_with_inverse(np.maximum(numbers.ravel(), -1))
    found, start = np.empty(len(distinct), object), int(distinct[0] < 0)
    for here, picks in lookups.picks_of_live(distinct[start:]):
        values = read_keys(lookups, picks, "u" if kind == "text" else "y")
        found[start + here] = list(map(as_uuid, values)) if kind == "UUIDs" else values
    return found[inverse].reshape(numbers.shape)


def as_uuid(stored: object) -> uuid.UUID:
    if not isinstance(stored, bytes) or len(stored) != keys.UUID_BYTES:
        raise CorruptIndexError("a record of kept columns is damaged: a key is no UUID")
    return uuid.UUID(bytes=stored)


def _astray(segment: Segment) -> CorruptIndexError:
    return CorruptIndexError(f"segment {segment.number} is damaged: its directory of keys names no site")
