"""The labels of groups, as the pairs of numbers that an index knows them by.

A pair is a *key* and a *check*. An integer is its own key, and so is the text that spells it plainly, as
"7" and "7.0" do and "07" does not. The pair of any other text is its 128-bit BLAKE2 hash.
"""

import hashlib
import numbers
import re
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from annstore.arrays import Ints
from annstore.errors import InputError

# The checks of an integer, and of a label that is missing. A hash's check is odd.
OF_AN_INTEGER, BLANK = 0, 2
_PLAIN_INTEGER = re.compile(r"(0|-?[1-9][0-9]{0,18})(\.0+)?")  # as pandas writes a column that has a blank
_LARGEST = 2**63 - 1
_EXACT_FLOATS = 2**53


def label_array(labels: object) -> np.ndarray:
    """The labels as they are, which `np.asarray` would spell or round if their types were mixed."""
    if isinstance(labels, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(labels), None, labels.data.astype(object))  # type: ignore[call-overload]
    if isinstance(labels, set | frozenset | dict):
        raise InputError("groups must be in the order of the rows, as a list or an array is")
    is_plain = isinstance(getattr(labels, "dtype", None), np.dtype)
    return np.asarray(labels) if is_plain else np.array(_as_list(labels), object)


def _as_list(labels: object) -> object:
    for method in ("to_pylist", "to_list"):  # Arrow's; pandas' and polars'
        if hasattr(labels, method):
            return getattr(labels, method)()
    return labels


def pairs_of(labels: np.ndarray) -> tuple[Ints, dict[int, str]]:
    """A row of (key, check) for each label, and the faults of those that are no labels."""
    if labels.dtype.kind in "iub" and (
        not len(labels) or -_LARGEST <= int(labels.min()) <= int(labels.max()) <= _LARGEST
    ):
        pairs = np.full((len(labels), 2), OF_AN_INTEGER)
        pairs[:, 0] = labels
        return pairs, {}
    values = labels.tolist() if labels.dtype.kind not in "mM" else list(labels)
    try:
        codes = {label: code for code, label in enumerate(dict.fromkeys(values))}
    except TypeError:
        raise InputError("groups must have one integer or text for each row, not a list") from None
    rows = np.fromiter(map(codes.__getitem__, values), np.int64, len(values))
    return spread([*codes], rows)


def spread(distinct: Sequence[object], rows: Ints) -> tuple[Ints, dict[int, str]]:
    """`pairs_of` the labels distinct[rows]."""
    found = list(map(_pair_of, distinct))
    is_bad = np.array([pair is None for pair in found], bool)
    faults = {
        row: f"a group's label must be an integer or text, not {distinct[rows[row]]!r:.60}"
        for row in np.flatnonzero(is_bad[rows]).tolist()
    }
    return np.array([pair or (0, BLANK) for pair in found], np.int64).reshape(-1, 2)[rows], faults


def with_words_as_booleans(pairs: Ints) -> Ints:
    """For an index whose labels are booleans, which a CSV file or a command line can only spell."""
    pairs = pairs.copy()
    for word in ("true", "True", "TRUE", "false", "False", "FALSE"):
        pairs[(pairs == _pair_of_text(word)).all(axis=1)] = word.lower() == "true", OF_AN_INTEGER
    return pairs


def _pair_of(label: Any) -> tuple[int, int] | None:
    if isinstance(label, bytes):
        label = label.decode(errors="surrogateescape")
    if isinstance(label, str):
        return _pair_of_text(label)
    if label is None or type(label).__name__ == "NAType" or label != label:
        return 0, BLANK
    is_integer = isinstance(label, numbers.Integral | np.bool_) and not isinstance(label, np.timedelta64)
    # pandas makes floats of integers when one is missing, and databases make decimals.
    is_number = isinstance(label, numbers.Number) and not isinstance(label, complex | np.timedelta64)
    if is_integer or (is_number and abs(label) < _EXACT_FLOATS and label == int(label)):
        return _pair_of_text(str(int(label)))
    return None


def _pair_of_text(text: str) -> tuple[int, int]:
    if not text:
        return 0, BLANK
    if (plain := _PLAIN_INTEGER.fullmatch(text)) and abs(int(plain[1])) <= _LARGEST:
        return int(plain[1]), OF_AN_INTEGER
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
    key, check = struct.unpack("<qq", digest)
    return max(key, -_LARGEST), check | 1
