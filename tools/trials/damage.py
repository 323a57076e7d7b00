"""Damaged copies of one index. Every call must give the right answer or an annstore error."""

import mmap
import random

import ledger
import numpy as np

import annstore
from annstore.storage.store import Store
from trials.report import Report, Stage, run_isolated

PAGE = mmap.PAGESIZE
META_BYTES = 152


def _page(data, rng):
    return PAGE * rng.randrange(len(data) // PAGE)


def _flip(data, offset, rng):
    data[offset] ^= 1 << rng.randrange(8)


def flip_a_bit(data, rng):
    _flip(data, rng.randrange(len(data)), rng)


def flip_a_meta_bit(data, rng):
    _flip(data, rng.choice([0, PAGE]) + rng.randrange(META_BYTES), rng)


def flip_a_page_header_bit(data, rng):
    _flip(data, _page(data, rng) + rng.randrange(28), rng)


def flip_a_node_bit(data, rng):
    """Aim at a key, a value's size or a child's page number."""
    page = _page(data, rng)
    slot = page + 16 + 2 * rng.randrange(3)
    node = int.from_bytes(data[slot : slot + 2], "little")
    _flip(data, page + (node + rng.randrange(28)) % PAGE, rng)


def scribble(data, rng):
    start = rng.randrange(len(data) - 64)
    data[start : start + 64] = rng.randbytes(64)


def blank_a_sector_or_page(data, rng):
    size = rng.choice([512, PAGE])
    start = size * rng.randrange(len(data) // size)
    data[start : start + size] = rng.choice([b"\0", b"\xff"]) * size


def misplace_a_page(data, rng):
    source, target = _page(data, rng), _page(data, rng)
    skip = rng.choice([0, 8])  # keep the page's own number, half of the time
    data[target + skip : target + PAGE] = data[source + skip : source + PAGE]


def truncate(data, rng):
    del data[rng.choice([_page(data, rng), rng.randrange(len(data))]) :]


HARMS = (
    *[flip_a_bit, flip_a_page_header_bit, flip_a_node_bit] * 2,
    *[flip_a_meta_bit, scribble, blank_a_sector_or_page, misplace_a_page, truncate],
)


SIGNS_OF_A_TEST = ["^(?!refused at open)"]


def run(folder, seed, cases):
    sites = ledger.build_with_history(folder / "sound.ann", np.random.default_rng(seed))
    sound = (folder / "sound.ann").read_bytes()
    calls = _calls(list(sites)[::7])
    with annstore.open(folder / "sound.ann") as index:
        ledger.check(index, sites)
        answers = [call(index) for call in calls]

    def attempt(case, announce):
        rng, data, path = random.Random(f"{seed}/{case}"), bytearray(sound), folder / "damaged.ann"
        harm = rng.choice(HARMS)
        harm(data, rng)
        path.unlink(missing_ok=True)
        path.write_bytes(data)
        announce(Stage(f"opening and verifying ({harm.__name__})"))
        try:
            index = annstore.open(path, "r+")
        except annstore.Error:
            assert path.read_bytes() == data, "a refused file was changed"
            return "refused at open"
        with index:
            flagged = _refuses(index.verify)
            in_lmdb = flagged and _refuses(Store(path).check_structure)
            announce(
                Stage(f"reading ({harm.__name__})", "flagged by verify; LMDB crashed" if in_lmdb else None)
            )
            _read(index, calls, answers, flagged)
            if case % 10 == 0 and not _refuses(index.compact):
                assert ledger.contents(index) == sites, "compacting made the damage look sound"
        return "flagged by verify" if flagged else "harmless"

    return run_isolated(cases, attempt, Report())


def _calls(ids):
    return [
        len,
        ledger.nearest_ids,
        ledger.contents,
        lambda index: [column.tolist() for column in index.query(ledger.PROBES)],
        lambda index: [column.tolist() for column in index.query_radius(ledger.PROBES, 0.05)],
        lambda index: index.get(ids).to_pydict(),
    ]


def _read(index, calls, answers, flagged):
    for call, answer in zip(calls, answers, strict=True):
        try:
            assert call(index) == answer, f"a silent wrong answer, from call {calls.index(call)}"
        except annstore.CorruptIndexError:
            assert flagged, "verify passed a file that cannot be read"


def _refuses(action):
    try:
        action()
    except annstore.CorruptIndexError:
        return True
    return False
