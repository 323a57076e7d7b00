"""Arrow types reduced to plain ones for storage, and put back afterwards.

A plain type has no dictionary, view, run-end encoding or extension in it, so every kernel takes it
and a slice of it drags no other row's data along.
"""

from __future__ import annotations

import base64
import json
import struct
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import CorruptIndexError, InputError
from annstore.tables.columns.layout import Column

types = pa.types
# What pyarrow raises for bad data. It reports some as OSError.
ARROW_ERRORS = (pa.ArrowException, OSError, UnicodeDecodeError)
# Of lists and structs. Arrow's own formats fail a little beyond it.
MAX_DEPTH = 60
# These are plain, which is quicker to look up than to work out for each of thousands of columns.
_USUAL_TYPES = {kind.id for kind in (pa.string(), pa.large_string(), pa.int64(), pa.float64())}


def from_numpy(values: np.ndarray, is_valid: np.ndarray | None = None) -> pa.Array:
    """A flat array of numbers. `pa.array` would import pandas, which costs time and memory."""
    values = np.ascontiguousarray(values, dtype=values.dtype.newbyteorder("=")).reshape(-1)
    bits = None if is_valid is None else pa.py_buffer(np.packbits(is_valid, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [bits, pa.py_buffer(values)])


def from_texts(texts: Sequence[str]) -> pa.LargeStringArray:
    """As `pa.array`, without importing pandas."""
    encoded = [text.encode() for text in texts]
    offsets = struct.pack(f"={len(texts) + 1}q", 0, *accumulate(map(len, encoded)))
    return pa.LargeStringArray.from_buffers(
        len(texts), pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))
    )


def to_numpy(array: pa.Array) -> np.ndarray:
    """A view of an array of integers or floats. Null slots hold anything."""
    dtype = np.dtype(dtype_name(array.type))
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), array.offset * dtype.itemsize)


def to_mask(flags: pa.Array) -> np.ndarray:
    return to_numpy(flags.cast(pa.uint8())).view(bool)


def dtype_name(kind: pa.DataType) -> str:
    return f"float{kind.bit_width}" if types.is_floating(kind) else str(kind)


def is_number(kind: pa.DataType) -> bool:
    return types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind)


def is_list(kind: pa.DataType) -> bool:
    return types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)


def is_text(kind: pa.DataType) -> bool:
    return types.is_string(kind) or types.is_large_string(kind)


def is_bytes(kind: pa.DataType) -> bool:
    return types.is_binary(kind) or types.is_large_binary(kind) or types.is_fixed_size_binary(kind)


def map_children(kind: pa.DataType, change: Callable[[pa.DataType], pa.DataType]) -> pa.DataType:
    def changed(field: pa.Field) -> pa.Field:
        return field.with_type(change(field.type))

    if types.is_struct(kind):
        return pa.struct([changed(field) for field in kind])
    if types.is_map(kind):
        return pa.map_(changed(kind.key_field), changed(kind.item_field), kind.keys_sorted)
    if types.is_fixed_size_list(kind):
        return pa.list_(changed(kind.value_field), kind.list_size)
    if is_list(kind):
        return (pa.list_ if types.is_list(kind) else pa.large_list)(changed(kind.value_field))
    return kind


def plain_type(kind: pa.DataType) -> pa.DataType:
    if kind.id in _USUAL_TYPES:
        return kind
    if isinstance(kind, pa.BaseExtensionType):
        return plain_type(kind.storage_type)
    if types.is_dictionary(kind) or types.is_run_end_encoded(kind):
        return plain_type(kind.value_type)
    if types.is_string_view(kind):
        return pa.large_string()
    if types.is_binary_view(kind):
        return pa.large_binary()
    if _is_list_view(kind):
        return pa.large_list(plain_type(kind.value_type))
    return map_children(kind, plain_type)


def _is_list_view(kind: pa.DataType) -> bool:
    return types.is_list_view(kind) or types.is_large_list_view(kind)


def plain(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    if isinstance(array, pa.ChunkedArray):
        chunks = list(map(plain, array.chunks)) or [pa.nulls(0, plain_type(array.type))]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    kind = plain_type(given := array.type)
    if kind is given or kind == given:
        return array
    if isinstance(array, pa.ExtensionArray):
        return plain(array.storage)
    if types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    if types.is_run_end_encoded(array.type):
        return plain(pc.run_end_decode(array))
    if _is_list_view(array.type):
        return pa.array(array.to_pylist(), kind)
    return array.cast(kind)


def dress(array: pa.Array, kind: pa.DataType, categories: str | None = None) -> pa.Array:
    """Undo `plain`."""
    if array.type == kind:
        return array
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, dress(array, kind.storage_type))
    if types.is_dictionary(kind):
        known = pa.array(json.loads(categories), array.type) if categories else array[:0]
        return encode_dictionary(array, kind, known)
    if types.is_run_end_encoded(kind):
        return pc.run_end_encode(dress(array, kind.value_type), run_end_type=kind.run_end_type)
    if _is_list_view(kind):
        return pa.array(array.to_pylist(), kind)
    try:
        return array.cast(kind)
    except pa.ArrowNotImplementedError:  # A dictionary of numbers inside a list, for one.
        return pa.array(array.to_pylist(), kind)


def indexes(kind: pa.DictionaryType, count: int) -> bool:
    return count - 1 <= np.iinfo(str(kind.index_type)).max


def roomy(kind: pa.DictionaryType) -> pa.DictionaryType:
    return pa.dictionary(pa.int32(), kind.value_type, kind.ordered)


def encode_dictionary(array: pa.Array, kind: pa.DictionaryType, known: pa.Array) -> pa.DictionaryArray:
    """Encode plain values with a dictionary that starts with the `known` ones."""
    seen = array.drop_null().unique()
    values = pa.concat_arrays([known, seen.filter(pc.invert(pc.is_in(seen, value_set=known)))])
    if not indexes(kind, len(values)):
        raise InputError(f"a column of type {kind} cannot hold the {len(values)} values that it now has")
    indices = pc.index_in(array, value_set=values).cast(kind.index_type)
    return pa.DictionaryArray.from_arrays(indices, dress(values, kind.value_type), ordered=kind.ordered)


def serialise(field: pa.Field) -> str:
    if _depth(field.type) > MAX_DEPTH:
        raise InputError(
            f"column {field.name!r} is nested more than {MAX_DEPTH} deep; flatten it, or leave it out"
        )
    return base64.b64encode(pa.schema([field]).serialize()).decode()


def _depth(kind: pa.DataType) -> int:
    return max((1 + _depth(kind.field(child).type) for child in range(kind.num_fields)), default=0)


def kept_column(name: str, kind: pa.DataType, role: str = "keep") -> Column:
    return Column(name, role, None, arrow=serialise(pa.field(name, kind)))


def original_field(column: Column) -> pa.Field:
    """A column's field as it first came, before any widening."""
    if column.arrow is None:
        kind = pa.type_for_alias(column.dtype or "string")
        return pa.field(column.name, pa.list_(kind, column.width + column.extra) if column.shape else kind)
    try:
        return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(column.arrow)))[0].with_name(column.name)
    except (*ARROW_ERRORS, ValueError, IndexError) as error:
        raise CorruptIndexError(f"the type of column {column.name!r} is damaged: {error}") from None


def field_of(column: Column) -> pa.Field:
    field = original_field(column)
    if not column.widened:
        return field

    def widen(kind: pa.DataType) -> pa.DataType:
        return pa.type_for_alias(column.dtype) if is_number(kind) else map_children(kind, widen)

    kind = widen(plain_type(field.type))
    if isinstance(field.type, pa.FixedShapeTensorType):
        tensor = field.type
        kind = pa.fixed_shape_tensor(kind.value_type, tensor.shape, tensor.dim_names, tensor.permutation)
    return field.with_type(kind)
