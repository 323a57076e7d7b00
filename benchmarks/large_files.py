"""Parquet files of many sites and queries, each a random place plus normal noise."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import workloads

NOISE = 0.1


def add_options(parser):
    workloads.add_data_option(parser)
    parser.add_argument("--sites", type=float, default=1e7, help="default: 1e7, and a fifth as many queries")


class Planar(workloads.Workload):
    def distances_to(self, ids):
        """The oracle's extended precision would take minutes. It still judges a sample."""
        ids = np.asarray(ids, np.int64).reshape(len(ids), -1)
        return np.hypot(*(self.sites[ids, k] - self.queries[: len(ids), k, None] for k in range(2)))


class LargeFiles:
    def __init__(self, options):
        rng, count = np.random.default_rng(0), int(options.sites)
        places = pq.read_table(workloads.data_file(options.data, "places"))
        centres = np.column_stack([places["lon"], places["lat"]])
        picks = rng.integers(len(centres), size=count + count // 5)
        sites, queries = np.split(centres[picks] + rng.normal(0, NOISE, (len(picks), 2)), [count])
        ids = rng.permutation(count)
        self.folder, self.work, self.row_of = options.folder, Planar(sites, queries), np.argsort(ids)
        self.population = places["population"].to_numpy()[picks[:count]]
        self.sites, self.queries = self.folder / "s.parquet", self.folder / "q.parquet"
        columns = {"id": ids, "x": sites[:, 0], "y": sites[:, 1], "population": self.population}
        pq.write_table(pa.table(columns), self.sites)
        pq.write_table(pa.table({"x": queries[:, 0], "y": queries[:, 1]}), self.queries)

    def check(self, distances, ids):
        self.work.check(distances, self.row_of[ids])
