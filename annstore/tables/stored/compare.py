"""Matches the rows of two tables of kept columns by id, and finds those that differ."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.arrays import Ints
from annstore.tables.columns.arrow_types import from_numpy, is_text, plain, to_mask, to_numpy, types
from annstore.tables.stored.restore import KEY


def ids_of(numbers: Ints, keyed: pa.Table | None) -> pa.Array:
    return from_numpy(numbers) if keyed is None else plain(keyed[KEY])


def positions(ids: pa.Array, among: pa.Array) -> Ints:
    """Where each first comes among the others, or -1."""
    found = pc.index_in(ids, value_set=among)
    return np.where(to_mask(found.is_valid()), to_numpy(found), -1).astype(np.int64)


def first_repeat(ids: pa.Array, rows: Ints) -> list[int] | None:
    """Two of those rows that have the same id."""
    some = ids.take(from_numpy(rows))
    firsts = positions(some, some)
    later = np.flatnonzero(firsts != np.arange(len(rows)))
    return rows[[firsts[later[0]], later[0]]].tolist() if len(later) else None


def with_nulls_of(stored: pa.Table, given: pa.Table) -> pa.Table:
    """The given rows, with a null for empty text where the stored row has a null."""
    for position, field in enumerate(given.schema):
        if is_text(field.type) and stored[position].null_count:
            stays_null = pc.and_(stored[position].is_null(), pc.equal(given[position], ""))
            given = given.set_column(position, field, pc.if_else(stays_null, None, given[position]))
    return given


def rows_that_differ(first: pa.Table, second: pa.Table) -> np.ndarray:
    differs = np.zeros(len(first), bool)
    for name in first.column_names:
        if name != KEY and len(first):
            differs |= _differ(plain(first[name]), plain(second[name]))
    return differs


def _differ(first: pa.Array, second: pa.Array) -> np.ndarray:
    """A null equals a null. Floats are compared by their bits, so that NaN equals itself."""
    kind, is_valid = first.type, to_mask(first.is_valid())
    differs = is_valid != to_mask(second.is_valid())
    both = np.flatnonzero(is_valid & ~differs)
    if len(both) < len(first):
        first, second = first.take(from_numpy(both)), second.take(from_numpy(both))
    if not len(both):
        return differs
    if types.is_floating(kind):
        bits = f"i{kind.byte_width}"
        differs[both] = to_numpy(first).view(bits) != to_numpy(second).view(bits)
    elif types.is_struct(kind):
        differs[both] = np.any(
            [_differ(*pair) for pair in zip(first.flatten(), second.flatten(), strict=True)], 0
        )
    elif kind.num_fields and not types.is_union(kind):
        differs[both] = _lists_differ(first, second)
    elif types.is_union(kind) or types.is_interval(kind):  # Arrow has no kernel for these.
        differs[both] = [not one.equals(other) for one, other in zip(first, second, strict=True)]
    else:
        differs[both] = to_mask(pc.not_equal(first, second))
    return differs


def _lists_differ(first: pa.Array, second: pa.Array) -> np.ndarray:
    if types.is_map(first.type):
        entries = pa.list_(first.type.field(0))
        first, second = first.view(entries), second.view(entries)
    lengths = to_numpy(pc.list_value_length(first))
    differs = lengths != to_numpy(pc.list_value_length(second))
    alike = np.flatnonzero(~differs)
    items = (lists.take(from_numpy(alike)).flatten() for lists in (first, second))
    differs[np.repeat(alike, lengths[alike])[_differ(*items)]] = True
    return differs
