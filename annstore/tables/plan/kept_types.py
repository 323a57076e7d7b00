"""The type of a kept column whose rows come from several tables."""

from __future__ import annotations

from dataclasses import replace

import pyarrow as pa

from annstore.errors import InputError
from annstore.notes import Warn
from annstore.tables.columns import systems
from annstore.tables.columns.arrow_types import field_of, is_text, plain_type, roomy, serialise, types
from annstore.tables.columns.layout import Column
from annstore.tables.columns.unify import always_fits, unified
from annstore.tables.readers.implied import INTEGER


def widen(
    column: Column, other: Column | None, from_folder: str | None, is_stored: bool, warn: Warn
) -> Column:
    """A kept column that also takes the rows of `other`, or nulls if there is none.

    `from_folder` is their one value, if a folder's name gives it. Rows that are stored already are not
    checked again, so their type may only grow.
    """
    field = field_of(column)
    if other is None:
        wide = field.with_nullable(True)
    else:
        theirs, kind = field_of(other), plain_type(field.type)
        if types.is_null(kind):
            arrow = other.arrow and serialise(theirs.with_nullable(True))
            return replace(other, name=column.name, role=column.role, arrow=arrow)
        column = _true_of_both(column, other, is_stored, warn)
        field = field_of(column)
        wide = field.with_nullable(field.nullable or theirs.nullable)
        common = _common_type(kind, other, from_folder, is_stored)
        if common != kind and (not is_stored or always_fits(kind, common)):
            wide = wide.with_type(common)
        elif _may_outgrow_dictionary(field.type, column, other):
            wide = wide.with_type(roomy(field.type))
    return column if wide.equals(field) else replace(column, arrow=serialise(wide), widened=False)


def _common_type(ours: pa.DataType, other: Column, from_folder: str | None, is_stored: bool) -> pa.DataType:
    theirs = plain_type(field_of(other).type)
    if not is_text(theirs) or is_text(ours):
        return ours if is_text(ours) and is_text(theirs) else unified(ours, theirs) or ours
    # Text that has no type of its own, as in a CSV file, is read as ours if it can be.
    if from_folder:
        is_text_for_sure = not INTEGER.fullmatch(from_folder)
    else:
        is_text_for_sure = bool(other.arrow) and not is_stored
    if is_text_for_sure and (types.is_integer(ours) or (types.is_floating(ours) and not from_folder)):
        return theirs
    return pa.float64() if types.is_floating(ours) else ours


def _may_outgrow_dictionary(kind: pa.DataType, column: Column, other: Column) -> bool:
    same_values = column.categories is not None and column.categories == other.categories
    return types.is_dictionary(kind) and kind.index_type.bit_width < 32 and not same_values


def _true_of_both(column: Column, other: Column, is_stored: bool, warn: Warn) -> Column:
    """The column, with metadata that holds for the other's rows too, or else a warning."""
    called = f"the kept column {column.name!r}"
    if column.unit and other.unit and column.unit != other.unit:
        raise InputError(f"{called} is in {column.unit}, but its new rows are in {other.unit}")
    ours, theirs = systems.of_column(column), systems.of_column(other)
    if ours and not (theirs and systems.are_same(ours, theirs)):
        our, their = systems.facts(ours), systems.facts_if_stated(theirs)
        both = f"{called} is in {our.name}, but its new rows are in {their.name}"
        if not (our.is_known and their.is_known):
            warn(f"{both}, which is taken to be the same; reproject them if it is not")
        elif is_stored:
            raise InputError(f"{both}; reproject them")
        else:
            warn(f"{both}, so it states no system; reproject them")
            bare = serialise(field_of(column).with_type(plain_type(field_of(column).type)).remove_metadata())
            column = replace(column, arrow=bare, srid=None, geo=column.geo and column.geo | {"crs": None})
    our_edges, their_edges = ((one.geo or {}).get("edges", "planar") for one in (column, other))
    if column.geo and other.geo and our_edges != their_edges and not column.points:
        raise InputError(
            f"{called} has {our_edges} edges, but its new rows have {their_edges} ones; convert them"
        )
    zones = [_zones(plain_type(field_of(one).type)) for one in (column, other)]
    if all(zones) and zones[0] != zones[1]:
        warn(
            f"{called} has times with a zone and times with none, which are taken as UTC; "
            "give them all a zone"
        )
    return column


def _zones(kind: pa.DataType) -> set[bool]:
    """Whether each of the times inside a type has a zone."""
    if types.is_timestamp(kind) or types.is_date(kind):
        return {bool(getattr(kind, "tz", None))}
    return {has_zone for child in range(kind.num_fields) for has_zone in _zones(kind.field(child).type)}
