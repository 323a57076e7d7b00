"""Columns in the scratch space, sorted into buckets. A name holds a blob for each column and bucket."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.storage.scratch import Blob, Scratch

if TYPE_CHECKING:
    import pyarrow as pa


def group(buckets: Ints, count: int) -> tuple[Ints, list[slice]]:
    """An order that puts rows of one bucket together, and where each bucket then lies."""
    order, edges = engine.group(buckets, count)
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def scatter(
    scratch: Scratch,
    name: str,
    columns: Sequence[np.ndarray],
    buckets: Ints,
    count: int,
    table: pa.Table | None = None,
) -> None:
    """A `table` is one more column, after the others."""
    order, parts = group(buckets, count) if count > 1 else (None, [slice(0, len(buckets))])
    ordered = columns if order is None else [column.take(order, axis=0, mode="clip") for column in columns]
    blobs: list[Blob] = [column[part] for column in ordered for part in parts]
    if table is not None:
        from annstore.tables.stored import kept

        table = table if order is None else kept.take(table, order)
        blobs += [kept.encode(table[part]) if part.start < part.stop else b"" for part in parts]
    scratch.put(name, blobs, are_handed_over=order is not None)


def gather_table(
    scratch: Scratch, names: Sequence[str], column: int, bucket: int, count: int, schema: pa.Schema
) -> pa.Table:
    from annstore.tables.stored import kept

    blobs, decoder = (scratch.get(name, column * count + bucket) for name in names), kept.Decoder()
    return kept.join([decoder.decode(blob) for blob in blobs if blob], schema)


def gather(
    scratch: Scratch, names: Sequence[str], column: int, bucket: int, count: int, dtype: type = np.int64
) -> np.ndarray:
    """One bucket of a column, flat, from everything that was scattered under those names into `count`."""
    blobs = [scratch.view(name, column * count + bucket) for name in names]
    return np.frombuffer(blobs[0] if len(blobs) == 1 else b"".join(blobs), dtype)
