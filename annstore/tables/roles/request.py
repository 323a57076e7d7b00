"""A call's arguments by role: which name columns, and which are arrays."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from annstore.errors import InputError
from annstore.notes import note
from annstore.tables.columns import arrays, quantities
from annstore.tables.readers.base import Input
from annstore.tables.roles import choose

# The roles of a query that limit what it may return.
LIMITS = ("groups", "skip")
OTHER_COLUMNS = "*"
# For `keep`: those that have another role too.
EVERY_COLUMN = object()


@dataclass
class Request:
    """The arguments by role: column names, or arrays."""

    names: dict[str, list[str]]
    arrays: dict[str, np.ndarray]
    units: dict[str, str | None] = field(default_factory=dict)
    # OTHER_COLUMNS or EVERY_COLUMN, until the names that it stands for are known.
    wildcard: object = None

    def find_kept(self, source: Input, name: str) -> str | None:
        """A wildcard's names are the tables' own, so they are matched exactly."""
        return None if self.wildcard and name not in source.names else choose.find(source, name, loose=True)

    @classmethod
    def parse(cls, arguments: Mapping[str, Any], queries: bool) -> Request:
        request = cls({}, {})
        for role, value in arguments.items():
            if value is None:
                continue
            names = _as_names(value, role)
            if role == "keep" and is_wildcard(value):
                request.wildcard = OTHER_COLUMNS if names else value
            elif names is not None:
                request.names[role] = list(dict.fromkeys(names)) if role == "keep" else names
            elif role in LIMITS:
                request.arrays[role] = _labels(value) if role == "groups" else _skipped(value)
            elif role not in ("coords", "keep"):
                request.arrays[role] = _per_site(value, role)
                request.units[role] = quantities.unit_of(value)
            elif role == "coords" or not hasattr(value, "__len__") or len(value):
                called = argument_of(role, queries)
                raise InputError(f"{called} must be a column name or a list of them, not {value!r:.60}")
        return request


def is_wildcard(keep: Any) -> bool:
    return keep is EVERY_COLUMN or _as_names(keep, "keep") == [OTHER_COLUMNS]


def argument_of(role: str, queries: bool) -> str:
    return "carry" if queries and role == "keep" else role


def _as_names(value: Any, role: str) -> list[str] | None:
    """None for an array of values. Where there can be no such array, pandas' integer labels are names."""
    if isinstance(value, str):
        return [value]
    if role in LIMITS:
        return None
    if isinstance(value, set | frozenset) and role == "keep":
        value = sorted(value, key=str)
    if not isinstance(value, list | tuple) and getattr(value, "ndim", None) != 1:
        return None
    label = str | int | np.integer if role in ("coords", "keep") else str
    return [str(name) for name in value] if len(value) and all(isinstance(v, label) for v in value) else None


def _per_site(value: Any, role: str) -> np.ndarray:
    array = arrays.as_array(value, role)
    if role in arrays.SCALAR_ROLES and (array.ndim == 0 or array.shape[1:] not in ((), (1,))):
        raise InputError(f"{role} must have shape (n,), one for each site, not {array.shape}")
    are_matrices = role in ("precisions", "covariances")
    square = are_matrices and array.ndim == 3 and array.shape[1] == array.shape[2]
    if array.ndim not in (1, 2) and not square:
        raise InputError(f"{role} must have one row or square matrix for each site, not shape {array.shape}")
    if are_matrices and _is_one_matrix(array):
        note(
            f"{role} is symmetric, but is read as a row for each of {len(array)} sites; for one matrix that "
            f"all sites share, give distance=annstore.distances.Mahalanobis({role.removesuffix('s')}=...)"
        )
    return array


def _is_one_matrix(array: np.ndarray) -> bool:
    """Rows that are all alike are no such thing, as that matrix would be singular."""
    if array.ndim != 2 or array.shape[0] != array.shape[1]:
        return False
    return bool((array != array[:1]).any()) and np.allclose(array, array.T, atol=0)


def _labels(value: Any) -> Any:
    from annstore.tables.columns import labels

    return labels.as_column(value)


def _skipped(value: Any) -> np.ndarray:
    array = arrays.as_array(value, "skip", are_ids=True)
    if array.ndim == 0 or array.shape[1:] not in ((), (1,)):
        raise InputError(
            f"skip must be a column name, or have one id for each query, not the shape {array.shape}"
        )
    return array
