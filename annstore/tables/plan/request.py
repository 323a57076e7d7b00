"""What a call says about a table: the columns or arrays for each role, and what the rows are for."""

from __future__ import annotations

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from annstore.errors import InputError
from annstore.keys import are_keys
from annstore.notes import warn
from annstore.tables.columns import arrays, quantities
from annstore.tables.columns.axes import Axes
from annstore.tables.columns.layout import Layout
from annstore.tables.readers.base import Input, Values

if TYPE_CHECKING:
    import pandas as pd

# The roles of a query that limit what it may return.
LIMITS = ("groups", "skip")


class Wildcard(enum.Enum):
    OTHER_COLUMNS = "*"
    EVERY_COLUMN = "all"  # those that have another role too, as a join keeps by default


@dataclass(frozen=True)
class Request:
    """The arguments that give columns their roles. The role `keep` also stands for a query's `carry`."""

    names: Mapping[str, list[str]] = field(default_factory=dict)
    # Whole arrays beside the table. Keys and the labels of groups are Arrow's, and the rest NumPy's.
    arrays: Mapping[str, Values] = field(default_factory=dict)
    units: Mapping[str, str | None] = field(default_factory=dict)
    wildcard: Wildcard | None = None
    # The index of each array that came as a pandas Series.
    row_labels: Mapping[str, pd.Index | None] = field(default_factory=dict)
    # `ids` was a list of one text, which is a column's name or else the key of the one site.
    may_be_a_key: bool = False

    @classmethod
    def parse(cls, **arguments: object) -> Request:
        names, given, units, row_labels, wildcard = {}, {}, {}, {}, None
        for argument, value in arguments.items():
            role = "keep" if argument == "carry" else argument
            listed = None if value is None else _as_names(value, role)
            if isinstance(value, Wildcard) or (role == "keep" and listed == ["*"]):
                wildcard = Wildcard.OTHER_COLUMNS if listed else Wildcard(value)
            elif listed is not None:
                names[role] = list(dict.fromkeys(listed)) if role == "keep" else listed
            elif value is not None and role in ("coords", "keep"):
                raise InputError(f"{argument} must be a column name or a list of them, not {value!r:.60}")
            elif value is not None:
                given[role], units[role] = _as_array(value, role), quantities.unit_of(value)
                row_labels[role] = row_labels_of(value)
        names = {role: listed for role, listed in names.items() if listed}
        may_be_a_key = "ids" in names and not isinstance(arguments["ids"], str)
        return cls(names, given, units, wildcard, row_labels, may_be_a_key)

    def with_the_name_as_a_key(self) -> Request:
        names = dict(self.names)
        return replace(self, arrays={**self.arrays, "ids": _as_array(names.pop("ids"), "ids")}, names=names)


def row_labels_of(value: Any) -> pd.Index | None:
    return value.index if hasattr(type(value), "iat") else None


def _as_names(value: Any, role: str) -> list[str] | None:
    """None for an array of values. Where there can be no such array, pandas' integer labels are names."""
    if isinstance(value, str):
        return [value]
    if role == "keep" and isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    if role in LIMITS or not (isinstance(value, list | tuple) or getattr(value, "ndim", None) == 1):
        return None
    if role == "ids" and len(value) > 1:
        return None
    label = str | int | np.integer if role in ("coords", "keep") else str
    are_names = (len(value) or role == "keep") and all(isinstance(name, label) for name in value)
    return [str(name) for name in value] if are_names else None


def _as_array(value: object, role: str) -> Values:
    if role == "groups":
        from annstore.tables.columns import labels

        return labels.as_column(value)
    if role in ("ids", "skip") and are_keys(value) and not isinstance(value, set | frozenset | Mapping):
        import pyarrow as pa

        from annstore.tables.columns.arrow_types import dress, plain
        from annstore.tables.readers.frames import DictInput

        column = DictInput({role: value}).column(role)
        return dress(plain(column), column.type) if column.type == pa.uuid() else plain(column)
    array = arrays.as_array(value, role, are_ids=role == "skip")
    if role in arrays.SCALAR_ROLES and (array.ndim == 0 or array.shape[1:] not in ((), (1,))):
        row = "query" if role == "skip" else "site"
        raise InputError(f"{role} must have shape (n,), one for each {row}, not {array.shape}")
    are_matrices = role in ("precisions", "covariances")
    are_square = array.ndim == 3 and array.shape[1] == array.shape[2]
    if array.ndim not in (1, 2) and not (are_matrices and are_square):
        raise InputError(f"{role} must have one row or square matrix for each site, not shape {array.shape}")
    if are_matrices and _is_one_matrix(array):
        warn(
            f"{role} is symmetric, but is read as a row for each of {len(array)} sites; for one matrix that "
            f"all sites share, give distance=annstore.distances.Mahalanobis({role.removesuffix('s')}=...)"
        )
    return array


def _is_one_matrix(array: np.ndarray) -> bool:
    """Rows that are all alike are no such thing, as that matrix would be singular."""
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        return False
    return bool((array != array[:1]).any()) and np.allclose(array, array.T, atol=0)


@dataclass(frozen=True)
class Purpose:
    """What the rows are for. By default they are the sites of a new index."""

    are_queries: bool = False
    # Of the index that they are added to or put to.
    layout: Layout | None = None
    axes: Axes | None = None
    # Whether a new index has the distance "geographic". With None, the tables of a join decide.
    is_geographic: bool | None = False
    # They are one of the two tables of a join.
    is_join: bool = False
    # A join between places takes the columns that are named as axes, among any other numbers.
    picks_by_name: bool = False
    # They are a frame given to `Index.query`, which has just one column for each axis.
    is_whole_frame: bool = False
    # Beside the sites of a join: its queries, and the names that the caller gave their coordinates.
    partner: tuple[Input, list[str]] | None = None
    # Whether a column of geometries holds shapes. With None, its first rows decide.
    shapes: bool | None = None
    skips_bad_rows: bool = False
    edges: str | None = None  # as the caller gave it
