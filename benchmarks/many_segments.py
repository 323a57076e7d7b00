"""Shapes past memory: 50 million segments of random walks, and one polygon of 5 million vertices."""

import os
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import readers
import shapely
from harness import duration, require

import annstore

MEMORY_MB = 512
LINES, STEPS, LINES_AT_ONCE = 2_500_000, 20, 50_000
VERTICES = 5_000_000
SIDE = 10**6


def _walks(batch):
    rng = np.random.default_rng(batch)
    steps = rng.normal(0, 30, (LINES_AT_ONCE, STEPS + 1, 2)).cumsum(axis=1)
    return shapely.linestrings(rng.uniform(0, SIDE, (LINES_AT_ONCE, 1, 2)) + steps)


def _coast():
    """Its radius is a random walk, so it is rough at every scale, and valid."""
    angles = np.linspace(0, 2 * np.pi, VERTICES, endpoint=False)
    walk = np.random.default_rng(0).normal(0, 2e-5, VERTICES).cumsum()
    radii = 0.4 * SIDE * np.exp(walk - np.linspace(0, walk[-1], VERTICES))
    return shapely.polygons([SIDE / 2 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])])


def _timed_build(path, source):
    start = time.perf_counter()
    annstore.build(path, source, memory=f"{MEMORY_MB}MB").close()
    return time.perf_counter() - start


def _measure(folder, table, label, batches, most_mb):
    source, path = folder / "shapes.parquet", folder / "shapes.ann"
    points = np.random.default_rng(1).uniform(0, SIDE, (10_000, 2))
    sample, truth = shapely.points(points[:20]), np.full(20, np.inf)
    with pq.ParquetWriter(source, pa.schema({"geometry": pa.binary()})) as writer:
        for shapes in batches:
            writer.write_table(pa.table({"geometry": shapely.to_wkb(shapes)}, writer.schema))
            nearest = shapely.STRtree(shapes).query_nearest(sample, return_distance=True, all_matches=False)
            truth = np.minimum(truth, nearest[1])
    with readers.fresh_processes() as pool:
        pid = pool.submit(os.getpid).result()
        build = pool.submit(_timed_build, path, source)
        peak, taken = readers.peak_mb(pid, build), build.result()
    with annstore.open(path) as index:
        require(
            np.allclose(index.query(points[:20]).distances.ravel(), truth, 1e-9, 1e-8), "the distances differ"
        )
    built = (
        f"{label}: built in {duration(taken)}, to {path.stat().st_size / 1e6:,.0f} MB. Peak anonymous memory"
    )
    table.measure(built, value=peak, unit=" MB", at_most=most_mb)
    for count in (1, len(points)):
        pages, _ = readers.cold_queries(path, points[:count])
        which = "the first query" if count == 1 else f"each of the first {count:,}"
        table.measure(f"Pages that {which} reads after eviction", value=pages)
    source.unlink()
    path.unlink()


def measure(bench, table):
    walks = map(_walks, range(LINES // LINES_AT_ONCE))
    _measure(bench.options.folder, table, f"{LINES * STEPS:,} segments", walks, MEMORY_MB)
    _measure(bench.options.folder, table, f"One polygon of {VERTICES:,} vertices", [_coast()], None)
