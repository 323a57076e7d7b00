"""Kept columns in blocks of rows. The engine encodes the flat columns, and Arrow IPC the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from annstore.arrays import Ints
from annstore.bindings import engine
from annstore.errors import CorruptIndexError
from annstore.storage.ids import MAX_BLOCK_ROWS
from annstore.tables.columns.arrow_types import ARROW_ERRORS, plain_type, types
from annstore.tables.columns.layout import Layout
from annstore.tables.columns.sizes import row_sizes
from annstore.tables.stored import kept
from annstore.tables.stored.restore import KEY, kept_schema

# A lone row costs its whole block. Arrow IPC has so high a fixed cost that its blocks must be larger.
_FLAT_ROWS, _FLAT_BYTES = 400, 1 << 14
_NESTED_ROWS, _NESTED_BYTES = MAX_BLOCK_ROWS, 1 << 17
# As `ArrowWidth` in engine/records/row_block.hpp.
_WIDTHS = {
    pa.null(): 0,
    pa.bool_(): -1,
    **dict.fromkeys([pa.string(), pa.binary()], -4),
    **dict.fromkeys([pa.large_string(), pa.large_binary()], -8),
}


# The types that the engine turns into Python's values, each with its code there.
_CODES = {
    **{
        pa.float64(): "d",
        pa.float32(): "f",
        pa.int64(): "q",
        pa.int32(): "i",
        pa.int16(): "h",
        pa.bool_(): "?",
    },
    **dict.fromkeys([pa.string(), pa.large_string()], "u"),
    **dict.fromkeys([pa.binary(), pa.large_binary()], "y"),
}


def code_of(kind: pa.DataType) -> str | None:
    """None if pyarrow must make the values of that type."""
    if isinstance(kind, pa.BaseExtensionType):
        return None
    return "y" if types.is_fixed_size_binary(kind) else _CODES.get(plain_type(kind))


def width_of(kind: pa.DataType) -> int | None:
    """None for a plain type that is not flat."""
    if kind in _WIDTHS:
        return _WIDTHS[kind]
    is_fixed = types.is_primitive(kind) or types.is_decimal(kind) or types.is_fixed_size_binary(kind)
    return (kind.byte_width or None) if is_fixed else None


@dataclass(frozen=True)
class FlatColumns:
    """The flat columns of a segment, in the types that they were written with."""

    schema: pa.Schema

    @classmethod
    def of(cls, layout: Layout) -> FlatColumns:
        if "flat columns" not in layout.derived:
            shapes = layout.shapes and layout.shapes.name
            flat = [
                field
                for field in kept_schema(layout)
                if width_of(field.type) is not None and field.name != shapes
            ]
            layout.derived["flat columns"] = cls(pa.schema(flat))
        found = layout.derived["flat columns"]
        assert isinstance(found, cls)
        return found

    @classmethod
    def decode(cls, payload: bytes, layout: Layout) -> FlatColumns:
        if payload == cls.of(layout).payload:
            return cls.of(layout)
        try:
            schema = pa.ipc.read_schema(pa.py_buffer(payload))
            are_flat = all(kind == plain_type(kind) and width_of(kind) is not None for kind in schema.types)
            if are_flat and set(schema.names) <= set(kept_schema(layout).names):
                return cls(schema)
        except (*ARROW_ERRORS, EOFError):
            pass
        raise CorruptIndexError("a segment's list of kept columns is damaged")

    @cached_property
    def payload(self) -> bytes:
        return self.schema.serialize().to_pybytes()

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.schema.names)}

    @cached_property
    def widths(self) -> list[int]:
        return [width_of(kind) or 0 for kind in self.schema.types]

    def read(
        self,
        host: object,
        segment: int,
        blocks: Ints,
        picks: NDArray[np.int32] | None,
        names: Sequence[str],
        enough: int,
    ) -> tuple[pa.Table, int]:
        """Those columns from the first blocks, with about `enough` bytes, and how many blocks that was."""
        positions = [self.positions[name] for name in names]
        is_all = positions == list(range(len(self.schema)))
        schema = self.schema if is_all else pa.schema(map(self.schema.field, positions))
        widths = [self.widths[position] for position in positions]
        array, done = engine.read_columns(host, segment, blocks, picks, positions, widths, enough)
        batch = pa.record_batch(_NativeBatch(schema, array))
        try:
            batch.validate(full=True)
        except ARROW_ERRORS as error:
            raise CorruptIndexError(f"a record of kept columns is damaged: {error}") from None
        return pa.Table.from_batches([batch]), done


NO_FLAT_COLUMNS = FlatColumns(pa.schema([]))


@dataclass(frozen=True)
class _NativeBatch:
    schema: pa.Schema
    array: object

    def __arrow_c_array__(self, requested_schema: object = None) -> tuple[object, object]:
        return self.schema.__arrow_c_schema__(), self.array


def arrow_records(layout: Layout, flat: FlatColumns) -> list[list[str]]:
    """The columns of each record of Arrow IPC that follows a block's flat columns.

    Shapes have one of their own, so that reading any other column does not read them.
    """
    shapes = [layout.shapes.name] if layout.shapes else []
    nested = [name for name in kept_schema(layout).names if name not in flat.positions and name not in shapes]
    return [names for names in (shapes, nested) if names]


def encode(table: pa.Table, order: Ints, layout: Layout) -> tuple[list[int], list[list[bytes]]]:
    """The edges of blocks of the rows in that order, and for each record of a block the blocks' payloads."""
    flat = FlatColumns.of(layout)
    records = arrow_records(layout, flat)
    (batch,) = table.combine_chunks().to_batches()
    if not records:
        payloads, edges = engine.encode_blocks(
            _capsule(batch), flat.widths, order, None, _FLAT_ROWS, _FLAT_BYTES
        )
        return edges, [payloads]
    others = table.select([name for names in records for name in names])
    payloads, edges = engine.encode_blocks(
        _capsule(batch.select(flat.schema.names)),
        flat.widths,
        order,
        row_sizes(others.columns, len(others)),
        _NESTED_ROWS,
        _NESTED_BYTES,
    )
    blocks = [order[start:end] for start, end in pairwise(edges)]
    columns = map(others.select, records)
    return edges, [payloads, *([kept.encode(kept.take(some, rows)) for rows in blocks] for some in columns)]


def places_of_keys(table: pa.Table, spare_bits: int) -> Ints:
    """Where the key of each row goes in a directory of keys."""
    (batch,) = table.select([KEY]).combine_chunks().to_batches()
    return engine.places_of_column(_capsule(batch), width_of(batch.schema.types[0]) or 0, spare_bits)


def _capsule(batch: pa.RecordBatch) -> object:
    return batch.__arrow_c_array__()[1]
