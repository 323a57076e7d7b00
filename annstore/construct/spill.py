"""Columns in the scratch space, sorted into buckets. A name holds a blob for each column and bucket."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.storage.scratch import Scratch


def group(buckets: Ints, count: int) -> tuple[Ints, list[slice]]:
    """An order that puts rows of one bucket together, and where each bucket then lies."""
    order, edges = engine.group(buckets, count)
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def scatter(scratch: Scratch, name: str, columns: Sequence[np.ndarray], buckets: Ints, count: int) -> None:
    if count == 1:
        return scratch.put(name, columns)
    order, parts = group(buckets, count)
    ordered = [column.take(order, axis=0, mode="clip") for column in columns]
    scratch.put(name, [column[part] for column in ordered for part in parts])


def gather(
    scratch: Scratch, names: Sequence[str], column: int, bucket: int, count: int, dtype: type = np.int64
) -> np.ndarray:
    """One bucket of a column, flat, from everything that was scattered under those names into `count`."""
    return np.frombuffer(b"".join([scratch.get(name, column * count + bucket) for name in names]), dtype)
