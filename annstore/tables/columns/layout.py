"""The columns that an index was built from, in enough detail to give them back."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypedDict, cast

import numpy as np

from annstore.errors import CorruptIndexError
from annstore.keys import KINDS, KeyKind

# The roles whose columns are numbers that the distance uses.
ROLES = ("coords", "weights", "precisions", "covariances", "offsets", "params", "costs")
# The roles whose columns are stored as Arrow, whatever their type.
AS_GIVEN = ("keep", "groups")
_NUMBERS = {np.dtype(code).name for code in "?bhiqBHIQefd"}
# What GeoParquet's metadata says of one column.
GeoEntry = dict[str, object]


class ColumnNames(TypedDict):
    """Names by role. Any other role that has columns is there too, with a list if it has several."""

    coords: list[str]
    ids: str | None
    keep: list[str]


@dataclass(frozen=True)
class Column:
    """One column of a table, or one array argument."""

    name: str
    # One of ROLES, "ids", "keep" or "groups"; or, among queries, "skip".
    role: str
    # The type of its numbers, by NumPy's name where there is one. None if it holds no numbers.
    dtype: str | None
    shape: tuple[int, ...] = ()
    # The serialised Arrow field. Without one: `dtype`, a fixed-size list of it, or text.
    arrow: str | None = None
    # Later rows needed `dtype`, which replaces the number type inside `arrow`.
    widened: bool = False
    # float64 may lose something, so the rows where it does are also stored as they came.
    verbatim: bool = False
    geo: GeoEntry | None = None
    # A short dictionary's values as JSON, so that their order survives.
    categories: str | None = None
    # Ids that the index chose itself.
    generated: bool = False
    # It holds geometries, whose numbers are x, y and perhaps z, even if it has no `geo`.
    points: bool = False
    # The numbers after a point's coordinates, such as a height, which take no part in the distance.
    extra: int = 0
    # The reference system that its values name.
    srid: int | None = None
    # As astropy spells it.
    unit: str | None = None
    # What its ids are, if they are not integers.
    key: KeyKind | None = None
    # "geometries" or "mesh" if it holds shapes. Those are stored as they came, and its numbers are the first
    # vertex of each.
    shapes: str | None = None

    @property
    def is_geometry(self) -> bool:
        return self.points or self.geo is not None or self.shapes is not None

    @property
    def width(self) -> int:
        return math.prod(self.shape)

    def is_valid(self) -> bool:
        """Whether fields read from a file are ones that this package writes."""
        texts = (self.dtype, self.arrow, self.categories, self.unit)
        if not isinstance(self.name, str) or not all(isinstance(text, str | None) for text in texts):
            return False
        if self.role not in (*ROLES, "ids", "keep", "groups") or not isinstance(self.geo, dict | None):
            return False
        if self.key is not None:
            return self.key in KINDS and self.role in ("ids", "keep") and bool(self.arrow) and not self.shape
        if self.shapes not in (None, "geometries", "mesh") or (self.shapes and not self.arrow):
            return False
        if self.extra not in (0, 1, 2) or not isinstance(self.srid, int | None):
            return False
        if not all(type(side) is int and 0 < side < 2**31 for side in self.shape):
            return False
        return self.arrow is not None or self.dtype in _NUMBERS or (self.role in AS_GIVEN and not self.dtype)

    def without_last(self) -> Column:
        """Leaves its last number out of the coordinates. The rows are then stored as they came."""
        return replace(self, shape=(self.width - 1,), extra=self.extra + 1, verbatim=True)

    def holding(self, dtype: str) -> Column:
        """This column, widened if need be to hold numbers of another type."""
        if dtype == self.dtype:
            return self
        try:
            wide = np.result_type(self.dtype, dtype).name
        except (TypeError, ValueError, SyntaxError):  # Decimals have no NumPy type.
            wide = "float64"
        if self.role == "ids" and (wide != self.dtype or "int" not in wide):
            wide = "int64"
        return self if wide == self.dtype else replace(self, dtype=wide, widened=True)


@dataclass(frozen=True)
class Layout:
    """Columns in the order of their roles' numbers, and `order`, their names as the table had them."""

    entries: tuple[Column, ...]
    order: tuple[str, ...]
    # What later stages have worked out from the entries, by name.
    derived: dict[str, object] = field(default_factory=dict, init=False, compare=False, repr=False)

    def to_json(self) -> dict[str, object]:
        entries = [
            {key: value for key, value in vars(column).items() if value or key in ("name", "dtype")}
            | {"shape": list(column.shape)}
            for column in self.entries
        ]
        return {"entries": entries, "order": list(self.order)}

    @classmethod
    def from_json(cls, data: Mapping[str, Any]) -> Layout:
        try:
            entries = tuple(Column(**entry | {"shape": tuple(entry["shape"])}) for entry in data["entries"])
            if {column.name for column in entries} != set(data["order"]):
                raise ValueError("its names disagree")
            if not all(column.is_valid() for column in entries):
                raise ValueError("an entry is not valid")
            return cls(entries, tuple(data["order"]))
        except (KeyError, TypeError, ValueError) as error:
            raise CorruptIndexError(f"the index's list of columns is damaged: {error}") from None

    def of(self, role: str) -> list[Column]:
        return [column for column in self.entries if column.role == role]

    def names(self, role: str) -> list[str]:
        """Of the columns that came with the sites."""
        return [column.name for column in self.of(role) if not column.generated]

    def lacking(self, names: Collection[str]) -> list[str]:
        """The kept columns that would be null in rows that have only these."""
        filled = {*names, *(column.name for column in self.entries if column.role != "keep")}
        return [name for name in self.names("keep") if name not in filled]

    def width(self, role: str) -> int:
        return sum(column.width for column in self.of(role))

    @property
    def columns(self) -> ColumnNames:
        found: dict[str, str | list[str] | None] = {"coords": [], "ids": None, "keep": []}
        for role in (*ROLES, "ids", *AS_GIVEN):
            if names := self.names(role):
                found[role] = names if role in ("coords", "keep") or len(names) > 1 else names[0]
        return cast(ColumnNames, found)

    @cached_property
    def has_kept(self) -> bool:
        return any(
            column.role in AS_GIVEN or column.verbatim or column.key or column.shapes
            for column in self.entries
        )

    @cached_property
    def shapes(self) -> Column | None:
        """None if the sites are points."""
        return next((column for column in self.of("coords") if column.shapes), None)

    @cached_property
    def ids(self) -> Column | None:
        """Only the carried columns of queries have none."""
        return next(iter(self.of("ids")), None)

    @cached_property
    def key(self) -> KeyKind | None:
        """None if the ids are integers."""
        return self.ids.key if self.ids else None

    @cached_property
    def by_name(self) -> dict[str, Column]:
        """In the table's order. Of a column that has several roles, the kept one if it is kept."""
        columns = {column.name: column for column in [*reversed(self.entries), *self.of("keep")]}
        return {name: columns[name] for name in self.order}
