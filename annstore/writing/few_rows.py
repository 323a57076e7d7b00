"""The quick way to add or update a few rows that come as a dict of lists.

Each function declines, with None, before it has changed anything. The general way then does the work, or says
what is wrong.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from annstore.arrays import Ints
from annstore.construct.intake import Sites
from annstore.contents.ids import numbers_of_keys
from annstore.contents.lookups import FEW
from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.writing.revision import Revision

if TYPE_CHECKING:
    from annstore.tables.stored.plain_rows import PlainColumns, Values


def add(revision: Revision, given: object, replacing: bool) -> int | None:
    columns = _columns_for(revision, given)
    if columns is None or not isinstance(given, dict) or len(given) != len(columns.types) + 1:
        return None
    if revision.state.id_column.generated or not (found := _find(revision, columns, given)):
        return None
    ids, numbers, is_live = found
    if is_live.any() and not replacing:
        return None
    if revision.state.layout.key:
        numbers = np.where(is_live, numbers, revision.state.manifest.next_id + np.arange(len(ids)))
    return _write(revision, columns, given, ids, numbers, is_live)


def update(revision: Revision, given: object) -> int | None:
    from annstore.contents.records import maker_for

    columns = _columns_for(revision, given)
    if columns is None or not isinstance(given, dict) or not (found := _find(revision, columns, given)):
        return None
    ids, numbers, is_live = found
    if not is_live.all():
        return None
    maker = maker_for(revision.state, "*")
    try:
        records = [maker.record(revision.reader, number, 0.0) for number in numbers.tolist()]
    except InputError:  # such as a date that Python cannot hold
        return None
    stored = [list(record.values())[2:] for record in records]
    values = dict(zip(maker.stored_names, zip(*stored, strict=True), strict=True)) | given
    return _write(revision, columns, values, ids, numbers, is_live)


def _columns_for(revision: Revision, given: object) -> PlainColumns | None:
    """None unless they are a few rows, in lists, with ids and with no column that the index lacks."""
    if type(given) is not dict or set(map(type, given.values())) != {list}:
        return None
    count, *others = set(map(len, given.values()))
    if others or not 0 < count <= FEW:
        return None
    from annstore.tables.stored.plain_rows import PlainColumns

    columns = PlainColumns.of(revision.state.layout)
    return columns if columns and given.keys() - columns.types.keys() == {columns.id_name} else None


def _find(
    revision: Revision, columns: PlainColumns, given: Values
) -> tuple[list[int] | list[bytes], Ints, np.ndarray] | None:
    """The rows' ids, their numbers, and which of those are alive."""
    ids = columns.ids_of(given[columns.id_name])
    if ids is None or len(set(ids)) < len(ids):
        return None
    if revision.state.layout.key:
        numbers = numbers_of_keys(revision.reader, [key for key in ids if isinstance(key, bytes)])
        return ids, numbers, numbers != MISSING
    numbers = np.array(ids)
    return ids, numbers, revision.reader.are_live(numbers)


def _write(
    revision: Revision,
    columns: PlainColumns,
    values: Values,
    ids: list[int] | list[bytes],
    numbers: Ints,
    is_live: np.ndarray,
) -> int | None:
    if (read := columns.read(values, ids)) is None:
        return None
    rows, faults = revision.state.space.site_rows(read[0])
    if faults:
        return None
    if is_live.any():
        revision.drop(np.sort(numbers[is_live]))
    with revision.new_segment() as new:
        new.take([Sites(numbers, rows, read[1])])
        revision.append(new)
    return len(ids)
