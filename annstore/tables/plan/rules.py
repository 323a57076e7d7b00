"""The rules that find a table's coordinates. docs/tables.md lists them in the same order, with examples."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from annstore.errors import InputError
from annstore.tables.columns import systems
from annstore.tables.columns.names import are_plain_axes, axis_sets, listing, whole_set
from annstore.tables.plan.candidates import Candidates
from annstore.tables.plan.headers import MAX_GUESSED_AMONG


class Choice(NamedTuple):
    names: list[str]
    # Another reading is plausible, so the caller is warned.
    is_guess: bool = False


def the_callers_names(table: Candidates) -> Choice | None:
    if not table.given:
        return None
    return Choice([table.header.require(name) for name in table.header.split(table.given)])


def a_whole_frame(table: Candidates) -> Choice | None:
    return Choice(table.header.table.names) if table.purpose.is_whole_frame else None


def the_shapes_that_are_expected(table: Candidates) -> Choice | None:
    """With `shapes=True`, or for an index of shapes."""
    if not table.purpose.shapes:
        return None
    preferred = [name for name in (*table.index_names, table.geometry) if name in table.shape_columns]
    return Choice([str(preferred[0])]) if preferred else the_only_shapes(table)


def the_declared_geometry(table: Candidates) -> Choice | None:
    """It yields to the index's names, unless this is a join or the index's is just GeoPandas' default."""
    if table.geometry is None:
        return None
    by_name = the_indexs_names(table)
    is_on_a_map = table.purpose.is_join and systems.of_column(table.describe(table.geometry)) is not None
    if by_name is None or by_name.names == ["geometry"] or is_on_a_map:
        return Choice([table.geometry])
    return None


def the_indexs_names(table: Candidates) -> Choice | None:
    """Or plain names that mean the same, such as `x` and `y` for `lon` and `lat`."""
    index, names = table.purpose.axes, table.header.table.names
    if index is None:
        return None
    matches = [table.header.find(name, is_loose=True) for name in table.index_names]
    if None not in matches:
        return Choice([name for name in matches if name is not None])
    named = table.best_of(axis_sets(names)) if len(names) <= MAX_GUESSED_AMONG else []
    if are_plain_axes(named) and (index.numbers or len(table.index_names) == 1):
        is_reordered = named != sorted(named, key=names.index)
        return Choice(named, is_guess=is_reordered and not index.numbers)
    return None


def the_only_vector(table: Candidates) -> Choice | None:
    if are_plain_axes(table.named) or len(table.vectors) != 1:
        return None
    return Choice([table.vectors[0].name], is_guess=bool(table.named))


def the_names_of_axes(table: Candidates) -> Choice | None:
    named = table.named
    if table.purpose.picks_by_name:
        return _axes_among_other_numbers(table)
    if not named or table.is_like_an_array:
        return None
    # Unmarked geometries beside `lon` and `lat` most likely repeat them.
    do_vectors_repeat = all(column.is_geometry and column.geo is None for column in table.vectors)
    is_unrivalled = len(named) == len(table.scalars) and do_vectors_repeat
    if table.dim or table.purpose.axes or is_unrivalled:
        is_certain = are_plain_axes(named) and is_unrivalled and named == table.scalars
        return Choice(named, is_guess=not is_certain)
    return None


def _axes_among_other_numbers(table: Candidates) -> Choice | None:
    named = table.named
    if not named and not table.vectors:  # Their first rows may all be blank.
        named = table.best_of(axis_sets(table.free))
    if not named:
        return None
    letters = (name for name in table.free if len(name) == 1 and name not in named)  # such as `w` or `t`
    leaves_out_a_letter = any(map(table.header.table.holds_numbers, letters))
    return Choice(named, is_guess=not are_plain_axes(named) or leaves_out_a_letter)


def all_the_numbers(table: Candidates) -> Choice | None:
    return Choice(table.scalars, is_guess=len(table.scalars) > 1) if table.is_like_an_array else None


def the_only_shapes(table: Candidates) -> Choice | None:
    return Choice(table.shape_columns) if len(table.shape_columns) == 1 else None


Rule = Callable[[Candidates], Choice | None]
# What the caller said, then what the file declares, then names, then position.
RULES: Sequence[Rule] = (
    the_callers_names,
    a_whole_frame,
    the_shapes_that_are_expected,
    the_declared_geometry,
    the_indexs_names,
    the_only_vector,
    the_names_of_axes,
    all_the_numbers,
)
# These pay no heed to an index's names, so what they find is checked against them.
_GUESSES = (the_only_vector, the_names_of_axes, all_the_numbers)


def choose(table: Candidates) -> Choice:
    """The first rule that fits decides. Where none finds points, shapes are taken."""
    for rule in RULES:
        if choice := rule(table):
            if rule in _GUESSES and table.index_names and not _fits_the_index(table, choice.names):
                break
            return choice
    if choice := the_only_shapes(table):
        return choice
    raise _refusal(table)


def _fits_the_index(table: Candidates, names: Sequence[str]) -> bool:
    """Half a match with the index's names suggests a misspelling."""
    is_half_a_match = any(table.header.find(name, is_loose=True) for name in table.index_names)
    width = sum(table.describe(name).width for name in names)
    return table.dim in (None, width) and (not is_half_a_match or whole_set(names) is not None)


def _refusal(table: Candidates) -> InputError:
    header, index = table.header, table.purpose.axes
    if index:
        missing = next(name for name in table.index_names if header.find(name, is_loose=True) is None)
        return header.refusal(
            f"{header.why_missing(missing)}. Name the {index.dim} coordinates with coords (--coords)"
        )
    if not table.numeric:
        return header.refusal(f"no column holds coordinates; the columns are {listing(header.table.names)}")
    # An example is apt to be pasted, so it never picks a few of many columns that look alike.
    few_scalars = table.scalars if len(table.scalars) <= 2 else []
    example = table.named or [column.name for column in table.vectors[:1]] or few_scalars
    flag = f"as in --coords {','.join(example)!r}" if example else "--coords"
    cause = (
        f"name the coordinate columns with coords ({flag}); "
        f"those with numbers are {listing([column.name for column in table.numeric])}"
    )
    if table.others and not example:
        cause += f". If all of those are coordinates, just name {listing(table.others)} in keep (--keep)"
    return header.refusal(cause)


def passed_over(table: Candidates, chosen: Sequence[str]) -> list[str]:
    """Other columns that could as well have been the coordinates."""
    names, geometries = table.header.table.names, table.header.table.geometries
    if table.given or len(names) > MAX_GUESSED_AMONG:
        return []
    if chosen[0] in geometries:
        # The result of a join calls the site's geometry primary, only since it comes first.
        rivals = [table.geometry or "", f"query_{chosen[0]}", *table.index_names]
        rivals = [name for name in rivals if name in geometries and name not in (chosen[0], *table.taken)]
        has_points_beside = (
            not table.purpose.shapes and table.describe(chosen[0]).shapes and are_plain_axes(table.named)
        )
        return table.named if has_points_beside else rivals[:1]
    if table.geometry:
        return [table.geometry]
    others = [name for name in names if name not in chosen and name not in table.taken]
    return next((found.names for found in axis_sets(others) if len(chosen) > 1), [])
