"""One site at a time as a dict of Python's own values, without pyarrow's costs for the usual types."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from annstore.bindings import engine
from annstore.contents.columns import ColumnReader, columns_to_return
from annstore.contents.ids import as_uuid
from annstore.contents.kept_columns import KeptColumns
from annstore.contents.lookups import Lookups, Picks, Place
from annstore.contents.state import State
from annstore.errors import CorruptIndexError, InputError
from annstore.storage.manifest import Segment
from annstore.tables.columns.arrow_types import dress, field_of, plain
from annstore.tables.columns.layout import ROLES, Column, Layout
from annstore.tables.output.results import names_beside
from annstore.tables.plan.request import Request
from annstore.tables.stored.blocks import code_of
from annstore.tables.stored.restore import GROUPS, KEY, kept_schema

if TYPE_CHECKING:
    import pyarrow as pa

Record = dict[str, object]
_EXACT_FLOATS = ("float64", "float32")


class _Routes(NamedTuple):
    """How to read the kept columns of a segment. Each has its name in the record."""

    native: engine.RowFields | None
    through_arrow: list[tuple[str, str]]  # with its name among the kept columns


class RecordMaker:
    def __init__(self, layout: Layout, columns: Sequence[Column]) -> None:
        self.layout, self.stored_names = layout, [column.name for column in columns]
        named = dict(zip(names_beside(["id", "distance"], self.stored_names), columns, strict=True))
        self._blank: Record = dict.fromkeys(["id", "distance", *named])
        self._kept: dict[str, tuple[str, Column]] = (
            {"id": (KEY, layout.ids)} if layout.ids and layout.key else {}
        )
        self._floats: list[tuple[str, str, int]] = []  # with its role, and its position in that
        self._others: dict[str, Column] = {}
        for name, column in named.items():
            if column.role in ("keep", "groups"):
                self._kept[name] = (column.name if column.role == "keep" else GROUPS, column)
            elif (
                column.role in ROLES
                and column.dtype in _EXACT_FLOATS
                and not (column.shape or column.verbatim)
            ):
                siblings = layout.of(column.role)
                self._floats.append(
                    (name, column.role, sum(one.width for one in siblings[: siblings.index(column)]))
                )
            else:
                self._others[name] = column
        self._has_uuids = layout.key == "UUIDs"
        self._routes: dict[bytes, _Routes] = {}  # by the segment's list of flat columns

    def record(self, lookups: Lookups, number: int, distance: float) -> Record:
        """Of a live site."""
        record = self._blank.copy()
        record["id"], record["distance"] = number, distance
        if self._others:
            self._fill_others(record, lookups, number)
        if not (self._kept or self._floats):
            return record
        segment, place = lookups.place_of_live(number, needs_leaf=bool(self._floats))
        if self._floats:
            self._fill_floats(record, lookups, segment, place[3], number)
        if self._kept:
            listed = lookups.payload(segment.number, segment.id_root + 1) if segment.format >= 3 else b""
            native, through_arrow = self._routes.get(listed) or self._find_routes(lookups, segment, listed)
            if native:
                native.fill(record, lookups.payload(segment.number, place[0] + 1), place[2], place[1])
            for name, stored_name in through_arrow:
                record[name] = self._through_arrow(lookups, segment, place, stored_name, self._kept[name][1])
            if self._has_uuids:
                record["id"] = as_uuid(record["id"])
        return record

    def _find_routes(self, lookups: Lookups, segment: Segment, listed: bytes) -> _Routes:
        flat, schema = lookups.flat_columns(segment), kept_schema(self.layout)
        native, through_arrow = [], []
        for name, (stored_name, column) in self._kept.items():
            position, kind = flat.positions.get(stored_name), schema.field(stored_name).type
            code = code_of(kind if stored_name == KEY else field_of(column).type)
            if code and position is not None and flat.schema.field(position).type == kind:
                native.append((name, position, code))
            else:
                through_arrow.append((name, stored_name))
        self._routes[listed] = _Routes(engine.RowFields(native) if native else None, through_arrow)
        return self._routes[listed]

    def _through_arrow(
        self, lookups: Lookups, segment: Segment, place: Place, name: str, column: Column
    ) -> object:
        node, row, rows, _ = place
        key = segment.number, (node, name, column.arrow, column.dtype)
        if (values := lookups.cached(key)) is None:
            (table,) = KeptColumns(lookups, [name]).read(Picks(segment, np.array([[node, rows, 0, 0]]), None))
            values = _as_given(table.column(0), column)
            lookups.remember(key, values, values.get_total_buffer_size())
        return _python_value(values[row], column)

    def _fill_floats(
        self, record: Record, lookups: Lookups, segment: Segment, leaf: int, number: int
    ) -> None:
        key = segment.number, (leaf, "numbers")
        if (found := lookups.cached(key)) is None:
            ((ids, rows),) = lookups.read_leaves(segment, iter([leaf % 2**64]))
            found = ids.tolist(), lookups.state.space.by_role(rows)
            lookups.remember(key, found, rows.nbytes + 40 * len(ids) + 1000)
        try:
            row = found[0].index(number)
        except ValueError:
            raise CorruptIndexError(
                f"segment {segment.number} is damaged: its id lookup names the wrong leaf"
            ) from None
        for name, role, position in self._floats:
            record[name] = found[1][role].item(row, position)

    def _fill_others(self, record: Record, lookups: Lookups, number: int) -> None:
        reader = ColumnReader(lookups, list(self._others.values()))
        ((_, table, _),) = reader.gather_in_parts(np.array([number]), 1 << 62)
        for (name, column), values in zip(self._others.items(), table.columns, strict=True):
            record[name] = _python_value(_as_given(values, column)[0], column)


def maker_for(state: State, keep: object) -> RecordMaker:
    """`keep` is as the caller gave it."""
    names = (
        keep if keep is None or type(keep) is str else (repr(keep),) if type(keep) in (list, tuple) else False
    )
    maker: RecordMaker | None = state.records.get((0, ("records", names)))
    if maker is None or maker.layout is not state.layout:
        columns = columns_to_return(state.layout, None if keep is None else Request.parse(keep=keep))
        maker = RecordMaker(state.layout, columns)
        if names is not False:
            state.records.put((0, ("records", names)), maker, 1000 * (1 + len(columns)))
    return maker


def _python_value(value: pa.Scalar, column: Column) -> object:
    try:
        return value.as_py()
    except (OverflowError, ValueError) as error:
        raise InputError(
            f"Python cannot hold a value of the column {column.name!r} ({error}); leave it out of keep, "
            "or read it as Arrow with get"
        ) from None


def _as_given(values: pa.ChunkedArray, column: Column) -> pa.Array:
    return dress(plain(values), field_of(column).type, column.categories)
