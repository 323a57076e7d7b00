"""Which of a table's columns are meant: by name, by the index's names, or as the only sensible choice."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

from annstore.errors import InputError
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import axis_of, axis_sets, is_plain_axis, listing, loosely, whole_set
from annstore.tables.readers.base import Input
from annstore.tables.roles.axes import Axes

_NOT_COORDINATES = re.compile(r"(.*_)?id|index|unnamed:_0")
_PER_SITE = re.compile(r"w|weights?|population")
# Past this, looking into every column would take long, and no index has so many axes.
_MAX_GUESSED_AMONG = 2000


class Choice(NamedTuple):
    names: list[str]
    is_guess: bool = False


def find(source: Input, name: str, loose: bool = False) -> str | None:
    matches = [found for found in source.names if found == name]
    if not matches and (loose or source.loose_names):
        wanted = loosely(name)
        matches = [found for found in source.names if loosely(found) == wanted]
    if len(matches) > 1:
        raise InputError(source.complain(f"{len(matches)} columns are called {name!r}; rename all but one"))
    return matches[0] if matches else None


def require(source: Input, name: str) -> str:
    if (found := find(source, name)) is None:
        raise InputError(_missing(source, name))
    return found


def _missing(source: Input, name: str) -> str:
    spellings, axis = {loosely(known): known for known in source.names[:_MAX_GUESSED_AMONG]}, axis_of(name)
    near = difflib.get_close_matches(loosely(name), spellings)
    near += [known for known in spellings if known not in near and axis and axis_of(known) == axis]
    hint = f"did you mean {' or '.join(repr(spellings[known]) for known in near)}? T" if near else "t"
    return source.complain(f"there is no column {name!r}; {hint}he columns are {listing(source.names)}")


def describe_points(source: Input, name: str, is_flat: bool) -> Column:
    """On the sphere or on a map, a point's height is no coordinate."""
    column = source.describe(name, "coords")
    if not is_flat or len(column.shape) != 1 or not (column.arrow or column.points):
        return column
    from annstore.tables.columns import vectors

    if column.width == 3 and (column.is_geometry or whole_set(vectors.field_names(column)[:2])):
        return vectors.without_last(column)
    is_spelt_by_row = column.points and column.arrow is not None  # so later rows may have a height
    return replace(column, extra=1) if is_spelt_by_row else column


def coordinates_like(
    source: Input, own: Sequence[str], like: Axes, taken: Collection[str], is_flat: bool
) -> Choice:
    """The index's `own` coordinate columns or, without them, the one choice of its dimension."""
    found = [find(source, name, loose=True) for name in own]
    if None not in found:
        return Choice([name for name in found if name is not None])
    if len(source.names) <= _MAX_GUESSED_AMONG:
        named = _best_set(source.names, like.dim, like.is_angles)
        if named and all(map(is_plain_axis, named)) and (like.numbers or len(own) == 1):
            is_moved = named != sorted(named, key=source.names.index)
            return Choice(named, is_guess=is_moved and not like.numbers)
    try:
        guess = infer(source, taken, is_flat, like)
        width = sum(describe_points(source, name, is_flat).width for name in guess.names)
    except InputError:
        guess, width = Choice([]), 0
    # Half a match suggests a misspelling.
    if width != like.dim or (any(found) and not whole_set(guess.names)):
        missing = _missing(source, own[found.index(None)])
        raise InputError(f"{missing}. Name the {like.dim} coordinates with coords (--coords)")
    return guess


def _best_set(names: Sequence[str], dim: int | None, wants_angles: bool) -> list[str]:
    """The one set of axes that the names make. Bare names come before those with other words."""
    ranked: dict[tuple[bool, bool], list[list[str]]] = {}
    for found in axis_sets(names):
        chosen = found.names[:2] if dim == 2 and found.is_angles else found.names
        if dim in (None, len(chosen)):
            ranked.setdefault((found.is_bare, found.is_angles == wants_angles), []).append(chosen)
    best = ranked[max(ranked)] if ranked else []
    return best[0] if len(best) == 1 else []


def infer(
    source: Input, taken: Collection[str], geographic: bool, like: Axes | None = None, by_names: bool = False
) -> Choice:
    """The coordinate columns, when only one choice makes sense or, if `by_names`, has the names of axes."""
    if len(source.names) > _MAX_GUESSED_AMONG:
        raise InputError(
            source.complain(
                f"it has {len(source.names):,} columns, too many to guess among; name the coordinates with "
                "coords (--coords)"
            )
        )
    dim = like.dim if like else 2 if geographic else None
    counts = Counter(source.names)
    free = [name for name in source.names if name not in source.incidental and counts[name] == 1]
    numeric = [describe_points(source, name, geographic) for name in free if source.holds_numbers(name)]
    numeric = [column for column in numeric if column.name not in taken or column.geo is not None]
    geometries = [column.name for column in numeric if column.geo is not None]
    if len(geometries) == 1:
        return Choice(geometries)
    vectors = [column.name for column in numeric if column.shape and dim in (None, column.width)]
    scalars = [column.name for column in numeric if not column.shape and not _is_label(column.name)]
    named = _best_set(scalars, dim, like.is_angles if like else geographic or by_names)
    if by_names and not (named or vectors):  # Their first rows may all be blank.
        named = _best_set([name for name in free if name not in taken], dim, True)
    is_plain = bool(named) and all(map(is_plain_axis, named))
    is_all_named = bool(named) and len(named) == len(scalars)
    if is_plain and is_all_named and all(_is_spelt_point(c) for c in numeric if c.name in vectors):
        return Choice(named, is_guess=named != scalars and not by_names)
    if len(vectors) == 1 and not is_plain:
        return Choice(vectors, is_guess=bool(named))
    if named and by_names:
        leaves_out_a_letter = any(len(name) == 1 and name not in named for name in scalars)  # `w` or `t`
        return Choice(named, is_guess=not is_plain or leaves_out_a_letter)
    others = [name for name in free if name not in scalars and name not in taken and not _is_label(name)]
    is_only_numbers = not (vectors or others or any(_PER_SITE.fullmatch(loosely(name)) for name in scalars))
    # Such a table keeps its order, as an array would, unless the axes have a meaning.
    needs_names = is_plain or (bool(named) and (geographic or dim not in (None, len(scalars))))
    if scalars and is_only_numbers and not needs_names:
        return Choice(scalars, is_guess=len(scalars) > 1)
    if named and (dim or (is_all_named and not vectors)):
        return Choice(named, is_guess=True)
    if not numeric:
        raise InputError(
            source.complain(f"no column holds coordinates; the columns are {listing(source.names)}")
        )
    # An example is apt to be pasted, so it never picks a few of many columns that look alike.
    example = ",".join(named or vectors[:1] or (scalars if len(scalars) <= 2 else []))
    flag = f"as in --coords {example!r}" if example else "--coords"
    complaint = (
        f"name the coordinate columns with coords ({flag}); "
        f"those with numbers are {listing([column.name for column in numeric])}"
    )
    if others and not example:
        complaint += f". If all of those are coordinates, just name {listing(others)} in keep (--keep)"
    raise InputError(source.complain(complaint))


def likely_axes(source: Input, names: Sequence[str]) -> tuple[list[str], Axes] | None:
    """Those columns, or else the ones that a join would take. None if that fails, as it will again."""
    try:
        found = [require(source, name) for name in names] or infer(source, (), False, by_names=True).names
        return found, Axes.of([source.describe(name, "coords") for name in found])
    except InputError:
        return None


def _is_spelt_point(column: Column) -> bool:
    """Unmarked geometries beside `lon` and `lat` most likely repeat them."""
    return column.points and column.geo is None


def _is_label(name: str) -> bool:
    return not name or bool(_NOT_COORDINATES.fullmatch(loosely(name)))
