"""Which of a table's columns are meant: by name, by the index's names, or as the only sensible choice."""

from __future__ import annotations

import difflib
import re
from collections.abc import Collection, Sequence

from annstore.errors import InputError
from annstore.tables.columns.layout import Layout
from annstore.tables.columns.names import listing, loosely
from annstore.tables.readers.base import Input

_GEOGRAPHIC = {"lon": 0, "lng": 0, "long": 0, "longitude": 0, "lat": 1, "latitude": 1}
_AXES = {"x": 0, "y": 1, "z": 2} | _GEOGRAPHIC
_NOT_COORDINATES = re.compile(r"(.*_)?id|index|unnamed:_0")
_PER_SITE = re.compile(r"w|weights?|population")


def find(source: Input, name: str, loose: bool = False) -> str | None:
    matches = [found for found in source.names if found == name]
    if not matches and (loose or source.loose_names):
        matches = [found for found in source.names if loosely(found) == loosely(name)]
    if len(matches) > 1:
        raise InputError(source.complain(f"{len(matches)} columns are called {name!r}; rename all but one"))
    return matches[0] if matches else None


def require(source: Input, name: str) -> str:
    if (found := find(source, name)) is not None:
        return found
    spellings, wanted = {loosely(known): known for known in source.names}, loosely(name)
    near = difflib.get_close_matches(wanted, spellings)
    near += [known for known in spellings if known not in near and _AXES.get(known, -1) == _AXES.get(wanted)]
    hint = f"did you mean {' or '.join(repr(spellings[known]) for known in near)}? " if near else ""
    raise InputError(
        source.complain(
            f"there is no column {name!r}; {hint}{'T' if hint else 't'}he columns are {listing(source.names)}"
        )
    )


def coordinates_like(source: Input, like: Layout, taken: Collection[str]) -> list[str]:
    """The index's own coordinate columns or, without them, the one choice of its dimension."""
    names = [column.name for column in like.of("coords")]
    found = [find(source, name, loose=True) for name in names]
    if None not in found:
        return [name for name in found if name is not None]
    dim, axes = like.width("coords"), [_AXES.get(loosely(name)) for name in names]
    missing = names[found.index(None)]
    named = _by_axis(source.names)
    if len(named) == dim and set(axes) == set(range(dim)):
        return [named[axis] for axis in axes if axis is not None]
    if len(named) == dim and len(names) == 1:
        return named
    try:
        # Other names may hide another order: nothing says which of a geometry's numbers is "lat".
        in_order = None in axes or axes == list(range(len(axes)))
        guess = infer(source, taken, dim) if in_order and not any(found) else []
    except InputError:
        guess = []
    if sum(source.describe(name, "coords").width for name in guess) != dim:
        try:
            require(source, missing)
        except InputError as error:
            raise InputError(f"{error}. Name the {dim} coordinates with coords (--coords)") from None
    return guess


def _by_axis(names: Sequence[str]) -> list[str]:
    """The names that say which axis they are, in axis order, if they make one whole set."""
    named = sorted((name for name in names if loosely(name) in _AXES), key=lambda name: _AXES[loosely(name)])
    axes = [_AXES[loosely(name)] for name in named]
    return named if len(named) > 1 and axes == list(range(len(named))) else []


def infer(source: Input, taken: Collection[str], dim: int | None = None) -> list[str]:
    """The coordinate columns, when only one choice makes sense."""
    free = [name for name in source.names if name not in source.incidental and source.names.count(name) == 1]
    numeric = [source.describe(name, "coords") for name in free if source.holds_numbers(name)]
    numeric = [column for column in numeric if column.name not in taken or column.geo is not None]
    geometries = [column.name for column in numeric if column.geo is not None]
    vectors = [column.name for column in numeric if column.shape and dim in (None, column.width)]
    scalars = [column.name for column in numeric if not column.shape and not _is_label(column.name)]
    named = _by_axis(scalars)
    if len(geometries) == 1:
        return geometries
    if len(vectors) == 1 and not named:
        return vectors
    if scalars and not vectors:
        if len(named) == len(scalars):
            return named
        others = [name for name in free if name not in scalars and name not in taken and not _is_label(name)]
        if not named and not others and not any(_PER_SITE.fullmatch(loosely(name)) for name in scalars):
            return scalars
    if not numeric:
        raise InputError(
            source.complain(f"no column holds coordinates; the columns are {listing(source.names)}")
        )
    example = ",".join(named or vectors[:1] or scalars[:2] or [numeric[0].name])
    raise InputError(
        source.complain(
            f"name the coordinate columns with coords (as in --coords {example!r}); "
            f"those with numbers are {listing([column.name for column in numeric])}"
        )
    )


def _is_label(name: str) -> bool:
    return not name or bool(_NOT_COORDINATES.fullmatch(loosely(name)))
