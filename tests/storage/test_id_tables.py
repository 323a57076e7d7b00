"""The payload of the id lookup and of tombstones."""

import numpy as np
import pytest

from annstore import CorruptIndexError
from annstore.bindings import engine

LIMITS = np.iinfo(np.int64)


@pytest.mark.parametrize(
    "ids",
    [[7], range(16_384), [LIMITS.min, -1, 0, LIMITS.max], [LIMITS.min, LIMITS.max], range(-90, 9000, 8)],
)
def test_ids_and_nodes_come_back(ids):
    ids = np.array(ids, np.int64)
    nodes = np.random.default_rng(0).integers(1, 1 << 62, len(ids))
    assert np.array_equal(engine.decode_ids(1, 1, engine.encode_ids(ids), False), [ids])
    assert np.array_equal(engine.decode_ids(1, 1, engine.encode_ids(ids, nodes), True), [ids, nodes])


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda payload: payload[:-9] + payload[-1:], "shorter"),
        (lambda payload: payload[:-1] + bytes(8) + payload[-1:], "longer"),
        (lambda payload: payload[:-1] + b"\3", "not a list of ids"),
        (lambda payload: (1 << 40).to_bytes(8, "little") + payload[8:], "count"),
        (lambda payload: payload[:8] + (LIMITS.max - 1).to_bytes(8, "little") + payload[16:], "out of order"),
    ],
)
def test_a_spoiled_table_is_refused(spoil, fault):
    with pytest.raises(CorruptIndexError, match=f"record 2 of segment 1 .*{fault}"):
        engine.decode_ids(1, 2, spoil(engine.encode_ids(np.array([0, 5, 900]))), False)
