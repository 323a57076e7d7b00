"""Ways to spoil a record's payload or a manifest's fields."""

import struct

EXTREMES = (
    *(struct.pack("<B", n) for n in (0, 1, 2, 0x7F, 0x80, 0xFF)),
    *(struct.pack("<H", n) for n in (0, 0x100, 0x7FFF, 0xFFFF)),
    *(struct.pack("<I", n) for n in (0, 1, 2**16, 2**29, 2**31 - 1, 2**31, 2**32 - 1)),
    *(struct.pack("<Q", n) for n in (0, 2**32, 2**61, 2**63 - 1, 2**63, 2**64 - 1)),
    *(struct.pack(kind, float(x)) for kind in ("<f", "<d") for x in ("nan", "inf", "-inf", -1, 1e38, 1e-44)),
)
FIELD_VALUES = (
    None,
    True,
    -1,
    0,
    1,
    3,
    257,
    2**31,
    2**40,
    2**63,
    2**70,
    0.5,
    float("nan"),
    "",
    "x",
    [],
    {},
    [[]],
)


def mutate_payload(payload, others, rng):
    data = bytearray(payload)
    for _ in range(rng.choice([1, 1, 1, 2, 4, 16])):
        # Counts and references gather at the start of a record.
        at = rng.randrange(max(1, min(len(data), rng.choice([16, 64, 256, len(data), len(data)]))))
        way = rng.random()
        if way < 0.3 and data:
            data[at] ^= 1 << rng.randrange(8)
        elif way < 0.5 and data:
            data[at] = (data[at] + rng.choice([-2, -1, 1, 2])) % 256
        elif way < 0.8:
            value = rng.choice(EXTREMES)
            at -= at % len(value)
            data[at : at + len(value)] = value
        elif way < 0.87:
            size, source = rng.choice([1, 4, 8, 32]), rng.randrange(len(data) + 1)
            data[at : at + size] = data[source : source + size].ljust(size)
        elif way < 0.92:
            del data[at:]
        elif way < 0.95:
            data += rng.randbytes(rng.choice([1, 8, 64]))
        else:
            data = bytearray(rng.choice(others))
    return bytes(data)


def mutate_fields(fields, rng):
    """Change or remove one value, at any depth of a JSON document."""
    holder, key = rng.choice(list(_slots(fields)))
    way = rng.random()
    if way < 0.15:
        del holder[key]
    elif way < 0.6 and isinstance(holder[key], int | float):
        holder[key] = rng.choice([holder[key] + 1, holder[key] - 1, holder[key] * 2, holder[key] // 2])
    else:
        holder[key] = rng.choice(FIELD_VALUES)
    return key


def _slots(value):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(min(2, len(value))):
            yield value, key
            yield from _slots(value[key])
