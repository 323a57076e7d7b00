"""Sites and held-out queries, with true answers found without annstore."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
from harness import ROOT, need, oracle_class, require
from scans import Scan, lift_bregman, lift_euclidean, lift_matrices, squares

from annstore.distances import Bregman, Gauge

EPS = 0.1
HELD_OUT = 0.1
STRETCH = np.array([1.0, 2.0])


def stretched(v):
    return np.sqrt(squares(v * STRETCH))


def stretched_gradient(v):
    return v * STRETCH**2 / np.maximum(stretched(v), 1e-300)[:, None]


def entropy(x):
    return (x * np.log(x) - x).sum(axis=1)


GENERATORS = {
    "kl": (entropy, np.log),
    "itakura-saito": (lambda x: -np.log(x).sum(axis=1), lambda x: -1 / x),
    "beta:1.5": (lambda x: (x**1.5).sum(axis=1) / 0.75, lambda x: 2 * np.sqrt(x)),
}


@dataclass
class Workload:
    """Ids are row numbers. `distance` is a name; `functions`, if set, is the same distance in Python."""

    sites: np.ndarray
    queries: np.ndarray
    distance: str = "euclidean"
    arguments: dict = field(default_factory=dict)
    functions: object = None
    eps: float = EPS
    stretch: object = 1.0  # what `functions` does to each axis before it measures
    exact_ids: object = None  # for k=1, where neither a lifting nor a plain tree gives them
    _truths: dict = field(default_factory=dict)

    @property
    def p(self):
        return 3 if self.distance == "minkowski:3" else 2

    def build_arguments(self):
        return {"distance": self.functions or self.distance, "eps": self.eps, **self.arguments}

    def raw_bytes(self):
        return 8 * len(self.sites) + self.sites.nbytes + sum(x.nbytes for x in self.arguments.values())

    @cached_property
    def lifting(self):
        if self.distance in GENERATORS:
            return lift_bregman(self.sites, *GENERATORS[self.distance])
        if "costs" in self.arguments:
            return lift_euclidean(self.sites, np.ones(len(self.sites)))
        lift = lift_matrices if self.distance == "mahalanobis" else lift_euclidean
        return lift(self.sites, **self.arguments)

    @cached_property
    def oracle(self):
        return oracle_class()(self.sites * self.stretch, self.distance, **self.arguments)

    def distances_to(self, ids):
        """Row i of `ids` answers query i."""
        ids = np.asarray(ids, np.int64).reshape(len(ids), -1)
        paired = np.repeat(self.queries[: len(ids)] * self.stretch, ids.shape[1], axis=0)
        return self.oracle.distances(paired, ids.ravel()).reshape(ids.shape).astype(np.float64)

    def truth(self, k):
        if k not in self._truths:
            if self.exact_ids is not None:
                ids = self.exact_ids
            elif self.arguments or self.sites.shape[1] > 3:
                ids = Scan(self.lifting, costs=self.arguments.get("costs"))(self.queries)
            else:
                tree = need("scipy.spatial").cKDTree(self.sites * self.stretch, balanced_tree=False)
                ids = tree.query(self.queries * self.stretch, k, p=self.p)[1]
            self._truths[k] = self.distances_to(ids)
            sample = self.oracle.nearest(self.queries[:5] * self.stretch, k)[0]
            require(np.allclose(self._truths[k][:5], sample, 1e-6, 0), "the reference and the oracle differ")
        return self._truths[k]

    def share_within_bound(self, ids):
        found = self.distances_to(ids)
        limit = (1 + self.eps) * (1 + 1e-9) * self.truth(found.shape[1])[: len(found)]
        return (found <= limit).all(axis=1).mean()

    def check(self, distances, ids):
        require(self.share_within_bound(ids) == 1, f"annstore broke its bound under {self.distance}")
        rounding = 1e-14 if self.functions else 0
        require(
            np.allclose(distances, self.distances_to(ids), 1e-9, rounding), "a distance is not its site's"
        )


def unit_vectors(places):
    lon, lat = np.radians(places).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def matrix_column(table, name):
    return table[name].combine_chunks().flatten().to_numpy().reshape(len(table), -1).astype(np.float64)


def add_data_option(parser):
    folder = os.environ.get("ANNSTORE_DATA", ROOT.parent / "shared" / "data")
    parser.add_argument(
        "--data", type=Path, default=folder, help="the folder of real data (or ANNSTORE_DATA)"
    )


def data_file(folder, name):
    path = folder / f"{name}.parquet"
    if not path.exists():
        raise SystemExit(f"{path} is missing; give the data folder with --data or ANNSTORE_DATA")
    return path


def load(name, folder, fraction=1.0):
    """`name` is "DATA" or "DATA, VARIANT"."""
    data, _, variant = name.partition(", ")
    rng = np.random.default_rng(0)
    if data.startswith("uniform"):
        d = int(data.removeprefix("uniform"))
        return Workload(rng.random((int(100_000 * fraction), d)), rng.random((int(2000 * fraction), d)))
    table = pq.read_table(data_file(folder, data))
    rows = rng.permutation(len(table))[: int(len(table) * fraction)]
    held, kept = np.split(rows, [int(len(rows) * HELD_OUT)])
    kept.sort()
    points = (
        np.column_stack([table["lon"], table["lat"]]) if data == "places" else matrix_column(table, "point")
    )
    work = Workload(points[kept], points[held])
    if data.startswith(("hist", "spectra")):
        work.distance = "kl" if data.startswith("hist") else "itakura-saito"
    if variant == "weighted":
        work.arguments["weights"] = table["weight"].to_numpy()[kept]
    elif variant == "costs":
        work.arguments["costs"] = rng.uniform(0, 0.1, len(kept))
    elif variant == "matrices":
        work.distance = "mahalanobis"
        work.arguments["precisions"] = matrix_column(table, "matrix")[kept].reshape(-1, 3, 3)
    elif variant == "ℓ3":
        work.distance = "minkowski:3"
    elif variant == "Python Gauge":
        work.functions, work.stretch = Gauge("stretched", stretched, stretched_gradient, curvature=4), STRETCH
    elif variant == "Python Bregman":
        work.functions = Bregman("entropy", *GENERATORS["kl"], domain=(0, np.inf))
    return work
