"""One plain Arrow type for the values of two."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from annstore.tables.columns.arrow_types import dtype_name, is_bytes, is_list, is_text, types


def unified(first: pa.DataType, second: pa.DataType) -> pa.DataType | None:
    for narrow, wide in ((first, second), (second, first)):  # Arrow joins neither pair.
        if (types.is_date(narrow) and types.is_timestamp(wide) and not wide.tz) or (
            types.is_boolean(narrow) and (types.is_integer(wide) or types.is_floating(wide))
        ):
            return wide
    schemas = [pa.schema([("", kind)]) for kind in (first, second)]
    try:
        kind = pa.unify_schemas(schemas, promote_options="permissive")[0].type
    except pa.ArrowException:
        return None
    if types.is_decimal(kind) and any(map(types.is_integer, (first, second))):
        return pa.decimal128(38, kind.scale) if kind.scale <= 18 else kind  # Arrow's own is a digit short
    return pa.float64() if types.is_floating(kind) and any(map(types.is_decimal, (first, second))) else kind


def always_fits(kind: pa.DataType, wide: pa.DataType) -> bool:
    """Whether every value of one type is a value of the other."""
    if kind == wide or types.is_null(kind):
        return True
    if types.is_struct(kind) and types.is_struct(wide):
        fields = {field.name: field.type for field in wide}
        return all(field.name in fields and always_fits(field.type, fields[field.name]) for field in kind)
    if types.is_map(kind) and types.is_map(wide):
        return always_fits(kind.key_type, wide.key_type) and always_fits(kind.item_type, wide.item_type)
    if is_list(kind) and is_list(wide):
        is_roomy = getattr(wide, "list_size", None) in (None, getattr(kind, "list_size", None))
        return is_roomy and always_fits(kind.value_type, wide.value_type)
    if all(types.is_integer(one) or types.is_floating(one) for one in (kind, wide)):
        is_rounded = types.is_integer(kind) and kind.bit_width == 64 and types.is_floating(wide)
        return not is_rounded and bool(np.can_cast(dtype_name(kind), dtype_name(wide)))
    if types.is_decimal(kind) and types.is_decimal(wide):
        return wide.scale >= kind.scale and wide.precision - wide.scale >= kind.precision - kind.scale
    if types.is_timestamp(kind) and types.is_timestamp(wide):
        return kind.tz == wide.tz and (kind.unit, wide.unit) in (("s", "ms"), ("s", "us"), ("ms", "us"))
    if is_text(wide):
        return is_text(kind) or types.is_integer(kind)
    return is_bytes(kind) and is_bytes(wide) and not types.is_fixed_size_binary(wide)
