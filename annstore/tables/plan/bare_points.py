"""Remembers how a bare array of sites is read, since deciding takes longer than building a small index."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from annstore.tables.plan.request import Purpose, Request
from annstore.tables.plan.resolve import Plan, resolve
from annstore.tables.readers.base import Input
from annstore.tables.readers.ndarray import ArrayInput

_NEW_INDEX = Purpose()


def resolve_or_recall(tables: Sequence[Input], request: Request, purpose: Purpose) -> Plan:
    """As `resolve`, whose plan for floats with nothing beside them follows from their width and type."""
    points = request.arrays.get("coords")
    if type(points) is not np.ndarray or points.dtype.kind != "f" or points.ndim != 2:
        return resolve(tables, request, purpose)
    is_bare = len(request.arrays) == 1 and not (
        request.names or request.wildcard or request.units.get("coords")
    )
    if is_bare and purpose == _NEW_INDEX:
        return _plan_of(points.shape[1], points.dtype)
    return resolve(tables, request, purpose)


@lru_cache(maxsize=16)
def _plan_of(dim: int, dtype: np.dtype[np.floating]) -> Plan:
    points = np.zeros((1, dim), dtype)
    return resolve([ArrayInput(points, "sites")], Request(arrays={"coords": points}), _NEW_INDEX)
