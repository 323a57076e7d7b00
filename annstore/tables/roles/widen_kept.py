"""The type of a kept column whose rows come from several tables."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa

from annstore.errors import InputError
from annstore.tables.columns import systems
from annstore.tables.columns.arrow_types import field_of, is_text, plain_type, roomy, serialise, types
from annstore.tables.columns.layout import Column
from annstore.tables.columns.unify import always_fits, unified
from annstore.tables.readers.implied import INTEGER


def absent(name: str) -> Column:
    return Column(name, "keep", None, arrow=serialise(pa.field(name, pa.null())))


def widen_kept(column: Column, other: Column | None, constant: str | None, is_stored: bool) -> Column:
    """A kept column that also takes the rows of `other`, or nulls if there is none.

    Rows that are stored already are not checked again, so their type may only grow.
    """
    field = field_of(column)
    if other is None:
        wide = field.with_nullable(True)
    else:
        _refuse_other_system(column, other)
        theirs, kind = field_of(other), plain_type(field.type)
        if types.is_null(kind):
            arrow = other.arrow and serialise(theirs.with_nullable(True))
            return replace(other, name=column.name, role=column.role, arrow=arrow)
        wide = field.with_nullable(field.nullable or theirs.nullable)
        common = _common_type(kind, other, constant, is_stored)
        if common != kind and (not is_stored or always_fits(kind, common)):
            wide = wide.with_type(common)
        elif _may_outgrow_dictionary(field.type, column, other):
            wide = wide.with_type(roomy(field.type))
    return column if wide.equals(field) else replace(column, arrow=serialise(wide), widened=False)


def _common_type(ours: pa.DataType, other: Column, constant: str | None, is_stored: bool) -> pa.DataType:
    theirs = plain_type(field_of(other).type)
    if not is_text(theirs) or is_text(ours):
        return ours if is_text(ours) and is_text(theirs) else unified(ours, theirs) or ours
    # Text that has no type of its own, as in a CSV file, is read as ours if it can be.
    is_text_for_sure = not INTEGER.fullmatch(constant) if constant else bool(other.arrow) and not is_stored
    if is_text_for_sure and (types.is_integer(ours) or (types.is_floating(ours) and not constant)):
        return theirs
    return pa.float64() if types.is_floating(ours) else ours


def _may_outgrow_dictionary(kind: pa.DataType, column: Column, other: Column) -> bool:
    same_values = column.categories is not None and column.categories == other.categories
    return types.is_dictionary(kind) and kind.index_type.bit_width < 32 and not same_values


def _refuse_other_system(column: Column, other: Column) -> None:
    if column.unit and other.unit and column.unit != other.unit:
        raise InputError(
            f"the kept column {column.name!r} is in {column.unit}, but its new rows are in {other.unit}"
        )
    ours, theirs = systems.of_column(column), systems.of_column(other)
    if ours and theirs and systems.are_same(ours, theirs) is False:
        raise InputError(
            f"the kept column {column.name!r} is in {systems.name(ours)}, but its new rows are in "
            f"{systems.name(theirs)}; reproject them"
        )
