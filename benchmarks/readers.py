"""Measurements that need fresh processes: cold reads, a reader's memory, and readers side by side."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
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


def _cold(path, queries):
    with annstore.open(path, cache=0) as index:
        index.query(queries[0])  # loads our own code, whose pages are not the index's
    with open(path, "rb") as file:
        os.fsync(file)
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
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


def _rate(path, queries, barrier):
    with annstore.open(path) as index:
        ids = index.query(queries).ids
        barrier.wait(timeout=600)
        taken = batches = 0
        while taken < 1.5:
            taken, batches = taken + seconds(partial(index.query, queries)), batches + 1
    return batches * len(queries) / taken, ids


def report_scaling(table, path, queries):
    with annstore.open(path) as index:
        expected = index.query(queries).ids
        require(np.array_equal(index.query(queries, workers=2).ids, expected), "threads changed an answer")
        one, two = fastest(*(partial(index.query, queries, workers=count) for count in (1, 2)), rounds=15)
    table.measure("`workers=2` against 1", value=one / two, unit="×", at_least=1.7)
    rates = {1: 0, 2: 0}
    for count in (1, 2) * 4:  # in turn, as the machine's speed drifts
        with SPAWN.Manager() as manager, fresh_processes(count) as pool:
            results = list(pool.map(partial(_rate, path, queries), [manager.Barrier(count)] * count))
        require(all(np.array_equal(ids, expected) for _, ids in results), "processes changed an answer")
        rates[count] += sum(rate for rate, _ in results)
    table.measure("Two reader processes against one", value=rates[2] / rates[1], unit="×", at_least=1.7)
