"""The stream of GeoJSON features gives what `json.loads` does, wherever its blocks end."""

import io
import json
import random

import pytest

from annstore.tables.readers import json_stream

WORDS = ["features", "crs", "type", '"}]', "\\", "é😀", "long " * 200]


def anything(rng, depth=0):
    count = range(rng.randrange(4))
    if depth < 3 and rng.random() < 0.5:
        items = [anything(rng, depth + 1) for _ in count]
        return items if rng.random() < 0.5 else {rng.choice(WORDS): item for item in items}
    return rng.choice([None, True, rng.randrange(10**12), rng.random() * 1e-30, rng.choice(WORDS)])


@pytest.mark.parametrize("seed", range(100))
def test_a_collection_in_blocks_of_any_size(seed, monkeypatch):
    rng = random.Random(seed)
    monkeypatch.setattr(json_stream, "_BLOCK_CHARACTERS", rng.choice([1, 7, 500]))
    features = [{"properties": anything(rng)} for _ in range(rng.randrange(30))]
    others = {"before": anything(rng), "after": anything(rng), "count": 123456789}
    collection = {"before": others["before"], "features": features} | others
    text = json.dumps(collection, indent=rng.choice([None, 2]), ensure_ascii=rng.random() < 0.5)

    members = {}
    assert list(json_stream.features_of(io.StringIO(text), members)) == features
    assert members == others
    with pytest.raises(ValueError, match="on line"):
        list(json_stream.features_of(io.StringIO(text[: rng.randrange(len(text))]), {}))
