"""Sites in the scratch space. A spilled site is a row of 64-bit words: its id, then its numbers."""

from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from annstore.arrays import Floats, Ints
from annstore.storage.scratch import Scratch


def to_words(ids: Ints, rows: Floats) -> Ints:
    return np.column_stack([ids, rows.view(np.int64)])


def from_words(words: Ints) -> tuple[Ints, Floats]:
    return np.ascontiguousarray(words[:, 0]), np.ascontiguousarray(words[:, 1:]).view(np.float64)


def group(buckets: Ints, count: int) -> tuple[Ints, list[slice]]:
    """An order that puts rows of one bucket together, and where each bucket then lies."""
    order = np.argsort(buckets.astype(np.min_scalar_type(count)), kind="stable")
    edges = [0, *np.cumsum(np.bincount(buckets, minlength=count)).tolist()]
    return order, [slice(start, stop) for start, stop in pairwise(edges)]


def scatter(scratch: Scratch, name: str, words: Ints, buckets: Ints, count: int) -> None:
    if count == 1:
        return scratch.put(name, [words])
    order, parts = group(buckets, count)
    words = words.take(order, axis=0)
    scratch.put(name, [words[part] for part in parts])


def gather(scratch: Scratch, names: Iterable[str], bucket: int, width: int) -> Ints:
    """One bucket's rows of `width` words, from everything that was scattered under those names."""
    return np.frombuffer(b"".join(scratch.get(name, bucket) for name in names), np.int64).reshape(-1, width)
