"""A layout that takes the rows of one more input."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from annstore.errors import InputError
from annstore.tables.columns import arrays
from annstore.tables.columns.batch import ROLES
from annstore.tables.columns.layout import Column, Layout
from annstore.tables.readers.base import Input
from annstore.tables.roles.plan import Plan, describe_given


def widen(layout: Layout, plan: Plan, given: Mapping[str, np.ndarray], is_stored: bool) -> Layout:
    """A layout that still restores its own rows, and takes those of another input too."""
    entries: list[Column] = []
    source = plan.source if plan.picks else None
    for role in (*ROLES, "ids"):
        ours, theirs = layout.of(role), plan.columns(role)
        if role in given:
            theirs = [arrays.describe(given[role], role, role)]
        if role == "ids" and not theirs:
            theirs = [Column(role, role, "int64")]
        if ours and theirs and len(given.get(role, [0])):
            check_width(layout, role, sum(column.width for column in theirs), source)
            if role in plan.conversions or not is_stored_alike(ours[0], theirs[0]):
                theirs = [replace(column, dtype="float64") for column in theirs]
            ours = _widen_role(ours, theirs, given.get(role))
        entries += ours
    twins = {column.name: column for column in reversed(entries)}
    kept = {pick.name: pick.column for pick in plan.picks if pick.column.role == "keep"}
    labels = (
        describe_given(given["groups"], "", "groups")
        if "groups" in given
        else next(iter(plan.columns("groups")), None)
    )
    for column in layout.of("keep") + layout.of("groups"):
        if column.role == "keep" and column.name in twins:
            entries.append(replace(twins[column.name], role="keep", verbatim=False))
        else:
            from annstore.tables.roles.widen_kept import widen_kept

            other = kept.get(column.name) if column.role == "keep" else labels
            constant = plan.source.constants.get(other.name) if other else None
            entries.append(widen_kept(column, other, constant, is_stored))
    return Layout(tuple(map(_without_extent, entries)), layout.order)


def is_stored_alike(home: Column, column: Column) -> bool:
    """False if rows of one column could not be kept as they came in the other, though they may need to be."""
    if not (home.verbatim and column.verbatim and home.shape):
        return True
    from annstore.tables.columns import vectors

    return vectors.have_one_form(home, column)


def check_width(layout: Layout, role: str, width: int, source: Input | None) -> None:
    if width != (expected := layout.width(role)):
        cause = (
            f"these points are {width}-D, but the index's are {expected}-D"
            if role == "coords"
            else f"{role} has {width} numbers a row, but the index's have {expected}"
        )
        raise InputError(source.complain(cause) if source else cause)


def _widen_role(ours: list[Column], theirs: list[Column], array: np.ndarray | None) -> list[Column]:
    if [column.shape for column in ours] == [column.shape for column in theirs]:
        needs = [[column.dtype] for column in theirs]
    else:
        # Decimals are restored only from a column of their own shape.
        needs = [["float64" if "decimal" in str(column.dtype) else column.dtype for column in theirs]] * len(
            ours
        )
    wide, start = [], 0
    for column, dtypes in zip(ours, needs, strict=True):
        values = (
            array
            if array is None or len(ours) == 1
            else array.reshape(len(array), -1)[:, start:][:, : column.width]
        )
        start += column.width
        if values is None or (dtypes != [column.dtype] and not arrays.fits(values, column.dtype)):
            for dtype in dtypes:
                column = column.holding(str(dtype))
        wide.append(column)
    return wide


def _without_extent(column: Column) -> Column:
    """A geometry's bounding box no longer holds once rows are added."""
    if column.geo is None:
        return column
    geo = {key: value for key, value in column.geo.items() if key != "bbox"}
    return replace(column, geo=geo | {"geometry_types": []} if column.role == "keep" else geo)
