"""Ids on the command line: written out between commas, or in files."""

import csv
import os
import re
from collections.abc import Sequence

import numpy as np

from annstore import keys
from annstore.errors import InputError
from annstore.tables.columns.layout import Column
from annstore.tables.id_lists import read_ids
from annstore.tables.options import CsvOptions, FileOptions

INTEGERS = re.compile(r"\s*[-+]?\d{1,99}(\s*,\s*[-+]?\d{1,99})*\s*")
# Or else a misspelt name of a file would be a key that no site has, which --exclude ignores.
_NAME_OF_A_TABLE = re.compile(r"-|.*\.(csv|tsv|txt|parquet|arrows?|feather|npy|xlsx?|ods|gz|zst|zip)", re.I)


def read_lists(
    lists: Sequence[str], options: CsvOptions, like: Column, column: str | None = None
) -> np.ndarray:
    """Of the kind that the index's column `like` has. Keys that hold a comma are quoted as in CSV."""
    found = []
    for text in lists:
        is_a_file = os.path.isfile(text) or _NAME_OF_A_TABLE.fullmatch(text) or column is not None
        if like.key and not is_a_file:
            found += [one_id(key, like) for key in next(csv.reader([text]), [])]
        elif not like.key and INTEGERS.fullmatch(text):
            found += [one_id(number.strip(), like) for number in text.split(",")]
        else:
            try:
                found.append(read_ids(text, like, column, FileOptions(options)))
            except FileNotFoundError:
                raise InputError(f"{text!r} is neither a file nor ids between commas") from None
    return np.concatenate([np.empty(0, object if like.key else np.int64), *found])


def one_id(text: str, like: Column) -> np.ndarray:
    if like.key:
        return np.array([keys.from_bytes(keys.to_bytes(text, like.key, is_spelt=True), like.key)], object)
    if not re.fullmatch(r"[-+]?\d{1,99}", text):
        raise InputError(f"with --point, --skip is one id, not {text!r}")
    try:
        return np.array([int(text)], np.int64)
    except OverflowError:
        raise InputError(f"the id {text} does not fit in 64 bits") from None
