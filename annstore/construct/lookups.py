"""The records of a segment's id lookup and of its directory of keys, a range at a time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from annstore import keys
from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.errors import InputError
from annstore.storage import keys as key_records
from annstore.storage.ids import are_first, sort_with_order
from annstore.tables.columns.layout import Layout

if TYPE_CHECKING:
    import pyarrow as pa

# Few enough that a block shares a page.
_IDS_PER_BLOCK, _KEYS_PER_BLOCK = 400, 200


class RepeatedIdError(InputError):
    """`numbers` are those of the sites that have the id. Whoever knows their rows words the error again."""

    def __init__(self, message: str, numbers: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.numbers = numbers

    @classmethod
    def of(cls, repeated: object, *numbers: int) -> RepeatedIdError:
        return cls(f"ids must be unique, but the id {keys.shown(repeated)} is repeated", numbers)

    def __reduce__(self) -> tuple[object, ...]:
        return RepeatedIdError, (str(self), self.numbers)


def range_payloads(
    first: int, ids: Ints, leaves: Ints, edges: Sequence[int], companions: Sequence[Sequence[bytes]] = ()
) -> list[bytes]:
    """Blocks between the edges, each followed by its record of each companion, and then their directory."""
    payloads = []
    for block, (start, end) in enumerate(pairwise(edges)):
        payloads.append(engine.encode_ids(ids[start:end], leaves[start:end]))
        payloads += [records[block] for records in companions]
    nodes = np.arange(first, first + len(payloads), 1 + len(companions))
    return [*payloads, engine.encode_ids(ids[list(edges[:-1])], nodes)]


def even_edges(count: int, size: int) -> list[int]:
    return [*range(0, count, size), count]


def root_payload(ranges: Sequence[tuple[int, int]]) -> bytes:
    """From the first id and the directory of each range."""
    return engine.encode_ids(*np.ascontiguousarray(np.array(ranges).T))


def id_payloads(
    first: int, sorted_ids: Ints, leaves: Ints, kept: tuple[pa.Table, Ints] | None, layout: Layout
) -> list[bytes]:
    """`kept` is a table, and the row there of each id."""
    for at in (sorted_ids[:-1] == sorted_ids[1:]).nonzero()[0][:1]:
        number = int(sorted_ids[at])
        repeated = _keys_at(kept[0], kept[1][at : at + 1], layout)[0] if kept and layout.key else number
        raise RepeatedIdError.of(repeated, number)
    if kept is None:
        return range_payloads(first, sorted_ids, leaves, even_edges(len(sorted_ids), _IDS_PER_BLOCK))
    from annstore.tables.stored import blocks

    return range_payloads(first, sorted_ids, leaves, *blocks.encode(*kept, layout))


def id_root_payloads(ranges: Sequence[tuple[int, int]], layout: Layout) -> list[bytes]:
    """The root, and after it the list of the flat columns."""
    if not layout.has_kept:
        return [root_payload(ranges)]
    from annstore.tables.stored.blocks import FlatColumns

    return [root_payload(ranges), FlatColumns.of(layout).payload]


def ranked_places(
    places: Ints, numbers: Ints, table: Callable[[], pa.Table], layout: Layout
) -> tuple[Ints, Ints]:
    """The keys' places with their ranks, in order, and their numbers. `table` gives their keys."""
    hashes, order = sort_with_order(places >> key_records.SPARE_BITS)
    places, numbers, is_first = hashes << key_records.SPARE_BITS, numbers[order], are_first(hashes)
    if is_first.all():
        return places, numbers
    shared = np.flatnonzero(~is_first | np.append(~is_first[1:], False))
    seen: dict[object, int] = {}
    for key, number in zip(_keys_at(table(), order[shared], layout), numbers[shared].tolist(), strict=True):
        if key in seen:
            raise RepeatedIdError.of(key, seen[key], number)
        seen[key] = number
    positions = np.arange(len(places))
    return places + positions - np.maximum.accumulate(np.where(is_first, positions, 0)), numbers


def key_payloads(first: int, ranked: Ints, numbers: Ints) -> list[bytes]:
    return range_payloads(first, ranked, numbers + 1, even_edges(len(ranked), _KEYS_PER_BLOCK))


def _keys_at(table: pa.Table, rows: Ints, layout: Layout) -> list[keys.Key]:
    from annstore.tables.stored import kept

    assert layout.key
    return [keys.from_bytes(key, layout.key) for key in kept.keys_of(kept.copy(table, rows))]
