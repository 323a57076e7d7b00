"""A segment's directory of keys. It is an id lookup whose ids are the keys' places.

A key's *place* is the high bits of its hash, followed by its rank among the keys that share those. In place
of a leaf, each has its site's number plus 1.
"""

from annstore.storage.manifest import Segment
from annstore.storage.records import damaged

# The low bits of a place, which hold the rank. That leaves 40 for the hash.
SPARE_BITS = 23


def root_of(segment: Segment) -> int:
    if segment.details.keys is None:
        raise damaged(0, 0, f"segment {segment.number} has no directory of keys")
    return segment.details.keys.root
