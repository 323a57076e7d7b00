"""SQL's comparisons as pyarrow expressions, with the meaning that DuckDB gives them.

A comparison with a null is null. NaN equals itself, and is greater than every other number.
"""

from __future__ import annotations

import math
import operator
import re
import shlex
import uuid
from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from annstore.errors import InputError
from annstore.tables.columns.arrow_types import is_number, is_text, types


class Field(NamedTuple):
    name: str
    kind: pa.DataType  # a plain type
    is_uuid: bool = False

    @property
    def expression(self) -> pc.Expression:
        return pc.field(self.name)


class Literal(NamedTuple):
    # A number is a Decimal, which is exact, unless it has an exponent.
    value: bool | Decimal | float | str | date | time | None
    spelling: str


class _Bound(NamedTuple):
    """A column, and the greatest value of its type that is at most some literal. None if there is none."""

    column: pc.Expression
    floor: pa.Scalar | None
    is_exact: bool = True


Operand: TypeAlias = Field | Literal
Comparison: TypeAlias = Callable[..., pc.Expression]

_NULL = pc.scalar(pa.scalar(None, pa.bool_()))
_MIRRORED = {
    operator.lt: operator.gt,
    operator.gt: operator.lt,
    operator.le: operator.ge,
    operator.ge: operator.le,
}
_WILDCARDS = {"%": ".*", "_": "."}
_MAX_EXACT_DIGITS = 38
_TICKS_A_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def number(text: str) -> Literal:
    try:
        is_exact = "e" not in text.lower() and sum(map(str.isdigit, text)) <= _MAX_EXACT_DIGITS
        return Literal(Decimal(text) if is_exact else float(text), text)
    except (ValueError, InvalidOperation):
        raise InputError(f"where: {text!r:.60} is not a number") from None


def moment(text: str, is_date: bool) -> Literal:
    try:
        if re.search(r"\.\d{7}", text):
            raise ValueError("Python would drop these digits")
        value = datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(
            f"where: {text!r:.60} is not a date or a time; write it as '2026-01-31' or "
            "'2026-01-31 09:30:00', to the microsecond at most"
        ) from None
    return Literal(value.date() if is_date else value, repr(text))


def time_of_day(text: str) -> Literal:
    try:
        if not re.fullmatch(r"\d\d:\d\d(:\d\d(\.\d{1,6})?)?", text):
            raise ValueError("Python would also take an offset, or drop digits")
        return Literal(time.fromisoformat(text), repr(text))
    except ValueError:
        raise InputError(f"where: {text!r:.60} is not a time of day; write it as '09:30:00'") from None


def joined(join: Comparison, parts: Sequence[pc.Expression]) -> pc.Expression:
    """As a balanced tree, since Arrow walks it by recursion."""
    half = len(parts) // 2
    return join(joined(join, parts[:half]), joined(join, parts[half:])) if half else parts[0]


def is_null(operand: Operand) -> pc.Expression:
    return operand.expression.is_null() if isinstance(operand, Field) else pc.scalar(operand.value is None)


def is_true(operand: Operand) -> pc.Expression:
    if _is_always_null(operand):
        return _NULL
    if _family(operand) != "true or false":
        raise InputError(
            f"where: {_called(operand)} is {_family(operand)}, but a condition must be true or false; "
            f"compare it with a value{_advice_on_types(operand, 'bool')}"
        )
    return operand.expression if isinstance(operand, Field) else pc.scalar(operand.value)


def is_like(text: Operand, pattern: Operand) -> pc.Expression:
    if _is_always_null(text) or _is_always_null(pattern):
        return _NULL
    if not (isinstance(text, Field) and is_text(text.kind)):
        raise InputError(f"where: LIKE needs a column of text, but {_called(text)} is {_family(text)}")
    if not (isinstance(pattern, Literal) and isinstance(pattern.value, str)):
        raise InputError(f"where: LIKE needs a pattern in single quotes, not {_called(pattern)}")
    # Arrow's own `match_like` takes a backslash for an escape, and misreads some patterns that double it.
    parts = (_WILDCARDS.get(letter) or rf"\x{{{ord(letter):x}}}" for letter in pattern.value)
    return pc.match_substring_regex(text.expression, f"(?s)^{''.join(parts)}$")


def is_among(value: Operand, items: Sequence[Operand]) -> pc.Expression:
    """Literals are looked up in one set. pyarrow's own `isin` would give false for a null."""
    literals, tests = [], []
    for item in items:
        is_null = _is_always_null(value) or _is_always_null(item)
        if isinstance(value, Field) and isinstance(item, Literal) and not is_null:
            literals.append(_bound(value, item))
        else:
            tests.append(compare(operator.eq, value, item))
    if literals:
        column = literals[0].column
        members = [bound.floor for bound in literals if bound.floor is not None and bound.is_exact]
        if members and types.is_floating(members[0].type):
            column = pc.add(column, pa.scalar(0, members[0].type))  # which makes -0.0 into 0.0
        is_member = column.isin(pa.array(members)) if members else pc.scalar(False)
        tests.append(pc.if_else(column.is_valid(), is_member, _NULL))
    return joined(operator.or_, tests)


def compare(holds: Comparison, left: Operand, right: Operand) -> pc.Expression:
    if _is_always_null(left) or _is_always_null(right):
        return _NULL
    if isinstance(left, Literal) and isinstance(right, Literal):
        if type(left.value) is not type(right.value) or isinstance(left.value, datetime):
            raise _mismatch(left, right)
        return pc.scalar(holds(left.value, right.value))
    if isinstance(left, Literal):
        return compare(_MIRRORED.get(holds, holds), right, left)
    if isinstance(right, Field):
        return _compare_columns(holds, left, right)
    column, floor, is_exact = _bound(left, right)
    if floor is None or (not is_exact and holds in (operator.eq, operator.ne)):
        # Every value is above the literal, or else none equals it.
        return pc.if_else(column.is_valid(), pc.scalar(holds(1, 0)), _NULL)
    if not is_exact:
        return column > floor if holds(1, 0) else column <= floor
    if types.is_floating(floor.type) and holds in (operator.gt, operator.ge):
        return holds(column, floor) | column.is_nan()
    return holds(column, floor)


def _bound(field: Field, literal: Literal) -> _Bound:
    column, kind, value = field.expression, field.kind, literal.value
    if isinstance(value, str) and _family(field) == "a date or a time":
        value = moment(value, types.is_date(kind)).value
    if isinstance(value, date) and _family(field) == "a date or a time":
        return _bound_in_time(field, value)
    if isinstance(value, str) and types.is_time(kind):
        value = time_of_day(value).value
    if isinstance(value, time) and types.is_time(kind):
        count = pa.int32() if types.is_time32(kind) else pa.int64()
        ticks = Fraction(pa.scalar(value, pa.time64("us")).value, 10**6) * _TICKS_A_SECOND[kind.unit]
        return _whole_bound(column.cast(count), count, ticks)
    if isinstance(value, str) and is_text(kind):
        return _Bound(column, pa.scalar(value, kind))
    if isinstance(value, str) and field.is_uuid:
        try:
            return _Bound(column, pa.scalar(uuid.UUID(value).bytes, kind))
        except ValueError:
            raise InputError(f"where: {literal.spelling:.60} is not a UUID") from None
    if isinstance(value, bool | Decimal) and types.is_boolean(kind):
        return _whole_bound(column.cast(pa.int8()), pa.int8(), Fraction(value))
    if not (is_number(kind) and isinstance(value, Decimal | float)):
        raise _mismatch(field, literal)
    if isinstance(value, Decimal) and not types.is_floating(kind):
        return _whole_bound(column, kind, Fraction(value))
    is_single = isinstance(value, Decimal) and kind != pa.float64()
    common = pa.float32() if is_single else pa.float64()
    return _Bound(_cast(field, common), pa.scalar(float(value) + 0.0, common))


def _whole_bound(column: pc.Expression, kind: pa.DataType, value: Fraction) -> _Bound:
    """For integers and decimals, which count in whole steps."""
    if types.is_decimal(kind):
        steps, least, most = (
            value * Fraction(10) ** kind.scale,
            1 - 10**kind.precision,
            10**kind.precision - 1,
        )
    else:
        steps, least, most = value, np.iinfo(str(kind)).min, np.iinfo(str(kind)).max
    floor = min(math.floor(steps), most)
    if floor < least:
        return _Bound(column, None)
    scalar = pa.scalar(Decimal(f"{floor}e{-kind.scale}") if types.is_decimal(kind) else floor, kind)
    return _Bound(column, scalar, floor == steps)


def _bound_in_time(field: Field, value: date) -> _Bound:
    """A literal with no offset is in UTC, if the column has a zone."""
    instant = value if isinstance(value, datetime) else datetime.combine(value, time())
    if instant.tzinfo and not getattr(field.kind, "tz", None):
        raise InputError(f"where: the column {field.name!r} has no time zone, so leave out the time's offset")
    since = (instant if instant.tzinfo else instant.replace(tzinfo=UTC)) - _EPOCH
    seconds = Fraction(since // timedelta(microseconds=1), 10**6)
    if types.is_date32(field.kind):
        return _whole_bound(field.expression.cast(pa.int32()), pa.int32(), seconds / 86_400)
    ticks = seconds * _TICKS_A_SECOND[getattr(field.kind, "unit", "ms")]
    return _whole_bound(field.expression.cast(pa.int64()), pa.int64(), ticks)


def _compare_columns(holds: Comparison, left: Field, right: Field) -> pc.Expression:
    kinds, family = (left.kind, right.kind), _family(left)
    if family != _family(right):
        raise _mismatch(left, right)
    common = None
    if any(map(types.is_floating, kinds)):
        common = pa.float64() if pa.float64() in kinds else pa.float32()
    elif family == "a number" and left.kind != right.kind:
        common = pa.decimal256(76, max(getattr(kind, "scale", 0) for kind in kinds))
    elif family == "a date or a time":
        common = pa.timestamp("ns" if any(getattr(kind, "unit", "") == "ns" for kind in kinds) else "us")
    first, second = (_cast(one, common or one.kind) for one in (left, right))
    if not (common and types.is_floating(common)):
        return holds(first, second)
    # Where either is NaN, it is enough to compare whether they are.
    return pc.if_else(
        first.is_nan() | second.is_nan(), holds(first.is_nan(), second.is_nan()), holds(first, second)
    )


def _cast(field: Field, kind: pa.DataType) -> pc.Expression:
    if types.is_decimal(field.kind) and types.is_floating(kind):
        return field.expression.cast(pa.string()).cast(kind)  # The direct cast can miss the nearest float.
    return field.expression.cast(kind, safe=False)


def _is_always_null(operand: Operand) -> bool:
    return types.is_null(operand.kind) if isinstance(operand, Field) else operand.value is None


def _family(operand: Operand) -> str:
    """What messages call its type. Only the members of one family can be compared."""
    if isinstance(operand, Field) and operand.is_uuid:
        return "a UUID"
    kind = operand.kind if isinstance(operand, Field) else pa.scalar(operand.value).type
    if types.is_date(kind) or types.is_timestamp(kind):
        return "a date or a time"
    if types.is_boolean(kind):
        return "true or false"
    return "a number" if is_number(kind) else "text" if is_text(kind) else f"of the type {kind}"


def _called(operand: Operand) -> str:
    return f"the column {operand.name!r}" if isinstance(operand, Field) else f"{operand.spelling:.60}"


def _advice_on_types(operand: Operand, wanted: str) -> str:
    if not (isinstance(operand, Field) and is_text(operand.kind)):
        return ""
    return (
        f", or read the sites with --types {shlex.quote(operand.name)}:{wanted} if they come from a CSV file"
    )


def _mismatch(left: Operand, right: Operand) -> InputError:
    wanted = {"a number": "float64", "true or false": "bool", "a date or a time": "timestamp"}
    if _family(left) == "text" and _family(right) in wanted:
        remedy = "compare it with text in single quotes" + _advice_on_types(left, wanted[_family(right)])
    elif _family(left) in wanted and _family(right) == "text":
        remedy = "leave out the quotes" if isinstance(right, Literal) else "give the two columns one type"
    else:
        remedy = "compare values of one type, or give a pyarrow expression"
    return InputError(
        f"where: {_called(left)} is {_family(left)}, but {_called(right)} is {_family(right)}; {remedy}"
    )
