"""Measurements that need fresh processes: cold reads, a reader's memory, and readers side by side."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor, wait
from functools import partial
from pathlib import Path

import numpy as np
from harness import fastest, require, seconds

import annstore

SPAWN = multiprocessing.get_context("spawn")


def fresh_processes(count=1):
    return ProcessPoolExecutor(count, SPAWN)


def in_fresh_process(function, *arguments):
    with fresh_processes() as pool:
        return pool.submit(function, *arguments).result()


def anonymous_mb(pid="self"):
    """Resident memory that no file backs: the mapped index is the kernel's to evict."""
    return int(Path(f"/proc/{pid}/status").read_text().partition("RssAnon:")[2].split()[0]) * 1024 / 1e6


def pages_read():
    return resource.getrusage(resource.RUSAGE_SELF).ru_inblock / 8


def evict(path):
    with open(path, "rb") as file:
        os.fsync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def peak_mb(pid, future):
    peak = anonymous_mb(pid)
    while not wait([future], timeout=0.002).done:
        peak = max(peak, anonymous_mb(pid))
    return peak


def _cold(path, queries):
    with annstore.open(path, cache=0) as index:
        index.query(queries[0])  # loads our own code, whose pages are not the index's
    evict(path)
    with annstore.open(path, cache=0) as index:
        pages, start = pages_read(), time.perf_counter()
        ids = [index.query(point).ids for point in queries]
        taken, pages = time.perf_counter() - start, pages_read() - pages
        require(np.array_equal(ids, index.query(queries).ids), "cold and warm answers differ")
    if not pages:
        raise SystemExit(f"{path} could not be evicted from memory; choose a --folder on a disk")
    return pages / len(queries), taken / len(queries)


def cold_queries(path, queries):
    """(pages, seconds) per query after one eviction of the file, which nobody may have open."""
    return in_fresh_process(_cold, path, queries)


def _read_through(path):
    with open(path, "rb", buffering=0) as file:
        room = bytearray(1 << 22)
        while file.readinto(room):
            pass


def _evicted(path, queries):
    times = []
    for _ in range(3):
        evict(path)
        reading = seconds(partial(_read_through, path))
        evict(path)
        with annstore.open(path) as index:
            pages, start = pages_read(), time.perf_counter()
            ids = index.query(queries).ids
            cold = time.perf_counter() - start
            if pages_read() == pages:
                raise SystemExit(f"{path} could not be evicted from memory; choose a --folder on a disk")
            require(np.array_equal(ids, index.query(queries).ids), "cold and warm answers differ")
            times.append((cold, reading, fastest(partial(index.query, queries), rounds=3)[0]))
    return np.min(times, axis=0)


def evicted_batch(path, queries):
    """Seconds for a batch on the evicted file, for reading the evicted file once, and for a warm batch."""
    return in_fresh_process(_evicted, path, queries)


def _batches(path, queries_file, k, cache):
    queries = np.load(queries_file, mmap_mode="r")
    with annstore.open(path, cache=cache) as index:
        for _ in range(6):  # enough to fill the cache
            index.query(queries, k)


def batch_memory(path, queries, k, cache):
    """The peak of a reader's private MB over several batches, less its own at the start and the results."""
    np.save(queries_file := path.with_suffix(".npy"), queries)
    with fresh_processes() as pool:
        pid, before = pool.submit(os.getpid).result(), pool.submit(anonymous_mb).result()
        batches = pool.submit(_batches, path, queries_file, k, cache)
        peak = peak_mb(pid, batches)
        batches.result()
    return peak - before - 16 * k * len(queries) / 1e6


def _footprint(path, queries, cache):
    opening = fastest(lambda: annstore.open(path).close(), rounds=20)[0]
    peak = 0
    with annstore.open(path, cache=cache) as index:
        for batch in np.array_split(queries, 50):
            index.query(batch)
            peak = max(peak, anonymous_mb())
    return opening, peak


def footprint(path, queries, cache):
    """(seconds to open, peak private MB of the whole process) for a reader."""
    return in_fresh_process(_footprint, path, queries, cache)


_reader = {}


def _start_reader(path, queries):
    _reader["ask"] = partial(annstore.open(path).query, queries)
    for _ in range(5):  # a large index takes several to fill the cache
        ids = _reader["ask"]().ids
    return ids


def _rate():
    taken = batches = 0
    while taken < 2:
        taken, batches = taken + seconds(_reader["ask"]), batches + 1
    return batches / taken


def _gain_of_two(first, second):
    """Each works alone just before or after both do, as the machine's speed drifts."""
    before = first.submit(_rate).result()
    together = [reader.submit(_rate) for reader in (first, second)]
    both = sum(rate.result() for rate in together)
    return 2 * both / (before + second.submit(_rate).result())


def report_scaling(table, path, queries, threads=1.7, processes=1.7):
    with annstore.open(path) as index:
        expected = index.query(queries).ids
        require(np.array_equal(index.query(queries, workers=2).ids, expected), "threads changed an answer")
        one, two = fastest(
            *(partial(index.query, queries, workers=count) for count in (1, 2)), rounds=15, budget=15
        )
    table.measure("`workers=2` against 1", value=one / two, unit="×", at_least=threads)
    with fresh_processes() as first, fresh_processes() as second:
        for warm in [reader.submit(_start_reader, path, queries) for reader in (first, second)]:
            require(np.array_equal(warm.result(), expected), "a process changed an answer")
        gains = [_gain_of_two(first, second) for _ in range(9)]
    table.measure("Two reader processes against one", value=np.median(gains), unit="×", at_least=processes)
