"""The bytes that each row takes, so that batches stay within a budget however uneven the rows are."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from annstore.arrays import Ints
from annstore.tables.columns.arrow_types import is_list, plain, to_numpy, types

_OFFSET_BYTES = 8
# The bytes of an offset into text or bytes, by the id of the type.
_OFFSETS = {pa.string().id: 4, pa.binary().id: 4, pa.large_string().id: 8, pa.large_binary().id: 8}


def row_sizes(columns: Iterable[pa.Array | pa.ChunkedArray], count: int) -> Ints:
    """Of columns that are plain or dictionaries, once decoded."""
    sizes = np.zeros(count, np.int64)
    for column in columns:
        start = 0
        for array in getattr(column, "chunks", [column]):
            sizes[start : start + len(array)] += _sizes(array) if len(array) else 0
            start += len(array)
    return sizes


def _sizes(array: pa.Array) -> Ints | int:
    kind = array.type
    if width := _OFFSETS.get(kind.id):
        offsets = np.frombuffer(array.buffers()[1], f"i{width}", len(array) + 1, array.offset * width)
        return offsets[1:] - offsets[:-1] + _OFFSET_BYTES
    if types.is_dictionary(kind):
        entries = np.append(row_sizes([plain(array.dictionary)], len(array.dictionary)), 0)
        return entries.take(to_numpy(array.indices), mode="clip")  # A null's index may be anything.
    if types.is_struct(kind):
        return row_sizes(array.flatten(), len(array))
    if types.is_fixed_size_list(kind):
        values = array.values.slice(array.offset * kind.list_size, len(array) * kind.list_size)
        return row_sizes([values], len(values)).reshape(len(array), -1).sum(axis=1)
    if is_list(kind) or types.is_map(kind):
        offsets = to_numpy(array.offsets)
        values = array.values[offsets[0] : offsets[-1]]
        totals = np.append(0, np.cumsum(row_sizes([values], len(values))))
        return _OFFSET_BYTES + np.diff(totals[offsets - offsets[0]])
    return array.nbytes // len(array)


def runs_within(sizes: Ints, budget: int) -> Iterator[slice]:
    """Consecutive runs of rows that each fit the budget, or are one row."""
    totals, start = np.cumsum(sizes), 0
    while start < len(sizes):
        end = max(start + 1, int(np.searchsorted(totals, totals[start] - sizes[start] + budget, "right")))
        yield slice(start, end)
        start = end
