"""Finds a table's columns by the names that a caller gives."""

from __future__ import annotations

import difflib
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

from annstore.errors import InputError
from annstore.tables.columns.layout import Column
from annstore.tables.columns.names import axis_of, listing, loosely
from annstore.tables.readers.base import Input

# Past this, looking into every column would take long, and no index has so many axes.
MAX_GUESSED_AMONG = 2000


class Header:
    """An input's columns, each of which is described only once."""

    def __init__(self, table: Input) -> None:
        self.table = table
        self._described: dict[tuple[str, str], Column] = {}
        self._exact: dict[str, list[str]] = defaultdict(list)
        for name in table.names:
            self._exact[name].append(name)

    @cached_property
    def _loose(self) -> dict[str, list[str]]:
        spellings = defaultdict(list)
        for name in self.table.names:
            spellings[loosely(name)].append(name)
        return spellings

    def count(self, name: str) -> int:
        return len(self._exact.get(name, ()))

    def find(self, name: str, is_loose: bool = False) -> str | None:
        """Letter case and spacing count, except in a header that was typed, or with `is_loose`."""
        matches = self._exact.get(name)
        if not matches and (is_loose or self.table.is_text):
            matches = self._loose.get(loosely(name))
        if matches and len(matches) > 1:
            raise self.refusal(f"{len(matches)} columns are called {name!r}; rename all but one")
        return matches[0] if matches else None

    def require(self, name: str) -> str:
        if (found := self.find(name)) is None:
            raise self.refusal(self.why_missing(name))
        return found

    def why_missing(self, name: str) -> str:
        spellings = {loosely(known): known for known in self.table.names[:MAX_GUESSED_AMONG]}
        axis = axis_of(name)
        near = difflib.get_close_matches(loosely(name), spellings)
        near += [known for known in spellings if known not in near and axis and axis_of(known) == axis]
        hint = f"did you mean {' or '.join(repr(spellings[known]) for known in near)}? The" if near else "the"
        return f"there is no column {name!r}; {hint} columns are {listing(self.table.names)}"

    def split(self, names: Sequence[str]) -> list[str]:
        """Read "lon,lat" as the command line does, unless a column has that very name."""
        if len(names) == 1 and "," in names[0] and self.find(names[0]) is None:
            return [name.strip() for name in names[0].split(",")]
        return list(names)

    def describe(self, name: str, role: str) -> Column:
        if (name, role) not in self._described:
            self._described[name, role] = self.table.describe(name, role)
        return self._described[name, role]

    def refusal(self, cause: str) -> InputError:
        return InputError(self.table.complain(cause))
