"""A few rows of Python's own values, under an index's own names and in its own types.

There is then nothing to decide or to convert, so they are spared the planning, which takes several times as
long as a durable commit. Anything else is declined, and is read as any other table is.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pyarrow as pa

from annstore import keys
from annstore.arrays import Floats
from annstore.distances.results import MISSING
from annstore.errors import InputError
from annstore.tables.columns.arrow_types import field_of
from annstore.tables.columns.layout import ROLES, Column, Layout
from annstore.tables.stored.restore import kept_schema

# For each type of a column, the Python types whose values it holds unchanged and would not be widened by.
_HELD: dict[pa.DataType, set[type]] = {
    pa.float64(): {float},
    pa.int64(): {int},
    pa.bool_(): {bool},
    pa.string(): {str},
    pa.large_string(): {str},
    pa.binary(): {bytes},
    pa.date32(): {date},
    pa.timestamp("us"): {datetime},
}
Values = Mapping[str, Sequence[object]]


@dataclass(frozen=True)
class PlainColumns:
    """The columns of an index that can take such rows."""

    layout: Layout
    types: dict[str, set[type]]  # by name, for all but the ids
    numbers: dict[str, list[str]]  # the names for each role
    kept: list[str]  # in the order of the kept table, after any key
    id_name: str
    has_groups: bool

    @classmethod
    def of(cls, layout: Layout) -> PlainColumns | None:
        if "plain columns" not in layout.derived:
            layout.derived["plain columns"] = cls._of(layout)
        found = layout.derived["plain columns"]
        return found if isinstance(found, cls) else None

    @classmethod
    def _of(cls, layout: Layout) -> PlainColumns | None:
        others = [column for column in layout.entries if column.role != "ids"]
        types = {column.name: _types_for(column) for column in others}
        has_twins = len(layout.order) < len(layout.entries)
        if has_twins or not all(types.values()) or not layout.ids or layout.ids.dtype not in ("int64", None):
            return None
        numbers = {role: names for role in ROLES if (names := layout.names(role))}
        groups = layout.names("groups")
        return cls(layout, types, numbers, layout.names("keep") + groups, layout.ids.name, bool(groups))

    def ids_of(self, values: Sequence[object]) -> list[int] | list[bytes] | None:
        """Integers, or the bytes of keys."""
        if self.layout.key:
            try:
                return [keys.to_bytes(value, self.layout.key) for value in values]
            except InputError:
                return None
        integers = [value for value in values if type(value) is int and MISSING < value < -MISSING]
        return integers if len(integers) == len(values) else None

    def read(self, values: Values, ids: Sequence[object]) -> tuple[dict[str, Floats], pa.Table | None] | None:
        """The numbers by role, and the kept table. `values` has each of `types`. `ids` is from `ids_of`."""
        for name, allowed in self.types.items():
            kinds = set(map(type, values[name]))
            if not kinds <= allowed or (datetime in kinds and any(map(_zone_of, values[name]))):
                return None
        numbers = {
            role: np.array([values[name] for name in names], np.float64).T.copy()
            for role, names in self.numbers.items()
        }
        if not self.layout.has_kept:
            return numbers, None
        columns = [values[name] for name in self.kept]
        if self.has_groups and "" in columns[-1]:  # That is no label.
            return None
        try:
            columns = [ids, *columns] if self.layout.key else columns
            return numbers, pa.Table.from_arrays(columns, schema=kept_schema(self.layout))
        except (pa.ArrowException, OverflowError, UnicodeError):
            return None


def _types_for(column: Column) -> set[type]:
    """None at all for a column that needs more than a check of its values' types."""
    field = field_of(column)
    if column.verbatim or column.unit or column.is_geometry:
        return set()
    if column.role in ROLES:
        return {float} if field.type == pa.float64() else set()
    if column.role == "groups":
        return {str} if field.type in (pa.string(), pa.large_string()) else set()
    held = _HELD.get(field.type, set())
    return held | {type(None)} if held and field.nullable else held


def _zone_of(value: object) -> object:
    return getattr(value, "tzinfo", None)
