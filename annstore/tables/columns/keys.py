"""Arrow columns of keys: ids that are text, bytes or UUIDs."""

from __future__ import annotations

import pyarrow as pa

from annstore import keys
from annstore.errors import InputError
from annstore.tables.columns.arrow_types import is_bytes, is_text, plain_type, serialise, types
from annstore.tables.columns.conform import conform
from annstore.tables.columns.layout import Column

# In a field's metadata, it has text formats spell the UUIDs with their hyphens.
IS_UUID_KEY = b"annstore:uuid-key"


def describe(field: pa.Field, role: str = "ids") -> Column | None:
    """None if its type is not one of keys. A dictionary is decoded, since no key comes twice."""
    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    if not (is_text(plain_type(kind)) or is_bytes(plain_type(kind))):
        return None
    key: keys.KeyKind = "UUIDs" if kind == pa.uuid() else "text" if is_text(plain_type(kind)) else "bytes"
    return Column(field.name, role, None, arrow=serialise(field.with_type(kind)), key=key)


def marked(field: pa.Field, column: Column) -> pa.Field:
    return (
        field.with_metadata({**(field.metadata or {}), IS_UUID_KEY: b""}) if column.key == "UUIDs" else field
    )


def as_stored(array: pa.Array, key: keys.KeyKind, kind: pa.DataType) -> tuple[pa.Array, dict[int, str]]:
    """A plain array as an index's keys of that plain type, with a fault for each value that is none."""
    if key == "text" or not is_text(array.type):
        return conform(array, kind)
    parsed, faults = list[bytes | None](), {}
    for row, text in enumerate(array.to_pylist()):
        try:
            parsed.append(None if text is None else keys.to_bytes(text, key, is_spelt=True))
        except InputError as error:
            parsed.append(None)
            faults[row] = str(error)
    stored, misfits = conform(pa.array(parsed, pa.binary()), kind)
    return stored, faults | misfits
