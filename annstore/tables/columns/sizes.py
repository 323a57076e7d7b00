"""The bytes that each row takes, so that batches stay within a budget however uneven the rows are."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.arrays import Ints
from annstore.tables.columns.arrow_types import is_bytes, is_list, is_text, plain, to_mask, to_numpy, types

_OFFSET_BYTES = 8


def row_sizes(columns: Iterable[pa.Array | pa.ChunkedArray], count: int) -> Ints:
    """Of columns that are plain or dictionaries, once decoded."""
    # Columns of one type are measured end to end in one call, since a table may have thousands.
    by_type: dict[pa.DataType, list[pa.Array]] = defaultdict(list)
    for column in columns if count else ():
        by_type[column.type] += getattr(column, "chunks", [column])
    sizes = np.zeros(count, np.int64)
    for kind, arrays in by_type.items():
        if types.is_primitive(kind) and kind != pa.null():
            sizes += kind.bit_width // 8 * (sum(map(len, arrays)) // count)
            continue
        if is_text(kind) or is_bytes(kind):
            lengths = pc.binary_length(pa.chunked_array(arrays, kind)).combine_chunks()
            each = (
                to_numpy(lengths) * to_mask(lengths.is_valid()) if lengths.null_count else to_numpy(lengths)
            )
            sizes += _OFFSET_BYTES * (len(each) // count)
        else:
            each = np.concatenate([_sizes(array) for array in arrays if len(array)])
        sizes += each.reshape(-1, count).sum(axis=0)
    return sizes


def _sizes(array: pa.Array) -> Ints:
    kind = array.type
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
    return np.full(len(array), array.nbytes // len(array))


def runs_within(sizes: Ints, budget: int) -> Iterator[slice]:
    """Consecutive runs of rows that each fit the budget, or are one row."""
    totals, start = np.cumsum(sizes), 0
    while start < len(sizes):
        end = max(start + 1, int(np.searchsorted(totals, totals[start] - sizes[start] + budget, "right")))
        yield slice(start, end)
        start = end
