"""Weighted 2-D sites in any number, written and checked a row group at a time."""

import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from harness import require
from scans import Scan, lift_euclidean
from workloads import EPS

COORDS = ["x", "y"]
COLUMNS = {"coords": COORDS, "ids": "id", "weights": "weight"}
RAW_BYTES = 32  # an id, two coordinates and a weight
DISK_BYTES = 8 * RAW_BYTES  # a generous guess per site at the input, the spill files and the index
GROUP = 250_000


def random_points(count, seed=1):
    return np.random.default_rng(seed).random((count, 2))


def random_sites(rng, start, count):
    x, y, strength = rng.random((3, count))
    return pa.table({"id": np.arange(start, start + count), "x": x, "y": y, "weight": 10**-strength})


def write_sites(path, count, seed=0):
    """Uniform in the unit square, with weights from 0.1 to 1."""
    if (free := shutil.disk_usage(path.parent).free) < count * DISK_BYTES:
        raise SystemExit(
            f"{count:,} sites need {count * DISK_BYTES / 1e9:.0f} GB; {free / 1e9:.0f} GB are free"
        )
    rng = np.random.default_rng(seed)
    with pq.ParquetWriter(path, random_sites(rng, 0, 0).schema, use_dictionary=False) as writer:
        for start in range(0, count, GROUP):
            writer.write_table(random_sites(rng, start, min(GROUP, count - start)))
    return path


def points_of(table):
    return np.column_stack([table[name] for name in COORDS])


def check_against_scan(index, batches, queries):
    """`batches` holds every site of the index."""
    true, winners = np.full(len(queries), np.inf), np.zeros(len(queries), np.int64)
    for batch in batches:
        sites, weights = points_of(batch), batch["weight"].to_numpy()
        rows = Scan(lift_euclidean(sites, weights))(queries)
        found = weights[rows] * np.hypot(*(queries - sites[rows]).T)
        winners, true = np.where(found < true, batch["id"].to_numpy()[rows], winners), np.minimum(found, true)
    require(
        np.array_equal(index.query(queries, eps=0).ids[:, 0], winners), "exact answers differ from a scan"
    )
    ratios = index.query(queries).distances[:, 0] / true
    require(1 - 1e-9 <= ratios.min() <= ratios.max() <= 1 + EPS + 1e-9, "the bound is broken against a scan")


def check_against_file(index, source):
    check_against_scan(
        index, pq.ParquetFile(source, pre_buffer=False).iter_batches(GROUP), random_points(128)
    )
