"""Arrow columns of the labels of groups."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from annstore import labels
from annstore.arrays import Ints
from annstore.errors import InputError
from annstore.tables.columns.arrow_types import (
    from_numpy,
    is_bytes,
    is_number,
    is_text,
    plain,
    to_numpy,
    types,
)


def as_column(values: object) -> pa.Array:
    """An argument that has a label for each row."""
    array = labels.label_array(values)
    if array.ndim != 1:
        raise InputError(f"groups must be a column name, or have the shape (n,), not {array.shape}")
    try:
        return plain(pa.array(array.astype(array.dtype.newbyteorder("="), copy=False), from_pandas=True))
    except (pa.ArrowException, OverflowError, TypeError):  # Mixed ones become text.
        pairs, faults = labels.pairs_of(array)
    for row, cause in faults.items():
        raise InputError(f"row {row} of groups: {cause}")
    rows = zip(array.tolist(), pairs.tolist(), strict=True)
    return pa.array(
        [None if check == labels.BLANK else str(label if check else key) for label, (key, check) in rows]
    )


def spelt_plainly(column: pa.Array, pairs: Ints, wanted: pa.DataType) -> pa.Array:
    """Arrow would write 3.6e+10 or "true", which are other labels, and does not read "7.0" as 7."""
    stays_text = (is_text(column.type) or is_bytes(column.type)) and not (
        types.is_integer(wanted) or types.is_boolean(wanted)
    )
    if types.is_integer(column.type) or stays_text:
        return column
    return from_numpy(pairs[:, 0], pairs[:, 1] == labels.OF_AN_INTEGER)


def pairs_of(column: pa.Array | pa.ChunkedArray) -> tuple[Ints, dict[int, str]]:
    """As `annstore.labels.pairs_of`."""
    array = plain(column)
    kind = array.type
    if types.is_integer(kind) and not array.null_count:
        return labels.pairs_of(to_numpy(array))
    if array.null_count == len(array):
        return labels.spread([None], np.zeros(len(array), np.int64))
    if not (is_number(kind) or is_text(kind) or is_bytes(kind) or types.is_boolean(kind)):
        raise InputError(f"the labels of groups must be integers or text, not {kind}")
    encoded = array.dictionary_encode(null_encoding="encode")
    return labels.spread(encoded.dictionary.to_pylist(), to_numpy(encoded.indices))
